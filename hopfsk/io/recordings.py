"""Reads a laboratory file into trajectories, and says how it read it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._data.validation import check_choice, check_positive
from .._runtime.arrays import Array
from ._cells import read_grid
from ._roles import bad_cell, find_clock, find_groups, find_signals, label_codes, select
from ._sampling import find_interval, in_time_order, with_blank_lines
from ._table import Column, read_columns, unique_names

__all__ = ["Recording", "read_recording"]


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
    inputs : list of str
        The names of the known stimuli. They follow the channels in each trajectory.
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
    inputs: list[str] = field(default_factory=list)

    def with_times(self) -> list[Array]:
        """Each trajectory with its times in front, for `HopfNormalFormSSM(time_column=0)`."""
        return [np.column_stack(pair) for pair in zip(self.times, self.trajectories, strict=True)]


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
    input: Sequence[str | int] | None = None,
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
    input : list of str or int, optional
        Columns of known stimuli. With the layout "traces", every trace gets them.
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
            [input] if isinstance(input, str | int) else input or [],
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
    inputs: Sequence[str | int]


def _assemble(stem: str, table: list[Column], notes: list[str], request: _Request) -> Recording:
    time_column, trajectory_column, wanted, traces, dt, unit, date_order, keep_bad, input_names = request
    lines = table[0].cells.index.to_numpy()
    if len(table) > max(4 * len(lines), 20) and len(lines) <= 16 or len(lines) < 2:
        raise ValueError(
            f"It has only {len(lines)} rows of {len(table)} columns. Time must run down the rows: transpose it."
        )
    time = [] if time_column is None else select(table, time_column, "--time-column")[:1]
    signals = {c.position for name in wanted or [] for c in select(table, name, "--columns")}
    inputs = [select(table, name, "--input")[0] for name in input_names]
    if problem := next(filter(None, map(bad_cell, inputs)), None):
        raise ValueError(problem)
    free = [c for c in table if c.position not in {*signals, *(each.position for each in inputs)}]
    if trajectory_column is None:
        grouping = find_groups(free, time) if free else []
    else:
        grouping = select(table, trajectory_column, "--trajectory-column")[:1]
    codes, labels = label_codes(grouping, len(lines))
    ungrouped = [c for c in table if not any(c is g for g in (*grouping, *inputs))]
    clock, timelike = find_clock(ungrouped, time, codes, date_order or ("dmy" if dt else None), notes)
    if extra := [c.name for c in timelike if clock and c is not clock.column]:
        notes.append(f"Left out, as they also tell time or count rows: {', '.join(map(repr, extra))}.")
    chosen = find_signals(table, [*grouping, *timelike, *inputs], wanted, keep_bad, notes)
    if not (chosen := [c for c in chosen if not any(c is each for each in inputs)]):
        raise ValueError("No signal is left beside the inputs. Name it with --columns.")
    notes += [f"The input is {column.name!r}." for column in inputs]
    problems = [bad_cell(column) for column in chosen]
    values = np.column_stack([column.numbers.to_numpy() for column in (*chosen, *inputs)])
    values[:, np.flatnonzero([problem is not None for problem in problems])] = np.nan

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
            parts.append(in_time_order(clock.values[rows], values[rows], lines[rows], notes))
        else:
            block = values[rows] if grouping or clock else with_blank_lines(values, lines, notes)
            parts.append(((dt or 1.0) * np.arange(len(block)), block))
    if max(len(times) for times, _ in parts) < 2 or not all(len(times) for times, _ in parts):
        raise ValueError("It has too few rows with a time. Check --time-column and --trajectory-column.")
    step, regular = find_interval([times for times, _ in parts])
    suffix = "" if unit in (None, "samples") else f" {unit}"
    notes.append(f"The interval is {step:.6g}{suffix}{'' if regular else ' typically, but uneven'}.")
    if grouping:
        notes.append(f"It is a long table, labelled by {' and '.join(repr(c.name) for c in grouping)}.")

    channels, labels = [column.name for column in chosen], labels or [stem]
    if traces:
        prefixes = [f"{label} " for label in labels] if grouping else [""]
        labels = [prefix + (column.label or column.name) for prefix in prefixes for column in chosen]
        shared = range(len(chosen), values.shape[1])
        parts, channels = (
            [(times, block[:, [c, *shared]]) for times, block in parts for c in range(len(chosen))],
            ["value"],
        )
        notes.append(f"The layout is traces: {len(parts)} trajectories of one channel.")
    else:
        shown = ", ".join(map(repr, channels[:8])) + ", ..." * (len(channels) > 8)
        count = "1 trajectory" if len(parts) == 1 else f"{len(parts)} trajectories"
        notes.append(f"The layout is channels: {count} with {shown}.")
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
        [column.name for column in inputs],
    )
