"""The regressions that are tried on traces which share their times: one for each noise model and frequency."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array

# Empirical choices, unless a comment gives another source.
MAX_TIMES = 100  # more are averaged in bins
N_PLAIN = 3  # the columns of the level and of the fundamental
_MAX_HARMONICS = 4
_MIN_INDEPENDENCE = 0.4  # share of a harmonic's column that the lower ones must leave, or it is their alias
_MIN_DOF = 5  # degrees of freedom that the harmonics leave for the noise
_STEPS_IN_PEAK = 8  # frequencies that are tried, within the width of a spectral peak
_MAX_FREQUENCIES = 65  # a time budget

# Each with its prior probability; benchmarks/short.py shows the power and the false alarms that they give.
_RED_TIMES = {0.0: 0.84, 1 / 16: 0.09, 1 / 8: 0.05, 1 / 3: 0.02}  # correlation times of the noise, in periods
_SLOPES = {0.0: 0.92, 1.0: 0.05, 30.0: 0.03}  # the SD that a straight line adds, over that of the noise
_EXCESSES = 1.0, 3.0, 15.0, 200.0  # the variance of the replicates' means, over what their scatter explains
_EXCESS_PRIORS = {"white": (0.94, 0.03, 0.02, 0.01), "red": (0.7, 0.6, 0.2, 0.1)}


class Averages(NamedTuple):
    """The means over replicates, for traces that share their times."""

    times: Array
    counts: Array  # of the replicates at each
    means: Array  # (n_traces, n_times)
    scatter: Array  # (n_traces,): the replicates' sum of squares around those

    def take(self, traces: Array | slice) -> "Averages":
        return self._replace(means=self.means[traces], scatter=self.scatter[traces])


def averaged(times: Array, values: Array) -> Averages:
    """Average the replicates, or bin the times if they are many.

    `values` has a row for each trace, and no gaps. The times are in order.
    """
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    is_dense = len(firsts) > MAX_TIMES
    if is_dense:
        firsts = firsts[np.arange(MAX_TIMES) * len(firsts) // MAX_TIMES]
    counts = np.diff(firsts, append=len(times))
    means = np.add.reduceat(values, firsts, axis=1) / counts
    if is_dense:  # neighbours in a bin are no replicates
        return Averages(np.add.reduceat(times, firsts) / counts, np.ones(MAX_TIMES), means, np.zeros(len(values)))
    scatter = np.sum((values - np.repeat(means, counts, axis=1)) ** 2, axis=1)
    return Averages(times[firsts], counts * 1.0, means, scatter)


class NoiseModel(NamedTuple):
    memory: float  # in steps
    slope: float
    excess: float


class Design(NamedTuple):
    """The whitened regressors of every model.

    The leading axes run over the noise models, and then over the frequencies.
    """

    times: Array  # from their middle
    n_values: int
    omegas: Array
    noises: list[NoiseModel]
    priors: Array
    whitenings: Array  # (n_noises, n_times, n_times)
    log_scales: Array  # (..., n_harmonics): the determinants in the restricted likelihood
    bases: Array  # (..., n_times, n_columns): the whitened columns, made orthonormal
    triangles: Array  # (..., n_columns, n_columns): the columns in that basis
    n_prior_traces: int = 0  # the traces from which the priors were learnt

    @property
    def n_harmonics(self) -> int:
        return int(self.bases.shape[-1] // 2)

    @property
    def n_free(self) -> int:
        """The degrees of freedom that the plain columns leave."""
        return self.n_values - N_PLAIN


def harmonic_columns(phases: Array, n_harmonics: int) -> Array:
    """1, cos θ, sin θ, cos 2θ, ..., along a new last axis."""
    waves = np.exp(1j * phases[..., None] * np.arange(1, n_harmonics + 1))
    return np.concatenate([np.ones((*phases.shape, 1)), waves.view(float)], axis=-1)


def _omegas(duration: float, shortest: float, longest: float) -> Array:
    n_peaks = (1 / shortest - 1 / longest) * duration
    n = 1 if shortest == longest else int(np.clip(_STEPS_IN_PEAK * n_peaks + 2, 3, _MAX_FREQUENCIES))
    return 2 * np.pi * np.linspace(1 / longest, 1 / shortest, n)


def _independence(times: Array, omegas: Array, n_harmonics: int) -> Array:
    """(n_frequencies, n_harmonics): the share of each harmonic's size that the lower ones leave."""
    triangles = np.linalg.qr(harmonic_columns(np.outer(omegas, times), n_harmonics), mode="r")
    left = np.abs(np.diagonal(triangles, axis1=1, axis2=2))[:, 1:] / np.sqrt(len(times) / 2)
    return left.reshape(len(omegas), n_harmonics, 2).min(axis=2)


def _noise_priors(period: float, has_replicates: bool) -> dict[NoiseModel, float]:
    """The noise models, with their prior probabilities."""
    priors = {}
    for memory, slope in product(_RED_TIMES, _SLOPES):
        excesses = zip(_EXCESSES, _EXCESS_PRIORS["red" if memory else "white"], strict=True)
        for excess, share in excesses if has_replicates else [(1.0, 1.0)]:
            priors[NoiseModel(period * memory, slope, excess)] = _RED_TIMES[memory] * _SLOPES[slope] * share
    return priors


def _covariance(times: Array, counts: Array, noise: NoiseModel) -> Array:
    """The covariance of the means, over the variance of one replicate."""
    correlations = np.exp(-np.abs(times - times[:, None]) / (noise.memory + 1e-9)) + 1e-6 * np.eye(len(times))
    line = noise.slope * times / times.std()
    return noise.excess * (correlations / np.sqrt(np.outer(counts, counts)) + np.outer(line, line) / counts.mean())


@lru_cache(maxsize=4)
def _design(time_bytes: bytes, count_bytes: bytes, band: tuple[float, float]) -> Design | None:
    times = np.frombuffer(time_bytes)
    counts = np.frombuffer(count_bytes)
    if len(times) < N_PLAIN or counts.sum() < N_PLAIN + 2:
        return None
    times = times - (times[0] + times[-1]) / 2
    omegas = _omegas(np.ptp(times), *band)
    most = int(np.clip(min(len(times) - 1, counts.sum() - _MIN_DOF) // 2, 1, _MAX_HARMONICS))
    is_independent = _independence(times, omegas, most) > _MIN_INDEPENDENCE
    if not (resolved := is_independent[:, 0]).any():
        return None
    omegas = omegas[resolved]
    n_harmonics = int(np.cumprod(is_independent[resolved].all(axis=0)).sum())

    noises = _noise_priors(float(np.sqrt(band[0] * band[1])), counts.max() > 1)
    roots = np.linalg.cholesky([_covariance(times, counts, noise) for noise in noises])
    whitenings = np.linalg.inv(roots)
    bases, triangles = np.linalg.qr(whitenings[:, None] @ harmonic_columns(np.outer(omegas, times), n_harmonics))
    of_noise = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    of_columns = np.log(np.abs(np.diagonal(triangles, axis1=2, axis2=3))).cumsum(axis=2)[..., 2::2]
    priors = np.array(list(noises.values()))
    log_scales = -of_noise[:, None, None] - of_columns
    return Design(
        times, int(counts.sum()), omegas, list(noises), priors / priors.sum(), whitenings, log_scales, bases, triangles
    )


def design_for(averages: Averages, band: tuple[float, float]) -> Design | None:
    """The cached design for these times.

    `band` holds the shortest and the longest period. None if the times cannot show a sinusoid of any of them.
    """
    return _design(averages.times.tobytes(), averages.counts.tobytes(), band)
