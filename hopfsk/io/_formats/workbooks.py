"""Excel's workbooks. Only their filled cells are kept, so a stray one far away costs nothing."""

import datetime as dt
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .grid import Grid, check_cells, choose, library
from .text import NUMBER

_EDGE_ROWS = 200  # empirical; at each end of a sheet, in which numbers are looked for
_MAX_DURATION = 10_000  # in days, empirical; a larger serial number is a date
_ELAPSED_FORMAT = re.compile(r"\[(h+|m+|s+)\]", re.IGNORECASE)


def _filled(rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
    """The rows and columns that hold something, with "" in their empty cells."""
    filled: dict[int, dict[int, Any]] = {}
    columns: set[int] = set()
    for line, row in enumerate(rows, 1):
        if cells := {i: cell for i, cell in enumerate(row) if cell is not None and cell != ""}:
            filled[line] = cells
            columns.update(cells)
            check_cells(len(filled) * len(columns))
    order = sorted(columns)
    return pd.DataFrame([[cells.get(i, "") for i in order] for cells in filled.values()], list(filled), dtype=object)


def _duration(days: float) -> dt.timedelta:
    return dt.timedelta(milliseconds=round(86_400_000 * days))


def _xlsx_sheets(path: Path) -> dict[str, pd.DataFrame]:
    openpyxl = library("openpyxl", "xlsx", "files")
    sheets = {}
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            sheets[sheet.title] = _filled(sheet.iter_rows(values_only=True))

    def as_durations(column: pd.Series) -> Iterator[Any]:
        before = 0.0
        for cell in column:
            is_dated = isinstance(cell, dt.time | dt.datetime)
            days = openpyxl.utils.datetime.to_excel(cell, book.epoch) if is_dated else np.inf
            if days > _MAX_DURATION:
                yield cell
                continue
            # Excel has a 29 February 1900, which openpyxl gives as a second 28th.
            before = days + (book.epoch.year < 1900 and 59 <= days < 60 and days <= before < 61)
            yield _duration(before)

    def has_durations(column: pd.Series) -> bool:
        """Whether a column holds durations.

        One may come as a time of day at first, and then as a date in the epoch's first weeks.
        """
        dates = [cell for cell in column if isinstance(cell, dt.datetime)]
        has_clock = any(isinstance(cell, dt.time) for cell in column) or any(date.time() != dt.time() for date in dates)
        return has_clock and bool(dates) and (min(dates) - book.epoch).days < 62

    for cells in sheets.values():
        for i in (i for i in cells if has_durations(cells[i])):
            cells[i] = pd.Series(list(as_durations(cells[i])), cells.index, dtype=object)
    return sheets


def _xls_column(xlrd: Any, book: Any, cells: list[Any]) -> list[Any]:
    def is_elapsed(cell: Any) -> bool:
        form = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return bool(form and _ELAPSED_FORMAT.search(form.format_str or ""))

    dated = [cell for cell in cells if cell.ctype == xlrd.XL_CELL_DATE]
    has_durations = any(cell.value < 1 or is_elapsed(cell) for cell in dated)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and has_durations and cell.value < _MAX_DURATION:
            return _duration(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        return np.nan if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return list(map(value, cells))


def _xls_sheets(path: Path) -> dict[str, pd.DataFrame]:
    xlrd = library("xlrd", "xls")
    book = xlrd.open_workbook(
        file_contents=path.read_bytes(), formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    sheets = {}
    for sheet in book.sheets():
        rows = ([None if cell.value == "" else cell for cell in sheet.row(i)] for i in range(sheet.nrows))
        cells = _filled(rows).map(lambda cell: xlrd.sheet.empty_cell if isinstance(cell, str) else cell)
        values = {i: _xls_column(xlrd, book, list(column)) for i, column in cells.items()}
        sheets[sheet.name] = pd.DataFrame(values, cells.index, dtype=object)
    return sheets


def _has_numbers(cells: pd.DataFrame) -> bool:
    edges = pd.concat([cells.head(_EDGE_ROWS), cells.iloc[_EDGE_ROWS:].tail(_EDGE_ROWS)])
    digits = edges.map(lambda cell: bool(NUMBER.fullmatch(str(cell)))).to_numpy()
    return bool(digits.sum(axis=0).max(initial=0) > 3 or digits.sum(axis=1).max(initial=0) > 12)


def read_workbook(path: Path, sheet: str | None, old: bool = False) -> Grid:
    sheets = _xls_sheets(path) if old else _xlsx_sheets(path)
    tables = {name: cells for name, cells in sheets.items() if sheet or _has_numbers(cells)}
    name, cells = choose(tables, sheet, "sheet")
    notes = [f"The sheet is {name!r}."]
    if others := [other for other in sheets if other != name and not sheets[other].empty and not sheet]:
        notes.append(f"Left out, as they hold no table: {', '.join(map(repr, others))}.")
    return Grid(cells, notes)
