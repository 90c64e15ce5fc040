"""Finds the time column, and turns it into numbers with a unit."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.spans import main_rows
from .._runtime.arrays import Array
from ._numbers import as_text, is_missing
from ._table import DAYS, STAMP, Column

UNITS = {
    "ms": "ms|msec|millis|milliseconds?",
    "µs": "us|µs|microseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?|zt|ct",
    "d": "d|days?",
    "wk": "weeks?",
    "mo": "months?",
    "y": "y|yrs?|years?",
}
_TIME_WORDS = r"t|time|times|timestamp|timepoint|date|datetime|elapsed|zeit|temps|tiempo|tempo|clock|zt|ct"
_UNIT_WORDS = r"ms|secs?|seconds?|mins?|minutes?|hrs?|hours?|days?|weeks?|months?|years?"
_COUNTER_WORDS = r"frame|frames|index|idx|sample|samples|row|slice|step|cycle|no|nr|n|i|id|unnamed|scan|count"
_SAMPLED_ROWS = 100_000  # a time budget
_MIN_RATIO = 2  # empirical; the factor by which the wrong order of day and month must lengthen a recording
_MIN_RISES = 20  # empirical; a first column that rises in every one of so many steps is no rhythm
SECONDS = {"µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "wk": 604800.0}
SECONDS |= {"mo": 2629800.0, "y": 31557600.0}


@dataclass
class Clock:
    """A column of times, as numbers in a unit."""

    column: Column
    values: Array
    unit: str | None
    counter: bool  # it only numbers the rows
    start: pd.Timestamp | None = None  # the date at zero, in UTC if it has a zone
    partner: Column | None = None  # the clock times beside a column of dates
    offsets: Array | None = None  # of each row's local time from UTC, in seconds, if the zone is known
    day_first: bool = False
    time_of_day: float = 0.0  # at zero, in the unit


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())


def is_time_name(label: str) -> bool:
    words = _words(label)
    named_by_unit = any(re.fullmatch(_UNIT_WORDS, word) for word in words[-1:]) or words[:1] in (["hours"], ["days"])
    return named_by_unit or any(re.fullmatch(_TIME_WORDS, word) for word in words)


def unit_in(label: str) -> str | None:
    words = _words(label)[::-1] if is_time_name(label) else []
    return next((unit for word in words for unit, pattern in UNITS.items() if re.fullmatch(pattern, word)), None)


def is_stamped(column: Column) -> bool:
    if column.is_typed or column.numeric:
        return column.is_typed
    text = as_text(column.cells[column.foreign].iloc[:50])
    return len(text) > 0 and text.str.match(rf"{DAYS}({STAMP})").mean() > 0.8


def _clock_seconds(text: pd.Series, name: str, notes: list[str]) -> Array | None:
    """Times of day or durations, in seconds. None if the cells are not such."""
    if not text.iloc[:1].str.match(rf"1899-|1900-|{DAYS}\d+:").all():
        return None
    # A spreadsheet shows a duration past a day as a date in January 1900.
    text = text.str.replace(r"^1899-12-3\d[ T]", "", regex=True).str.replace(
        r"^1900-01-(\d\d)$", r"\1 days 0:00:00", regex=True
    )
    text = text.str.replace(
        r"^(1900-\d\d-\d\d)[ T]",
        lambda day: f"{pd.Timestamp(day[1]).dayofyear + (day[1] > '1900-03')} days ",
        regex=True,
    )
    signs = np.where(text.str.match(r"-\d+:"), -1, 1)
    parts = text.str.extract(
        r"^(?:(-?\d+) days?,? \+?|-)?(\d+):(\d\d?(?:[.,]\d+)?)(?::(\d\d?(?:[.,]\d+)?))?\s*([AaPp][Mm])?$"
    )
    if parts[1].isna().any():
        return None
    days, first, second, third = (
        parts[i].astype(object).str.replace(",", ".").astype(float).to_numpy() for i in range(4)
    )
    half_day = parts[4].notna().to_numpy()
    first = np.where(half_day, first % 12 + 12 * parts[4].fillna("").str.lower().eq("pm").to_numpy(), first)
    seconds = signs * (86400 * np.nan_to_num(days) + 3600 * first + 60 * second + np.nan_to_num(third))
    cycle = 86400.0
    if np.isnan(third).all() and not half_day.any():
        minutes = bool(np.any(second % 1))
        seconds, cycle = (seconds / 60, 3600.0) if minutes else (seconds, cycle)
        notes.append(f"Times in {name!r} were read as {'minutes:seconds' if minutes else 'hours:minutes'}.")
    if seconds.min() >= 0 and seconds.max() < cycle:
        seconds = seconds + cycle * np.cumsum(np.diff(seconds, prepend=0) < -cycle / 2)  # past midnight
    return seconds


def _date_seconds(text: pd.Series, name: str, date_order: str | None) -> tuple[Array, bool]:
    """The dates in seconds since 1970, and whether the day comes first."""

    def parse(dayfirst: bool) -> Array | None:
        iso = text.str.match(r"\d{4}-\d\d-\d\d([ T]\d\d|$)|\d{4}-\d\d$").all()
        for form in ["ISO8601"] if iso else [None, "mixed"]:
            dates = pd.to_datetime(text, format=form, dayfirst=dayfirst and not year_first, utc=True, errors="coerce")
            if dates.notna().all():
                return (dates - pd.Timestamp(0, tz="UTC").as_unit("s")).dt.total_seconds().to_numpy()
        return None

    year_first = bool(text.str.match(r"\d{4}").all())
    fields = text.str.extract(r"^(\d{1,2})[-/.](\d{1,2})[-/.]\d").astype(float).max()
    orders = (
        [date_order == "dmy"]
        if date_order
        else [True]
        if fields[0] > 12
        else [False]
        if fields[1] > 12
        else [True, False]
    )
    by_order = {dayfirst: reading for dayfirst in orders if (reading := parse(dayfirst)) is not None}
    readings = list(by_order.values())
    if not readings:
        raise ValueError(
            f"The dates in {name!r}, such as {text.iloc[0]!r}, cannot all be read. Write them as 2024-01-31 13:45."
        )
    if len(readings) == 2 and not np.array_equal(*(reading - reading.min() for reading in readings)):
        steps = [np.diff(np.unique(reading)) for reading in readings]
        if np.median(steps[0]) == np.median(steps[1]) < SECONDS["d"]:  # the wrong order puts a month between the days
            readings = [
                r for r, other in zip(readings, readings[::-1], strict=True) if _MIN_RATIO * np.ptp(r) < np.ptp(other)
            ]
        else:  # even sampling tells the order, unless both readings are even
            readings = [r for r, each in zip(readings, steps, strict=True) if each.max() <= 1.2 * np.median(each)]
        if len(readings) != 1:
            raise ValueError(
                f"Dates such as {text.iloc[0]!r} in {name!r} may have the day or the month first. "
                "Give --date-order dmy or mdy."
            )
    return readings[0], readings[0] is by_order.get(True) and not year_first


def _written_offsets(text: pd.Series) -> Array | None:
    """Each date's offset from UTC, in seconds, if the dates end in one."""
    pattern = r":\d\d[.,\d]*\s*(?:[AP]M\s*)?((?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|Z|UTC|GMT)$"
    if not re.search(pattern, text.iloc[0]):
        return None
    _, firsts, codes = np.unique(text.str.extract(pattern)[0].fillna(""), return_index=True, return_inverse=True)
    offsets = [pd.Timestamp(example).utcoffset() or pd.Timedelta(0) for example in text.iloc[firsts]]
    return np.array([offset.total_seconds() for offset in offsets])[codes]


