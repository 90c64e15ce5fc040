"""Whether the heights of successive peaks follow a deterministic rule, as in chaos, rather than chance.

This is Lorenz's return map: each peak against the peaks before it. Around a noisy cycle, a linear rule predicts the
heights as well as anything does. In chaos, nearest neighbours predict them far better. A swing runs from peak to peak.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from .._data.series import Series, moving_mean, spread_over
from .._runtime.arrays import Array
from .spectrum import Spectrum

# Empirical choices, unless a comment gives another source.
_MIN_SWINGS = 25  # in a trajectory
_MAX_SWINGS = 300  # a time budget
_MIN_STEPS = 4  # in a swing
_SMOOTHING_WIDTH = 1 / 8  # in swings
_GRID_STEP = 1 / 40  # in swings
_SWING_IN_RICE_PERIODS = 0.65  # slow changes, as between two lobes, stretch Rice's period
_PROMINENCE = 0.4  # of a peak, in SDs
_MIN_SCATTER = 0.08  # of the heights around the linear rule, in SDs
_N_LAGS = 4
_N_NEIGHBOURS = 4
_MAX_HEIGHT_GAP = 0.35  # share of the heights' range; a cycle with several bumps has a few heights, far apart
# Peaks of the absolute value show Lorenz's rule, but halve the swing of other chaos, so they must predict far better.
_PENALTIES = {np.positive: 1.0, np.negative: 1.0, np.abs: 1.6}


class Swings(NamedTuple):
    unpredicted: float = 1.0  # share of the linear rule's error that is left: 0.15 to 0.45 in chaos
    period: float = 1.0  # the usual time from one peak to the next


def _smoothed_curves(series: Series, channel: int, swing: float) -> list[Array]:
    curves = []
    for times, values in series:
        smooth = moving_mean(times, values[:, [channel]], max(_SMOOTHING_WIDTH * swing, 1.0))[:, 0]
        curve = np.interp(np.arange(times[0], times[-1], max(_GRID_STEP * swing, 1.0)), times, smooth)
        curves.append((curve - (curve.max() + curve.min()) / 2) / (curve.std() + 1e-300))
    return curves


def _neighbour_error(heights: list[Array]) -> float:
    """The error of predicting each peak from its neighbours in the past, over that of a linear rule."""
    windows = [each[np.arange(len(each) - _N_LAGS)[:, None] + np.arange(_N_LAGS + 1)] for each in heights]
    table = np.concatenate(windows)[:_MAX_SWINGS]
    if len(table) < _MIN_SWINGS:
        return 1.0
    past, now = table[:, :-1], table[:, -1]
    design = np.column_stack([np.ones(len(now)), past])
    errors = now - design @ np.linalg.lstsq(design, now)[0]
    middle = np.sort(now)[len(now) // 10 : -len(now) // 10]
    if errors.std() < _MIN_SCATTER or np.max(middle[3:] - middle[:-3]) >= _MAX_HEIGHT_GAP * np.ptp(middle):
        return 1.0
    distances = np.cumsum([(column - column[:, None]) ** 2 for column in past.T[[-1, -2]]], axis=0)
    distances[:, np.arange(len(now)), np.arange(len(now))] = np.inf
    neighbours = np.argpartition(distances, _N_NEIGHBOURS)[..., :_N_NEIGHBOURS]
    return float(np.abs(now - now[neighbours].mean(axis=-1)).mean(axis=-1).min() / np.abs(errors).mean())


def _rough_period(spectrum: Spectrum) -> float:
    power = np.maximum(spectrum.power - 5 * np.median(spectrum.power), 1e-300)
    return float(_SWING_IN_RICE_PERIODS / np.sqrt(power @ spectrum.frequencies**2 / power.sum()))


def measure_swings(series: Series, spectrum: Spectrum) -> Swings:
    """The most predictable sequence of peaks, over the channels and their maxima, minima and absolute values."""
    rough = _rough_period(spectrum)
    long = [rows for rows in series.slices() if rows.stop - rows.start > _MIN_SWINGS * rough]
    if not long or rough < _MIN_STEPS:
        return Swings()
    pieces = series.take(spread_over(long, int(_MAX_SWINGS * rough), int(_MAX_SWINGS * rough)))
    if pieces.durations.sum() > 10 * len(pieces.times):  # mostly gaps
        return Swings()
    best = Swings()
    least = 1.0
    for channel in range(series.values.shape[1]):
        curves = _smoothed_curves(pieces, channel, rough)
        for side, penalty in _PENALTIES.items():
            peaks = [find_peaks(side(curve), prominence=_PROMINENCE)[0] for curve in curves]
            ratio = _neighbour_error([side(curve)[tops] for curve, tops in zip(curves, peaks, strict=True)])
            if ratio * penalty < least:
                step = np.median(np.concatenate([np.diff(tops) for tops in peaks]))
                best = Swings(ratio, float(step * max(_GRID_STEP * rough, 1.0)))
                least = ratio * penalty
    return best
