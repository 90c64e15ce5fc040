"""Times that are spread over columns of years, months, days and hours."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ._numbers import as_text
from ._table import Column
from ._times import SECONDS, as_date, in_suitable_unit, is_stamped, read_clock

_FIELDS = {  # the names of each, and its range
    "year": ("year|yr|yyyy|yy", 1, 9999),
    "month": ("month|mon|mo|mm", 1, 12),
    "day": ("day|dd|dy", 0, 9999),
    "hour": ("hour|hr|hh", 0, 24),
    "minute": ("minute|min|mn|mm", 0, 59),
    "second": ("second|sec|ss", 0, 60),
}
_DAY_OF_YEAR = r"doy|day.?of.?year|julian.?day|yday"
_UNNAMED_YEARS = 1700, 2200  # empirical; the range in which a column without a name may hold years
_MIN_RISING = 0.8  # share of the steps, empirical; a long table starts anew for each trajectory


def _fits(column: Column, low: float, high: float, whole: bool = True) -> bool:
    values = column.numbers
    return bool(
        column.numeric and low <= values.min() and values.max() <= high and not (whole and (values % 1 > 0).any())
    )


def _named_fields(columns: list[Column]) -> dict[str, Column]:
    fields: dict[str, Column] = {}
    for column in columns:
        word = re.sub(r"s?\s*[(\[].*|(?<=\w{3})s$", "", column.label.lstrip("# ").lower()).split(" ")[0]
        word = "day" if re.fullmatch(_DAY_OF_YEAR, column.label.lower()) else word
        if word in ("quarter", "qtr") and _fits(column, 1, 4):
            word = "month"
            column = replace(column, numbers=3 * column.numbers - 2)
        for field, (names, low, high) in _FIELDS.items():
            if (
                field not in fields
                and re.fullmatch(names, word)
                and _fits(column, low, high, field not in ("hour", "second"))
            ):
                fields[field] = column
                break
    return fields


def _unnamed_fields(columns: list[Column]) -> dict[str, Column]:
    """A year, and as many of the columns after it as it takes to tell the rows apart."""
    first = next(
        (i for i, column in enumerate(columns[:4]) if not column.label and _fits(column, *_UNNAMED_YEARS)), len(columns)
    )
    fields: dict[str, Column] = {}
    for (field, (_, low, high)), column in zip(_FIELDS.items(), columns[first:-1], strict=False):
        if not _fits(column, max(low, field == "day"), 31 if field == "day" else high):
            break
        fields[field] = column
        if pd.concat([each.numbers for each in fields.values()], axis=1).duplicated().mean() < 1 - _MIN_RISING:
            break
    return fields


def _seconds(fields: dict[str, Column]) -> np.ndarray:
    year, month, day, hour, minute, second = (
        fields[field].numbers.to_numpy() if field in fields else default
        for field, default in zip(_FIELDS, (1970, 1, 1, 0, 0, 0), strict=True)
    )
    months = 12 * (year - 1970) + month - 1 + 0 * next(iter(fields.values())).numbers.to_numpy()
    days = np.nan_to_num(months).astype(int).astype("datetime64[M]").astype("datetime64[D]").astype(float) + 0 * months
    return 86400 * (days + day - 1) + 3600 * hour + 60 * minute + second


def _days(columns: list[Column], date_order: str | None) -> dict[str, Column]:
    """A column of bare dates, as a count of days."""
    stamped = [column for column in columns if is_stamped(column)]
    if len(stamped) != 1 or as_text(stamped[0].cells).str.contains(":").any():
        return {}
    clock = read_clock(stamped[0], [], date_order, [])
    days = clock.values * SECONDS[clock.unit or "d"] / SECONDS["d"]
    return {"day": replace(stamped[0], numbers=pd.Series(days, index=stamped[0].cells.index))}


def join_calendar(
    columns: list[Column], date_order: str | None, notes: list[str]
) -> tuple[Column, list[Column], pd.Timestamp | None] | None:
    """One column of times, the fields that it stands for, and the date at its zero if they tell it."""
    fields = _named_fields(columns) or _unnamed_fields(columns)
    if (
        "hour" in fields
        and fields.keys().isdisjoint(("year", "month", "day"))
        and (fields["hour"].numbers.diff() < 0).any()
    ):
        fields = _days(columns, date_order) | fields
    if len(fields) < 2 or np.mean(np.diff(seconds := _seconds(fields)) > 0) < _MIN_RISING:
        return None
    first, *finer = (fields[field] for field in _FIELDS if field in fields)
    # A field that never goes back is the same time in another unit, or a signal.
    if not any((each.numbers.diff() < 0).any() for each in finer) and first.numbers.nunique() > 1:
        return None
    start = as_date(np.nanmin(seconds)) if {"year", "day"} <= fields.keys() else None
    if set(fields) == {"year", "month"}:
        values = fields["year"].numbers.to_numpy() + (fields["month"].numbers.to_numpy() - 1) / 12
        unit = "y"
    else:
        first_time = np.nanmin(seconds)  # without dates, the hours stay those of the file
        values, unit = in_suitable_unit(seconds - first_time + (start is None) * (first_time % SECONDS["d"]))
    notes.append(f"The {', '.join(fields)} are in {', '.join(repr(each.name) for each in fields.values())}.")
    numbers = pd.Series(values, index=first.numbers.index)
    name = f"time ({unit})"
    times = Column(name, name, first.position, numbers, numbers, first.foreign & numbers.isna())
    return times, list(fields.values()), start
