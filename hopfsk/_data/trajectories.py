"""Every accepted container to packed arrays, and per-sample results back to that container."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from .._runtime.arrays import Array
from ..exceptions import DataWarning
from .frames import column_names, has_uneven_dates, is_frame, n_dimensions, names_of_times, start_of, take_columns
from .inputs import check_known
from .series import group_edges, n_even_groups
from .times import read_times

Column = str | int | None
_FEW_SAMPLES = 5  # empirical; a list of 1-D arrays this short is probably a list of rows
_ROWS_FOR_ONE_BATCH = 500  # empirical; twice the batches take 16 times the rows, as threads queue for Python's part


def _is_one_dimensional(item: Any) -> bool:
    return n_dimensions(item) == 1


def split_container(X: Any) -> tuple[str, list[Any]]:
    """The kind of container ("single", "stack" or "list") and the tables in it."""
    if n_dimensions(X) == 3:
        if not len(X):
            raise ValueError("X holds no trajectories. Pass at least one.")
        return "stack", list(X)
    if n_dimensions(X) > 3:
        raise ValueError(f"X has shape {X.shape}. Pass (n_times, n_channels) or (n_trajectories, n_times, n_channels).")
    if hasattr(X, "collect_schema") and not n_dimensions(X):
        raise ValueError("X is a lazy frame. Pass X.collect().")
    ragged = (
        _is_one_dimensional(X)
        and getattr(getattr(X, "dtype", None), "kind", "") == "O"
        and all(hasattr(x, "shape") and x.shape for x in X)
    )
    if not (isinstance(X, list | tuple) or ragged):
        return "single", [X]
    items = list(X)
    if not items:
        raise ValueError("X is an empty list. Pass at least one trajectory.")
    nested = isinstance(items[0], list | tuple) and len(items[0]) > 0 and np.ndim(items[0][0]) > 0
    if not nested and not any(n_dimensions(item) for item in items):
        return "single", [X]
    if all(_is_one_dimensional(item) and len(item) <= _FEW_SAMPLES for item in items):
        raise ValueError(
            f"X is a list of {len(items)} 1-D arrays of at most {_FEW_SAMPLES} values, and each would be read as a "
            "trajectory. Are they rows of one recording? Then pass np.vstack(X)."
        )
    # Series become bare columns: their names label trajectories (wells, cells), not channels.
    return "list", [np.asanyarray(item)[:, None] if _is_one_dimensional(item) else item for item in items]


def as_numbers(table: Any, where: str = "") -> Array:
    """A 2-D array of real numbers with NaN for what is missing. It may share memory with the input."""
    if isinstance(table, np.ma.MaskedArray):
        table = np.ma.filled(table.astype(float), np.nan)
    if isinstance(table, np.ndarray) and table.ndim == 2 and table.size and table.dtype in (np.float64, np.float32):
        return np.asarray(table)
    if hasattr(table, "iloc") and (values := table.to_numpy()).dtype == np.float64 and values.ndim == 2 and values.size:
        return np.asarray(values)
    for name in names_of_times(table) if is_frame(table) else []:
        raise ValueError(f"{where}Column {name!r} holds times. Pass time_column={name!r}, or leave it out.")
    try:
        return check_array(table, dtype=np.float64, ensure_all_finite=False)
    except ValueError as error:
        hint = (
            " If a column holds labels, pass it as trajectory_column or leave it out." if "string" in str(error) else ""
        )
        raise ValueError(f"{where}{error}{hint}") from None


def position_of(table: Any, column: str | int, parameter: str, where: str) -> int:
    if isinstance(column, Integral):
        if not -table.shape[1] <= int(column) < table.shape[1]:
            raise ValueError(f"{where}{parameter}={column} is out of range for {table.shape[1]} columns.")
        return int(column) % table.shape[1]
    names = column_names(table) or []
    if names.count(column) != 1:
        hint = f"the columns are {names}" if names else "X has no column names, so give a position"
        raise ValueError(f"{where}{parameter}={column!r} must name exactly one column; {hint}.")
    return names.index(column)


def group_codes(column: Any, where: str, name: str = "trajectory_column") -> Array:
    """Integer codes, in order of first appearance."""
    labels = np.asarray(column)
    if hasattr(column, "isna"):
        missing = np.asarray(column.isna())
    else:
        missing = (labels != labels) | np.array(
            [label is None for label in labels] if labels.dtype == object else False
        )
    if missing.any():
        raise ValueError(f"{where}{name} is missing in row {np.argmax(missing)}. Fill it in or drop the row.")
    _, first, codes = np.unique(
        labels.astype(str) if labels.dtype == object else labels, return_index=True, return_inverse=True
    )
    return np.argsort(np.argsort(first))[codes]


def _codes_of_rows(groups: Any, n_rows: int, own_codes: Array | None) -> Array:
    """Each row's trajectory code. A trajectory column overrides `groups`, which may be meant for a splitter alone."""
    if np.shape(groups) != (n_rows,):
        raise ValueError(f"groups needs one label for each of the {n_rows} rows of X; got shape {np.shape(groups)}.")
    codes = group_codes(groups, "", "groups")
    if own_codes is None:
        return codes
    if len(np.unique(own_codes * n_rows + codes)) > own_codes.max() + 1:
        warnings.warn(
            "groups changes within a trajectory of trajectory_column, and only that column divides the rows. If the "
            "groups are separate recordings, give each its own label in the column.",
            DataWarning,
            stacklevel=2,
        )
    return own_codes


