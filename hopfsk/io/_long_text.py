"""A long table of text: its two ends settle the layout, and pandas' parser reads the rows between."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ._blocks import runs_along_rows, table_edges
from ._formats.grid import Grid, check_cells
from ._formats.text import decode
from ._header_times import with_times_from_header
from ._numbers import MISSING, to_numbers, without_blanks
from ._table import Layout, labelled_body

FEWEST_LINES = 2000
_HEAD_LINES = 500
_TAIL_LINES = 300
_LONGEST_LINE = 2**24  # bytes
_CHUNK = 2**16  # bytes
_MOST_SLOW_CELLS = 10**7  # beyond, a spoilt column is read by itself, as the whole would take 200 bytes a cell
_PLAIN_LINE = re.compile(rb'(?:[\t !#-~]|"[\t !#-~]*")*\r?\n')  # ASCII, with no quote left open
_SPELLINGS = {spelled for word in MISSING for spelled in (word, word.upper(), word.title())} | {"NaN"}


def _ends(path: Path, n_first: int) -> tuple[list[bytes], list[bytes], int] | None:
    """The first lines, the last ones and the count of all. None if they are few."""
    with path.open("rb") as file:
        head = [file.readline(_LONGEST_LINE) for _ in range(n_first)]
        chunks = (np.frombuffer(chunk, np.uint8) for chunk in iter(partial(file.read, _CHUNK), b""))
        n_lines = n_first + sum(int(np.count_nonzero(chunk == ord("\n"))) for chunk in chunks)
        if not head[-1].endswith(b"\n") or n_lines < n_first + FEWEST_LINES:
            return None
        file.seek(max(file.tell() - 2 * _TAIL_LINES * max(map(len, head[-_TAIL_LINES:])), 0))
        tail = file.read().splitlines(keepends=True)[1:][-_TAIL_LINES:]
    return (head, tail, n_lines + (not tail[-1].endswith(b"\n"))) if tail else None


def _is_one_upright_table(sample: Grid, layout: Layout) -> bool:
    if sample.names is not None or layout.transpose or layout.header_row or layout.table not in (None, 1):
        return False
    cells = without_blanks(sample.cells)
    if cells.empty or len(table_edges(cells)) > 1 or (layout.transpose is None and runs_along_rows(cells, [])):
        return False
    return with_times_from_header(replace(sample, notes=[]), layout).names is None


def _parse(path: Path, skipped: list[bytes], n_rows: int | None, sample: Grid, **options: object) -> pd.DataFrame:
    """The rows below the skipped lines. Without `n_rows`, all of them."""
    read = partial(
        pd.read_csv,
        sep=r"\s+" if sample.delimiter == " " else sample.delimiter,
        header=None,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=_SPELLINGS,
        **options,
    )
    if n_rows is None and all(map(_PLAIN_LINE.fullmatch, skipped)):
        return read(path.resolve(), skiprows=len(skipped), compression=None)  # pandas reads only a path in threads
    with path.open("rb") as file:
        file.seek(sum(map(len, skipped)))
        return read(file, nrows=n_rows)


def read_long_text(
    path: Path, encoding: str | None, layout: Layout, skip_rows: int, read: Callable[[bytes], Grid]
) -> Grid | None:
    """None unless it is one long, clean table. `read` is the plain way, which takes a sample of its lines."""
    if (ends := _ends(path, skip_rows + _HEAD_LINES)) is None:
        return None
    head, tail, n_lines = ends
    check_cells((n_lines - len(head)) * (1 + max(min(line.count(mark) for line in head[-9:]) for mark in b",;\t|")))
    raw = b"".join(head + tail)
    try:
        if layout.missing or b"\0" in raw or decode(raw, encoding, []).count("\n") != raw.count(b"\n"):
            return None
        sample = read(raw)
        if not _is_one_upright_table(sample, layout):
            return None
        body, labels, decimal = labelled_body(without_blanks(sample.cells), sample, layout)
    except ValueError:
        return None
    first, last = body.index[[0, -1]]
    if len(body) != last - first + 1 or not first < len(head) < last:
        return None
    n_rows = len(body) + n_lines - len(head) - len(tail)
    check_cells(n_rows * body.shape[1])

    known = {i: to_numbers(column, decimal) for i, column in body.items()}
    texts = [i for i, (numbers, foreign) in known.items() if foreign.any() and numbers.isna().all()]
    try:
        options = {"dtype": dict.fromkeys(texts, object), "decimal": decimal, "encoding": encoding or "utf-8-sig"}
        has_footer = last < len(head) + len(tail)
        cells = _parse(path, head[: first - 1], n_rows if has_footer else None, sample, **options)
    except ValueError:
        return None
    if len(cells) != n_rows or cells.drop(columns=body.columns, errors="ignore").notna().any(axis=None):
        return None
    cells = cells.reindex(columns=body.columns).set_axis(pd.RangeIndex(first, first + n_rows))
    for i in body.columns.drop(texts):
        if cells[i].dtype.kind not in "fi":
            if cells.size <= _MOST_SLOW_CELLS or decimal != "." or sample.cells[i][first] != body[i][first]:
                return None
        elif not np.allclose(cells[i].loc[: len(head)], known[i][0].loc[: len(head)], 1e-12, 0, equal_nan=True):
            return None
    return replace(sample, cells=cells, names=labels)
