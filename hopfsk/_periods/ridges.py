"""The ridge of a scalogram, which is the first guess at a changing clock. Any harmonic gives the same clock."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import percentile_filter
from scipy.special import softmax

from .._data.series import moving_mean
from .._filters.best_path import best_path
from .._runtime.arrays import Array
from .scalogram import VOICES, Scalogram, scalogram

# Empirical choices.
_ORDERS = np.array([1, 2, 3])  # the harmonics that count towards a period's strength
_WEIGHTS = np.array([1.0, 0.6, 0.4])
_SHIFTS = np.rint(VOICES * np.log2(_ORDERS)).astype(int)
_SATURATION = 2.0  # the log contrast above which a harmonic's strength levels off
_MIN_ENVELOPE_PERIOD = 16.0  # steps; below it lie the aliases of the rhythm's own harmonics
_ENVELOPE_WEIGHT = 1.5  # it is free of slow waves, such as breathing beneath a heartbeat
_NOISE_CONTRAST = 1.1  # the log contrast that noise seldom passes
_POWER_FLOOR = 1e-3  # of the greatest power above the background; leakage below it is no rhythm
_STIFFNESS = 2.0  # the cost of changing the period e-fold, in strength times cycles
_STIFFNESS_BY_CYCLES = 0.35  # times the root of their number; a long record has more chances to hop between harmonics
_MIN_CYCLES = 5.0  # that the slowest period would have in the whole record
_STEPS_IN_FRAME = 2
_MAX_FRAMES = 1024
_TROUGH = round(VOICES * np.log2(1.5))  # grid steps from a harmonic to the trough before the next
_REACH = 3  # grid steps on each side, among which the top of the ridge is placed
_SHARPNESS = 3.0  # of the softmax that places it
_MIN_HUM_CYCLES = 150  # in the record, for a flat ridge to be taken as hum
_HUM_OFFSET = round(VOICES * np.log2(5))  # grid steps; a rhythm beneath hum is at least 5 times slower
_CLEAR_STRENGTH = 2.0  # that of a rhythm that is surely there


class Ridge(NamedTuple):
    """The path of a changing period through a scalogram. Each array runs over the frames."""

    times: Array
    log_periods: Array
    weights: Array  # from 0 where no rhythm shows, to 1
    log_sizes: Array
    envelope_share: float  # of its strength

    @property
    def period(self) -> float:
        """The time with a rhythm, over the cycles in it."""
        return float(1 / np.average(np.exp(-self.log_periods), weights=self.weights))

    @property
    def n_cycles(self) -> float:
        return float(np.ptp(self.times) * self.weights.mean() / self.period)

    def log_range(self, n_cycles: float = 0.0) -> float:
        """The range from the 5% to the 95% quantile of the log period, after averaging over `n_cycles`."""
        quantiles = np.quantile(self.smoothed(n_cycles), [0.05, 0.95], weights=self.weights, method="inverted_cdf")
        return float(np.ptp(quantiles))

    def smoothed(self, n_cycles: float) -> Array:
        if not n_cycles:
            return self.log_periods
        products = np.column_stack([self.weights * self.log_periods, self.weights])
        sums = moving_mean(self.times, products, n_cycles * self.period)
        return sums[:, 0] / np.maximum(sums[:, 1], 1e-12)

    def paces(self, times: Array) -> Array:
        """The log speed of its clock, over the mean speed."""
        return np.log(self.period) - np.interp(times, self.times, self.log_periods)


def _background(power: Array) -> Array:
    """The noise's usual power, or that on both sides of a period where it is more, as at a spike.

    The median over time leaves out a rhythm that changes much, and the quantile over periods one that changes little.
    """
    usual = percentile_filter(np.median(power, axis=0), 30, 2 * VOICES + 1, mode="nearest")
    padded = np.pad(power, ((0, 0), (_TROUGH, _TROUGH)), mode="edge")
    flanks = np.sqrt(padded[:, : -2 * _TROUGH] * padded[:, 2 * _TROUGH :])
    return np.maximum(usual, flanks) + _POWER_FLOOR * np.max(power * (power > 10 * flanks)) + 1e-30


class _Contrast:
    """A scalogram's power, held against its background."""

    def __init__(self, wavelet: Scalogram, is_envelope: bool = False) -> None:
        long_enough = wavelet.periods > _MIN_ENVELOPE_PERIOD
        self.weights = _ENVELOPE_WEIGHT * long_enough if is_envelope else np.ones(len(long_enough))
        self.power = wavelet.power
        self.background = _background(wavelet.power)

    def contrasts(self, columns: Array, reference: Array) -> Array:
        """By harmonic, how far some periods in each frame stand above the background at the reference's."""
        frames = np.arange(len(self.power))[:, None]
        log_ratios = []
        for shift in _SHIFTS:
            power = self.power[frames, (columns - shift).clip(0)] * (columns >= shift)
            log_ratios.append(np.log1p(power / self.background[frames, (reference - shift).clip(0)]))
        return np.maximum(np.array(log_ratios) - _NOISE_CONTRAST, 0)

    def strengths(self, columns: Array) -> Array:
        """The weighted sum of the harmonics' contrasts.

        Each saturates, so a sharp beat outweighs a pure wave beneath it.
        """
        return np.tensordot(_WEIGHTS, _SATURATION * np.log1p(self.contrasts(columns, columns) / _SATURATION), 1)


