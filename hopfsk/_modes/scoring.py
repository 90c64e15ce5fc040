"""Fits a bank by Fisher scoring. The derivatives are differences between the filter's lanes."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.series import Series
from .._runtime.arrays import Array
from .._runtime.bounded_step import step_within
from .._runtime.compiling import kernel
from .._runtime.lanes import LANES, as_lanes, padded, put_lanes
from .._runtime.workers import Mapper, in_turn
from .bank import Bank, Limits, Room
from .kalman import Innovations, innovations

_CHUNK_VALUES = 2**15  # a longer trajectory is cut, to bound the memory
_DIFFERENCE = 1e-4  # of a parameter's unit
_RIDGE = 0.1  # on the information, in those units, for what the data ignore
_STEP_LENGTHS = np.array([1.0, 1.6, 3.0, 0.6, 0.3, 0.12, 0.04, 0.01])
_HOPE = 4.0  # times the gain that a step promises; all later steps seldom add more
_SLIGHT = 0.02  # of the lead over a rival
_MANY_VALUES = 2**17  # beyond which the tolerances grow with the data, or the iterations would
_CONVERGED = 1.0  # nats in the last step
_N_BLOCKS = 24  # whose scores show how far the model's own errors can be trusted


class Data(NamedTuple):
    series: Series
    chunks: list[Series]
    limits: Limits
    mapper: Mapper

    @classmethod
    def of(cls, series: Series, highest_omega: float = np.pi, mapper: Mapper = in_turn) -> "Data":
        n_rows = _CHUNK_VALUES // series.values.shape[1]
        cuts = [np.linspace(a, b, 2 + (b - a - 1) // n_rows).astype(int) for a, b in series.spans.tolist()]
        series = replace(series, offsets=np.unique(np.concatenate(cuts)))
        limits = Limits(max(float(series.durations.max()), 1.0), highest_omega)
        return cls(series, series.chunks(n_rows // 2), limits, mapper)


@kernel
def _log_likelihoods(lanes: Innovations, out: Array) -> None:
    for j in range(LANES):
        squares = logs = 0.0
        product = 1.0  # most variances are multiplied, as logarithms are slow
        for row in range(len(lanes.errors)):
            variance = lanes.variances[row, j]
            squares += lanes.errors[row, j] ** 2 / variance if variance > 0 else math.inf
            product *= variance
            if not 1e-100 < product < 1e100:
                logs, product = logs + math.log(product), 1.0
        out[j] = -0.5 * (squares + logs + math.log(product))


@kernel
def _fill_slopes(lanes: Innovations, errors: Array, precisions: Array, column: int, out: Array) -> None:
    """Two rows for each value, whose products are its information: of its error, and of its variance."""
    moved_errors, moved_variances = as_lanes(lanes.errors), as_lanes(lanes.variances)
    for row in range(len(errors)):
        precision = precisions[row]
        by_error = (errors[row] - moved_errors[row, 0]) * (math.sqrt(precision) / _DIFFERENCE)
        put_lanes(out[2 * row], column, by_error)
        put_lanes(out[2 * row + 1], column, (moved_variances[row, 0] * precision - 1) * (0.5**0.5 / _DIFFERENCE))


def _best_of_chunk(series: Series, bank: Bank, vectors: Array) -> Array:
    out = np.empty(LANES)
    _log_likelihoods(innovations(series, bank, vectors), out)
    return out[: len(vectors)]


def log_likelihoods(data: Data, bank: Bank, vectors: Array) -> Array:
    """Of banks of one size, less a constant."""
    groups = [vectors[first : first + LANES] for first in range(0, len(vectors), LANES)]
    totals = [sum(data.mapper(_best_of_chunk, data.chunks, [(bank, group)] * len(data.chunks))) for group in groups]
    return np.nan_to_num(np.concatenate(totals), nan=-np.inf)


def _first_lane(series: Series, bank: Bank) -> tuple[Array, Array]:
    errors, variances = innovations(series, bank, bank.vector[None])
    return errors[:, 0].copy(), 1 / variances[:, 0]


def _derivatives(series: Series, bank: Bank, moved: Array, n_blocks: int) -> tuple[Array, Array]:
    """The gradient within each block of rows, and the information. The first of `moved` is the bank itself."""
    slopes = np.empty((2 * series.values.size, padded(len(moved))))
    for first in range(0, len(moved), LANES):
        lanes = innovations(series, bank, moved[first : first + LANES])
        if not first:
            errors, precisions = lanes.errors[:, 0].copy(), 1 / lanes.variances[:, 0]
        _fill_slopes(lanes, errors, precisions, first, slopes)
    sizes = errors * np.sqrt(precisions)
    residuals = np.column_stack([sizes, (sizes**2 - 1) * 0.5**0.5]).ravel()
    edges = 2 * np.linspace(0, len(sizes), n_blocks + 1).astype(int)
    scores = np.array([residuals[a:b] @ slopes[a:b] for a, b in zip(edges[:-1], edges[1:], strict=True)])
    kept = slice(1, len(moved))
    return scores[:, kept], (slopes.T @ slopes)[kept, kept]


class Point:
    """A bank on the data."""

    def __init__(self, data: Data, bank: Bank, log_likelihood: float | None = None) -> None:
        self.data = data
        self.bank = bank
        self.log_likelihood = log_likelihood or float(log_likelihoods(data, bank, bank.vector[None])[0])
        self.converged = False

    @classmethod
    def likeliest(cls, data: Data, banks: list[Bank]) -> "Point":
        values = log_likelihoods(data, banks[0], np.array([bank.vector for bank in banks]))
        return cls(data, banks[values.argmax()], float(values.max()))

    @cached_property
    def residuals(self) -> Array:
        """The innovations over their SDs, in the shape of the values."""
        parts = self.data.mapper(_first_lane, self.data.chunks, [(self.bank,)] * len(self.data.chunks))
        values = self.data.series.values
        sizes = np.concatenate([errors * np.sqrt(np.abs(precisions)) for errors, precisions in parts])
        return np.where(np.isnan(values), np.nan, sizes.reshape(values.shape))

    def _room(self, varied: Array) -> Room:
        return Room(*(each[varied] for each in self.bank.room(self.data.limits)))

    def _scores(self, varied: Array, units: Array, n_blocks: int = 1) -> tuple[Array, Array]:
        """By block, and the curvature. Both are in the parameters' units."""
        moved = np.tile(self.bank.vector, (len(varied) + 1, 1))
        moved[np.arange(1, len(moved)), varied] += _DIFFERENCE * units
        chunks = self.data.chunks
        parts = self.data.mapper(_derivatives, chunks, [(self.bank, moved, -(-n_blocks // len(chunks)))] * len(chunks))
        information = np.nan_to_num(sum(part[1] for part in parts), posinf=0.0, neginf=0.0)
        scores = np.nan_to_num(np.concatenate([part[0] for part in parts]), posinf=0.0, neginf=0.0)
        return scores, information + np.diag(_RIDGE + 1e-12 * np.diag(information))

    def improved(
        self, tolerance: float, n_iterations: int, which: Array | None = None, to_beat: float = -np.inf
    ) -> "Point":
        """With these oscillators free. It stops early once `to_beat` is out of reach, or far behind."""
        point = self
        tolerance *= max(1.0, self.data.series.values.size / _MANY_VALUES)
        gain = promised = np.inf
        bounds = self.bank.bounds(self.data.limits)
        for iteration in range(n_iterations):
            varied = point.bank.varied(which)
            room = point._room(varied)
            scores, curvature = point._scores(varied, room.units)
            gradient = scores.sum(axis=0)
            step = step_within(gradient, curvature, room.lower, room.upper)
            promised = step @ (gradient - curvature @ step / 2)
            lead = point.log_likelihood - to_beat if to_beat > -np.inf else 0.0
            if not promised > max(tolerance, _SLIGHT * lead) or (
                iteration and point.log_likelihood + _HOPE * promised < to_beat
            ):
                break
            vectors = np.tile(point.bank.vector, (LANES, 1))
            vectors[:, varied] += np.clip(np.outer(_STEP_LENGTHS, step), room.lower, room.upper) * room.units
            vectors = np.clip(vectors, *bounds)
            values = log_likelihoods(self.data, self.bank, vectors)
            gain = values.max() - point.log_likelihood
            if gain > 0:
                point = Point(
                    self.data, self.bank.with_vector(vectors[values.argmax()]).normalised(), float(values.max())
                )
            if not gain > tolerance / 4:
                break
        point.converged = not min(gain, promised) > max(_CONVERGED, tolerance)
        return point

    def standard_errors(self) -> Bank:
        """The larger of what the model claims, and what the scatter of its scores over blocks shows."""
        varied = self.bank.varied()
        units = self._room(varied).units
        scores, curvature = self._scores(varied, units, _N_BLOCKS)
        covariance = np.linalg.inv(curvature)
        scattered = np.sum((scores @ covariance) ** 2, axis=0)
        errors = np.zeros(len(self.bank.vector))
        errors[varied] = units * np.sqrt(np.maximum(np.diag(covariance), scattered))
        return self.bank.with_vector(errors)
