"""From a table's columns to trajectories with their times."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._runtime.arrays import Array
from ._calendar import join_calendar
from ._formats.grid import Grid
from ._header_times import GENE_WORDS
from ._roles import bad_cell, find_clock, find_groups, find_signals, label_codes, select
from ._sample_sheet import CONDITION_WORDS
from ._sampling import find_interval, in_time_order, with_blank_lines
from ._table import Column, unique_names
from ._times import SECONDS, Clock, is_stamped, is_time_name, read_clock
from ._zones import in_real_time, time_of_date

Part = tuple[Array, Array]  # times and values
_INTERVAL_WORDS = r"(?i)interval|(^|[\W_])(rri?|nn|ibi|isi)($|[\W_])"
_WINDOW_TOLERANCE = 1e-3  # in steps, empirical; by which a time may lie outside --from and --to


class Request(NamedTuple):
    """The user's choices of columns and times."""

    time_column: str | int | None
    trajectory_column: str | int | None
    columns: Sequence[str | int] | None
    inputs: Sequence[str | int]
    traces: bool
    dt: float | None
    unit: str | None
    date_order: str | None
    keep_bad: bool
    window: tuple[Any, Any]
    time_zone: str | None


class Roles(NamedTuple):
    """What each column of a table is for."""

    clock: Clock | None
    grouping: list[Column]
    signals: list[Column]
    inputs: list[Column]


def _without(columns: list[Column], others: Sequence[Column]) -> list[Column]:
    taken = {column.position for column in others}
    return [column for column in columns if column.position not in taken]


def _find_roles(table: list[Column], grid: Grid, request: Request) -> Roles:
    def named(wanted: str | int | None, known: int | None, flag: str) -> list[Column]:
        return select(table, wanted, flag)[:1] if wanted is not None else [] if known is None else [table[known]]

    notes = grid.notes
    inputs = [select(table, name, "--input")[0] for name in request.inputs]
    time = named(request.time_column, grid.time, "--time-column")
    grouping = named(request.trajectory_column, grid.trajectory, "--trajectory-column")
    free = _without(
        table, [*inputs, *(column for name in request.columns or [] for column in select(table, name, "--columns"))]
    )
    fields: list[Column] = []
    start = None
    date_order = request.date_order or ("dmy" if request.dt else None)
    if not time and (calendar := join_calendar(_without(free, grouping), date_order, notes)):
        time = [calendar[0]]
        _, fields, start = calendar
    if not grouping and grid.time is None and (free := _without(free, fields)):
        grouping = find_groups(free, time)
    if grid.time is None:
        codes = label_codes(grouping, len(table[0].cells))[0]
        clock, timelike = find_clock(_without(table, [*grouping, *inputs, *fields]), time, codes, date_order, notes)
    else:  # the format says what each column is
        clock = read_clock(time[0], [], date_order, notes)
        timelike = time
    if clock and start is not None:
        since_midnight = (start - start.normalize()).total_seconds() / SECONDS[clock.unit or "s"]
        clock = replace(clock, start=start, time_of_day=since_midnight)
    if extra := [
        column.name for column in _without(timelike, [clock.column, clock.partner or clock.column] if clock else [])
    ]:
        notes.append(f"Left out, as they also tell time or count rows: {', '.join(map(repr, extra))}.")
    optional = _without([table[i] for i in grid.optional], inputs) if request.columns is None else []
    notes += [f"Left out: {column.name!r}. To use it, give it to --columns or --input." for column in optional]
    reserved = [*grouping, *timelike, *fields, *inputs, *optional]
    if not (signals := _without(find_signals(table, reserved, request.columns, request.keep_bad, notes), inputs)):
        raise ValueError("No signal is left beside the inputs. Name it with --columns.")
    if problem := next(filter(None, map(bad_cell, inputs)), None):
        raise ValueError(problem)
    notes += [f"The input is {column.name!r}." for column in inputs]
    return Roles(clock, grouping, signals, inputs)


