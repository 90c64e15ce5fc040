"""Plots against time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._data.series import moving_mean
from .._data.spans import even_times
from .._data.validation import check_positive
from .._inference.trajectory_view import View
from .._runtime.arrays import Array
from .._statistics.populations import Z95
from ..results import Band, StateEstimate
from ._base import (
    MAX_CHANNELS,
    PHASE_TICKS,
    Display,
    channel_labels,
    cut,
    group_legend,
    phase_colours,
    plain,
    round_ticks,
    time_label,
    views_of,
    with_unit,
    without_strays,
)

_DAYS = 24.0, 1.0, 1440.0, 86400.0  # in hours, days, minutes and seconds
_MAX_DAYS = 120
_MIN_ROWS = 500


def _first_cycles(view: View, period: float, max_cycles: float | None) -> View:
    if max_cycles is None:
        return view
    view = without_strays(view)
    return cut(view, slice(max(_MIN_ROWS, int(np.searchsorted(view.times, view.times[0] + max_cycles * period)))))


@dataclass
class FitDisplay(Display):
    """A plot of the data, the denoised fit, and the band in which 95% of observations should lie.

    It has a panel for each of up to four channels.

    Parameters
    ----------
    times : ndarray of shape (n_times,)
        The time of each sample.
    observed : ndarray of shape (n_times, n_channels)
        The data.
    denoised : ndarray of shape (n_times, n_channels)
        The fit.
    spread : ndarray of shape (n_times, n_channels)
        The SD of an observation around the fit.
    labels : list of str
        The names of the channels.
    xlabel : str, default="time"
        The label of the time axis.

    Attributes
    ----------
    ax_ : matplotlib Axes or ndarray of them
        The axes of the panels.
    figure_ : matplotlib Figure
        Their figure.
    """

    times: Array
    observed: Array
    denoised: Array
    spread: Array
    labels: list[str]
    xlabel: str = "time"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        trajectory: int = 0,
        max_cycles: float | None = None,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot one trajectory with its denoised fit and a 95% band for the observations.

        Parameters
        ----------
        estimator : estimator
            A fitted smoother, or a pipeline with one.
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        trajectory : int, default=0
            The position in X of the trajectory to show.
        max_cycles : float, optional
            Show only this many cycles from the start, but at least 500 samples. By default, all.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        ssm, (view,) = views_of(estimator, X, trajectory)
        view = _first_cycles(view, ssm.period_, max_cycles)
        arrays = view.shown_times, view.observed, view.denoised, view.spread
        return cls(*arrays, channel_labels(ssm), time_label(ssm, time_unit)).plot(ax)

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
        n = min(len(self.labels), MAX_CHANNELS)
        axes = self._panels(ax, n, 1, (9, 1 + 1.8 * n), share_x=True)
        for c, panel in enumerate(axes):
            fit = self.denoised[:, c]
            half = 1.96 * self.spread[:, c]
            panel.fill_between(
                self.times, fit - half, fit + half, color="C0", alpha=0.25, linewidth=0, label="95% band"
            )
            panel.plot(
                self.times, self.observed[:, c], ".", color="0.3", markersize=4 if len(fit) < 300 else 1.5, label="data"
            )
            panel.plot(self.times, fit, "C0", linewidth=1.2, label="fit")
            panel.set_ylabel(self.labels[c])
        axes[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
        axes[-1].set_xlabel(self.xlabel)
        return self


@dataclass
class PhaseDisplay(Display):
    """Two panels with the phase and the radius over time, and their 95% intervals.

    Parameters
    ----------
    times : ndarray of shape (n_times,)
        The time of each sample.
    state : StateEstimate
        The latent state at those times.
    xlabel : str, default="time"
        The label of the time axis.

    Attributes
    ----------
    ax_ : matplotlib Axes or ndarray of them
        The axes of the panels.
    figure_ : matplotlib Figure
        Their figure.
    """

    times: Array
    state: StateEstimate
    xlabel: str = "time"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        trajectory: int = 0,
        max_cycles: float | None = None,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot one trajectory's smoothed phase and radius, with 95% intervals.

        Parameters
        ----------
        estimator : estimator
            A fitted smoother, or a pipeline with one.
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        trajectory : int, default=0
            The position in X of the trajectory to show.
        max_cycles : float, optional
            Show only this many cycles from the start, but at least 500 samples. By default, all.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        ssm, (view,) = views_of(estimator, X, trajectory)
        view = _first_cycles(view, ssm.period_, max_cycles)
        return cls(view.shown_times, view.state, time_label(ssm, time_unit)).plot(ax)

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
        upper, lower = self._panels(ax, 2, 1, (9, 4.5), share_x=True)
        phase = self.state.phase
        upper.vlines(self.times, *self.state.phase_interval(), color="0.7", linewidth=1)
        upper.scatter(self.times, phase, c=phase, **phase_colours(), s=8, zorder=2)
        upper.set(ylabel="phase (rad)", ylim=(-0.2, 2 * np.pi + 0.2))
        upper.set_yticks(*PHASE_TICKS)
        lower.fill_between(self.times, *self.state.radius_interval(), color="C0", alpha=0.25, linewidth=0)
        lower.plot(self.times, self.state.radius, "C0")
        lower.axhline(1, color="k", linestyle=":", linewidth=1)
        lower.set(xlabel=self.xlabel, ylabel="radius (1 on the cycle)")
        return self


@dataclass
class PeriodDisplay(Display):
    """A plot of the period over time, with a band: one curve for a trajectory, or one for each group of traces.

    Parameters
    ----------
    curves : dict
        For each group, a pair of the times and the `Band` of the period. A lone trajectory has the key None.
    xlabel : str, default="time"
        The label of the time axis.
    ylabel : str, default="period"
        The label of the period axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    curves: dict[Any, tuple[Array, Band]]
    xlabel: str = "time"
    ylabel: str = "period"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        trajectory: int = 0,
        window: float = 2.0,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot one trajectory's instantaneous period, with a 95% band.

        The values are those of `period_over_time`.

        Parameters
        ----------
        estimator : estimator
            A fitted smoother, or a pipeline with one.
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        trajectory : int, default=0
            The position in X of the trajectory to show.
        window : float, default=2.0
            The number of cycles to average over, under a steady clock.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        check_positive("window", window)
        ssm, (view,) = views_of(estimator, X, trajectory)
        view = without_strays(view)
        band = view.periods(ssm.period_, ssm._fitted.period_error, window, Z95)
        return cls(
            {None: (view.shown_times, band)}, time_label(ssm, time_unit), time_label(ssm, time_unit, "period")
        ).plot(ax)

    @classmethod
    def from_fits(cls, fits: Any, *, window: float = 2.0, time_unit: str | None = None, ax: Any = None) -> Self:
        """Plot each group's median period over time, with the middle half of its traces as the band.

        Parameters
        ----------
        fits : TraceFits
            The result of `hopfsk.fit_each`.
        window : float, default=2.0
            The number of cycles to average over, under a steady clock.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        check_positive("window", window)
        curves = {}
        for group, rows in fits._rhythmic().items():
            if len(rows):
                times = even_times([*map(fits._times, rows.index)], 300)
                each = []
                for i, period in rows["period"].items():
                    local = fits._views[i].periods(period, 0.0, window, 0.0).estimate
                    each.append(np.interp(times, fits._times(i), np.minimum(local, 10 * period), np.nan, np.nan))
                known = ~np.isnan(each).all(axis=0)
                curves[group] = times[known], Band(*np.nanquantile(np.array(each)[:, known], [0.5, 0.25, 0.75], axis=0))
        return cls(curves, with_unit("time", time_unit), with_unit("period", time_unit)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display from its stored values.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        self : object
            This display, with `ax_` and `figure_` set.
        """
        (ax,) = self._panels(ax, 1, 1, (9, 3.2))
        for i, (group, (times, band)) in enumerate(self.curves.items()):
            ax.fill_between(
                times, band.lower, np.minimum(band.upper, 2 * band.estimate), color=f"C{i}", alpha=0.2, linewidth=0
            )
            ax.plot(times, band.estimate, f"C{i}", label=plain(group))
        ax.set(xlabel=self.xlabel, ylabel=self.ylabel)
        group_legend(ax, ax.lines[-len(self.curves) :])
        return self


