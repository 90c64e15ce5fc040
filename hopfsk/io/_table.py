"""A grid of cells to named columns: finds the header, the body and the footer."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._cells import Grid
from ._numbers import as_text, find_decimal_mark, is_missing, split_unit, to_numbers

_EDGE_ROWS = 200
STAMP = r"\d+:\d\d|\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{4}-\d\d$"
STAMP += r"|\d{1,2}[- ][A-Za-z]{3,9}[- ,]+\d{2,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}"


@dataclass
class Column:
    name: str  # unique
    label: str  # as in the file; empty if it has none
    position: int
    cells: pd.Series
    numbers: pd.Series
    foreign: pd.Series  # cells that hold neither a number nor a missing value

    @property
    def numeric(self) -> bool:
        return bool(self.numbers.notna().sum() > self.foreign.sum())


def _kinds(cells: pd.DataFrame, decimal: str) -> np.ndarray:
    """For each cell: "n" a number, "t" a date or clock time, "w" words, or "" nothing."""
    flat = pd.Series(cells.to_numpy().ravel(), dtype=object)
    numbers, foreign = to_numbers(flat, decimal)
    stamps = foreign & as_text(flat).str.match(rf"(\d+ days?,? )?({STAMP})").astype(bool)
    return np.select([numbers.notna(), stamps, foreign], ["n", "t", "w"], "").reshape(cells.shape)


def _body(cells: pd.DataFrame, decimal: str) -> tuple[int, int]:
    """The first row of data and the row after the last."""
    head, tail = _kinds(cells.iloc[:_EDGE_ROWS], decimal), _kinds(cells.iloc[-_EDGE_ROWS:], decimal)
    usual = (
        head[len(head) // 3 :]
        if len(cells) <= _EDGE_ROWS
        else np.vstack([head[_EDGE_ROWS // 2 :], tail[: _EDGE_ROWS // 2]])
    )
    measured = np.sum((usual == "n") | (usual == "t"), axis=0) > np.sum(usual == "w", axis=0)
    if not measured.any():
        raise ValueError("It has no column of numbers. Check the file, or give --decimal , if it has decimal commas.")

    def looks_like_data(kinds: np.ndarray) -> np.ndarray:
        words, values = (kinds[:, measured] == "w"), np.isin(kinds[:, measured], ["n", "t"])
        return values.any(axis=1) & ~words[:, 0] & (values.sum(axis=1) > words.sum(axis=1))

    early, late = looks_like_data(head), looks_like_data(tail)
    if not early.any() or not late.any():
        raise ValueError(
            f"No rows of numbers begin within its first {_EDGE_ROWS} lines, or reach its end. Trim the rest."
        )
    # Lines of settings may hold numbers too, so the data begin after the last full header near the top.
    words = np.sum(head[:, measured] == "w", axis=1)
    headers = np.flatnonzero((words > measured.sum() / 2) & (np.cumsum(early) <= 5) & (measured.sum() > 1))
    after = headers[-1] + 1 if len(headers) and early[headers[-1] :].any() else 0
    first = int(after) + int(np.argmax(early[after:]))
    # Under a full header, a row with numbers is data, however its first cell is spoilt.
    spoilt = (
        first >= 2 and words[first - 2] == measured.sum() and 0 < words[first - 1] <= np.sum(head[first - 1] == "n")
    )
    return first - int(spoilt), len(cells) - int(np.argmax(late[::-1]))


def _labels(above: pd.DataFrame, width: int, delimiter: str | None) -> tuple[list[str], int]:
    """Column labels from up to two rows just above the data, and the number of rows used."""
    rows = [list(as_text(row).str.replace(r"\s+", " ", regex=True)) for _, row in above.iloc[-2:].iterrows()]
    if rows and rows[-1][0].startswith("#"):  # a header written as a comment, as NumPy does
        first = rows[-1][0].lstrip("# ")
        rows = [[first, *rows[-1][1:]] if first or delimiter != " " else [*rows[-1][1:], ""]]
    filled = [sum(map(bool, row)) for row in rows]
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
    seen: Counter[str] = Counter()
    names: list[str] = []
    for position, label in enumerate(labels):
        name = label = label or f"column {position + 1}"
        while name in seen:
            seen[label] += 1
            name = f"{label} ({seen[label]})"
        seen[name] += 1
        names.append(name)
    return names


def read_columns(grid: Grid, decimal: str | None) -> list[Column]:
    cells, labels, notes = grid.cells, grid.names, grid.notes
    if labels is None:
        blank = np.array([(as_text(column) == "").to_numpy() for _, column in cells.items()], dtype=bool).reshape(
            cells.shape[::-1]
        )
        cells = cells.loc[~blank.all(axis=0), ~blank.all(axis=1)]
        if cells.empty:
            raise ValueError("It is empty.")
        bare, units = zip(*(split_unit(column) for _, column in cells.items()), strict=True)
        cells = pd.concat(bare, axis=1)
        decimal = decimal or find_decimal_mark(cells, grid.delimiter)
        notes += ["Numbers have decimal commas."] * (decimal == ",")
        first, stop = _body(cells, decimal)
        top = np.array([to_numbers(row, decimal)[0] for _, row in cells.iloc[:20].iterrows()]) if first == 0 else None
        first += int(top is not None and _is_numbered_header(top))
        body = cells.iloc[first:stop]
        labels, n_header_rows = _labels(cells.iloc[:first], int(body.iloc[:50].notna().any().sum()), grid.delimiter)
        skipped = first - n_header_rows + len(cells) - stop
        notes += ["It has no header."] * (not n_header_rows) + ["Two header rows were joined."] * (n_header_rows == 2)
        notes += [f"{skipped} lines of titles, comments or totals were skipped."] * (skipped > 0)
        leading = as_text(body.iloc[:, 0])
        repeated = (leading == as_text(cells.iloc[first - 1]).iloc[0]) & (leading != "") & bool(n_header_rows)
        repeated &= repeated.mean() < 0.2 and not re.match(r"[-+.\d]", labels[0] or "0")
        cells = body[~(leading.str.startswith("#") & ~is_missing(leading)) & ~repeated]
        if (
            "" in labels[-1:]
            and all(labels[:-1])
            and len(labels) > 1
            and grid.delimiter
            and _is_row_numbers(cells, decimal)
        ):
            labels = ["", *labels[:-1]]  # R writes no header over its row names
        labels = [
            f"{label} ({unit})".strip()
            if unit and unit not in label.replace("(", " ").replace(")", " ").split()
            else label
            for label, unit in zip(labels, units, strict=True)
        ]
    names = unique_names(labels)
    return [
        Column(names[i], labels[i], i, column, *to_numbers(column, decimal or "."))
        for i, (_, column) in enumerate(cells.items())
    ]


def _is_row_numbers(cells: pd.DataFrame, decimal: str) -> bool:
    first, last = (to_numbers(cells.iloc[:, i], decimal)[0] for i in (0, -1))
    return bool(np.array_equal(first, np.arange(1, len(cells) + 1)) and last.notna().mean() > 0.5)
