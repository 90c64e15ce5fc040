"""A grid of cells to named columns: finds the header, the body and the footer."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._blocks import choose_table, layout_rows, runs_along_rows
from ._formats.grid import Grid
from ._numbers import (
    as_missing,
    as_text,
    find_decimal_mark,
    is_missing,
    plain_numbers,
    split_units,
    to_numbers,
    without_blanks,
    without_marks,
)

_EDGE_ROWS = 200  # empirical: at each end, from which the layout is told
MIN_LABELLED_ROWS = 4  # empirical: for each label of a long table, on average
_MAX_NUMBERED_LABELS = 7  # empirical: more distinct numbers may be times
TURNED = "Time runs along the rows, so the table was turned. Lines and columns below are those of the turned one."
STAMP = r"\d+:\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}|\d{4}[-/.]\d{1,2}[-/.]\d|\d{4}-\d\d$|\d{8}[ T]\d\d"
STAMP += r"|\d{1,2}[- ][A-Za-z]{3,9}[- ,]+\d{2,4}|[A-Za-z]{3,9}\.?[- ]\d{1,2},?[- ]\d{4}"
DAYS = r"(-?\d+ days?,? \+?|-(?=\d+:))?"  # before the clock time of a duration
_PACKED_DATES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by their digits


@dataclass(frozen=True)
class Column:
    name: str  # unique
    label: str  # as in the file; empty if it has none
    position: int
    cells: pd.Series
    numbers: pd.Series
    foreign: pd.Series  # cells that hold neither a number nor a missing value
    read_as_text: Callable[[], pd.Series] | None = None  # if a quick reader has already made the cells numbers

    @cached_property
    def spelled(self) -> pd.Series:
        """The cells as the file has them. As labels, 001 is not 1, and NA is a name like any other."""
        return self.cells if self.read_as_text is None else self.read_as_text()

    @property
    def is_typed(self) -> bool:
        """Whether the file itself calls its cells dates or durations."""
        return self.cells.dtype.kind in "mM" and bool(self.foreign.any())

    @cached_property
    def values(self) -> np.ndarray:
        """The numbers as an array. A wide table asks for them many thousands of times."""
        return self.numbers.to_numpy()

    @cached_property
    def n_foreign(self) -> int:
        return int(np.count_nonzero(self.foreign.to_numpy()))

    @cached_property
    def numeric(self) -> bool:
        return int(np.count_nonzero(~np.isnan(self.values))) > self.n_foreign


def _kinds(cells: pd.DataFrame, decimal: str) -> np.ndarray:
    """For each cell: "n" a number, "t" a date or clock time, "w" words, or "" nothing."""
    kinds = np.full(cells.shape, "n")
    doubtful = np.isnan(plain_numbers(cells))
    numbers, foreign = to_numbers(flat := pd.Series(cells.to_numpy()[doubtful], dtype=object), decimal)
    stamps = foreign & as_text(flat).str.match(rf"{DAYS}({STAMP})").astype(bool)
    kinds[doubtful] = np.select([numbers.notna(), stamps, foreign], ["n", "t", "w"], "")
    return kinds


def _body(cells: pd.DataFrame, decimal: str) -> tuple[int, int]:
    """The first row of data and the row after the last. Missing samples count at the start, but not at the end."""
    rows = layout_rows(cells)
    first, last, measured = _rows_with_values(cells.iloc[rows] if len(rows) < len(cells) else cells, decimal)
    top = cells.iloc[rows[: first + 1]]
    is_label_alone = (_kinds(top, decimal)[:, measured] == "").all(axis=1)
    is_label_alone &= (top.loc[:, ~measured] == top.loc[:, ~measured].iloc[-1]).all(axis=1).to_numpy()
    above = np.flatnonzero(~is_label_alone[:-1])
    return int(rows[above[-1]]) + 1 if len(above) else 0, int(rows[last]) + 1


def _mixed_labels(cells: pd.DataFrame, kinds: np.ndarray) -> np.ndarray:
    """Which columns hold labels such as "control", 1 and 2, whose words must not pass for titles or totals."""
    is_word = (kinds == "w") & np.isin(kinds, ["n", "t"]).any(axis=1, keepdims=True)
    is_label = is_word.sum(axis=0) >= MIN_LABELLED_ROWS
    for i in np.flatnonzero(is_label):
        column = cells.iloc[:, i]
        repeats = column[is_word[:, i]].value_counts().max() >= MIN_LABELLED_ROWS
        is_label[i] = repeats and column.nunique() <= len(column) / MIN_LABELLED_ROWS
    return is_label


def _rows_with_values(cells: pd.DataFrame, decimal: str) -> tuple[int, int, np.ndarray]:
    """The first and the last row of data, and which columns hold numbers or dates."""
    head = _kinds(cells.iloc[:_EDGE_ROWS], decimal)
    tail = _kinds(cells.iloc[-_EDGE_ROWS:], decimal) if len(cells) > _EDGE_ROWS else head
    usual = (
        head[len(head) // 3 :]
        if len(cells) <= _EDGE_ROWS
        else np.vstack([head[_EDGE_ROWS // 2 :], tail[: _EDGE_ROWS // 2]])
    )
    measured = np.sum((usual == "n") | (usual == "t"), axis=0) > np.sum(usual == "w", axis=0)
    if measured.sum() > 1:
        ends = cells if len(cells) <= _EDGE_ROWS else pd.concat([cells.iloc[:_EDGE_ROWS], cells.iloc[-_EDGE_ROWS:]])
        labelled = _mixed_labels(ends, head if len(cells) <= _EDGE_ROWS else np.vstack([head, tail]))
        measured &= ~labelled if (measured & ~labelled).any() else True
    if not measured.any():
        raise ValueError(
            "It has no column of numbers. Give --decimal , for decimal commas, --missing for a word that stands "
            "for no value, or --skip-rows for a long preamble."
        )

    def looks_like_data(kinds: np.ndarray) -> np.ndarray:
        words = kinds[:, measured] == "w"
        values = np.isin(kinds[:, measured], ["n", "t"])
        return values.any(axis=1) & ~words[:, 0] & (values.sum(axis=1) > words.sum(axis=1))

    early, late = looks_like_data(head), looks_like_data(tail)
    if not early.any() or not late.any():
        raise ValueError(
            f"No rows of numbers begin within its first {_EDGE_ROWS} lines, or reach its end. Give --skip-rows or "
            "--header-row."
        )
    # Lines of settings may hold numbers too, so the data begin after the last full header near the top.
    words = np.sum(head[:, measured] == "w", axis=1)
    headers = np.flatnonzero((words > measured.sum() / 2) & (np.cumsum(early) <= 5) & (measured.sum() > 1))
    settings = np.flatnonzero((words > 0) & ~early & (np.cumsum(early) <= 5))
    headers = headers if len(headers) or len(settings) < 2 else settings
    after = headers[-1] + 1 if len(headers) and early[headers[-1] :].any() else 0
    first = int(after) + int(np.argmax(early[after:]))
    # Under a full header, a row with numbers or dates is data, even if a cell of it is spoilt.
    n_values = np.isin(head[first - 1], ["n", "t"]).sum()
    spoilt = first >= 2 and words[first - 2] == measured.sum() and 0 < words[first - 1] <= n_values
    return first - int(spoilt), len(cells) - 1 - int(np.argmax(late[::-1])), measured


def _is_broken_header(rows: list[list[str]], width: int) -> bool:
    """Whether the names go on in a second line."""
    upper, lower = (sum(map(bool, row)) for row in rows)
    is_packed = all(rows[0][:upper]) and all(rows[1][:lower]) and not rows[0][0].startswith("#")
    return is_packed and upper + lower == width and upper >= max(lower, 2) and lower > 0


def _labels(above: pd.DataFrame, width: int, delimiter: str | None) -> tuple[list[str], int]:
    """Column labels from up to two rows just above the data, and the number of rows used."""
    rows = [list(as_text(row).str.replace(r"\s+", " ", regex=True)) for _, row in above.iloc[-2:].iterrows()]
    if rows and rows[-1][0].startswith("#"):  # a header written as a comment, as NumPy does
        first = rows[-1][0].lstrip("# ")
        rows = [[first, *rows[-1][1:]] if first or delimiter != " " else [*rows[-1][1:], ""]]
    filled = [sum(map(bool, row)) for row in rows]
    if len(rows) == 2 and _is_broken_header(rows, width):
        return [*filter(None, rows[0] + rows[1]), *[""] * (above.shape[1] - width)], 2
    if not rows or filled[-1] < max(1, (width - 1) / 2):
        return [""] * above.shape[1], 0
    upper = rows[0]
    is_title = filled[0] < 2 or upper[0].startswith("#") or upper[0].endswith(":") or filled[0] < width / 3
    if len(rows) == 1 or is_title:
        return rows[-1], 1
    # A label that spans columns stands only over the first of them.
    upper = list(pd.Series(upper).replace("", np.nan).ffill().fillna("")) if len(set(rows[1])) < len(rows[1]) else upper
    return [f"{top} {bottom}".strip() for top, bottom in zip(upper, rows[1], strict=True)], 2


def _is_numbered_header(numbers: np.ndarray) -> bool:
    """Whether the first row numbers the columns, as the default header of pandas does."""
    first = numbers[0][~np.isnan(numbers[0])]
    counts_up = len(first) >= 2 and first[0] in (0, 1) and np.all(np.diff(first) == 1)
    return bool(
        counts_up and np.any(np.nan_to_num(numbers[1:, -1]) % 1) and (len(first) > 2 or np.isnan(numbers[0, 0]))
    )


def unique_names(labels: list[str]) -> list[str]:
    counts: Counter[str] = Counter()
    names: list[str] = []
    for position, label in enumerate(labels):
        name = label = label or f"column {position + 1}"
        while name in counts:
            counts[label] += 1
            name = f"{label} ({counts[label]})"
        counts[name] += 1
        names.append(name)
    return names


class Layout(NamedTuple):
    """What the user has settled about a table."""

    decimal: str | None
    header_row: int | None  # a line from 1, or 0 for none
    transpose: bool | None
    missing: Sequence[object]
    table: int | None = None  # from 1


def _transposed(cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The cells transposed, without any titles, which are far shorter than the rows of data."""
    filled = (cells.notna() & (cells != "")).sum(axis=1)
    kept = filled >= 0.25 * filled.max() if (filled < 0.25 * filled.max()).any() and filled.max() > 12 else filled > 0
    kept = kept.cummax() & kept[::-1].cummax()[::-1]
    notes.append(TURNED)
    notes += [f"{(~kept).sum()} short lines around it were skipped."] * (not kept.all())
    return pd.DataFrame(cells[kept].to_numpy().T, index=range(1, cells.shape[1] + 1))


