"""Reads the times of events: a column or an array for each rhythm, or a column of labels beside one of times."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.arrays import Array
from .._runtime.silence import ignoring
from ._blocks import numbered_table
from ._formats import read_binary, read_bytes_as_text
from ._formats.grid import Grid
from ._header_times import TOTALS
from ._numbers import as_text, without_blanks
from ._roles import bad_cell, label_codes, select
from ._table import MIN_LABELLED_ROWS, Column, Layout, read_columns
from ._times import is_stamped, is_time_name, read_clock, unit_in
from .recordings import _printable

_REMARKS = r"(?i)remark|note|comment|annotation|description|quality"
_LABELS = r"(?i)(^|[\W_])(unit|cluster|neuron|cell|channel|id|subject|animal|person|rhythm|name|label)s?($|[\W_])"
_COUNTERS = r"(?i)(cycle|beat|event|day|trial|row|index|n)?[ _]?(no\.?|nr|number|#)?"
_STARTS = r"(?i)onset|start|begin"
_ENDS = r"(?i)offset|(^|[\W_])(end|stop)|duration"


class Events(NamedTuple):
    """The times of one rhythm's events, or the intervals between them with NaN for a missing one."""

    name: str
    values: Array
    unit: str | None = None


def _from_archive(path: Path, wanted: Sequence[str] | None) -> list[Events]:
    with np.load(path, allow_pickle=False) as archive:
        arrays = {name: array for name, array in archive.items() if array.ndim == 1 and array.dtype.kind in "fiu"}
    for name in (name for name in wanted or [] if name not in arrays):
        raise ValueError(f"--columns {name!r} is none of its arrays of times, which are {list(arrays)}.")
    return [Events(name, arrays[name]) for name in wanted or arrays]


def _numbers_the_rows(column: Column) -> bool:
    is_counter = column.position == 0 or re.fullmatch(_COUNTERS, column.label)
    return bool(is_counter and column.numbers.iloc[0] in (0, 1) and (column.numbers.diff()[1:] == 1).all())


def _is_label(column: Column) -> bool:
    """A few words that repeat, or a few whole numbers that do."""
    filled = (as_text(column.spelled) != "").to_numpy()
    n_values = column.spelled[filled].nunique()
    if re.search(_LABELS, column.label):
        return n_values <= len(filled) / MIN_LABELLED_ROWS and not np.any(column.values % 1 > 0)
    is_few = 1 < n_values <= len(filled) / MIN_LABELLED_ROWS and bool(filled[0])
    return is_few and (
        not column.numeric or (not np.any(column.values % 1 > 0) and n_values < 100 and not unit_in(column.label))
    )


def _one(columns: list[Column], preferred: str, role: str) -> Column:
    named = columns if len(columns) == 1 else [column for column in columns if re.search(preferred, column.label)]
    if len(named) != 1:
        raise ValueError(
            f"Any of {[column.name for column in columns]} may hold {role}. Give --columns, with the column of labels "
            "and that of the times."
        )
    return named[0]


def _roles(table: list[Column], are_intervals: bool, notes: list[str]) -> tuple[Column | None, list[Column]]:
    """The column of labels, if there is one, and those of times."""
    kept = [c for c in table if (c.numeric or c.n_foreign) and not re.search(_REMARKS, c.label)]
    if any(re.search(_STARTS, c.label) or is_time_name(c.label) for c in kept if not re.search(_ENDS, c.label)):
        kept = [c for c in kept if not re.search(_ENDS, c.label) or (are_intervals and "dur" in c.label.lower())]
    labels = [
        c
        for c in kept
        if len(kept) > 1 and _is_label(c) and (not are_intervals or not c.numeric or re.search(_LABELS, c.label))
    ]
    times = [
        c
        for c in kept
        if (c.numeric or is_stamped(c) or c.numbers.count() > 1) and not any(c is label for label in labels)
    ]
    if are_intervals and len(times) > 1:
        times = [c for c in times if not c.numbers.dropna().is_monotonic_increasing] or times
    if not times:
        raise ValueError("It has no column of times. Name it with --columns.")
    is_long = len(times) == 1 or any(re.search(_LABELS, c.label) or as_text(c.spelled).ne("").all() for c in labels)
    label = _one(labels, _LABELS, "the labels") if labels and is_long else None
    times = [_one(times, rf"{_STARTS}|time|interval", "the times")] if label else times
    if left := [c.name for c in table if (c.numeric or c.n_foreign) and not any(c is each for each in (label, *times))]:
        notes.append(f"Left out: {', '.join(map(repr, left))}.")
    return label, times


