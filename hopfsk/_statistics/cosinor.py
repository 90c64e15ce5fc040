"""Least-squares fits of a level and a sinusoid to many traces at once, and the mean of such sinusoids."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._runtime.arrays import Array
from .populations import Mean

_LEAST_EIGENVALUE = 1e-4  # of the design, in a sample; empirical. Below it, the times do not tell the terms apart


class Cosinors(NamedTuple):
    """A row for each trace. All but `degrees` are NaN for one with too few times."""

    levels: Array
    waves: Array  # the coefficients of the cosine and the sine
    covariances: Array  # of the level and those two, for a noise of unit variance
    variances: Array  # of the noise
    degrees: Array  # of freedom of those


def cosinors(values: Array, times: Array, period: float, with_trend: bool = False) -> Cosinors:
    """`values` is (n_traces, n_times), with NaN for a missing one."""
    angles = 2 * np.pi / period * times
    trend = [(times - times.mean()) / (np.ptp(times) or 1.0)] * with_trend
    design = np.column_stack([np.ones(len(times)), np.cos(angles), np.sin(angles), *trend])
    is_seen, n_terms = ~np.isnan(values), design.shape[1]
    counts = is_seen.sum(axis=1)
    means = np.nansum(values, axis=1) / np.maximum(counts, 1)
    centred = np.where(is_seen, values - means[:, None], 0.0)
    grams = (is_seen @ (design[:, :, None] * design[:, None]).reshape(len(times), -1)).reshape(-1, n_terms, n_terms)
    is_known = (counts > n_terms) & (np.linalg.eigvalsh(grams)[:, 0] > _LEAST_EIGENVALUE * counts)
    covariances = np.full(grams.shape, np.nan)
    covariances[is_known] = np.linalg.inv(grams[is_known])
    terms = np.einsum("nij,nj->ni", covariances, centred @ design)
    degrees = np.maximum(counts - n_terms, 1)
    variances = np.sum((centred - terms @ design.T) ** 2 * is_seen, axis=1) / degrees
    return Cosinors(terms[:, 0] + means, terms[:, 1:3], covariances[:, :3, :3], variances, degrees)


def p_of_no_wave(waves: Array, covariances: Array, degrees: Array | float) -> Array:
    """The F test that both coefficients are zero. `degrees` are those of the covariances, which are (..., 2, 2)."""
    (a, b), (aa, ab, bb) = np.moveaxis(waves, -1, 0), (covariances[..., i, j] for i, j in ((0, 0), (0, 1), (1, 1)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return special.fdtrc(2, degrees, (a * a * bb - 2 * a * b * ab + b * b * aa) / (aa * bb - ab**2) / 2)


def mean_peak(waves: Array, period: float) -> tuple[Mean, float]:
    """The peak time of the mean of the sinusoids, and Hotelling's p-value for that mean being zero.

    Both rest on the scatter between the traces, as in the population-mean cosinor.
    """
    if (n := len(waves := waves[np.isfinite(waves).all(axis=1)])) < 3:
        return Mean(np.nan, np.inf, np.inf), 1.0
    (a, b), covariance = waves.mean(axis=0), np.cov(waves.T) / n
    across, per_radian = np.array([-b, a]) / (a * a + b * b + 1e-300), period / (2 * np.pi)
    peak = Mean(np.arctan2(b, a) % (2 * np.pi) * per_radian, np.sqrt(across @ covariance @ across) * per_radian, n - 1)
    return peak, float(p_of_no_wave(np.array([a, b]), covariance * (n - 1) / (n - 2), n - 2))
