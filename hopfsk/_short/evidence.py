"""The evidence for a rhythm in each of many short traces.

Under each noise model, the fundamental has the cosinor's F test. Harmonics that sharpen its peak strengthen that by
their likelihood ratio, which under the null is independent of it and has a mean of 1. The noise models are weighed by
their restricted likelihoods, and the frequencies by the harmonic mean of their p-values.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, hyp0f1, logsumexp, softmax

from .._runtime.arrays import Array
from .design import N_PLAIN, Averages, Design

# Empirical choices, unless a comment gives another source.
_PEAKED_SHAPE = np.array([0.65, 0.3, 0.1])  # the harmonics from the second, over the fundamental
_PEAKED_SHARE = 0.35  # of rhythms, by the prior
_PEAKED_SIZE = 2.0  # of those harmonics in standard errors, where the test is about to succeed
_OUTLIER_ODDS = 0.005  # of one wild value in a trace
_HARMONIC_ODDS = 0.4  # of each further harmonic, whose size has the SD of the data
PRIOR_TRACES = 30  # that the default priors on the noise count for
_P_EXCESS = 0.2  # the share by which those priors overstate p on white noise, which is corrected
_N_EM_STEPS = 30
_MIN_NOISE = 1e-12  # share of the variance
_BETA_SHAPE = 0.5  # under a rhythm, p-values have the prior Beta(_BETA_SHAPE, 1)


class Evidence(NamedTuple):
    """The p-values, and the posterior over the models. The first axis runs over the traces."""

    p_values: Array
    weights: Array  # (n_traces, n_noises, n_frequencies, n_harmonics): their posterior, given a rhythm
    variances: Array  # of the noise, under each of those


def presence(p_value: float) -> float:
    """The probability of a rhythm, from even odds."""
    return float(1 / (1 + p_value ** (1 - _BETA_SHAPE) / _BETA_SHAPE))


def _peaked_shares(design: Design, averages: Averages) -> Array:
    """The prior on a peaked wave, for each trace. One wild value mimics a peak, so the sign of one lowers it."""
    whitened = averages.means * np.sqrt(averages.counts)
    plain = design.bases[0, len(design.omegas) // 2, :, :N_PLAIN]
    residuals = whitened - whitened @ plain @ plain.T
    squares = np.sum(residuals**2, axis=1) + averages.scatter + 1e-300
    shares = residuals**2 / (1 - np.sum(plain**2, axis=1) + 1e-9) / squares[:, None]
    gains = -(design.n_free - 1) / 2 * np.log1p(-np.minimum(shares, 1 - 1e-9))
    return _PEAKED_SHARE * expit(-logsumexp(gains, axis=1, b=_OUTLIER_ODDS / len(design.times))) + 1e-300


def _log_peakedness(design: Design, projections: Array, squares: Array, shares: Array) -> Array:
    """The log likelihood ratio for the direction of the residuals, of a mixture of sinusoids and peaked waves."""
    if design.n_harmonics == 1:
        return np.zeros(squares.shape)
    to_plain = np.linalg.inv(design.triangles[..., 1:N_PLAIN, 1:N_PLAIN])
    fundamental = (projections[..., 1:N_PLAIN] @ to_plain.swapaxes(-1, -2)).view(complex)
    turn = fundamental / (np.abs(fundamental) + 1e-300)
    turns = turn * np.cumprod(np.broadcast_to(turn, (*squares.shape, design.n_harmonics - 1)), axis=-1)
    shape = (turns * _PEAKED_SHAPE[: design.n_harmonics - 1]).view(float)
    directions = shape @ design.triangles[..., N_PLAIN:, N_PLAIN:].swapaxes(-1, -2)
    along = np.einsum("...k,...k", directions, projections[..., N_PLAIN:])
    cosines = along / np.sqrt(np.einsum("...k,...k", directions, directions) * squares + 1e-300)
    # Von Mises and Fisher's density on the sphere, over the uniform one.
    concentration = _PEAKED_SIZE * np.sqrt(design.n_free)
    order = design.n_free / 2 - 1
    log_mean = np.log(hyp0f1(order + 1, concentration**2 / 4))
    return np.logaddexp(np.log1p(-shares), np.log(shares) + concentration * cosines - log_mean)


def _p_values(design: Design, averages: Averages, projections: Array, squares: Array) -> Array:
    without = np.log(squares[..., 0])
    with_fundamental = np.log(squares[..., 1])
    log_p = design.n_free / 2 * (with_fundamental - without)
    log_priors = np.log(design.priors)[:, None] + design.log_scales[..., 0]
    log_weights = log_priors[..., None] - design.n_free / 2 * with_fundamental
    peakedness = _log_peakedness(design, projections, squares[..., 1], _peaked_shares(design, averages))
    by_frequency = logsumexp(log_weights + log_p, axis=0) - logsumexp(log_weights + peakedness, axis=0)
    p_values = np.exp(np.log(len(design.omegas)) - logsumexp(-by_frequency, axis=0))
    return np.minimum(p_values * (1 - _P_EXCESS * PRIOR_TRACES / (PRIOR_TRACES + design.n_prior_traces)), 1)


def weigh(design: Design, averages: Averages) -> Evidence:
    """The evidence in each trace. The traces must have a variance of 1."""
    whitened = averages.means @ design.whitenings.swapaxes(1, 2)
    projections = whitened[:, None] @ design.bases
    totals = (np.sum(whitened**2, axis=2) + averages.scatter)[:, None, :, None]
    left = totals - np.cumsum(projections**2, axis=-1)[..., ::2]
    squares = np.maximum(left, _MIN_NOISE * left[..., :1]) + 1e-300  # with no harmonic, with one, and so on

    further = np.arange(design.n_harmonics)
    n_free = design.n_free - 2 * further
    fitted = np.moveaxis(squares[..., 1:], 2, 0)
    log_priors = np.log(design.priors)[:, None, None] + further * np.log(_HARMONIC_ODDS / (2 * np.pi))
    log_weights = log_priors + design.log_scales + gammaln(n_free / 2) - n_free / 2 * np.log(np.pi * fitted)
    weights = softmax(log_weights, axis=(1, 2, 3))
    return Evidence(_p_values(design, averages, projections, squares), weights, fitted / n_free)


def shared_priors(defaults: Array, posteriors: Array) -> Array:
    """How common each noise model is among the traces, by EM. `posteriors` are theirs under the defaults."""
    likelihoods = posteriors / defaults
    priors = defaults
    for _ in range(_N_EM_STEPS):
        counts = priors * (likelihoods.T @ (1 / (likelihoods @ priors)))
        priors = (counts + PRIOR_TRACES * defaults) / (len(posteriors) + PRIOR_TRACES)
    return priors
