"""Fits a field: scoring steps on its weights, its noise by the likelihood, and its terms by the evidence, in turn."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from .._data.series import Series, channel_means, spread_over, unbroken_spans
from .._learning.ascent import LEAST_DAMPING, ascend
from .._learning.quadratic import Prior, Quadratic, damped_step
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .basis import FREE_GROUPS, Field, dictionary
from .noise import FieldNoise
from .noise_fit import NoiseFit
from .path_smoother import FieldTape, backward, forward
from .paths import BINS_PER_CYCLE, anchors, filtered, loose_noise, noise_along, rough_path, smoothed, thinned
from .shrinkage import BROAD, chosen_variances, posterior

_SEARCH_ROWS = 7000  # after thinning
_CHUNK_ROWS = 1500  # whose derivatives stay in the processor's cache
_LONGEST_GAP = 0.5  # cycles; across more, a field that is still wrong would lose the path
_FIRST_GROUPS = 3  # the fit starts from the cubic terms
_FIRST_VARIANCE = 10.0  # of the prior on those terms' weights
_VALUES_PER_WEIGHT = 10  # with fewer, it starts without them
_MAX_CHOICES = 4  # of terms
_MAX_ROUNDS = 6  # of noise and weights, for each choice
_N_STEPS = 4  # in each round
_TOLERANCE = 2e-4  # in log-likelihood, per value
_MARGIN = 0.3  # the share of the data's range that states may go beyond it
_STEPS_PER_CYCLE = 40  # of the integrator, at least
_BROKEN = 1e30  # information that only a filter which has broken down can claim
_NO_BOUNDS = np.empty(0), np.empty(0)


class Point(NamedTuple):
    field: Field
    paths: list[Array]  # by chunk
    log_likelihood: float
    products: Array  # the information about the weights, bordered by the gradient


def _pass(
    chunk: Series, field: Field, noise: FieldNoise, period: float, path: Array, resmooth: bool
) -> tuple[Array, float, Array]:
    if resmooth:
        path = backward(chunk, field, filtered(chunk, field, noise, period, path))[0]
    tape = FieldTape.of(chunk)
    products = forward(chunk, field, noise_along(noise, path), anchors(chunk, noise, period, path), tape, True)
    return backward(chunk, field, tape)[0], float(tape.densities.sum()), products


def _chunked(series: Series) -> list[Series]:
    """Of whole segments, and small enough for their derivatives to stay in the cache."""
    spans = series.slices()
    numbers = series.offsets[:-1] // _CHUNK_ROWS
    return [series.take(spans[a:b]) for a, b in pairwise([0, *(1 + np.flatnonzero(np.diff(numbers))), len(spans)])]


def _first_noise(series: Series) -> Array:
    """From third differences, in which little of a smooth path is left."""
    return np.maximum(channel_means(np.abs(np.diff(series.values[: 2**16], 3, axis=0))) ** 2 * np.pi / 40, 1e-4)


class Learner:
    """Weights count in units of omega here, so that their priors do not depend on the sampling."""

    def __init__(
        self, series: Series, period: float, mapper: Mapper, report: Callable[[str, int, float], None]
    ) -> None:
        self._period = period
        self._unit = 2 * np.pi / period
        self._mapper = mapper
        self._report = report
        width = max(1, int(period / BINS_PER_CYCLE))
        spans = unbroken_spans(series, max(_LONGEST_GAP * period, 3.0), _CHUNK_ROWS * width)
        sample = spread_over(spans, _SEARCH_ROWS * width, _CHUNK_ROWS * width)
        self.whole = thinned(series.take(spans), period)
        self._is_sample = len(sample) < len(spans)
        self.series = thinned(series.take(sample), period) if self._is_sample else self.whole
        self._chunks = _chunked(self.series)
        self.noise = loose_noise(_first_noise(series), period)
        paths = [np.nan_to_num(rough_path(chunk, period)) for chunk in self._chunks]
        everywhere = np.nan_to_num(rough_path(self.whole, period))
        low = everywhere.min(axis=0)
        high = everywhere.max(axis=0)
        self._terms = dictionary(everywhere)
        n = len(low)
        reach = np.array([low - _MARGIN * (high - low) - 0.1, high + _MARGIN * (high - low) + 0.1])
        cubic = self._terms.groups < _FIRST_GROUPS
        cubic &= self.series.n_observed > _VALUES_PER_WEIGHT * n * cubic.sum()
        self.variances = np.tile(np.where(self._terms.groups < FREE_GROUPS, BROAD, _FIRST_VARIANCE * cubic), (n, 1))
        self._first_variances = self.variances
        self.history: list[float] = []
        self._damping = LEAST_DAMPING
        self.converged = False
        self._field = Field(self._terms, np.zeros(self.variances.shape), reach, period / _STEPS_PER_CYCLE)
        self.point = self._evaluate(self._on_used_terms(self._field.weights), paths, resmooth=False)

    @property
    def _used(self) -> Array:
        return self.variances.max(axis=0) > 0

    def _on_used_terms(self, weights: Array) -> Field:
        return self._field._replace(
            terms=self._terms.take(self._used), weights=np.ascontiguousarray(weights[:, self._used])
        )

    def _evaluate(self, field: Field, paths: list[Array], resmooth: bool = True) -> Point:
        results = self._mapper(
            _pass, self._chunks, [(field, self.noise, self._period, path, resmooth) for path in paths]
        )
        new_paths, values, products = zip(*results, strict=True)
        if not (math.isfinite(sum(values)) and all(np.abs(each).max() < _BROKEN for each in products)):
            return Point(field, paths, -math.inf, np.zeros(products[0].shape))
        return Point(field, list(new_paths), sum(values), np.sum(products, axis=0))

    def _quadratic(self, point: Point) -> Quadratic:
        products = point.products
        return Quadratic(
            point.field.weights.ravel() / self._unit, products[:-1, -1] * self._unit, products[:-1, :-1] * self._unit**2
        )

    @property
    def _tolerance(self) -> float:
        return max(0.5, _TOLERANCE * self.series.n_observed)

    def _improve(self, n_steps: int, tolerance: float) -> None:
        variances = self.variances[:, self._used].ravel()
        on = variances > 0
        prior = Prior(np.zeros(on.sum()), 1 / variances[on])

        def step_at(damping: float) -> tuple[Array, float]:
            vector, gradient, information = self._quadratic(self.point)
            return damped_step(
                Quadratic(vector[on], gradient[on], information[np.ix_(on, on)]), prior, _NO_BOUNDS, (1, 0), damping
            )

        def attempt(step: Array, _: float) -> Point:
            weights = self.point.field.weights.copy()
            weights.ravel()[on] += step * self._unit
            return self._evaluate(self.point.field._replace(weights=weights), self.point.paths)

        def objective(point: Point) -> float:
            return point.log_likelihood - 0.5 * float(
                prior.precision @ (point.field.weights.ravel()[on] / self._unit) ** 2
            )

        for _ in range(n_steps):
            self.converged = step_at(LEAST_DAMPING)[1] < tolerance
            if not self.converged:
                self.point, self._damping, gain = ascend(
                    self.point, self._damping, tolerance, step_at, attempt, objective
                )
                self.converged = gain < tolerance
            self.history.append(self.point.log_likelihood)
            self._report("field", len(self.history), self.history[-1])
            if self.converged:
                break

    def _settle(self, may_drive: bool = True) -> None:
        for _ in range(_MAX_ROUNDS):
            self._improve(_N_STEPS, self._tolerance)
            path = np.concatenate(self.point.paths)
            self.noise, gain = NoiseFit(self.series, self.point.field, self.noise, self._period, path).run(may_drive)
            self.point = self._evaluate(self.point.field, self.point.paths)
            if gain < 5 * self._tolerance and self.converged:
                break

    def _choose_terms(self) -> bool:
        """Returns whether any group came or went."""
        weights = np.zeros(self.variances.shape)
        weights[:, self._used] = self.point.field.weights
        quadratic = self._quadratic(
            self._evaluate(self._field._replace(weights=weights), self.point.paths, resmooth=False)
        )
        groups = self._terms.groups + len(self._terms.groups) * np.arange(len(weights))[:, None]
        # Where only noise probes the field, the evidence for its weak pull is slight, and shrinking would bias that.
        kept = self._first_variances * (self.noise.is_driving | (self._terms.groups < FREE_GROUPS))
        start = np.where(kept > 0, kept, self.variances)
        variances = chosen_variances(quadratic, groups.ravel(), start.ravel(), kept.ravel() > 0)
        earlier = self.variances
        self.variances = variances.reshape(weights.shape)
        field = self._on_used_terms(self._unit * posterior(quadratic, variances)[0].reshape(weights.shape))
        trial = self._evaluate(field, self.point.paths)
        if trial.log_likelihood < self.point.log_likelihood - self.series.n_observed:
            # The quadratic model did not hold so far out, so the new terms start from zero and damped steps go on.
            self.variances = np.maximum(self.variances, earlier)
            trial = self._evaluate(self._on_used_terms(weights), self.point.paths)
        self.point = trial
        return bool(np.any((earlier > 0) != (self.variances > 0)))

    def run(self) -> "Learner":
        self._improve(1, 0.0)
        self._settle(may_drive=False)
        self._settle()
        for _ in range(_MAX_CHOICES):
            changed = self._choose_terms()
            self._settle()
            if not changed:
                break
        if self._is_sample:
            self.series, self._chunks = self.whole, _chunked(self.whole)
            arguments = [(self.point.field, self.noise, self._period, False)] * len(self._chunks)
            paths = [result[0] for result in self._mapper(smoothed, self._chunks, arguments)]
            self.point = self._evaluate(self.point.field, paths, resmooth=False)
        self.history = []
        self._improve(3 * _N_STEPS, 0.5)
        return self

    def errors(self, n: int) -> Array:
        """Draws of the weights' errors. Their signs are orthogonal, so up to n weights get their exact covariance."""
        variances = self.variances[:, self._used].ravel()
        used = variances > 0
        sds = np.sqrt(variances[used])
        # From the precision itself. In its inverse, rounding would swamp the directions that fix the period.
        values, vectors = np.linalg.eigh(
            sds[:, None] * self._quadratic(self.point).information[np.ix_(used, used)] * sds
        )
        out = np.zeros((n, len(variances)))
        signs = np.resize(hadamard(n), (len(values), n)) * np.random.default_rng(0).choice([-1, 1], (len(values), 1))
        out[:, used] = (vectors / np.sqrt(1 + values.clip(0)) @ signs).T * sds
        return self._unit * out.reshape(n, *self.point.field.weights.shape)