@dataclass
class ActogramDisplay(Display):
    """A double-plotted actogram of the first channel: a day to a row, with the next day beside it.

    Peaks that drift right mean a longer period. It shows the first 120 days.

    Parameters
    ----------
    days : ndarray of shape (n_times,)
        Each sample's time, in days.
    heights : ndarray of shape (n_times,)
        Each sample's height, from 0 to 1.
    peaks : ndarray of shape (n_peaks,)
        The times of the fitted peaks, in days.
    day : float
        The length of a day, in the data's unit of time.
    xlabel : str, default="time of day"
        The label of the time axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    days: Array  # each sample's time, in days
    heights: Array  # from 0 to 1
    peaks: Array  # in days
    day: float
    xlabel: str = "time of day"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        trajectory: int = 0,
        day: float | None = None,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot one trajectory as a double-plotted actogram, with its fitted peaks.

        Parameters
        ----------
        estimator : estimator
            A fitted smoother, or a pipeline with one.
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        trajectory : int, default=0
            The position in X of the trajectory to show.
        day : float, optional
            The length of a row's day, in the data's unit. By default it is 24 h in a usual unit that suits the period,
            or else the period.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        ssm, (view,) = views_of(estimator, X, trajectory)
        day = next((each for each in _DAYS if 2 / 3 < ssm.period_ / each < 1.5), ssm.period_) if day is None else day
        check_positive("day", day)
        view = without_strays(view)
        times = view.numeric_times
        values = view.observed[:, :1]
        if isinstance(view.origin, np.datetime64):
            times = times + (view.origin - view.origin.astype("datetime64[D]")) / np.timedelta64(1, "s")
        if getattr(ssm, "baseline_", None) == "drift":
            values = values - moving_mean(times, values, ssm.period_)
        low, high = np.nanquantile(values, [0.02, 0.99])
        drawn = cut(view, slice(int(np.searchsorted(times, times[0] + (_MAX_DAYS + 1) * day, "right"))))
        peaks = drawn.crossings(ssm.omega_) + times[0] - view.times[0]
        heights = np.clip((values[:, 0] - low) / ((high - low) or 1.0), 0, 1)
        first = np.floor(times[0] / day)
        return cls(
            times / day - first, heights, peaks / day - first, day, time_label(ssm, time_unit, "time of day")
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display from its stored values.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        self : object
            This display, with `ax_` and `figure_` set.
        """
        n_days = min(int(self.days[-1]) + 1, _MAX_DAYS)
        (ax,) = self._panels(ax, 1, 1, (7, min(9, 1.5 + 0.25 * n_days)))
        for row in range(n_days):
            shown = slice(*np.searchsorted(self.days, [row, row + 2]))
            hours = self.day * (self.days[shown] - row)
            tops = row + 1.5 - 0.9 * self.heights[shown]
            ax.fill_between(hours, row + 1.5, tops, step="mid", color="0.25", linewidth=0)
        for copy in range(2):
            ax.plot(self.day * (self.peaks % 1 + copy), self.peaks // 1 + 1 - copy, "C1o", markersize=4)
        ax.set(xlabel=self.xlabel, ylabel="day", xlim=(0, 2 * self.day), ylim=(n_days + 0.5, 0.5))
        ticks = round_ticks(0, self.day, 4)
        ax.set_xticks([*ticks, *ticks + self.day, 2 * self.day], [f"{tick:g}" for tick in (*ticks, *ticks, 0)])
        ax.locator_params(axis="y", integer=True)
        return self