def _aligned(labels: list[str], cells: pd.DataFrame, decimal: str, notes: list[str]) -> list[str]:
    """The labels, moved over their columns.

    A header that is shorter than the rows leaves out the first columns, if those hold times or the rows' names.
    """
    n_named = len(labels) - next((i for i, label in enumerate(labels[::-1]) if label), len(labels))
    if not 0 < n_named < len(labels) or not all(labels[:n_named]):
        return labels
    leading = [to_numbers(cells.iloc[:_EDGE_ROWS, i], decimal)[0].dropna() for i in range(len(labels) - n_named)]
    last = to_numbers(cells.iloc[:, -1], decimal)[0]
    counts = np.array_equal(leading[0], 1 + np.arange(len(leading[0])))
    indexes = all(each.is_monotonic_increasing and (each.empty or each.nunique() > 1) for each in leading)
    timed = re.match(r"(?i)t$|time|date", labels[0]) and not (counts and len(leading[0]))
    if indexes and not timed and last.notna().mean() > 0.5:
        notes.append("The header is shorter than the rows, and names the last columns.")
        return labels[n_named:] + labels[:n_named]
    notes.append("The header is shorter than the rows, and names the first columns.")
    return labels


def comment_rows(body: pd.DataFrame, decimal: str) -> np.ndarray:
    """The rows that begin with #, but for those of a long table whose label does, as in "#2"."""
    if body.dtypes.iloc[0].kind in "fi":
        return np.zeros(len(body), dtype=bool)
    codes, distinct = pd.factorize(body.iloc[:, 0], use_na_sentinel=False)
    texts = as_text(pd.Series(distinct, dtype=object))
    is_marked = texts.str.startswith("#").to_numpy(bool, copy=True)
    is_marked[is_marked] = ~is_missing(texts[is_marked])
    rows = is_marked[codes]
    if not rows.any() or len(texts) > len(body) / MIN_LABELLED_ROWS:
        return rows
    others = texts[~is_marked]
    if len(others) > _MAX_NUMBERED_LABELS and np.isin(_kinds(others.to_frame(), decimal), ["n", "t"]).mean() > 0.5:
        return rows
    has_values = np.isin(_kinds(body.iloc[rows, 1:].astype(object), decimal), ["n", "t"]).any(axis=1)
    is_label = np.bincount(codes[rows], has_values, len(texts)) > 0
    is_label &= texts.str.match(r"#\S").to_numpy(bool) & ~texts.str[1:].isin(others).to_numpy()  # not commented out
    return rows & ~is_label[codes]


