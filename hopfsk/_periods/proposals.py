"""The periods that are worth tracking, each with the wander that its cycles are allowed."""

from typing import NamedTuple

import numpy as np

from .._data.series import Series
from .._runtime.arrays import Array
from .folding import best_folds
from .ringing import Ringing
from .spectrum import Spectrum

# The CV of the cycles' lengths under which a candidate is tracked. These and the rest are empirical choices.
STEADY = 1e-4
TIGHT = 0.05
LOOSE = 0.12

_GRID_STEP = 0.16  # in log period; a loose candidate finds a rhythm from 1.5 times as far
_MIN_WANDERING_PERIOD = 3.0  # in steps; in a shorter cycle, a phase cannot be followed
_MIN_CYCLES = 2.5  # in all, or one in each of several trajectories
_MIN_STEADY_CYCLES = 0.8
_MIN_TIGHT_CYCLES = 8  # with fewer, a tight candidate is as good as steady
_MIN_CHANGING_CYCLES = 7
_TIGHT_WIDTH = 0.015  # the relative half width of a peak from tight cycles
_N_FOLDS = 5
_N_CLEAREST = {LOOSE: 4, STEADY: 3, TIGHT: 2}  # proposals that `clearest` keeps for each CV
_MIN_OVER_CURVE = 0.5  # the `Ringing.over_curve` that a wave needs to add a candidate
_MIN_CLARITY = 3.0  # -log p; nearly every period on the grid has a harmonic that reaches less


class Proposals(NamedTuple):
    periods: Array
    cvs: Array

    def take(self, which: Array) -> "Proposals":
        return Proposals(self.periods[which], self.cvs[which])


def _period_grid(spectrum: Spectrum, shortest: float, longest: float) -> Array:
    longest_followed = spectrum.duration / max(1.0, _MIN_CYCLES / np.sqrt(spectrum.n_series))
    low = min(max(shortest, _MIN_WANDERING_PERIOD), longest)
    high = max(min(longest, longest_followed), low)
    return np.geomspace(low, high, 1 + int(np.ceil(np.log(high / low) / _GRID_STEP)))


def _with_multiples(frequencies: Array, lowest: float) -> Array:
    """The frequencies, with a half and a third of the first, as the tallest peak may be a harmonic."""
    slower = np.outer(frequencies[:1], [1 / 2, 1 / 3]).ravel()
    return np.concatenate([frequencies, slower[slower > lowest]])


def _steady_peaks(spectrum: Spectrum, band: tuple[float, float]) -> Array:
    """The frequencies of narrow peaks, without side lobes. An end of the band counts if it is higher than them all."""
    peaks = spectrum.peaks(0, 3, (band[0], min(band[1], 0.5)))
    heights = spectrum.mean(peaks, peaks)
    is_near = np.abs(peaks[:, None] / peaks - 1) < _TIGHT_WIDTH  # tracking sees too few cycles to tell these apart
    peaks = peaks[~np.any(is_near & (heights > heights[:, None]), axis=1)]
    ends = np.array([end for end in band if _MIN_STEADY_CYCLES / spectrum.duration < end and band[0] <= band[1]])
    end_heights = spectrum.mean(ends, ends)
    if end_heights.max(initial=0) > heights.max(initial=0):
        return np.append(ends[end_heights.argmax()], peaks)
    return peaks


def propose(series: Series, spectrum: Spectrum, shortest: float, longest: float) -> Proposals:
    """A grid of loose periods, the spectrum's peaks and combs, and at uneven or sparse times the best folds."""
    band = max(1 / longest, _MIN_STEADY_CYCLES / spectrum.duration), 1 / shortest
    peaks = _steady_peaks(spectrum, band)
    steady = _with_multiples(peaks, max(band[0], _MIN_CYCLES / spectrum.duration))
    if spectrum.has_aliases:
        folds = best_folds(series, spectrum, band, _N_FOLDS)
        known = np.abs(steady[:, None] - folds).min(axis=1, initial=np.inf) * spectrum.duration < 0.5
        steady = np.concatenate([folds, steady[~known]])
    band = max(1 / longest, _MIN_TIGHT_CYCLES / spectrum.duration), min(1 / shortest, 0.45)
    tight = np.concatenate([spectrum.peaks(_TIGHT_WIDTH, 2, band), spectrum.combs(2, band)])
    if not len(tight):  # as in a narrow band
        tight = peaks[:1][(peaks[:1] >= band[0]) & (peaks[:1] <= band[1])]
    groups = {LOOSE: _period_grid(spectrum, shortest, longest), STEADY: 1 / steady, TIGHT: 1 / tight}
    cvs = np.repeat(list(groups), [len(periods) for periods in groups.values()])
    return Proposals(np.concatenate(list(groups.values())), cvs)


def with_ringing(proposals: Proposals, ringing: tuple[Ringing, ...], shortest: float, longest: float) -> Proposals:
    """Adds the period of the wave that fits a few cycles best, as its peak in the spectrum may lie far from that."""
    best = max(ringing, key=lambda wave: wave.over_curve * wave.n_spare)
    is_new = np.all(np.abs(proposals.periods[proposals.cvs == STEADY] / best.period - 1) > _TIGHT_WIDTH)
    if is_new and best.over_curve > _MIN_OVER_CURVE and shortest < best.period < longest:
        return Proposals(np.append(proposals.periods, best.period), np.append(proposals.cvs, STEADY))
    return proposals


def on_ridge(period: float, duration: float, shortest: float, longest: float) -> Proposals:
    """Proposals at 1, 2 and 3 times the ridge's period, as the ridge may follow a harmonic."""
    proposals = Proposals(period * np.array([1, 1, 2, 2, 3]), np.array([TIGHT, LOOSE, TIGHT, LOOSE, TIGHT]))
    longest = min(longest, duration / _MIN_CHANGING_CYCLES)
    return proposals.take((proposals.periods >= shortest) & (proposals.periods <= longest))


def clearest(proposals: Proposals, spectrum: Spectrum) -> Proposals:
    """For each CV, the few proposals whose harmonics stand out most."""
    significance = spectrum.significance(proposals.periods)
    clarity = significance[:, :3].max(axis=1) + significance.sum(axis=1) / 3
    ranked = np.argsort(-clarity, kind="stable")
    kept = np.concatenate([ranked[proposals.cvs[ranked] == cv][:n] for cv, n in _N_CLEAREST.items()])
    return proposals.take(kept[clarity[kept] > _MIN_CLARITY])
