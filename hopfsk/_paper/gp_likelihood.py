"""The marginal likelihood and Titsias's lower bound on it, with gradients, and their maximisation.

    L = −z† (K + σ²I)⁻¹ z − log det(K + σ²I) − N log π              (19)

A complex target z is two real columns that share one kernel, and L is the sum of their log-likelihoods.
`logs` holds the log length scales and then the log of the noise variance over the signal variance. The
signal variance of each real column has a closed-form optimum, which is used unless one is given.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._runtime.arrays import Array
from .gp_kernel import by_log_length_scale, cholesky, correlation

JITTER = 1e-9  # on the diagonal of the inducing points' kernel, which has no noise
LOG_NOISE_BOUNDS = np.log(1e-11), np.log(1e4)  # relative to the signal's variance
LOG_LENGTH_BOUNDS = np.log(1e-3), np.log(1e3)  # in SDs of an input
LEAST_VARIANCE = 1e-30  # keeps the logarithm finite for a constant target


class Evidence(NamedTuple):
    value: float
    gradient: Array  # by `logs`
    by_log_variance: float
    variance: float


def _gaussian(
    quadratic: float, log_determinant: float, shape: tuple[int, ...], variance: float | None
) -> tuple[float, float, float]:
    size = shape[0] * shape[1]
    variance = max(quadratic / size, LEAST_VARIANCE) if variance is None else variance
    value = -0.5 * (quadratic / variance + shape[1] * log_determinant + size * np.log(2 * np.pi * variance))
    return float(value), 0.5 * (quadratic / variance - size), variance


def exact_evidence(logs: Array, X: Array, Y: Array, variance: float | None = None) -> Evidence:
    """Equation (19)."""
    length_scales, noise = np.exp(logs[:-1]), np.exp(logs[-1])
    kernel = correlation(X, X, length_scales)
    factor = cholesky(kernel, noise)
    weights = linalg.cho_solve((factor, True), Y, check_finite=False)
    value, by_log_variance, variance = _gaussian(
        np.sum(weights * Y), 2 * np.sum(np.log(np.diag(factor))), Y.shape, variance
    )
    # Twice one triangle of the inverse serves for the whole, as the diagonal has no length-scale gradient.
    triangle = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    by_noise = 0.5 * noise * (np.sum(weights**2) / variance - Y.shape[1] * np.trace(triangle))
    weighted = linalg.blas.dgemm(
        0.5 / variance, weights, weights, -Y.shape[1], triangle, trans_b=True, overwrite_c=True
    ).T
    weighted *= kernel
    np.fill_diagonal(weighted, 0.0)
    return Evidence(
        value, np.r_[by_log_length_scale(weighted, X, X, length_scales), by_noise], by_log_variance, variance
    )


def sparse_evidence(logs: Array, X: Array, Y: Array, inducing: Array, variance: float | None = None) -> Evidence:
    length_scales, noise = np.exp(logs[:-1]), np.exp(logs[-1])
    n, n_outputs = Y.shape
    m = len(inducing)
    own = correlation(inducing, inducing, length_scales)
    cross = correlation(inducing, X, length_scales)
    whiten = linalg.lapack.dtrtri(cholesky(own, JITTER), lower=True)[0]
    features = whiten @ cross
    gram = features @ features.T
    inner = cholesky(gram, noise)
    inverse = linalg.cho_solve((inner, True), np.eye(m), check_finite=False)
    weights = linalg.cho_solve((inner, True), features @ Y, check_finite=False)
    residuals = Y - features.T @ weights
    misfit = np.sum(residuals**2) / noise
    unexplained = max(n - np.trace(gram), 0.0) / noise
    log_determinant = (n - m) * logs[-1] + 2 * np.sum(np.log(np.diag(inner)))
    value, by_log_variance, variance = _gaussian(
        misfit + np.sum(weights**2), log_determinant + unexplained, Y.shape, variance
    )

    shrink = n_outputs * (np.eye(m) / noise - inverse)
    by_cross = (whiten.T @ shrink) @ features + (whiten.T @ weights / (variance * noise)) @ residuals.T
    by_own = -0.5 * whiten.T @ (shrink @ gram + weights @ weights.T / variance) @ whiten
    by_cross *= cross
    by_lengths = by_log_length_scale(by_cross, inducing, X, length_scales) + by_log_length_scale(
        by_own * own, inducing, inducing, length_scales
    )
    by_noise = 0.5 * (misfit / variance + n_outputs * (unexplained - n + m - noise * np.trace(inverse)))
    return Evidence(value, np.r_[by_lengths, by_noise], by_log_variance, variance)


def maximise(
    evidence: Callable[[Array], Evidence], start: Array, size: int, max_evaluations: int = 60
) -> tuple[Array, float]:
    """The best `logs` met on the way, and their value. `size` counts the numbers in the target."""
    best = start
    highest = -np.inf

    def objective(logs: Array) -> tuple[float, Array]:
        nonlocal best, highest
        likelihood = evidence(logs)
        if likelihood.value > highest:
            best = logs.copy()
            highest = likelihood.value
        # Per number, which keeps the first step short.
        return -likelihood.value / size, -likelihood.gradient / size

    bounds = [LOG_LENGTH_BOUNDS] * (len(start) - 1) + [LOG_NOISE_BOUNDS]
    options = {"maxfun": max_evaluations, "ftol": 1e-7, "gtol": 0.02 / size, "maxls": 6}
    optimize.minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best, highest