class Batch(NamedTuple):
    """Some trajectories, still in the data's units and types."""

    values: Any  # a list of 2-D arrays, or a 3-D array
    times: list[Array] | None
    offsets: Array
    inputs: list[Array] | None = None


@dataclass(frozen=True)
class Trajectories:
    """Trajectories in time order, and what is needed to hand results back in the order of the input."""

    values: Any  # a list of 2-D arrays, or a 3-D array
    times: list[Array] | None
    kind: str
    tables: list[Any]
    orders: list[Array | None]  # by table: the input row of each packed row, where they differ
    channel_names: list[Any] | None
    grouped: bool
    origins: list[Any] | None = None  # by trajectory: where zero of its times lies on the input's clock
    inputs: list[Array] | None = None
    input_places: tuple[int, ...] = ()  # among the channels and the inputs together
    input_names: tuple[str, ...] = ()

    @property
    def n_channels(self) -> int:
        return int(self.values[0].shape[1])

    @cached_property
    def offsets(self) -> Array:
        if isinstance(self.values, np.ndarray):
            return self.values.shape[1] * np.arange(len(self.values) + 1)
        return np.cumsum([0, *map(len, self.values)])

    def clock(self, i: int, dt: float) -> tuple[Array, Any]:
        """The times of one trajectory, and where their zero lies on the input's clock."""
        times = dt * np.arange(len(self.values[i])) if self.times is None else self.times[i]
        return times, self.origins[i] if self.origins else 0.0

    def batch(self, first: int, end: int) -> Batch:
        times, inputs = (part and part[first:end] for part in (self.times, self.inputs))
        return Batch(self.values[first:end], times, self.offsets[first : end + 1] - self.offsets[first], inputs)

    def batches(self) -> list[Batch]:
        """Batches for the workers, more and larger as the data grow.

        They depend on the data alone, so rounding does too.
        """
        n_groups = n_even_groups(int((self.offsets[-1] / _ROWS_FOR_ONE_BATCH) ** 0.25))
        return [self.batch(*edges) for edges in group_edges(self.offsets, n_groups)]

    def by_table(self, packed: Array) -> list[Array]:
        parts = []
        start = 0
        for table, order in zip(self.tables, self.orders, strict=True):
            part = packed[start : start + len(table)]
            parts.append(part if order is None else part[np.argsort(order)])
            start += len(table)
        return parts

    def packed_weights(self, sample_weight: Any) -> Array:
        """A weight for each row of the input, in the order of the packed rows. By default all are 1."""
        n_rows = int(self.offsets[-1])
        if sample_weight is None:
            return np.ones(n_rows)
        weights = np.asarray(sample_weight, dtype=float)
        if weights.shape != (n_rows,) or not (np.isfinite(weights).all() and weights.min() >= 0):
            raise ValueError(f"sample_weight needs one finite number of at least 0 for each of the {n_rows} rows of X.")
        return weights[np.argsort(np.concatenate(self.by_table(np.arange(n_rows))))]

    def restore(self, packed: Array) -> Any:
        """Per-sample results in the container and row order of the input."""
        if self.kind == "stack" and all(order is None for order in self.orders):
            return packed.reshape(len(self.tables), -1, *packed.shape[1:])
        return self.contain(self.by_table(packed))

    def contain(self, parts: list[Any]) -> Any:
        if self.kind == "single" and len(parts) == 1:
            return parts[0]
        return (
            np.stack(parts) if self.kind == "stack" and all(isinstance(part, np.ndarray) for part in parts) else parts
        )

    def input_rows(self) -> list[Array | slice]:
        """For each trajectory, its packed rows in the order of the input."""
        offsets = self.offsets
        spans = [slice(a, b) for a, b in zip(offsets[:-1], offsets[1:], strict=True)]
        if all(order is None for order in self.orders):
            return list(spans)
        pairs = zip(self.tables, self.orders, strict=True)
        source = np.concatenate([np.arange(len(table)) if order is None else order for table, order in pairs])
        return [span.start + np.argsort(source[span]) for span in spans]

    def per_trajectory(self, results: list[Any]) -> Any:
        """One result for a lone trajectory, and otherwise one for each."""
        ragged = len({result.shape for result in results if isinstance(result, np.ndarray)}) > 1  # as episodes are
        return results if self.grouped or ragged else self.contain(results)


