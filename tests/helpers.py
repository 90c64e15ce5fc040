"""Plain simulations, written apart from the package, and a short way to spell a model."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from hopfsk._model.dynamics import LimitCycle
from hopfsk._model.model import Model
from hopfsk._model.noise import Noise
from hopfsk._model.process_noise import ROUND, ProcessNoise
from hopfsk._paper.observation_map import Polynomial

ROOT = Path(__file__).parents[1]
INPUTS = Path(__file__).with_name("inputs")
DATA = Path(os.environ.get("HOPFSK_DATA", ROOT.parent / "shared" / "data"))
needs_recordings = pytest.mark.skipif(not DATA.is_dir(), reason="the real recordings are absent; set HOPFSK_DATA")


def stochastic_hopf(rng, n_trajectories, n_times, dt=0.1, alpha=0.25, omega=1.0, sigma=0.05):
    """Complex states, by splitting each step into a turn, a radial Euler step and noise."""
    z = rng.uniform(0.3, 1.5, n_trajectories) * np.exp(2j * np.pi * rng.random(n_trajectories))
    out, h = np.empty((n_trajectories, n_times), complex), dt / 10
    kicks = sigma * np.sqrt(h) * rng.standard_normal((n_times, 10, n_trajectories, 2)) @ [1, 1j]
    for t in range(n_times):
        out[:, t] = z
        for kick in kicks[t]:
            z = z * np.exp(1j * omega * h) * (1 + alpha * h * (1 - abs(z) ** 2)) + kick
    return out


def make_model(
    omega, rate, coef, sizes, diffusion, reach=3.0, kind=LimitCycle, far_diffusion=0.0, shape=ROUND, **others
):
    dynamics = {name: others.pop(name) for name in kind._fields if name in others}
    noise = Noise(np.array(sizes, dtype=float), **others)
    return Model(
        kind(omega, rate, **dynamics), ProcessNoise(diffusion, far_diffusion, shape), Polynomial.of(coef, reach), noise
    )


def as_columns(z):
    return np.stack([z.real, z.imag], axis=-1)


def red_noise(rng, shape, sd, memory):
    """AR(1) along the second axis from the end."""
    longer = (*shape[:-2], shape[-2] + 200, shape[-1])
    return lfilter([sd * np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(longer), axis=-2)[..., 200:, :]


def wrapped(angle):
    return np.angle(np.exp(1j * angle))
