"""Rhythms of a few cycles, which show by their clean shape and not by a peak in the spectrum."""

from collections.abc import Callable

import numpy as np

from ._ingredients import Draw, Rng, any_shape, background, by_cycle, low_pass, size_of_record, standardised
from ._rhythms import _bump, _log_uniform


def brief_ring_down(rng: Rng) -> Draw:
    """Two to four cycles with little noise, which may fade quickly or not at all."""
    n, period = size_of_record(rng, (5, 400), (2, 4))
    times = np.arange(float(n))
    e_folds = rng.uniform(0.5, 1.2 * n / period) * (rng.random() < 0.75)
    wave = standardised(np.exp(-e_folds * times / n) * np.cos(2 * np.pi * (times / period + rng.random())))
    slope = rng.normal(0, 1) * (rng.random() < 0.3) * times / n
    noise = rng.standard_normal(n) if rng.random() < 0.8 else background(rng, n, period / 10)
    values = wave + slope + _log_uniform(rng, 0.001, min(0.3, 0.02 * np.sqrt(n))) * noise
    return Draw(times, values, period, "damped" if e_folds else "limit_cycle", rhythm=wave)


def brief_tone(rng: Rng) -> Draw:
    """A few steady cycles in white noise, which may be larger than they are if the samples are many."""
    n, period = size_of_record(rng, (5, 1000), (2, 8))
    times = np.arange(float(n))
    wave = np.sqrt(2) * np.cos(2 * np.pi * (times / period + rng.random()))
    noise = np.sqrt(n / _log_uniform(rng, 40, 3000)) * rng.standard_normal(n)
    return Draw(times, wave + noise, period, "limit_cycle", rhythm=wave)


def after_a_burst(rng: Rng) -> Draw:
    """A dish of cells for a few days. A change of medium upsets its first hours, and its rhythm and level then fade."""
    n, period = size_of_record(rng, (12, 300), (3, 7))
    times = np.arange(float(n))
    cycles = times / period
    wave = any_shape(rng, period, ("smooth",)) if rng.random() < 0.3 else np.cos
    fading = standardised(np.exp(-rng.uniform(0.1, 0.8) * cycles) * wave(2 * np.pi * (cycles + rng.random())))
    start = cycles / rng.uniform(0.03, 0.2)
    burst = rng.uniform(0, 8) * start**2 * np.exp(2 - 2 * start) + rng.normal(0, 2) * np.exp(-start)
    level = rng.uniform(0, 5) * np.exp(-cycles / _log_uniform(rng, 0.8, 8))
    values = fading + burst + level + _log_uniform(rng, 0.01, 0.3) * rng.standard_normal(n)
    return Draw(times, values, period, "damped", rhythm=fading)


def slowing_cell(rng: Rng) -> Draw:
    """A single cell whose few cycles lengthen as they go, and differ in height, as in the segmentation clock."""
    n, period = size_of_record(rng, (7, 40), (4, 9))
    times = np.arange(float(n))
    along = times / n
    periods = 1 + (_log_uniform(rng, 1.15, 2.2) - 1) * along ** rng.uniform(1, 2)
    periods *= period * np.mean(1 / periods)
    jitter = rng.uniform(0, 0.08) * low_pass(rng, n, 2 * period)
    phase = 2 * np.pi * (np.cumsum(np.exp(jitter) / periods) + rng.random())
    pulses = _bump(phase, 0, rng.uniform(0.7, 1.5)) * by_cycle(rng, phase, rng.uniform(0, 0.25))
    wave = standardised(np.exp(rng.uniform(-1, 1.5) * along) * pulses)
    trend = rng.uniform(0, 1.5) * (rng.random() < 0.6) * low_pass(rng, n, n * rng.uniform(1, 3))
    values = wave + trend + _log_uniform(rng, 0.03, 0.35) * rng.standard_normal(n)
    return Draw(times, values, 2 * np.pi * times[-1] / np.ptp(phase), "undecided", periods, wave)


BRIEF_KINDS: dict[str, Callable[[Rng], Draw]] = {
    kind.__name__: kind for kind in (brief_ring_down, after_a_burst, slowing_cell, brief_tone)
}