def _read_table(
    table: Any, time_column: Column, trajectory_column: Column, where: str
) -> tuple[Array, Array | None, Array | None, list[Any] | None, Any]:
    """The channels, times, trajectory codes, channel names and origin of time of one table."""
    if time_column is None and trajectory_column is None:
        if has_uneven_dates(table):
            text = (
                "The index holds uneven times, but the rows are read as evenly spaced. Use reset_index and time_column."
            )
            warnings.warn(text, DataWarning, stacklevel=2)
        return as_numbers(table, where), None, None, column_names(table), start_of(table)
    names = column_names(table)
    table = table if names is not None else np.asanyarray(table)
    if n_dimensions(table) != 2:
        raise ValueError(
            f"{where}With time_column or trajectory_column, X needs rows and columns; got shape {table.shape}."
        )
    time_at, group_at = (
        None if column is None else position_of(table, column, parameter, where)
        for column, parameter in ((time_column, "time_column"), (trajectory_column, "trajectory_column"))
    )
    if time_at == group_at:
        raise ValueError("time_column and trajectory_column are the same column. Give each its own.")
    kept = [i for i in range(table.shape[1]) if i not in (time_at, group_at)]
    if not kept:
        raise ValueError(
            f"{where}No channel is left beside time_column and trajectory_column. Add the signal's column."
        )
    times, origin = (None, 0.0) if time_at is None else read_times(take_columns(table, time_at), where)
    codes = None if group_at is None else group_codes(take_columns(table, group_at), where)
    return as_numbers(take_columns(table, kept), where), times, codes, names and [names[i] for i in kept], origin


def _check_finite(values: Array, codes: Array | None, names: Sequence[Any] | None, where: str) -> None:
    if np.isinf(values).any():
        row, channel = np.argwhere(np.isinf(values))[0]
        place = f"trajectory {codes[row]}, " if codes is not None else "" if where else "trajectory 0, "
        raise ValueError(
            f"{where}X contains infinity in {place}row {row}, channel {names[channel] if names else channel}. "
            "Replace it with NaN to mark it as missing."
        )