def labelled_body(cells: pd.DataFrame, grid: Grid, layout: Layout) -> tuple[pd.DataFrame, list[str], str]:
    """The rows of data, the label of each column, and the decimal mark."""
    notes = grid.notes
    given = int(bool(layout.header_row))
    cells, units = split_units(cells)
    decimal = layout.decimal or find_decimal_mark(cells, grid.delimiter)
    notes += ["Numbers have decimal commas."] * (decimal == ",")
    first, stop = (given + row for row in _body(cells.iloc[given:], decimal))
    if first == 0 and layout.header_row is None:
        first += _is_numbered_header(np.array([to_numbers(row, decimal)[0] for _, row in cells.iloc[:20].iterrows()]))
    body = cells.iloc[first:stop]
    above = cells.iloc[: 0 if layout.header_row == 0 else min(first, 2) if given else first]
    labels, n_header_rows = _labels(above, int(body.iloc[:50].notna().any().sum()), grid.delimiter)
    leading = as_text(body.iloc[:, 0])
    repeated = (leading == as_text(cells.iloc[first - 1]).iloc[0]) & (leading != "") & bool(n_header_rows)
    repeated &= repeated.mean() < 0.2 and not re.match(r"[-+.\d]", labels[0] or "0")
    body = body[~comment_rows(body, decimal) & ~repeated]
    skipped = len(cells) - len(body) - n_header_rows
    notes += ["It has no header."] * (not n_header_rows) + ["Two header rows were joined."] * (n_header_rows == 2)
    notes += [f"{skipped} lines of titles, comments or totals were skipped."] * (skipped > 0)
    labels = _aligned(labels, body, decimal, notes) if grid.delimiter else labels
    words = [label.replace("(", " ").replace(")", " ").split() for label in labels]
    named = zip(labels, units, words, strict=True)
    return (
        body,
        [f"{label} ({unit})".strip() if unit and unit not in own else label for label, unit, own in named],
        decimal,
    )


