"""Levels and gains that differ among trajectories: signs of them, and their rough removal before a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .series import Series, binned, channel_means, moving_mean, spread_over

_MIN_ROWS = 5  # empirical; in a moving mean, however sparse the times
_SINE_MEAN_ABS = 0.9  # 2√2 / π, the mean absolute value of a sine with unit SD


class DriftMeasures(NamedTuple):
    """Measures of how much the baseline drifts and the gain differs among trajectories."""

    wander: float = 0.0  # typical distance of the mean over a cycle from its usual value, in SDs of the rhythm
    gain_spread: float = 0.0  # typical log ratio of a trajectory's amplitude to the usual one
    slope: float = 0.0  # RMS slope of that mean, in SDs of the rhythm per step

    def exceed(self, other: "DriftMeasures") -> bool:
        return self.wander > other.wander or self.gain_spread > other.gain_spread


def _amplitude(times: Array, values: Array, period: float) -> Array:
    """Each channel's SD around its moving mean, late in the trajectory, when transients have passed. NaN if unknown."""
    if times[-1] - times[0] < period or len(times) < 4:
        return np.full(values.shape[1], np.nan)
    pieces = Series(values, times, np.array([0, len(times)]))
    period = max(period, _MIN_ROWS * (times[-1] - times[0]) / len(times))
    if len(times) > 48 * (times[-1] - times[0]) / period or len(times) > 2**18:
        pieces = binned(pieces.take(spread_over(pieces.slices(), 2**18, 2**16)), int(period / 24))
    deviations = np.concatenate([np.abs(y - moving_mean(t, y, period)) for t, y in pieces])
    late = channel_means(deviations[len(deviations) // 4 :])
    whole = channel_means(deviations)
    amplitude = np.where(late > 0.3 * whole, late, whole) / _SINE_MEAN_ABS
    return np.where(amplitude > 1e-9, amplitude, np.nan)


def amplitudes(series: Series, period: float) -> Array:
    return np.array([_amplitude(times, values, period) for times, values in series])


def typical(scales: Array) -> Array:
    """The geometric mean of each channel's scales."""
    return np.exp(channel_means(np.log(scales)))


def known_amplitudes(series: Series, period: float) -> Array:
    """The `amplitudes`, with the typical one for a trajectory that is too short to have its own."""
    scales = amplitudes(series, period)
    return np.where(np.isnan(scales), typical(scales), scales)


def log_jacobian(series: Series, scales: Array) -> float:
    """What dividing by the scales adds to a log-likelihood."""
    return -float(np.sum(np.add.reduceat(~np.isnan(series.values), series.offsets[:-1], dtype=int) * np.log(scales)))


def measure_drift(series: Series, period: float) -> DriftMeasures:
    long_enough = [rows for rows, duration in zip(series.slices(), series.durations, strict=True) if duration >= period]
    if not long_enough:
        return DriftMeasures()
    series = series.take(long_enough[:: max(1, len(long_enough) // 40)])
    scales = amplitudes(series, period)
    known = ~np.all(np.isnan(scales), axis=0)
    slow = [moving_mean(times, values, period) for times, values in series]
    slopes = [(mean[-1] - mean[0]) / duration for mean, duration in zip(slow, series.durations, strict=True)]
    late = np.concatenate([mean[len(mean) // 4 :] for mean in slow])
    wander = np.quantile(np.abs(late - np.median(late, axis=0)), 0.7, axis=0)
    usual = np.linalg.norm(typical(scales)[known]) + 1e-300
    strength = np.log(np.sqrt(np.nansum(scales**2, axis=1)) + 1e-300)
    spread = np.quantile(np.abs(strength - np.median(strength)), 0.7)
    slope = np.sqrt(np.mean(np.sum(np.square(slopes), axis=1)))
    return DriftMeasures(float(np.linalg.norm(wander[known]) / usual), float(spread), float(slope / usual))


def level_off(series: Series, scales: Array) -> tuple[Series, Array]:
    """The series with each trajectory starting at zero and divided by its scales, and the starting values."""
    values = np.empty(series.values.shape)
    starts = np.empty(scales.shape)
    for i, rows in enumerate(series.slices()):
        block = series.values[rows]
        starts[i] = np.nan_to_num(block[np.argmax(~np.isnan(block), axis=0), np.arange(block.shape[1])])
        np.subtract(block, starts[i], out=values[rows])
        values[rows] /= scales[i]
    return replace(series, values=values), starts
