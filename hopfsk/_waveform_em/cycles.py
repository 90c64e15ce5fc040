"""The cycles that a path of phases passes through."""

from typing import NamedTuple

import numpy as np

from .._data.events import USUAL
from .._data.series import Series, observed_rows
from .._runtime.arrays import Array

_N_MARKS = 8  # empirical: phases from which a cycle is counted, so that a short trajectory wastes little
_MAX_DATA_GAP = 0.75  # empirical: in cycles; a cycle that spans a longer gap is not counted
_BLOCK_CYCLES = 6  # empirical: over which the cycles' lengths may stay correlated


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
    """The statistics of the cycle lengths in an unwrapped phase. None if no whole cycle was observed."""
    lengths = [np.empty(0)]
    observed = observed_rows(series.values)
    for rows in series.slices():
        times = series.times[rows][observed[rows]]
        path = phases[rows][observed[rows]]
        if len(times) > 1 and path.max() - path[0] > 2 * np.pi:
            passed = crossing_times(times, path, np.arange(path[0], path.max(), 2 * np.pi / _N_MARKS))
            n_gaps = np.concatenate([[0], np.cumsum(np.diff(times) > _MAX_DATA_GAP * period)])
            gaps = np.interp(passed, times, n_gaps)
            lengths.append((passed[_N_MARKS:] - passed[:-_N_MARKS])[gaps[_N_MARKS:] == gaps[:-_N_MARKS]])
    pooled = np.concatenate(lengths)
    if not len(pooled := pooled[pooled > 0]):
        return None
    median = np.quantile(pooled, 0.5, method="higher")  # one of them, so that some are usual
    usual = pooled[(pooled >= USUAL[0] * median) & (pooled <= USUAL[1] * median)]
    mean = float(usual.mean())
    n_cycles = len(usual) / _N_MARKS
    size = _N_MARKS * int(min(_BLOCK_CYCLES, n_cycles / _BLOCK_CYCLES + 1))
    blocks = usual[: len(usual) // size * size].reshape(-1, size).mean(axis=1)
    variance = max(usual.var() / max(n_cycles, 1), blocks.var() / (len(blocks) - 1) if len(blocks) > 1 else 0)
    return Cycles(mean, float(usual.std() / mean), float(np.sqrt(variance) / mean), float(usual.sum() / pooled.sum()))
