"""What simulated recordings are made of: clocks, phases, waveforms and background noise."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, lfilter
from scipy.special import ndtr

from .._runtime.arrays import Array
from ._rhythms import _GRID, _SHAPES, Shape, _log_uniform

Rng = np.random.Generator
MOST_SAMPLES = 16_000
_BOUTS = (0.7, 8), (0.6, 70), (0.3, 600)  # the SD of each in the log level, and its memory in minutes


class Draw(NamedTuple):
    """A recording before the faults of its instrument."""

    times: Array
    values: Array  # (n_times,), (n_times, n_channels) or (n_trajectories, n_times, n_channels)
    period: float = np.nan
    regime: str = "limit_cycle"
    periods: Array | None = None  # at each time, if the clock changes
    rhythm: Array | None = None  # the rhythm's own part of the first channel in the first trajectory


class Cycles(NamedTuple):
    times: Array
    phase: Array  # unwrapped
    period: float  # the mean length of the cycles


def standardised(values: Array) -> Array:
    return (values - values.mean()) / (values.std() or 1.0)


def autoregressive(rng: Rng, n: int, memory_time: float) -> Array:
    """AR(1) noise of unit variance."""
    memory = np.exp(-1 / memory_time)
    start = [memory * rng.standard_normal()]
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(n), zi=start)[0]


def filtered(rng: Rng, gains: Array) -> Array:
    """Noise of unit variance, with these gains at `frequencies_for` its length."""
    n = len(gains) - 1
    return standardised(np.fft.irfft(gains * np.fft.rfft(rng.standard_normal(2 * n)))[:n])


def frequencies_for(n: int) -> Array:
    """Of a record twice as long, so that the half which is kept does not end where it began."""
    return np.maximum(np.fft.rfftfreq(2 * n), 0.25 / n)


def power_law(rng: Rng, n: int, exponent: float) -> Array:
    return filtered(rng, frequencies_for(n) ** (-exponent / 2))


def low_pass(rng: Rng, n: int, shortest_period: float) -> Array:
    order = rng.choice([2, 3, 4, 8])
    return filtered(rng, 1 / np.sqrt(1 + (frequencies_for(n) * shortest_period) ** (2 * order)))


def band_pass(rng: Rng, n: int, period: float, log_width: float) -> Array:
    return filtered(rng, np.exp(-0.25 * (np.log(frequencies_for(n) * period) / log_width) ** 2))


def responses(impulses: Array, rise: float, fall: float) -> Array:
    """What a train of impulses leaves in a sensor that rises and then falls. One impulse peaks at 1."""
    lags = np.arange(1, min(len(impulses), int(8 * (rise + fall))) + 2)
    response = -np.expm1(-((lags / rise) ** 2)) * np.exp(-lags / fall)
    return fftconvolve(impulses, response / response.max())[: len(impulses)]


def background(rng: Rng, n: int, period: float) -> Array:
    """Noise of any colour, with an SD of about 1 within a few cycles."""
    colour = rng.choice(["white", "red", "pink", "smooth", "heavy"])
    if colour == "red":
        return autoregressive(rng, n, period * _log_uniform(rng, 0.01, 1))
    if colour == "pink":
        return power_law(rng, n, rng.uniform(0.5, 1.8))
    if colour == "smooth":
        return low_pass(rng, n, period * _log_uniform(rng, 0.03, 2)) + 0.03 * rng.standard_normal(n)
    if colour == "heavy":
        return rng.standard_t(3, n) / np.sqrt(3)
    return rng.standard_normal(n)


def bending_trend(rng: Rng, n: int) -> Array:
    """A quick fall, a slower rise or fall, and a swell that is no shorter than the record."""
    along = np.linspace(0, 1, n)
    quick = rng.uniform(0, 4) * np.exp(-((along * _log_uniform(rng, 8, 40)) ** rng.uniform(1, 1.6)))
    slow = rng.normal(0, 2) * np.exp(-((along * _log_uniform(rng, 1.5, 6)) ** rng.uniform(1, 3)))
    return quick + slow + rng.uniform(0, 0.4) * np.cos(2 * np.pi * (along * rng.uniform(0.5, 1) + rng.random()))


def size_of_record(
    rng: Rng, samples_per_cycle: tuple[float, float], n_cycles: tuple[float, float]
) -> tuple[int, float]:
    """The number of samples, and the period."""
    while True:
        period = _log_uniform(rng, *samples_per_cycle)
        n = round(period * _log_uniform(rng, *n_cycles))
        if n <= MOST_SAMPLES:
            return n, period


def cycles(
    rng: Rng, samples_per_cycle: tuple[float, float], n_cycles: tuple[float, float], most_cv: float = 0.15
) -> Cycles:
    """Cycles whose lengths scatter, and in some draws also drift."""
    n, period = size_of_record(rng, samples_per_cycle, n_cycles)
    count = int(2 * n / period) + 10
    scatter = most_cv * rng.random() ** 2 * (rng.random() < 0.85)
    drift = most_cv * rng.uniform(0, 0.5) * (rng.random() < 0.4)
    logs = scatter * autoregressive(rng, count, _log_uniform(rng, 0.2, 3))
    logs += drift * low_pass(rng, count, count * _log_uniform(rng, 0.1, 1))
    starts = period * np.cumsum(np.exp(logs))
    times = np.arange(float(n))
    phase = np.interp(times + starts[1] + rng.uniform(0, period), starts, 2 * np.pi * np.arange(count))
    return Cycles(times, phase, 2 * np.pi * times[-1] / (phase[-1] - phase[0]))


def any_shape(rng: Rng, period: float, names: tuple[str, ...] = tuple(_SHAPES)) -> Shape:
    """One of the shapes of `random_rhythm`, with zero mean and unit SD."""
    shape = _SHAPES[str(rng.choice(names))](rng, period)
    cycle = shape(_GRID)
    return lambda phase: (shape(phase) - cycle.mean()) / cycle.std()


def by_cycle(rng: Rng, phase: Array, log_sd: float) -> Array:
    """A random factor for each cycle, which changes at phase π."""
    numbers = np.floor(phase / (2 * np.pi) + 0.5).astype(int)
    numbers -= numbers.min()
    return np.exp(log_sd * rng.standard_normal(numbers.max() + 1))[numbers]


def sparse_times(rng: Rng) -> Array:
    """In days: some nights of each season, at about the same hour, as from a telescope."""
    n_years = rng.integers(1, 10)
    days = np.arange(365 * n_years)
    in_season = days[days % 365 < rng.uniform(60, 280)]
    n = min(int(_log_uniform(rng, 40, 400)), len(in_season) * 2 // 3)
    nights = np.sort(rng.choice(in_season, n, replace=False))
    hours = _log_uniform(rng, 0.03, 0.2)
    # A star rises four minutes earlier each night.
    sidereal = rng.random() * (nights % 365) / 365.25
    return np.sort(nights - sidereal + rng.uniform(-hours, hours, n))


def lattice_times(rng: Rng, n: int) -> Array:
    """Whole steps, some of them skipped and each a little early or late; or a step that changes once."""
    if rng.random() < 0.3:
        return np.cumsum(np.where(np.arange(n) < rng.uniform(0.2, 0.8) * n, 1.0, rng.choice([0.5, 0.8, 1.25, 1.5])))
    steps = np.flatnonzero(rng.random(n) < rng.uniform(0.5, 1))
    return steps + rng.uniform(-1, 1, len(steps)) * _log_uniform(rng, 0.005, 0.3)


def awake(rng: Rng, days: Array) -> Array:
    """Whether a person is awake at each time, in days. Mornings and nights differ from day to day."""
    n_days = int(days.max()) + 3
    mornings = np.arange(-1, n_days - 1) + 7 / 24 + rng.normal(0, 0.8 / 24, n_days)
    nights = rng.uniform(0.3, 0.45) + rng.normal(0, 0.03, n_days)
    coming = np.searchsorted(mornings, days)
    return mornings[coming] - days > nights[coming]


def counts_in_bouts(rng: Rng, level: Array, minutes: float) -> Array:
    """What a wrist logger counts in steps of so many minutes, around a log level."""
    n = len(level)
    for sd, memory in _BOUTS:
        level = level + sd * autoregressive(rng, n, memory / minutes)
    moving = level + rng.normal(0, 0.4, n) > 0
    return np.rint(120 * np.exp(0.8 * level + rng.normal(0, 0.5, n))) * moving


def mean_counts(level: Array) -> Array:
    """The expected value of `counts_in_bouts`."""
    variance = sum(sd**2 for sd, _ in _BOUTS)
    moving = ndtr((level + 0.8 * variance) / np.sqrt(variance + 0.4**2))
    return 120 * np.exp(0.8 * level + (0.8**2 * variance + 0.5**2) / 2) * moving
