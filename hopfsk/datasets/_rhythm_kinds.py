"""The kinds of rhythm that scientists record. A kind that hopfsk gets wrong belongs here."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._runtime.arrays import Array
from ._ingredients import (
    MOST_SAMPLES,
    Draw,
    Rng,
    any_shape,
    autoregressive,
    awake,
    background,
    band_pass,
    bending_trend,
    by_cycle,
    counts_in_bouts,
    cycles,
    filtered,
    frequencies_for,
    lattice_times,
    low_pass,
    mean_counts,
    responses,
    size_of_record,
    sparse_times,
    standardised,
)
from ._rhythms import _bump, _harmonics, _log_uniform

_SMOOTH_SHAPES = ("smooth", "smooth", "notched", "on_off")


def _noisy(rng: Rng, clean: Array, period: float, loudest: float = 0.8) -> Array:
    return standardised(clean) + _log_uniform(rng, 0.01, loudest) * background(rng, len(clean), period)


def _in_noise(
    rng: Rng, times: Array, clean: Array, period: float, loudest: float = 0.8, regime: str = "limit_cycle"
) -> Draw:
    return Draw(times, _noisy(rng, clean, period, loudest), period, regime, rhythm=standardised(clean))


def _hum(rng: Rng, n: int, period: float) -> Array:
    """The mains or an instrument's line, whose frequency may wander a little."""
    wander = _log_uniform(rng, 0.1, 3) * (rng.random() < 0.6) * low_pass(rng, n, n / _log_uniform(rng, 1, 10))
    return np.sin(2 * np.pi * (np.arange(n) / period + wander + rng.random()))


def sine(rng: Rng) -> Draw:
    n, period = size_of_record(rng, (4, 300), (4, 500))
    times = np.arange(float(n))
    noise = _log_uniform(rng, 0.002, min(1.0, 0.06 * np.sqrt(n)))
    wave = np.cos(2 * np.pi * (times / period + rng.random()))
    return Draw(times, wave + rng.normal(0, noise, n), period, rhythm=wave)


def varying(rng: Rng) -> Draw:
    """No two cycles have quite the same size or shape, as in breathing or a population."""
    times, phase, period = cycles(rng, (8, 300), (4, 300), most_cv=0.22)
    n = len(times)
    usual, other = any_shape(rng, period), any_shape(rng, period)
    size = np.exp(rng.uniform(0, 0.35) * low_pass(rng, n, period * _log_uniform(rng, 1.5, 10)))
    mix = rng.uniform(0, 0.4) * low_pass(rng, n, period * _log_uniform(rng, 2, 20))
    regime = "limit_cycle" if np.std(np.log(size)) < 0.25 else "undecided"
    return _in_noise(rng, times, size * (usual(phase) + mix * other(phase)), period, regime=regime)


def drifting(rng: Rng) -> Draw:
    """A period that rises or falls by up to a half, as a pulse does in light exercise."""
    times, phase, period = cycles(rng, (10, 200), (10, 600), most_cv=0.05)
    course = low_pass(rng, len(times), len(times) * _log_uniform(rng, 0.5, 3))
    speeds = rng.uniform(1.1, 1.5) ** (course / np.ptp(course))
    phase = np.cumsum(np.gradient(phase) * speeds)
    period = 2 * np.pi * times[-1] / np.ptp(phase)
    draw = _in_noise(rng, times, any_shape(rng, period)(phase), period, 0.5)
    return draw._replace(periods=period * speeds.mean() / speeds)


def short_trace(rng: Rng) -> Draw:
    """A well of a plate: a few cycles, which may fade, on a trend."""
    times, phase, period = cycles(rng, (6, 50), (2.5, 8), most_cv=0.06)
    along = times / times[-1]
    fading = rng.uniform(0, 2.5) * (rng.random() < 0.5)
    wave = any_shape(rng, period, ("smooth",))(phase) * np.exp(-fading * along)
    trend = rng.normal(0, 2) * along + rng.normal(0, 3) * np.exp(-along * _log_uniform(rng, 2, 20))
    noise = rng.standard_normal(len(times)) if rng.random() < 0.6 else background(rng, len(times), period)
    values = standardised(wave) + trend * (rng.random() < 0.7) + _log_uniform(rng, 0.05, 1.3) * noise
    regime = "limit_cycle" if fading == 0 else "damped" if fading > 1 else "undecided"
    return Draw(times, values, period, regime, rhythm=standardised(wave))


