"""The timing of a rhythm along its data, and the range of a changing clock."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.series import Series, paced
from .._model.dynamics import Dynamics
from .._runtime.arrays import Array


class PeriodRange(NamedTuple):
    """Of a changing rhythm. Its periods are in steps."""

    seen: tuple[float, float]  # the shortest and the longest period in the training data
    band: tuple[float, float]  # those that are tried on any data
    wander: float  # the RMS change of the pace from one cycle to the next


class Timing(NamedTuple):
    """Each array runs over the rows. A pace is the log of a clock's speed over the model's."""

    present: Array
    paces: Array
    pace_sds: Array
    phase_sds: Array  # which the clock's errors cause

    @classmethod
    def steady(cls, n_rows: int) -> "Timing":
        zeros = np.broadcast_to(0.0, n_rows)
        return cls(np.broadcast_to(True, n_rows), zeros, zeros, zeros)

    @classmethod
    def at_paces(cls, series: Series, paces: Array) -> "Timing":
        """With one pace for each trajectory."""
        return cls.steady(len(series.times))._replace(paces=np.repeat(paces, series.lengths))

    @classmethod
    def joined(cls, parts: Sequence["Timing"]) -> "Timing":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: slice) -> "Timing":
        return Timing(*(each[rows] for each in self))

    def on_clock(self, series: Series) -> Series:
        return paced(series, self.paces) if self.paces.any() else series

    def modelled(self, series: Series, dynamics: type[Dynamics]) -> Array:
        """The rows that a model with these dynamics describes."""
        if self.present.all():
            return self.present
        return np.concatenate([dynamics.modelled_rows(self.present[rows]) for rows in series.slices()])


def split_at_changes(series: Series, marks: Array) -> Series:
    """With each run of rows that are marked alike as a trajectory."""
    changes = np.flatnonzero(marks[1:] != marks[:-1]) + 1
    return replace(series, offsets=np.union1d(series.offsets, changes)) if len(changes) else series


def marked_runs(series: Series, marks: Array) -> list[slice]:
    return [rows for rows in split_at_changes(series, marks).slices() if marks[rows.start]]