def as_date(seconds: float) -> pd.Timestamp:
    """From seconds since 1970."""
    return pd.Timestamp(np.datetime64(round(1e6 * seconds), "us"))


def in_suitable_unit(seconds: Array) -> tuple[Array, str]:
    steps = np.diff(np.unique(seconds[~np.isnan(seconds)]))
    step = np.median(steps) if len(steps) else 1.0
    unit = "s" if step < 60 else "h" if step < 86400 else "d" if step < 360 * 86400 else "y"
    return seconds / SECONDS[unit], unit


def _typed_clock(column: Column) -> Clock | None:
    """The clock of a column typed as dates or durations.

    None for bare dates that repeat, as their clock times may be in another column.
    """
    cells = column.cells
    origin = column.cells.min()
    start = offsets = None
    if cells.dtype.kind == "m":
        origin = max(origin, pd.Timedelta(0))  # durations that begin below zero keep it
    elif (cells.dt.normalize() == cells).all() and not cells.is_unique:
        return None
    else:
        start = origin.tz_convert(None) if origin.tz else origin
        if origin.tz:
            offsets = (cells.dt.tz_localize(None) - cells.dt.tz_convert(None)).dt.total_seconds().to_numpy()
    values, unit = in_suitable_unit(((cells - origin) / pd.Timedelta(seconds=1)).to_numpy(float))
    time_of_day = (origin if start is None else origin - origin.normalize()).total_seconds() % SECONDS["d"]
    return Clock(column, values, unit, False, start, offsets=offsets, time_of_day=time_of_day / SECONDS[unit])


