"""Tables of samples, as of genes: labels along the top or down the side say when each was taken."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._runtime.arrays import Array
from ._formats.grid import Grid
from ._numbers import as_text, find_decimal_mark, to_numbers, without_blanks
from ._sample_labels import MIN_TIMES, SHEET, SampleLabels, conditions_in, read_labels
from ._sample_sheet import read_sheet
from ._table import STAMP, TURNED, Layout
from ._times import is_time_name

# Empirical choices.
_TOP_ROWS = 20  # among which the header lies
_SAMPLED_ROWS = 200
_MAX_REPLICATED_TIMES = 100  # more may repeat because they were rounded
_MAX_LISTED = 12
_NAME_WORDS = r"(?i:gene|probe|transcript|protein|metabolite|feature|symbol|name|(^|[\W_])id$|cycid|entrez)|[a-z]ID$"
GENE_WORDS = r"(?i)gene(?!r)|probe|transcript|protein|metabolite|symbol"
_QUANTITY = r"[-+]?[\d.,]+([eE][-+]?\d+)?\s*[a-zµ]{0,3}|[-+]?(nan|inf)?"
_TIME_COUNTERS = r"(?i)(t|time|frame|step)[ _]?\d+"
_ROW_COUNTERS = r"(?i)(sample|row)[ _]?\d+"
TOTALS = r"(?i)(grand |column |col)?(totals?|sums?|means?|average|median)( counts?| reads)?:?|__\w+"


class _Table(NamedTuple):
    """The cells under a header, without titles."""

    labels: list[str]
    cells: pd.DataFrame

    def column(self, i: int) -> pd.Series:
        return as_text(self.cells.iloc[:, i])

    def with_a_corner(self) -> "_Table":
        """R writes nothing above the names."""
        return self if self.labels[-1] else self._replace(labels=["", *self.labels[:-1]])

    def transposed(self) -> "_Table":
        cells = pd.DataFrame(np.column_stack([self.labels[1:], self.cells.to_numpy()[:, 1:].T]), dtype=object)
        return _Table([self.labels[0], *self.column(0)], cells)


def _table_in(grid: Grid, layout: Layout) -> _Table | None:
    cells = grid.cells
    if grid.names is not None:
        return _Table(grid.names, cells)
    cells = cells.loc[layout.header_row :] if layout.header_row else cells
    top = cells.iloc[:_TOP_ROWS].to_numpy()
    is_filled = pd.notna(top) & (top != "")
    if len(cells) < 2 or not is_filled.any():
        return None
    filled = is_filled.sum(axis=1)
    first = int(np.argmax(2 * filled > filled.max()))
    cells = cells.iloc[first:]
    cells = cells if is_filled[first:].any(axis=0).all() else without_blanks(cells)
    return _Table([text.removesuffix(".0") for text in as_text(cells.iloc[0])], cells.iloc[1:])


def _numbers_in(names: pd.Series) -> Array:
    return to_numbers(names.astype(object), ".")[0].to_numpy()


def _counts_rows(names: pd.Series) -> bool:
    numbers = _numbers_in(names.iloc[:_SAMPLED_ROWS])
    return bool(len(numbers) and numbers[0] in (0, 1) and np.all(np.diff(numbers) == 1))


def _is_steady(times: Array) -> bool:
    steps = np.diff(np.unique(times))
    return bool(len(steps) and np.quantile(steps, 0.9) < 1.3 * np.quantile(steps, 0.1))


def _are_identifiers(names: pd.Series, corner: str) -> bool:
    """Whether numbers down the side name the rows, and are no times."""
    numbers = _numbers_in(names)
    if is_time_name(corner) or np.isnan(numbers).any() or np.any(numbers % 1):
        return False
    return corner in ("", "#") if _counts_rows(names) else not (np.all(np.diff(numbers) >= 0) and _is_steady(numbers))


def _looks_like_times(header: SampleLabels, corner: str, names: pd.Series) -> bool:
    """Whether the header's numbers are times. `corner` is its cell above the names."""
    distinct, counts = np.unique(header.times, return_counts=True)
    if len(distinct) < MIN_TIMES or names.str.match(STAMP).any() or names.str.fullmatch(_TIME_COUNTERS).all():
        return False
    has_unit = header.unit is not None and header.is_plain
    is_named = bool(re.search(_NAME_WORDS, corner))
    if not has_unit and names.str.fullmatch(_ROW_COUNTERS).all():
        return False
    if names.str.fullmatch(_QUANTITY).mean() > 0.5 and not (is_named or (has_unit and _are_identifiers(names, corner))):
        return False
    is_sorted = np.all(np.diff(header.times) >= 0)
    if counts.max() == 1 and distinct[0] <= 1 and np.all(np.diff(distinct) == 1):  # they may only number the columns
        return is_named or (names.is_unique and (has_unit or not re.search(r"\w", "".join(header.rests))))
    is_balanced = np.mean(counts == np.median(counts)) > 0.6
    return bool(has_unit or ((is_sorted or is_balanced) and (is_named or _is_steady(header.times))))


