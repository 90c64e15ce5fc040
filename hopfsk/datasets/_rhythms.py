"""Random rhythms of many shapes, with the faults of real recordings."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from .._data.validation import as_generator, check_choice, check_positive
from .._runtime.arrays import Array

Shape = Callable[[Array], Array]
_MAX_SAMPLES = 40_000
_GRID = np.linspace(0, 2 * np.pi, 4096, endpoint=False)


def _bump(phase: Array, centre: float, width: float) -> Array:
    return np.exp((np.cos(phase - centre) - 1) / width**2)


def _harmonics(amplitudes: list[float], rng: np.random.Generator) -> Shape:
    shifts = rng.uniform(0, 2 * np.pi, len(amplitudes))
    return lambda phase: np.sum([a * np.cos((k + 1) * phase + shifts[k]) for k, a in enumerate(amplitudes)], axis=0)


def _notched(rng: np.random.Generator) -> Shape:
    width = rng.uniform(0.35, 0.6)
    lag = rng.uniform(1.6, 2.6)
    height = rng.uniform(0.3, 0.7)
    return lambda phase: _bump(phase, 0, width) + height * _bump(phase, lag, width)


def _spiky(rng: np.random.Generator, samples_per_cycle: float) -> Shape:
    width = max(np.exp(rng.uniform(np.log(0.03), np.log(0.25))), 3 / samples_per_cycle)
    dip, late = rng.uniform(0, 0.4, 2)
    return lambda phase: (
        _bump(phase, 0, width) - dip * _bump(phase, 2.5 * width, width) + late * _bump(phase, 1.9, 0.35)
    )


def _on_off(rng: np.random.Generator) -> Shape:
    level = np.cos(np.pi * rng.uniform(0.25, 0.7))
    steepness = rng.uniform(8, 40)
    return lambda phase: np.tanh(steepness * (np.cos(phase) - level))


_SHAPES: dict[str, Callable[[np.random.Generator, float], Shape]] = {
    "smooth": lambda rng, _: _harmonics([1.0, rng.uniform(0, 0.4), rng.uniform(0, 0.15)], rng),
    "notched": lambda rng, _: _notched(rng),
    "spiky": _spiky,
    "on_off": lambda rng, _: _on_off(rng),
    "second_harmonic": lambda rng, _: _harmonics([rng.uniform(0.35, 0.9), 1.0, rng.uniform(0, 0.3)], rng),
    "third_harmonic": lambda rng, _: _harmonics([rng.uniform(0.35, 0.9), rng.uniform(0, 0.4), 1.0], rng),
}
_NOISES = "white", "red", "count"


@dataclass(frozen=True)
class Recipe:
    """The ingredients of a random rhythm.

    Sizes are in SDs of the rhythm.

    Attributes
    ----------
    shape : {"smooth", "notched", "spiky", "on_off", "second_harmonic", "third_harmonic"}
        The shape of a cycle.
    samples_per_cycle : float
        The mean number of samples in a cycle.
    n_cycles : float
        The length of the recording, in cycles.
    cycle_cv : float
        The coefficient of variation of the cycles' lengths.
    noise : {"white", "red", "count"}
        The kind of observation noise.
    noise_size : float
        Its SD.
    drift : float
        The SD of a slow trend.
    hum : float
        The amplitude of a fast sinusoid.
    dead_share : float
        The share of the samples that lie in one stretch of a stuck sensor.
    uneven : bool
        Whether the times are unevenly spaced.
    """

    shape: str
    samples_per_cycle: float
    n_cycles: float
    cycle_cv: float
    noise: str
    noise_size: float
    drift: float
    hum: float  # its amplitude
    dead_share: float  # of the samples, in one stretch of a stuck sensor
    uneven: bool


@dataclass(frozen=True)
class Rhythm:
    """One channel from `random_rhythm`, with its truth.

    Attributes
    ----------
    times : ndarray of shape (n_times,)
        The time of each sample, at a mean step of 1.
    observed : ndarray of shape (n_times,)
        The channel, with its noise and faults.
    clean : ndarray of shape (n_times,)
        The rhythm alone.
    phase : ndarray of shape (n_times,)
        The unwrapped phase, in radians. Phase 0 is the peak.
    period : float
        The mean length of the cycles.
    recipe : Recipe
        What the rhythm was made of.
    """

    times: Array
    observed: Array
    clean: Array
    phase: Array  # unwrapped
    period: float
    recipe: Recipe

    @property
    def table(self) -> Array:
        """The recording as one table, for `time_column=0`.

        Returns
        -------
        ndarray of shape (n_times, 2)
            The times, and then the observed values.
        """
        return np.column_stack([self.times, self.observed])


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _draw_recipe(rng: np.random.Generator) -> Recipe:
    samples_per_cycle = n_cycles = float(_MAX_SAMPLES)
    while samples_per_cycle * n_cycles > _MAX_SAMPLES:
        samples_per_cycle = _log_uniform(rng, 6, 2000)
        n_cycles = _log_uniform(rng, 5, 2000)
    return Recipe(
        shape=str(rng.choice(list(_SHAPES))),
        samples_per_cycle=samples_per_cycle,
        n_cycles=n_cycles,
        cycle_cv=rng.uniform(0, 0.2) * (rng.random() < 0.8),
        noise=str(rng.choice(_NOISES)),
        noise_size=_log_uniform(rng, 0.05, 1.2),
        drift=rng.uniform(0.5, 4) * (rng.random() < 0.35),
        hum=rng.uniform(0.2, 1) * (rng.random() < 0.25 and samples_per_cycle > 20),
        dead_share=rng.uniform(0.05, 0.25) * (rng.random() < 0.2),
        uneven=bool(rng.random() < 0.25),
    )


def _times(recipe: Recipe, rng: np.random.Generator) -> Array:
    n = max(2, round(recipe.samples_per_cycle * recipe.n_cycles))
    if not recipe.uneven:
        return np.arange(float(n))
    steps = rng.gamma(shape := _log_uniform(rng, 1, 10), 1 / shape, n) + 1e-3
    steps[rng.integers(n, size=2)] += rng.uniform(0, 0.08 * n, 2)
    return np.cumsum(steps) * n / steps.sum()


def _phase(times: Array, recipe: Recipe, rng: np.random.Generator) -> Array:
    """Cycle lengths are log-normal, with some memory from one to the next."""
    n = int(2 * recipe.n_cycles) + 30
    memory = rng.uniform(0, 0.6)
    shocks = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(n))
    starts = recipe.samples_per_cycle * np.cumsum(np.exp(recipe.cycle_cv * shocks - recipe.cycle_cv**2 / 2))
    return np.interp(times + starts[5] + rng.uniform(0, recipe.samples_per_cycle), starts, 2 * np.pi * np.arange(n))


def _noisy(clean: Array, floor: float, recipe: Recipe, rng: np.random.Generator) -> Array:
    if recipe.noise == "count":
        rates = np.maximum(clean - floor, 0) + rng.choice([0.0, 0.3])
        counts_per_unit = rates.mean() / max(recipe.noise_size, 1e-3) ** 2
        return rng.poisson(counts_per_unit * rates) / counts_per_unit + floor
    memory = np.exp(-1 / (_log_uniform(rng, 0.02, 0.5) * recipe.samples_per_cycle)) * (recipe.noise == "red")
    shocks = rng.standard_normal(len(clean))
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, zi=[memory * rng.standard_normal()])[0]
    return clean + recipe.noise_size * noise


def _drift(times: Array, rng: np.random.Generator) -> Array:
    """A decay, a slope and a slow wander, of unit SD together."""
    along = times / times[-1]
    wander = np.cumsum(np.cumsum(rng.standard_normal(len(times))))
    wander -= along * wander[-1]
    drift = rng.standard_normal(3) @ [part / (part.std() or 1) for part in (np.exp(-4 * along), along, wander)]
    return (drift - drift.mean()) / drift.std()


def random_rhythm(random_state: Any = None, **fixed: Any) -> Rhythm:
    """Draw one channel of a rhythm with a random shape, sampling, irregularity, noise and faults.

    Shapes are "smooth", "notched", "spiky", "on_off", "second_harmonic" and "third_harmonic"; in the last two that
    harmonic is taller than the fundamental. There are 6 to 2000 samples a cycle, 5 to 2000 cycles and at most
    40,000 samples, at a mean step of 1. The cycle lengths' CV is up to 0.2. The noise is "white", "red" or "count",
    of 0.05 to 1.2 SDs. Some draws have drift, hum, a dead stretch or uneven times. Any field of `Recipe` can be fixed.

    Parameters
    ----------
    random_state : int or generator, optional
        Seeds the draw.
    **fixed : dict
        Fields of `Recipe`, with the values to use in place of random ones.

    Returns
    -------
    Rhythm
        The channel, with its true phase and period.

    Examples
    --------
    >>> from hopfsk import datasets
    >>> rhythm = datasets.random_rhythm(0, shape="spiky", samples_per_cycle=50, n_cycles=20, cycle_cv=0)
    >>> rhythm.table.shape, round(rhythm.period)
    ((1000, 2), 50)
    """
    if unknown := set(fixed) - {field.name for field in fields(Recipe)}:
        raise ValueError(f"{sorted(unknown)} cannot be fixed. Choose among {[field.name for field in fields(Recipe)]}.")
    rng = as_generator(random_state)
    recipe = replace(_draw_recipe(rng), **fixed)
    check_choice("shape", recipe.shape, tuple(_SHAPES))
    check_choice("noise", recipe.noise, _NOISES)
    for name in ("samples_per_cycle", "n_cycles", "cycle_cv", "noise_size", "drift", "hum", "dead_share"):
        check_positive(name, getattr(recipe, name), zero=name not in ("samples_per_cycle", "n_cycles"))
    shape = _SHAPES[recipe.shape](rng, recipe.samples_per_cycle)
    times = _times(recipe, rng)
    cycle, phase = shape(_GRID), _phase(times, recipe, rng)
    clean = shape(phase + _GRID[np.argmax(cycle)]) / cycle.std()
    observed = _noisy(clean, cycle.min() / cycle.std(), recipe, rng) + recipe.drift * _drift(times, rng)
    hum_period = _log_uniform(rng, 2.3, max(2.4, min(20, recipe.samples_per_cycle / 8)))
    observed += recipe.hum * np.cos(2 * np.pi * times / hum_period + rng.uniform(0, 2 * np.pi))
    if n_dead := int(min(recipe.dead_share, 1) * len(times)):
        first = rng.integers(len(times) - n_dead + 1)
        observed[first : first + n_dead] = rng.choice([observed[first], observed.min(), observed.min() - 5])
    period = 2 * np.pi * (times[-1] - times[0]) / (phase[-1] - phase[0])
    return Rhythm(times, observed, clean, phase, float(period), recipe)
