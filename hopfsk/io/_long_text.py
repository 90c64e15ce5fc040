"""A long table of text: its two ends settle the layout, and pandas' parser reads the rows between.

It must give what the plain way gives, so it declines any file of which it cannot be sure.
"""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._blocks import runs_along_rows, table_edges
from ._formats.grid import Grid, check_cells
from ._formats.text import decode
from ._header_times import with_times_from_labels
from ._numbers import MISSING, as_text, split_units, to_numbers, without_blanks
from ._plates import with_a_row_for_each_read, with_described_columns
from ._table import Layout, comment_rows, labelled_body

# Empirical choices, unless a comment gives another source.
MIN_LINES = 2000
_HEAD_LINES = 500
_TAIL_LINES = 400  # so that the delimiter is told from the same lines as in the whole
_MAX_LINE_BYTES = 2**24  # a memory budget
_CHUNK_BYTES = 2**16
_MAX_SLOW_CELLS = 10**7  # beyond, a spoilt column is read by itself, as the whole would take 200 bytes a cell
_PLAIN_LINE = re.compile(rb'(?:[\t !#-~]|"[\t !#-~]*")*\r?\n')  # ASCII, with no quote left open
_SPELLINGS = {spelled for word in MISSING for spelled in (word, word.upper(), word.title())} | {"NaN"}


def _ends(path: Path, n_first: int) -> tuple[list[bytes], list[bytes], int] | None:
    """The first lines, the last ones and the count of all. None if they are few, or not plain text."""
    with path.open("rb") as file:
        head = [file.readline(_MAX_LINE_BYTES) for _ in range(n_first)]
        n_lines = n_first
        for chunk in iter(partial(file.read, _CHUNK_BYTES), b""):
            if b"\0" in chunk:
                return None
            n_lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
        if not all(line.endswith(b"\n") for line in head) or n_lines < n_first + MIN_LINES:
            return None
        file.seek(max(file.tell() - 2 * _TAIL_LINES * max(map(len, head[-_TAIL_LINES:])), 0))
        tail = file.readlines()[1:][-_TAIL_LINES:]
    return (head, tail, n_lines + (not tail[-1].endswith(b"\n"))) if tail else None


class _Limited(io.RawIOBase):
    """The next bytes of a file, as a file."""

    def __init__(self, file: io.BufferedReader, n_bytes: int) -> None:
        self._file = file
        self._n_left = n_bytes

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        n_read = self._file.readinto(memoryview(buffer)[: self._n_left])
        self._n_left -= n_read
        return n_read


class _Rows(NamedTuple):
    """The lines of a file between those above its data and those below."""

    path: Path
    above: list[bytes]
    below: list[bytes]
    delimiter: str
    encoding: str

    def parse(self, **options: object) -> pd.DataFrame:
        """Parse the rows. They are indexed by their lines, unless pandas has passed over empty ones."""
        read = partial(
            pd.read_csv,
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            encoding=self.encoding,
            header=None,
            skipinitialspace=True,
            keep_default_na=False,
            **options,
        )
        if not self.below and all(map(_PLAIN_LINE.fullmatch, self.above)):  # pandas reads only a path in threads
            cells = read(self.path.resolve(), skiprows=len(self.above), compression=None)
        else:
            with self.path.open("rb") as file:
                start = file.seek(sum(map(len, self.above)))
                n_bytes = self.path.stat().st_size - start - sum(map(len, self.below))
                cells = read(io.BufferedReader(_Limited(file, n_bytes)))
        return cells.set_axis(cells.index + len(self.above) + 1)

    def text_of(self, column: int) -> pd.Series:
        return self.parse(usecols=[column], dtype=object, na_filter=False)[column]

    def empty_among(self, lines: pd.Index) -> list[int]:
        """Those of the lines that have nothing in their cells, not even a mark for a missing value."""
        doubtful = set(lines)
        with self.path.open("rb") as file:
            numbered = enumerate(islice(file, max(doubtful, default=0)), 1)
            texts = {number: line.decode(self.encoding) for number, line in numbered if number in doubtful}
        contents = as_text(pd.Series(texts, dtype=object).str.replace(self.delimiter, "").str.replace('"', ""))
        return list(contents.index[contents.str.strip() == ""])


