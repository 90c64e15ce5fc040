"""A rhythm as the times of its cycles, and the phase that those give to any moment."""

from typing import NamedTuple

import numpy as np

from .._data.events import is_usual, typical_lengths
from .._runtime.arrays import Array

_MAX_DATA_GAP = 0.5  # in cycles, empirical; a cycle that spans a longer gap is dropped
_MAX_SHIFT = 0.125  # in cycles, empirical; the linearised waveform does not hold beyond it


class Beats(NamedTuple):
    """The complete cycles of one rhythm, in order, with one entry of each array for each. Gaps may lie between them."""

    starts: Array
    lengths: Array
    typical: Array  # the median length of the neighbouring cycles

    @classmethod
    def between(cls, runs: list[Array], sample_times: Array | None = None) -> "Beats":
        """Build from runs of event times. Cycles of unusual length, or across a gap in `sample_times`, are dropped."""
        starts = np.concatenate([np.empty(0), *(events[:-1] for events in runs)])
        lengths = np.concatenate([np.empty(0), *map(np.diff, runs)])
        typical = typical_lengths(lengths)
        kept = is_usual(lengths, typical)
        if sample_times is not None and len(lengths):
            steps = np.diff(sample_times, prepend=sample_times[0])
            gap_time = np.cumsum(steps * (steps > _MAX_DATA_GAP * np.median(typical)))
            kept &= np.interp(starts, sample_times, gap_time) == np.interp(starts + lengths, sample_times, gap_time)
        return cls(starts[kept], lengths[kept], typical[kept])

    def _locate(self, times: Array) -> tuple[Array, Array]:
        """The cycle that each time falls in, and the time since it began: NaN in a gap."""
        if not len(self.starts):
            return np.zeros(times.shape, dtype=int), np.full(times.shape, np.nan)
        cycles = np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)
        since = times - self.starts[cycles]
        return cycles, np.where((since >= 0) & (since <= self.lengths[cycles]), since, np.nan)

    def phases(self, times: Array) -> Array:
        """The phase at each time: zero at each event, linear in between, and NaN in a gap."""
        cycles, since = self._locate(times)
        return 2 * np.pi * since / self.lengths[cycles] if len(self.starts) else since

    def phases_so_far(self, times: Array) -> Array:
        """The causal phase. It does not use the next event, which another rhythm may yet have acted on."""
        cycles, since = self._locate(times)
        return 2 * np.pi * since / self.typical[cycles] if len(self.starts) else since


def unsmoothed(events: Array, times: Array, observed: Array, denoised: Array) -> Array:
    """Each of a smoother's crossings, moved to where the cycle of data around it alone would put it.

    A smoother draws every crossing towards its neighbours, and so hides part of whatever moved it.
    """
    if len(events) < 2:
        return events
    residuals = observed - denoised
    slopes = np.diff(denoised, axis=0) / np.maximum(np.diff(times), 1e-300)[:, None] * (np.diff(times) > 0)[:, None]
    slopes = (np.vstack([slopes[:1], slopes]) + np.vstack([slopes, slopes[-1:]])) / 2
    is_observed = ~np.isnan(residuals)
    residuals = np.where(is_observed, residuals, 0)
    weights = is_observed / (np.mean(residuals**2, axis=0) + 1e-300)
    lengths = np.diff(events)
    edges = np.r_[events[0] - lengths[0] / 2, events[:-1] + lengths / 2, events[-1] + lengths[-1] / 2]
    match, energy = (
        np.diff(np.interp(edges, times, np.cumsum(np.sum(weights * slopes * each, axis=1))))
        for each in (residuals, slopes)
    )
    limit = _MAX_SHIFT * np.median(lengths)
    return events - np.clip(match / (energy + 1e-300), -limit, limit)
