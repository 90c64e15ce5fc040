"""A sample sheet: each sample's name, its time and, if any, its condition."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._runtime.arrays import Array
from ._formats import read_binary, read_bytes_as_text
from ._numbers import as_text, find_decimal_mark, to_numbers, without_blanks
from ._sample_labels import read_labels
from ._times import is_time_name, unit_in

CONDITION_WORDS = r"(?i)(^|[\W_])(condition|cond|genotype|treatment|group|sex|diet|strain|arm|dose|tissue)s?($|[\W_])"
_NO_CONDITION = r"(?i)^days?$|rep|batch|run|lane|file|path|mouse|animal|donor|subject|note|remark|comment|(^|[\W_])id$"
_FORM = "It needs a header, and columns such as sample, time and condition."


class Sheet(NamedTuple):
    names: list[str]
    times: Array
    unit: str | None
    conditions: list[str] | None


def _table(samples: Any) -> pd.DataFrame:
    """As text, under its header."""
    if isinstance(samples, pd.DataFrame):
        table = samples if isinstance(samples.index, pd.RangeIndex) else samples.reset_index()
        return table.rename(columns=str).apply(as_text)
    path = Path(samples)
    grid = read_binary(path, None, None, 0) or read_bytes_as_text(path.read_bytes(), None, None, 0)
    cells = without_blanks(grid.cells).apply(as_text)
    if grid.names is not None:
        return cells.set_axis(grid.names, axis=1)
    filled = (cells != "").sum(axis=1)
    cells = cells[filled > 1]
    if len(cells) < 2:
        raise ValueError(f"The sample sheet {path.name} is not a table. {_FORM}")
    if not any(is_time_name(cell) and not re.search(r"\d", cell) for cell in cells.iloc[0]) and cells.shape[1] <= 3:
        has_header = not re.search(r"\d", cells.iloc[0, 1])
        return cells.iloc[int(has_header) :].set_axis(["sample", "time", "condition"][: cells.shape[1]], axis=1)
    head = list(cells.iloc[0])
    return cells.iloc[1:].set_axis(head if head[-1] else ["", *head[:-1]], axis=1)  # R writes nothing above the names


def _times(column: pd.Series) -> tuple[Array, str | None]:
    numbers = to_numbers(column, find_decimal_mark(column.to_frame(), ";"))[0].to_numpy()
    if not np.isnan(numbers).any():
        return numbers, unit_in(str(column.name))
    labels = read_labels(list(column))
    if labels is None or labels.doubt or len(labels.places) < len(column):
        known = ~np.isnan(numbers) if labels is None else np.isin(np.arange(len(column)), labels.places)
        cell = column.iloc[np.argmin(known)]
        raise ValueError(f"The sample sheet has the time {cell!r}. Write each time as a number, such as 4 or 4.5.")
    return labels.times, labels.unit


def _conditions(others: pd.DataFrame) -> list[str] | None:
    varying = {str(name): column for name, column in others.items() if column.nunique() > 1}
    chosen = [name for name in varying if re.search(CONDITION_WORDS, name)]
    for name in sorted(chosen, key=lambda name: name.lower() == "condition"):  # a column may only repeat the others
        rest = [varying[other] for other in chosen if other != name]
        if rest and varying[name].groupby(rest).nunique().max() == 1:
            chosen.remove(name)
    if not chosen:
        chosen = [
            n for n, each in varying.items() if not re.search(_NO_CONDITION, n) and 2 * each.nunique() < len(each)
        ]
        if len(chosen) > 1:
            raise ValueError(f"In the sample sheet, any of {chosen} may be the condition. Name that one 'condition'.")
    if any((varying[name] == "").any() for name in chosen):
        raise ValueError("A sample in the sample sheet has no condition. Fill it in, or drop its row.")
    return [" ".join(row) for row in zip(*(varying[name] for name in chosen), strict=True)] or None


def read_sheet(samples: Any, labels: set[str]) -> Sheet:
    """Its names are in the column that has the most of the file's `labels`."""
    table = _table(samples)
    columns = [table.iloc[:, i] for i in range(table.shape[1])]
    shared = [len(set(column.str.removesuffix(".0")) & labels - {""}) for column in columns]
    if not max(shared, default=0):
        raise ValueError(f"The sample sheet names none of its samples. {_FORM} Spell the names as the file does.")
    name_at = int(np.argmax(shared))
    timed = [i for i, column in enumerate(columns) if i != name_at and is_time_name(str(column.name))]
    timed = [i for i in timed if re.match(r"(?i)time|zt|ct", str(columns[i].name))] or timed
    if len(timed) != 1:
        found = f"It has {[columns[i].name for i in timed]}." if timed else _FORM
        raise ValueError(f"The sample sheet must have one column of times, named such as 'time (h)'. {found}")
    names = columns[name_at].str.removesuffix(".0")
    if names.duplicated().any():
        raise ValueError(f"The sample sheet lists {names[names.duplicated()].iloc[0]!r} twice. Keep one row for each.")
    others = table.iloc[:, [i for i in range(len(columns)) if i not in (name_at, timed[0])]]
    times, unit = _times(columns[timed[0]])
    days = [_times(column)[0] for _, column in others.items() if re.fullmatch(r"(?i)days?", str(column.name))]
    if days and unit in ("h", None) and np.ptp(times) <= 24:  # hours of the day
        times, unit = times + 24 * (days[0] - days[0].min()), "h"
    return Sheet(list(names), times, unit, _conditions(others))