def _has_a_row_of_times(names: pd.Series, body: pd.DataFrame) -> bool:
    """Whether a row below the header has the times, as when a plate reader numbers its cycles above them."""
    rows = (body.iloc[i] for i in range(min(3, len(body))) if is_time_name(names.iloc[i]))
    return any(as_text(row).str.match(STAMP).any() or to_numbers(row, ".")[0].is_monotonic_increasing for row in rows)


def _values(body: pd.DataFrame, grid: Grid, layout: Layout) -> Array:
    """The cells as numbers, except those that hold something else."""
    decimal = layout.decimal or find_decimal_mark(body, grid.delimiter)
    grid.notes += ["Numbers have decimal commas."] * (decimal == ",")
    numbers, foreign = to_numbers(flat := pd.Series(body.to_numpy().ravel(), dtype=object), decimal)
    return (flat.where(foreign, numbers) if foreign.any() else numbers).to_numpy().reshape(body.shape)


def _listed(names: Any) -> str:
    names = list(names)
    return ", ".join(map(repr, names[:_MAX_LISTED])) + ", ..." * (len(names) > _MAX_LISTED)


def _names_at(table: _Table, places: Array) -> int:
    """The first column without a time, unless that only counts the rows and the next has names."""
    free = [i for i in range(len(table.labels)) if i not in places]
    return free[1] if len(free) > 1 and free[1] < places.min() and _counts_rows(table.column(free[0])) else free[0]


def _is_total(names: pd.Series, values: Array) -> Array:
    """Which rows sum up the others, by their name or, for the last, by its values."""
    is_total = names.str.fullmatch(TOTALS).to_numpy(bool, copy=True)
    if len(values) > 3 and values.dtype != object:
        is_total[-1] |= values[-1].any() and np.allclose(values[-1], np.nansum(values[:-1], axis=0), rtol=1e-4, atol=0)
    return is_total & ~is_total.all()


