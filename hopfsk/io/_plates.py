"""Two layouts of plates: a grid of wells for each read, and several header rows that describe each column."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ._formats.grid import Grid
from ._numbers import as_text, to_numbers, without_blanks
from ._table import STAMP
from ._times import is_time_name

# Empirical choices.
_MIN_READS = 4
_TOP_ROWS = 60  # among which a first grid, or the last header, lies
_TIME_IN_A_TITLE = r"(\d+:\d\d(?::\d\d)?(?: ?[AP]M)?)|(\d+(?:[.,]\d+)?) ?(s|min|h)\b"


def _grids(text: pd.DataFrame) -> list[slice]:
    """The runs of rows that begin with A, B, C and so on, under a row that numbers the columns."""
    letters = text.iloc[:, 0].to_numpy()
    grids = []
    for first in np.flatnonzero(letters[1:] == "A") + 1:
        end = first
        while end < len(letters) and letters[end] == chr(ord("A") + end - first):
            end += 1
        if end - first > 1 and [cell.removesuffix(".0") for cell in text.iloc[first - 1, 1:3]] == ["1", "2"]:
            grids.append(slice(first, end))
    return grids


def _times_in_titles(text: pd.DataFrame, grids: list[slice]) -> tuple[str, list[str]] | None:
    """From the lines above each grid, with a name for their column."""
    lines = [" ".join(text.iloc[a.stop : b.start].to_numpy().ravel()) for a, b in pairwise([slice(0, 0), *grids])]
    plates = pd.Series(lines[1:], dtype=object).str.extract(r"(?i)plate\W*(\d+)\b(?![:.]\d)")[0]
    if 1 < plates.nunique() < plates.count():
        raise ValueError("Its grids of wells are of several plates. Export each plate to a file of its own.")
    lines = [re.sub(r"(?i)time ?[\[(](s|min|h)[\])]\W*([\d.]+)", r"\2 \1", line) for line in lines]
    found = [re.findall(_TIME_IN_A_TITLE, line) for line in lines]
    if not all(found) or any(len(each) > 1 for each in found[1:]) or len({each[-1][2] for each in found}) > 1:
        return None
    if (unit := found[0][-1][2]) and len({each[-1] for each in found}) < len(found):
        raise ValueError(
            "The times above its grids of wells repeat. Export the plate as one table, with a column of elapsed time."
        )
    return f"time ({unit})" if unit else "time", [each[-1][0] or each[-1][1].replace(",", ".") for each in found]


def with_a_row_for_each_read(grid: Grid) -> Grid:
    """The grid with a column for each well, if it is a stack of plates. Otherwise it is left as it is."""
    if (
        grid.names is not None
        or grid.cells.shape[1] < 3
        or "A" not in set(grid.cells.iloc[:_TOP_ROWS, :2].to_numpy().ravel())
    ):
        return grid
    text = without_blanks(grid.cells).apply(as_text)
    if len(grids := _grids(text)) < _MIN_READS:
        return grid
    numbers = [cell.removesuffix(".0") for cell in text.iloc[grids[0].start - 1, 1:]]
    width = next((i for i, cell in enumerate(numbers) if cell != str(i + 1)), len(numbers))
    is_clock = [bool(re.match(STAMP, text.iloc[rows.start, 1])) for rows in grids]
    reads = [rows for rows, clock in zip(grids, is_clock, strict=True) if not clock]
    stamps = [text.iloc[rows.start, 1] for rows, clock in zip(grids, is_clock, strict=True) if clock]
    times = ("time", stamps) if stamps else _times_in_titles(text, reads)
    if len({rows.stop - rows.start for rows in reads}) != 1 or (times and len(times[1]) != len(reads)):
        raise ValueError(
            "It has a grid of wells for each read, but those differ in size, or do not each have one time. Export the "
            "plate as one table, with a row for each read and a column for each well."
        )
    wells = [f"{letter}{i + 1}" for letter in text.iloc[reads[0], 0] for i in range(width)]
    rows = [wells, *(text.iloc[rows, 1 : 1 + width].to_numpy().ravel() for rows in reads)]
    cells = pd.DataFrame(rows, [text.index[0] - 1, *(text.index[rows.start] for rows in reads)], dtype=object)
    if times:
        cells.insert(0, -1, pd.Series([times[0], *times[1]], cells.index, dtype=object))
    note = f"It has a grid of {len(wells)} wells for each of {len(reads)} reads."
    return replace(grid, cells=cells.set_axis(range(cells.shape[1]), axis=1), notes=[*grid.notes, note])


def with_described_columns(grid: Grid) -> Grid:
    """The grid with one header, if several named rows describe its columns. Those with words give the groups."""
    if grid.names is not None or grid.cells.shape[1] < 4:
        return grid
    top = grid.cells.iloc[:_TOP_ROWS].iloc[:, :1000].apply(as_text)
    top = top[(top != "").mean(axis=1) > 0.5]
    times = to_numbers(top.iloc[:, 0].astype(object), ".")[0].to_numpy()
    n_headers = int(np.argmax(~np.isnan(times))) if len(times) else 0
    headers, steps = top.iloc[:n_headers], np.diff(times[n_headers:])
    if n_headers < 2 or len(steps) < 3 or not np.all(steps > 0) or (headers == "").any(axis=None):
        return grid
    headers = grid.cells.loc[headers.index].apply(as_text).map(lambda cell: cell.removesuffix(".0"))
    is_worded = ~headers.iloc[:, 1:].map(str.isdecimal).all(axis=1)
    do_repeat = headers.iloc[:, 1:].nunique(axis=1) <= (headers.shape[1] - 1) / 2
    is_grouping = is_worded & do_repeat & (headers.iloc[:, 1:].nunique(axis=1) > 1)
    if not is_grouping.any() or (n_headers == 2 and is_worded.all()) or any(map(is_time_name, headers.iloc[:, 0])):
        return grid
    groups, names = (
        list(rows.agg(" ".join))
        for rows in (headers[is_grouping], pd.concat([headers[is_grouping], headers[~is_grouping]]))
    )
    header = pd.DataFrame([["time", *names[1:]]], headers.index[-1:], grid.cells.columns, dtype=object)
    note = f"{n_headers} header rows were joined. The groups are those of {groups[0]!r}, and the first column is time."
    cells = pd.concat([header, grid.cells.loc[headers.index[-1] + 1 :]])
    return replace(grid, cells=cells, notes=[*grid.notes, note], groups=dict(zip(names[1:], groups[1:], strict=True)))
