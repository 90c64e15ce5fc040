"""What many traces say together: the distribution of their periods, and the differences between groups."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._runtime.arrays import Array

Z95 = 1.959964  # the 97.5% quantile of the standard normal
_SPREADS = np.geomspace(1e-6, 0.5, 400)  # an empirical grid of SDs between traces, to integrate over
_PRIOR_SCALE = 0.05  # empirical; of a half-Cauchy prior on that SD, which matters only among two or three traces
_RAYLEIGH_THRESHOLD = 3.0  # Rayleigh's statistic at p = 0.05


def student_factor(degrees: float) -> float:
    """By how much a 95% interval widens when its error is itself estimated."""
    return float(special.stdtrit(degrees, 0.975) / Z95)


def q_values(p_values: Array) -> Array:
    """Benjamini and Hochberg's false-discovery rates. A NaN is no test, and stays."""
    is_tested, rates = ~np.isnan(p_values), np.full(len(p_values), np.nan)
    rates[is_tested] = stats.false_discovery_control(p_values[is_tested]) if is_tested.any() else np.nan
    return rates


class Population(NamedTuple):
    centre: float
    error: float  # of the centre
    spread: float
    members: Array  # each one's posterior mean


def population(estimates: Array, variances: Array) -> Population:
    """A normal distribution of true values behind noisy estimates, averaged over the spreads that could be."""
    weights = 1 / (variances + _SPREADS[:, None] ** 2)
    totals = weights.sum(axis=1)
    centres = weights @ estimates / totals
    deviations = estimates - centres[:, None]
    logs = 0.5 * (np.sum(np.log(weights) - weights * deviations**2, axis=1) - np.log(totals))
    posterior = special.softmax(logs + np.log(_SPREADS / (1 + (_SPREADS / _PRIOR_SCALE) ** 2)))
    centre = posterior @ centres
    members = posterior @ (estimates - weights * variances * deviations)
    error = np.sqrt(posterior @ (1 / totals + (centres - centre) ** 2))
    return Population(float(centre), float(error), float(np.interp(0.5, np.cumsum(posterior), _SPREADS)), members)


class Mean(NamedTuple):
    value: float
    error: float
    degrees: float  # of freedom of the error

    @property
    def widened_error(self) -> float:
        return self.error * student_factor(self.degrees)


def mean_of(values: Array, errors: Array | None = None) -> Mean:
    """The mean and its standard error, from the scatter, which includes each value's error.

    A lone value keeps its own, if that is given.
    """
    if len(values) < 2:
        own = np.inf if errors is None or not len(values) else float(errors[0])
        return Mean(float(values[0]) if len(values) else np.nan, own, np.inf)
    return Mean(float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))), len(values) - 1)


def mean_on_circle(times: Array, errors: Array | None, periods: Array) -> Mean:
    """The circular mean of times within a cycle that starts at zero. The error is infinite unless they cluster."""
    if len(times) < 2:
        return mean_of(times, errors)
    angles = 2 * np.pi * times / periods
    n = len(times)
    mean = np.exp(1j * angles).mean()
    scatter = np.sum(np.sin(angles - np.angle(mean)) ** 2) / (n - 1)
    clustered = n * abs(mean) ** 2 > min(_RAYLEIGH_THRESHOLD, 0.75 * n)
    error = np.sqrt(scatter / n) / abs(mean) if clustered else np.inf
    per_radian = periods.mean() / (2 * np.pi)
    return Mean(float(np.angle(mean) % (2 * np.pi) * per_radian), float(error * per_radian), n - 1)


def welch(difference: float, one: Mean, other: Mean) -> tuple[float, float, float]:
    """The bounds of a 95% interval on a difference of two means, and its p-value. NaN if either is unknown."""
    variance = one.error**2 + other.error**2
    if not 0 < variance < np.inf:
        return np.nan, np.nan, np.nan
    degrees = 1 / max(sum((mean.error**2 / variance) ** 2 / mean.degrees for mean in (one, other)), 1e-12)
    half = Z95 * student_factor(degrees) * np.sqrt(variance)
    return difference - half, difference + half, float(2 * special.stdtr(degrees, -abs(difference) / np.sqrt(variance)))


def hotelling(estimates: Array, covariance: Array, effects: Array) -> float:
    """The p-value for all the estimates being zero. `effects` has what each block of the data adds to them.

    In each direction, the variance is the larger of the model's claim and the scatter of the blocks.
    """
    n, q = effects.shape
    variances, vectors = np.linalg.eigh(covariance)
    whiten = (vectors / np.sqrt(variances.clip(1e-100))).T
    effects = effects - effects.mean(axis=0)
    scatter, axes = np.linalg.eigh(whiten @ effects.T @ effects @ whiten.T)
    degrees = max(n - q, 1)
    statistic = np.sum((axes.T @ whiten @ estimates) ** 2 / np.maximum(scatter, 1)) * degrees / n
    return float(special.fdtrc(q, degrees, statistic * degrees / (q * max(n - 1, 1))))
