"""The cycles that a path of phases passes through."""

from typing import NamedTuple

import numpy as np

from ..._data.events import USUAL
from ..._data.series import Series, observed_rows
from ..._runtime.arrays import Array

_MARKS = 8  # in a cycle; a cycle is counted from each, so that a short trajectory wastes little
_BLIND = 0.75  # of a cycle without data, across which the count is a guess
_BLOCK = 6  # cycles over which their lengths may stay correlated


def crossing_times(times: Array, phases: Array, marks: Array) -> Array:
    """When an unwrapped phase first reaches each mark."""
    highest = np.maximum.accumulate(phases)
    after = np.searchsorted(highest, marks).clip(1, len(times) - 1)
    share = (marks - phases[after - 1]) / np.maximum(phases[after] - phases[after - 1], 1e-300)
    return times[after - 1] + share.clip(0, 1) * (times[after] - times[after - 1])


class Cycles(NamedTuple):
    period: float  # their mean length, without slips and pauses
    cv: float
    error: float  # of the period, relative
    usual_share: float  # of the time


def count_cycles(series: Series, phases: Array, period: float) -> Cycles | None:
    """None if no whole cycle was seen."""
    lengths = [np.empty(0)]
    seen = observed_rows(series.values)
    for rows in series.slices():
        times = series.times[rows][seen[rows]]
        path = phases[rows][seen[rows]]
        if len(times) > 1 and path.max() - path[0] > 2 * np.pi:
            passed = crossing_times(times, path, np.arange(path[0], path.max(), 2 * np.pi / _MARKS))
            blind = np.concatenate([[0], np.cumsum(np.diff(times) > _BLIND * period)])
            gaps = np.interp(passed, times, blind)
            lengths.append((passed[_MARKS:] - passed[:-_MARKS])[gaps[_MARKS:] == gaps[:-_MARKS]])
    every = np.concatenate(lengths)
    if not len(every := every[every > 0]):
        return None
    middle = np.quantile(every, 0.5, method="higher")  # one of them, so that some are usual
    usual = every[(every >= USUAL[0] * middle) & (every <= USUAL[1] * middle)]
    mean = float(usual.mean())
    n_cycles = len(usual) / _MARKS
    size = _MARKS * int(min(_BLOCK, n_cycles / _BLOCK + 1))
    blocks = usual[: len(usual) // size * size].reshape(-1, size).mean(axis=1)
    variance = max(usual.var() / max(n_cycles, 1), blocks.var() / (len(blocks) - 1) if len(blocks) > 1 else 0)
    return Cycles(mean, float(usual.std() / mean), float(np.sqrt(variance) / mean), float(usual.sum() / every.sum()))