def on_a_trend(rng: Rng) -> Draw:
    """A bright reporter with little noise, whose rhythm is a ripple on a first day's fall and a slow swell."""
    times, phase, period = cycles(rng, (8, 50), (4, 9), most_cv=0.05)
    course = standardised(bending_trend(rng, len(times))) * _log_uniform(rng, 1, 8)
    size = np.exp(-rng.uniform(0, 1) * times / times[-1] + rng.uniform(0, 0.25) * low_pass(rng, len(times), 3 * period))
    draw = _in_noise(rng, times, size * any_shape(rng, period, ("smooth",))(phase), period, 0.4, "undecided")
    return draw._replace(values=course + draw.values)


def activity(rng: Rng) -> Draw:
    """Counts in bouts, from a wrist, a running wheel or a fly, which is liveliest at dawn and dusk."""
    minutes = rng.choice([2, 5, 10, 30])
    period = 1440 * rng.uniform(0.95, 1.05) / minutes
    times = np.arange(float(min(int(period * _log_uniform(rng, 5, 30)), 16_000)))
    days = times / period + rng.random()
    level = 0.6 - rng.uniform(1.2, 2.4) * ~awake(rng, days)
    if rng.random() < 0.35:
        for hour in (8, rng.uniform(16, 21)):
            level = level + rng.uniform(0.3, 1.2) * _bump(2 * np.pi * days, 2 * np.pi * hour / 24, 0.35)
    counts = counts_in_bouts(rng, level, minutes)
    rate = 1.0
    if rng.random() < 0.3:
        rate = _log_uniform(rng, 0.005, 0.1)
        counts = rng.poisson(counts * rate).astype(float)
    return Draw(times, counts, period, "undecided", rhythm=rate * mean_counts(level))


