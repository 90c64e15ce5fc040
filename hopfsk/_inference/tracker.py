"""Causal filtering and predictive densities, in the data's units."""

from itertools import pairwise

import numpy as np

from .._data.artefacts import StuckSensor
from .._data.gaps import MAX_GAP_CYCLES
from .._data.series import Series
from .._data.trajectories import Batch
from .._filters.causal import COVARIANCES, DENSITY, MEANS, Belief
from .._model.cycle import tangential
from .._runtime.arrays import Array
from .causal_presence import CausalPresence
from .fitted import Fitted
from .paces import FREE_PHASE
from .smoothing import smooth


class Tracker:
    """The causal filter of one trajectory, on standardised channels. It starts afresh after a gap of countless cycles.

    With `marks_absence`, the phase is unknown wherever the rhythm is absent.
    """

    def __init__(self, fitted: Fitted, marks_absence: bool = False) -> None:
        self._fitted = fitted
        self._filter = fitted.clock.causal_filter(fitted)
        self._presence = CausalPresence(fitted) if marks_absence else None
        self._last_time = np.nan
        self._stuck = StuckSensor(fitted.channels.limits)
        self.held = np.zeros(fitted.n_inputs)  # the inputs since the last row

    def update(self, values: Array, times: Array, inputs: Array) -> Array:
        """The causal filter's rows. Stuck values are blanked in place."""
        self._stuck.blank(values)
        if len(inputs):
            self.held = inputs[-1, : len(self.held)].copy()
        working = self._fitted.working_values(values)
        out = self._update_sessions(working, times, inputs)
        if self._presence and (absent := self._presence.absent_rows(working, times, out)) is not None:
            along = tangential(out[absent][:, MEANS])
            out[absent, COVARIANCES] += (FREE_PHASE + 1) * along[:, [0, 0, 1, 1]] * along[:, [0, 1, 0, 1]]
        return out

    def _update_sessions(self, working: Array, times: Array, inputs: Array) -> Array:
        longest = MAX_GAP_CYCLES * self._fitted.model.dynamics.period
        before, self._last_time = self._last_time, times[-1]
        if not (times[0] - before > longest or times[-1] - times[0] > longest):
            return self._filter.update(working, times, inputs)
        restarts = np.flatnonzero(np.diff(times, prepend=before) > longest)
        parts = []
        for first, end in pairwise(np.union1d(restarts, [0, len(times)])):
            self._filter = self._fitted.clock.causal_filter(self._fitted) if first in restarts else self._filter
            parts.append(self._filter.update(working[first:end], times[first:end], inputs[first:end]))
        return np.concatenate(parts)

    def belief(self) -> Belief:
        return self._filter.belief()

    @property
    def pace(self) -> tuple[float, float]:
        """Its mean and SD."""
        return getattr(self._filter, "pace", (0.0, self._fitted.pace_sd))


def _filtered(fitted: Fitted, series: Series, marks_absence: bool = False) -> Array:
    parts = ((series.values[rows], series.times[rows], series.inputs[rows]) for rows in series.slices())
    return np.concatenate([Tracker(fitted, marks_absence).update(*part) for part in parts])


def filter_batch(batch: Batch, fitted: Fitted) -> tuple[Array, Array]:
    """The filtered rows, and what is amiss with each trajectory, which the smoother shows best."""
    rows = _filtered(fitted, fitted.channels.series(batch, fitted.step), marks_absence=True)
    return rows, smooth(fitted, batch, covariances=False).findings


def density_batch(batch: Batch, fitted: Fitted) -> Array:
    """The one-step predictive log density of each row in the data's units, or NaN for an empty row."""
    series = fitted.channels.series(batch, fitted.step)
    rows = _filtered(fitted, series)
    values = series.values
    working = fitted.working_values(series.values)
    observed, known = ~np.isnan(values), ~np.isnan(working)
    densities = rows[:, DENSITY] - observed @ np.log(fitted.channels.scale[fitted.channels.active])
    densities -= known @ np.log(fitted.channels.volumes * fitted.fit.unit)
    densities += fitted.remainder.log_densities(fitted, values, working, rows[:, MEANS])
    return np.where(observed.any(axis=1), densities, np.nan)
