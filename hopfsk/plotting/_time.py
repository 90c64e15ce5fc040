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
_MOST_DAYS = 120
_FEWEST_ROWS = 500


def _first_cycles(seen: View, period: float, max_cycles: float | None) -> View:
    if max_cycles is None:
        return seen
    seen = without_strays(seen)
    return cut(seen, slice(max(_FEWEST_ROWS, int(np.searchsorted(seen.times, seen.times[0] + max_cycles * period)))))


@dataclass
class FitDisplay(Display):
    """The data, the denoised fit, and the band in which 95% of observations should lie, for up to four channels."""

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
        ssm, (seen,) = views_of(estimator, X, trajectory)
        seen = _first_cycles(seen, ssm.period_, max_cycles)
        arrays = seen.shown_times, seen.observed, seen.denoised, seen.spread
        return cls(*arrays, channel_labels(ssm), time_label(ssm, time_unit)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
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
    """Phase and radius over time, with their 95% intervals."""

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
        ssm, (seen,) = views_of(estimator, X, trajectory)
        seen = _first_cycles(seen, ssm.period_, max_cycles)
        return cls(seen.shown_times, seen.state, time_label(ssm, time_unit)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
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
    """The period over time, with a band: one curve for a trajectory, or one for each group of traces."""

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
        """That of `period_over_time`, with its 95% band."""
        check_positive("window", window)
        ssm, (seen,) = views_of(estimator, X, trajectory)
        seen = without_strays(seen)
        band = seen.periods(ssm.period_, ssm._fitted.pace_error, window, Z95)
        return cls(
            {None: (seen.shown_times, band)}, time_label(ssm, time_unit), time_label(ssm, time_unit, "period")
        ).plot(ax)

    @classmethod
    def from_fits(cls, fits: Any, *, window: float = 2.0, time_unit: str | None = None, ax: Any = None) -> Self:
        """The median of each group, with its middle half as the band."""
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
    """The first channel, a day to a row, with the next day beside it. Peaks that drift right mean a longer period."""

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
        """`day` is in the data's unit. By default it is 24 h in a usual unit that suits the period, or the period."""
        ssm, (seen,) = views_of(estimator, X, trajectory)
        day = next((each for each in _DAYS if 2 / 3 < ssm.period_ / each < 1.5), ssm.period_) if day is None else day
        check_positive("day", day)
        seen = without_strays(seen)
        times = seen.numeric_times
        values = seen.observed[:, :1]
        if isinstance(seen.origin, np.datetime64):
            times = times + (seen.origin - seen.origin.astype("datetime64[D]")) / np.timedelta64(1, "s")
        if getattr(ssm, "baseline_", None) == "drift":
            values = values - moving_mean(times, values, ssm.period_)
        low, high = np.nanquantile(values, [0.02, 0.99])
        drawn = cut(seen, slice(int(np.searchsorted(times, times[0] + (_MOST_DAYS + 1) * day, "right"))))
        peaks = drawn.crossings(ssm.omega_) + times[0] - seen.times[0]
        heights = np.clip((values[:, 0] - low) / ((high - low) or 1.0), 0, 1)
        first = np.floor(times[0] / day)
        return cls(
            times / day - first, heights, peaks / day - first, day, time_label(ssm, time_unit, "time of day")
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        n_days = min(int(self.days[-1]) + 1, _MOST_DAYS)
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
