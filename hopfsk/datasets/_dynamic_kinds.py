"""Recordings of systems with known equations: both sides of a Hopf bifurcation, transients and chaos."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import odeint
from scipy.signal import find_peaks, lfilter

from .._runtime.arrays import Array
from ._ingredients import Draw, Rng, background, low_pass, size_of_record, standardised
from ._rhythms import _log_uniform

_Field = Callable[[Array, float], list[float]]


def _observed(rng: Rng, states: Array, period: float, loudest: float, regime: str = "limit_cycle") -> Draw:
    """One or two channels, a little bent, of complex states of shape (n_trajectories, n_times)."""
    states = states / np.sqrt(np.mean(np.abs(states) ** 2))
    bend = rng.uniform(0, 0.3) * (rng.random() < 0.5) * np.exp(2j * np.pi * rng.random())
    bent = states + bend * states**2
    channels = np.stack([bent.real, bent.imag], axis=-1)[..., : rng.integers(1, 3)]
    noise = rng.standard_normal(channels.shape)
    if rng.random() < 0.3:
        noise = background(rng, channels.size, period).reshape(channels.shape[::-1]).T
    values = channels + _log_uniform(rng, 0.02, loudest) * noise
    return Draw(np.arange(float(states.shape[1])), values, period, regime, rhythm=channels[0, :, 0])


def focus(rng: Rng) -> Draw:
    """A damped oscillator that only noise keeps up."""
    n, period = size_of_record(rng, (6, 50), (8, 300))
    omega = 2 * np.pi / period
    decay = max(omega * _log_uniform(rng, 0.02, 0.3), 8 / n)
    kicks = rng.standard_normal((n + int(3 / decay), 2)) @ [1, 1j]
    states = lfilter([1], [1, -np.exp(1j * omega - decay)], kicks)[None, -n:]
    return _observed(rng, states, period, 0.6, "damped")


def faint_focus(rng: Rng) -> Draw:
    """Just before the onset of a cycle: a narrow peak, far below the noise of any one sample."""
    n, period = size_of_record(rng, (8, 80), (100, 1500))
    decay = max(2 * np.pi / period * _log_uniform(rng, 0.001, 0.02), 5 / n)
    kicks = rng.standard_normal((n + int(3 / decay), 2)) @ [1, 1j]
    wave = standardised(lfilter([1], [1, -np.exp(2j * np.pi / period - decay)], kicks)[-n:].real)
    values = wave + rng.normal(0, np.sqrt(period) * rng.uniform(0.2, 1), n)
    return Draw(np.arange(float(n)), values, period, "damped", rhythm=wave)


def single_cell(rng: Rng) -> Draw:
    """A short trace of a focus that forgets within a cycle or two, on a trend, as from a gene's feedback on itself."""
    n = int(_log_uniform(rng, 40, 200))
    period = _log_uniform(rng, 5, n / 4)
    turn = np.exp(2 * np.pi / period * (1j - _log_uniform(rng, 0.05, 0.5)))
    wave = standardised(lfilter([1], [1, -turn], rng.standard_normal((2 * n, 2)) @ [1, 1j])[n:].real)
    trend = _log_uniform(rng, 0.3, 3) * low_pass(rng, n, n * rng.uniform(0.6, 2))
    values = wave + trend + rng.normal(0, rng.uniform(0.1, 0.6), n)
    return Draw(np.arange(float(n)), values, period, "damped", rhythm=wave)


def _hopf(rng: Rng, starts: Array, n: int, omega: float, growth: float, scatter: float, shear: float) -> Array:
    """The normal form with a unit cycle. `scatter` is the radius's SD on it."""
    kicks = 2 * scatter * np.sqrt(growth) * rng.standard_normal((n, len(starts), 2)) @ [1, 1j]
    kept = np.exp(-2 * growth)
    states = np.empty((n, len(starts)), dtype=complex)
    state = starts
    for t in range(n):
        states[t] = state
        gain = (kept + (1 - kept) * np.abs(state) ** 2) ** -0.5
        state = state * np.exp(1j * omega) * gain ** (1 + 1j * shear) + kicks[t]
    return states.T


