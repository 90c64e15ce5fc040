"""Planar oscillators that only noise moves off their cycles, and simulations of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hopfsk import datasets
from hopfsk.datasets import Oscillator

DT = 0.25
_SUBSTEPS = 5

Noise = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from states and standard normal shocks, per unit of time


class System(NamedTuple):
    oscillator: Oscillator
    noise: Noise
    is_sheared: bool = False


def additive(*sds: float) -> Noise:
    return lambda states, shocks: np.array(sds)[:, None] * shocks


def tilted(states: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """An outward push also advances the angle, so the noise looks sheared where the flow is not."""
    push = 0.018 / 0.1**0.5 * (shocks[0] + 1j * shocks.sum(axis=0)) * np.exp(1j * np.arctan2(states[1], states[0]))
    return np.array([push.real, push.imag])


def chemical(states: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """The Brusselator's reactions in a volume of 30,000: those between its two species, and the supply of the first."""
    x, y = states
    between = shocks[0] * np.sqrt(x * (2.2 + x * y) / 30_000)
    return np.array([between + shocks[1] * np.sqrt((1 + x) / 30_000), -between])


def saturating(states: np.ndarray) -> np.ndarray:
    """A resonator whose gain saturates as an arctangent."""
    x, y = states
    return np.array([y, -x - 0.3 * y + 0.35 * np.arctan(2 * y)])


def predator_prey(states: np.ndarray) -> np.ndarray:
    """Rosenzweig and MacArthur's model, with its time scaled to a period near 2π."""
    prey, predators = states
    eaten = prey * predators / (1 + prey)
    return 2.2 * np.array([prey * (1 - prey / 3.5) - eaten, eaten - 0.5 * predators])


def stuart_landau(alpha: float, shear: float, sd: float) -> System:
    return System(datasets.stuart_landau(alpha, 1.0, shear), additive(*[sd / alpha**0.5] * 2), bool(shear))


SYSTEMS = {
    "van der Pol 0.2": System(datasets.van_der_pol(0.2), additive(0.1, 0.1)),
    "van der Pol 0.6": System(datasets.van_der_pol(0.6), additive(0.15, 0.15)),
    "a random force": System(datasets.van_der_pol(0.3), additive(0, 0.15)),
    "sheared, near the onset": stuart_landau(0.03, 1.0, 0.006),
    "sheared": stuart_landau(0.1, 1.0, 0.018),
    "not sheared": stuart_landau(0.1, 0.0, 0.018),
    "tilted noise": System(datasets.stuart_landau(0.1, 1.0, 0.0), tilted),
    "chemical Brusselator": System(datasets.brusselator(1.0, 2.2), chemical, is_sheared=True),
    "arctangent gain": System(Oscillator(saturating, (1.5, 0.0)), additive(0.04, 0.08)),
    "predator and prey": System(
        Oscillator(predator_prey, (1.5, 1.4)), lambda states, shocks: 0.015 * states * shocks, is_sheared=True
    ),
}


def simulate(system: System, n_trajectories: int, n_times: int, seed: int) -> np.ndarray:
    """The states, of shape (n_trajectories, n_times, 2), from random phases on the cycle and by Heun's method."""
    rng = np.random.default_rng(seed)
    field = system.oscillator.field
    states = system.oscillator.cycle.limit_cycle(rng.uniform(0, 2 * np.pi, n_trajectories)).T
    step = DT / _SUBSTEPS
    out = np.empty((n_times, 2, n_trajectories))
    for row in out:
        row[:] = states
        for shocks in np.sqrt(step) * rng.standard_normal((_SUBSTEPS, *states.shape)):
            pushed = states + system.noise(states, shocks)
            velocity = field(states)
            states = pushed + step / 2 * (velocity + field(pushed + step * velocity))
    return out.transpose(2, 0, 1)
