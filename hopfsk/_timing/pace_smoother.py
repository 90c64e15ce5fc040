"""The Kalman smoother of a clock, and the choice by the evidence of how much it bends, jitters and jumps.

Its state is the phase's lag, the pace, and the slope of that pace. The backward pass is Durbin and Koopman's, whose
sums also give the evidence for a jump at each step.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel

LAG, PACE, SLOPE = range(3)
# Empirical choices: broad priors on the first state, and then the grids and costs of the search.
_FIRST_PACE_VARIANCE = 0.25
_FIRST_SLOPE_VARIANCE = 0.01
_FIRST_LAG_VARIANCE = 100.0
_BENDINGS = 10.0 ** np.arange(-12, -1.4, 0.5)
_JITTERS = 2 * np.pi * np.array([1e-4, 0.002, 0.004, 0.008, 0.015, 0.03, 0.05, 0.08, 0.13, 0.2]) ** 2  # by their CV
_NOISE_FACTORS = 2.0 ** np.arange(-0.5, 4.1, 0.5)
_JUMP_VARIANCES = np.array([(2 * np.pi) ** 2, 0.4**2])  # of the lag, as when a cycle is lost, and of the pace
_JUMP_COST = 4.0  # in nats, beside the choice of its place
_MAX_JUMPS = 30
_MIN_TURN = 3 * np.pi  # radians on each side of a jump of the pace; with less, it cannot be told from a stray phase
_PLAUSIBLE_LOSS = 1.0  # in nats below the best
_JUMP_REACH = 8  # steps on each side, over which the place of a jump is in doubt


class Steps(NamedTuple):
    """The steps of a clock.

    Each ends in a measurement of the lag, which is the phase less that of a reference clock.
    """

    durations: Array  # in mean periods
    turns: Array  # of the reference clock, in radians
    paces: Array  # of the reference clock
    lags: Array
    information: Array  # on each lag


class Roughness(NamedTuple):
    """The process and measurement noise of a clock."""

    bending: float  # the variance that the pace's slope gains in a mean period; zero for a steady clock
    jitter: float  # the variance that the lag gains in a radian
    noise: float  # the factor on the variances of the lags
    jumps: Array  # (n, 2): further variances of the lag and of the pace, in each step


class SmoothedClock(NamedTuple):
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
def _propagate(state: Array, turn: float, dt: float, backwards: bool) -> None:
    """Apply the transition to both sides of a symmetric matrix, in columns 0 to 2, and to a vector, in column 3."""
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
        _propagate(state, turn, dt, False)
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
def _smooth(steps: Steps, noise: float, predicted: Array, later: Array, out: SmoothedClock) -> None:
    """The backward pass.

    `later` gathers the information and the score that the measurements from here on hold on the state.
    """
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
        _propagate(later, steps.turns[t], steps.durations[t], True)


def _filtered(steps: Steps, roughness: Roughness) -> tuple[float, Array]:
    n = len(steps.lags)
    if any(len(each) != n for each in steps) or roughness.jumps.shape != (n, 2):
        raise ValueError("The steps of a clock do not match.")
    state, predicted = np.zeros((3, 4)), np.empty((n, 3, 4))
    state[:, :3] = np.diag([_FIRST_LAG_VARIANCE, _FIRST_PACE_VARIANCE, _FIRST_SLOPE_VARIANCE * (roughness.bending > 0)])
    state[:2, 3] = steps.lags[0], steps.paces[0]
    return _filter(steps, roughness, state, predicted), predicted


def log_likelihood(steps: Steps, roughness: Roughness) -> float:
    """The log-likelihood of the lags, up to a constant."""
    return _filtered(steps, roughness)[0]


def smooth(steps: Steps, roughness: Roughness) -> tuple[float, SmoothedClock]:
    total, predicted = _filtered(steps, roughness)
    out = SmoothedClock(*np.empty((4, len(predicted), 2)))
    _smooth(steps, roughness.noise, predicted, np.zeros((3, 4)), out)
    return total, out


def _tuned(steps: Steps, roughness: Roughness) -> Roughness:
    """The roughness of greatest likelihood, by two rounds of coordinate search on the grids."""
    for name, values in (("bending", _BENDINGS), ("jitter", _JITTERS), ("noise", _NOISE_FACTORS)) * 2:
        changes: list[dict[str, Any]] = [{name: float(value)} for value in values]
        options = [roughness._replace(**change) for change in changes]
        roughness = max(options, key=lambda option: log_likelihood(steps, option))
    return roughness


def _jump_gains(smoothed: SmoothedClock) -> Array:
    """The log Bayes factor for a jump of the lag, and for one of the pace, in each step."""
    inflation = 1 + _JUMP_VARIANCES * smoothed.curvatures
    return 0.5 * (_JUMP_VARIANCES * smoothed.scores**2 / inflation - np.log(inflation))


def _with_jump(steps: Steps, roughness: Roughness) -> tuple[float, Roughness]:
    """The likeliest further jump, and the log evidence with it."""
    total, smoothed = smooth(steps, roughness)
    gains = _jump_gains(smoothed)
    turned = np.cumsum(steps.turns)
    gains[np.minimum(turned, turned[-1] - turned) < _MIN_TURN, PACE] = -np.inf
    place, kind = np.unravel_index(np.argmax(gains), gains.shape)
    nearby = slice(max(place - _JUMP_REACH, 0), place + _JUMP_REACH + 1)
    jumps = roughness.jumps.copy()
    jumps[nearby, kind] += _JUMP_VARIANCES[kind] * softmax(gains[nearby, kind])
    return total + logsumexp(gains[nearby, kind]) - np.log(len(gains)) - _JUMP_COST, roughness._replace(jumps=jumps)


def _smooth_with_bending_error(steps: Steps, roughness: Roughness) -> SmoothedClock:
    """Smooth, with the variances of the loosest plausible bending.

    The evidence favours a stiff clock, whose errors leave out the bends that the data cannot rule out.
    """
    best, smoothed = smooth(steps, roughness)
    looser = [roughness._replace(bending=float(bending)) for bending in _BENDINGS[roughness.bending <= _BENDINGS]]
    plausible = [each for each in looser if log_likelihood(steps, each) > best - _PLAUSIBLE_LOSS]
    other = smooth(steps, plausible[-1])[1] if plausible else smoothed
    return smoothed._replace(variances=other.variances + (other.means - smoothed.means) ** 2 / 2)


def fit_clock(steps: Steps, breaks: Array) -> tuple[SmoothedClock, Roughness]:
    """Choose the roughness and the jumps, and smooth. The phase starts afresh in the steps that `breaks` marks."""
    jumps = np.zeros((len(breaks), 2))
    jumps[breaks, LAG], jumps[breaks, PACE] = _JUMP_VARIANCES
    roughness = _tuned(steps, Roughness(_BENDINGS[0], _JITTERS[4], 1.0, jumps))
    for _ in range(_MAX_JUMPS):
        # A jump may have passed for bending and jitter, so it is also tried with less of them.
        bendings = np.maximum(roughness.bending * 10.0 ** -np.arange(0, 9, 2), _BENDINGS[0])
        calmer = [
            roughness._replace(bending=float(bending), jitter=roughness.jitter * factor)
            for bending in np.unique(bendings)
            for factor in (1, 0.1)
        ]
        evidence, jumping = max((_with_jump(steps, each) for each in calmer), key=lambda pair: pair[0])
        if evidence < log_likelihood(steps, roughness):
            break
        roughness = _tuned(steps, jumping)
    return _smooth_with_bending_error(steps, roughness), roughness
