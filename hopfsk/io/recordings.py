"""Reads a laboratory file into trajectories, and says how it read it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

try:
    import pandas as pd
except ImportError as error:
    raise ImportError("Reading files needs pandas. Install hopfsk with its `files` or `all` extra.") from error

from .._statespace.jit import Array
from .._validation import check_choice, check_positive
from ._cells import read_grid
from ._numbers import as_text
from ._table import Column, read_columns, unique_names
from ._times import Clock, read_clock, runs_like_time, spread_rounded

__all__ = ["Recording", "read_recording"]

_GROUP_WORDS = r"(?i)(^|[\W_])(id|trajectory|traj|trace|track|trial|well|cell|subject|run|rep|replicate|roi|series|animal)($|[\W_])"


@dataclass(frozen=True)
class Recording:
    """The contents of one file.

    Attributes
    ----------
    trajectories : list of ndarray of shape (n_times, n_channels)
    times : list of ndarray of shape (n_times,)
    names : list of str
        One for each trajectory.
    groups : list of str
        The label that each trajectory has in the file, which replicates share.
    problems : list of str or None
        For each trajectory, why its values are left blank. See `keep_bad_traces`.
    channels : list of str
    dt : float
        The sampling interval, or the median one if `regular` is false.
    regular : bool
    unit : str or None
        "samples" if the file has no time information, and None if it does not name the unit.
    notes : list of str
        How the file was read.
    """

    trajectories: list[Array]
    times: list[Array]
    names: list[str]
    groups: list[str]
    problems: list[str | None]
    channels: list[str]
    dt: float
    regular: bool
    unit: str | None
    notes: list[str]

    def with_times(self) -> list[Array]:
        """Each trajectory with its times in front, for `HopfNormalFormSSM(time_column=0)`."""
        return [np.column_stack(pair) for pair in zip(self.times, self.trajectories, strict=True)]


def _select(columns: list[Column], wanted: str | int, flag: str) -> list[Column]:
    """By name (every column that bears it), or else by position from 0."""
    text = str(wanted).strip()
    for key in (lambda c: c.label, lambda c: c.name, lambda c: c.label.casefold()):
        if isinstance(wanted, str) and (found := [c for c in columns if key(c) in (text, text.casefold())]):
            return found
    if re.fullmatch(r"-?\d+", text) and -len(columns) <= int(text) < len(columns):
        return [columns[int(text)]]
    known = ", ".join(repr(column.name) for column in columns[:12]) + ", ..." * (len(columns) > 12)
    raise ValueError(f"{flag} {wanted!r} is no column's name or position. The columns are {known}.")


def _codes(columns: list[Column], n_rows: int) -> tuple[Array, list[str]]:
    if not columns:
        return np.zeros(n_rows, dtype=int), []
    # A label may be written only on the first of its rows.
    texts = [as_text(column.cells).replace("", np.nan).ffill().fillna("").astype(str) for column in columns]
    texts = [
        text.str.removesuffix(".0") if column.numeric else text for text, column in zip(texts, columns, strict=True)
    ]
    codes, labels = pd.factorize(texts[0].str.cat(texts[1:], sep=" ") if len(texts) > 1 else texts[0])
    return codes, list(labels)


def _find_groups(columns: list[Column], time: list[Column]) -> list[Column]:
    """The label column of a long table: it has few values, and time runs anew within each."""
    n_rows = len(columns[0].cells)
    together = np.zeros(n_rows, dtype=int)
    candidates = [c for c in columns if not any(c is t for t in time) and not runs_like_time(c, together)]
    candidates = [
        c
        for c in candidates
        if (c.foreign.any() and not c.numeric)
        or (c.numeric and re.search(_GROUP_WORDS, c.label) and not (c.numbers % 1 > 0).any())
    ]
    options = [[c] for c in candidates] + [candidates] * (len(candidates) > 1)
    for option in options:
        codes, labels = _codes(option, n_rows)
        if not 1 < len(labels) <= n_rows / 4:
            continue
        clocks = time or [c for c in columns if not any(c is o for o in option) and runs_like_time(c, codes)]
        if not clocks and re.search(_GROUP_WORDS, option[0].label):
            return option
        for clock in clocks:
            stamps = pd.DataFrame({"group": codes, "time": as_text(clock.cells).to_numpy()})
            named = re.search(_GROUP_WORDS, option[0].label) and option[0].label == "trajectory"
            if (
                stamps.time.duplicated().mean() > 0.2 or named or not runs_like_time(clock, together)
            ) and stamps.duplicated().mean() < 0.05:
                return option
    return []


def _find_clock(
    columns: list[Column], time: list[Column], codes: Array, date_order: str | None, notes: list[str]
) -> tuple[Clock | None, list[Column]]:
    """The time column, and every column that only tells time."""
    timelike = [c for c in columns if runs_like_time(c, codes)]
    if sum(c.numeric for c in columns) == sum(c.numeric for c in timelike) and not time:
        timelike = timelike[:-1] if timelike and timelike[-1].numeric else timelike  # something must be the signal
    if time:
        return read_clock(time[0], timelike, date_order, notes), [*time, *timelike]

    def rank(column: Column) -> tuple[bool, bool, bool]:
        clock = read_clock(column, [], None, []) if column.numeric else None
        return clock is not None and clock.counter, clock is not None and clock.unit is None, clock is None

    return read_clock(min(timelike, key=rank), timelike, date_order, notes) if timelike else None, timelike


def _bad_cell(column: Column) -> str | None:
    for bad, problem in ((column.foreign, "is not a number"), (np.isinf(column.numbers), "is infinite")):
        if bad.any():
            return (
                f"Line {bad.idxmax()} of column {column.name!r} holds {column.cells[bad].iloc[0]!r}, which {problem}. "
                "Correct it, empty the cell, or leave the column out with --columns."
            )
    return None


def _why_no_signal(column: Column, keep_bad: bool) -> str | None:
    if not column.numeric and column.foreign.any():
        return "text"
    if keep_bad and column.label:
        return None
    return "empty" if not column.numeric else "constant" if column.numbers.min() == column.numbers.max() else None


def _signals(
    columns: list[Column], reserved: list[Column], wanted: Sequence[str | int] | None, keep_bad: bool, notes: list[str]
) -> list[Column]:
    if wanted is not None:
        chosen = list({c.position: c for name in wanted for c in _select(columns, name, "--columns")}.values())
    else:
        rest = [c for c in columns if not any(c is other for other in reserved)]
        reasons = {c.name: _why_no_signal(c, keep_bad) for c in rest}
        chosen = [c for c in rest if not reasons[c.name]]
        if left := [f"{name!r} ({reason})" for name, reason in reasons.items() if reason]:
            notes.append(f"Left out: {', '.join(left)}.")
    if not chosen:
        raise ValueError("It has no column of varying numbers beside the time. Name the signal with --columns.")
    if not keep_bad and (problem := next(filter(None, map(_bad_cell, chosen)), None)):
        raise ValueError(problem)
    return chosen


def _ordered(times: Array, values: Array, lines: Array, notes: list[str]) -> tuple[Array, Array]:
    """Rows in time order, with times that repeat only through rounding spread out again."""
    if np.any(lost := ~np.isfinite(times) & ~np.isnan(values).all(axis=1)):
        raise ValueError(
            f"Line {lines[np.argmax(lost)]} has values but no time. Fill it in, or give --dt to ignore the times."
        )
    times, values, lines = (array[np.isfinite(times)] for array in (times, values, lines))
    if np.any(np.diff(times) < 0):
        order = np.argsort(times, kind="stable")
        shuffled = np.any(np.diff(times) > 0)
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
    even = None if shuffled or _alternates(values, repeats) else spread_rounded(times)
    if even is None:
        raise ValueError(
            f"Line {lines[np.argmax(repeats) + 1]} repeats the time of line {lines[np.argmax(repeats)]}. If the rows are "
            "of several trajectories, name their labels with --trajectory-column; if they are evenly spaced, give --dt."
        )
    notes.append("Times repeat because they were rounded, and were spread evenly.")
    return even, values


def _alternates(values: Array, repeats: Array) -> bool:
    """Whether rows resemble those one time stamp later more than their neighbours, as interleaved traces do."""
    run = round(len(values) / (np.count_nonzero(~repeats) + 1))
    near, far = (np.nansum(np.abs(values[lag:] - values[:-lag])) for lag in (1, max(run, 1)))
    return bool(run > 1 and far < 0.8 * near)


def _interval(times: list[Array]) -> tuple[float, bool]:
    """The typical step, and whether every time lies on an even grid but for rounding."""
    steps = np.concatenate([np.diff(t) for t in times])
    mean = float(steps.mean())
    regular = all(np.abs(t - t[0] - mean * np.arange(len(t))).max() < 0.02 * mean for t in times)
    return float(f"{mean if regular else np.median(steps):.12g}"), regular


def read_recording(
    path: str | PathLike[str],
    *,
    time_column: str | int | None = None,
    columns: Sequence[str | int] | None = None,
    layout: str = "channels",
    dt: float | None = None,
    rate: float | None = None,
    trajectory_column: str | int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    keep_bad_traces: bool = False,
) -> Recording:
    """Read a CSV, TSV, whitespace table, xlsx, npy or mat file, wide or long.

    Everything is found from the file where it can be. Where it is ambiguous, a ValueError names the cause and
    the command-line flag that settles it; each flag is a keyword here.

    Parameters
    ----------
    time_column, trajectory_column : str or int, optional
        A name, or a position from 0.
    columns : list of str or int, optional
        The signals. A repeated name selects every column that bears it.
    layout : {"channels", "traces"}, default="channels"
        Whether the columns are channels of one trajectory, or each a trajectory of its own.
    dt, rate : float, optional
        An even sampling interval, or a rate in Hz. It overrides the file's times.
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy"}, optional
    encoding, sheet, variable : str, optional
        Of a text file, a workbook and a MATLAB file.
    keep_bad_traces : bool, default=False
        With the layout "traces", keep empty and constant columns, and blank those with an unreadable cell.
    """
    check_choice("layout", layout, ("channels", "traces"))
    for name, value, choices in (("decimal", decimal, (".", ",")), ("date_order", date_order, ("dmy", "mdy"))):
        if value is not None:
            check_choice(name, value, choices)
    for name, number in (("dt", dt), ("rate", rate)):
        if number is not None:
            check_positive(name, number)
    if dt is not None and rate is not None:
        raise ValueError("Give dt or rate, not both.")
    path = Path(path)
    try:
        grid = read_grid(path, encoding, decimal, sheet, variable)
        table = read_columns(grid, decimal)
        wanted = [columns] if isinstance(columns, str | int) else columns
        step, unit = (1 / rate, "s") if rate else (dt, None)
        request = _Request(
            time_column,
            trajectory_column,
            wanted,
            layout == "traces",
            step,
            unit,
            date_order,
            keep_bad_traces and layout == "traces",
        )
        return _assemble(path.stem, table, grid.notes, request)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


class _Request(NamedTuple):
    time_column: str | int | None
    trajectory_column: str | int | None
    columns: Sequence[str | int] | None
    traces: bool
    dt: float | None
    unit: str | None
    date_order: str | None
    keep_bad: bool


def _assemble(stem: str, table: list[Column], notes: list[str], request: _Request) -> Recording:
    time_column, trajectory_column, wanted, traces, dt, unit, date_order, keep_bad = request
    lines = table[0].cells.index.to_numpy()
    if len(table) > max(4 * len(lines), 20) and len(lines) <= 16 or len(lines) < 2:
        raise ValueError(
            f"It has only {len(lines)} rows of {len(table)} columns. Time must run down the rows: transpose it."
        )
    time = [] if time_column is None else _select(table, time_column, "--time-column")[:1]
    signals = {c.position for name in wanted or [] for c in _select(table, name, "--columns")}
    free = [c for c in table if c.position not in signals] if signals else table
    grouping = (
        _select(table, trajectory_column, "--trajectory-column")[:1]
        if trajectory_column is not None
        else _find_groups(free, time)
        if free
        else []
    )
    codes, labels = _codes(grouping, len(lines))
    ungrouped = [c for c in table if not any(c is g for g in grouping)]
    clock, timelike = _find_clock(ungrouped, time, codes, date_order or ("dmy" if dt else None), notes)
    if extra := [c.name for c in timelike if clock and c is not clock.column]:
        notes.append(f"Left out, as they also tell time or count rows: {', '.join(map(repr, extra))}.")
    chosen = _signals(table, [*grouping, *timelike], wanted, keep_bad, notes)
    problems = [_bad_cell(column) for column in chosen]
    values = np.column_stack([column.numbers.to_numpy() for column in chosen])
    values[:, [problem is not None for problem in problems]] = np.nan

    if dt is not None:
        notes += [f"The times in {clock.column.name!r} were ignored for the given interval."] if clock else []
    elif clock is None or clock.counter:
        unit = "samples"
        counted = f"{clock.column.name!r} only counts rows" if clock else "It has no time column"
        notes.append(f"{counted}, so periods are in samples. Give --dt or --rate to change that.")
    else:
        unit = clock.unit
        notes.append(f"The time column is {clock.column.name!r}, {f'in {unit}' if unit else 'which names no unit'}.")
    parts = []
    for rows in np.split(np.argsort(codes, kind="stable"), np.flatnonzero(np.diff(np.sort(codes))) + 1):
        if dt is None and clock is not None:
            parts.append(_ordered(clock.values[rows], values[rows], lines[rows], notes))
        else:
            parts.append(((dt or 1.0) * np.arange(len(rows)), values[rows]))
    if max(len(times) for times, _ in parts) < 2 or not all(len(times) for times, _ in parts):
        raise ValueError("It has too few rows with a time. Check --time-column and --trajectory-column.")
    step, regular = _interval([times for times, _ in parts])
    notes.append(
        f"The interval is {step:.6g}{' ' + unit if unit not in (None, 'samples') else ''}{'' if regular else ' typically, but uneven'}."
    )
    notes += [
        f"It is a long table, with trajectories labelled by {' and '.join(repr(c.name) for c in grouping)}."
    ] * bool(grouping)

    channels, labels = [column.name for column in chosen], labels or [stem]
    if traces:
        prefixes = [f"{label} " for label in labels] if grouping else [""]
        labels = [prefix + (column.label or column.name) for prefix in prefixes for column in chosen]
        parts, channels = [(times, block[:, [c]]) for times, block in parts for c in range(len(chosen))], ["value"]
        notes.append(f"The layout is traces: {len(parts)} trajectories of one channel.")
    else:
        shown = ", ".join(map(repr, channels[:8])) + ", ..." * (len(channels) > 8)
        notes.append(
            f"The layout is channels: {len(parts)} trajector{'y' if len(parts) == 1 else 'ies'} of {len(channels)} ({shown})."
        )
    times, blocks = (list(column) for column in zip(*parts, strict=True))
    return Recording(
        blocks,
        times,
        unique_names(labels),
        labels,
        problems * (len(parts) // len(chosen)) if traces else [None] * len(parts),
        channels,
        step,
        regular,
        unit,
        list(dict.fromkeys(notes)),
    )