def _even_step(clock: Clock | None, grid: Grid, request: Request) -> tuple[float | None, str | None]:
    """The interval that stands in for the file's times, if any does, and the unit of time."""
    if request.dt is not None:
        if clock:
            steps = np.diff(clock.values)
            n_gaps = np.count_nonzero(steps > 1.9 * np.quantile(steps[steps > 0], 0.9)) if np.any(steps > 0) else 0
            grid.notes.append(f"The times in {clock.column.name!r} were ignored for the given interval.")
            grid.notes += [f"Warning: that closes {n_gaps} gaps in them, which shifts the phase."] * bool(n_gaps)
        return request.dt, request.unit
    if clock is not None and not clock.counter:
        grid.notes.append(
            f"The time column is {clock.column.name!r}, {f'in {clock.unit}' if clock.unit else 'which names no unit'}."
        )
        return None, clock.unit
    if grid.interval:
        grid.notes.append(f"The interval is from {grid.interval.source}.")
        if rivals := grid.interval.rivals:
            grid.notes.append(f"Warning: that conflicts with {' and '.join(rivals)}. Give --rate or --dt to settle it.")
        return grid.interval.step, grid.interval.unit
    counted = f"{clock.column.name!r} only counts rows" if clock else "It has no time column"
    grid.notes.append(f"{counted}, so periods are in samples. Give --dt or --rate to change that.")
    return None, "samples"


def _bound(value: Any, flag: str, clock: Clock | None, notes: list[str]) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        day_first = clock is not None and clock.day_first and not str(value)[:4].isdigit()
        date = pd.to_datetime(value, errors="coerce", dayfirst=day_first)
        if clock is None or clock.start is None or pd.isna(date):
            raise ValueError(
                f"{flag} {value!r} must be a number, or for a file with dates one such as 2024-01-31 13:45."
            ) from None
        if date.tz and clock.offsets is None:
            notes.append(f"Warning: {flag} names a zone, so the file's times were taken as UTC. Or give --time-zone.")
        return time_of_date(date, clock, is_end=flag == "--to")


def _within(parts: list[Part], window: tuple[Any, Any], clock: Clock | None, notes: list[str]) -> list[Part]:
    if window == (None, None):
        return parts
    first = -np.inf if window[0] is None else _bound(window[0], "--from", clock, notes)
    last = np.inf if window[1] is None else _bound(window[1], "--to", clock, notes)
    steps = np.concatenate([np.diff(times) for times, _ in parts])
    slack = _WINDOW_TOLERANCE * np.median(steps[steps > 0])
    kept = [(times >= first - slack) & (times <= last + slack) for times, _ in parts]
    for times in (times for (times, _), rows in zip(parts, kept, strict=True) if rows.sum() < min(len(rows), 2)):
        raise ValueError(
            f"--from and --to leave under two samples of times that run from {times[0]:g} to {times[-1]:g}. Widen them."
        )
    notes.append(f"{sum(np.sum(~rows) for rows in kept)} rows outside --from and --to were left out.")
    return [(times[rows], values[rows]) for (times, values), rows in zip(parts, kept, strict=True)]


def _has_named_times(table: list[Column]) -> bool:
    """Whether a leading column is called time, and rises in every row."""
    return any(is_time_name(c.label) and (is_stamped(c) or np.all(np.diff(c.values) > 0)) for c in table[:3])


def _hint_at_events(signals: list[Column], has_times: bool, notes: list[str]) -> None:
    if len(signals) == 1 and re.search(_INTERVAL_WORDS, signals[0].label):
        notes.append(f"If {signals[0].name!r} holds the intervals between beats, give --intervals.")
    elif len(signals) == 1 and not has_times and np.all(np.diff(signals[0].values) > 0):
        notes.append(f"{signals[0].name!r} only rises. If it holds the times of beats or spikes, give --events.")


def _conditions(grouping: list[Column], codes: Array) -> tuple[list[str], list[str]] | None:
    """For each trajectory of a long table, its condition and the gene that it measures. None without conditions."""
    named = [column for column in grouping if re.search(CONDITION_WORDS, column.label)]
    if not named:
        return None
    firsts = np.unique(codes, return_index=True)[1]

    def labels(columns: list[Column]) -> list[str]:
        own, names = label_codes(columns, len(codes))
        return [names[code] if names else "" for code in own[firsts]]

    others = _without(grouping, named)  # an animal's number may recur in each condition, and pairs nothing
    return labels(named), labels(others) if all(re.search(GENE_WORDS, column.label) for column in others) else []


