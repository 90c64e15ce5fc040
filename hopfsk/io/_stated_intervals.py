"""A sampling rate or interval that a table states above its rows."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ._formats.grid import Grid, Interval
from ._numbers import as_text
from ._times import SECONDS, UNITS

_TOP_ROWS = 200  # empirical, as is the next: the corner of a table that is searched
_TOP_COLUMNS = 200
_SAMPLING = r"(?:sampl(?:e|ing)|acquisition|frame|data)[ _]?"
_RATE = rf"{_SAMPLING}(?:rate|freq(?:uency)?)|srate|sfreq|fs|fps|samples per second"
_STEP = rf"{_SAMPLING}(?:interval|period)|(?:[xt][ _]?|time[ _])?increment|delta[ _]?[xt]|time[ _]?step|dt"
_TIME_UNITS = {**UNITS, "ns": "ns|nsec|nanoseconds?"}
_UNIT = "|".join(["[km]?hz", r"[km]?(?:samples|sa?)/s(?:ec)?", "fps", *_TIME_UNITS.values()])
_VALUE = r"(?P<value>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\d.]|:\d)"
_BETWEEN = r"[\s\"':=]"
_NAME_FIRST = re.compile(
    rf"(?<![a-z])(?:(?P<rate>{_RATE})|(?P<step>{_STEP})|(?P<vague>interval))"
    rf"(?:[ _]*[(\[]?(?:in )?(?P<unit>{_UNIT})[)\]]?)?{_BETWEEN}+{_VALUE}(?:\s*(?P<after>{_UNIT})(?![a-z]))?",
    re.IGNORECASE,
)
_VALUE_FIRST = re.compile(
    rf"(?<![\d.]){_VALUE}\s*(?:(?P<rate>samples/sec)|(?P<unit>{_UNIT})/sample)|sampled at\s+(?P<hertz>[\d.]+)\s*hz",
    re.IGNORECASE,
)
_YEARS_2001_TO_2065 = 1e9, 3e9  # in seconds since 1970
_MAX_WRISTBAND_RATE = 1000.0  # in Hz; empirical


def _interval(match: re.Match[str]) -> Interval | None:
    groups = match.groupdict()
    value = float((groups.get("hertz") or groups["value"]).replace(",", "."))
    unit = groups.get("after") or groups["unit"] or ""
    of_time = next((name for name, pattern in _TIME_UNITS.items() if re.fullmatch(pattern, unit, re.IGNORECASE)), None)
    source = f"the header's {' '.join(match[0].replace(chr(34), '').split())!r}"
    if not 0 < value < np.inf or (groups.get("vague") and not of_time):
        return None
    if of_time:
        return Interval(value * 1e-9, "s", source) if of_time == "ns" else Interval(value, of_time, source)
    if unit or groups["rate"] or groups.get("hertz"):
        return Interval(1 / (value * {"k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3}.get(unit[:1], 1.0)), "s", source)
    return Interval(value, "s" if "increment" in groups["step"].lower() else None, source)  # an oscilloscope's word


def _in_lines(top: pd.DataFrame, delimiter: str | None) -> list[Interval]:
    intervals: list[Interval] = []
    for row in top.to_numpy():
        # In a comment, a comma that seems to part two cells may be a decimal one.
        is_comment = delimiter == "," and row[0].startswith("#")
        line = re.sub(r",(?!\d)|(?<!\d),", " ", ",".join(row)) if is_comment else " ".join(row)
        intervals += filter(None, map(_interval, [*_NAME_FIRST.finditer(line), *_VALUE_FIRST.finditer(line)]))
    return intervals


def _under_its_name(grid: Grid, top: pd.DataFrame) -> Grid | None:
    """The grid with the interval from a column of settings in its first two rows, as an oscilloscope exports."""
    names, values = top.iloc[0], top.iloc[1]
    settings = top.columns[(top.iloc[2:] == "").all() & (names != "") & (values != "")]
    for column in settings:
        if (match := _NAME_FIRST.fullmatch(f"{names[column]} {values[column]}")) and (interval := _interval(match)):
            return replace(grid, cells=grid.cells.drop(columns=settings), interval=interval)
    return None


def _under_the_start(grid: Grid, top: pd.DataFrame) -> Grid | None:
    """The grid with the rate of a wristband's export, whose columns begin with a Unix time and then the rate."""
    numbers = pd.to_numeric(top.iloc[:20].to_numpy().ravel(), errors="coerce").reshape(-1, top.shape[1])
    start, rate = numbers[:2, 0]
    is_start = _YEARS_2001_TO_2065[0] < start < _YEARS_2001_TO_2065[1] and np.all(np.abs(numbers[2:]) < start / 100)
    if is_start and 0 < rate <= _MAX_WRISTBAND_RATE and np.all(numbers[:2] == numbers[:2, :1]):
        interval = Interval(1 / rate, "s", f"the rate of {rate:g} Hz in the second row")
        return replace(grid, cells=grid.cells.iloc[2:], interval=interval)
    return None


def _seconds(interval: Interval) -> float:
    return interval.step * SECONDS[interval.unit or "s"]


def with_stated_interval(grid: Grid) -> Grid:
    """The grid with the interval that it states, if any. Of several that differ, the first counts."""
    if grid.names is not None or len(grid.cells) < 3 or grid.cells.empty:
        return grid
    corner = grid.cells.iloc[:_TOP_ROWS, :_TOP_COLUMNS]
    top = pd.DataFrame(
        as_text(pd.Series(corner.to_numpy().ravel())).to_numpy().reshape(corner.shape), None, corner.columns, object
    )
    if stated := _under_its_name(grid, top) or _under_the_start(grid, top):
        return stated
    if not (intervals := _in_lines(top, grid.delimiter)):
        return grid
    first, *rest = intervals
    rivals = [other.source for other in rest if not np.isclose(_seconds(other), _seconds(first), 1e-3, 0)]
    return replace(grid, interval=first._replace(rivals=tuple(rivals)))
