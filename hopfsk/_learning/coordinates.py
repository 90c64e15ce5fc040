"""The coordinates in which the solver moves, with their bounds and priors.

They follow the parameter table, with two changes. Coefficients are on the map's orthogonal basis. Each
diffusion is replaced by the log of the filter bandwidth that it causes, relative to the frequency: a
bound on that bandwidth keeps the oscillator from becoming an interpolator, which a bound on the
diffusion cannot do, because the latent radius shrinks to escape it.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._model.model import Model
from .._model.noise import RED, RED_TIME, WHITE, Noise
from .._model.parameters import PARAMETERS, flatten, lay_out, unflatten
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel

_LOGARITHM, _LINEAR, _OSCILLATOR, _TREND = range(4)
_KINDS = {None: _LOGARITHM, "oscillator": _OSCILLATOR, "trend": _TREND}
_POWERS = np.array([1.0, 1.0, 2.0, 4.0])  # a diffusion grows as this power of its filter's bandwidth
_MIN_INFORMATION = 1e-3  # per step; keeps the diffusion finite under a map that is flat
_LONGEST_MEMORY = 2.0  # periods; red noise that is slower is a trend
_NEAR_A_BOUND = 0.05  # in a coordinate; damped steps stop about so far short of one


class Freedom(NamedTuple):
    """What one stage of the fit may change."""

    omega: float  # the frequency that ranges and bandwidths are relative to
    varied: tuple[str, ...]  # of the dynamics and the process noise
    ranges: Mapping[str, tuple[float, float]] = {}  # in place of the table's
    frozen: tuple[str, ...] = ()  # these keep the coordinate that they start with

    def range(self, name: str) -> tuple[float, float]:
        parameter = PARAMETERS[name]
        highest = 1 + _LONGEST_MEMORY * 2 * math.pi / self.omega if name == "red_time" else parameter.highest
        return self.ranges.get(name, (parameter.lowest, highest))

    def within(self, **ranges: tuple[float, float]) -> "Freedom":
        return self._replace(ranges={**self.ranges, **ranges})

    def varying(self, *names: str) -> "Freedom":
        return self._replace(varied=tuple(dict.fromkeys(self.varied + names)))


class _Plan(NamedTuple):
    places: Array
    kinds: Array
    channels: Array
    noise_columns: Array
    slopes: Array
    cosines: Array  # of each row of slopes' frequency
    omega: float


@inlined
def _add_by_noise(row: Array, columns: Array, spectrum: tuple[float, float, float], factor: float) -> None:
    row[columns[WHITE]] += factor * spectrum[0]
    if columns[RED] >= 0:
        row[columns[RED]] += factor * spectrum[1]
        row[columns[RED_TIME]] += factor * spectrum[2]


@kernel
def _expand(plan: _Plan, noise: Noise, vector: Array, flat: Array, by_information: Array, jacobian: Array) -> None:
    """Fill `flat`, of which the noise's sizes are a view, and the Jacobian's rows for the bandwidths."""
    n_scalars = len(plan.places)
    n_terms = plan.slopes.shape[1]
    for i in range(n_scalars):
        flat[plan.places[i]] = vector[i] if plan.kinds[i] == _LINEAR else math.exp(_POWERS[plan.kinds[i]] * vector[i])
    # What one step's data say about the state: the map's mean square gradient on the cycle, over the noise.
    information = _MIN_INFORMATION
    for c in range(len(noise.sizes)):
        first = n_scalars + c * n_terms
        for row in range(len(plan.slopes)):
            amplitude = 0.0
            spectrum = noise.spectrum(c, plan.cosines[row])
            for j in range(n_terms):
                amplitude += plan.slopes[row, j] * vector[first + j]
            weighted = amplitude / (spectrum[0] + spectrum[1])
            information += 0.5 * amplitude * weighted
            _add_by_noise(by_information, plan.noise_columns[c], spectrum, -0.5 * weighted * weighted)
            for j in range(n_terms):
                by_information[first + j] += weighted * plan.slopes[row, j]
    for i in range(n_scalars):
        if plan.kinds[i] == _OSCILLATOR:
            flat[plan.places[i]] *= plan.omega**2 / information
            for j in range(len(vector)):
                jacobian[i, j] -= by_information[j] / information
        elif plan.kinds[i] == _TREND:
            spectrum = noise.spectrum(plan.channels[i], plan.cosines[0])
            flat[plan.places[i]] *= plan.omega**4 * (spectrum[0] + spectrum[1])
            _add_by_noise(jacobian[i], plan.noise_columns[plan.channels[i]], spectrum, 1 / (spectrum[0] + spectrum[1]))


class Coordinates:
    """A vector is the table's scalars, the coefficients, the noise's shape and any responses.

    `start` is the model's, within bounds.
    """

    def __init__(self, model: Model, freedom: Freedom, n_own: int) -> None:
        self._template = model
        self._flat = flatten(model)
        self._noise = model.parts().noise
        self.table = table = lay_out(model, freedom.varied, n_own)
        self.basis = model.observation.basis
        self.n_scalars = len(table.names)
        self.orders = np.concatenate([self.basis.orders] * model.n_channels)
        rows, kinds = [], []
        for name in table.names:
            parameter = PARAMETERS[name]
            centre, sd = parameter.prior or (1.0, math.inf)
            points = [value * freedom.omega**parameter.per_omega for value in (*freedom.range(name), centre)]
            rows.append([*(points if parameter.linear else map(math.log, points)), sd**-2])
            kinds.append(_LINEAR if parameter.linear else _KINDS[parameter.bandwidth_of])
        self.lower, self.upper, centre, self.scalar_precision = np.array(rows).T.copy()
        self._to_flat = model.forcing.to_flat()
        self.coef_end = self.n_scalars + len(self.orders)
        self.shape_end = self.coef_end + model.process.shape.size
        self.shape_precision = model.process.shape_precisions
        self.centre = np.concatenate([centre, np.zeros(self.shape_end - self.n_scalars + len(self._to_flat))])
        cosines = np.cos(np.minimum(np.maximum(self.basis.harmonics, 1) * freedom.omega, np.pi))
        columns = table.columns.noise - n_own
        omega = float(freedom.omega)
        self._plan = _Plan(table.places, np.array(kinds), table.channels, columns, self.basis.slopes, cosines, omega)
        self._jacobian = self._constant_jacobian()
        self.start = self._vector(model)
        for i, name in enumerate(table.names):
            if name in freedom.frozen:
                self.lower[i] = self.upper[i] = self.start[i]

    def _constant_jacobian(self) -> Array:
        n = self.n_scalars
        n_terms = len(self.basis.orders)
        jacobian = np.zeros((len(self.centre),) * 2)
        jacobian[:n, :n] = np.diag(_POWERS[self._plan.kinds])
        for first in range(n, self.coef_end, n_terms):
            jacobian[first : first + n_terms, first : first + n_terms] = self.basis.to_terms.T
        shape = np.arange(self.coef_end, self.shape_end)
        jacobian[shape, shape] = 1.0
        jacobian[self.shape_end :, self.shape_end :] = self._to_flat.T
        return jacobian

    def _vector(self, model: Model) -> Array:
        kinds = self._plan.kinds
        values = self._flat[self.table.places]
        logs = np.where(kinds == _LINEAR, values, np.log(np.maximum(values, 1e-300)))
        tied = kinds >= _OSCILLATOR
        scalars = np.where(tied, 0.0, np.minimum(np.maximum(logs, self.lower), self.upper))
        others = model.process.shape.ravel(), model.forcing.coordinates()
        vector = np.concatenate([scalars, (model.observation.coef @ self.basis.from_terms).ravel(), *others])
        at_unit_bandwidth = self._scalars(vector)[0][self.table.places[tied]]
        logs[tied] = (logs[tied] - np.log(at_unit_bandwidth)) / _POWERS[kinds[tied]]
        vector[: self.n_scalars] = np.minimum(np.maximum(logs, self.lower), self.upper)
        return vector

    def _scalars(self, vector: Array) -> tuple[Array, Array]:
        flat = self._flat.copy()
        jacobian = self._jacobian.copy()
        sizes, *others = self._noise
        noise = Noise(flat[-sizes.size :].reshape(sizes.shape), *others)  # type: ignore[arg-type]
        _expand(self._plan, noise, vector, flat, np.zeros(len(vector)), jacobian)
        return flat, jacobian

    def model(self, vector: Array) -> tuple[Model, Array]:
        """The model, and the Jacobian of the table's columns by the coordinates."""
        flat, jacobian = self._scalars(vector)
        coef = vector[self.n_scalars : self.coef_end].reshape(self._template.n_channels, -1) @ self.basis.to_terms
        shape = vector[self.coef_end : self.shape_end]
        return unflatten(self._template, flat, coef, shape, vector[self.shape_end :] @ self._to_flat), jacobian

    def rests_on(self, vector: Array, name: str, bounds: Array) -> bool:
        """Whether a scalar lies on its entry in `lower` or `upper`."""
        return any(abs(vector[i] - bounds[i]) < _NEAR_A_BOUND for i in self.table.where(name))
