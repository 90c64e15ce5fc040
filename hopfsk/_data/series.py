"""Packed trajectories, and the ways in which the solver cuts, bins and groups them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.compiling import kernel

NO_ROWS = np.empty((0, 0))
_MAX_GROUP_ROWS = 2**16  # a size budget for one worker's task
_GRADING = 6  # empirical; each early bin is wider than the last by one part in this many


class Samples(NamedTuple):
    """The arrays of a series, as the kernels read them."""

    values: Array
    counts: Array
    times: Array
    inputs: Array = NO_ROWS


@dataclass(frozen=True, eq=False)
class Series:
    """Trajectories packed end to end. Trajectory i has the rows from `offsets[i]` to `offsets[i + 1]`."""

    values: Array  # (n_samples, n_channels), NaN where missing
    times: Array  # (n_samples,), in order within each trajectory; replicates share theirs
    offsets: Array  # (n_trajectories + 1,)
    counts: Array = field(default_factory=lambda: NO_ROWS)  # raw samples behind each binned value
    inputs: Array = field(default_factory=lambda: NO_ROWS)  # each input, then each one's integral since the row before

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """The times and values of each trajectory."""
        return ((self.times[rows], self.values[rows]) for rows in self.slices())

    def slices(self) -> list[slice]:
        return [slice(a, b) for a, b in zip(self.offsets[:-1].tolist(), self.offsets[1:].tolist(), strict=True)]

    @cached_property
    def samples(self) -> Samples:
        n_rows = len(self.values)
        if not (len(self.times) == self.offsets[-1] == n_rows and self.counts.shape in ((0, 0), self.values.shape)):
            raise ValueError("The values, times and counts of a series do not match.")
        if len(self.inputs) not in (0, n_rows):
            raise ValueError("The values and inputs of a series do not match.")
        return Samples(self.values, self.counts, self.times, self.inputs)

    @cached_property
    def spans(self) -> Array:
        """The first row and the end of each trajectory."""
        return np.column_stack([self.offsets[:-1], self.offsets[1:]])

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.offsets)

    @cached_property
    def durations(self) -> Array:
        return self.times[self.offsets[1:] - 1] - self.times[self.offsets[:-1]]

    @cached_property
    def median_duration(self) -> float:
        return float(np.median(self.durations))

    @property
    def elapsed(self) -> Array:
        """Each row's time since the start of its trajectory."""
        return self.times - np.repeat(self.times[self.offsets[:-1]], self.lengths)

    @property
    def repeats(self) -> Array:
        """Whether each row is a replicate of the one before."""
        repeats = np.r_[False, self.times[1:] == self.times[:-1]]
        repeats[self.offsets[:-1]] = False
        return repeats

    @property
    def usual_step(self) -> float:
        """The median time from a row to the next that is no replicate of it."""
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) if np.any(steps > 0) else 1.0

    @property
    def n_observed(self) -> int:
        return self.values.size - int(np.count_nonzero(np.isnan(self.values)))

    def joined_times(self, gap: float) -> Array:
        """One rising clock for all trajectories, with more than `gap` between them."""
        starts = np.cumsum(np.ceil(self.durations + gap + 1))
        return self.times + np.repeat(np.concatenate([[0], starts[:-1]]) - self.times[self.offsets[:-1]], self.lengths)

    def take(self, spans: Sequence[slice]) -> "Series":
        """Each span of rows as a trajectory. Adjoining spans share memory with this series."""
        offsets = np.cumsum([0] + [span.stop - span.start for span in spans])
        adjoining = all(a.stop == b.start for a, b in zip(spans[:-1], spans[1:], strict=True))

        def rows(array: Array) -> Array:
            if not len(array):
                return array
            return array[spans[0].start : spans[-1].stop] if adjoining else np.concatenate([array[s] for s in spans])

        return Series(rows(self.values), rows(self.times), offsets, rows(self.counts), rows(self.inputs))

    def chunks(self, smallest: int) -> list["Series"]:
        """Groups of whole trajectories for the workers. They depend on the data alone, so sums over them do too."""
        edges = group_edges(self.offsets, n_even_groups(len(self.values) // smallest))
        return [self] if len(edges) == 1 else [self._between(*pair) for pair in edges]

    def _between(self, first: int, end: int) -> "Series":
        offsets = self.offsets[first : end + 1] - self.offsets[first]
        rows = slice(*self.offsets[[first, end]])
        return Series(self.values[rows], self.times[rows], offsets, self.counts[rows], self.inputs[rows])


def n_even_groups(most: int) -> int:
    """The largest of 1, 2, 4 and 8 that is at most `most`: a number of groups that workers share evenly."""
    return min(8, 1 << (max(1, most).bit_length() - 1))


def group_edges(offsets: Array, n_groups: int) -> list[tuple[int, int]]:
    """The first and the end trajectory of about `n_groups` even groups, or of more to bound their rows."""
    n_rows = int(offsets[-1])
    n_groups = max(n_groups, -(-n_rows // _MAX_GROUP_ROWS))
    if n_groups == 1:
        return [(0, len(offsets) - 1)]
    group = (offsets[:-1] + offsets[1:]) // 2 * n_groups // n_rows
    return list(pairwise([0, *(np.flatnonzero(group[1:] != group[:-1]) + 1).tolist(), len(group)]))


def unbroken_spans(series: Series, longest_gap: float, longest_span: int) -> list[slice]:
    """Spans that begin and end on an observation, with no longer gap and no more rows than given."""
    spans = []
    for rows in series.slices():
        n_pieces = -(-(rows.stop - rows.start) // longest_span)
        edges = np.linspace(rows.start, rows.stop, n_pieces + 1).astype(int)
        for start, stop in zip(edges[:-1], edges[1:], strict=True):
            kept = start + np.flatnonzero(observed_rows(series.values[start:stop]))
            if len(kept):
                breaks = np.flatnonzero(np.diff(series.times[kept]) > longest_gap) + 1
                spans += [slice(int(part[0]), int(part[-1]) + 1) for part in np.split(kept, breaks)]
    return spans


def observed_rows(values: Array) -> Array:
    observed = ~np.isnan(values[:, 0])
    for column in values.T[1:]:
        observed |= ~np.isnan(column)
    return observed


def without_replicates(series: Series) -> Series:
    """The series with the mean of the values at each time, and without inputs."""
    if not (repeats := series.repeats).any():
        return series
    firsts = np.flatnonzero(~repeats)
    observed = ~np.isnan(series.values)
    counts = np.add.reduceat(observed.astype(float), firsts)
    means = np.add.reduceat(np.where(observed, series.values, 0.0), firsts) / np.where(counts > 0, counts, np.nan)
    return Series(means, series.times[firsts], np.searchsorted(firsts, series.offsets))


def binned(series: Series, width: int) -> Series:
    """Means over windows of time. They keep nearly all that dense samples say about a slow rhythm.

    The first windows are narrower, as a transient is fastest at its start.
    """
    if width <= 1:
        return series
    elapsed = series.elapsed + 0.5
    graded = _GRADING * (width - 1)
    early = _GRADING * np.log1p(np.minimum(elapsed, graded) / _GRADING)
    window = np.floor(early + np.maximum(elapsed - graded, 0) / width)
    is_start = np.r_[True, np.diff(window) != 0]
    is_start[series.offsets[:-1]] = True
    starts = np.flatnonzero(is_start)
    observed = ~np.isnan(series.values)
    counts = np.add.reduceat(observed.astype(float), starts)
    sums = np.add.reduceat(np.where(observed, series.values, 0.0), starts)
    weights = observed_rows(series.values) + 2.0**-30  # a window without data still needs a time
    times = np.add.reduceat(series.times * weights, starts) / np.add.reduceat(weights, starts)
    values = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    out = Series(values, np.round(times * 1024) / 1024, np.searchsorted(starts, series.offsets), counts)
    return replace(out, inputs=_binned_inputs(series, out, starts, weights)) if len(series.inputs) else out


def _binned_inputs(series: Series, bins: Series, starts: Array, weights: Array) -> Array:
    """The inputs are averaged as the values are, and their integrals run from one bin's time to the next's."""
    n = series.inputs.shape[1] // 2
    means = np.add.reduceat(series.inputs[:, :n] * weights[:, None], starts) / np.add.reduceat(weights, starts)[:, None]
    clock = series.joined_times(1.0)
    at = bins.times + (clock - series.times)[starts]
    totals = [np.interp(at, clock, np.cumsum(doses)) for doses in series.inputs[:, n:].T]
    return np.hstack([means, np.diff(totals, prepend=0.0).T * (bins.elapsed > 0)[:, None]])


def paced(series: Series, paces: Array) -> Series:
    """The series with its times warped to a changing clock. A pace is the log of the clock's speed, at each row."""
    speeds = np.exp(paces)
    ticks = np.cumsum(np.r_[0, np.diff(series.times) * (speeds[1:] + speeds[:-1]) / 2])
    return replace(series, times=ticks - np.repeat(ticks[series.offsets[:-1]], series.lengths))


def spread_over(spans: Sequence[slice], budget: int, piece: int) -> list[slice]:
    """About `budget` rows, taken evenly from all the spans in pieces of about `piece` rows at most."""
    total = sum(span.stop - span.start for span in spans)
    if total <= budget:
        return list(spans)
    pieces = []
    for span in spans:
        n = -(-(length := span.stop - span.start) // piece)
        pieces += [slice(span.start + i * length // n, span.start + (i + 1) * length // n) for i in range(n)]
    kept = np.linspace(0, len(pieces) - 1, max(1, round(len(pieces) * budget / total))).round().astype(int)
    return [pieces[i] for i in np.unique(kept)]


def channel_means(values: Array) -> Array:
    """The mean of what was observed in each column, or zero."""
    sums = np.einsum("rc->c", values)  # several times as fast as `sum` along narrow rows
    if not np.isnan(sums).any():
        return sums / max(len(values), 1)
    observed = ~np.isnan(values)
    return np.where(observed, values, 0.0).sum(axis=0) / np.maximum(observed.sum(axis=0), 1)


@kernel
def _window_means(times: Array, values: Array, width: float, offsets: Array, out: Array) -> None:
    """The sums up to each end of the window are kept apart, so that a stretch of zeros has a mean of exactly zero."""
    for c in range(values.shape[1]):
        low = high = count = 0
        up_to_low = up_to_high = 0.0
        for s in range(len(offsets) - 1):
            for t in range(offsets[s], offsets[s + 1]):
                begin = max(min(times[t] - width / 2, times[offsets[s + 1] - 1] - width), times[offsets[s]])
                while high < len(times) and times[high] < begin + width:
                    if not math.isnan(values[high, c]):
                        up_to_high += values[high, c]
                        count += 1
                    high += 1
                while low < high and times[low] < begin:
                    if not math.isnan(values[low, c]):
                        up_to_low += values[low, c]
                        count -= 1
                    low += 1
                out[t, c] = (up_to_high - up_to_low) / max(count, 1)


def moving_mean(times: Array, values: Array, width: float, offsets: Array | None = None) -> Array:
    """The mean of the observed values in a window around each time, slid inwards at the ends.

    With `offsets`, for each of several trajectories, whose times are `Series.joined_times`.
    """
    offsets = np.array([0, len(times)]) if offsets is None else offsets
    if not len(times) == len(values) == offsets[-1]:
        raise ValueError("The values and times of a series do not match.")
    values = np.require(values, np.result_type(values, float), ["C", "W"])
    out = np.empty_like(values)
    _window_means(np.require(times, float, ["C", "W"]), values.view(float), float(width), offsets, out.view(float))
    return out
