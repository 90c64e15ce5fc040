"""Reads the times of events: a column or an array for each rhythm, or a column of labels beside one of times."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from .._runtime.arrays import Array
from .._runtime.silence import ignoring
from ._blocks import numbered_table
from ._formats import read_binary, read_bytes_as_text
from ._roles import bad_cell, label_codes, select
from ._table import Column, Layout, read_columns
from .recordings import _printable


def _from_archive(path: Path, wanted: Sequence[str] | None) -> list[tuple[str, Array]]:
    with np.load(path, allow_pickle=False) as archive:
        arrays = {name: array for name, array in archive.items() if array.ndim == 1 and array.dtype.kind in "fiu"}
    for name in (name for name in wanted or [] if name not in arrays):
        raise ValueError(f"--columns {name!r} is none of its arrays of times, which are {list(arrays)}.")
    return [(name, arrays[name]) for name in wanted or arrays]


def _numbers_the_rows(column: Column) -> bool:
    return bool(column.position == 0 and column.numbers.iloc[0] in (0, 1) and (column.numbers.diff()[1:] == 1).all())


def _from_columns(table: list[Column], wanted: Sequence[str] | None, stem: str) -> list[tuple[str, Array]]:
    if wanted:
        table = [column for name in wanted for column in select(table, name, "--columns")]
    else:
        table = [column for column in table if not _numbers_the_rows(column)]
    times = [column for column in table if column.numeric]
    labels = [column for column in table if not column.numeric and column.foreign.any()]
    if problem := next(filter(None, map(bad_cell, times)), None):
        raise ValueError(problem)
    if len(times) == len(labels) == 1:
        codes, names = label_codes(labels, len(labels[0].cells))
        return [(name, times[0].numbers.to_numpy()[codes == i]) for i, name in enumerate(names)]
    for column in (column for column in times if (column.numbers.dropna().diff() < 0).mean() > 0.1):
        raise ValueError(f"{column.name!r} does not rise, so it holds no times of events. Leave out --events, or it.")
    return [(column.name if len(times) > 1 else stem, column.numbers.dropna().to_numpy()) for column in times]


def read_events(
    path: Path, columns: Sequence[str] | None, encoding: str | None, sheet: str | None, skip_rows: int, layout: Layout
) -> list[tuple[str, Array]]:
    """The name and the times of each rhythm."""
    try:
        if path.suffix == ".npz":
            codes = pd.to_numeric(pd.Series(layout.missing), errors="coerce")
            return [(name, times[~np.isin(times, codes)]) for name, times in _from_archive(path, columns)]
        with ignoring(Warning):
            grid = read_binary(path, sheet, None, skip_rows)
            grid = grid or read_bytes_as_text(path.read_bytes(), encoding, layout.decimal, skip_rows)
            grid = grid if layout.table is None else numbered_table(grid, layout.table)
            return _from_columns(read_columns(grid, layout), columns, _printable(path.stem))
    except ValueError as error:
        raise ValueError(f"{_printable(path)}: {error}") from None
