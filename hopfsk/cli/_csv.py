"""Writes tables as CSV."""

import io
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 50_000
_FEW_ROWS = 5000  # which do not repay the import of Arrow

Table: TypeAlias = pd.DataFrame | dict[str, Any]  # or its columns, by name


def _joined(tables: Iterable[Table]) -> Iterator[pd.DataFrame]:
    """Small tables are joined, as each costs far more to write than its rows do."""
    waiting: list[Table] = []
    n_rows = 0
    for table in chain(tables, [None]):
        if table is not None:
            waiting.append(table)
            n_rows += len(table[next(iter(table))])
        if waiting and (table is None or n_rows > _ROWS_AT_ONCE):
            columns = {name: np.concatenate([each[name] for each in waiting]) for name in waiting[0]}
            yield pd.DataFrame(columns, copy=False)
            waiting = []
            n_rows = 0


def _by_arrow(rows: pd.DataFrame) -> str | None:
    """Ten times as fast as pandas. None if it is not installed, or if some text needs quotes."""
    try:
        import pyarrow
        from pyarrow import csv
    except ImportError:
        return None
    buffer = io.BytesIO()
    try:
        table = pyarrow.Table.from_pandas(rows, preserve_index=False)
        csv.write_csv(table, buffer, csv.WriteOptions(include_header=False, quoting_style="none"))
    except (pyarrow.ArrowException, UnicodeError):
        return None
    return buffer.getvalue().decode()


def as_csv(tables: Iterable[Table]) -> Iterator[str]:
    """In pieces. The tables follow one another, under the first one's header."""
    for i, table in enumerate(_joined(tables)):
        if i == 0:
            yield table[:0].to_csv(index=False, lineterminator="\n")
        for first in range(0, len(table), _ROWS_AT_ONCE):
            rows = table[first : first + _ROWS_AT_ONCE]
            text = _by_arrow(rows) if len(table) > _FEW_ROWS else None
            yield text or rows.to_csv(index=False, header=False, lineterminator="\n")
