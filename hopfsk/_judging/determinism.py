"""Whether the swings differ by a rule, as in chaos, rather than by chance.

This is Lorenz's own test: each peak against the peaks before it. Around a noisy cycle, a linear rule predicts the
heights as well as anything does. In chaos, peaks with a like past predict them far better.
"""

import numpy as np
from scipy.signal import find_peaks

from .._data.series import Series, moving_mean, spread_over
from .._periods.choice import Rhythm
from .._runtime.arrays import Array
from .confirmation import CLEAR, strength

_FEWEST_SWINGS, _MOST_SWINGS, _FEWEST_STEPS = 25, 300, 4  # in a trajectory; in all; and in a swing
_SMOOTHING, _GRID = 1 / 8, 1 / 40  # of a swing
_SWING_IN_RICE_PERIODS = 0.65  # slow changes, as between two lobes, stretch Rice's period
_PROMINENCE, _LEAST_SCATTER = 0.4, 0.08  # of a peak, and of the heights around the linear rule, in SDs
_N_LAGS, _N_NEIGHBOURS = 4, 4
_WIDEST_HOLE = 0.35  # share of the heights' range; a cycle with several bumps has a few heights, far apart
# Of the linear rule's error, chaos leaves 0.15 to 0.45 and noise about 1. The bumps of a cycle can leave 0.4.
_PREDICTED, _PREDICTED_AMONG_BUMPS = 0.5, 0.33


def _curves(series: Series, channel: int, swing: float) -> list[Array]:
    curves = []
    for times, values in series:
        smooth = moving_mean(times, values[:, [channel]], max(_SMOOTHING * swing, 1.0))[:, 0]
        curve = np.interp(np.arange(times[0], times[-1], max(_GRID * swing, 1.0)), times, smooth)
        curves.append((curve - (curve.max() + curve.min()) / 2) / (curve.std() + 1e-300))
    return curves


def _left_by_analogues(curves: list[Array]) -> float:
    """The error of predicting each peak from its neighbours in the past, over that of a linear rule."""
    heights = [curve[find_peaks(curve, prominence=_PROMINENCE)[0]] for curve in curves]
    windows = [each[np.arange(len(each) - _N_LAGS)[:, None] + np.arange(_N_LAGS + 1)] for each in heights]
    table = np.concatenate(windows)[:_MOST_SWINGS]
    if len(table) < _FEWEST_SWINGS:
        return 1.0
    past, now = table[:, :-1], table[:, -1]
    design = np.column_stack([np.ones(len(now)), past])
    errors, middle = now - design @ np.linalg.lstsq(design, now)[0], np.sort(now)[len(now) // 10 : -len(now) // 10]
    if errors.std() < _LEAST_SCATTER or np.max(middle[3:] - middle[:-3]) >= _WIDEST_HOLE * np.ptp(middle):
        return 1.0
    distances = np.cumsum([(column - column[:, None]) ** 2 for column in past.T[[-1, -2]]], axis=0)
    distances[:, np.arange(len(now)), np.arange(len(now))] = np.inf
    neighbours = np.argpartition(distances, _N_NEIGHBOURS)[..., :_N_NEIGHBOURS]
    return float(np.abs(now - now[neighbours].mean(axis=-1)).mean(axis=-1).min() / np.abs(errors).mean())


def _rough_swing(rhythm: Rhythm) -> float:
    """Chaos lingers near cycles of several swings, so the tracked period may be a multiple of one."""
    spectrum, loudest = rhythm.spectrum, 1 + int(np.argmax(rhythm.shares))
    swing = rhythm.period / (loudest if rhythm.shares[loudest - 1] > 0.5 else 1)
    if strength(spectrum, rhythm.period, rhythm.shares) > CLEAR:
        return swing
    power = np.maximum(spectrum.power - 5 * np.median(spectrum.power), 1e-300)
    return min(swing, _SWING_IN_RICE_PERIODS / np.sqrt(power @ spectrum.frequencies**2 / power.sum()))


def chaotic_swing(series: Series, rhythm: Rhythm) -> float | None:
    """The usual time from one peak to the next, if their heights follow a rule."""
    swing = _rough_swing(rhythm)
    long = [rows for rows in series.slices() if rows.stop - rows.start > _FEWEST_SWINGS * swing]
    if not long or rhythm.sparse or swing < _FEWEST_STEPS:
        return None
    pieces = series.take(spread_over(long, int(_MOST_SWINGS * swing), int(_MOST_SWINGS * swing)))
    if pieces.durations.sum() > 10 * len(pieces.times):  # mostly gaps
        return None
    bumpy = np.argmax(rhythm.shares) > 0 and strength(rhythm.spectrum, rhythm.period, rhythm.shares) > CLEAR
    limit = _PREDICTED_AMONG_BUMPS if bumpy else _PREDICTED
    for channel in range(series.values.shape[1]):
        curves = _curves(pieces, channel, swing)
        if any(_left_by_analogues(list(map(side, curves))) < limit for side in (np.positive, np.negative, np.abs)):
            steps = np.concatenate([np.diff(find_peaks(curve, prominence=_PROMINENCE)[0]) for curve in curves])
            return float(np.median(steps) * max(_GRID * swing, 1.0)) if len(steps) else swing
    return None
