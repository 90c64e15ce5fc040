"""The errors of predicting each sample by flowing on from the state of an earlier, denoised one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.series import Series
from .._data.trajectories import Batch
from .._filters.pushes import flowed
from .._runtime.arrays import Array
from .fitted import Fitted
from .smoothing import denoised

StateFunction = Callable[[Array], Array]  # from points, in the data's units, to complex states
Predictor = Callable[[Array, Array], Array]  # from rows of origins and of targets to the channels at the targets

_N_TURNS = 4  # each hides one row in this many
_LAGS = (1 / 8, 1 / 4, 3 / 8, 1 / 2)  # in cycles
_MAX_TARGETS = 1000  # in one turn of one batch


class FlowErrors(NamedTuple):
    """Each array runs over the rows, and the channels are standardised."""

    recorded: Array
    squares: Array  # NaN where nothing was predicted
    weights: Array


def errors_in_turns(standardised: Series, period: float, predictor: Callable[[Series], Predictor]) -> FlowErrors:
    """A target is hidden from the smoother, which would otherwise gain by following its noise.

    In a trajectory's first cycle the lags shrink with the time so far, so that models of any period get the same
    targets. The weights shrink with them, or the first few samples would be the origin of too many predictions.
    """
    squares = np.full(standardised.values.shape, np.nan)
    clock = standardised.joined_times(1.0)
    past = np.minimum(standardised.elapsed, period)
    for turn in range(_N_TURNS):
        hidden = np.flatnonzero(past > 0)[turn::_N_TURNS]
        if not len(hidden):
            continue
        targets = hidden[:: -(-len(hidden) // _MAX_TARGETS)]
        values = standardised.values.copy()
        values[hidden] = np.nan
        predict = predictor(replace(standardised, values=values))
        origins = [np.searchsorted(clock, clock[targets] - lag * past[targets], side="right") - 1 for lag in _LAGS]
        predictions = np.array([predict(rows, targets) for rows in origins])
        squares[targets] = np.mean((predictions - standardised.values[targets]) ** 2, axis=0)
    return FlowErrors(standardised.values, squares, past / period)


def _within_reach(points: Array, reach: float) -> Array:
    return points / np.maximum(np.hypot(*points.T) / reach, 1)[:, None]


def _predictor(fitted: Fitted, state_at: StateFunction | None, standardised: Series) -> Predictor:
    model = fitted.model
    timing = fitted.find_timing(standardised, with_episodes=False)
    on_clock, smoothed = fitted.smooth_at(standardised, timing, covariances=False)
    working = fitted.working(on_clock)

    def predict(origins: Array, targets: Array) -> Array:
        starts = smoothed.means[origins]
        if state_at is not None:
            state = state_at(fitted.map.values(starts))
            starts = _within_reach(fitted.own_coordinates(state), model.observation.reach)
        ahead = smoothed._replace(means=smoothed.means.copy())
        ahead.means[targets] = _within_reach(flowed(model, working, starts, origins, targets), model.observation.reach)
        if model.noise.drifts:  # they are held, as a loose trend would otherwise make up for a poor rhythm
            ahead = ahead._replace(trend=smoothed.trend.copy(), gains=smoothed.gains.copy())
            ahead.trend[targets], ahead.gains[targets] = smoothed.trend[origins], smoothed.gains[origins]
        return fitted.channels.standardise([denoised(fitted, standardised, ahead)[targets]])

    return predict


def flow_errors(batch: Batch, fitted: Fitted, state_at: StateFunction | None) -> FlowErrors:
    """Without `state_at`, the flow starts from the smoother's own states."""
    fitted.channels.blank(series := fitted.channels.series(batch, fitted.step))
    return errors_in_turns(series, fitted.model.dynamics.period, partial(_predictor, fitted, state_at))
