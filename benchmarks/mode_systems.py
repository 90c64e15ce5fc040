"""Sums of linear oscillators with known modes, and the two simple methods that are given their number."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from hopfsk import datasets

KINDS = "free", "forced", "circular", "one force"


class Modes(NamedTuple):
    X: np.ndarray  # sampled once in a unit of time
    periods: np.ndarray
    rates: np.ndarray


def nearest(periods: np.ndarray, truths: np.ndarray) -> np.ndarray:
    return np.abs(np.log(periods / truths[:, None])).argmin(axis=1)


def table_of(path: Path) -> np.ndarray:
    with np.load(path) as file:
        y = file["y"]
        return np.column_stack([file["t"] if "t" in file else file["start"] + file["dt"] * np.arange(len(y)), y])


def _forced(omega: float, decay: float, force: np.ndarray) -> np.ndarray:
    """The position of a mass under a force that changes four times in a step. Its start has been forgotten."""
    system = signal.cont2discrete(([1.0], [1.0, 2 * decay, omega**2 + decay**2]), 0.25)
    return signal.lfilter(system[0].ravel(), system[1], force)[::4]


def draw(seed: int, kind: str, n_modes: int, n_channels: int = 1, n_times: int | None = None) -> Modes:
    """With two or more modes, one pair is 5 to 10% apart. The noise has 3 to 30% of the signal's SD."""
    rng = np.random.default_rng(seed)
    n_times = n_times or (1500 if kind == "free" else 8000)
    while True:
        omegas = np.sort(2 * np.pi / np.exp(rng.uniform(np.log(6), np.log(40), n_modes)))
        if np.all(omegas[1:] / omegas[:-1] > 1.2):
            break
    if n_modes > 1:
        close = rng.integers(n_modes - 1)
        omegas[close + 1] = omegas[close] * rng.uniform(1.05, 1.1)
    decays = omegas * np.exp(rng.uniform(np.log(0.004), np.log(0.015), n_modes))
    times = np.arange(n_times)
    lead = int(5 / decays.min())
    shared = rng.standard_normal(4 * (n_times + lead))
    X = np.zeros((n_times, n_channels))
    for omega, decay in zip(omegas, decays, strict=True):
        shape = rng.normal(size=n_channels) + 1j * rng.normal(size=n_channels)
        if kind == "free":
            state = np.exp((1j * omega - decay) * times)
        elif kind == "circular":
            state = signal.lfilter(
                [1], [1, -np.exp(1j * omega - decay)], rng.normal(size=(n_times + lead, 2)) @ [1, 1j]
            )
        else:
            state = _forced(omega, decay, shared if kind == "one force" else rng.standard_normal(len(shared)))
        part = np.real(np.outer(state[-n_times:], shape))
        X += rng.uniform(0.4, 1) * part / part.std()
    X += X.std() * np.exp(rng.uniform(np.log(0.03), np.log(0.3))) * rng.standard_normal(X.shape)
    return Modes(X, 2 * np.pi / omegas, -decays)


def two_cycles(seed: int, steady: bool) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """Van der Pol cycles of periods 6.3 and 2.4, mixed into four channels. Also gives dt, the periods and each λ."""
    rng = np.random.default_rng(seed)
    oscillator = datasets.van_der_pol(0.2)
    speeds = np.array([1.0, oscillator.cycle.period / 2.4])
    size = (1, 6000) if steady else (10, 400)
    states = [
        oscillator.simulate(*size, 0.1 * speed, 0.0, process_noise=0.1 * steady, random_state=rng).clean
        for speed in speeds
    ]
    X = np.concatenate(states, axis=-1) @ rng.normal(size=(4, 4))
    X += 0.03 * X.std() * rng.standard_normal(X.shape)
    return X, 0.1, oscillator.cycle.period / speeds, oscillator.cycle.floquet_exponent * speeds


def _poles(hankel: np.ndarray, n_modes: int, n_channels: int) -> np.ndarray:
    basis = linalg.svd(hankel, full_matrices=False)[0][:, : 2 * n_modes]
    poles = np.log(linalg.eigvals(linalg.lstsq(basis[:-n_channels], basis[n_channels:])[0]).astype(complex))
    return poles[poles.imag >= 0]


def matrix_pencil(X: np.ndarray, n_modes: int) -> np.ndarray:
    """Hua and Sarkar's, for a free decay. It returns rate + iω for each mode."""
    depth = min(len(X) // 3, 500)
    hankel = np.hstack([linalg.hankel(column[:depth], column[depth - 1 :]) for column in X.T])
    return _poles(hankel @ hankel.T, n_modes, 1)


def subspace(X: np.ndarray, n_modes: int, depth: int = 80) -> np.ndarray:
    """Stochastic subspace identification from the covariances."""
    X = X - X.mean(axis=0)
    covariances = [X[lag:].T @ X[:-lag] / (len(X) - lag) for lag in range(1, 2 * depth)]
    return _poles(np.block([covariances[i : i + depth] for i in range(depth)]), n_modes, X.shape[1])
