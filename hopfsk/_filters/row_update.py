"""One time step of the filter without derivatives, shared by the causal filter and the smoother."""

import math
from typing import NamedTuple

from .._data.series import Samples
from .._model.interfaces import Flow, Reading, amplified
from .._model.model import Parts
from .._model.noise import START, WEIGHT, Noise
from .._model.process_noise import ProcessNoise
from .._runtime.arrays import Array
from .._runtime.compiling import inlined
from .._runtime.lanes import store
from .kalman import COV, CROSS, MEAN, UPDATE_SIZE, Plane, compare, correct, white_variance
from .pushes import with_direct

LARGEST_LOG_GAIN = 5.0  # a factor of 150; beyond it, the filter has broken down
_FORGOTTEN_VARIANCE = 0.25  # a phase SD of half a radian, past which one Gaussian fits a circle badly
_SHORT_GAP = 3  # steps; however noisy the flow, sampling this dense never counts as a gap
_TOLERATED_OUTLIERS = 0.25  # share of values
_MAX_OUTLIER_WEIGHT = 0.15  # so that no fewer than nine samples can break a lock
_YOUNG_LOCK = 3.0  # a lock is lost after outliers for about this fraction, inverted, of its age


class Anchor(NamedTuple):
    """Where and how a row's channels are linearised."""

    x: float
    y: float
    curved: bool  # count the map's curvature as noise, which keeps a vague state from trusting a straight line
    causal: bool  # the causal filter gets raw levels and needs the log density; the smoother needs the updates


@inlined
def curvature_variance(reading: Reading, plane: Plane) -> float:
    a = reading.by_xx * plane.xx + reading.by_xy * plane.xy
    b = reading.by_xx * plane.xy + reading.by_xy * plane.yy
    c = reading.by_xy * plane.xx + reading.by_yy * plane.xy
    d = reading.by_xy * plane.xy + reading.by_yy * plane.yy
    return 0.5 * max(a * a + 2 * b * c + d * d, 0.0)


@inlined
def observe(
    parts: Parts,
    samples: Samples,
    t: int,
    scale: float,
    plane: Plane,
    rest: Array,
    rules: Array,
    anchor: Anchor,
    log_gains: Array,
    updates: Array,
) -> tuple[Plane, float, float]:
    """Update on row t times `scale`. Also returns the log density, and the share of outliers."""
    observation = parts.observation
    noise = parts.noise
    total = 0.0
    n_outliers = 0.0
    n_observed = 0
    for c in range(samples.values.shape[1]):
        value = samples.values[t, c] * scale
        slots = noise.slots(c)
        gain = 1.0
        by_gain = 0.0
        if math.isnan(value):
            updates[c, 0] = 0.0
            continue
        reading = with_direct(parts.forcing, observation.read(c, anchor.x, anchor.y), samples.inputs, t, c)
        white = white_variance(noise, samples, t, c)
        if slots.gain >= 0:
            gain = math.exp(log_gains[c])
            reading = amplified(reading, gain)
            by_gain = rules[slots.gain, WEIGHT] = reading.value
            if anchor.causal and rest[slots.level, COV + slots.level] >= rules[slots.level, START]:
                rest[slots.level, MEAN] = value - reading.value  # the first value sets the level, however far off
            value += by_gain * log_gains[c]
        if anchor.curved:
            white += gain * gain * curvature_variance(observation.read(c, anchor.x, anchor.y), plane)
        error = value - reading.value - reading.by_x * (plane.x - anchor.x) - reading.by_y * (plane.y - anchor.y)
        innovation = compare(plane, rest, rules, slots, reading, error, white)
        precision = noise.precision(innovation.error, innovation.variance)
        if anchor.causal:
            total += noise.log_density(innovation.error, innovation.variance) + (math.log(scale) if scale != 1 else 0.0)
        else:
            store(
                updates[c],
                (
                    precision,
                    innovation.error,
                    reading.by_x,
                    reading.by_y,
                    innovation.with_x,
                    innovation.with_y,
                    by_gain,
                ),
            )
            for i in range(len(rest)):
                updates[c, UPDATE_SIZE + i] = rules[i, CROSS]
        n_observed = n_observed + 1
        n_outliers = n_outliers + noise.is_outlier(innovation.error, innovation.variance)
        plane = correct(plane, rest, rules, innovation, precision)
    return plane, total, n_outliers / n_observed if n_outliers else 0.0


@inlined
def read_gains(noise: Noise, rest: Array, log_gains: Array) -> None:
    for c in range(len(log_gains) if noise.slots(0).gain >= 0 else 0):
        log_gains[c] = min(max(rest[noise.slots(c).gain, MEAN], -LARGEST_LOG_GAIN), LARGEST_LOG_GAIN)


@inlined
def is_observed(values: Array, t: int) -> bool:
    observed = False
    for c in range(values.shape[1]):
        observed |= not math.isnan(values[t, c])
    return observed


@inlined
def phase_is_forgotten(process: ProcessNoise, gap: float) -> bool:
    return gap > _SHORT_GAP and gap * process.diffusion > _FORGOTTEN_VARIANCE


@inlined
def counted_outliers(dynamics: Flow, outlier_count: float, outlier_share: float, dt: float, age: float) -> float:
    """A leaky count of outliers. It reaches 1, a lost lock, after half a cycle of them, or sooner in a young lock."""
    weight = min(_MAX_OUTLIER_WEIGHT, dt * max(dynamics.omega / 2, _YOUNG_LOCK / (age + 1)))
    return max(0.0, outlier_count + weight * (outlier_share - _TOLERATED_OUTLIERS))


@inlined
def add_outliers(dynamics: Flow, outlier_count: float, outlier_share: float, dt: float, age: float) -> float:
    """The same, sparing the usual row a division."""
    if outlier_count == 0 and outlier_share == 0:
        return 0.0
    return counted_outliers(dynamics, outlier_count, outlier_share, dt, age)
