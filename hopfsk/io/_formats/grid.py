"""What every format is read into, and the limits on its size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._runtime.arrays import Array
from ..._runtime.extras import needing

MAX_FILE_BYTES = 2**31  # a memory budget
_MAX_CELLS = 2 * 10**8  # a memory budget: 1.6 GB of floats


class Refusal(ValueError):
    """A sound file that cannot be read as it is asked to be."""


class Interval(NamedTuple):
    """The sampling interval that a file states."""

    step: float
    unit: str | None
    source: str  # where it does
    rivals: tuple[str, ...] = ()  # where it states others


@dataclass
class Grid:
    """The cells of a file, and what its format says of them."""

    cells: pd.DataFrame  # text, numbers or dates, indexed by the line or row of the file, from 1
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None
    names: list[str] | None = None  # where the format keeps them apart from the cells
    # Positions of columns, where the format says what they are.
    time: int | None = None
    trajectory: int | None = None
    optional: tuple[int, ...] = ()  # no signals, unless they are asked for
    groups: dict[str, str] = field(default_factory=dict)  # by a column's label, where the header gives them
    mixed_rates: bool = False
    replicates: bool = False  # rows that share a time are known to be such
    interval: Interval | None = None  # for a file without times
    # Of a long table of text, whose plain columns are numbers already.
    decimal: str | None = None
    read_as_text: Callable[[int], pd.Series] | None = None  # the column at a position, as the file spells it


def check_cells(n_cells: float) -> None:
    if n_cells > _MAX_CELLS:
        raise Refusal(f"It has over {_MAX_CELLS:,} values. Split it, or pass a memory-mapped array to the estimator.")


def check_unpacked(n_bytes: float) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise Refusal(
            "It holds over 2 GB, which is the limit. Split it, or pass a memory-mapped array to the estimator."
        )


def library(name: str, kind: str, extra: str = "formats") -> Any:
    with needing(name.partition(".")[0], f"Reading {kind} files", extra):
        return import_module(name)


def choose(options: dict[str, Any], wanted: str | None, kind: str) -> tuple[str, Any]:
    if wanted is None and len(options) == 1:
        return next(iter(options.items()))
    if wanted not in options:
        message = f"It has the {kind}s {', '.join(map(repr, options))}. Choose one with --{kind}."
        raise Refusal(message if options else f"It has no {kind} with a table of numbers.")
    return str(wanted), options[str(wanted)]


class Signal(NamedTuple):
    name: str
    unit: str | None
    rate: float  # in Hz
    sweeps: Sequence[Array]


def _label(position: int, signal: Signal) -> str:
    name, unit = (" ".join((text or "").replace("\0", " ").split()) for text in signal[:2])
    return f"{name or f'channel {position + 1}'} ({unit})" if unit else name


def _on_common_times(sweeps: Sequence[Array], rates: list[float]) -> list[Array]:
    """Each signal's values in one sweep, and then their times."""
    clocks = {
        (len(values), rate): np.round(np.arange(len(values)) / rate, 10)
        for values, rate in zip(sweeps, rates, strict=True)
    }
    if len(clocks) == 1:
        return [*sweeps, *clocks.values()]
    times = np.unique(np.concatenate(list(clocks.values())))
    check_cells(len(times) * (len(sweeps) + 1))
    columns = np.full((len(sweeps), len(times)), np.nan)
    for column, values, rate in zip(columns, sweeps, rates, strict=True):
        column[np.searchsorted(times, clocks[len(values), rate])] = values
    return [*columns, times]


def from_signals(signals: list[Signal], notes: list[str]) -> Grid:
    """A grid on the times of all the signals' samples, with NaN where a signal has none.

    The signals come first, to keep their positions.
    """
    rates = [signal.rate for signal in signals]
    if not signals or not all(0 < rate < np.inf for rate in rates):
        raise Refusal("It holds no signal with a sampling rate.")
    if mixed_rates := len(set(rates)) > 1:
        listed = ", ".join(f"{signal.name} {signal.rate:g} Hz" for signal in signals)
        notes.append(f"The rates differ ({listed}). A channel is missing between its own samples.")
    sweeps = [_on_common_times(sweep, rates) for sweep in zip(*(signal.sweeps for signal in signals), strict=True)]
    names = [*starmap(_label, enumerate(signals)), "time (s)"]
    columns = sweeps[0]
    if len(sweeps) > 1:
        names.append("sweep")
        columns = [np.concatenate(each) for each in zip(*sweeps, strict=True)]
        columns.append(np.repeat(1 + np.arange(len(sweeps)), [len(sweep[0]) for sweep in sweeps]))
    cells = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(1, len(columns[0]) + 1), copy=False)
    trajectory = len(signals) + 1 if len(sweeps) > 1 else None
    return Grid(cells, notes, names=names, time=len(signals), trajectory=trajectory, mixed_rates=mixed_rates)
