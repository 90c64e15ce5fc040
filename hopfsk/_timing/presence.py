"""In which quarters of its cycles a rhythm is present: the best path through silence and a ladder of sizes."""

import numpy as np

from .._filters.best_path import best_path
from .._runtime.arrays import Array
from .quarters import PER_CYCLE, Quarters

# In standard errors of one cycle's size.
_SIZE_OF_NOISE = 1.3  # which a free phase finds in it
_LEAST_SIZE = 5.0
# Shares of the usual size, which bound those two for a weak rhythm.
_MOST_OF_NOISE = 0.25
_MOST_OF_LEAST = 0.7
_RUNG = 1.6  # the factor between sizes
_LARGEST = 3.0  # times the usual size
_TOLERANCE = 0.25  # the relative error of a size, by which the waveform may differ
_SWITCH_COST = 5.0  # in nats, of a start or a stop
_RUNG_COST = 2.5  # so that a few far smaller cycles are likelier to be silence
_SHORTEST = 2 * PER_CYCLE + 1  # a shorter pause is a missed beat, and a shorter episode is chance


def is_present(quarters: Quarters, least_usual: float = 0.0) -> Array:
    """For each quarter. The usual size counts as at least `least_usual` times the template's."""
    usual = max(quarters.usual_size, least_usual)
    noise = quarters.cycle_noise
    least = min(_LEAST_SIZE * noise, _MOST_OF_LEAST * usual)
    ladder = least * _RUNG ** np.arange(np.log(_LARGEST * usual / least) / np.log(_RUNG))
    sizes = np.r_[min(_SIZE_OF_NOISE * noise, _MOST_OF_NOISE * usual), ladder]

    information = quarters.information[:, None] + 1e-300
    inflation = 1 + information * np.r_[0, _TOLERANCE * ladder] ** 2
    errors = (quarters.matches[:, None] - information * sizes) ** 2 / information
    rewards = -0.5 * (errors / inflation + np.log(inflation))
    present = best_path(rewards, np.r_[_SWITCH_COST, np.full(len(ladder) - 1, _RUNG_COST)], _SWITCH_COST) > 0

    present = _bridged(present, PER_CYCLE + 1)
    present = ~_bridged(~present, min(_SHORTEST, int(present.sum())), ends=True)
    return _bridged(present, _SHORTEST)


def _bridged(marks: Array, shortest: int, ends: bool = False) -> Array:
    """With the gaps filled that are shorter. At the two ends they count double, unless `ends` is set."""
    firsts = np.flatnonzero(np.diff(marks, prepend=~marks[0]))
    lengths = np.diff(firsts, append=len(marks))
    counted = lengths.copy()
    counted[[0, -1]] *= 1 if ends else 2
    return np.repeat(marks[firsts] | (counted < shortest), lengths)
