"""Reads lists of beats, taps or spikes."""

import argparse
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from ..io._events import Events, read_events
from ..io._table import Layout, unique_names
from ..io._times import SECONDS
from ..io.recordings import Recording

_ONLY_FOR_TRACES = "time_column", "trajectory_column", "layout", "date_order", "time_zone", "variable", "samples"
_STEPS_IN_AN_INTERVAL = 32  # at the least; empirical
_FEWEST_EVENTS = 4
_LONGEST_PAUSE = 200  # intervals, beyond which a train is cut, so as not to fill the memory with silence


class Trains(NamedTuple):
    names: list[str]
    times: list[Array]
    unit: str | None
    notes: list[str]


def _bound(value: str | None, flag: str, default: float) -> float:
    try:
        return default if value is None else float(value)
    except ValueError:
        raise ValueError(f"{flag} {value!r} must be a number, as the times of events are.") from None


def _summed(intervals: Events) -> list[Events]:
    """The times of the events. After a missing interval they are unknown, so another train begins."""
    if np.any(intervals.values <= 0):
        raise ValueError(
            f"{intervals.name!r} holds an interval of {np.nanmin(intervals.values):g}. If that marks a missing one, "
            "give it to --missing."
        )
    runs = np.split(intervals.values, np.flatnonzero(np.isnan(intervals.values)))
    return [intervals._replace(values=np.r_[0, np.cumsum(run[~np.isnan(run)])]) for run in runs if np.any(run > 0)]


def _in_one_unit(events: list[Events], arguments: argparse.Namespace) -> tuple[list[float], str | None]:
    """The factor on each train's times, and their unit. Parts of a second become seconds."""
    if arguments.dt or arguments.rate:
        return [arguments.dt or 1 / arguments.rate] * len(events), "s" if arguments.rate else None
    if not all(each.unit in SECONDS for each in events):
        if len(named := {each.unit for each in events} - {None}) > 1:
            raise ValueError(f"The columns count time in {sorted(map(str, named))}. Name the unit in every header.")
        return [1.0] * len(events), None
    seconds = [SECONDS[str(each.unit)] for each in events]
    unit = events[0].unit if seconds[0] > 1 else "s"
    return [each / SECONDS[str(unit)] for each in seconds], unit


def read_trains(arguments: argparse.Namespace) -> Trains:
    are_intervals = getattr(arguments, "intervals", False)
    missing = arguments.missing or []
    layout = Layout(arguments.decimal, arguments.header_row, bool(arguments.transpose), missing, arguments.table)
    options = {name: getattr(arguments, name) for name in ("columns", "encoding", "sheet", "skip_rows")}
    events, notes = [], []
    for path in arguments.files:
        found, remarks = read_events(path, layout=layout, are_intervals=are_intervals, **options)
        events += [part for each in found for part in _summed(each)] if are_intervals else found
        notes += [f"{path.name}: " * (len(arguments.files) > 1) + remark for remark in remarks]
    factors, unit = _in_one_unit(events, arguments) if events else ([], None)
    first, last = _bound(arguments.from_, "--from", -np.inf), _bound(arguments.to, "--to", np.inf)
    scaled = (factor * each.values for factor, each in zip(factors, events, strict=True))
    trains = [times[~((times < first) | (times > last))] for times in scaled]
    names = unique_names([each.name for each in events])
    notes += [f"{name}: {len(times)} events." for name, times in zip(names, trains, strict=True)]
    unused = [*_ONLY_FOR_TRACES, *["period"] * (arguments.command == "couple")]
    flags = [f"--{name.replace('_', '-')}" for name in unused if getattr(arguments, name) is not None]
    notes += [f"Warning: {flag} does nothing with --{'intervals' if are_intervals else 'events'}." for flag in flags]
    return Trains(names, trains, unit, notes)


def as_recording(trains: Trains) -> Recording:
    """Each train as a signal that is 1 at an event and 0 between, which the smoother knows for a train."""
    kept = {name: np.unique(times) for name, times in zip(trains.names, trains.times, strict=True)}
    few = [name for name, times in kept.items() if len(times) < _FEWEST_EVENTS]
    if not (kept := {name: times for name, times in kept.items() if name not in few}):
        raise ValueError(f"There are too few events for a rhythm. That takes at least {_FEWEST_EVENTS} in a row.")
    usual = [np.median(np.diff(times)) for times in kept.values()]
    step = 2.0 ** np.floor(np.log2(min(usual) / _STEPS_IN_AN_INTERVAL))  # a power of two keeps the times exact
    labels, clocks, signals = [], [], []
    for (name, times), interval in zip(kept.items(), usual, strict=True):
        for run in np.split(times, 1 + np.flatnonzero(np.diff(times) > _LONGEST_PAUSE * interval)):
            places, margin = np.round(run / step).astype(int), int(interval / step / 2)
            rows = np.arange(places[0] - margin, places[-1] + margin + 1)
            if len(run) >= _FEWEST_EVENTS:
                labels.append(name)
                clocks.append(step * rows)
                signals.append(np.isin(rows, places)[:, None] * 1.0)
            else:
                few.append(name)
    notes = [*trains.notes, f"The events are placed in steps of {step:.3g}{f' {trains.unit}' * bool(trains.unit)}."]
    notes += [f"Warning: runs of under {_FEWEST_EVENTS} events were left out, as in {few[0]!r}."] if few else []
    problems: list[str | None] = [None] * len(labels)
    return Recording(signals, clocks, unique_names(labels), labels, problems, ["event"], step, True, trains.unit, notes)
