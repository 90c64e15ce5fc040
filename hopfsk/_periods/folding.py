"""Tells a period from its aliases at uneven times, by how well a few harmonics fit the folded data."""

import numpy as np

from .._data.series import Series, channel_means
from .._runtime.arrays import Array
from .spectrum import Spectrum

_N_HARMONICS = 4  # empirical
_MAX_PEAKS = 300  # empirical: among 55 nights of a star, the true period is nearly always one of so many
_MAX_WORK = 20_000  # a time budget, in peaks times samples
_OFFSETS = np.linspace(-0.2, 0.2, 5)  # empirical: around each peak, in cycles over the record
_RIDGE_PENALTY = 0.2  # empirical: in samples, for phases that were never observed


def fold_gains(series: Series, frequencies: Array) -> Array:
    """The log-likelihood that a Fourier series at each frequency gains on the longest trajectory, less its trend."""
    rows = series.slices()[int(np.argmax(series.lengths))]
    times = series.times[rows] - series.times[rows.start]
    values = np.nan_to_num(series.values[rows] - channel_means(series.values[rows]))
    trend = np.vander(times / max(times[-1], 1), 3)
    values -= trend @ np.linalg.lstsq(trend, values)[0]
    turns = np.exp(2j * np.pi * frequencies[:, None] * times)
    waves = np.cumprod(np.repeat(turns[..., None], _N_HARMONICS, axis=2), axis=2).view(float)
    waves -= waves.mean(axis=1, keepdims=True)
    terms = waves.transpose(0, 2, 1)
    matches = terms @ values
    ridge = _RIDGE_PENALTY * np.diag(np.repeat(np.arange(1, _N_HARMONICS + 1), 2))
    explained = np.sum(matches * np.linalg.solve(terms @ waves + ridge, matches), axis=(1, 2))
    return -len(times) / 2 * np.log1p(-explained / (np.sum(values**2) + 1e-300))


def best_folds(series: Series, spectrum: Spectrum, band: tuple[float, float], n: int) -> Array:
    """The `n` frequencies in the band that fold the data best."""
    peaks = spectrum.tallest(int(np.clip(_MAX_WORK / series.lengths.max(), n, _MAX_PEAKS)), band)
    halves = peaks[: 1 + len(peaks) // 10] / 2  # an eclipsing binary is strongest at its second harmonic
    tried = np.concatenate([peaks, halves[halves > band[0]]])[:, None] + _OFFSETS / spectrum.duration
    gains = fold_gains(series, tried.ravel()).reshape(tried.shape)
    frequencies = tried[np.arange(len(tried)), gains.argmax(axis=1)]
    return frequencies[np.argsort(-gains.max(axis=1))[:n]]
