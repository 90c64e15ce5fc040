"""Draws futures from a model."""

import math
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from .._model.cycle import on_circle
from .._model.model import Model, Parts
from .._model.noise import FEED, KEEP, RED, RED_TIME, VARIANCE, WITH_NEXT
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel
from .._runtime.lanes import store
from .causal import Belief
from .grid_passes import STUDENT_SCALE
from .kalman import confined, empty_rules
from .pushes import driven


@inlined
def _coloured(xx: float, xy: float, yy: float, first: float, second: float) -> tuple[float, float]:
    """Two standard normal shocks, given this covariance."""
    root = math.sqrt(max(xx, 0.0))
    lean = xy / root if root > 0 else 0.0
    return root * first, lean * first + math.sqrt(max(yy - lean * lean, 0.0)) * second


@kernel
def _move_planes(parts: Parts, states: Array, shocks: Array, process: Array) -> None:
    """One unit step. `process` takes the place of the dynamics' own noise, if it has rows."""
    step = parts.dynamics.step(1.0)
    for s in range(len(states)):
        move = parts.process.move(step, states[s, 0], states[s, 1])
        xx, xy, yy = (process[0, 0], process[0, 1], process[1, 1]) if len(process) else (move.xx, move.xy, move.yy)
        x, y = _coloured(xx, xy, yy, shocks[s, 0], shocks[s, 1])
        store(states[s], confined(move.x + x, move.y + y, parts.observation.reach))


def _roots(covs: Array) -> Array:
    values, vectors = np.linalg.eigh(covs)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


class Ensemble(ABC):
    """States that move together: the oscillator's, then the noise's. The channels are the model's over `scales`."""

    def __init__(self, model: Model, states: Array, scales: Array) -> None:
        self._model = model
        self.states = np.ascontiguousarray(states)
        self._scales = scales[:, None]
        self.white_cov = model.noise_covariances(white_only=True).observation

    @classmethod
    def on_cycle(cls, model: Model, n: int, rng: np.random.Generator) -> Self:
        """At random phases, with stationary red noise, and the usual level and gain."""
        points = on_circle(rng.uniform(0, 2 * np.pi, n))
        sds = cls._stationary_sds(model)
        states = np.hstack([points, np.zeros((n, len(sds)))])
        states[:, 2:][:, sds > 0] = sds[sds > 0] * rng.standard_normal((n, np.count_nonzero(sds)))
        return cls(model, states, np.ones(n))

    @classmethod
    def from_belief(cls, model: Model, belief: Belief, shocks: Array) -> Self:
        quantiles = (np.arange(len(shocks)) + 0.5) / len(shocks)
        chosen = np.minimum(np.searchsorted(np.cumsum(belief.weights), quantiles), len(belief.weights) - 1)
        states = belief.means[chosen] + np.einsum("sij,sj->si", _roots(belief.covs[chosen]), shocks)
        return cls(model, states, belief.scales[chosen])

    @staticmethod
    @abstractmethod
    def _stationary_sds(model: Model) -> Array:
        """Of the noise's states; zero for a level or a gain."""

    @abstractmethod
    def move(self, shocks: Array) -> None:
        """One unit step. `shocks` are standard normal, and shaped like the states."""

    @abstractmethod
    def channels(self, rhythm: Array) -> Array:
        """The channels but for white noise, given the map's value at each state."""

    def push(self, values: Array) -> None:
        """The kicks of inputs that hold these values through the next step."""
        if values.any():
            rows = np.broadcast_to(np.tile(values, 2), (len(self.states), 2 * len(values)))
            self.states[:, :2] = driven(self._model, self.states, rows, 1.0, flows=False)

    def white_factors(self) -> Array:
        """By how much each state's white noise is larger than `white_cov` says, in SD."""
        return 1 / self._scales


class PlanarEnsemble(Ensemble):
    def __init__(self, model: Model, states: Array, scales: Array) -> None:
        super().__init__(model, states, scales)
        self._parts = model.parts()._replace(forcing=None)
        full = model.covariances
        self._process = np.empty((0, 0)) if full is None else np.ascontiguousarray(full.process)
        noise = self._parts.noise
        noise.fill_rules(1.0, rules := empty_rules(noise))
        self._transition = np.diag(rules[:, KEEP]) + rules[:, [FEED]] * np.eye(len(rules), k=1)
        self._shock_root = _roots(np.diag(rules[:, VARIANCE]) + rules[:, WITH_NEXT] * np.eye(len(rules), k=-1))
        self._red, self._level, self._gain = 2 + np.array([noise.slots(c)[2:] for c in range(model.n_channels)]).T

    @staticmethod
    def _stationary_sds(model: Model) -> Array:
        sds = np.zeros(model.noise.n_states)
        if model.noise.red:
            sds[[model.noise.slots(c).red for c in range(model.n_channels)]] = np.sqrt(model.noise.sizes[:, RED])
        return sds

    def move(self, shocks: Array) -> None:
        _move_planes(self._parts, self.states, shocks, self._process)
        self.states[:, 2:] = self.states[:, 2:] @ self._transition.T + shocks[:, 2:] @ self._shock_root.T

    def channels(self, rhythm: Array) -> Array:
        if self._model.noise.drifts:
            rhythm = rhythm * np.exp(self.states[:, self._gain]) + self.states[:, self._level]
        if self._model.noise.red:
            rhythm = rhythm + self.states[:, self._red]
        return rhythm / self._scales


class WaveformEnsemble(Ensemble):
    """The phase diffuses, the radius relaxes to 1, and each channel has one more state: its red noise or level."""

    @staticmethod
    def _stationary_sds(model: Model) -> Array:
        return np.sqrt(model.noise.sizes[:, RED]) * model.noise.red

    def move(self, shocks: Array) -> None:
        dynamics, process, waveform, noise = self._model[:4]
        x, y = self.states[:, :2].T
        phase = np.arctan2(y, x) + dynamics.omega + math.sqrt(process.diffusion) * shocks[:, 0]
        kick = math.sqrt(-waveform.size_variance * math.expm1(-2 * dynamics.rate))
        radius = np.abs(1 + math.exp(-dynamics.rate) * (np.hypot(x, y) - 1) + kick * shocks[:, 1])
        self.states[:, :2], times = radius[:, None] * on_circle(phase), noise.sizes[:, RED_TIME]
        self.states[:, 2:] *= np.exp(-1 / times)
        self.states[:, 2:] += np.sqrt(-noise.sizes[:, RED] * np.expm1(-2 / times)) * shocks[:, 2:]

    def channels(self, rhythm: Array) -> Array:
        return (rhythm + self.states[:, 2:]) / self._scales

    def white_factors(self) -> Array:
        return np.sqrt(self._model.observation.spread(self.states[:, :2]) / STUDENT_SCALE) / self._scales


def paired_shocks(rng: np.random.Generator, n: int, size: int) -> Array:
    """Standard normal rows in opposite pairs, whose mean is exactly zero."""
    half = rng.standard_normal((n // 2, size))
    return np.stack([half, -half], axis=1).reshape(n, size)
