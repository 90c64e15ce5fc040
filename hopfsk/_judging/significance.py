"""The chance that a trend with white and red noise has a spectral peak as clear as the data's.

Cosine coefficients are nearly independent under any such noise, and leak nothing from the ends of a record. Their
mean squares in bands are held against the best falling spectrum, with and without a peak. The same is done for data
drawn from that spectrum, which calibrates the search over peaks.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._data.series import Series
from .._periods.spectrum import sample
from .._runtime.arrays import Array

_N_TREND = 4  # the first coefficients, which belong to the trend
_BAND_WIDTH = 0.05  # in log frequency
_N_STARTS, _N_STEPS, _N_DRAWS = 5, 8, 200
_SPARE = 2.0  # in log-likelihood
_DAMPING, _LONGEST_STEP = 0.3, 1.5  # of the log sizes
_PEAK_WIDTHS, _PEAK_HEIGHTS = np.array([0.1, 0.3, 0.6, 1.0]), np.array([0.3, 1.5, 6.0, 30.0])
_FEWEST_BANDS, _MOSTLY_KNOWN = 6, 0.9
_PLAIN = 12.0  # a log likelihood ratio that needs no draws: by Markov's inequality, its inverse bounds the chance


class Bands(NamedTuple):
    frequencies: Array  # in radians a sample
    powers: Array
    counts: Array


def _bands(series: Series) -> Bands:
    """Of the leading component, or with many gaps the first channel.

    Gaps are closed up: that blurs a rhythm, but leaves noise as it is.
    """
    pieces = sample(series)
    values, known = np.nan_to_num(pieces.values), ~np.isnan(pieces.values)
    if known.mean() < _MOSTLY_KNOWN:
        leading, usable = values[:, 0], known[:, 0]
    else:
        leading, usable = values @ np.linalg.eigh(values.T @ values)[1][:, -1], np.asarray(known.all(axis=1))
    frequencies, powers = [np.empty(0)], [np.empty(0)]
    for rows in pieces.slices():
        if len(values := leading[rows][usable[rows]]) > 2 * _N_TREND:
            frequencies.append(np.pi * np.arange(_N_TREND, len(values)) / len(values))
            powers.append(fft.dct(values, norm="ortho")[_N_TREND:] ** 2 / (np.var(np.diff(values)) + 1e-300))
    every = np.concatenate(frequencies)
    _, band, counts = np.unique(np.floor(np.log(every) / _BAND_WIDTH), return_inverse=True, return_counts=True)
    return Bands(np.bincount(band, every) / counts, np.bincount(band, np.concatenate(powers)) / counts + 1e-20, counts)


def _parts(logs: Array, distances: Array) -> Array:
    """The spectra of white noise, red noise and a smooth trend, for rows of log sizes and the red one's log knee."""
    white, red, trend, knee = np.exp(logs).T[..., None]
    return np.stack([white + 0 * distances, red / (knee + distances), trend / distances**2], axis=1)


def _linearised(logs: Array, counts: Array, distances: Array) -> tuple[Array, Array, Array]:
    """The spectra, their logs' slopes by the parameters, and the steps that best follow a change of those logs."""
    parts, knee = _parts(logs, distances), np.exp(logs[:, 3:])
    spectra = parts.sum(axis=1, keepdims=True)
    slopes = np.concatenate([parts, -parts[:, 1:2] * (knee / (knee + distances))[:, None]], axis=1) / spectra
    information = (slopes * counts) @ slopes.transpose(0, 2, 1) + _DAMPING * np.eye(4)
    return spectra[:, 0], slopes, np.linalg.inv(information) @ (slopes * counts)


def _best_falling(powers: Array, counts: Array, distances: Array, only_red: bool = False) -> Array:
    """For each row of powers, by short steps of Fisher scoring from the best of a few starts."""
    knees, starts = np.geomspace(distances[0], 2, _N_STARTS), np.empty((len(powers), _N_STARTS, 4))
    starts[..., 0] = (powers[:, -3:] @ counts[-3:] / counts[-3:].sum() / 2)[:, None]
    starts[..., 1] = np.exp(np.log(powers[:, None] * (knees[:, None] + distances)).mean(axis=2))
    starts[..., 2], starts[..., 3] = (powers[:, :3].mean(axis=1) * distances[0] ** 2 / 10)[:, None], knees
    starts[..., [0, 2]] *= 1e-12 if only_red else 1.0
    spectra = _parts(np.log(starts).reshape(-1, 4), distances).sum(axis=1).reshape(len(powers), _N_STARTS, -1)
    best = np.argmin((np.log(spectra) + powers[:, None] / spectra) @ counts, axis=1)
    logs = np.log(starts[np.arange(len(powers)), best])
    for _ in range(_N_STEPS):
        spectra, _, followers = _linearised(logs, counts, distances)
        step = (followers @ (powers / spectra - 1)[..., None])[..., 0]
        logs = logs + step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    return logs


def _peaks(frequencies: Array) -> tuple[Array, Array]:
    """Factors on a spectrum, and their prior weights, of which each width gets the same."""
    logs = np.log(frequencies)
    centres = [(centre, width) for width in _PEAK_WIDTHS for centre in np.arange(logs[1], logs[-1] - width, width)]
    centre, width = np.array(centres).T[..., None]
    bumps, weights = np.exp(-0.5 * ((logs - centre) / width) ** 2), np.tile(width[:, 0], len(_PEAK_HEIGHTS))
    return 1 + (_PEAK_HEIGHTS[:, None, None] * bumps).reshape(-1, len(logs)), weights / weights.sum()


def _log_ratios(ratios: Array, counts: Array, peaks: Array, weights: Array) -> Array:
    """For each row of powers over their spectrum, the log likelihood ratio of a peak, averaged over all peaks."""
    scales = (ratios * counts) @ (1 / peaks).T / (ratios @ counts)[:, None]
    gains = -0.5 * (counts.sum() * np.log(scales) + np.log(peaks) @ counts)
    best = gains.max(axis=1)
    return best + np.log(np.exp(gains - best[:, None]) @ weights)


def peak_p_value(series: Series) -> float:
    frequencies, powers, counts = _bands(series)
    if len(counts) < _FEWEST_BANDS:
        return 1.0
    distances, (factors, weights) = (2 * np.sin(frequencies / 2)) ** 2, _peaks(frequencies)
    spectrum, (slopes,), (followers,) = _linearised(_best_falling(powers[None], counts, distances), counts, distances)
    peaks = factors / np.exp(np.log(factors) @ followers.T @ slopes), weights  # less what the noise's fit has taken up
    (found,) = _log_ratios(powers / spectrum, counts, *peaks)
    if found > _PLAIN:
        return float(np.exp(-found))
    # Spare white noise or trend would give the draws' fits a freedom that the data's lacked.
    red = _parts(_best_falling(powers[None], counts, distances, only_red=True), distances).sum(axis=1)
    loss = 0.5 * (np.log(red / spectrum) + powers / red - powers / spectrum) @ counts
    drawn = (
        (red if loss < _SPARE else spectrum)
        * np.random.default_rng(0).chisquare(counts, (_N_DRAWS, len(counts)))
        / counts
    )
    refitted = _parts(_best_falling(drawn, counts, distances), distances).sum(axis=1)
    by_chance = np.sort(_log_ratios(drawn / refitted, counts, *peaks))
    tail = by_chance[-_N_DRAWS // 5 :]
    if found < tail[0]:
        return float(np.mean(by_chance >= found))
    return float(np.exp(-(found - tail[0]) / np.mean(tail[1:] - tail[0])) / 5)  # the tail is exponential
