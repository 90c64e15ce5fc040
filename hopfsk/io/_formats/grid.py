"""What every format is read into, and the limits on its size."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._runtime.arrays import Array

MAX_FILE_BYTES = 2**31
_MAX_CELLS = 2 * 10**8


class Refusal(ValueError):
    """A sound file that cannot be read as it is asked to be."""


@dataclass
class Grid:
    cells: pd.DataFrame  # text, numbers or dates, indexed by the line or row of the file, from 1
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None
    names: list[str] | None = None  # where the format keeps them apart from the cells
    # Positions of columns, where the format says what they are.
    time: int | None = None
    trajectory: int | None = None
    optional: tuple[int, ...] = ()  # no signals, unless they are asked for
    mixed_rates: bool = False
    replicates: bool = False  # rows that share a time are known to be such
    interval: tuple[float, str | None] | None = None  # with its unit, for a file without times


def check_cells(n_cells: float) -> None:
    if n_cells > _MAX_CELLS:
        raise Refusal(f"It has over {_MAX_CELLS:,} values. Split it, or pass a memory-mapped array to the estimator.")


def check_unpacked(n_bytes: float) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise Refusal(
            "It holds over 2 GB, which is the limit. Split it, or pass a memory-mapped array to the estimator."
        )


def library(name: str, kind: str, extra: str = "formats") -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise ImportError(f"Reading {kind} files needs {package}. Run: pip install 'hopfsk[{extra}]'") from error


def choose(options: dict[str, Any], wanted: str | None, kind: str) -> tuple[str, Any]:
    if wanted is None and len(options) == 1:
        return next(iter(options.items()))
    if wanted not in options:
        found = f"It has the {kind}s {', '.join(map(repr, options))}. Choose one with --{kind}."
        raise Refusal(found if options else f"It has no {kind} with a table of numbers.")
    return str(wanted), options[str(wanted)]


class Signal(NamedTuple):
    name: str
    unit: str | None
    rate: float  # in Hz
    sweeps: Sequence[Array]


def from_signals(signals: list[Signal], notes: list[str]) -> Grid:
    """On the times of all their samples, each with NaN at the others'. The signals lead, to keep their positions."""
    if not signals or not all(0 < signal.rate < np.inf for signal in signals):
        raise Refusal("It holds no signal with a sampling rate.")
    blocks: list[Array] = []
    rates = sorted({signal.rate for signal in signals}, reverse=True)
    for i, sweep in enumerate(zip(*(signal.sweeps for signal in signals), strict=True)):
        clocks = [
            np.round(np.arange(len(values)) / signal.rate, 10) for signal, values in zip(signals, sweep, strict=True)
        ]
        times = np.unique(np.concatenate(clocks)) if len(rates) > 1 else max(clocks, key=len)
        check_cells(len(times) * len(signals) + sum(block.size for block in blocks))
        blocks.append(block := np.full((len(times), len(signals) + 2), np.nan))
        block[:, -2], block[:, -1] = times, i + 1
        for c, (clock, values) in enumerate(zip(clocks, sweep, strict=True)):
            block[np.searchsorted(times, clock), c] = values
    if len(rates) > 1:
        listed = ", ".join(f"{signal.name} {signal.rate:g} Hz" for signal in signals)
        notes.append(f"The rates differ ({listed}). A channel is missing between its own samples.")
    n, several = len(signals), len(blocks) > 1
    names = [
        f"{name.strip()} ({unit.strip()})" if unit and unit.strip() else name.strip() for name, unit, *_ in signals
    ]
    cells = pd.DataFrame(np.concatenate(blocks)[:, : n + 1 + several])
    return Grid(
        cells.set_axis(cells.index + 1),
        notes,
        None,
        [*names, "time (s)", *["sweep"] * several],
        n,
        n + 1 if several else None,
        mixed_rates=len(rates) > 1,
    )
