"""One time step of the filter without derivatives, shared by the causal filter and the smoother."""

import math
from typing import NamedTuple

from .flow import DIFFUSION, OMEGA, Step, advance
from .jit import Array, inlined
from .kalman import correct, log_density, predict, robust_variance, set_oscillator_move
from .model import GAIN_SLOT, LEVEL_SLOT, WHITE, Layout
from .polynomial import fill_monomials, three_rows

# What an update leaves for the backward pass; the covariance of state and observation follows.
PULL, PRECISION, SLOPE_X, SLOPE_Y, SLOPE_GAIN, CROSS = range(6)


class Tape(NamedTuple):
    """The predictions and updates of a forward pass, its linearisation path, and room for the backward pass."""

    means: Array
    covs: Array
    jacobians: Array
    updates: Array
    path: Array
    log_gains: Array
    adjoint: Array
    curvature: Array
    vectors: Array


@inlined
def move(mean: Array, cov: Array, x: float, y: float, step: Step, moves: Array, n: int) -> None:
    """Predict, with the flow linearised at (x, y)."""
    flowed = advance(x, y, step)
    set_oscillator_move(flowed, moves)
    off_x, off_y = mean[0] - x, mean[1] - y
    mean[0] = flowed[0] + flowed[2] * off_x + flowed[3] * off_y
    mean[1] = flowed[1] + flowed[4] * off_x + flowed[5] * off_y
    predict(mean, cov, moves, n)


@inlined
def observe(
    layout: Layout,
    data: tuple[Array, Array, Array],
    t: int,
    scale: float,
    mean: Array,
    cov: Array,
    anchor: tuple[float, float],
    log_gains: Array,
    curved: bool,
    scored: bool,
    basis: Array,
    updates: Array,
    n: int,
) -> tuple[float, float]:
    """Update on row t times scale, linearised at anchor and log_gains.

    With `curved`, the variance that the polynomial's curvature adds counts as noise, which keeps a
    vague state from trusting the linearisation. `scored` is for the causal filter, which
    gets raw levels and needs the log density. Returns that, and the share of observed channels that were outliers.
    """
    values, counts, _ = data
    fill_monomials(anchor[0], anchor[1], layout.degree, basis)
    total, n_outliers, n_seen = 0.0, 0.0, 1e-9
    for c in range(values.shape[1]):
        value, cross = values[t, c] * scale, updates[c, CROSS:]
        if math.isnan(value):
            updates[c, PRECISION] = 0.0
            continue
        h, hx, hy = three_rows(layout.table, c, 0, basis)
        gain, by_gain = 1.0, 0.0
        if n > 2 and layout.slots[c, GAIN_SLOT] >= 0:
            gain = math.exp(log_gains[c])
            by_gain, hx, hy = gain * h, gain * hx, gain * hy
            h = by_gain * (1 + mean[layout.slots[c, GAIN_SLOT]] - log_gains[c])
            level = layout.slots[c, LEVEL_SLOT]
            if scored and cov[level, level] >= layout.start_variance[level]:
                mean[level] = value - h  # the first value sets the level, however far off it lies
        innovation = value - h - hx * (mean[0] - anchor[0]) - hy * (mean[1] - anchor[1])
        for i in range(n):
            cross[i] = cov[0, i] * hx + cov[1, i] * hy
        variance = 0.0
        if n > 2:
            for kind in range(3):
                slot, weight = layout.slots[c, kind], by_gain if kind == GAIN_SLOT else 1.0
                if slot >= 0:
                    for i in range(n):
                        cross[i] += weight * cov[slot, i]
            for kind in range(3):
                slot = layout.slots[c, kind]
                if slot >= 0:
                    variance += cross[slot] * (by_gain if kind == GAIN_SLOT else 1.0)
                    innovation -= 0.0 if kind == GAIN_SLOT else mean[slot]
        variance = max(variance + hx * cross[0] + hy * cross[1], 0.0)
        variance += layout.noise[c, WHITE] / counts[t, c] if len(counts) else layout.noise[c, WHITE]
        if curved:
            hxx, hxy, hyy = three_rows(layout.table, c, 3, basis)
            a, b = hxx * cov[0, 0] + hxy * cov[0, 1], hxx * cov[0, 1] + hxy * cov[1, 1]
            d, e = hxy * cov[0, 0] + hyy * cov[0, 1], hxy * cov[0, 1] + hyy * cov[1, 1]
            variance += 0.5 * gain * gain * max(a * a + 2 * b * d + e * e, 0.0)
        if scored:
            total += log_density(innovation, variance, layout.clip) + math.log(scale)
        n_seen += 1
        n_outliers += innovation * innovation > layout.clip**2 * variance
        precision = 1 / robust_variance(innovation, variance, layout.clip)
        updates[c, PULL], updates[c, PRECISION] = innovation * precision, precision
        updates[c, SLOPE_X], updates[c, SLOPE_Y], updates[c, SLOPE_GAIN] = hx, hy, by_gain
        correct(mean, cov, cross, innovation, precision, n)
    return total, n_outliers / n_seen


@inlined
def read_gains(layout: Layout, mean: Array, log_gains: Array) -> None:
    for c in range(len(log_gains)):
        if layout.slots[c, GAIN_SLOT] >= 0:
            log_gains[c] = min(max(mean[layout.slots[c, GAIN_SLOT]], -5.0), 5.0)


@inlined
def is_observed(values: Array, t: int) -> bool:
    seen = False
    for c in range(values.shape[1]):
        seen |= not math.isnan(values[t, c])
    return seen


@inlined
def phase_is_forgotten(layout: Layout, gap: float) -> bool:
    """Whether a gap leaves the phase too vague for one Gaussian."""
    return gap > 3 and gap * layout.dynamics[DIFFUSION] > 0.25


@inlined
def add_trouble(layout: Layout, trouble: float, outlier_share: float, dt: float, age: float) -> float:
    """A leaky count of outliers. It reaches 1, a lost lock, after half a cycle of them, or sooner in a young lock."""
    weight = min(0.15, dt * max(layout.dynamics[OMEGA] / 2, 3 / (age + 1)))
    return max(0.0, trouble + weight * (outlier_share - 0.25))
