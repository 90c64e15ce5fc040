"""Causal filtering and predictive densities, in the data's units."""

from typing import Any

import numpy as np

from .._data.artefacts import StuckSensor
from .._data.series import Series
from .._data.trajectories import Batch
from .._filters.causal import DENSITY, MEANS, Belief
from .._runtime.arrays import Array
from .fitted import Fitted
from .paced_filters import ChangingPaceFilter, SteadyPaceFilter


def _new_filter(fitted: Fitted) -> Any:
    period = fitted.model.dynamics.period
    if fitted.clock is not None:
        return ChangingPaceFilter(fitted.new_causal_filter, fitted.clock, period)
    if fitted.pool is not None:
        return SteadyPaceFilter(fitted.new_causal_filter, fitted.pace_sd, period)
    return fitted.new_causal_filter()


class Tracker:
    """The causal filter of one trajectory, on standardised channels."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._filter = _new_filter(fitted)
        self._stuck = StuckSensor(fitted.channels.limits)
        self.held = np.zeros(fitted.n_inputs)  # the inputs since the last row

    def update(self, values: Array, times: Array, inputs: Array) -> Array:
        """The causal filter's rows. Stuck values are blanked in place."""
        self._stuck.blank(values)
        if len(inputs):
            self.held = inputs[-1, : len(self.held)].copy()
        return self._filter.update(self._fitted.working_values(values), times, inputs)

    def belief(self) -> Belief:
        return self._filter.belief()

    @property
    def pace(self) -> tuple[float, float]:
        """Its mean and SD."""
        return getattr(self._filter, "pace", (0.0, self._fitted.pace_sd))


def _filtered(fitted: Fitted, series: Series) -> Array:
    parts = ((series.values[rows], series.times[rows], series.inputs[rows]) for rows in series.slices())
    return np.concatenate([Tracker(fitted).update(*part) for part in parts])


def filter_batch(batch: Batch, fitted: Fitted) -> Array:
    return _filtered(fitted, fitted.channels.series(batch, fitted.step))


def density_batch(batch: Batch, fitted: Fitted) -> Array:
    """The one-step predictive log density of each row in the data's units, or NaN for an empty row."""
    series = fitted.channels.series(batch, fitted.step)
    observation = fitted.model.observation
    rows = _filtered(fitted, series)
    values = series.values
    working = fitted.working_values(series.values)
    seen, known = ~np.isnan(values), ~np.isnan(working)
    densities = rows[:, DENSITY] - seen @ np.log(fitted.channels.scale[fitted.channels.active])
    densities -= known @ np.log(np.linalg.norm(fitted.loadings, axis=0))
    if fitted.remainder is not None:
        # What the components leave is scored as white noise around its own map.
        working = np.where(known, working, observation.values(rows[:, MEANS]))
        left = (
            values - working @ fitted.loadings.T - observation.with_coef(fitted.remainder.coef).values(rows[:, MEANS])
        )
        n_left = np.maximum(seen.sum(axis=1) - known.sum(axis=1), 0)
        variance = fitted.remainder.variances.sum() / max(values.shape[1] - working.shape[1], 1)
        densities -= 0.5 * (
            n_left * np.log(2 * np.pi * variance) + (n_left > 0) * np.nansum(left**2, axis=1) / variance
        )
    return np.where(seen.any(axis=1), densities, np.nan)
