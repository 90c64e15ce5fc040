"""The kinds of recording that have no rhythm. A kind that hopfsk takes for one belongs here."""

from collections.abc import Callable

import numpy as np

from .._runtime.arrays import Array
from ._ingredients import (
    MOST_SAMPLES,
    Draw,
    Rng,
    autoregressive,
    background,
    bending_trend,
    counts_in_bouts,
    filtered,
    frequencies_for,
    lattice_times,
    low_pass,
    power_law,
    responses,
    sparse_times,
    standardised,
)
from ._rhythms import _log_uniform


def _length(rng: Rng, fewest: int = 30) -> int:
    return int(_log_uniform(rng, fewest, MOST_SAMPLES / rng.choice([1, 10])))


def _measured(rng: Rng, values: Array, loudest: float = 0.5) -> Draw:
    """At even times, and mostly with some white noise."""
    noise = _log_uniform(rng, 0.003, loudest) * (rng.random() < 0.8) * rng.standard_normal(len(values))
    return Draw(np.arange(float(len(values))), standardised(values) + noise, regime="none")


def white_noise(rng: Rng) -> Draw:
    return _measured(rng, rng.standard_normal(_length(rng)))


def red_noise(rng: Rng) -> Draw:
    n = _length(rng)
    return _measured(rng, autoregressive(rng, n, _log_uniform(rng, 0.5, n / 8)), loudest=1)


def pink_noise(rng: Rng) -> Draw:
    return _measured(rng, power_law(rng, _length(rng), rng.uniform(0.5, 1.7)))


def random_walk(rng: Rng) -> Draw:
    """Or its integral."""
    walk = np.cumsum(rng.standard_normal(_length(rng)) + rng.normal(0, 0.1))
    return _measured(rng, np.cumsum(walk) if rng.random() < 0.4 else walk, loudest=0.1)


def smooth_noise(rng: Rng) -> Draw:
    n = _length(rng, fewest=60)
    return _measured(rng, low_pass(rng, n, _log_uniform(rng, 3, n / 10)), loudest=0.3)


def broadband_noise(rng: Rng) -> Draw:
    """Through an amplifier that cuts off both ends of the spectrum."""
    n = _length(rng, fewest=300)
    highest = _log_uniform(rng, 0.05, 0.5)
    lowest = highest / _log_uniform(rng, 10, 300)
    f = frequencies_for(n)
    return _measured(rng, filtered(rng, 1 / np.sqrt((1 + (lowest / f) ** 2) * (1 + (f / highest) ** 4))), 0.1)


def heavy_tailed_noise(rng: Rng) -> Draw:
    """With calm and wild stretches, as in prices."""
    n = _length(rng)
    shocks = rng.standard_t(rng.uniform(1.5, 5), n)
    shocks *= np.exp(rng.uniform(0, 1) * autoregressive(rng, n, _log_uniform(rng, 2, n / 5)))
    return _measured(rng, np.cumsum(shocks) if rng.random() < 0.4 else shocks, loudest=0.1)


def _random_impulses(rng: Rng, n: int, count: int) -> Array:
    return np.bincount(rng.integers(1, n - 1, count), np.exp(rng.normal(0, rng.uniform(0, 0.8), count)), n)


def level_steps(rng: Rng) -> Draw:
    """A level that jumps at random times, freely or between two values."""
    n = _length(rng, fewest=60)
    jumps = _random_impulses(rng, n, int(_log_uniform(rng, 1, n / 15)))
    level = np.cumsum(jumps > 0) % 2 if rng.random() < 0.4 else np.cumsum(jumps * rng.choice([-1, 1], n))
    rise = _log_uniform(rng, 0.2, n / 50)
    level = standardised(responses(level - level[0] + 0.0, rise, rise))
    return _measured(rng, level + _log_uniform(rng, 0.01, 0.4) * background(rng, n, n / 30), loudest=0.1)


def shot_noise(rng: Rng) -> Draw:
    """Responses at random times, as of calcium or of the skin."""
    n = _length(rng, fewest=100)
    count = int(_log_uniform(rng, 1, n / 8))
    fall = max(min(n / count * _log_uniform(rng, 0.03, 3), n / 6), 0.7)
    values = standardised(responses(_random_impulses(rng, n, count), fall * _log_uniform(rng, 0.05, 1), fall))
    return _measured(rng, values + rng.uniform(0, 1) ** 3 * power_law(rng, n, 2.0), loudest=0.3)


