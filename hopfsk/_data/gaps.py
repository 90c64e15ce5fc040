"""Gaps in time that dwarf the recording, as from one wrong time stamp or from sessions far apart."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._runtime.arrays import Array
from .series import Series
from .times import on_clock
from .trajectories import Trajectories

# Empirical choices, unless a comment gives another source.
MAX_GAP_CYCLES = 10_000  # cycles; none are counted across a longer gap
_MAX_GAPS = 7  # in a trajectory; more may separate the samples of a slow rhythm
_MAX_STRAY_SHARE = 0.1  # of the rows
_MAX_STRAY_ROWS = 10  # in one stretch
_MIN_SESSION_GAP = 10  # times the duration of all the sessions together
_MIN_SESSION_ROWS = 50  # on average; fewer may be replicates that were taken one after another
_MAX_NAMED = 3  # gaps in a warning


def _is_stray(lengths: Array) -> Array:
    return lengths <= min(_MAX_STRAY_ROWS, _MAX_STRAY_SHARE * lengths.sum())


def far_gaps(times: Array) -> Array:
    """The row after each far gap in one trajectory.

    A gap is far if it is longer than all else together and cuts off only stray rows, or if it is ten times as long.
    """
    steps = np.diff(times)
    if steps.max(initial=0) * (_MAX_GAPS + 1) <= times[-1] - times[0]:
        return np.empty(0, dtype=int)
    longest = np.argsort(-steps, kind="stable")
    for n_gaps in range(min(_MAX_GAPS, len(steps) - 1), 0, -1):
        rows = np.sort(longest[:n_gaps]) + 1
        lengths = np.diff(rows, prepend=0, append=len(times))
        shortest, rest = steps[longest[n_gaps - 1]], steps[longest[n_gaps:]].sum()
        only_strays = np.count_nonzero(~_is_stray(lengths)) == 1 and _is_stray(lengths) @ lengths < lengths.max() / 4
        are_sessions = shortest > _MIN_SESSION_GAP * rest and lengths.mean() >= _MIN_SESSION_ROWS
        if rest > 0 and ((only_strays and shortest > rest) or are_sessions):
            return rows
    return np.empty(0, dtype=int)


def split_series(series: Series, period: float) -> Series:
    """Start a new trajectory after each far gap, and after each gap of too many cycles to count."""
    steps = np.diff(series.times)
    if steps.max(initial=0) < period:
        return series
    rows = [offset + far_gaps(times) for offset, (times, _) in zip(series.offsets[:-1], series, strict=True)]
    rows.append(np.flatnonzero(steps > MAX_GAP_CYCLES * period) + 1)
    return replace(series, offsets=np.union1d(series.offsets, np.concatenate(rows)))


def split_trajectories(trajectories: Trajectories) -> tuple[Trajectories, Array]:
    """Drop stray rows, and make each session a trajectory. Also returns the trajectory that each came from."""
    spans = []
    for i, times in enumerate(trajectories.times or []):
        edges = np.r_[0, far_gaps(times), len(times)]
        is_kept = ~_is_stray(np.diff(edges))
        spans += [(i, slice(*pair)) for pair, kept in zip(pairwise(edges), is_kept, strict=True) if kept]
    if not spans:
        return trajectories, np.arange(len(trajectories.values))
    parts: dict[str, Any] = {name: getattr(trajectories, name) for name in ("values", "times", "inputs")}
    parts = {name: part and [part[i][rows] for i, rows in spans] for name, part in parts.items()}
    origins = trajectories.origins and [trajectories.origins[i] for i, _ in spans]
    return replace(trajectories, **parts, origins=origins), np.array([i for i, _ in spans])


def _describe(times: Array, origin: Any, rows: Array) -> list[str]:
    def shown(row: int) -> str:
        time = on_clock(times[[row]], origin)[0]
        return f"{time:.12g}" if isinstance(time, float) else str(time)

    edges = np.r_[0, rows, len(times)]
    is_stray = _is_stray(np.diff(edges))
    if is_stray.any():
        return [f"the time {shown(row)} lies far from the others" for row in edges[:-1][is_stray]]
    return [f"the gap from {shown(row - 1)} to {shown(row)} is far longer than the recording" for row in rows]


def note_on_gaps(clocks: list[tuple[Array, Any]]) -> str | None:
    """What a user must be told of the far gaps, if there are any. Each trajectory has its times and their origin."""
    findings = []
    for i, (times, origin) in enumerate(clocks):
        if len(rows := far_gaps(times)):
            place = f"in trajectory {i}, " * (len(clocks) > 1)
            findings += [place + text for text in _describe(times, origin, rows)]
    if not findings:
        return None
    listed = "; ".join(findings[:_MAX_NAMED]) + f"; and {len(findings) - _MAX_NAMED} more" * (
        len(findings) > _MAX_NAMED
    )
    return (
        f"Check the times: {listed}. The phase is not followed across such a gap, and a few stray rows are left out "
        "of a fit. If a time is wrong, correct it or drop its row."
    )
