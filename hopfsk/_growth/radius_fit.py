"""Fits the model of the sizes by Fisher scoring."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._runtime.arrays import Array
from .._runtime.bounded_step import step_within
from .radius_filter import (
    CUBIC,
    DIFFUSION,
    N_PARAMETERS,
    NOISE,
    QUINTIC,
    RATE,
    RATE_BEND,
    RATE_SLOPE,
    WANDER,
    Sizes,
    predict,
)

VARIANCES = DIFFUSION, NOISE
_RATES = [RATE, CUBIC, QUINTIC, RATE_SLOPE, RATE_BEND]
_LEAST_NOISE = 1e-10  # of the largest size, squared
_FLOORS = {DIFFUSION: 0.0, NOISE: _LEAST_NOISE, WANDER: 0.0}
_LEAST_WANDER = 1e-6  # the unit in which it first moves
_LOPSIDED = 5.0  # the mean of the squared steps over their median, which is 2.2 without jumps
_DIFFERENCE = 1e-5  # of a parameter's unit
_RIDGE = 1e-3  # on the information, in those units
_STEP_LENGTHS = np.array([1.0, 0.4, 0.1])
_TOLERANCE = 0.03  # in log-likelihood
_MAX_ITERATIONS = 20
_N_BLOCKS = 12  # whose scores show how far the model's own errors can be trusted


def _first_guesses(sizes: Sizes) -> list[Array]:
    """Two linear models. One has so much noise that no step passes for a jump. The other has the usual step."""
    follows = sizes.spans[1:] > 0
    before, after, spans = sizes.values[:-1][follows], sizes.values[1:][follows], sizes.spans[1:][follows]
    mean_rate = np.log((before @ after + 1e-12) / (before @ before + 1e-12)) / spans.mean()
    usual_rate = np.median(np.log((after + 1e-12) / (before + 1e-12)) / spans)
    models = []
    for rate, average in ((mean_rate, np.mean), (usual_rate, np.median)):
        variance = average((after - before * np.exp(rate * spans)) ** 2) + 10 * _LEAST_NOISE
        models.append(model := np.zeros(N_PARAMETERS))
        model[[RATE, *VARIANCES]] = rate, variance, variance / 4
    is_lopsided = models[0][DIFFUSION] > _LOPSIDED * models[1][DIFFUSION]
    return models[: 1 + is_lopsided]


def linear_fit(sizes: Sizes, weight: float) -> "RadiusFit":
    fits = (RadiusFit(sizes, start, (RATE, *VARIANCES), weight) for start in _first_guesses(sizes))
    return max(fits, key=lambda fit: fit.log_likelihood)


class RadiusFit:
    """The likeliest model from a start, with some of its parameters free. `weight` is that of each window."""

    def __init__(self, sizes: Sizes, start: Array, varied: Sequence[int], weight: float = 1.0) -> None:
        self.sizes = sizes
        self.varied = list(varied)
        self.model = start.copy()
        self._weight = weight
        self._axes = np.eye(N_PARAMETERS)[self.varied]
        for _ in range(_MAX_ITERATIONS):
            self._differentiate()
            if not self._step():
                break

    def freed(self, *more: int) -> "RadiusFit":
        return RadiusFit(self.sizes, self.model, [*self.varied, *more], self._weight)

    def wandering(self) -> "RadiusFit":
        """With a rate that scatters, from a start in which that explains nearly all the scatter of large sizes."""
        start = self.model.copy()
        start[WANDER] = 2 * sum(start[list(VARIANCES)]) / np.mean(self.sizes.values**2)
        start[list(VARIANCES)] /= 10
        return RadiusFit(self.sizes, start, [*self.varied, WANDER], self._weight)

    def at_rate(self, rate: float) -> "RadiusFit":
        """From a start that keeps the mean growth of the sizes that were seen."""
        start = self.model.copy()
        power = self.sizes.values**2
        start[CUBIC] += (rate - start[RATE]) * power.sum() / (power @ power)
        start[RATE] = rate
        return RadiusFit(self.sizes, start, [each for each in self.varied if each != RATE], self._weight)

    def _differentiate(self) -> None:
        model = self.model.tolist()
        units = dict.fromkeys(self.varied, 1.0) | {k: 0.2 + abs(model[k]) + abs(model[CUBIC]) / 2 for k in _RATES}
        units[DIFFUSION] = model[DIFFUSION] + 0.01 * model[NOISE]
        units[NOISE] = model[NOISE] + 0.1 * model[DIFFUSION]
        units[WANDER] = model[WANDER] + model[DIFFUSION] + _LEAST_WANDER
        self._units = np.array([units[place] for place in self.varied])
        self._moves = self._units[:, None] * self._axes  # of the model, by one unit of each free parameter
        models = np.concatenate([self.model[None], self.model + _DIFFERENCE * self._moves])
        logs, means, variances, trusts = predict(models, self.sizes)
        self.log_likelihood = self._weight * float(logs[0].sum())
        self.trusts = trusts[0]
        spread = np.sqrt(variances[0])
        self.residuals = (self.sizes.values - means[0]) / spread
        self._scores = (logs[1:] - logs[0]) * (self._weight / _DIFFERENCE)
        self._slopes = np.empty((*self._scores.shape, 2))
        self._slopes[..., 0] = (means[1:] - means[0]) / spread
        self._slopes[..., 1] = (variances[1:] / variances[0] - 1) * 0.5**0.5
        self._slopes *= (np.sqrt(self._weight * trusts[0]) / _DIFFERENCE)[:, None]
        flat = self._slopes.reshape(len(self.varied), -1)
        self._curvature = flat @ flat.T
        self._curvature.flat[:: len(flat) + 1] += _RIDGE + 1e-10 * self._curvature.diagonal()

    def _room(self, place: int, unit: float) -> tuple[float, float]:
        """How far a parameter may fall and rise in one step, in its units."""
        if place not in _FLOORS:
            return -1.0, 1.0
        return 0.98 * (_FLOORS[place] - self.model[place]) / unit, 10.0 if place in VARIANCES else 1.0

    def _step(self) -> bool:
        lower, upper = np.array(list(map(self._room, self.varied, self._units))).T
        gradient = self._scores.sum(axis=1)
        if not np.isfinite(self._curvature).all():
            return False
        step = step_within(gradient, self._curvature, lower, upper)
        if not step @ (gradient - self._curvature @ step / 2) > _TOLERANCE:
            return False
        models = self.model + _STEP_LENGTHS[:, None] * (step @ self._moves)
        values = np.fmax(self._weight * predict(models, self.sizes).log_densities.sum(axis=1), -np.inf)
        best = values.argmax()
        gain = values[best] - self.log_likelihood
        if gain > 0:
            self.model, self.log_likelihood = models[best], float(values[best])
        return bool(gain > _TOLERANCE / 2)

    @cached_property
    def _inverse(self) -> Array:
        return (
            np.linalg.inv(np.nan_to_num(self._curvature))
            if np.isfinite(self._curvature).all()
            else np.eye(len(self.varied)) / _RIDGE
        )

    def inflation(self, place: int) -> float:
        """The factor on a parameter's variance that the scatter of its scores over blocks asks for, or one."""
        n_blocks = min(_N_BLOCKS, len(self.trusts))
        edges = np.linspace(0, len(self.trusts), n_blocks, endpoint=False).astype(int)
        row = self._inverse[self.varied.index(place)]
        effects = row @ np.add.reduceat(np.nan_to_num(self._scores), edges, axis=1)
        ratio = effects @ effects / self._weight / row[self.varied.index(place)]
        return float(max(ratio / (1 + np.sqrt(2 / n_blocks)), 1.0))

    @cached_property
    def covariance(self) -> Array:
        """Of all the parameters. With few windows, the variances that it rests on are themselves in doubt."""
        n_windows = int(np.count_nonzero(self.sizes.spans))
        spare = max(n_windows - len(self.varied) + 1, 0.5)
        covariance = np.zeros((N_PARAMETERS, N_PARAMETERS))
        covariance[np.ix_(self.varied, self.varied)] = self._inverse * np.outer(self._units, self._units)
        return covariance * n_windows / spare * (1 + 2.5 / spare)

    def error(self, place: int) -> float:
        return float(np.sqrt(self.covariance[place, place] * self.inflation(place)))

    def lack_of_fit(self, groups: Array) -> float:
        """The mean squared error of the rate that each group of windows would have alone, over its variance."""
        k = self.varied.index(RATE)
        scores, informations = (
            np.bincount(groups, each) for each in (self._scores[k], np.sum(self._slopes[k] ** 2, axis=1))
        )
        return float(np.sum(scores**2 / (informations + 1e-300)) / max(int(np.count_nonzero(informations)) - 2, 1))
