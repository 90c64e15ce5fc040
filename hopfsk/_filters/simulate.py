"""Draws futures from a model."""

import math

import numpy as np

from .._model.model import Model, Parts
from .._model.noise import FEED, KEEP, START, VARIANCE, WHITE, WITH_NEXT
from .._model.polynomial import on_circle
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel
from .._runtime.lanes import store
from .causal import Belief
from .kalman import confined, empty_rules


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
        move = step.advance(states[s, 0], states[s, 1])
        xx, xy, yy = (process[0, 0], process[0, 1], process[1, 1]) if len(process) else (move.xx, move.xy, move.yy)
        x, y = _coloured(xx, xy, yy, shocks[s, 0], shocks[s, 1])
        store(states[s], confined(move.x + x, move.y + y, parts.observation.reach))


def _roots(covs: Array) -> Array:
    values, vectors = np.linalg.eigh(covs)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


class Ensemble:
    """States that move together. Each one's channels are the model's output divided by its scale."""

    def __init__(self, model: Model, states: Array, scales: Array) -> None:
        self._parts, self.states, self._scales = model.parts(), np.ascontiguousarray(states), scales[:, None]
        full, noise = model.covariances, self._parts.noise
        self._process = np.empty((0, 0)) if full is None else np.ascontiguousarray(full.process)
        self.white_cov = np.diag(noise.sizes[:, WHITE]) if full is None else full.observation
        noise.fill_rules(1.0, rules := empty_rules(noise))
        self._start_variances, n = rules[:, START], len(rules)
        self._transition = np.diag(rules[:, KEEP]) + rules[:, [FEED]] * np.eye(n, k=1)
        self._shock_root = _roots(np.diag(rules[:, VARIANCE]) + rules[:, WITH_NEXT] * np.eye(n, k=-1))
        self._red, self._level, self._gain = 2 + np.array([noise.slots(c)[2:] for c in range(model.n_channels)]).T

    @classmethod
    def on_cycle(cls, model: Model, n: int, rng: np.random.Generator) -> "Ensemble":
        """At random phases, with stationary red noise, and the usual level and gain."""
        ensemble = cls(model, np.zeros((n, 2 + model.noise.n_states)), np.ones(n))
        ensemble.states[:, :2], red = on_circle(rng.uniform(0, 2 * np.pi, n)), ensemble._red
        if model.noise.red:
            ensemble.states[:, red] = np.sqrt(ensemble._start_variances[red - 2]) * rng.standard_normal((n, len(red)))
        return ensemble

    @classmethod
    def from_belief(cls, model: Model, belief: Belief, shocks: Array) -> "Ensemble":
        quantiles = (np.arange(len(shocks)) + 0.5) / len(shocks)
        chosen = np.minimum(np.searchsorted(np.cumsum(belief.weights), quantiles), len(belief.weights) - 1)
        states = belief.means[chosen] + np.einsum("sij,sj->si", _roots(belief.covs)[chosen], shocks)
        return cls(model, states, belief.scales[chosen])

    def move(self, shocks: Array) -> None:
        """`shocks` are standard normal, and shaped like the states."""
        _move_planes(self._parts, self.states, shocks, self._process)
        self.states[:, 2:] = self.states[:, 2:] @ self._transition.T + shocks[:, 2:] @ self._shock_root.T

    def channels(self, rhythm: Array) -> Array:
        """The channels but for white noise, given the map's value at each state."""
        if self._parts.noise.drifts:
            rhythm = rhythm * np.exp(self.states[:, self._gain]) + self.states[:, self._level]
        if self._parts.noise.red:
            rhythm = rhythm + self.states[:, self._red]
        return rhythm / self._scales

    @property
    def mean_square_gain(self) -> float:
        return float(np.mean(self._scales**-2.0))


def paired_shocks(rng: np.random.Generator, n: int, size: int) -> Array:
    """Standard normal rows in opposite pairs, whose mean is exactly zero."""
    half = rng.standard_normal((n // 2, size))
    return np.stack([half, -half], axis=1).reshape(n, size)