def assemble(stem: str, table: list[Column], grid: Grid, request: Request) -> tuple[Any, ...]:
    """The fields of a `Recording`."""
    lines = table[0].cells.index.to_numpy()
    notes = grid.notes
    is_timed = grid.time is not None or request.time_column is not None or _has_named_times(table)
    if (len(table) > max(4 * len(lines), 20) and len(lines) <= 16 and not is_timed) or len(lines) < 2:
        raise ValueError(
            f"It has only {len(lines)} rows of {len(table)} columns. If time runs along the rows, give --transpose."
        )
    clock, grouping, signals, inputs = _find_roles(table, grid, request)
    codes, labels = label_codes(grouping, len(lines))
    if clock and clock.start is not None and request.dt is None:
        clock = in_real_time(clock, request.time_zone, codes, notes)
    elif request.time_zone:
        notes.append("Warning: --time-zone does nothing, as the times are not read from dates.")
    problems = [bad_cell(column) for column in signals]
    stimuli = [column.numbers.ffill() if grid.mixed_rates else column.numbers for column in inputs]
    values = np.column_stack([*(column.values for column in signals), *stimuli])
    values[:, np.flatnonzero([problem is not None for problem in problems])] = np.nan
    order = np.argsort(codes, kind="stable")
    dt, unit = _even_step(clock, grid, request)
    _hint_at_events(signals, unit != "samples", notes)
    parts = []
    if grid.mixed_rates:  # the chosen channels keep only their own times
        order = order[~np.isnan(values[order, : len(signals)]).all(axis=1)]
    is_whole = not grouping and not grid.mixed_rates  # so nothing need be copied
    for rows in [slice(None)] if is_whole else np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        if dt is None and clock is not None:
            parts.append(in_time_order(clock.values[rows], values[rows], lines[rows], notes, grid.replicates))
        else:
            block = values[rows] if grouping or clock else with_blank_lines(values, lines, notes)
            parts.append(((dt or 1.0) * np.arange(len(block)), block))
    if not all(len(times) for times, _ in parts) or not any(np.ptp(times) for times, _ in parts):
        raise ValueError("It has too few rows with a time. Check --time-column and --trajectory-column.")
    parts = _within(parts, request.window, clock if dt is None else None, notes)
    step, regular = find_interval([times for times, _ in parts])
    suffix = "" if unit in (None, "samples") else f" {unit}"
    is_even = regular or find_interval([np.unique(times) for times, _ in parts])[1]
    notes.append(f"The interval is {step:.6g}{suffix}{'' if is_even else ' typically, but uneven'}.")
    notes += [f"It is a long table, labelled by {' and '.join(repr(c.name) for c in grouping)}."] * bool(grouping)

    channels = [column.name for column in signals]
    labels = labels or [stem]
    conditions, measured = _conditions(grouping, codes) or ([], [])
    if request.traces:
        prefixes = [f"{label} " for label in labels] if grouping else [""]
        shared = range(len(signals), values.shape[1])
        labels = [prefix + (column.label or column.name) for prefix in prefixes for column in signals]
        conditions = [condition for condition in conditions for _ in signals]
        measured = [
            f"{rest} {name}".strip() if len(signals) > 1 else rest or name for rest in measured for name in channels
        ]
        problems = problems * len(parts)
        channels = ["value"]
        parts = [(times, block[:, [c, *shared]]) for times, block in parts for c in range(len(signals))]
        notes.append(f"The layout is traces: {len(parts)} trajectories of one channel.")
    else:
        shown = ", ".join(map(repr, channels[:8])) + ", ..." * (len(channels) > 8)
        problems = [None] * len(parts)
        notes.append(
            f"The layout is channels: {'1 trajectory' if len(parts) == 1 else f'{len(parts)} trajectories'} with "
            f"{shown}."
        )
    times, blocks = (list(column) for column in zip(*parts, strict=True))
    names = unique_names(labels)
    notes = list(dict.fromkeys(notes))
    return (
        blocks,
        times,
        names,
        [grid.groups.get(label, label) for label in labels],
        problems,
        channels,
        step,
        regular,
        unit,
        notes,
        [column.name for column in inputs],
        conditions,
        measured,
        [clock.time_of_day if clock and dt is None else 0.0] * len(names),
    )