def _path(strengths: Array, n_cycles: Array) -> Array:
    """The best path through the strengths, with a cost on changes of period.

    `n_cycles` is the number that each period would have in the whole record.
    """
    stiffness = _STIFFNESS + _STIFFNESS_BY_CYCLES * np.sqrt(n_cycles[1:])
    return best_path(strengths, -stiffness * np.diff(np.log(n_cycles)) * len(strengths) / n_cycles[1:])


def _path_beneath_hum(strengths: Array, n_cycles: Array) -> Array:
    """The best path. If that is flat and has many cycles, as hum does, a clear and far slower one replaces it."""
    path = _path(strengths, n_cycles)
    first = int(np.median(path)) + _HUM_OFFSET
    if (
        np.ptp(np.quantile(path, [0.05, 0.95])) > 1
        or n_cycles[first - _HUM_OFFSET] < _MIN_HUM_CYCLES
        or first >= len(n_cycles)
    ):
        return path
    slower = first + _path(strengths[:, first:], n_cycles[first:])
    return slower if np.median(strengths[np.arange(len(path)), slower]) > _CLEAR_STRENGTH / 3 else path


def find_ridge(times: Array, values: Array, envelope: Array | None, band: tuple[float, float]) -> Ridge | None:
    """The ridge of one trajectory, within a band of periods. None if it is too short for any of them."""
    duration = times[-1] - times[0]
    longest = min(band[1], duration / _MIN_CYCLES)
    n_frames = int(min(len(times) / _STEPS_IN_FRAME, _MAX_FRAMES))
    if longest <= band[0] or n_frames < 2 * _MIN_CYCLES:
        return None
    # The background and the harmonics lie beyond the band.
    ends = band[0] / _ORDERS[-1], min(2 * longest, duration)
    wavelet = scalogram(times, values, *ends, n_frames)
    inside = np.flatnonzero((wavelet.periods >= band[0]) & (wavelet.periods <= longest))
    if not len(inside):
        return None
    layers = [_Contrast(wavelet)]
    if envelope is not None:
        layers.append(_Contrast(scalogram(times, envelope, *ends, n_frames), is_envelope=True))

    log_periods = np.log(wavelet.periods)
    strengths = np.sum([each.weights[inside] * each.strengths(inside) for each in layers], axis=0)
    path = inside[_path_beneath_hum(strengths, duration / wavelet.periods[inside]), None]

    # The background's own slope would pull the ridge off the top.
    around = (path + np.arange(-_REACH, _REACH + 1)).clip(0, len(log_periods) - 1)
    heights = np.array(
        [each.weights[path] * np.tensordot(_WEIGHTS, each.contrasts(around, path), 1) for each in layers]
    )
    tops = np.sum(softmax(_SHARPNESS * heights.sum(axis=0), axis=1) * log_periods[around], axis=1)
    cycles = np.cumsum(np.minimum(duration / n_frames / wavelet.periods[path[:, 0]], 0.4))
    along = np.column_stack([tops, heights[..., _REACH].sum(axis=0), np.take_along_axis(wavelet.power, path, axis=1)])
    tops, strength, power = moving_mean(cycles, along, 1.0).T
    weights = np.minimum(strength / (min(np.quantile(strength, 0.75), _CLEAR_STRENGTH) + 1e-9), 1) ** 2 + 1e-9
    envelope_share = heights[1:].sum() / (heights.sum() + 1e-9)
    return Ridge(wavelet.times, tops, weights, np.log(power + 1e-30) / 2, float(envelope_share))
