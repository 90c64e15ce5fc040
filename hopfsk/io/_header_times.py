"""Tables with names down the side and times along the top, as of genes. The times may repeat, in any order."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.arrays import Array
from ._formats.grid import Grid
from ._numbers import as_text, find_decimal_mark, to_numbers
from ._table import STAMP, TURNED, Layout
from ._times import is_time_name

_MIN_TIMES = 4  # empirical
_TOP_ROWS = 20  # empirical: among which the header lies
_MAX_REPLICATED_TIMES = 100  # empirical: more may repeat because they were rounded
_NUMBER = r"(?P<time>-?\d+(?:\.\d+)?)"
_ALONE = r"(?<![a-z])"
# In the order in which they are tried, with the unit that each names.
_LABELS = {
    rf"(?:zt|ct)[ _.]?{_NUMBER}": "h",
    rf"(?<![\d.]){_NUMBER}[ _]?(?:h|hrs?|hours?)(?![a-z])": "h",
    rf"(?<![\d.]){_NUMBER}[ _]?min(?![a-z])": "min",
    rf"{_ALONE}(?:time|tp|t|x)[ _]?{_NUMBER}": None,
    rf"^{_NUMBER}(?:$|[ _-])": None,
}
_DAY = rf"{_ALONE}(?:day|d)[ _]?(\d+)"
_NAME_WORDS = r"(?i)gene|probe|transcript|protein|metabolite|feature|symbol|name|(^|[\W_])id$|cycid"
_NO_CONDITION = {"rep", "repl", "replicate", "day", "sample", "mouse", "animal", "bio", "tech", "run", "batch"}
_QUANTITY = r"[-+]?[\d.,]+([eE][-+]?\d+)?\s*[a-zµ]{0,3}|[-+]?(nan|inf)?"
_ROW_COUNTERS = r"(?i)(t|time|frame|sample|step|row)[ _]?\d+"


class _Header(NamedTuple):
    places: Array  # of the columns that have a time
    times: Array
    unit: str | None
    rests: list[str]  # of the labels, without their times


def _without_copy_numbers(texts: list[str]) -> list[str]:
    """The labels without the suffixes by which R and pandas turn the repeats of 4 into 4.1, 4.2 and so on."""
    parts = [re.fullmatch(r"(-?\d+)(?:\.([1-9]))?", text) for text in texts]
    if not all(parts):
        return texts
    suffixes = {int(part[2] or 0) for part in parts if part}
    is_counted = suffixes == set(range(len(suffixes))) and len(suffixes) < 10 and len(set(texts)) == len(texts)
    return [part[1] for part in parts if part] if is_counted else texts


def _read_header(labels: list[str]) -> _Header | None:
    for pattern, unit in _LABELS.items():
        matches = {i: match for i, label in enumerate(labels) if (match := re.search(pattern, label, re.IGNORECASE))}
        if 2 * len(matches) > len(labels):
            times = np.array(_without_copy_numbers([match["time"] for match in matches.values()]), dtype=float)
            rests = [f"{match.string[: match.start()]} {match.string[match.end() :]}" for match in matches.values()]
            days = [re.search(_DAY, rest, re.IGNORECASE) for rest in rests]
            if unit == "h" and all(days) and np.ptp(times) <= 24:
                numbers = np.array([int(day[1]) for day in days if day])
                times += 24 * (numbers - numbers.min())
            return _Header(np.array(list(matches)), times, unit, rests)
    return None


def _looks_like_times(header: _Header, corner: str, names: pd.Series) -> bool:
    """Whether the header's numbers are times. `corner` is its cell above the names."""
    distinct, counts = np.unique(header.times, return_counts=True)
    if len(distinct) < _MIN_TIMES or names.str.match(STAMP).any() or names.str.fullmatch(_ROW_COUNTERS).all():
        return False
    is_named = bool(re.search(_NAME_WORDS, corner))
    if not is_named and names.str.fullmatch(_QUANTITY).mean() > 0.5:
        return False
    steps = np.diff(distinct)
    is_sorted = np.all(np.diff(header.times) >= 0)
    if counts.max() == 1 and distinct[0] <= 1 and np.all(steps == 1):  # they may only number the columns
        return is_named or (names.is_unique and (header.unit == "h" or not re.search(r"\w", "".join(header.rests))))
    is_steady = np.quantile(steps, 0.9) < 1.3 * np.quantile(steps, 0.1)
    is_balanced = np.mean(counts == np.median(counts)) > 0.6
    if is_named or header.unit is not None:
        return bool(is_sorted or is_balanced or header.unit)
    return bool(is_steady and (is_sorted or is_balanced))