def week_of_activity(rng: Rng) -> Draw:
    """The usual wear of a wrist logger, whose nights are only a little quieter than its days."""
    minutes = rng.choice([1, 2, 5])
    period = 1440 / minutes
    times = np.arange(period * rng.uniform(6, 10) // 1)
    level = 0.6 - rng.uniform(1.1, 1.8) * ~awake(rng, times / period + rng.random())
    return Draw(times, counts_in_bouts(rng, level, minutes), period, "undecided", rhythm=mean_counts(level))


def bursts(rng: Rng) -> Draw:
    """A rhythm in the variance, as of muscle or heart sounds."""
    times, phase, period = cycles(rng, (100, 1200), (6, 80), most_cv=0.08)
    width = _log_uniform(rng, 0.1, 0.6)
    loudness = _bump(phase, 0, width) * by_cycle(rng, phase, 0.2)
    if rng.random() < 0.7:
        second = _bump(phase, rng.uniform(1.7, 2.9), min(width, 0.3) * rng.uniform(0.6, 1))
        loudness += rng.uniform(0.2, 0.9) * second * by_cycle(rng, phase, 0.2)
    carrier_period = max(2.5, period * width / _log_uniform(rng, 3, 40))
    carrier = band_pass(rng, len(times), carrier_period, _log_uniform(rng, 0.12, 1))
    values = (loudness + _log_uniform(rng, 0.01, 0.2)) * carrier
    return Draw(times, _noisy(rng, values, carrier_period, loudest=0.4), period)


def tones(rng: Rng) -> Draw:
    """Steady tones, as in a tide. The period is the strongest one's."""
    n, period = size_of_record(rng, (6, 60), (40, 700))
    times = np.arange(float(n))
    beating = rng.uniform(0.25, 0.7) * (rng.random() < 0.6)
    ratios = [1, 1 + rng.choice([-1, 1]) * _log_uniform(rng, max(0.02, 4 * period / n), 0.2)]
    sizes = [1.0, beating]
    for _ in range(rng.integers(1, 4)):
        near_half = 0.5 * (1 + rng.choice([-1, 1]) * rng.uniform(0.03, 0.1))
        ratios.append(rng.choice([near_half, _log_uniform(rng, 0.25, 0.65), _log_uniform(rng, 1.5, 2.8)]))
        sizes.append(rng.uniform(0.1, 0.7))
    # A tone that the record cannot tell from a half, a third or a quarter would be part of a longer cycle.
    apart = np.abs(np.array(ratios)[:, None] - 1 / np.arange(2, 5)).min(axis=1) * n / period > 1.5
    waves = apart * np.cos(2 * np.pi * (np.outer(times, ratios) / period + rng.random(len(ratios))))
    return _in_noise(rng, times, waves @ sizes, period, 0.5, "irregular" if beating else "limit_cycle")


def _eclipses(rng: Rng, phase: Array, narrowest: float) -> Array:
    width = _log_uniform(rng, narrowest, 0.55)
    lag = np.pi + rng.normal(0, 0.3) * (rng.random() < 0.4)
    return -_bump(phase, 0, width) - rng.uniform(0.2, 0.7) * _bump(phase, lag, width)


def two_events(rng: Rng) -> Draw:
    """A strong event and a lesser one in each cycle, as in an eclipsing binary or a limp."""
    times, phase, period = cycles(rng, (25, 400), (5, 200), most_cv=0.06)
    return _in_noise(rng, times, _eclipses(rng, phase, 0.12), period, 0.5)


def steps_of_a_walk(rng: Rng) -> Draw:
    """Left and right differ a little, but the period is a step's."""
    times, phase, period = cycles(rng, (12, 100), (12, 200), most_cv=0.06)
    asymmetry = rng.uniform(0.03, 0.2) * any_shape(rng, 2 * period)(phase / 2)
    return _in_noise(rng, times, any_shape(rng, period)(phase) + asymmetry, period, 0.5)


def voice(rng: Rng) -> Draw:
    """A held note, whose harmonics may outweigh the fundamental."""
    times, phase, period = cycles(rng, (30, 300), (20, 400), most_cv=0.03)
    orders = np.arange(1, int(min(period / 3, 25)))
    formants = _log_uniform(rng, 1, 5), _log_uniform(rng, 3, 12)
    sizes = sum(rng.uniform(0.3, 1) / (1 + ((orders - centre) / rng.uniform(0.5, 3)) ** 2) for centre in formants)
    sizes = (sizes + 0.2 / orders) * np.exp(rng.normal(0, 0.4, len(orders)))
    loudness = np.exp(rng.uniform(0, 0.25) * low_pass(rng, len(times), len(times) * _log_uniform(rng, 0.1, 1)))
    return _in_noise(rng, times, loudness * _harmonics(list(sizes), rng)(phase), period, 0.4)


def ecg(rng: Rng, phase: Array, period: float) -> Draw:
    """On breathing and a wandering baseline."""
    n = len(phase)
    times = np.arange(float(n))
    width = max(rng.uniform(0.04, 0.12), 5 / period)
    breathing = np.sin(phase / rng.uniform(3, 7) + autoregressive(rng, n, 20 * period))
    beat = _bump(phase, 0, width) - rng.uniform(0, 0.9) * _bump(phase, 2 * width, width)
    beat *= 1 + rng.uniform(0, 0.2) * breathing
    beat += rng.uniform(-0.2, 0.6) * _bump(phase, rng.uniform(1.4, 2.8), rng.uniform(0.2, 0.45))
    beat += rng.uniform(0, 0.2) * _bump(phase, -1.1, 0.18)
    wander = _log_uniform(rng, 0.1, 4) * low_pass(rng, n, period * _log_uniform(rng, 1.5, 20))
    hum = (
        rng.uniform(0, 1.5) * (rng.random() < 0.25) * np.sin(2 * np.pi * times / max(2.4, period / rng.uniform(25, 70)))
    )
    values = _noisy(rng, beat, period / 4) + _log_uniform(rng, 0.1, 1.5) * breathing + wander + hum
    return Draw(times, values, period, rhythm=standardised(beat))


def heartbeat(rng: Rng) -> Draw:
    _, phase, period = cycles(rng, (60, 500), (6, 200), most_cv=0.12)
    return ecg(rng, phase, period)


def under_hum(rng: Rng) -> Draw:
    """Beneath a steady tone of the mains or the instrument, which may be the larger."""
    times, phase, period = cycles(rng, (40, 800), (8, 200), most_cv=0.12)
    hum_period = _log_uniform(rng, 2.3, period / 12)
    hum = _log_uniform(rng, 0.7, 6) * _hum(rng, len(times), hum_period)
    draw = _in_noise(rng, times, any_shape(rng, period)(phase), period, 0.5)
    return draw._replace(values=draw.values + hum)


def _irregular_phase(rng: Rng, n: int, period: float) -> tuple[Array, Array, float]:
    """The times, the phase and its mean period, at a pace that differs much from each cycle to the next."""
    logs = rng.uniform(0.1, 0.22) * autoregressive(rng, int(2 * n / period) + 10, _log_uniform(rng, 0.2, 2))
    starts = period * np.cumsum(np.exp(logs))
    times = np.arange(float(n))
    phase = np.interp(times + starts[1], starts, 2 * np.pi * np.arange(len(starts)))
    return times, phase, 2 * np.pi * times[-1] / np.ptp(phase)


def irregular_cycles(rng: Rng) -> Draw:
    """One clear shape, in cycles of very different lengths."""
    times, phase, period = _irregular_phase(rng, *size_of_record(rng, (12, 200), (12, 150)))
    return _in_noise(rng, times, any_shape(rng, period)(phase), period, 0.3)


def over_a_slow_tone(rng: Rng) -> Draw:
    """Smooth, irregular and perhaps in much noise, beside a steady tone that is slower and clearly smaller."""
    times, phase, period = _irregular_phase(rng, *size_of_record(rng, (20, 200), (30, 200)))
    slower = period * _log_uniform(rng, 3.5, 15)
    tone = rng.uniform(0.2, 0.9) * np.sin(2 * np.pi * (times / slower + rng.random()))
    draw = _in_noise(rng, times, any_shape(rng, period, _SMOOTH_SHAPES)(phase), period, 0.3)
    return draw._replace(values=draw.values + tone + rng.normal(0, _log_uniform(rng, 0.3, 2.2), len(times)))


def _counted(times: Array, logs: Array, wave: Array, spread: float, period: float) -> Draw:
    """Populations from their logs, of which the first holds this wave."""
    counts = np.exp(spread * logs)
    booms = np.exp(spread * standardised(wave))
    return Draw(times, counts, period, "undecided", rhythm=booms * np.mean(counts[:, 0] / booms))


def population(rng: Rng) -> Draw:
    """Booms of very unequal height, counted a few times in a cycle: of a prey, and perhaps of its predator."""
    times, phase, period = cycles(rng, (5, 14), (15, 100), most_cv=0.2)
    n = len(times)
    depth = np.exp(rng.uniform(0, 0.5) * low_pass(rng, n, period * _log_uniform(rng, 2, 15)))
    logs = [
        standardised(depth * np.cos(phase - lag)) + rng.uniform(0.3, 1.1) * autoregressive(rng, n, rng.uniform(0.3, 3))
        for lag in np.pi / 2 * np.arange(rng.integers(1, 3))
    ]
    counted_at = times + rng.uniform(-0.2, 0.2, n) * (rng.random() < 0.4)
    return _counted(counted_at, np.column_stack(logs), depth * np.cos(phase), rng.uniform(0.3, 0.9), period)


def culture(rng: Rng) -> Draw:
    """A predator and its prey, counted about daily. Their many cycles may be lost for a while, or in an outbreak."""
    times, phase, period = cycles(rng, (5, 12), (30, 100), most_cv=0.2)
    n = len(times)
    depth = 1 + np.tanh(low_pass(rng, n, period * _log_uniform(rng, 4, 20)) + rng.uniform(0.3, 2))
    outbreak = rng.uniform(0, 4) * np.exp(-0.5 * ((times / n - rng.random()) * n / period * rng.uniform(1, 3)) ** 2)
    lags = np.array([0, rng.uniform(1.2, 2.2)])
    shapes = [np.cos(phase - lag) + rng.uniform(0, 0.9) * np.cos(2 * phase + 2 * np.pi * rng.random()) for lag in lags]
    waves = np.column_stack([standardised(depth * shape) for shape in shapes])
    noise = np.column_stack([autoregressive(rng, n, rng.uniform(0.3, 2)) for _ in lags]) * rng.uniform(0.7, 1.5)
    noise += rng.uniform(0, 1.2) * rng.standard_normal(noise.shape)  # a count is of a small sample
    logs = waves + noise + np.outer(outbreak, rng.random(2))
    counted_at = times + rng.uniform(-0.25, 0.25, n) * (rng.random() < 0.7)
    return _counted(counted_at, logs, waves[:, 0], rng.uniform(0.2, 0.6), period)


def events(rng: Rng) -> Draw:
    """Spikes of one shape at uneven intervals, as of a neuron or of calcium."""
    times, phase, period = cycles(rng, (15, 400), (8, 300), most_cv=0.3)
    impulses = np.diff(np.floor(phase / (2 * np.pi)), prepend=phase[0] // (2 * np.pi))
    if rng.random() < 0.2:
        return Draw(times, impulses, period, rhythm=impulses)
    impulses *= np.exp(rng.normal(0, rng.uniform(0, 0.3), len(times)))
    fall = max(period * _log_uniform(rng, 0.01, 0.3), 0.7)
    return _in_noise(rng, times, responses(impulses, fall * rng.uniform(0.2, 1), fall), period, 0.5)


def fading(rng: Rng) -> Draw:
    """A ring-down, which may be slow, start late, or fade by friction."""
    times, phase, period = cycles(rng, (8, 400), (5, 200), most_cv=0.01)
    along = times / times[-1]
    start = rng.uniform(0.05, 0.4) * (rng.random() < 0.3)
    e_folds = _log_uniform(rng, 0.3, min(12, times[-1] / period))
    since = np.maximum(along - start, 0)
    laws = np.exp(-e_folds * since), 1 / (1 + e_folds * since), 1 - min(e_folds, 1) * since
    size = laws[rng.choice(3, p=[0.6, 0.2, 0.2])] * (along >= start)
    size *= np.exp(rng.uniform(0, 0.04) * min(e_folds, 2) * low_pass(rng, len(times), len(times) / 3))
    wave = size * (np.cos(phase) + rng.uniform(0, 0.15) * size * np.cos(2 * phase + rng.uniform(0, 6)))
    return _in_noise(rng, times, wave, period, 0.4, "damped")


def whole_period(rng: Rng) -> Draw:
    """A whole number of samples, as for a day at two-hour steps. Every cycle is then seen at the same few phases."""
    period = float(rng.choice([4, 6, 8, 10, 12, 16, 20, 24]))
    times = np.arange(period * _log_uniform(rng, 5, 60) // 1)
    fades = rng.random() < 0.4
    size = np.exp(-fades * rng.uniform(1, 4) * times / times[-1])
    wave = (np.cos if fades or period < 8 else any_shape(rng, period))(2 * np.pi * (times / period + rng.random()))
    return _in_noise(rng, times, size * wave, period, 0.5, "damped" if fades else "limit_cycle")


def growing(rng: Rng) -> Draw:
    """From rest, on to a cycle or only towards it."""
    times, phase, period = cycles(rng, (10, 400), (8, 100), most_cv=0.01)
    along = times / times[-1]
    rate = _log_uniform(rng, 4, min(30, times[-1] / period))
    size = 1 / np.sqrt(1 + np.exp(-2 * rate * (along - rng.uniform(0.1, 0.85))))
    if rng.random() < 0.3:
        size = -np.expm1(-rate * along)
    return _in_noise(rng, times, size * any_shape(rng, period, ("smooth",))(phase), period, 0.3)


def sheared(rng: Rng) -> Draw:
    """Growth on to a cycle or a ring-down, whose frequency depends on its size. The clock is still a steady one."""
    n, period = size_of_record(rng, (12, 100), (15, 150))
    along = np.linspace(0, 1, n)
    grows = rng.random() < 0.65
    power = 1 / (1 + np.exp(-_log_uniform(rng, 8, 40) * (along - rng.uniform(0.15, 0.6))))
    power = power if grows else np.exp(-_log_uniform(rng, 2, 8) * along)
    speeds = 1 + rng.choice([-1, 1]) * rng.uniform(0.05, 0.25) * (power - grows)
    waves = np.sqrt(power) * np.exp(2j * np.pi * (np.cumsum(speeds) / period + rng.random()))
    noise = _log_uniform(rng, 0.001, 0.1) * rng.standard_normal((n, 2))
    values = (np.column_stack([waves.real, waves.imag]) + noise)[:, : rng.integers(1, 3)]
    period /= np.average(speeds, weights=power)
    return Draw(np.arange(float(n)), values, period, "limit_cycle" if grows else "damped", rhythm=waves.real)


def intermittent(rng: Rng) -> Draw:
    """One episode between quiet stretches, or many bursts."""
    times, phase, period = cycles(rng, (8, 200), (20, 1500), most_cv=0.1)
    n = len(times)
    if rng.random() < 0.5:
        length = n * rng.uniform(0.35, 0.9)
        start = np.clip(rng.uniform(-0.3, 1.3), 0, 1) * (n - length)
        gate = np.minimum(times - start, start + length - times) / period
    else:
        gate = 4 * (low_pass(rng, n, min(period * _log_uniform(rng, 8, 60), n / 2)) - rng.uniform(-0.5, 0.5))
    size = (1 + np.tanh(gate)) / 2
    period = 2 * np.pi / np.average(np.gradient(phase), weights=size + 1e-9)
    return _in_noise(rng, times, size * any_shape(rng, period, _SMOOTH_SHAPES)(phase), period, regime="undecided")


def spindles(rng: Rng) -> Draw:
    """Short bursts of a rhythm, each at a phase of its own. They recur, but the period is that within them."""
    period = _log_uniform(rng, 8, 40)
    n_cycles = _log_uniform(rng, 5, 15)
    n_bursts = rng.integers(4, 16)
    pauses = n_cycles * rng.uniform(0.6, 2) * np.exp(rng.normal(0, rng.uniform(0.2, 0.6), n_bursts))
    lengths = np.column_stack([pauses, n_cycles * np.exp(rng.normal(0, rng.uniform(0, 0.3), n_bursts))]).ravel()
    stretches = np.repeat(np.arange(len(lengths)), np.ceil(period * lengths).astype(int))[:MOST_SAMPLES]
    times = np.arange(float(len(stretches)))
    size = gaussian_filter1d(stretches % 2.0, period * _log_uniform(rng, 0.02, 1))
    wave = size * np.cos(2 * np.pi * (times / period + rng.random(len(lengths))[stretches]))
    return _in_noise(rng, times, wave, period, 1.2, "undecided")


def brain_wave(rng: Rng) -> Draw:
    """A broad peak on a falling spectrum, sometimes beside a line of the instrument."""
    n, period = size_of_record(rng, (8, 80), (30, 1500))
    times = np.arange(float(n))
    wave = band_pass(rng, n, period, _log_uniform(rng, 0.04, 0.22))
    wave += rng.uniform(0, 0.25) * (wave**2 - 1)
    wave *= np.exp(rng.uniform(0, 0.7) * (rng.random() < 0.4) * low_pass(rng, n, 10 * period))
    knee = period * _log_uniform(rng, 0.5, 30)
    falling = filtered(rng, (1 + (frequencies_for(n) * knee) ** 2) ** -rng.uniform(0.2, 0.9))
    values = (
        standardised(wave)
        + _log_uniform(rng, 0.2, 3) * falling
        + _log_uniform(rng, 0.005, 0.5) * rng.standard_normal(n)
    )
    if period > 12 and rng.random() < 0.4:
        values += rng.uniform(0.2, 1) * _hum(rng, n, _log_uniform(rng, 2.3, period / 4))
    return Draw(times, values, period, "damped", rhythm=standardised(wave))


def weekly(rng: Rng) -> Draw:
    """A daily pattern that differs at weekends."""
    period = float(rng.choice([24, 48, 96, 288]))
    times = np.arange(min(period * rng.integers(10, 120), 16_000))
    phase = 2 * np.pi * (times / period + rng.uniform(0, 7))
    weekday, other = (any_shape(rng, period, (*_SMOOTH_SHAPES, "second_harmonic"))(phase) for _ in range(2))
    weekend = rng.uniform(0.4, 1) * weekday + rng.uniform(0, 0.6) * other - rng.uniform(0, 1)
    values = np.where(phase / (2 * np.pi) % 7 < 5, weekday, weekend)
    return _in_noise(rng, times, values, period)


def _light_curve(rng: Rng, phase: Array) -> Array:
    """A quick rise and a slow fall."""
    skew = rng.uniform(0, 0.65)
    return np.sum([skew ** (k - 1) / np.sqrt(k) * np.sin(k * phase) for k in range(1, 8)], axis=0)


def star(rng: Rng) -> Draw:
    """A variable star, seen on some nights of each season."""
    times = sparse_times(rng)
    period = rng.uniform(0.25, 0.9) if rng.random() < 0.6 else _log_uniform(rng, 1.2, min(50, np.ptp(times) / 6))
    phase = 2 * np.pi * (times / period + rng.random())
    wave = _eclipses(rng, phase, 0.3) if rng.random() < 0.15 else _light_curve(rng, phase)
    wave = standardised(wave)
    return Draw(times, wave + rng.normal(0, _log_uniform(rng, 0.03, 0.5), len(times)), period, rhythm=wave)


def fast_star(rng: Rng) -> Draw:
    """A star of a few hours, followed for part of a cycle or a few cycles on each of some nights."""
    step = rng.uniform(0.003, 0.02)
    length = int(_log_uniform(rng, 4, 40))
    nights = rng.choice(rng.integers(30, 400), rng.integers(15, 30), replace=False)
    starts = np.sort(nights) + rng.uniform(-0.1, 0.1, len(nights))
    starts = step * np.rint(starts / step) if rng.random() < 0.4 else starts
    times = (starts[:, None] + step * np.arange(length)).ravel()
    period = step * length * _log_uniform(rng, max(0.2, 5 / length), 2)
    wave = _light_curve(rng, 2 * np.pi * (times / period + rng.random()))
    wave = standardised(wave)
    return Draw(times, wave + rng.normal(0, _log_uniform(rng, 0.03, 0.4), len(times)), period, rhythm=wave)


def near_lattice(rng: Rng) -> Draw:
    """Times that are nearly whole steps, so that every period has aliases which fit about as well."""
    n, period = size_of_record(rng, (4, 60), (5, 100))
    times = lattice_times(rng, max(n, 50))
    wander = rng.uniform(0, 0.15) * (rng.random() < 0.5) * low_pass(rng, len(times), 5 * period)
    wave = any_shape(rng, period, _SMOOTH_SHAPES)(2 * np.pi * (times / period + wander + rng.random()))
    return _in_noise(rng, times, wave, period)


def redundant_channels(rng: Rng) -> Draw:
    """The axes of a sensor, with their norm, a sum of two, or a channel of noise."""
    times, phase, period = cycles(rng, (15, 150), (6, 60), most_cv=0.08)
    draws = [_in_noise(rng, times, any_shape(rng, period)(phase), period, 0.5) for _ in range(rng.integers(2, 4))]
    axes = [draw.values for draw in draws]
    extras = np.linalg.norm(axes, axis=0), axes[0] + axes[1], background(rng, len(times), period)
    return draws[0]._replace(values=np.column_stack([*axes, extras[rng.choice(3, p=[0.5, 0.2, 0.3])]]))


RHYTHM_KINDS: dict[str, Callable[[Rng], Draw]] = {
    kind.__name__: kind
    for kind in (
        sine,
        varying,
        drifting,
        short_trace,
        activity,
        bursts,
        tones,
        two_events,
        steps_of_a_walk,
        voice,
        heartbeat,
        events,
        fading,
        growing,
        intermittent,
        brain_wave,
        weekly,
        star,
        near_lattice,
        redundant_channels,
        under_hum,
        irregular_cycles,
        on_a_trend,
        fast_star,
        week_of_activity,
        sheared,
        spindles,
        whole_period,
        population,
        culture,
        over_a_slow_tone,
    )
}
