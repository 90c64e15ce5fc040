"""The Kalman smoother of a clock: its phase's lag, its pace, and the slope of that pace.

The backward pass is Durbin and Koopman's, whose sums also give the evidence for a jump at each step.
"""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel

LAG, PACE, SLOPE = range(3)
_FIRST_PACE_VARIANCE = 0.25
_FIRST_SLOPE_VARIANCE = 0.01
_FIRST_LAG_VARIANCE = 100.0


class Steps(NamedTuple):
    """Each leads up to a measurement of the lag, which is the phase less that of a reference clock."""

    durations: Array  # in mean periods
    turns: Array  # of the reference clock, in radians
    paces: Array  # of the reference clock
    lags: Array
    information: Array  # on each lag


class Roughness(NamedTuple):
    bending: float  # the variance that the pace's slope gains in a mean period; zero for a steady clock
    jitter: float  # the variance that the lag gains in a radian
    noise: float  # the factor on the variances of the lags
    jumps: Array  # (n, 2): further variances of the lag and of the pace, in each step


class Smoothed(NamedTuple):
    means: Array  # (n, 2): the lag and the pace
    variances: Array
    scores: Array  # the slope of the log-likelihood by a jump in each
    curvatures: Array  # minus its second derivative


@inlined
def _transform(matrix: Array, turn: float, dt: float, backwards: bool) -> None:
    """Multiply from the left by the transition, or by its transpose."""
    for j in range(matrix.shape[1]):
        lag = matrix[LAG, j]
        pace = matrix[PACE, j]
        slope = matrix[SLOPE, j]
        if backwards:
            matrix[PACE, j] = pace + turn * lag
            matrix[SLOPE, j] = slope + dt * pace + turn * dt / 2 * lag
        else:
            matrix[LAG, j] = lag + turn * (pace + dt / 2 * slope)
            matrix[PACE, j] = pace + dt * slope


@inlined
def _sandwich(state: Array, turn: float, dt: float, backwards: bool) -> None:
    """Move a symmetric matrix, in the first three columns, and a vector, in the fourth."""
    _transform(state, turn, dt, backwards)
    for i in range(3):
        for j in range(i):
            state[i, j], state[j, i] = state[j, i], state[i, j]
    _transform(state[:, :3], turn, dt, backwards)


@kernel
def _filter(steps: Steps, roughness: Roughness, state: Array, predicted: Array) -> float:
    total = 0.0
    for t in range(len(steps.lags)):
        dt, turn = steps.durations[t], steps.turns[t]
        _sandwich(state, turn, dt, False)
        state[LAG, 3] -= turn * steps.paces[t]
        effects = turn * dt / 6, dt / 2, 1.0  # of a change of slope within the step
        for i in range(3):
            for j in range(3):
                state[i, j] += roughness.bending * dt * effects[i] * effects[j]
        jump = roughness.jumps[t, PACE]  # anywhere within the step
        state[LAG, LAG] += roughness.jitter * turn + roughness.jumps[t, LAG] + jump * turn**2 / 3
        state[LAG, PACE] += jump * turn / 2
        state[PACE, LAG] += jump * turn / 2
        state[PACE, PACE] += jump
        for i in range(3):
            for j in range(4):
                predicted[t, i, j] = state[i, j]
        inflation = 1 + state[LAG, LAG] * steps.information[t] / roughness.noise
        precision = steps.information[t] / roughness.noise / inflation
        error = steps.lags[t] - state[LAG, 3]
        total -= 0.5 * (precision * error**2 + math.log(inflation) + (precision > 0) * math.log(roughness.noise))
        for i in range(3):
            state[i, 3] += predicted[t, i, LAG] * precision * error
            for j in range(3):
                state[i, j] -= predicted[t, i, LAG] * precision * predicted[t, j, LAG]
    return total


@kernel
def _smooth(steps: Steps, noise: float, predicted: Array, later: Array, out: Smoothed) -> None:
    """`later` gathers the information and the score that the measurements from here on hold on the state."""
    for t in range(len(steps.lags) - 1, -1, -1):
        here = predicted[t]
        precision = steps.information[t] / (noise + here[LAG, LAG] * steps.information[t])
        for j in range(4):
            later[LAG, j] -= precision * (
                here[0, LAG] * later[0, j] + here[1, LAG] * later[1, j] + here[2, LAG] * later[2, j]
            )
        for i in range(3):
            later[i, LAG] -= precision * (
                later[i, 0] * here[0, LAG] + later[i, 1] * here[1, LAG] + later[i, 2] * here[2, LAG]
            )
        later[LAG, LAG] += precision
        later[LAG, 3] += precision * (steps.lags[t] - here[LAG, 3])
        for k in range(2):
            mean = here[k, 3]
            variance = here[k, k]
            for i in range(3):
                mean += here[k, i] * later[i, 3]
                for j in range(3):
                    variance -= here[k, i] * later[i, j] * here[j, k]
            out.means[t, k], out.variances[t, k] = mean, max(variance, 0.0)
            out.scores[t, k], out.curvatures[t, k] = later[k, 3], max(later[k, k], 0.0)
        _sandwich(later, steps.turns[t], steps.durations[t], True)


def _filtered(steps: Steps, roughness: Roughness) -> tuple[float, Array]:
    n = len(steps.lags)
    if any(len(each) != n for each in steps) or roughness.jumps.shape != (n, 2):
        raise ValueError("The steps of a clock do not match.")
    state, predicted = np.zeros((3, 4)), np.empty((n, 3, 4))
    state[:, :3] = np.diag([_FIRST_LAG_VARIANCE, _FIRST_PACE_VARIANCE, _FIRST_SLOPE_VARIANCE * (roughness.bending > 0)])
    state[:2, 3] = steps.lags[0], steps.paces[0]
    return _filter(steps, roughness, state, predicted), predicted


def log_likelihood(steps: Steps, roughness: Roughness) -> float:
    """Up to a constant."""
    return _filtered(steps, roughness)[0]


def smooth(steps: Steps, roughness: Roughness) -> tuple[float, Smoothed]:
    total, predicted = _filtered(steps, roughness)
    out = Smoothed(*np.empty((4, len(predicted), 2)))
    _smooth(steps, roughness.noise, predicted, np.zeros((3, 4)), out)
    return total, out
