"""Finds a steep exponential under a rhythm, as from bleaching or a change of medium.

A trend that bends at one steady rate cannot follow it. What it leaves would hide a rhythm, or pass for a damped or a
slower one.
"""

from dataclasses import replace

import numpy as np

from .._runtime.arrays import Array
from .series import Series

FEWEST_CYCLES = 2.8  # in a trajectory; with fewer, the exponential may be an arc of the rhythm
_RATES = np.outer([-1, 1], np.geomspace(1, 100, 16)).ravel()  # e-folds in a trajectory, of decay and of growth
_MOST_ROWS = 256
_FEWEST_ROWS = 16
_MOST_TRAJECTORIES = 32
_MOST_FITTED = 2**18
# Uneven, so that no fast rhythm has a slow alias among them.
_PLACES = (np.arange(_MOST_ROWS) + np.arange(_MOST_ROWS) ** 2 * 2**0.5 % 1) / _MOST_ROWS
# Share of what a straight line leaves. The usual drift copes up to about here: a start 12 times the half range, in a
# record of five cycles.
DOMINANT = 0.86
NOTABLE = 0.4  # enough to hide a weak rhythm, or to bend the period of a trajectory that shares its drift with others


def _along(times: Array) -> Array:
    return (times - times[0]) / max(times[-1] - times[0], 1e-300)


def _curves(along: Array, rates: Array | float) -> Array:
    return np.exp(along[:, None] * rates - np.maximum(rates, 0))


def _some_rows(column: Array) -> Array:
    rows = np.flatnonzero(~np.isnan(column))
    return rows if len(rows) <= _MOST_ROWS else rows[(_PLACES * len(rows)).astype(int)]


def _squares(times: Array, column: Array) -> tuple[float, float]:
    """The sum of squares that the best exponential explains, out of that which a straight line leaves."""
    if len(rows := _some_rows(column)) < _FEWEST_ROWS:
        return 0.0, 0.0
    along = _along(times[rows])
    bent = np.column_stack([column[rows], _curves(along, _RATES)])
    along -= along.mean()
    bent -= bent.mean(axis=0) + np.outer(along, along @ bent) / (along @ along + 1e-300)
    explained = (bent[:, 0] @ bent[:, 1:]) ** 2 / (np.sum(bent[:, 1:] ** 2, axis=0) + 1e-300)
    return float(explained.max()), float(bent[:, 0] @ bent[:, 0] + 1e-20 * len(rows))


def _sampled_squares(series: Series, shortest: float) -> Array:
    spans = [rows for rows, duration in zip(series.slices(), series.durations, strict=True) if duration > shortest]
    sample = spans[:: 1 + len(spans) // _MOST_TRAJECTORIES]
    pairs = [_squares(series.times[rows], column) for rows in sample for column in series.values[rows].T]
    return np.reshape(pairs, (-1, 2)).T


def exponential_share(series: Series) -> float:
    explained, total = _sampled_squares(series, 0.0)
    return float(explained.sum() / (total.sum() + 1e-300))


def any_steep_trend(series: Series, period: float, share: float) -> bool:
    explained, total = _sampled_squares(series, FEWEST_CYCLES * period)
    return bool(np.any(explained > share * total))


def _trend_terms(along: Array, rates: Array) -> Array:
    """For each rate, a line, and an exponential with its first two derivatives by the rate, which let it bend."""
    curves = _curves(along, rates).T
    from_top = along - (rates[:, None] > 0)
    line = np.broadcast_to(along, curves.shape)
    return np.stack([line, np.ones(curves.shape), from_top**2 * curves, from_top * curves, curves], axis=-1)


def _exponential(times: Array, column: Array, period: float) -> Array:
    """A rhythm is fitted beside it, and so keeps its first cycle."""
    seen = np.flatnonzero(~np.isnan(column))
    along = (times - times[seen[0]]).clip(0) / (times[seen[-1]] - times[seen[0]])
    frequencies = 2 * np.pi / np.array([period, period / 2] if period else [])

    def designs(rates: Array, rows: Array) -> Array:
        waves = np.exp(1j * times[rows, None] * frequencies).view(float)
        waves = np.broadcast_to(waves, (len(rates), *waves.shape))
        return np.concatenate([_trend_terms(along[rows], rates), waves], axis=-1)

    some = _some_rows(column)
    explained = np.sum((column[some] @ np.linalg.qr(designs(_RATES, some))[0]) ** 2, axis=1)
    best = _RATES[[np.argmax(explained)]]
    rows = seen[:: 1 + len(seen) // _MOST_FITTED]
    coef = np.linalg.lstsq(designs(best, rows)[0], column[rows])[0]
    trend = _trend_terms(along, best)[0]
    return trend @ coef[: trend.shape[1]]


def exponentials(series: Series, period: float, share: float) -> Array:
    """With its line, for each channel and trajectory where it has that `share`. A `period` of zero is unknown."""
    out = np.zeros(series.values.shape)
    for rows, (times, values) in zip(series.slices(), series, strict=True):
        for c, column in enumerate(values.T):
            explained, total = _squares(times, column)
            if explained > share * total and np.ptp(times[~np.isnan(column)]) > FEWEST_CYCLES * period:
                out[rows, c] = _exponential(times, column, period)
    return out


def settled(series: Series, period: float, share: float) -> Series:
    return replace(series, values=series.values - exponentials(series, period, share))