def _as_grid(table: _Table, samples: SampleLabels, conditions: list[str] | None, grid: Grid, layout: Layout) -> Grid:
    """With a row for each sample, and a named column for each row of the table."""
    notes = grid.notes
    names_at = _names_at(table, samples.places)
    body = table.cells.iloc[:, samples.places]
    repeats_header = np.all([table.column(i) == table.labels[i] for i in (names_at, samples.places[0])], axis=0)
    is_row = (body.notna() & (body != "")).any(axis=1).to_numpy() & ~repeats_header
    names = table.column(names_at)[is_row].str.removesuffix(".0")
    values = _values(body[is_row], grid, layout)
    if (is_total := _is_total(names, values)).any():
        notes.append(f"Left out, as they sum up the others: {_listed(names[is_total])}.")
    if others := [label for i, label in enumerate(table.labels) if label and i != names_at and i not in samples.places]:
        notes.append(f"Left out, as they have no time: {_listed(others)}.")
    cells = pd.DataFrame(np.vstack([samples.times, values[~is_total]]).T, index=samples.places + 1)
    if conditions:
        cells[cells.shape[1]] = conditions
        n_times = pd.Series(samples.times).groupby(conditions, sort=False).nunique()
        notes.append(f"The conditions are {_listed(n_times.index)}.")
        if few := list(n_times.index[n_times < MIN_TIMES]):
            notes.append(f"Warning: the labels with {_listed(few)} have too few times to show a rhythm.")
    corner = table.labels[names_at]
    time = f"time ({samples.unit})" if samples.unit else corner if is_time_name(corner) else "time"
    return replace(
        grid,
        cells=cells,
        names=[time, *names[~is_total], *["condition"] * bool(conditions)],
        time=0,
        trajectory=cells.shape[1] - 1 if conditions else None,
        replicates=len(np.unique(samples.times)) <= _MAX_REPLICATED_TIMES,
    )


def _by_labels(table: _Table, samples: SampleLabels, grid: Grid, layout: Layout) -> Grid:
    if samples.doubt:
        raise ValueError(f"Its labels are ambiguous: {samples.doubt}. To settle that, {SHEET}.")
    labels = [table.labels[i] for i in samples.places]
    conditions = conditions_in(samples)
    if samples.unit is not None:
        grid.notes.append(f"The label {labels[-1]!r} was read as the time {samples.times[-1]:g}.")
    keys = list(zip(samples.times, conditions or samples.times, strict=True))
    twins = list(dict.fromkeys(label for label, key in zip(labels, keys, strict=True) if key == keys[-1]))
    if len(twins) > 1:
        grid.notes.append(f"Labels such as {_listed(twins[:2])} were read as replicates. If they are not, {SHEET}.")
    return _as_grid(table, samples, conditions, grid, layout)


def _along_the_top(table: _Table, layout: Layout) -> tuple[_Table, SampleLabels] | None:
    if layout.transpose is False or len(table.labels) <= MIN_TIMES:
        return None
    header = read_labels(table.labels)
    if header is not None and header.places[0] == 0:
        header = read_labels((table := table.with_a_corner()).labels)
    if header is None or len(header.places) == len(table.labels):
        return None
    if header.places[0] == 0 and not (header.unit and header.is_plain):  # only such labels prove that names come last
        return None
    body = table.cells.iloc[:_SAMPLED_ROWS, header.places]
    is_row = (body.notna() & (body != "")).any(axis=1).to_numpy()
    names_at = _names_at(table, header.places)
    names, corner = as_text(table.cells.iloc[:_SAMPLED_ROWS, names_at])[is_row], table.labels[names_at]
    names = names[~names.str.fullmatch(TOTALS)]
    if names.empty or not (_looks_like_times(header, corner, names) or (layout.transpose and header.unit)):
        return None
    others = [label for i, label in enumerate(table.labels) if i not in header.places and i != names_at]
    repeats_header = header.unit is None and (names == corner).any()
    has_own_times = any(map(is_time_name, others)) or _has_a_row_of_times(names, body[is_row])
    return None if repeats_header or has_own_times else (table, header)


def _down_the_side(table: _Table, layout: Layout) -> SampleLabels | None:
    """Labels such as ZT4_rep1 in the first column. Bare quantities, such as "4 h", are an ordinary time column."""
    if layout.transpose or len(table.cells) > _MAX_REPLICATED_TIMES * _TOP_ROWS or len(table.labels) < 2:
        return None
    names = table.column(0)
    if (
        names.str.fullmatch(_QUANTITY).mean() > 0.5
        or names.str.match(STAMP).any()
        or any(map(is_time_name, table.labels[1:]))
    ):
        return None
    side = read_labels(["", *names])
    is_timed = side is not None and side.unit is not None and side.is_plain and len(np.unique(side.times)) >= MIN_TIMES
    is_long_table = names.nunique() < len(names) / 4 and _is_steady(_numbers_in(table.column(1)))
    return side if is_timed and not is_long_table else None


