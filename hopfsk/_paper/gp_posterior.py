"""The posterior of the complex GP, exact as in the paper or sparse. It predicts in batches."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg, optimize

from .._runtime.arrays import Array
from .gp_kernel import cholesky, correlation
from .gp_likelihood import JITTER, LEAST_VARIANCE, LOG_NOISE_BOUNDS, exact_evidence, maximise, sparse_evidence

_BATCH_NUMBERS = 2**21  # kernel values that are held at once: 16 MB
_ROUGH_ROWS = 200  # on which the hyperparameters' starts are compared
_SPARSE_SEARCH_ROWS = 4000  # on which a sparse fit's length scales are sought


def _batches(n_rows: int, width: int) -> Iterator[slice]:
    size = max(1, _BATCH_NUMBERS // width)
    return (slice(start, start + size) for start in range(0, n_rows, size))


@dataclass(frozen=True)
class Posterior:
    basis: Array  # the training inputs, or the inducing points
    weights: Array  # (n_basis, n_outputs)
    length_scales: Array
    noise: float  # relative to the signal variance
    variance: float  # of the signal in each real column
    log_evidence: float
    leftover: Array | None = None  # sparse only: a root of the posterior covariance of the whitened inducing values

    @cached_property
    def _factor(self) -> Array:
        return cholesky(
            correlation(self.basis, self.basis, self.length_scales), self.noise if self.leftover is None else JITTER
        )

    def mean(self, X: Array) -> Array:
        """ẑ(y) = k† (K + σ²I)⁻¹ z (16). Its angle and size are the phase and the radius (20)."""
        parts = [
            correlation(X[rows], self.basis, self.length_scales) @ self.weights
            for rows in _batches(len(X), len(self.basis))
        ]
        return np.concatenate(parts)

    def gradient(self, X: Array) -> Array:
        """Of the mean, as (n_samples, n_inputs, n_outputs). It takes the place of the differences (21) and (22)."""
        out = np.empty((*X.shape, self.weights.shape[1]))
        for rows in _batches(len(X), len(self.basis)):
            kernel = correlation(X[rows], self.basis, self.length_scales)
            for j, length in enumerate(self.length_scales):
                out[rows, j] = (kernel * (self.basis[:, j] - X[rows, j, None])) @ self.weights / length**2
        return out

    def _projections(self, X: Array) -> tuple[Array, Array]:
        """The covariance at X is the prior's, less first' first, plus second' second."""
        explained = linalg.solve_triangular(self._factor, correlation(self.basis, X, self.length_scales), lower=True)
        return explained, explained[:0] if self.leftover is None else self.leftover @ explained

    def variances(self, X: Array) -> Array:
        """v(y) = k(y, y) − k† (K + σ²I)⁻¹ k (17), for each real column."""
        pairs = (self._projections(X[rows]) for rows in _batches(len(X), len(self.basis)))
        shares = np.concatenate([1 - np.sum(less**2, axis=0) + np.sum(more**2, axis=0) for less, more in pairs])
        return self.variance * np.maximum(shares, 0)

    def covariance(self, X: Array) -> Array:
        less, more = self._projections(X)
        return self.variance * (correlation(X, X, self.length_scales) - less.T @ less + more.T @ more)


def _rough_logs(X: Array, Y: Array) -> Array:
    """Hyperparameters from a few rows and a few starts, as the likelihood has false optima."""
    rows = np.linspace(0, len(X) - 1, min(len(X), _ROUGH_ROWS)).astype(int)
    reach = 0.5 * np.log(X.shape[1])
    starts = [
        np.r_[np.full(X.shape[1], reach + np.log(length)), np.log(noise)]
        for length, noise in ((1, 0.1), (0.4, 1e-3), (0.1, 1e-2))
    ]
    results = [maximise(partial(exact_evidence, X=X[rows], Y=Y[rows]), start, Y[rows].size, 40) for start in starts]
    return max(results, key=lambda result: result[1])[0]


def fit_exact(X: Array, Y: Array) -> Posterior:
    logs = _rough_logs(X, Y)
    if len(X) > _ROUGH_ROWS:
        logs[-1] = max(logs[-1], np.log(1e-7))  # more rows show misfit that a few hide
        logs = maximise(partial(exact_evidence, X=X, Y=Y), logs, Y.size)[0]
    length_scales = np.exp(logs[:-1])
    noise = float(np.exp(logs[-1]))
    likelihood = exact_evidence(logs, X, Y)
    weights = linalg.cho_solve((cholesky(correlation(X, X, length_scales), noise), True), Y)
    return Posterior(X, weights, length_scales, noise, likelihood.variance, likelihood.value)


def fit_sparse(X: Array, Y: Array, inducing: Array, rng: np.random.Generator) -> Posterior:
    """Length scales come from the bound on a subset. The noise and the posterior use every sample."""
    rows = rng.choice(len(X), min(len(X), max(_SPARSE_SEARCH_ROWS, 4 * len(inducing))), replace=False)
    logs = _rough_logs(X[rows], Y[rows])
    logs[-1] = max(logs[-1], np.log(1e-5))
    logs = maximise(partial(sparse_evidence, X=X[rows], Y=Y[rows], inducing=inducing), logs, Y[rows].size, 30)[0]
    return sparse_posterior(X, Y, inducing, np.exp(logs[:-1]))


def sparse_posterior(X: Array, Y: Array, inducing: Array, length_scales: Array) -> Posterior:
    n, n_outputs = Y.shape
    m = len(inducing)
    factor = cholesky(correlation(inducing, inducing, length_scales), JITTER)
    gram, projected = np.zeros((m, m)), np.zeros((m, n_outputs))
    for rows in _batches(n, m):
        features = linalg.solve_triangular(factor, correlation(inducing, X[rows], length_scales), lower=True)
        gram += features @ features.T
        projected += features @ Y[rows]
    values, vectors = np.linalg.eigh(gram)
    values = np.maximum(values, 0)
    projected = vectors.T @ projected
    total = float(np.sum(Y**2))

    def bound(log_noise: float) -> tuple[float, float]:
        noise = np.exp(log_noise)
        quadratic = max(total - np.sum(projected**2 / (values + noise)[:, None]), 1e-14 * total) / noise
        variance = max(quadratic / Y.size, LEAST_VARIANCE)
        penalty = (n - m) * log_noise + np.sum(np.log(values + noise)) + max(n - values.sum(), 0) / noise
        return -0.5 * float(Y.size * (1 + np.log(2 * np.pi * variance)) + n_outputs * penalty), variance

    log_noise = optimize.minimize_scalar(lambda log: -bound(log)[0], bounds=LOG_NOISE_BOUNDS, method="bounded").x
    noise = float(np.exp(log_noise))
    value, variance = bound(log_noise)
    weights = linalg.solve_triangular(factor, vectors @ (projected / (values + noise)[:, None]), lower=True, trans=1)
    return Posterior(
        inducing, weights, length_scales, noise, variance, value, (vectors * np.sqrt(noise / (values + noise))).T.copy()
    )
