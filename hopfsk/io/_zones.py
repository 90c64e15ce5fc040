"""Dates in local time: their zone, and the nights on which the clocks change."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .._runtime.arrays import Array
from ._times import SECONDS, Clock

_HOUR = 3600.0  # in seconds
_MAX_JITTER = 1200.0  # in seconds, empirical; among steps that vary by more, an hour does not stand out
_MAX_REPEAT_SHARE = 0.05  # of the steps, empirical; more come from replicates or a coarse clock
# Between them, these have the nights and the hours on which most clocks change.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Santiago"),
    *("America/Mexico_City", "America/Sao_Paulo", "Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem"),
)


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise ValueError(f"--time-zone {name!r} is not known. Give a name such as Europe/Berlin.") from None


def _seconds(clock: Clock) -> Array:
    return np.round(clock.values * SECONDS[str(clock.unit)], 6)


def _dates(clock: Clock, seconds: Array) -> pd.DatetimeIndex:
    assert clock.start is not None
    return pd.DatetimeIndex(clock.start.as_unit("us").to_numpy() + np.rint(1e6 * seconds).astype("timedelta64[us]"))


def _offsets(local: pd.DatetimeIndex) -> Array:
    return np.asarray((local.tz_localize(None) - local.tz_convert(None)).total_seconds())


def _neighbours(seconds: Array, codes: Array) -> tuple[Array, Array]:
    """Each row that another follows in its trajectory, and that other."""
    order = np.argsort(codes, kind="stable")
    order = order[np.isfinite(seconds[order])]
    follows = np.diff(codes[order]) == 0
    return order[:-1][follows], order[1:][follows]


def _usual_zones() -> Iterator[ZoneInfo]:
    for name in _USUAL_ZONES:
        with suppress(ValueError):  # the system has no table of zones
            yield zone_named(name)


def _clock_changes(clock: Clock, codes: Array) -> Iterator[str]:
    """A warning for each step that is an hour off, just when some zone's clocks were changed that way."""
    seconds = _seconds(clock)
    before, after = _neighbours(seconds, codes)
    steps = seconds[after] - seconds[before]
    if np.count_nonzero(steps) < 2:
        return
    if (usual := np.median(steps[steps != 0])) < 0:  # the latest row comes first
        before, after, steps, usual = after, before, -steps, -usual
    jitter = min(max(usual / 2, 2 * np.quantile(np.abs(steps - usual), 0.9), 1.0), _MAX_JITTER)
    is_suspect = np.abs(np.abs(steps - usual) - _HOUR) <= jitter
    is_suspect &= (steps != 0) | (np.mean(steps == 0) < _MAX_REPEAT_SHARE)
    suspects = np.flatnonzero(is_suspect)
    suspects = suspects[np.unique(seconds[after[suspects]], return_index=True)[1]]
    zones = list(_usual_zones()) if len(suspects) else []
    for i in suspects:
        early, late = _dates(clock, seconds[[before[i], after[i]]]).floor("s").to_pydatetime()
        shift = timedelta(hours=1 if steps[i] > usual else -1)
        for zone in zones:
            if late.replace(tzinfo=zone, fold=1).utcoffset() == early.replace(tzinfo=zone).utcoffset() + shift:
                yield (
                    f"Warning: the times go from {early} to {late} in line {clock.column.cells.index[after[i]]}, as "
                    "local time does when the clocks change. If so, all later times are an hour off. Give the zone, "
                    f"as in --time-zone {zone}."
                )
                break


def _localised(clock: Clock, zone: ZoneInfo, codes: Array) -> Clock:
    """The clock converted from local time to UTC. In the hour that comes twice, a row's place tells which is meant."""
    seconds = _seconds(clock)
    dates = _dates(clock, seconds)
    offsets, others = (
        _offsets(dates.tz_localize(zone, ambiguous=np.full(len(dates), is_summer), nonexistent="NaT")).copy()
        for is_summer in (True, False)
    )
    for row in np.flatnonzero(np.isnan(offsets) & np.isfinite(seconds))[:1]:
        raise ValueError(
            f"Line {clock.column.cells.index[row]} has the time {dates[row]}, which the clocks of {zone} skipped. "
            "If the recorder's clock was not changed, leave out --time-zone."
        )
    before, after = _neighbours(seconds, codes)
    is_twice = offsets[after] != others[after]
    steps = seconds[after] - seconds[before]
    usual = np.median(steps) if len(steps) else 0.0
    for previous, row in zip(before[is_twice], after[is_twice], strict=True):
        expected = seconds[row] - (seconds[previous] - offsets[previous] + usual)
        offsets[row] = min(offsets[row], others[row], key=lambda offset: abs(offset - expected))
    real = seconds - offsets
    start = _dates(clock, np.nanmin(real, keepdims=True))[0]
    values = np.round(real - np.nanmin(real), 6) / SECONDS[str(clock.unit)]
    return replace(clock, values=values, start=start, offsets=offsets)


def in_real_time(clock: Clock, zone_name: str | None, codes: Array, notes: list[str]) -> Clock:
    """A clock of dates with its zone applied, or with warnings of clock changes. `codes` has each row's trajectory."""
    if zone_name is not None and clock.offsets is None:
        clock = _localised(clock, zone_named(zone_name), codes)
    elif zone_name is not None:  # the times are right already, and only --from and --to change their meaning
        local = _dates(clock, _seconds(clock)).tz_localize("UTC").tz_convert(zone_named(zone_name))
        clock = replace(clock, offsets=_offsets(local))
    assert clock.start is not None
    start = clock.start.round("ms")
    if clock.offsets is not None:
        start = start.tz_localize("UTC").tz_convert(timezone(timedelta(0, clock.offsets[np.nanargmin(clock.values)])))
    notes.append(f"Time counts from {start}.")
    if clock.offsets is None:
        notes += _clock_changes(clock, codes)
    return clock


def time_of_date(date: pd.Timestamp, clock: Clock, is_end: bool) -> float:
    """A date as a time on the clock.

    One that names no zone is on the file's own clock. Of an hour that comes twice, both times are kept.
    """
    unit = SECONDS[str(clock.unit)]
    elapsed = ((date.tz_convert(None) if date.tz else date) - clock.start).total_seconds()
    if date.tz or clock.offsets is None:
        return float(elapsed / unit)
    ahead = np.round(_seconds(clock) + clock.offsets - elapsed, 5)
    if is_end:
        return float(clock.values[ahead <= 0].max(initial=-np.inf))
    return float(clock.values[ahead >= 0].min(initial=np.inf))