def _values(column: Column, is_alone: bool, notes: list[str]) -> tuple[Array, str | None]:
    if is_alone and is_stamped(column):
        clock = read_clock(column, [], None, notes)
        notes.append(f"Times count from the first event, at {as_text(column.cells).iloc[np.nanargmin(clock.values)]}.")
        return clock.values, clock.unit
    if problem := bad_cell(column):
        raise ValueError(problem)
    is_marked = np.isnan(column.values) & (as_text(column.spelled) != "").to_numpy()
    if is_marked.any():
        line, cell = column.cells.index[is_marked][0], column.spelled[is_marked].iloc[0]
        notes.append(
            f"Warning: {is_marked.sum()} cells of {column.name!r} hold no time, such as {cell!r} in line {line}."
        )
    bracketed = re.search(r"[(\[]\w+[)\]]$", column.label)
    return column.values, unit_in(column.label) or (unit_in(f"time {bracketed[0]}") if bracketed else None)


def _is_no_train(events: Events) -> bool:
    return bool(np.isnan(events.values).all() or (len(events.values) == 1 and re.fullmatch(TOTALS, events.name)))


def _from_columns(table: list[Column], stem: str, are_intervals: bool, notes: list[str]) -> list[Events]:
    label, times = _roles(table, are_intervals, notes)
    read = [_values(column, len(times) == 1, notes) for column in times]
    if label is not None:
        (values, unit), (codes, names) = read[0], label_codes([label], len(label.cells))
        if n_blank := np.count_nonzero((as_text(times[0].spelled) == "") & (as_text(label.spelled) != "")):
            notes.append(f"Warning: {n_blank} rows have a label but no time.")
        trains = [Events(name, values[codes == i], unit) for i, name in enumerate(names)]
        if left := [each.name for each in trains if _is_no_train(each)]:
            notes.append(f"Left out, as they hold a total or no time: {', '.join(map(repr, left))}.")
        return [each for each in trains if each.name not in left]
    for column, (values, _) in zip(times, read, strict=True):
        if not are_intervals and np.mean(np.diff(values[~np.isnan(values)], prepend=-np.inf) < 0) > 0.1:
            raise ValueError(
                f"{column.name!r} does not rise, so it holds no times of events. Choose others with --columns. If it "
                "holds the intervals between them, give --intervals to `hopfsk fit`."
            )
    return [Events(column.name if len(times) > 1 else stem, *each) for column, each in zip(times, read, strict=True)]


def _is_named(table: list[Column]) -> bool:
    return any(is_time_name(column.label) or unit_in(column.label) for column in table)


def _note_skipped_lines(grid: Grid, table: list[Column], may_be_spoilt: bool) -> None:
    """A spoilt time at either end looks like a title or a total, and must not vanish as one."""
    cells, lines = without_blanks(grid.cells), table[0].cells.index
    above, below = cells.index[cells.index < lines[0]], cells.index[cells.index > lines[-1]]
    has_numbers = (cells.loc[above[-3:-1]].apply(pd.to_numeric, errors="coerce").notna().sum() == 2).any()
    if has_numbers and may_be_spoilt:
        text = ", ".join(filter(None, as_text(cells.loc[above[-1]])))
        raise ValueError(
            f"Line {above[-1]} holds {text[:60]!r} among the times. Correct it, or give it to --missing. If it is the "
            f"header, give --header-row {above[-1]}."
        )
    for line in [*above[-2:-1], *below[:3]]:
        text = ", ".join(filter(None, as_text(cells.loc[line])))
        grid.notes.append(f"Warning: line {line} was left out: {text[:60]!r}.")


def read_events(
    path: Path,
    columns: Sequence[str] | None,
    encoding: str | None,
    sheet: str | None,
    skip_rows: int,
    layout: Layout,
    are_intervals: bool = False,
) -> tuple[list[Events], list[str]]:
    """Each rhythm, and notes on how the file was read. Only intervals keep their missing values."""
    try:
        if path.suffix == ".npz":
            codes = pd.to_numeric(pd.Series(layout.missing), errors="coerce")
            return [
                each._replace(values=each.values[~np.isin(each.values, codes)]) for each in _from_archive(path, columns)
            ], []
        with ignoring(Warning):
            grid = read_binary(path, sheet, None, skip_rows)
            grid = grid or read_bytes_as_text(path.read_bytes(), encoding, layout.decimal, skip_rows)
            grid = grid if layout.table is None else numbered_table(grid, layout.table)
            table = read_columns(grid, layout)
            if grid.names is None and not layout.transpose:
                _note_skipped_lines(grid, table, may_be_spoilt=layout.header_row is None and not _is_named(table))
            chosen = [column for name in columns or [] for column in select(table, name, "--columns")]
            chosen = chosen or [column for column in table if not _numbers_the_rows(column)]
            events = _from_columns(chosen, _printable(path.stem), are_intervals, grid.notes)
    except ValueError as error:
        raise ValueError(f"{_printable(path)}: {error}") from None
    known = events if are_intervals else [each._replace(values=each.values[~np.isnan(each.values)]) for each in events]
    return known, grid.notes