def random_spikes(rng: Rng) -> Draw:
    """Counts of a neuron's spikes: in bursts, at random, or with a short dead time."""
    n = _length(rng, fewest=300)
    interval = _log_uniform(rng, 2, n / 15)
    shape = _log_uniform(rng, 0.25, 1.5)
    intervals = rng.gamma(shape, interval / shape, int(3 * n / interval) + 30) + rng.uniform(0, 0.15) * interval
    spikes = np.cumsum(intervals).astype(int)
    counts = np.bincount(np.append(spikes[spikes < n], rng.integers(n)), minlength=n)
    return Draw(np.arange(float(n)), counts.astype(float), regime="none")


def random_bouts(rng: Rng) -> Draw:
    """An animal without a clock."""
    minutes = rng.choice([2, 5, 10, 30])
    n = int(1440 / minutes * _log_uniform(rng, 4, 20))
    return Draw(np.arange(float(n)), counts_in_bouts(rng, np.full(n, rng.uniform(-0.5, 0.6)), minutes), regime="none")


def trend(rng: Rng) -> Draw:
    """A decay, a slope or one broad hump, under white or red noise."""
    n = _length(rng)
    along = np.linspace(0, 1, n)
    decays = np.exp(-along * _log_uniform(rng, 2, 50)), 1 / (1 + along * _log_uniform(rng, 3, 50))
    hump = np.exp(-0.5 * ((along - rng.random()) / rng.uniform(0.08, 0.4)) ** 2)
    curve = np.column_stack([*decays, along, hump]) @ (rng.standard_normal(4) * np.exp(rng.normal(0, 1.5, 4)))
    curve = bending_trend(rng, n) if rng.random() < 0.4 else curve
    noise = autoregressive(rng, n, _log_uniform(rng, 0.1, n / 15))
    return _measured(rng, standardised(curve) + _log_uniform(rng, 0.005, 1) * noise, loudest=0.05)


def few_samples(rng: Rng) -> Draw:
    """A handful of values of noise, on a slope or an arc."""
    n = int(_log_uniform(rng, 4, 30))
    arc = np.cos(2 * np.pi * (np.linspace(0, rng.uniform(0.05, 0.6), n) + rng.random()))
    noise = autoregressive(rng, n, _log_uniform(rng, 0.1, 3))
    return _measured(rng, noise + _log_uniform(rng, 0.1, 50) * standardised(arc), loudest=0.05)


def sparse_noise(rng: Rng) -> Draw:
    """At a telescope's times or near a lattice, and white or slowly wandering."""
    times = sparse_times(rng) if rng.random() < 0.6 else lattice_times(rng, int(_log_uniform(rng, 50, 1000)))
    days = np.arange(times[0], times[-1] + 2)
    wander = np.interp(times, days, autoregressive(rng, len(days), _log_uniform(rng, 3, 300)))
    noise = rng.standard_t(rng.choice([4, 100]), len(times))
    return Draw(times, noise + _log_uniform(rng, 0.1, 10) * (rng.random() < 0.5) * wander, regime="none")


def several_noises(rng: Rng) -> Draw:
    """Several trajectories or channels."""
    n = int(_log_uniform(rng, 30, 600))
    shape = n, int(rng.integers(1, 4)), int(_log_uniform(rng, 1, 12))
    values = background(rng, int(np.prod(shape)), _log_uniform(rng, 5, n)).reshape(shape[::-1]).transpose(0, 2, 1)
    return Draw(np.arange(float(n)), values, regime="none")


NOISE_KINDS: dict[str, Callable[[Rng], Draw]] = {
    kind.__name__: kind
    for kind in (
        white_noise,
        red_noise,
        pink_noise,
        random_walk,
        smooth_noise,
        broadband_noise,
        heavy_tailed_noise,
        level_steps,
        shot_noise,
        random_spikes,
        random_bouts,
        trend,
        sparse_noise,
        several_noises,
        few_samples,
    )
}
