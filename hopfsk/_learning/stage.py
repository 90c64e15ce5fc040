"""The data as a model with a constant or a drifting baseline sees them: whole, and thinned for the search."""

import numpy as np

from .._data import levels
from .._data.series import Series, binned, channel_means, moving_mean, spread_over, unbroken_spans
from .._filters.passes import Passes
from .._runtime.arrays import Array
from .._runtime.workers import Mapper

_BINS_PER_CYCLE = 40  # three to a wave of the highest degree's harmonic
_SEARCH_CYCLES = 150  # that the search sees of a long record; an empirical balance of time and choice
_MIN_ROWS = 3000  # that the search sees, if there are so many
_MAX_ROWS = 12_000  # which it always takes under an input, whose response needs more cycles
_LONGEST_SEGMENT = 2**16  # rows
_SEGMENT_CYCLES = 16  # which a segment may hold, however many rows they take
_SHORTEST_BREAK = 10  # steps


def _thinned(segments: Series, period: float) -> Series:
    width = max(1, int(period / _BINS_PER_CYCLE))
    budget = width * _MAX_ROWS
    if not len(segments.inputs):
        n_cycles = _SEARCH_CYCLES + len(segments)  # each segment spends about one on its first state
        budget = int(np.clip(n_cycles * period, width * _MIN_ROWS, budget))
    piece = int(max(budget / 8, 10 * period))
    return binned(segments.take(spread_over(segments.slices(), budget, piece)), width)


class Stage:
    """Under a constant baseline."""

    def __init__(self, series: Series, period: float, mapper: Mapper, gap_cycles: float) -> None:
        # The data are divided by the scales, of shape (n_trajectories, n_channels), which has this log Jacobian.
        series, self.scales, self.log_jacobian = self._levelled(series, period)
        longest_gap = max(gap_cycles * period, _SHORTEST_BREAK)
        spans = unbroken_spans(series, longest_gap, max(_LONGEST_SEGMENT, int(_SEGMENT_CYCLES * period)))
        self.segments = series.take(spans)  # with every sample
        self.thinned = Passes.over(_thinned(self.segments, period), mapper)

    def _levelled(self, series: Series, period: float) -> tuple[Series, Array, float]:
        return series, np.ones((len(series), series.values.shape[1])), 0.0

    @property
    def thinned_log_jacobian(self) -> float:
        return self.log_jacobian and self.log_jacobian * self.thinned.series.n_observed / self.segments.n_observed

    @property
    def n_gains(self) -> int:
        """That each segment has of its own."""
        return 0

    def first_baseline(self, series: Series, window: float, slope_sd: float) -> tuple[Array, Array, float]:
        """A guess at the series' baseline, at the map's constant term, and at the prior SD of the trend's slope."""
        level = channel_means(series.values)
        return level, level, 0.0


class DriftingStage(Stage):
    """Each trajectory has its own level, trend and gain."""

    def _levelled(self, series: Series, period: float) -> tuple[Series, Array, float]:
        scales = levels.known_amplitudes(series, period)
        return levels.level_off(series, scales)[0], scales, levels.log_jacobian(series, scales)

    @property
    def n_gains(self) -> int:
        """A lone trajectory's gain is the map's own."""
        return self.scales.shape[1] if len(self.scales) > 1 else 0

    def first_baseline(self, series: Series, window: float, slope_sd: float) -> tuple[Array, Array, float]:
        trend = moving_mean(series.joined_times(window), series.values, window, series.offsets)
        return trend, np.zeros(series.values.shape[1]), slope_sd
