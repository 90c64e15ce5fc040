"""The data as a model with a constant or a drifting baseline sees them: whole, and thinned for the search."""

from typing import NamedTuple

import numpy as np

from .._data import levels
from .._data.series import Series, binned, spread_over, unbroken_spans
from .._filters.passes import Passes
from .._runtime.arrays import Array
from .._runtime.workers import Mapper

_BINS_PER_CYCLE = 40  # three to a wave of the highest degree's harmonic
_SEARCH_CYCLES = 150  # that the search sees of a long record; an empirical balance of time and choice
_FEWEST_ROWS = 3000  # that the search sees, if there are so many
_MOST_ROWS = 12_000  # which it always takes under an input, whose response needs more cycles
_LONGEST_SEGMENT = 2**16  # rows
_SEGMENT_CYCLES = 16  # which a segment may hold, however many rows they take
_SHORTEST_BREAK = 10  # steps


class Stage(NamedTuple):
    segments: Series  # every sample
    thinned: Passes
    scales: Array  # (n_trajectories, n_channels), by which the data were divided
    log_jacobian: float  # of that division, for all samples

    @property
    def thinned_log_jacobian(self) -> float:
        return self.log_jacobian and self.log_jacobian * self.thinned.series.n_observed / self.segments.n_observed


def _thinned(segments: Series, period: float) -> Series:
    width = max(1, int(period / _BINS_PER_CYCLE))
    budget = width * _MOST_ROWS
    if not len(segments.inputs):
        n_cycles = _SEARCH_CYCLES + len(segments)  # each segment spends about one on its first state
        budget = int(np.clip(n_cycles * period, width * _FEWEST_ROWS, budget))
    piece = int(max(budget / 8, 10 * period))
    return binned(segments.take(spread_over(segments.slices(), budget, piece)), width)


def prepare(series: Series, period: float, drifting: bool, mapper: Mapper, gap_cycles: float) -> Stage:
    scales = np.ones((len(series), series.values.shape[1]))
    log_jacobian = 0.0
    if drifting:
        scales = levels.known_amplitudes(series, period)
        series, log_jacobian = levels.level_off(series, scales)[0], levels.log_jacobian(series, scales)
    longest_gap = max(gap_cycles * period, _SHORTEST_BREAK)
    segments = series.take(unbroken_spans(series, longest_gap, max(_LONGEST_SEGMENT, int(_SEGMENT_CYCLES * period))))
    return Stage(segments, Passes.over(_thinned(segments, period), mapper), scales, log_jacobian)