def _with_inputs(
    whole: Trajectories, columns: Sequence[str | int], reserved: Sequence[Column], role: str
) -> Trajectories:
    """Move the inputs out of the channels."""
    table = whole.tables[0]
    others = [position_of(table, column, "", "") for column in reserved if column is not None]
    positions = [position_of(table, column, role, "") for column in columns]
    if len({*positions, *others}) < len(positions) + len(others):
        raise ValueError(f"{role} names a column twice, or the time or trajectory column. Give each one role.")
    places = [position - sum(other < position for other in others) for position in positions]
    if not (kept := [c for c in range(whole.n_channels) if c not in places]):
        raise ValueError(f"No channel is left beside {role}. Add the signal's column.")
    labels = whole.channel_names
    names = [str(labels[c]) if labels else f"input {j}" for j, c in enumerate(places)]
    inputs = [values[:, places].astype(float) for values in whole.values]
    for i, part in enumerate(inputs):
        check_known(part, names, f"In trajectory {i}: " * (len(inputs) > 1), is_control=role == "control_column")
    channels = {
        "values": [values[:, kept] for values in whole.values],
        "channel_names": labels and [labels[c] for c in kept],
    }
    return replace(whole, **channels, inputs=inputs, input_places=tuple(places), input_names=tuple(names))  # type: ignore[arg-type]


def read_trajectories(
    X: Any,
    time_column: Column = None,
    trajectory_column: Column = None,
    input_columns: Sequence[str | int] = (),
    groups: Any = None,
    role: str = "input_columns",
) -> Trajectories:
    """`role` is the parameter that named the inputs, for messages."""
    if len(input_columns):
        whole = read_trajectories(X, time_column, trajectory_column, groups=groups)
        return _with_inputs(whole, input_columns, (time_column, trajectory_column), role)
    kind, tables = split_container(X)
    if groups is not None and kind != "single":
        if np.shape(groups)[:1] != (len(tables),):
            raise ValueError(
                f"X is already {len(tables)} trajectories, and groups has shape {np.shape(groups)}. Leave groups out, "
                "or stack the rows of X into one 2-D table."
            )
        groups = None  # a label for each trajectory is a splitter's
    plain = kind == "stack" and type(X) is np.ndarray and X.dtype == float and X.size
    if plain and time_column is None and trajectory_column is None and not np.isinf(X).any():
        return Trajectories(X, None, kind, tables, [None] * len(X), None, False)
    all_values: list[Array] = []
    all_times: list[Array] = []
    origins: list[Any] = []
    orders = []
    first_names = None
    for index, table in enumerate(tables):
        where = "" if kind == "single" else f"In trajectory {index}: "
        values, times, codes, names, origin = _read_table(table, time_column, trajectory_column, where)
        tables[index] = table if hasattr(table, "shape") else values
        if all_values and values.shape[1] != all_values[0].shape[1]:
            raise ValueError(
                f"Trajectory {index} has {values.shape[1]} channels, but trajectory 0 has {all_values[0].shape[1]}. "
                "Each needs the shape (n_times, n_channels); fill an absent channel with NaN."
            )
        if names and first_names and names != first_names:
            raise ValueError(
                f"Trajectory {index} has the columns {names}, not {first_names}. Give all the same, in one order."
            )
        first_names = first_names or names
        codes = codes if groups is None else _codes_of_rows(groups, len(values), codes)
        _check_finite(values, codes, names, where)

        order = None
        edges = np.empty(0, dtype=int)
        keys = [key for key in (times, codes) if key is not None]
        if codes is not None or (times is not None and np.any(np.diff(times) <= 0)):
            order = np.lexsort(keys)
            values = values[order]
            times = None if times is None else times[order]
            edges = edges if codes is None else np.flatnonzero(np.diff(codes[order])) + 1
            repeats = np.setdiff1d([] if times is None else np.flatnonzero(np.diff(times) == 0) + 1, edges).astype(int)
            are_copies = len(repeats) and np.array_equal(values[repeats], values[repeats - 1], equal_nan=True)
            if are_copies and not np.array_equal(values[1:], values[:-1], equal_nan=True):  # constant data fail later
                raise ValueError(
                    f"{where}Row {order[repeats[0]]} repeats the time of row {order[repeats[0] - 1]}, and its values "
                    "too. Drop the copies, which would pass for replicates that agree exactly."
                )
        orders.append(order)
        origins += [origin] * (len(edges) + 1)
        all_values += np.split(values, edges) if len(edges) else [values]
        all_times += [] if times is None else np.split(times, edges)
    grouped = trajectory_column is not None or groups is not None
    return Trajectories(all_values, all_times or None, kind, tables, orders, first_names, grouped, origins)
