"""What the displays share."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._fitted.views import View, view
from ..pipeline import _smoother_and_input
from ..ssm import HopfNormalFormSSM

PHASE_COLOURS = "hsv"  # cyclic, and nowhere pale, so that fading can mean doubt
PHASE_TICKS = np.pi * np.arange(5) / 2, ["0", "π/2", "π", "3π/2", "2π"]
MAX_CHANNELS = 4


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def channel_labels(ssm: HopfNormalFormSSM) -> list[str]:
    check_is_fitted(ssm)
    return [plain(name) for name in ssm._schema.channel_names or [f"channel {i}" for i in range(len(ssm.coef_))]]


def time_label(ssm: HopfNormalFormSSM, unit: str | None, what: str = "time") -> str:
    by_step = "samples" if ssm.sampling_interval_ == 1 else "unit of dt"
    fallback = by_step if ssm._schema.time_column is None else "unit of the time column"
    return f"{what} ({plain(unit or fallback)})"


def views_of(estimator: Any, X: Any, which: int | slice) -> tuple[HopfNormalFormSSM, list[View]]:
    ssm, X = _smoother_and_input(estimator, X)
    trajectories = ssm._read(X)
    everyone = range(len(trajectories.values))
    if not isinstance(which, slice) and not -len(everyone) <= which < len(everyone):
        raise ValueError(f"trajectory={which} is out of range: X has {len(everyone)}.")
    views = []
    for i in everyone[which] if isinstance(which, slice) else [which]:
        values = trajectories.values[i]
        times = ssm.sampling_interval_ * np.arange(len(values)) if trajectories.times is None else trajectories.times[i]
        views.append(view(ssm._fitted, times, values))
    return ssm, views


class Display:
    ax_: Any
    figure_: Any

    def _panels(self, ax: Any, rows: int, columns: int, size: tuple[float, float], share_x: bool = False) -> list[Any]:
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError("Plots need matplotlib. Install hopfsk with its `plot` or `all` extra.") from error
            ax = pyplot.subplots(rows, columns, figsize=size, layout="constrained", sharex=share_x)[1]
        axes = list(np.ravel(ax))
        if len(axes) == 1 < rows * columns:
            grid, figure = axes[0].get_subplotspec().subgridspec(rows, columns), axes[0].figure
            axes[0].set_axis_off()
            axes = [figure.add_subplot(cell) for cell in grid]
        if len(axes) != rows * columns:
            raise ValueError(f"{type(self).__name__} needs one axes or {rows * columns}; got {len(axes)}.")
        self.ax_, self.figure_ = axes[0] if len(axes) == 1 else np.array(axes), axes[0].figure
        return axes

    def plot(self, ax: Any = None) -> Self:
        raise NotImplementedError


def phase_colourbar(mappable: Any, ax: Any) -> None:
    ax.figure.colorbar(mappable, ax=ax, label="phase (rad)").set_ticks(PHASE_TICKS[0], labels=PHASE_TICKS[1])


def phase_axis(ax: Any) -> None:
    ax.set(xlabel="phase (rad)", xlim=(0, 2 * np.pi))
    ax.set_xticks(*PHASE_TICKS)
