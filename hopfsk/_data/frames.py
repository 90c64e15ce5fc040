"""pandas and Polars tables, without importing either."""

import sys
from typing import Any

import numpy as np

from .._runtime.arrays import Array

START = "hopfsk_start"  # in the attrs of a pandas frame that has no time column: the time of its first row


def n_dimensions(item: Any) -> int:
    """The number of axes, or zero for an object without a shape."""
    return len(getattr(item, "shape", ()))


def _is_polars(table: Any) -> bool:
    return "polars" in sys.modules and isinstance(table, sys.modules["polars"].DataFrame)


def is_frame(table: Any) -> bool:
    return (hasattr(table, "iloc") and n_dimensions(table) == 2) or _is_polars(table)


def column_names(table: Any) -> list[Any] | None:
    return list(table.columns) if is_frame(table) else None


def start_of(table: Any) -> float:
    return getattr(table, "attrs", {}).get(START, 0.0)


def has_uneven_dates(table: Any) -> bool:
    """Whether a pandas index holds dates or durations whose steps differ by more than months do."""
    if getattr(getattr(getattr(table, "index", None), "dtype", None), "kind", "") not in ("m", "M") or len(table) < 3:
        return False
    steps = np.diff(table.index.asi8)
    return bool(np.any(np.abs(steps - np.median(steps)) > np.median(steps) / 8))


def take_columns(table: Any, positions: int | list[int]) -> Any:
    return getattr(table, "iloc", table)[:, positions]


def names_of_times(table: Any) -> list[Any]:
    """The columns of a frame that hold dates or durations."""
    if _is_polars(table):
        return [name for name, dtype in table.schema.items() if dtype.is_temporal()]
    return [name for name, dtype in table.dtypes.items() if dtype.kind in "mM"]


def with_columns(table: Any, positions: list[int], values: Array) -> Any:
    """A copy of a frame or an array, with these columns replaced."""
    if _is_polars(table):
        series = sys.modules["polars"].Series
        return table.with_columns(
            series(table.columns[c], column) for c, column in zip(positions, values.T, strict=True)
        )
    if is_frame(table):
        out = table.copy()
        for c, column in zip(positions, values.T, strict=True):
            out.isetitem(c, column)
        return out
    out = np.array(table, dtype=float if table.dtype.kind in "fiub" else object)
    out[:, positions] = values
    return out


def like(table: Any, values: Array, names: list[Any] | None) -> Any:
    """The values as a frame of the table's library, if it is a frame."""
    if _is_polars(table):
        return type(table)(values, schema=names, orient="row")
    return type(table)(values, index=table.index, columns=names) if is_frame(table) else values
