"""Which rows of a file are its table, and which way time runs in it."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from .._runtime.arrays import Array
from ._formats.grid import Grid
from ._numbers import as_text, is_missing, without_blanks

_DIGIT_FIRST = r"[-+−'\"$(]?[.,]?\d|inf(inity)?$"
# Empirical choices.
_SAMPLE_SIZE = 200  # rows or columns
_MIN_TIMES = 8  # in a row or column that counts as time
_MIN_ROWS = 3  # of a table under a repeated header
_MAX_TITLES = 20  # consecutive lines
_RATIO = 0.5  # of the mean steps along rows and down them, for time to run along the rows


def _text_rows(cells: pd.DataFrame) -> tuple[Array, Array]:
    """The positions of the rows that hold no number or date, and of the headers among them, of two or more words."""
    rows = np.arange(len(cells))
    n_words = np.zeros(len(cells), dtype=int)
    values = cells.to_numpy()
    # Most rows show a number in their first few columns, so those come first and alone.
    for columns in np.split(np.arange(cells.shape[1]), [1, 2, 8]):
        text = as_text(pd.Series(values[np.ix_(rows, columns)].ravel(), dtype=object))
        known = ~is_missing(text).to_numpy(bool).reshape(len(rows), len(columns))
        n_words[rows] += known.sum(axis=1)
        rows = rows[~(known & text.str.match(_DIGIT_FIRST, case=False).to_numpy(bool).reshape(known.shape)).any(axis=1)]
    return rows, rows[(n_words[rows] > 1) & ~as_text(cells.iloc[rows, 0]).str.startswith("#").to_numpy(bool)]


def layout_rows(cells: pd.DataFrame) -> Array:
    """The positions of the rows that show the layout: not missing samples, nor most of a long preamble or footer."""
    rows = _text_rows(cells)[0]
    text = as_text(pd.Series(cells.iloc[rows].to_numpy().ravel(), dtype=object))
    words = text.mask(is_missing(text), "").to_numpy().reshape(len(rows), cells.shape[1])
    starts_a_run = np.diff(rows, prepend=-2) > 1
    starts_a_run[1:] |= (words[1:] != words[:-1]).any(axis=1)
    runs = np.cumsum(starts_a_run)
    is_labelled = (words == "").any(axis=1) & (np.bincount(runs)[runs] > _MAX_TITLES)  # one label, and no value
    is_void = (words == "").all(axis=1) | is_labelled
    titles = rows[~is_void]
    far_from_data = titles[:-_MAX_TITLES][titles[_MAX_TITLES:] - titles[:-_MAX_TITLES] == _MAX_TITLES]
    return np.delete(np.arange(len(cells)), np.r_[rows[is_void], far_from_data])


def _starts_anew(before: pd.DataFrame, after: pd.DataFrame) -> bool:
    """Whether time goes back under a repeated header, with no label to tell the parts of a long table apart."""
    if min(len(before), len(after)) < _MIN_ROWS:
        return False
    before = before.iloc[:: 1 + len(before) // _SAMPLE_SIZE, :_SAMPLE_SIZE].astype(str)
    after = after.iloc[:_SAMPLE_SIZE, :_SAMPLE_SIZE].astype(str)
    is_label = (before.nunique() == 1) & (after.nunique() == 1) & (before.iloc[0] != after.iloc[0])
    if is_label.any():
        return False
    goes_back = []
    for i in before.columns[:3]:
        times = _loose_numbers(pd.concat([before[[i]], after[[i]].iloc[:1]]))[:, 0]
        if np.isnan(times).all():
            times = pd.to_datetime(pd.concat([before[i], after[i].iloc[:1]]), errors="coerce").to_numpy()
        if np.all(times[1:-1] > times[:-2]):
            goes_back.append(times[-1] <= times[len(times) // 4])
    return bool(goes_back) and all(goes_back[:2])


def _is_table(rows: pd.DataFrame, longest: int) -> bool:
    """Whether these rows are a table of data, and not a list of settings."""
    text = as_text(pd.Series(rows.iloc[:_SAMPLE_SIZE, :_SAMPLE_SIZE].to_numpy().ravel()))
    is_mostly_numbers = text[text != ""].str.match(_DIGIT_FIRST).mean() > 0.6
    return len(rows) >= longest / 2 or (len(rows) >= _MIN_TIMES and bool(is_mostly_numbers))


def table_edges(cells: pd.DataFrame) -> list[tuple[int, int, int]]:
    """For each table, its first row, its end and the number of its rows of data."""
    text_rows, headers = _text_rows(cells)
    is_data = np.ones(len(cells), dtype=bool)
    is_data[text_rows] = False

    def data(first: int, end: int) -> pd.DataFrame:
        return cells.iloc[first:end][is_data[first:end]]

    runs = np.split(headers, 1 + np.flatnonzero(np.diff(headers) > 1)) if len(headers) else []
    ends = [run[0] for run in runs[1:]] + [len(cells)]
    starts = [0]
    for i, run in enumerate(runs):
        repeats = i > 0 and as_text(cells.iloc[run[-1]]).equals(as_text(cells.iloc[runs[i - 1][-1]]))
        if not repeats or _starts_anew(data(runs[i - 1][0], run[0]), data(run[0], ends[i])):
            starts.append(run[0])
    parts = [(first, end, int(is_data[first:end].sum())) for first, end in pairwise(np.unique([*starts, len(cells)]))]
    longest = max(n_rows for *_, n_rows in parts)
    return [part for part in parts if _is_table(data(*part[:2]), longest)]


def numbered_table(grid: Grid, number: int) -> Grid:
    """The grid with only one of its tables, counted from 1."""
    cells = without_blanks(grid.cells) if grid.names is None else grid.cells[:0]
    tables = [] if cells.empty else table_edges(cells)
    if number > max(len(tables), 1):
        summary = f"{len(tables)} tables, from the lines {_first_lines(cells, tables)}" if tables[1:] else "one table"
        raise ValueError(f"There is no --table {number}. It has {summary}. For another, give its --header-row.")
    if len(tables) < 2:
        return grid
    cells = cells.iloc[slice(*tables[number - 1][:2])]
    note = f"Table {number} of {len(tables)} is in lines {cells.index[0]} to {cells.index[-1]}."
    return replace(grid, cells=cells, notes=[*grid.notes, note])


def _first_lines(cells: pd.DataFrame, tables: list[tuple[int, int, int]]) -> str:
    return ", ".join(str(cells.index[first]) for first, *_ in tables[:12]) + ", ..." * (len(tables) > 12)


def choose_table(cells: pd.DataFrame, header_row: int | None, notes: list[str]) -> pd.DataFrame:
    """The table under a given line, or else the longest."""
    lines = cells.index.to_numpy()
    if header_row:
        if header_row not in lines:
            raise ValueError(f"--header-row {header_row} is an empty line, or past the end. Lines count from 1.")
        headers = _text_rows(cells)[1]
        first = int(np.searchsorted(lines, header_row))
        end = int(headers[headers > first + 2].min(initial=len(cells)))
        notes += [f"The lines above {header_row} were skipped."] * (first > 0)
        notes += [f"Line {line} starts another table, which was left out." for line in lines[end : end + 1]]
        return cells.iloc[first:end]
    tables = table_edges(cells)
    first, end, _ = max(reversed(tables), key=lambda table: table[2])
    if max(first, len(cells) - end) <= 2:  # so few lines are its own title or totals
        return cells
    note = f"The longest table is in lines {lines[first]} to {lines[end - 1]}, and the rest was left out."
    if len(tables) > 1:
        note += f" It has {len(tables)}, from the lines {_first_lines(cells, tables)}. Choose another with --table."
    notes.append(note if len(tables) > 1 else f"{note} For another, give --header-row.")
    return cells.iloc[first:end]


def _loose_numbers(cells: pd.DataFrame) -> Array:
    """The cells as rough numbers, to see a trend by. Units are dropped, and clock times are in seconds."""

    def number(cell: object) -> float:
        if match := re.fullmatch(r"(\d+):(\d\d)(?::(\d\d))?", text := str(cell).strip()):
            return 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0)
        match = re.fullmatch(r"([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)\s*[a-zµ]{0,5}", text.replace(",", "."))
        return float(match[1]) if match else np.nan

    return cells.map(number).to_numpy(dtype=float)


def _steady_step(values: Array) -> float:
    """The step of values that rise steadily, or zero."""
    steps = np.diff(values[np.isfinite(values)])
    steady = (
        len(steps) >= max(_MIN_TIMES, 0.7 * len(values))
        and steps.min() > 0
        and np.quantile(steps, 0.9) < 1.3 * np.quantile(steps, 0.1)
    )
    return float(np.median(steps)) if steady else 0.0


def runs_along_rows(cells: pd.DataFrame, notes: list[str]) -> bool:
    """Whether a row near the top is the time. If none is, but the values look that way, this leaves a note."""
    if cells.shape[1] <= _MIN_TIMES:
        return False
    numbers = _loose_numbers(cells.iloc[:_SAMPLE_SIZE, :_SAMPLE_SIZE])
    numbers = numbers[np.isfinite(numbers).mean(axis=1) > 0.5]
    along = max((_steady_step(row) for row in numbers[:3]), default=0.0)
    down = max((_steady_step(column) for column in numbers.T[:3]), default=0.0)
    dated = as_text(cells.iloc[-1, :3]).str.match(r"\d+[-/.]\d+[-/.]\d|\d+:\d\d").any()
    if dated or down not in (0, 1) or len(numbers) < 2:
        return False
    if along not in (0, 1) and not down:
        return True
    body = np.nan_to_num(numbers[3:, 3:] - np.nanmean(numbers[3:, 3:], axis=1, keepdims=True))
    body = body / (np.abs(body).mean(axis=0) + 1e-300)  # channels of unlike sizes are not smooth across
    smoother = len(body) > 1 and np.abs(np.diff(body, axis=1)).mean() < _RATIO * np.abs(np.diff(body, axis=0)).mean()
    if smoother and not along and not down and cells.shape[1] < 2 * len(cells):
        notes.append(
            "The values change more smoothly along the rows than down them. If time runs that way, give --transpose."
        )
        return False
    return bool((smoother and (along or not down)) or (along and len(numbers) < 5 and not down))
