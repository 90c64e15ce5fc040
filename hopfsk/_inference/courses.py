"""The course of one trajectory over time: its episodes, its crossings, its period and its size."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._data.gaps import split_series
from .._data.series import Series
from .._data.times import as_number, on_clock
from .._data.trajectories import Batch
from .._model.cycle import on_circle
from .._runtime.arrays import Array
from .._timing.size_course import sizes_along
from .._timing.timing import Timing, marked_runs
from ..results import Band, StateEstimate
from .crossings import local_periods, unwrapped, zero_crossings
from .fitted import Fitted
from .smoothing import SmoothedBatch, smooth, state_estimate

_CIRCLE = np.linspace(0, 2 * np.pi, 512, endpoint=False)


@dataclass(frozen=True, kw_only=True)
class Course:
    """Times are in the data's unit. Without a timing, the clock is steady and the rhythm is always present."""

    times: Array
    state: StateEstimate
    origin: Any = 0.0  # where zero of the times lies on the input's clock
    timing: Timing | None = None
    changing: bool = False
    breaks: tuple[int, ...] = ()  # the rows after far gaps, across which no cycles are counted
    sizes: Array | None = None  # rows of the half range, its standard error, and the half range in one cycle

    @property
    def numeric_times(self) -> Array:
        return self.times + as_number(self.origin)

    @property
    def shown_times(self) -> Array:
        """Dates stay dates."""
        return on_clock(self.times, self.origin) if isinstance(self.origin, np.datetime64) else self.numeric_times

    @property
    def _bare(self) -> Series:
        return Series(self.state.means, self.times, np.array([0, *self.breaks, len(self.times)]))

    @property
    def readings(self) -> Array:
        """Of the rhythm's own clock, on which its phase turns evenly."""
        return self.times if self.timing is None else self.timing.on_clock(self._bare).times

    @property
    def episode_rows(self) -> list[slice]:
        runs = self._bare.slices() if self.timing is None else marked_runs(self._bare, self.timing.present)
        return [rows for rows in runs if self.times[rows.stop - 1] > self.times[rows.start]]

    @property
    def episodes(self) -> Array:
        return np.reshape([self.times[[rows.start, rows.stop - 1]] for rows in self.episode_rows], (-1, 2))

    def crossings_by_episode(self, omega: float, phase: float = 0.0) -> list[Array]:
        readings = self.readings
        phases = self.state.phase - phase
        by_episode = [(zero_crossings(readings[rows], phases[rows], omega), rows) for rows in self.episode_rows]
        return [
            each if readings is self.times else np.interp(each, readings[rows], self.times[rows])
            for each, rows in by_episode
        ]

    def crossings(self, omega: float, phase: float = 0.0) -> Array:
        return np.concatenate([np.empty(0), *self.crossings_by_episode(omega, phase)])

    def periods(self, period: float, error: float, n_cycles: float, quantile: float) -> Band:
        """`period` is the model's, and `error` its relative error. Without a rhythm, the band is unbounded."""
        if self.timing is None or not self.changing:
            means, covs = self.state.means, self.state.covariances
            bands = [
                local_periods(
                    self.times[rows], StateEstimate(means[rows], covs[rows]), period, error, n_cycles, quantile
                )
                for rows in self._bare.slices()
            ]
            estimate, lower, upper = np.concatenate(bands, axis=1)
        else:
            estimate = period * np.exp(-self.timing.paces)
            factor = np.exp(quantile * self.timing.pace_sds)
            lower, upper = estimate / factor, estimate * factor
        is_known = ~np.isnan(estimate) & (True if self.timing is None else self.timing.present)
        return Band(estimate, np.where(is_known, lower, 0.0), np.where(is_known, upper, np.inf))


def _half_range(fitted: Fitted) -> float:
    """Of the first channel on the cycle, in its units."""
    if fitted.fit.diagnostics.in_variance:
        curve = fitted.template.at(_CIRCLE)[0] @ fitted.loadings[0]
    else:
        curve = fitted.standard_map.values(on_circle(_CIRCLE))[:, 0]
    return float(np.ptp(curve) / 2 * fitted.channels.scale[fitted.channels.active][0])


def _half_ranges(fitted: Fitted, one: Series, timing: Timing, means: Array) -> Array:
    if not one.durations[0]:
        return np.tile([[np.nan], [np.inf], [np.nan]], len(one.times))
    working = fitted.model.forcing.without_direct(timing.on_clock(fitted.unsettled(one)))
    template = fitted.template
    if fitted.channels.mixing is None:  # each channel may have a gain of its own
        working = replace(working, values=working.values[:, :1])
        template = template._replace(harmonics=template.harmonics[:1], shares=template.shares[:1])
    phases = unwrapped(working.times, np.arctan2(means[:, 1], means[:, 0]), fitted.model.dynamics.omega)
    return _half_range(fitted) * sizes_along(working, template, phases, timing.present)


def breaks_in(times: Array, period: float) -> tuple[int, ...]:
    """For a `Course` of these times."""
    whole = Series(times[:, None], times, np.array([0, len(times)]))
    return tuple(split_series(whole, period).offsets[1:-1].tolist())


def course_fields(fitted: Fitted, batch: SmoothedBatch, rows: slice, with_sizes: bool) -> dict[str, Any]:
    """The fields of one trajectory's `Course`, but for its times."""
    sessions, timing, smoothed, _ = batch
    first, last = np.searchsorted(sessions.offsets, [rows.start, rows.stop])
    spans = [slice(*pair) for pair in pairwise(sessions.offsets[first : last + 1].tolist())]
    sizes = (_half_ranges(fitted, sessions.take([each]), timing.take(each), smoothed.means[each]) for each in spans)
    own = timing.take(rows)
    return {
        "state": state_estimate(fitted, smoothed.means[rows], smoothed.covs[rows][:, [0, 1, 1, 2]]),
        "timing": own._replace(present=own.present & fitted.verdict.oscillates),
        "changing": fitted.clock.changes,
        "breaks": tuple(each.start - rows.start for each in spans[1:]),
        "sizes": np.hstack(list(sizes)) if with_sizes else None,
    }


def course_batch(batch: Batch, fitted: Fitted, with_sizes: bool) -> tuple[list[dict[str, Any]], Array]:
    """The fields of each trajectory's `Course`, and what is amiss with each."""
    smoothed = smooth(fitted, batch, covariances=True)
    spans = (slice(*pair) for pair in pairwise(batch.offsets.tolist()))
    return [course_fields(fitted, smoothed, rows, with_sizes) for rows in spans], smoothed.findings
