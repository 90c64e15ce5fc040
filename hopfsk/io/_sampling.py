"""Puts rows in time order and finds their interval."""

import numpy as np

from .._runtime.arrays import Array


def _spread_rounded(times: Array) -> Array | None:
    """The even times that round to these, if there are such."""
    rows, distinct = np.arange(len(times)), np.unique(times)
    if len(distinct) < 4:
        return None
    # Each change of the rounded value marks an exact time, whereas the first and last runs may be cut short.
    changes = np.flatnonzero(np.diff(times)) + 1
    slope, offset = np.polyfit(changes, times[changes], 1)
    resolution = np.min(np.diff(distinct))
    errors = times - slope * rows - offset
    runs = np.diff(changes)
    return (
        times[0] + slope * rows
        if np.ptp(errors) <= 1.25 * resolution and np.ptp(runs) <= 1 + 0.2 * runs.max()
        else None
    )


def in_time_order(times: Array, values: Array, lines: Array, notes: list[str]) -> tuple[Array, Array]:
    """Rows in time order, with times that repeat only through rounding spread out again."""
    if np.any(lost := ~np.isfinite(times) & ~np.isnan(values).all(axis=1)):
        raise ValueError(
            f"Line {lines[np.argmax(lost)]} has values but no time. Fill it in, or give --dt to ignore the times."
        )
    times, values, lines = (array[np.isfinite(times)] for array in (times, values, lines))
    if np.any(np.diff(times) < 0):
        order = np.argsort(times, kind="stable")
        shuffled = bool(np.any(np.diff(times) > 0))
        times, values, lines = times[order], values[order], lines[order]
        notes.append("Rows were sorted by time.")
    else:
        shuffled = False
    repeats = np.diff(times) == 0
    if not repeats.any():
        return times, values
    copies = repeats & np.all((values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1])), axis=1)
    if np.array_equal(copies, repeats):
        notes.append("Rows that repeat another exactly were dropped.")
        return times[np.r_[True, ~copies]], values[np.r_[True, ~copies]]
    even = None if shuffled or _alternates(values, repeats) else _spread_rounded(times)
    if even is None:
        raise ValueError(
            f"Line {lines[1:][repeats][0]} repeats the time of line {lines[:-1][repeats][0]}. If the rows are "
            "of several trajectories, name their labels with --trajectory-column; if they are evenly spaced, give --dt."
        )
    notes.append("Times repeat because they were rounded, and were spread evenly.")
    return even, values


def _alternates(values: Array, repeats: Array) -> bool:
    """Whether rows resemble those one time stamp later more than their neighbours, as interleaved traces do."""
    run = round(len(values) / (np.count_nonzero(~repeats) + 1))
    near, far = (np.nansum(np.abs(values[lag:] - values[:-lag])) for lag in (1, max(run, 1)))
    return bool(run > 1 and far < 0.8 * near)


def find_interval(times: list[Array]) -> tuple[float, bool]:
    """The typical step, and whether every time lies on an even grid but for rounding."""
    steps = np.concatenate([np.diff(t) for t in times])
    mean = float(steps.mean())
    # Rounded even times have two neighbouring steps, such as 0.03 and 0.04. A skipped row doubles one instead.
    rounding = np.ptp(steps) if np.ptp(steps) < 0.6 * steps.min() else 0.0
    regular = all(np.ptp(t - mean * np.arange(len(t))) < max(0.03 * mean, 1.5 * rounding) for t in times)
    regular &= not rounding or np.ptp(steps) < 0.03 * mean or len(np.unique(np.round(steps / rounding, 2))) == 2
    return float(f"{mean if regular else np.median(steps):.12g}"), bool(regular)


def with_blank_lines(values: Array, lines: Array, notes: list[str]) -> Array:
    """Without times, a blank line in a lone column is a missing sample, unless the whole file is spaced out."""
    n_blank = int(lines[-1] - lines[0]) + 1 - len(lines)
    if not 0 < n_blank < 0.3 * len(lines):
        return values
    if values.shape[1] > 1:
        notes.append(f"{n_blank} empty rows were skipped. If they are missing samples, write NaN in them.")
        return values
    notes.append(f"{n_blank} empty rows count as missing samples.")
    filled = np.full((len(lines) + n_blank, 1), np.nan)
    filled[lines - lines[0]] = values
    return filled
