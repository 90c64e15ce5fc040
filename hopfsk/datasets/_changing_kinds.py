"""Rhythms whose period changes by more than its cycles scatter: sweeps, humps and steps."""

from collections.abc import Callable

import numpy as np

from .._runtime.arrays import Array
from ._ingredients import Draw, Rng, any_shape, autoregressive, low_pass, size_of_record
from ._rhythm_kinds import _SMOOTH_SHAPES, _in_noise, ecg
from ._rhythms import _log_uniform


def _sweep(rng: Rng, along: Array, ratio: float) -> Array:
    """The log period, from 0 to log(ratio). The period, its log or the frequency moves evenly, or it settles."""
    power = rng.choice([-1, 0.01, 1])
    if rng.random() < 0.25:
        along = np.expm1(-(rate := rng.uniform(2, 6)) * along) / np.expm1(-rate)
    return np.log1p((ratio**power - 1) * along) / power


def _humps(rng: Rng, along: Array, ratio: float) -> Array:
    if rng.random() < 0.6:
        course = np.exp(-0.5 * ((along - rng.uniform(0.3, 0.7)) / rng.uniform(0.12, 0.25)) ** 2)
    else:
        course = np.cos(2 * np.pi * (along * rng.uniform(0.7, 2) + rng.random()))
    return np.log(min(ratio, 3)) * (course - course.min()) / np.ptp(course)


def _steps(rng: Rng, along: Array, ratio: float) -> Array:
    first = rng.uniform(0.25, 0.75)
    back = first + 0.3 if rng.random() < 0.25 else np.inf
    return np.log(min(ratio, 3)) * ((along > first) & (along < back))


def _phases(rng: Rng, samples_per_cycle: tuple[float, float], most_ratio: float) -> tuple[Array, Array]:
    """The unwrapped phase and the period at each sample."""
    while True:
        n, period = size_of_record(rng, samples_per_cycle, (10, 500))
        ratio = 1.2 * (most_ratio / 1.2) ** (rng.random() ** 1.3)
        law = (_sweep, _sweep, _humps, _steps)[rng.integers(4)]
        periods = np.exp(rng.choice([-1, 1]) * law(rng, np.linspace(0, 1, n), ratio))
        periods *= period * np.mean(1 / periods)
        if periods.min() > samples_per_cycle[0] / 2:
            break
    jitter = 0.08 * rng.random() ** 2 * autoregressive(rng, n, period / 2)
    return 2 * np.pi * (np.cumsum(np.exp(jitter) / periods) + rng.random()), periods


def changing(rng: Rng) -> Draw:
    """Of any shape. Its size may follow its period, it may start late or end early, and come in several runs."""
    phase, periods = _phases(rng, (8, 150), most_ratio=8)
    n = len(phase)
    period = float(1 / np.mean(1 / periods))
    size = (periods / period) ** (rng.normal(0, 0.7) * (rng.random() < 0.5))
    size *= np.exp(rng.uniform(0, 0.4) * (rng.random() < 0.5) * low_pass(rng, n, n * _log_uniform(rng, 0.3, 2)))
    present = np.arange(n)[:: rng.choice([-1, 1])] >= n * rng.uniform(0, 0.35) * (rng.random() < 0.2)
    shape = any_shape(rng, periods.min()) if rng.random() < 0.5 else any_shape(rng, periods.min(), _SMOOTH_SHAPES)
    period = float(1 / np.mean(1 / periods[present]))
    starts = 2 * np.pi * rng.random(rng.integers(2, 6) if rng.random() < 0.15 and n < 3000 else 1)
    times = np.arange(float(n))
    runs = [_in_noise(rng, times, present * size * shape(phase + start), period, 0.6, "undecided") for start in starts]
    return runs[0]._replace(values=np.array([run.values for run in runs])[..., None], periods=periods)


def exercise(rng: Rng) -> Draw:
    """An ECG whose rate changes."""
    phase, periods = _phases(rng, (50, 300), most_ratio=3)
    period = float(1 / np.mean(1 / periods))
    return ecg(rng, phase, period)._replace(periods=periods)


def on_a_slower_rhythm(rng: Rng) -> Draw:
    """Steady or changing, on a smaller and far slower wave, as a pulse is on breathing. That may be a pure tone."""
    phase, periods = _phases(rng, (20, 100), most_ratio=3)
    period = float(1 / np.mean(1 / periods))
    times = np.arange(float(len(phase)))
    if rng.random() < 0.35:
        phase, periods = np.linspace(phase[0], phase[-1], len(phase)), np.full(len(phase), period)
    shape = any_shape(rng, periods.min(), ("spiky",)) if rng.random() < 0.6 else any_shape(rng, periods.min())
    slower = period * _log_uniform(rng, 4, 15)
    wander = rng.uniform(0, 1) * (rng.random() < 0.3) * low_pass(rng, len(times), 8 * slower)
    beneath = rng.uniform(0.2, 1) * np.sin(2 * np.pi * (times / slower + rng.random()) + wander)
    draw = _in_noise(rng, times, shape(phase), period, 0.4)
    return draw._replace(values=draw.values + beneath, periods=periods)


CHANGING_KINDS: dict[str, Callable[[Rng], Draw]] = {
    kind.__name__: kind for kind in (changing, exercise, on_a_slower_rhythm)
}
