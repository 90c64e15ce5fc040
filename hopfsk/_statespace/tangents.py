"""Forward-mode derivatives of the Kalman steps.

The last axis of d_mean and d_cov runs over the parameters. Only the upper blocks of d_cov are kept.
"""

import math

from .flow import Flowed
from .jit import Array, inlined
from .kalman import get_block, sandwich, transition
from .model import DRIFT, LEVEL_SLOT, RED, RED_SLOT, RED_TIME


@inlined
def flow_effect(base: Flowed, bumped: Flowed, bump: float, cov: Array, moves: Array, out: Array) -> None:
    """How one input of the flow moves the prediction: the covariance's first two rows, then the mean."""
    n, scale = len(cov), 1 / bump
    change = (
        (bumped[2] - base[2]) * scale,
        (bumped[3] - base[3]) * scale,
        (bumped[4] - base[4]) * scale,
        (bumped[5] - base[5]) * scale,
    )
    for j in range(0, n, 2):
        block = sandwich(change, get_block(cov, 0, j), transition(moves, j // 2))
        out[0, j], out[0, j + 1], out[1, j], out[1, j + 1] = block
    out[0, 0] = 2 * out[0, 0] + (bumped[6] - base[6]) * scale
    out[0, 1] = out[1, 0] = out[0, 1] + out[1, 0] + (bumped[7] - base[7]) * scale
    out[1, 1] = 2 * out[1, 1] + (bumped[8] - base[8]) * scale
    out[0, n], out[1, n] = (bumped[0] - base[0]) * scale, (bumped[1] - base[1]) * scale


@inlined
def predict_tangents(d_mean: Array, d_cov: Array, moves: Array, effects: Array, width: int) -> None:
    """Carry the derivatives across a step. effects holds flow_effect for x and for y."""
    n = len(d_mean)
    for i in range(0, n, 2):
        left = transition(moves, i // 2)
        for j in range(i, n, 2):
            right = transition(moves, j // 2)
            for p in range(width):
                block = d_cov[i, j, p], d_cov[i, j + 1, p], d_cov[i + 1, j, p], d_cov[i + 1, j + 1, p]
                block = sandwich(left, block, right)
                d_cov[i, j, p], d_cov[i, j + 1, p], d_cov[i + 1, j, p], d_cov[i + 1, j + 1, p] = block
    for i in range(2):
        for j in range(n):
            by_x, by_y = effects[0, i, j], effects[1, i, j]
            for p in range(width):
                d_cov[i, j, p] += by_x * d_mean[0, p] + by_y * d_mean[1, p]
    for i in range(0, n, 2):
        a, b, c, d = transition(moves, i // 2)
        for p in range(width):
            first, second = d_mean[i, p], d_mean[i + 1, p]
            d_mean[i, p], d_mean[i + 1, p] = a * first + b * second, c * first + d * second


@inlined
def add_nuisance_effects(
    mean: Array, cov: Array, d_mean: Array, d_cov: Array, moves: Array, noise: Array, slots: Array, dt: float, at: int
) -> None:
    """Direct effects of the log noise parameters, whose columns begin at `at`, on a finished prediction."""
    for c in range(len(slots)):
        red, level, column = slots[c, RED_SLOT], slots[c, LEVEL_SLOT], at + 4 * c
        if red >= 0:
            d_cov[red, red, column + RED] += moves[red // 2, 4 + 2 * (red % 2)]
            d_log_memory = dt / noise[c, RED_TIME]
            d_mean[red, column + RED_TIME] += d_log_memory * mean[red]
            for j in range(len(mean)):
                change = d_log_memory * (cov[red, j] - (noise[c, RED] if j == red else 0.0))
                d_cov[red, j, column + RED_TIME] += change
                d_cov[j, red, column + RED_TIME] += change
        if level >= 0:
            for i in range(2):
                for j in range(2):
                    d_cov[level + i, level + j, column + DRIFT] += moves[level // 2, 4 + i + j]


@inlined
def cross_tangents(
    cov: Array, d_cov: Array, hx: float, hy: float, d_slope: Array, extras: Array, d_cross: Array, width: int
) -> None:
    """Derivatives of the covariance between the state and one observation, which adds the states in extras."""
    for i in range(len(cov)):
        with_x, with_y = cov[i, 0], cov[i, 1]
        for p in range(width):
            d_cross[i, p] = hx * d_cov[0, i, p] + hy * d_cov[1, i, p] + with_x * d_slope[0, p] + with_y * d_slope[1, p]
        for kind in range(2):
            if extras[kind] >= 0:
                low, high = min(i, extras[kind]), max(i, extras[kind])
                for p in range(width):
                    d_cross[i, p] += d_cov[low, high, p]


@inlined
def correct_tangents(
    d_mean: Array,
    d_cov: Array,
    cross: Array,
    d_cross: Array,
    innovation: float,
    d_innovation: Array,
    precision: float,
    d_log_variance: Array,
    width: int,
) -> None:
    n = len(cross)
    for i in range(n):
        gain, pull = cross[i] * precision, innovation * precision
        for p in range(width):
            d_mean[i, p] += pull * d_cross[i, p] + gain * (d_innovation[p] - innovation * d_log_variance[p])
            d_cross[i, p] = precision * d_cross[i, p] - 0.5 * gain * d_log_variance[p]
    for i in range(n):
        for j in range(i - i % 2, n):
            with_i, with_j = cross[i], cross[j]
            for p in range(width):
                d_cov[i, j, p] -= d_cross[i, p] * with_j + d_cross[j, p] * with_i


@inlined
def confine_tangents(mean: Array, d_mean: Array, reach: float) -> None:
    """Pull the oscillator back to the radius `reach`, with its derivatives."""
    r2 = mean[0] * mean[0] + mean[1] * mean[1]
    if r2 > reach * reach:
        x, y, shrink = mean[0], mean[1], reach / math.sqrt(r2)
        mean[0], mean[1] = shrink * x, shrink * y
        for p in range(d_mean.shape[1]):
            along = shrink * (x * d_mean[1, p] - y * d_mean[0, p]) / r2
            d_mean[0, p], d_mean[1, p] = -y * along, x * along
