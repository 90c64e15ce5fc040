"""The bifurcation diagram: the rate, the size and the period against the control."""

from typing import Any, Self

import numpy as np

from .._model.regime_names import DAMPED, LIMIT_CYCLE
from .._pipeline.parts import unfrozen
from .._runtime.arrays import Array
from ..onset import HopfOnset
from ..results import Band
from ..summary import OnsetSummary
from ._base import Display, plain, with_unit

# Choices of layout.
_STYLES = {"limit cycle": ("C3", "o"), "damped": ("C0", "s"), "other": ("0.5", "D")}
_NAMES = {LIMIT_CYCLE: "limit cycle", DAMPED: "damped"}
_FARTHEST = 2.0  # ranges of the data, up to which the axis follows a forecast
_WIDE = 30.0  # the ratio of sizes from which their axis is logarithmic


class OnsetDisplay(Display):
    """The growth rate, the size and the period of each step against the control, with the onset's interval.

    Parameters
    ----------
    summary : OnsetSummary
        The onset and the steps.
    controls : ndarray of shape (n_points,)
        At which the fitted rate is drawn.
    rates : Band
        That rate.
    labels : (str, str, str, str)
        Of the control, the rate, the size and the period.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes
        Those of the rate, the size and the period.
    figure_ : matplotlib Figure
        The figure that holds them.
    """

    def __init__(self, summary: OnsetSummary, controls: Array, rates: Band, labels: tuple[str, str, str, str]) -> None:
        self.summary = summary
        self.controls = controls
        self.rates = rates
        self.labels = labels

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any = None, *, control: str | None = None, time_unit: str | None = None, ax: Any = None
    ) -> Self:
        """Plot the bifurcation diagram.

        Parameters
        ----------
        estimator : estimator
            A fitted `HopfOnset`, or a pipeline that ends in one.
        X : None
            Ignored, as the estimator holds its steps.
        control, time_unit : str, optional
            For the labels of the axes.
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        model = unfrozen(estimator)
        model = unfrozen(model[-1]) if hasattr(model, "steps") else model
        if not isinstance(model, HopfOnset):
            raise TypeError(f"Expected a HopfOnset or a pipeline that ends in one; got {type(estimator).__name__}.")
        summary = model.summary()
        first, last = summary.steps[0].control, summary.steps[-1].control
        span = last - first or 1.0
        ends = [each for each in (first, last, summary.onset, *summary.interval) if each is not None]
        low, high = np.clip([min(ends), max(ends)], first - _FARTHEST * span, last + _FARTHEST * span)
        controls = np.linspace(low - 0.06 * span, high + 0.06 * span, 200)
        name = control or (model.control_column if isinstance(model.control_column, str) else "control")
        rate = with_unit("growth rate", time_unit and f"per {time_unit}")
        labels = plain(name), rate, "size", with_unit("period", time_unit)
        return cls(summary, controls, model.growth_rate_at(controls), labels).plot(ax)

    def _draw_steps(self, ax: Any, quantity: str) -> Array:
        """Returns the values that were drawn."""
        drawn = []
        for name, (colour, marker) in _STYLES.items():
            steps = [step for step in self.summary.steps if _NAMES.get(step.regime, "other") == name]
            known = [(step.control, getattr(step, quantity)) for step in steps]
            if rows := [(control, each.value, *each.interval) for control, each in known if each.interval]:
                x, y, lower, upper = np.transpose(rows)
                ax.errorbar(x, y, np.abs([y - lower, upper - y]), fmt=marker, color=colour, markersize=4, label=name)
                drawn += y.tolist()
        return np.array(drawn)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display from its stored values.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        self : object
            This display, with `ax_` and `figure_` set.
        """
        top, middle, bottom = axes = self._panels(ax, 3, 1, (8, 7.5), share_x=True)
        rates, sizes, _ = map(self._draw_steps, axes, ("growth_rate", "size", "period"))
        top.axhline(0, color="0.3", linewidth=0.8)
        if (is_fitted := np.isfinite(self.rates.estimate)).any():
            top.plot(self.controls, self.rates.estimate, "k", linewidth=1)
            top.fill_between(self.controls, *self.rates[1:], color="k", alpha=0.12, linewidth=0)
            shown = np.r_[0, rates, self.rates.estimate[is_fitted]]
            top.set_ylim(shown.min() - 0.3 * np.ptp(shown), shown.max() + 0.3 * np.ptp(shown))
        if len(sizes) and sizes.max() > _WIDE * sizes.min() > 0:
            middle.set_yscale("log")
        else:
            middle.set_ylim(bottom=0)
        left, right = self.controls[[0, -1]]
        lower, upper = self.summary.interval
        for panel, label in zip(axes, self.labels[1:], strict=True):
            if self.summary.onset is not None:
                edges = left if lower is None else lower, right if upper is None else upper
                panel.axvspan(*edges, color="C1", alpha=0.18, linewidth=0, label="onset's interval")
                panel.axvline(self.summary.onset, color="C1", linewidth=1.2)
            panel.set(ylabel=label, xlim=(left, right))
        bottom.set_xlabel(self.labels[0])
        if middle.get_legend_handles_labels()[0]:
            middle.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        return self
