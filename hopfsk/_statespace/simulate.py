"""Draws futures from a model."""

import math

import numpy as np

from .causal import Belief
from .flow import advance, make_step
from .jit import Array, kernel
from .kalman import confine, set_nuisance_moves, set_oscillator_move
from .model import GAIN_SLOT, LEVEL_SLOT, RED_SLOT, WHITE, Layout, Model


@kernel
def _move_all(layout: Layout, states: Array, shocks: Array, moves: Array, full_process: Array) -> None:
    """One unit step of every state, driven by standard normal shocks."""
    step = make_step(layout.dynamics, 1.0)
    set_nuisance_moves(layout.noise, layout.slots, 1.0, moves)
    for s in range(len(states)):
        state = states[s]
        flowed = advance(state[0], state[1], step)
        set_oscillator_move(flowed, moves)
        if len(full_process):
            moves[0, 4], moves[0, 5], moves[0, 6] = full_process[0, 0], full_process[0, 1], full_process[1, 1]
        for pair in range(len(moves)):
            i, move = 2 * pair, moves[pair]
            x, y = (move[0] * state[i] + move[1] * state[i + 1], move[3] * state[i + 1]) if pair else flowed[:2]
            root = math.sqrt(max(move[4], 0.0))
            lean = move[5] / root if root > 0 else 0.0
            state[i] = x + root * shocks[s, i]
            state[i + 1] = y + lean * shocks[s, i] + math.sqrt(max(move[6] - lean * lean, 0.0)) * shocks[s, i + 1]
        confine(state, layout.reach)


class Ensemble:
    """States that move together. Each one's channels are the model's output divided by its scale."""

    def __init__(self, model: Model, states: Array, scales: Array) -> None:
        self._model, self._layout = model, model.layout(gain_states=True)
        self.states, self._scales = np.ascontiguousarray(states), scales[:, None]
        self._full_process = np.empty((0, 0)) if model.process_cov is None else np.ascontiguousarray(model.process_cov)
        self.white_cov = np.diag(model.noise[:, WHITE]) if model.observation_cov is None else model.observation_cov

    @classmethod
    def on_cycle(cls, model: Model, n: int, rng: np.random.Generator) -> "Ensemble":
        """At random phases, with stationary red noise, and the usual level and gain."""
        slots, variances = (layout := model.layout(gain_states=True)).slots, layout.start_variance
        states, phases = np.zeros((n, len(variances))), rng.uniform(0, 2 * np.pi, n)
        states[:, 0], states[:, 1] = np.cos(phases), np.sin(phases)
        if model.red:
            red = slots[:, RED_SLOT]
            states[:, red] = np.sqrt(variances[red]) * rng.standard_normal((n, len(red)))
        return cls(model, states, np.ones(n))

    @classmethod
    def from_belief(cls, model: Model, belief: Belief, shocks: Array) -> "Ensemble":
        n = len(shocks)
        chosen = np.minimum(
            np.searchsorted(np.cumsum(belief.weights), (np.arange(n) + 0.5) / n), len(belief.weights) - 1
        )
        values, vectors = np.linalg.eigh(belief.covs)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        return cls(model, belief.means[chosen] + np.einsum("sij,sj->si", roots[chosen], shocks), belief.scales[chosen])

    def move(self, shocks: Array) -> None:
        _move_all(self._layout, self.states, shocks, np.zeros((shocks.shape[1] // 2, 7)), self._full_process)

    def channels(self, rhythm: Array) -> Array:
        """The channels but for white noise, given the polynomial's value at each state."""
        slots = self._layout.slots
        if self._model.drift:
            rhythm = rhythm * np.exp(self.states[:, slots[:, GAIN_SLOT]]) + self.states[:, slots[:, LEVEL_SLOT]]
        if self._model.red:
            rhythm = rhythm + self.states[:, slots[:, RED_SLOT]]
        return rhythm / self._scales

    @property
    def mean_square_gain(self) -> float:
        return float(np.mean(self._scales**-2.0))


def paired_shocks(rng: np.random.Generator, n: int, size: int) -> Array:
    """Standard normal rows in opposite pairs, whose mean is exactly zero."""
    half = rng.standard_normal((n // 2, size))
    return np.stack([half, -half], axis=1).reshape(n, size)
