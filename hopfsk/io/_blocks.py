"""Which rows of a file are its table, and which way time runs in it."""

import re

import numpy as np
import pandas as pd

from .._runtime.arrays import Array
from ._numbers import as_text, is_missing

_DIGIT_FIRST = r"[-+−'\"$(]?[.,]?\d|inf(inity)?$"
_SAMPLED = 200  # rows or columns
_FEWEST_TIMES = 8
_SMOOTHER = 0.5  # the ratio of the mean steps along and across, below which time runs along


def _wordy_rows(cells: pd.DataFrame) -> tuple[Array, Array]:
    """The positions of the rows that hold no number or date, and of the headers among them, of two or more words."""
    rows, n_words = np.arange(len(cells)), np.zeros(len(cells), dtype=int)
    for _, column in cells.items():
        text = as_text(column.iloc[rows])
        known = ~is_missing(text).to_numpy(bool)
        n_words[rows] += known
        rows = rows[~(known & text.str.match(_DIGIT_FIRST, case=False).to_numpy(bool))]
        if not len(rows):
            break
    return rows, rows[(n_words[rows] > 1) & ~as_text(cells.iloc[rows, 0]).str.startswith("#").to_numpy(bool)]


def choose_table(cells: pd.DataFrame, header_row: int | None, notes: list[str]) -> pd.DataFrame:
    """The table under a given line, or else the longest. A header that only repeats starts no new table."""
    (wordy, headers), lines = _wordy_rows(cells), cells.index.to_numpy()
    if header_row:
        if header_row not in lines:
            raise ValueError(f"--header-row {header_row} is an empty line, or past the end. Lines count from 1.")
        first = int(np.searchsorted(lines, header_row))
        end = int(headers[headers > first + 2].min(initial=len(cells)))
        notes += [f"The lines above {header_row} were skipped."] * (first > 0)
        notes += [f"Line {line} starts another table, which was left out." for line in lines[end : end + 1]]
        return cells.iloc[first:end]
    texts = [tuple(as_text(cells.iloc[row])) for row in headers]
    runs = np.split(np.arange(len(headers)), 1 + np.flatnonzero(np.diff(headers) > 1)) if len(headers) else []
    starts = [headers[run[0]] for i, run in enumerate(runs) if i == 0 or texts[run[-1]] != texts[runs[i - 1][-1]]]
    edges = np.unique([0, *starts, len(cells)])
    lengths = np.diff(edges) - np.diff(np.searchsorted(wordy, edges))
    best = len(lengths) - 1 - int(np.argmax(lengths[::-1]))
    if len(edges) > 2 and np.delete(np.diff(edges), best).max() > 2:
        kept = lines[edges[best]], lines[edges[best + 1] - 1]
        notes.append(
            f"The longest table is in lines {kept[0]} to {kept[1]}, and the rest was left out. For another, give "
            "--header-row."
        )
        return cells.iloc[edges[best] : edges[best + 1]]
    return cells


def _loose_numbers(cells: pd.DataFrame) -> Array:
    """Good enough to see a trend by: units are dropped, and clock times are in seconds."""

    def number(cell: object) -> float:
        if found := re.fullmatch(r"(\d+):(\d\d)(?::(\d\d))?", text := str(cell).strip()):
            return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)
        found = re.fullmatch(r"([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)\s*[a-zµ]{0,5}", text.replace(",", "."))
        return float(found[1]) if found else np.nan

    return cells.map(number).to_numpy(dtype=float)


def _pace(values: Array) -> float:
    """The step of values that rise steadily, or zero."""
    steps = np.diff(values[np.isfinite(values)])
    steady = (
        len(steps) >= max(_FEWEST_TIMES, 0.7 * len(values))
        and steps.min() > 0
        and np.quantile(steps, 0.9) < 1.3 * np.quantile(steps, 0.1)
    )
    return float(np.median(steps)) if steady else 0.0


def runs_along_rows(cells: pd.DataFrame, notes: list[str]) -> bool:
    """Whether a row near the top is the time. If none is, but the values look that way, this leaves a note."""
    if cells.shape[1] <= _FEWEST_TIMES:
        return False
    numbers = _loose_numbers(cells.iloc[:_SAMPLED, :_SAMPLED])
    numbers = numbers[np.isfinite(numbers).mean(axis=1) > 0.5]
    along = max((_pace(row) for row in numbers[:3]), default=0.0)
    down = max((_pace(column) for column in numbers.T[:3]), default=0.0)
    dated = as_text(cells.iloc[-1, :3]).str.match(r"\d+[-/.]\d+[-/.]\d|\d+:\d\d").any()
    if dated or down not in (0, 1) or len(numbers) < 2:
        return False
    if along not in (0, 1) and not down:
        return True
    body = np.nan_to_num(numbers[3:, 3:] - np.nanmean(numbers[3:, 3:], axis=1, keepdims=True))
    body = body / (np.abs(body).mean(axis=0) + 1e-300)  # channels of unlike sizes are not smooth across
    smoother = len(body) > 1 and np.abs(np.diff(body, axis=1)).mean() < _SMOOTHER * np.abs(np.diff(body, axis=0)).mean()
    if smoother and not along and not down and cells.shape[1] < 2 * len(cells):
        notes.append(
            "The values change more smoothly along the rows than down them. If time runs that way, give --transpose."
        )
        return False
    return bool((smoother and (along or not down)) or (along and len(numbers) < 5 and not down))
