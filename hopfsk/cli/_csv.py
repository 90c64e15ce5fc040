"""Writes tables as CSV."""

import io
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

_CHUNK_ROWS = 50_000  # a memory budget
_MIN_ARROW_ROWS = 5000  # empirical; fewer do not repay the import of Arrow
_WITHOUT_EXPONENT = 1e-4, 1e10  # the range of sizes that both Python and Arrow write without one

Table: TypeAlias = pd.DataFrame | dict[str, Any]  # or its columns, by name


def _joined(tables: Iterable[Table]) -> Iterator[pd.DataFrame]:
    """The tables, with small ones joined, as each costs far more to write than its rows do."""
    waiting: list[Table] = []
    n_rows = 0
    for table in chain(tables, [None]):
        if table is not None:
            waiting.append(table)
            n_rows += len(table[next(iter(table))])
        if waiting and (table is None or n_rows > _CHUNK_ROWS):
            columns = {name: np.concatenate([each[name] for each in waiting]) for name in waiting[0]}
            yield pd.DataFrame(columns, copy=False)
            waiting = []
            n_rows = 0


def _floats_as_text(values: np.ndarray) -> Any:
    """Floats as Arrow strings, spelled as Python does.

    Arrow has the same digits, but writes 1.0 as 1, and has its own rules for exponents.
    """
    import pyarrow
    from pyarrow import compute

    text = compute.cast(pyarrow.array(values, from_pandas=True), pyarrow.string())
    if (is_whole := values == np.floor(values)).any():
        text = compute.if_else(is_whole, compute.binary_join_element_wise(text, ".0", ""), text)
    sizes = np.abs(values)
    if (is_odd := ((sizes > 0) & (sizes < _WITHOUT_EXPONENT[0])) | (sizes >= _WITHOUT_EXPONENT[1])).any():
        text = compute.replace_with_mask(text, is_odd, pyarrow.array(list(map(repr, values[is_odd].tolist()))))
    return text


def _by_arrow(rows: pd.DataFrame) -> str | None:
    """The text that pandas writes, several times as fast. None if Arrow is missing, or would write another."""
    try:
        import pyarrow
        from pyarrow import csv
    except ImportError:
        return None
    if rows.shape[1] < 2:  # pandas puts a lone empty cell in quotes
        return None
    columns = []
    buffer = io.BytesIO()
    try:
        for _, column in rows.items():
            if column.dtype == np.float64:
                columns.append(_floats_as_text(column.to_numpy()))
            elif column.dtype.kind in "iu" or pd.api.types.infer_dtype(column) == "string":
                columns.append(pyarrow.array(column, from_pandas=True))
            else:
                return None
        table = pyarrow.table(columns, names=list(map(str, rows.columns)))
        csv.write_csv(table, buffer, csv.WriteOptions(include_header=False, quoting_style="none"))
    except (pyarrow.ArrowException, UnicodeError):  # some text needs quotes, or is no Unicode
        return None
    return buffer.getvalue().decode()


def as_csv(tables: Iterable[Table]) -> Iterator[str]:
    """CSV text, in pieces. The tables follow one another, under the first one's header."""
    for i, table in enumerate(_joined(tables)):
        if i == 0:
            yield table[:0].to_csv(index=False, lineterminator="\n")
        for first in range(0, len(table), _CHUNK_ROWS):
            rows = table[first : first + _CHUNK_ROWS]
            text = _by_arrow(rows) if len(table) > _MIN_ARROW_ROWS else None
            yield text or rows.to_csv(index=False, header=False, lineterminator="\n")


def write_csv(path: Path, tables: Iterable[Table]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.writelines(as_csv(tables))