def _ask_if_genes(table: _Table, layout: Layout) -> None:
    """Rows that are named as genes are no times, whatever the header holds."""
    corner = next(filter(None, table.labels), "")
    if layout.transpose is not None or len(table.labels) <= MIN_TIMES or not re.search(GENE_WORDS, corner):
        return
    names = table.column(table.labels.index(corner)).iloc[:_SAMPLED_ROWS]
    is_named = names.str.fullmatch(_QUANTITY).mean() < 0.5 and names.nunique() > 0.75 * len(names)
    if is_named and not any(is_time_name(label) and not re.search(r"\d", label) for label in table.labels):
        raise ValueError(
            f"Its rows have names such as {names.iloc[0]!r}, but labels such as {table.labels[-1]!r} give no times. If "
            f"the columns are samples, {SHEET}. If they are evenly spaced times, give --transpose and --dt. If time "
            "runs down the rows, give --no-transpose."
        )


def with_times_from_labels(grid: Grid, layout: Layout) -> Grid:
    """The grid with a column of times and named columns, if its labels hold times. Otherwise it is left as it is."""
    if layout.header_row == 0 or grid.time is not None or grid.cells.empty or not (table := _table_in(grid, layout)):
        return grid
    top, side = _along_the_top(table, layout), _down_the_side(table, layout)
    if top and side and top[1].unit and top[1].is_plain:
        raise ValueError(
            f"Both its header, as in {table.labels[-1]!r}, and its first column, as in {table.column(0).iloc[-1]!r}, "
            "may hold the times. Give --transpose if they run along the top, or --no-transpose if down the side."
        )
    if side:
        return _by_labels(table.with_a_corner().transposed(), side, grid, layout)
    if top:
        grid.notes.append(TURNED)
        return _by_labels(*top, grid, layout)
    _ask_if_genes(table, layout)
    return grid


def with_times_from_sheet(grid: Grid, layout: Layout, samples: Any) -> Grid:
    """The same, by a sample sheet. Its samples may lie along the top or down the side."""
    if (table := _table_in(grid, layout)) is None:
        raise ValueError("It is empty.")
    side = table.column(0).iloc[: _MAX_REPLICATED_TIMES * _TOP_ROWS].str.removesuffix(".0")
    sheet = read_sheet(samples, {*table.labels, *side})
    rows = {name: i for i, name in enumerate(sheet.names)}
    table = table.with_a_corner() if table.labels[0] in rows else table
    if side.isin(rows).sum() > sum(label in rows for label in table.labels):
        table = table.with_a_corner().transposed()
        table = table._replace(labels=[label.removesuffix(".0") for label in table.labels])
    else:
        grid.notes.append(TURNED)
    if all(label in rows for label in table.labels):  # the rows have no names
        numbers = pd.Series([f"row {i + 1}" for i in range(len(table.cells))], table.cells.index)
        table = _Table(["", *table.labels], pd.concat([numbers, table.cells], axis=1))
    places = np.flatnonzero([label in rows for label in table.labels])
    chosen = [rows[table.labels[i]] for i in places]
    if absent := [name for name in sheet.names if name not in table.labels]:
        grid.notes.append(f"Warning: the sample sheet also lists {_listed(absent)}, which the file lacks.")
    grid.notes.append(f"The times of {len(places)} samples are from the sample sheet.")
    conditions = sheet.conditions and [sheet.conditions[i] for i in chosen]
    conditions = conditions if len(set(conditions or [])) > 1 else None
    return _as_grid(table, SampleLabels(places, sheet.times[chosen], sheet.unit, []), conditions, grid, layout)
