"""The course of one trajectory over time: its episodes, its crossings, its period and its size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.series import Series
from .._data.times import as_number, on_clock
from .._data.trajectories import Batch
from .._filters.sweep import Smoothed
from .._model.polynomial import on_circle
from .._runtime.arrays import Array
from .._timing.size_course import sizes_along
from .._timing.timing import Timing, marked_runs
from ..results import Band, StateEstimate
from .crossings import local_periods, unwrapped, zero_crossings
from .fitted import Fitted
from .smoothing import find_timing, smooth_at, state_estimate, unsettled

_CIRCLE = np.linspace(0, 2 * np.pi, 512, endpoint=False)


@dataclass(frozen=True, kw_only=True)
class Course:
    """Times are in the data's unit. Without a timing, the clock is steady and the rhythm is always present."""

    times: Array
    state: StateEstimate
    origin: Any = 0.0  # where zero of the times lies on the input's clock
    timing: Timing | None = None
    changing: bool = False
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
        return Series(self.state.means, self.times, np.array([0, len(self.times)]))

    @property
    def readings(self) -> Array:
        """Of the rhythm's own clock, on which its phase turns evenly."""
        return self.times if self.timing is None else self.timing.on_clock(self._bare).times

    @property
    def episode_rows(self) -> list[slice]:
        return [slice(0, len(self.times))] if self.timing is None else marked_runs(self._bare, self.timing.present)

    @property
    def episodes(self) -> Array:
        return np.reshape([self.times[[rows.start, rows.stop - 1]] for rows in self.episode_rows], (-1, 2))

    def crossings_by_episode(self, omega: float, phase: float = 0.0) -> list[Array]:
        readings = self.readings
        phases = self.state.phase - phase
        found = [zero_crossings(readings[rows], phases[rows], omega) for rows in self.episode_rows]
        return found if readings is self.times else [np.interp(each, readings, self.times) for each in found]

    def crossings(self, omega: float, phase: float = 0.0) -> Array:
        return np.concatenate([np.empty(0), *self.crossings_by_episode(omega, phase)])

    def periods(self, period: float, error: float, n_cycles: float, quantile: float) -> Band:
        """`period` is the model's, and `error` its relative error."""
        if self.timing is None or not self.changing:
            return local_periods(self.times, self.state, period, error, n_cycles, quantile)
        estimate = period * np.exp(-self.timing.paces)
        factor = np.exp(quantile * self.timing.pace_sds)
        return Band(estimate, estimate / factor, estimate * factor)


def _half_range(fitted: Fitted) -> float:
    """Of the first channel on the cycle, in its units."""
    if fitted.fit.diagnostics.in_variance:
        curve = fitted.template.at(_CIRCLE)[0] @ fitted.loadings[0]
    else:
        curve = fitted.standard_map.values(on_circle(_CIRCLE))[:, 0]
    return float(np.ptp(curve) / 2 * fitted.channels.scale[fitted.channels.active][0])


def half_ranges(fitted: Fitted, one: Series, timing: Timing, means: Array) -> Array:
    working = timing.on_clock(unsettled(fitted, one))
    template = fitted.template
    if fitted.model.forcing is not None:
        working = replace(working, values=working.values - fitted.model.forcing.on_channels(working.inputs))
    if fitted.channels.mixing is None:  # each channel may have a gain of its own
        working = replace(working, values=working.values[:, :1])
        template = template._replace(harmonics=template.harmonics[:1], shares=template.shares[:1])
    phases = unwrapped(working.times, np.arctan2(means[:, 1], means[:, 0]), fitted.model.dynamics.omega)
    return _half_range(fitted) * sizes_along(working, template, phases, timing.present)


def course_fields(fitted: Fitted, timing: Timing, smoothed: Smoothed, rows: slice) -> dict[str, Any]:
    timing = timing.take(rows)
    return {
        "state": state_estimate(fitted, smoothed.means[rows], smoothed.covs[rows][:, [0, 1, 1, 2]]),
        "timing": timing._replace(present=timing.present & fitted.fit.diagnostics.oscillates),
        "changing": fitted.clock is not None,
    }


def course_batch(batch: Batch, fitted: Fitted, with_sizes: bool) -> list[dict[str, Any]]:
    """The fields of each trajectory's `Course`, but for its times."""
    fitted.channels.blank(series := fitted.channels.series(batch, fitted.step))
    timing = find_timing(fitted, series, with_episodes=True)
    smoothed = smooth_at(fitted, series, timing, covariances=True)[1]
    found = [course_fields(fitted, timing, smoothed, rows) for rows in series.slices()]
    for fields, rows in zip(found, series.slices(), strict=True) if with_sizes else ():
        fields["sizes"] = half_ranges(fitted, series.take([rows]), timing.take(rows), smoothed.means[rows])
    return found