def _is_one_upright_table(sample: Grid, layout: Layout) -> bool:
    if sample.names is not None or layout.transpose or layout.header_row or layout.table not in (None, 1):
        return False
    cells = without_blanks(sample.cells)
    if cells.empty or len(table_edges(cells)) > 1 or (layout.transpose is None and runs_along_rows(cells, [])):
        return False
    trial = with_described_columns(with_a_row_for_each_read(replace(sample, notes=[])))
    return with_times_from_labels(trial, layout).names is None


def _whole_body(rows: _Rows, n_rows: int, known: pd.DataFrame, decimal: str) -> pd.DataFrame | None:
    """All the rows of data, or None if they might differ from the plain reader's.

    `known` has the text of the rows at both ends, by their lines. Columns of plain numbers come as numbers.
    """
    parsed = {i: to_numbers(column, decimal) for i, column in known.items()}
    numeric = [i for i, (_, foreign) in parsed.items() if not foreign.any()]
    texts = dict.fromkeys(known.columns.drop(numeric), object)
    cells = rows.parse(dtype=texts, na_values=dict.fromkeys(numeric, _SPELLINGS), decimal=decimal)
    unknown = cells.drop(columns=known.columns, errors="ignore")
    if len(cells) != n_rows or (unknown.notna() & (unknown != "")).any(axis=None):
        return None
    cells = cells.reindex(columns=known.columns)
    is_huge = cells.size > _MAX_SLOW_CELLS
    for i in numeric:
        if cells[i].dtype.kind not in "fi":
            if not is_huge:
                return None
            cells[i] = rows.text_of(i)
        elif not np.allclose(cells[i].loc[known.index], parsed[i][0], 1e-12, 0, equal_nan=True):
            return None
    if any(split_units(cells.select_dtypes(object))[1]):
        return None
    is_comment = comment_rows(cells, decimal)
    if is_comment.any() and not is_huge:
        return None
    lacks_values = ~is_comment
    for _, column in cells.items():
        if lacks_values.any():
            left = column if lacks_values.all() else column[lacks_values]
            lacks_values[lacks_values] = left.isna() if left.dtype.kind in "fi" else _is_blank(left)
    skipped = [*cells.index[is_comment], *rows.empty_among(cells.index[lacks_values])]
    return cells.drop(index=skipped) if skipped else cells


def _is_blank(column: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return (as_text(pd.Series(distinct, dtype=object)) == "").to_numpy(bool)[codes]


def read_long_text(
    path: Path, encoding: str | None, layout: Layout, skip_rows: int, read: Callable[[bytes], Grid]
) -> Grid | None:
    """Read a long text file the quick way.

    None unless it is one long, clean table. `read` is the plain way, which takes a sample of its lines.
    """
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
    if body.empty or as_text(body.iloc[0]).str.contains("\n").any():  # such a row begins above its line
        return None
    first, last = body.index[[0, -1]]
    if len(body) != last - first + 1 or not first < len(head) < last:
        return None
    n_unseen = n_lines - len(head) - len(tail)
    check_cells((len(body) + n_unseen) * body.shape[1])
    known = body.set_axis(body.index + n_unseen * (body.index > len(head)))
    rows = _Rows(path, head[: first - 1], tail[last - len(head) :], str(sample.delimiter), encoding or "utf-8-sig")
    try:
        cells = _whole_body(rows, len(body) + n_unseen, known, decimal)
    except ValueError:
        return None
    if cells is None:
        return None

    def read_as_text(position: int) -> pd.Series:
        return rows.text_of(cells.columns[position]).loc[cells.index]

    return replace(sample, cells=cells, names=labels, decimal=decimal, read_as_text=read_as_text)