def _unpacked_dates(numbers: pd.Series, label: str) -> pd.Series | None:
    """Numbers such as 20240131 as dates in text, or None. A mere count soon reaches a 13th month, and is refused."""
    first = f"{numbers.min():.0f}"
    form = _PACKED_DATES.get(len(first))
    if form is None or not re.match("1[89]|20", first):
        return None
    known = numbers.dropna()
    if (known % 1).any() or (known.nunique() <= 12 and "date" not in label.lower()):
        return None
    dates = pd.to_datetime(text := known.map("{:.0f}".format), format=form, errors="coerce")
    if dates.isna().any() or (dates.dt.strftime(form) != text).any():
        return None
    # Without a carry from one field to the next, they may as well be a count, or seconds since 1970.
    carries = (known // 100).nunique() > 1 and (known // 10_000).nunique() > (len(form) > 6)
    shown = "%Y-%m-%d" + " %H:%M:%S" * (len(form) > 6)
    return dates.dt.strftime(shown).reindex(numbers.index).astype(object) if carries else None


def _column(name: str, label: str, position: int, cells: pd.Series, decimal: str, notes: list[str]) -> Column:
    column = Column(name, label, position, cells, *to_numbers(cells, decimal))
    if column.foreign.any() and column.numbers.notna().any():
        bare, marks = without_marks(cells, column.foreign)
        notes += [f"The marks {' '.join(marks)} after values of {name!r} were left out."] * bool(marks)
        return Column(name, label, position, bare, *to_numbers(bare, decimal))
    if position < 2 and not column.foreign.any() and (dates := _unpacked_dates(column.numbers, label)) is not None:
        notes.append(f"Numbers such as {column.numbers.min():.0f} in {name!r} were read as dates.")
        return Column(name, label, position, dates, *to_numbers(dates, decimal))
    return column


def read_columns(grid: Grid, layout: Layout) -> list[Column]:
    cells = grid.cells
    labels = grid.names
    read_as_text = grid.read_as_text
    decimal = layout.decimal or grid.decimal or "."
    if labels is None:
        if (cells := without_blanks(cells)).empty:
            raise ValueError("It is empty.")
        cells = without_blanks(choose_table(cells, layout.header_row, grid.notes))
    elif layout.header_row or (layout.transpose and any(labels)):
        raise ValueError("It names its own columns. Leave out --header-row and --transpose.")
    if layout.transpose or (layout.transpose is None and not any(labels or []) and runs_along_rows(cells, grid.notes)):
        cells = _transposed(cells, grid.notes)
        layout = layout._replace(header_row=None)
        read_as_text = None
        labels = labels and [""] * cells.shape[1]
    if layout.missing:
        cells = cells.apply(as_missing, codes=layout.missing)
        grid.notes.append(f"Cells that hold {', '.join(map(str, layout.missing))} count as missing.")
    if labels is None:
        cells, labels, decimal = labelled_body(cells, grid, layout)
    is_text = decimal == "." and grid.names is None
    plain = plain_numbers(cells) if is_text else np.full((1, 1), np.nan)
    is_plain = np.broadcast_to(~np.isnan(plain).any(axis=0), cells.shape[1])
    nothing = pd.Series(False, cells.index)
    columns = []
    for i, (name, label) in enumerate(zip(unique_names(labels), labels, strict=True)):
        if is_plain[i]:
            numbers = pd.Series(plain[:, i], cells.index, copy=False)
            columns.append(Column(name, label, i, numbers, numbers, nothing, partial(cells.get, cells.columns[i])))
            continue
        column = _column(name, label, i, cells.iloc[:, i], decimal, grid.notes)
        if read_as_text and column.cells.dtype.kind in "fi":
            column = replace(column, read_as_text=partial(read_as_text, i))
        columns.append(column)
    return columns
