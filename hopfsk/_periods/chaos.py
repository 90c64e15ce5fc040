"""Whether the swings differ by a rule, as in chaos, rather than by chance.

This is Lorenz's own test: each peak against the peaks before it. Around a noisy cycle, a linear rule predicts the
heights as well as anything does. In chaos, peaks with a like past predict them far better.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from .._data.series import Series, moving_mean, spread_over
from .._runtime.arrays import Array
from .spectrum import Spectrum

_FEWEST_SWINGS = 25  # in a trajectory
_MOST_SWINGS = 300
_FEWEST_STEPS = 4  # in a swing
_SMOOTHING = 1 / 8  # of a swing
_GRID = 1 / 40  # of a swing
_SWING_IN_RICE_PERIODS = 0.65  # slow changes, as between two lobes, stretch Rice's period
_PROMINENCE = 0.4  # of a peak, in SDs
_LEAST_SCATTER = 0.08  # of the heights around the linear rule, in SDs
_N_LAGS = 4
_N_NEIGHBOURS = 4
_WIDEST_HOLE = 0.35  # share of the heights' range; a cycle with several bumps has a few heights, far apart
# The size of both lobes shows Lorenz's rule, but halves the swing of other chaos, so it must predict clearly better.
_SIDES = {np.positive: 1.0, np.negative: 1.0, np.abs: 1.6}


class Swings(NamedTuple):
    unpredicted: float = 1.0  # share of the linear rule's error that is left: 0.15 to 0.45 in chaos
    period: float = 1.0  # the usual time from one peak to the next


def _curves(series: Series, channel: int, swing: float) -> list[Array]:
    curves = []
    for times, values in series:
        smooth = moving_mean(times, values[:, [channel]], max(_SMOOTHING * swing, 1.0))[:, 0]
        curve = np.interp(np.arange(times[0], times[-1], max(_GRID * swing, 1.0)), times, smooth)
        curves.append((curve - (curve.max() + curve.min()) / 2) / (curve.std() + 1e-300))
    return curves


def _left_by_analogues(heights: list[Array]) -> float:
    """The error of predicting each peak from its neighbours in the past, over that of a linear rule."""
    windows = [each[np.arange(len(each) - _N_LAGS)[:, None] + np.arange(_N_LAGS + 1)] for each in heights]
    table = np.concatenate(windows)[:_MOST_SWINGS]
    if len(table) < _FEWEST_SWINGS:
        return 1.0
    past, now = table[:, :-1], table[:, -1]
    design = np.column_stack([np.ones(len(now)), past])
    errors = now - design @ np.linalg.lstsq(design, now)[0]
    middle = np.sort(now)[len(now) // 10 : -len(now) // 10]
    if errors.std() < _LEAST_SCATTER or np.max(middle[3:] - middle[:-3]) >= _WIDEST_HOLE * np.ptp(middle):
        return 1.0
    distances = np.cumsum([(column - column[:, None]) ** 2 for column in past.T[[-1, -2]]], axis=0)
    distances[:, np.arange(len(now)), np.arange(len(now))] = np.inf
    neighbours = np.argpartition(distances, _N_NEIGHBOURS)[..., :_N_NEIGHBOURS]
    return float(np.abs(now - now[neighbours].mean(axis=-1)).mean(axis=-1).min() / np.abs(errors).mean())


def _rough_swing(spectrum: Spectrum) -> float:
    power = np.maximum(spectrum.power - 5 * np.median(spectrum.power), 1e-300)
    return float(_SWING_IN_RICE_PERIODS / np.sqrt(power @ spectrum.frequencies**2 / power.sum()))


def measure_swings(series: Series, spectrum: Spectrum) -> Swings:
    rough = _rough_swing(spectrum)
    long = [rows for rows in series.slices() if rows.stop - rows.start > _FEWEST_SWINGS * rough]
    if not long or rough < _FEWEST_STEPS:
        return Swings()
    pieces = series.take(spread_over(long, int(_MOST_SWINGS * rough), int(_MOST_SWINGS * rough)))
    if pieces.durations.sum() > 10 * len(pieces.times):  # mostly gaps
        return Swings()
    best = Swings()
    least = 1.0
    for channel in range(series.values.shape[1]):
        curves = _curves(pieces, channel, rough)
        for side, handicap in _SIDES.items():
            peaks = [find_peaks(side(curve), prominence=_PROMINENCE)[0] for curve in curves]
            left = _left_by_analogues([side(curve)[tops] for curve, tops in zip(curves, peaks, strict=True)])
            if left * handicap < least:
                step = np.median(np.concatenate([np.diff(tops) for tops in peaks]))
                best = Swings(left, float(step * max(_GRID * rough, 1.0)))
                least = left * handicap
    return best
