"""Chooses by the evidence how much a clock bends and jitters, and where it jumps."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from .._runtime.arrays import Array
from .pace_smoother import LAG, PACE, Roughness, Smoothed, Steps, log_likelihood, smooth

_BENDINGS = 10.0 ** np.arange(-12, -1.4, 0.5)
_JITTERS = 2 * np.pi * np.array([1e-4, 0.002, 0.004, 0.008, 0.015, 0.03, 0.05, 0.08, 0.13, 0.2]) ** 2  # by their CV
_NOISES = 2.0 ** np.arange(-0.5, 4.1, 0.5)
_JUMP_VARIANCES = np.array([(2 * np.pi) ** 2, 0.4**2])  # of the lag, as when a cycle is lost, and of the pace
_JUMP_COST = 4.0  # in nats, beside the choice of its place
_MOST_JUMPS = 30
_LEAST_TURN = 3 * np.pi  # on each side of a jump of the pace; with less, it cannot be told from a stray phase
_PLAUSIBLE = 1.0  # nats below the best
_NEARBY = 8  # steps, over which the place of a jump is in doubt


def _tuned(steps: Steps, roughness: Roughness) -> Roughness:
    for name, values in (("bending", _BENDINGS), ("jitter", _JITTERS), ("noise", _NOISES)) * 2:
        changes: list[dict[str, Any]] = [{name: float(value)} for value in values]
        options = [roughness._replace(**change) for change in changes]
        roughness = max(options, key=lambda option: log_likelihood(steps, option))
    return roughness


def _jump_gains(smoothed: Smoothed) -> Array:
    """The log Bayes factor for a jump of the lag, and for one of the pace, in each step."""
    inflation = 1 + _JUMP_VARIANCES * smoothed.curvatures
    return 0.5 * (_JUMP_VARIANCES * smoothed.scores**2 / inflation - np.log(inflation))


def _with_jump(steps: Steps, roughness: Roughness) -> tuple[float, Roughness]:
    """The likeliest further jump, and the log evidence with it."""
    total, smoothed = smooth(steps, roughness)
    gains = _jump_gains(smoothed)
    turned = np.cumsum(steps.turns)
    gains[np.minimum(turned, turned[-1] - turned) < _LEAST_TURN, PACE] = -np.inf
    place, kind = np.unravel_index(np.argmax(gains), gains.shape)
    nearby = slice(max(place - _NEARBY, 0), place + _NEARBY + 1)
    jumps = roughness.jumps.copy()
    jumps[nearby, kind] += _JUMP_VARIANCES[kind] * softmax(gains[nearby, kind])
    return total + logsumexp(gains[nearby, kind]) - np.log(len(gains)) - _JUMP_COST, roughness._replace(jumps=jumps)


def _with_doubt_of_bending(steps: Steps, roughness: Roughness) -> Smoothed:
    """The evidence favours a stiff clock, whose errors leave out the bends that the data cannot rule out."""
    best, smoothed = smooth(steps, roughness)
    looser = [roughness._replace(bending=float(bending)) for bending in _BENDINGS[roughness.bending <= _BENDINGS]]
    plausible = [each for each in looser if log_likelihood(steps, each) > best - _PLAUSIBLE]
    other = smooth(steps, plausible[-1])[1] if plausible else smoothed
    return smoothed._replace(variances=other.variances + (other.means - smoothed.means) ** 2 / 2)


def fit_clock(steps: Steps, breaks: Array) -> tuple[Smoothed, Roughness]:
    """The phase starts afresh in the steps that `breaks` marks."""
    jumps = np.zeros((len(breaks), 2))
    jumps[breaks, LAG], jumps[breaks, PACE] = _JUMP_VARIANCES
    roughness = _tuned(steps, Roughness(_BENDINGS[0], _JITTERS[4], 1.0, jumps))
    for _ in range(_MOST_JUMPS):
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
    return _with_doubt_of_bending(steps, roughness), roughness
