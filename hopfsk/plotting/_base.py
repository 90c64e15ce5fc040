"""What the displays share."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.spans import main_rows
from .._estimator import TrajectoryEstimator
from .._inference.trajectory_view import View
from .._model.cycle import on_circle
from .._runtime.arrays import Array
from .._runtime.extras import needing
from .._smoother import Smoother
from ..pipeline import _parts, _smoother_and_input
from ..results import StateEstimate

# Björn Ottosson's Oklab: from its opponent axes to cube roots of cone responses, and from those to linear sRGB.
_TO_CONES = np.array([[0.3963377774, -0.1055613458, -0.0894841775], [0.2158037573, -0.0638541728, -1.2914855480]])
_TO_RGB = np.array([[4.07674, -1.26844, -0.00420], [-3.30771, 2.60976, -0.70342], [0.23097, -0.34132, 1.70761]])
PHASE_TICKS = np.pi * np.arange(5) / 2, ["0", "π/2", "π", "3π/2", "2π"]
MAX_CHANNELS = 4
_MAX_NAMED = 10  # groups; beyond it the colours repeat


def phase_colours() -> dict[str, Any]:
    """Even steps of hue at one lightness. Nowhere is it pale, so that fading can mean doubt."""
    from matplotlib.colors import ListedColormap

    linear = (0.72 + 0.122 * on_circle(np.linspace(0.5, 0.5 + 2 * np.pi, 256)) @ _TO_CONES) ** 3 @ _TO_RGB
    colours = np.clip(1.055 * linear.clip(0) ** (1 / 2.4) - 0.055, 0, 1)
    return {"cmap": ListedColormap(colours, "hopfsk_phase"), "vmin": 0, "vmax": 2 * np.pi}


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def channel_labels(ssm: TrajectoryEstimator) -> list[str]:
    check_is_fitted(ssm)
    return [
        plain(name) for name in ssm._schema.channel_names or [f"channel {i}" for i in range(ssm._schema.n_channels)]
    ]


def with_unit(what: str, unit: str | None) -> str:
    return f"{what} ({plain(unit)})" if unit else what


def time_label(ssm: TrajectoryEstimator, unit: str | None, what: str = "time") -> str:
    by_step = "samples" if ssm.sampling_interval_ == 1 else "unit of dt"
    fallback = by_step if ssm._schema.time_column is None else "unit of the time column"
    return with_unit(what, unit or fallback)


class SmoothedViews(NamedTuple):
    """It stands in for X in a report, whose displays all show the same trajectories."""

    views: list[View]


def views_of(estimator: Any, X: Any, which: int | slice) -> tuple[Smoother, list[View]]:
    if isinstance(X, SmoothedViews):
        return _parts(estimator)[1], X.views[which] if isinstance(which, slice) else [X.views[which]]
    ssm, X = _smoother_and_input(estimator, X)
    trajectories = ssm._read(X)
    everyone = range(len(trajectories.values))
    if not isinstance(which, slice) and not -len(everyone) <= which < len(everyone):
        raise ValueError(f"trajectory={which} is out of range: X has {len(everyone)}.")
    chosen = everyone[which] if isinstance(which, slice) else [everyone[which]]
    return ssm, [ssm._view(trajectories, i) for i in chosen]


def cut(view: View, rows: slice) -> View:
    kept = range(len(view.times))[rows]
    return replace(
        view,
        breaks=tuple(row - kept.start for row in view.breaks if kept.start < row < kept.stop),
        state=StateEstimate(view.state.means[rows], view.state.covariances[rows], view.state.origin_std),
        timing=view.timing and view.timing.take(rows),
        sizes=None if view.sizes is None else view.sizes[:, rows],
        **{name: getattr(view, name)[rows] for name in ("times", "observed", "denoised", "spread")},
    )


def without_strays(view: View) -> View:
    """One far-off time would squeeze all the others into a line."""
    return cut(view, main_rows(view.times))


class Display:
    ax_: Any
    figure_: Any

    def _panels(self, ax: Any, rows: int, columns: int, size: tuple[float, float], share_x: bool = False) -> list[Any]:
        if ax is None:
            with needing("matplotlib", "Plotting", "plot"):
                from matplotlib import pyplot
            ax = pyplot.subplots(rows, columns, figsize=size, layout="constrained", sharex=share_x)[1]
        axes = list(np.ravel(ax))
        if len(axes) == 1 < rows * columns:
            grid = axes[0].get_subplotspec().subgridspec(rows, columns)
            figure = axes[0].figure
            axes[0].set_axis_off()
            axes = [figure.add_subplot(cell) for cell in grid]
        if len(axes) != rows * columns:
            raise ValueError(f"{type(self).__name__} needs one axes or {rows * columns}; got {len(axes)}.")
        self.ax_ = axes[0] if len(axes) == 1 else np.array(axes)
        self.figure_ = axes[0].figure
        return axes

    def plot(self, ax: Any = None) -> Self:
        raise NotImplementedError


def phase_colourbar(mappable: Any, ax: Any) -> None:
    ax.figure.colorbar(mappable, ax=ax, label="phase (rad)").set_ticks(PHASE_TICKS[0], labels=PHASE_TICKS[1])


def round_ticks(start: float, period: float, most: int) -> Array:
    """Within one period from the start. A day gets 0, 6, 12 and 18."""
    from matplotlib.ticker import MaxNLocator

    if not np.isfinite(start + period):
        return np.empty(0)
    ticks = np.asarray(MaxNLocator(most, steps=[1, 2, 3, 5, 6, 10]).tick_values(start, start + 0.95 * period))
    return ticks[(ticks >= start) & (ticks < start + 0.92 * period)]


def named_legend(ax: Any, lines: list[Any], **options: Any) -> None:
    """By itself, matplotlib would leave out a name that begins with an underscore."""
    legend = ax.legend(lines, ["name"] * len(lines), fontsize="small", **options)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(line.get_label())


def group_legend(ax: Any, lines: list[Any]) -> None:
    if 1 < len(lines) <= _MAX_NAMED:
        named_legend(ax, lines, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def phase_axis(ax: Any) -> None:
    ax.set(xlabel="phase (rad)", xlim=(0, 2 * np.pi))
    ax.set_xticks(*PHASE_TICKS)