def _conditions(header: _Header, notes: list[str]) -> list[str] | None:
    """Words in the labels, such as WT and KO, if each has a series of its own."""
    words = [re.findall(r"[^\W\d_]{2,}", rest) for rest in header.rests]
    conditions = [" ".join(word for word in each if word.lower() not in _NO_CONDITION) for each in words]
    n_times = pd.Series(header.times).groupby(conditions).nunique()
    if len(n_times) < 2 or n_times.max() < _MIN_TIMES:
        return None
    if few := list(n_times.index[n_times < _MIN_TIMES]):
        notes.append(f"Warning: the labels with {', '.join(map(repr, few))} have too few times to show a rhythm.")
    return conditions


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


def with_times_from_header(grid: Grid, layout: Layout) -> Grid:
    """The grid transposed and with named columns, if its header holds times. Otherwise it is left as it is."""
    if layout.transpose is False or layout.header_row == 0 or grid.time is not None or grid.cells.empty:
        return grid
    cells = grid.cells
    labels = grid.names
    if labels is None:
        cells = cells.loc[layout.header_row :] if layout.header_row else cells
        top = cells.iloc[:_TOP_ROWS].to_numpy()
        filled = (pd.notna(top) & (top != "")).sum(axis=1)
        if len(cells) < 2 or filled.max() <= _MIN_TIMES:
            return grid
        first = int(np.argmax(2 * filled > filled.max()))
        labels = [text.removesuffix(".0") for text in as_text(cells.iloc[first])]
        cells = cells.iloc[first + 1 :]
    header = _read_header(labels)
    if header is not None and header.places[0] == 0 and not labels[-1]:  # R writes nothing above the names
        header = _read_header(labels := ["", *labels[:-1]])
    if header is None or header.places[0] == 0 or cells.empty:
        return grid
    others = [label for i, label in enumerate(labels) if i not in header.places][1:]
    body = cells.iloc[:, header.places]
    is_row = (body.notna() & (body != "")).any(axis=1).to_numpy()
    names = as_text(cells.iloc[is_row, 0])
    body = body[is_row]
    if body.empty or not _looks_like_times(header, labels[0], names.iloc[:200]):
        return grid
    if any(map(is_time_name, others)) or _has_a_row_of_times(names, body) or (names == labels[0]).any():
        return grid

    grid.notes.append(TURNED)
    if header.unit is not None:
        grid.notes.append(f"The label {labels[header.places[-1]]!r} was read as the time {header.times[-1]:g}.")
    if others := list(filter(None, others)):
        grid.notes.append(f"Left out, as they have no time: {', '.join(map(repr, others))}.")
    time = f"time ({header.unit})" if header.unit else labels[0] if is_time_name(labels[0]) else "time"
    turned = pd.DataFrame(np.vstack([header.times, _values(body, grid, layout)]).T, index=header.places + 1)
    if conditions := _conditions(header, grid.notes):
        turned[turned.shape[1]] = conditions
    return replace(
        grid,
        cells=turned,
        names=[time, *names, *["condition"] * bool(conditions)],
        time=0,
        trajectory=1 + len(names) if conditions else None,
        replicates=len(np.unique(header.times)) <= _MAX_REPLICATED_TIMES,
    )