def noisy_cycle(rng: Rng) -> Draw:
    n, period = size_of_record(rng, (8, 40), (6, 150))
    omega = 2 * np.pi / period
    growth = omega * _log_uniform(rng, 0.02, 0.4)
    states = _hopf(rng, np.exp(2j * np.pi * rng.random(1)), n, omega, growth, rng.uniform(0.02, 0.22), 0.0)
    return _observed(rng, states, period, 0.6)


def transients(rng: Rng) -> Draw:
    """Several short runs from all over the plane, which end on a cycle or at rest."""
    n, period = size_of_record(rng, (15, 200), (1.3, 10))
    omega = 2 * np.pi / period
    count = int(min(_log_uniform(rng, 3, 40), 16_000 / n))
    starts = rng.uniform(0.1, 1.8, count) * np.exp(2j * np.pi * rng.random(count))
    growth = max(omega * _log_uniform(rng, 0.05, 0.6), 1 / n)
    times = np.arange(float(n))
    if rng.random() < 0.25:
        states = np.outer(starts, np.exp((1j * omega - min(growth, 0.2 * omega)) * times))
        return _observed(rng, states, period, 0.4, "damped")
    states = _hopf(rng, starts, n, omega, growth, rng.uniform(0, 0.08) * (rng.random() < 0.5), rng.normal(0, 0.3))
    return _observed(rng, states, period, 0.8)


def _rossler(c: float) -> _Field:
    return lambda s, _: [-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - c)]


def _lorenz(rho: float) -> _Field:
    return lambda s, _: [10 * (s[1] - s[0]), s[0] * (rho - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]


def _on_attractor(rng: Rng, field: _Field, swing: float) -> tuple[Array, Array]:
    """Times in samples, and the states after 30 swings to settle."""
    n, samples_per_swing = size_of_record(rng, (12, 60), (50, 200))
    times = np.arange(float(n))
    states = odeint(field, rng.uniform(0.5, 2, 3), np.r_[0, swing * (30 + times / samples_per_swing)], mxstep=10**5)
    return times, states[1:]


def _measured(rng: Rng, values: Array) -> Array:
    return values + _log_uniform(rng, 0.005, 0.08) * values.std() * rng.standard_normal(len(values))


def chaos(rng: Rng) -> Draw:
    """The period is the mean time from one swing to the next."""
    if rng.random() < 0.55:  # up to c = 4.6, tall and short swings take turns
        times, states = _on_attractor(rng, _rossler(rng.choice([4.35, 4.45, 4.6, 5.0, 5.7, 6.3])), 6.0)
        swings = states[:, 0]
        values = standardised(states[:, rng.integers(2)])
        values = values + rng.uniform(-0.25, 0.25) * values**2
    else:
        times, states = _on_attractor(rng, _lorenz(rng.uniform(26, 40)), 0.7)
        swings = states[:, 2]
        values = states[:, rng.choice([0, 2])]
    period = float(np.diff(find_peaks(swings)[0]).mean())
    return Draw(times, _measured(rng, values), period, "irregular", rhythm=values)


def doubled_cycle(rng: Rng) -> Draw:
    """Tall and short swings take turns."""
    times, states = _on_attractor(rng, _rossler(rng.uniform(3.3, 3.8)), 6.0)
    peaks = find_peaks(states[:, 0])[0]
    return Draw(times, _measured(rng, states[:, 0]), float(np.mean(peaks[2:] - peaks[:-2])), rhythm=states[:, 0])


DYNAMIC_KINDS: dict[str, Callable[[Rng], Draw]] = {
    kind.__name__: kind for kind in (focus, faint_focus, single_cell, noisy_cycle, transients, chaos, doubled_cycle)
}