def read_clock(column: Column, others: list[Column], date_order: str | None, notes: list[str]) -> Clock:
    """The column as times, with NaN where it is empty. A column of dates takes its clock times from the next one."""
    if column.numeric:
        values = column.numbers.to_numpy()
        counts = (
            not is_time_name(column.label)
            and np.all(np.nan_to_num(values) % 1 == 0)
            and np.median(np.diff(values[~np.isnan(values)][:1000], prepend=0)) == 1
        )
        return Clock(column, values, unit_in(column.label), bool(counts))
    if column.is_typed and (clock := _typed_clock(column)):
        return clock
    text = as_text(column.cells)
    known = ~is_missing(text).to_numpy()
    if not is_stamped(column):
        raise ValueError(f"Column {column.name!r} holds neither numbers nor dates. Choose another with --time-column.")
    partner = next(
        (other for other in others if abs(other.position - column.position) == 1 and is_stamped(other)), None
    )
    dates, times = sorted(
        [column, partner or column], key=lambda each: bool(as_text(each.cells).str.contains(":").any())
    )
    if (
        as_text(dates.cells).str.contains(":").any()
        or not as_text(times.cells).str.fullmatch(r"[\d:.,]+\s*([AaPp][Mm])?").all()
    ):
        partner = None
    elif partner is not None:
        text = as_text(dates.cells).replace("", np.nan).ffill().fillna("") + " " + as_text(times.cells)
        known = ~is_missing(as_text(times.cells)).to_numpy()
        notes.append(f"Dates in {dates.name!r} were joined with the times in {times.name!r}.")
    seconds = _clock_seconds(text[known], column.name, notes)
    start = offsets = None
    day_first = False
    values = np.full(len(text), np.nan)
    if seconds is None:
        seconds, day_first = _date_seconds(text[known], column.name, date_order)
        start = as_date(seconds.min())
        if (written := _written_offsets(text[known])) is not None:
            offsets = np.full(len(text), np.nan)
            offsets[known] = written
    origin = seconds.min() if start is not None else max(seconds.min(), 0)
    values[known], unit = in_suitable_unit(np.round(seconds - origin, 6))
    time_of_day = (origin + (0.0 if offsets is None else offsets[known][seconds.argmin()])) % SECONDS["d"]
    return Clock(column, values, unit, False, start, partner, offsets, day_first, time_of_day / SECONDS[unit])


def runs_like_time(column: Column, groups: Array) -> bool:
    """Whether a column looks like time.

    It holds dates, rises steadily within each group, is first and always rises, or is named as time and mostly rises.
    """
    if not column.numeric:
        return is_stamped(column)
    first_words = _words(column.label)[:1]
    is_named = is_time_name(column.label) or any(re.fullmatch(_COUNTER_WORDS, word) for word in first_words)
    values = column.values[:_SAMPLED_ROWS]
    groups = groups[:_SAMPLED_ROWS]
    if not is_named and column.position and np.any((values[1:] < values[:-1]) & (groups[1:] == groups[:-1])):
        return False
    groups = groups[~np.isnan(values)]
    values = values[~np.isnan(values)]
    if not is_named and len(values) > _MIN_RISES and np.isfinite(values).all():  # a stray time is no sign against
        usual = (rising := np.sort(values))[main_rows(rising)]
        is_usual = (values >= usual[0]) & (values <= usual[-1])
        groups, values = groups[is_usual], values[is_usual]
    order = np.argsort(groups, kind="stable")
    steps = np.diff(values[order])[np.diff(groups[order]) == 0]
    if len(steps) < 2 or not np.isfinite(steps).all() or not steps.any():
        return False
    rises = steps[steps > 0]
    if is_named:
        plain = len(_words(column.label)) == 1 and _words(column.label)[0] in ("time", "timestamp", "zt")
        return plain or min(np.mean(steps < 0), np.mean(steps > 0)) < 0.1 * np.mean(steps != 0)
    if np.any(steps < 0):
        return bool(np.all(steps == steps[0]) and column.position == 0)
    steady = len(rises) and np.quantile(rises, 0.9) <= (2.5 if column.position == 0 else 1.05) * np.quantile(rises, 0.1)
    only_rises = column.position == 0 and len(rises) >= max(0.9 * len(steps), _MIN_RISES)
    paced = steady and len(rises) > (0.05 if column.position == 0 else 0.9) * len(steps)
    rounded = (
        column.position == 0 and len(rises) >= _MIN_RISES and np.corrcoef(values, np.arange(len(values)))[0, 1] > 0.9999
    )
    return bool(only_rises or paced or rounded)
