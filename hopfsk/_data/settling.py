"""Finds a steep exponential under a rhythm, as from bleaching or a change of medium.

A trend that bends at one steady rate cannot follow it. What it leaves would hide a rhythm, or pass for a damped or a
slower one.
"""

from dataclasses import replace

import numpy as np

from .._runtime.arrays import Array
from .series import Series

# Empirical choices, unless a comment gives another source.
MIN_CYCLES = 2.8  # in a trajectory; with fewer, the exponential may be an arc of the rhythm
_RATES = np.outer([-1, 1], np.geomspace(1, 100, 16)).ravel()  # e-folds in a trajectory, of decay and of growth
_MAX_SEARCH_ROWS = 256  # a time budget, as are the two other maxima
_MIN_ROWS = 16
_MAX_TRAJECTORIES = 32
_MAX_FITTED_ROWS = 2**18
# As fractions of the rows. They are uneven, so that no fast rhythm has a slow alias among them.
_SAMPLE_POSITIONS = (np.arange(_MAX_SEARCH_ROWS) + np.arange(_MAX_SEARCH_ROWS) ** 2 * 2**0.5 % 1) / _MAX_SEARCH_ROWS
# Share of what a straight line leaves. The usual drift copes up to about here: a start 12 times the half range, in a
# record of five cycles.
DOMINANT_SHARE = 0.86
NOTABLE_SHARE = (
    0.4  # enough to hide a weak rhythm, or to bend the period of a trajectory that shares its drift with others
)


def _unit_times(times: Array) -> Array:
    return (times - times[0]) / max(times[-1] - times[0], 1e-300)


def _exponential_basis(u: Array, rates: Array | float) -> Array:
    return np.exp(u[:, None] * rates - np.maximum(rates, 0))


def _sampled_rows(column: Array) -> Array:
    rows = np.flatnonzero(~np.isnan(column))
    return rows if len(rows) <= _MAX_SEARCH_ROWS else rows[(_SAMPLE_POSITIONS * len(rows)).astype(int)]


def _squares(times: Array, column: Array) -> tuple[float, float]:
    """The sum of squares that the best exponential explains, out of that which a straight line leaves."""
    if len(rows := _sampled_rows(column)) < _MIN_ROWS:
        return 0.0, 0.0
    u = _unit_times(times[rows])
    detrended = np.column_stack([column[rows], _exponential_basis(u, _RATES)])
    u -= u.mean()
    detrended -= detrended.mean(axis=0) + np.outer(u, u @ detrended) / (u @ u + 1e-300)
    explained = (detrended[:, 0] @ detrended[:, 1:]) ** 2 / (np.sum(detrended[:, 1:] ** 2, axis=0) + 1e-300)
    return float(explained.max()), float(detrended[:, 0] @ detrended[:, 0] + 1e-20 * len(rows))


def _sampled_squares(series: Series, shortest: float) -> Array:
    spans = [rows for rows, duration in zip(series.slices(), series.durations, strict=True) if duration > shortest]
    sample = spans[:: 1 + len(spans) // _MAX_TRAJECTORIES]
    pairs = [_squares(series.times[rows], column) for rows in sample for column in series.values[rows].T]
    return np.reshape(pairs, (-1, 2)).T


def exponential_share(series: Series) -> float:
    """The share of the variance around a straight line that an exponential explains."""
    explained, total = _sampled_squares(series, 0.0)
    return float(explained.sum() / (total.sum() + 1e-300))


def any_steep_trend(series: Series, period: float, share: float) -> bool:
    explained, total = _sampled_squares(series, MIN_CYCLES * period)
    return bool(np.any(explained > share * total))


def always_steep(series: Series, period: float, share: float) -> tuple[int, ...]:
    """The channels that have a steep trend in every trajectory."""
    explained, total = _sampled_squares(series, MIN_CYCLES * period).reshape(2, -1, series.values.shape[1])
    return tuple(np.flatnonzero(np.all(explained > share * total, axis=0)).tolist())


def _trend_terms(u: Array, rates: Array) -> Array:
    """For each rate, a line, and an exponential with its first two derivatives by the rate, which let it bend."""
    curves = _exponential_basis(u, rates).T
    from_top = u - (rates[:, None] > 0)
    line = np.broadcast_to(u, curves.shape)
    return np.stack([line, np.ones(curves.shape), from_top**2 * curves, from_top * curves, curves], axis=-1)


def _exponential(times: Array, column: Array, period: float) -> Array:
    """The fitted trend of one channel. A rhythm is fitted beside it, so that the trend spares its first cycle."""
    valid = np.flatnonzero(~np.isnan(column))
    u = (times - times[valid[0]]).clip(0) / (times[valid[-1]] - times[valid[0]])
    frequencies = 2 * np.pi / np.array([period, period / 2] if period else [])

    def designs(rates: Array, rows: Array) -> Array:
        waves = np.exp(1j * times[rows, None] * frequencies).view(float)
        waves = np.broadcast_to(waves, (len(rates), *waves.shape))
        return np.concatenate([_trend_terms(u[rows], rates), waves], axis=-1)

    sample = _sampled_rows(column)
    explained = np.sum((column[sample] @ np.linalg.qr(designs(_RATES, sample))[0]) ** 2, axis=1)
    best = _RATES[[np.argmax(explained)]]
    rows = valid[:: 1 + len(valid) // _MAX_FITTED_ROWS]
    coef = np.linalg.lstsq(designs(best, rows)[0], column[rows])[0]
    trend = _trend_terms(u, best)[0]
    return trend @ coef[: trend.shape[1]]


def exponentials(series: Series, period: float, share: Array | float) -> Array:
    """The fitted trend of each channel and trajectory whose exponential explains `share`, and zero elsewhere.

    `share` may be given for each channel. A `period` of zero is unknown.
    """
    out = np.zeros(series.values.shape)
    shares = np.broadcast_to(share, series.values.shape[1])
    for rows, (times, values) in zip(series.slices(), series, strict=True):
        for c, column in enumerate(values.T):
            explained, total = _squares(times, column)
            if explained > shares[c] * total and np.ptp(times[~np.isnan(column)]) > MIN_CYCLES * period:
                out[rows, c] = _exponential(times, column, period)
    return out


def settled(series: Series, period: float, share: Array | float) -> Series:
    """The series less its `exponentials`."""
    return replace(series, values=series.values - exponentials(series, period, share))
