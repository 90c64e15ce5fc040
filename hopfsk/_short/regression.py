"""Regresses many short traces at once. Those that share their times share the work."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .design import MAX_TIMES, Averages, Design, averaged, design_for
from .estimates import Estimates, estimate
from .evidence import PRIOR_TRACES, shared_priors, weigh

_MAX_CYCLES = 3.7  # empirical: of the shortest period that is allowed; over more, the phase may wander
_MAX_EXCESS = 1.5  # empirical: how far a value may lie beyond the range of all the others, in widths of that range
_MIN_VALUES = 10  # empirical: among which an artefact is looked for
_BATCH_NUMBERS = 2**21  # a memory budget


class Trace(NamedTuple):
    """One channel. Times are in steps, from its first row."""

    times: Array
    values: Array
    band: tuple[float, float]  # the shortest and the longest period
    keep_artefacts: bool = False

    @property
    def n_times(self) -> int:
        return 1 + int(np.count_nonzero(np.diff(self.times)))

    @property
    def is_short(self) -> bool:
        """Whether its phase may be taken as steady: it has few cycles, or a known period and few times."""
        shortest, longest = self.band
        return bool(self.times[-1] < _MAX_CYCLES * shortest or (shortest == longest and self.n_times <= MAX_TIMES))


class Regression(NamedTuple):
    estimates: Estimates
    centre: float  # with the scale, what standardised the trace
    scale: float
    middle: float  # the time from which those of the estimates count
    n_used: int
    n_outliers: int


class _Group(NamedTuple):
    members: list[int]
    design: Design
    averages: Averages
    centres: Array
    scales: Array


def without_lone_outliers(values: Array) -> Array:
    """With NaN for a highest or lowest value that lies far from all the others along the last axis."""
    if values.shape[-1] < _MIN_VALUES:
        return values
    (lowest, low), (highest, high) = (
        np.moveaxis(sign * np.sort(sign * values)[..., :2, None], -2, 0) for sign in (1, -1)
    )
    too_low = (low - lowest > _MAX_EXCESS * (highest - low)) & (highest > low) & (values == lowest)
    too_high = (highest - high > _MAX_EXCESS * (high - lowest)) & (high > lowest) & (values == highest)
    has_enough = np.sum(~np.isnan(values), axis=-1, keepdims=True) >= _MIN_VALUES
    return np.where((too_low | too_high) & has_enough, np.nan, values)


def _usable_rows(trace: Trace) -> Array:
    return np.flatnonzero(~np.isnan(trace.values if trace.keep_artefacts else without_lone_outliers(trace.values)))


def _groups(traces: Sequence[Trace], usable: list[Array]) -> Iterator[_Group]:
    """Groups of traces with the same times, in batches that bound the memory."""
    alike = defaultdict(list)
    for i, (trace, rows) in enumerate(zip(traces, usable, strict=True)):
        if len(rows) and np.ptp(values := trace.values[rows]) > 1e-12 * np.abs(values).max():
            alike[trace.times[rows].tobytes(), trace.band].append(i)
    for (times, band), members in alike.items():
        values = np.array([traces[i].values[usable[i]] for i in members], dtype=float)
        centres, ranges = values.mean(axis=1), np.ptp(values, axis=1)
        scales = ranges * np.std((values - centres[:, None]) / ranges[:, None], axis=1)  # no square overflows
        averages = averaged(np.frombuffer(times), (values - centres[:, None]) / scales[:, None])
        if (design := design_for(averages, band)) is not None:
            size = 1 + _BATCH_NUMBERS // design.triangles[..., 0].size
            for batch in (slice(first, first + size) for first in range(0, len(members), size)):
                yield _Group(members[batch], design, averages.take(batch), centres[batch], scales[batch])


def _learnt_priors(groups: Iterator[_Group]) -> dict[bytes, dict[str, Array | int]]:
    """The priors on the noise that the traces give, as fields of a design, keyed by its default priors."""
    posteriors = defaultdict(list)
    for group in groups:
        posteriors[group.design.priors.tobytes()].append(weigh(group.design, group.averages).weights.sum(axis=(2, 3)))
    joined = {defaults: np.concatenate(parts) for defaults, parts in posteriors.items()}
    return {
        key: {"priors": shared_priors(np.frombuffer(key), each), "n_prior_traces": len(each)}
        for key, each in joined.items()
    }


def regress(traces: Sequence[Trace]) -> list[Regression | None]:
    """The regression of each trace. None for one that is constant, or whose times cannot show its band."""
    usable = [_usable_rows(trace) for trace in traces]
    learnt = _learnt_priors(_groups(traces, usable)) if len(traces) >= PRIOR_TRACES else {}
    results: list[Regression | None] = [None] * len(traces)
    for members, design, averages, centres, scales in _groups(traces, usable):
        design = design._replace(**learnt.get(design.priors.tobytes(), {}))  # type: ignore[arg-type]
        middle = float(averages.times[0] - design.times[0])
        for place, estimates in estimate(design, averages, weigh(design, averages)).items():
            i = members[place]
            n_outliers = int(np.count_nonzero(~np.isnan(traces[i].values))) - len(usable[i])
            results[i] = Regression(
                estimates, float(centres[place]), float(scales[place]), middle, len(usable[i]), n_outliers
            )
    return results
