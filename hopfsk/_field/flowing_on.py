"""The errors of predicting each sample by following the field from an earlier, denoised one."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.series import Series
from .._data.trajectories import Batch
from .._inference.flowing_on import FlowErrors, Predictor, StateFunction, errors_in_turns
from .._runtime.arrays import Array
from .fitted_field import FittedField
from .paths import smoothed


def _predictor(fitted: FittedField, state_at: StateFunction | None, standardised: Series) -> Predictor:
    working = replace(standardised, values=np.ascontiguousarray(fitted.channels.project(standardised.values)))
    path = smoothed(working, fitted.field, fitted.noise, fitted.period, False)[0]
    cycle = fitted.cycle
    own_phases = np.angle(fitted.states(working, path))

    def predict(origins: Array, targets: Array) -> Array:
        points = path[origins]
        if state_at is not None and cycle is not None:
            # A field has no map from a state back to the channels, so the point slides by the error of its phase.
            phases = np.angle(state_at(fitted.in_channels(points)))
            points += cycle.limit_cycle(phases) - cycle.limit_cycle(own_phases[origins])
        durations = working.times[targets] - working.times[origins]
        for duration in np.unique(durations):
            points[durations == duration] = fitted.field.moved(points[durations == duration], duration)
        return points @ fitted.channels.loadings.T

    return predict


def flow_errors(batch: Batch, fitted: FittedField, state_at: StateFunction | None) -> FlowErrors:
    """Without `state_at`, the flow starts from the denoised points as they are."""
    fitted.channels.blank(series := fitted.channels.series(batch, fitted.step))
    return errors_in_turns(series, fitted.period, partial(_predictor, fitted, state_at))
