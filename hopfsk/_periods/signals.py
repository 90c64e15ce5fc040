"""The forms of the data in which a rhythm may show: the values, their ranks and their envelope."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from .._data import settling
from .._data.series import Series, channel_means, moving_mean
from .._runtime.arrays import Array
from .spectrum import is_even

VALUES = "values"
DETRENDED = "detrended"  # less a steep exponential
RANKS = "ranks"  # in which outliers and bouts weigh little
ENVELOPE = "envelope"  # for a rhythm in the variance

# Empirical choices.
_HEAVY_KURTOSIS = 4.0  # a Gaussian has 3; below this, ranks show nothing that the values do not
_CARRIERS_IN_TREND = 3  # the envelope is of what is faster than this many waves of the carrier
_CARRIERS_IN_CYCLE = 6
_MIN_CYCLES = 5  # of the envelope
_MAX_SPARSE_SAMPLES = 1000  # fewer, at uneven times, were taken a point at a time and show no carrier


def _detrended(series: Series) -> Series:
    return settling.settled(series, 0.0, settling.NOTABLE_SHARE)


def _ranks(series: Series) -> Series:
    ranks = rankdata(_detrended(series).values, axis=0, nan_policy="omit")
    ranks -= channel_means(ranks)
    return replace(series, values=np.ascontiguousarray(ranks / np.sqrt(channel_means(ranks**2) + 1e-12)))


def _envelope(series: Series) -> Series:
    series = _detrended(series)
    window = _CARRIERS_IN_TREND * _carrier_period(series)
    trend = moving_mean(series.joined_times(window), series.values, window, series.offsets)
    return replace(series, values=np.abs(series.values - trend))


SIGNALS: dict[str, Callable[[Series], Series]] = {
    VALUES: lambda series: series,
    DETRENDED: _detrended,
    RANKS: _ranks,
    ENVELOPE: _envelope,
}


def _centred(series: Series) -> Array:
    return series.values - channel_means(series.values)


def _variance_of_steps(series: Series, order: int) -> float:
    return float(channel_means(np.diff(series.values, order, axis=0) ** 2).sum()) + 1e-12


def _carrier_period(series: Series) -> float:
    """The mean time between upward crossings of the mean, by Rice's formula."""
    variance = channel_means(_centred(series) ** 2).sum()
    return float(np.clip(2 * np.pi * np.sqrt(variance / _variance_of_steps(series, 1)), 2, len(series.values) + 2))


def shortest_envelope(series: Series) -> float:
    return _CARRIERS_IN_CYCLE * _carrier_period(series)


def roughness(series: Series) -> float:
    """The variance of second differences over 3 times that of first ones.

    It is zero for a smooth curve, 2/3 for a random walk and 1 for white noise.
    """
    return min(_variance_of_steps(series, 2) / _variance_of_steps(series, 1) / 3, 1)


def worth_trying(series: Series, longest_period: float) -> list[str]:
    """The names of the signals that are worth judging, with the main one first."""
    share = settling.exponential_share(series)
    names = (
        [DETRENDED, VALUES]
        if share > settling.DOMINANT_SHARE
        else [VALUES] + [DETRENDED] * (share > settling.NOTABLE_SHARE)
    )
    main = SIGNALS[names[0]](series)
    squares = _centred(main) ** 2
    if np.any(channel_means(squares**2) > _HEAVY_KURTOSIS * channel_means(squares) ** 2):
        names.append(RANKS)
    if shortest_envelope(main) < min(longest_period, series.durations.max() / _MIN_CYCLES):
        names += [ENVELOPE] * (is_even(series) or len(series.values) > _MAX_SPARSE_SAMPLES)
    return names
