"""Rhythms whose size falls, of which some die away and others only show less."""

from collections.abc import Callable

import numpy as np

from ._ingredients import Draw, Rng, any_shape, by_cycle, cycles, low_pass
from ._rhythm_kinds import _in_noise
from ._rhythms import _log_uniform


def light_damping(rng: Rng) -> Draw:
    """A pure, clean tone that loses only a little of its size, as a pendulum does."""
    times, phase, period = cycles(rng, (10, 200), (4, 150), most_cv=0.003)
    course = times / times[-1] + rng.uniform(0, 0.15) * low_pass(rng, len(times), len(times) / 2)
    return _in_noise(rng, times, np.exp(-_log_uniform(rng, 0.08, 0.5) * course) * np.cos(phase), period, 0.06, "damped")


def plucked(rng: Rng) -> Draw:
    """A string, whose higher harmonics die away first."""
    times, phase, period = cycles(rng, (20, 200), (30, 400), most_cv=0.003)
    orders = np.arange(1, rng.integers(3, 9))[:, None]
    sizes = rng.lognormal(0, 0.6, orders.shape) / orders ** rng.uniform(0, 1.5)
    e_folds = _log_uniform(rng, 0.9, 5) * orders ** rng.uniform(0, 1)
    waves = sizes * np.exp(-e_folds * times / times[-1]) * np.cos(orders * phase + rng.uniform(0, 6, orders.shape))
    return _in_noise(rng, times, waves.sum(axis=0), period, 0.1, "damped")


def waning(rng: Rng) -> Draw:
    """A cycle that shows less and less, as when a dye bleaches, an electrode slips or an animal tires."""
    times, phase, period = cycles(rng, (15, 200), (15, 300), most_cv=0.08)
    course = times / times[-1] + rng.uniform(0, 0.2) * low_pass(rng, len(times), len(times) / 3)
    size = np.exp(-rng.uniform(0.1, 0.8) * course) * by_cycle(rng, phase, _log_uniform(rng, 0.01, 0.2))
    return _in_noise(rng, times, size * any_shape(rng, period)(phase), period, 0.4)


FADING_KINDS: dict[str, Callable[[Rng], Draw]] = {kind.__name__: kind for kind in (light_damping, plucked, waning)}
