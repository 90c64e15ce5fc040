"""The steps of a linearised Kalman filter, which every filter shares.

A belief has two parts. The oscillator's is a `Plane`, which stays in registers. That of the noise's states is
the array `rest`, with a row for each, and is empty in the commonest case. Each step takes numbers for one trajectory,
or lanes for eight at once, in which case `rest` is None.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._data.series import Samples
from .._model.interfaces import Move, Reading
from .._model.noise import FEED, KEEP, N_RULES, START, VARIANCE, WEIGHT, WHITE, WITH_NEXT, Noise, Slots
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, rarely
from .._runtime.lane_functions import any_above, if_above

# Columns of `rest`: the mean, the covariances with x and y, and from COV on the upper triangle of its own.
MEAN, WITH_X, WITH_Y, COV = range(4)
# A further column of the rules: each state's covariance with the observation at hand.
CROSS = N_RULES
START_VARIANCE = 1.0  # of each coordinate of a first state, around the centre


class Plane(NamedTuple):
    x: float
    y: float
    xx: float
    xy: float
    yy: float


class Update(NamedTuple):
    """What one value leaves for the backward pass. In its row, each further state's covariance with it follows."""

    precision: float  # zero for a missing value
    error: float
    by_x: float
    by_y: float
    with_x: float
    with_y: float
    by_gain: float


UPDATE_SIZE = len(Update._fields)


class Innovation(NamedTuple):
    error: float
    variance: float
    with_x: float
    with_y: float


def rest_shape(noise: Noise) -> tuple[int, int]:
    return noise.n_states, COV + noise.n_states


def empty_rules(noise: Noise) -> Array:
    return np.zeros((noise.n_states, CROSS + 1))


@inlined
def start_rest(rest: Array, rules: Array) -> None:
    for i in range(len(rest)):
        for j in range(rest.shape[1]):
            rest[i, j] = rules[i, START] if j == COV + i else 0.0


@inlined
def carried(move: Move, u: Any, v: Any) -> tuple[Any, Any]:
    """The step's Jacobian times a vector."""
    return move.x_by_x * u + move.x_by_y * v, move.y_by_x * u + move.y_by_y * v


@inlined
def carried_spread(move: Move, plane: Plane) -> tuple[Any, Any, Any]:
    """J P Jᵀ, for the step's Jacobian and the plane's covariance."""
    xx, yx = carried(move, plane.xx, plane.xy)
    xy, yy = carried(move, plane.xy, plane.yy)
    return xx * move.x_by_x + xy * move.x_by_y, xx * move.y_by_x + xy * move.y_by_y, yx * move.y_by_x + yy * move.y_by_y


@inlined
def predict(plane: Plane, move: Move) -> Plane:
    """For a move from the plane's own mean."""
    xx, xy, yy = carried_spread(move, plane)
    return Plane(move.x, move.y, xx + move.xx, xy + move.xy, yy + move.yy)


@inlined
def recentred(predicted: Plane, move: Move, off_x: float, off_y: float) -> Plane:
    """A prediction whose move set out from another point. The offsets are the earlier mean less that point."""
    x, y = carried(move, off_x, off_y)
    return Plane(predicted.x + x, predicted.y + y, predicted.xx, predicted.xy, predicted.yy)


@inlined
def carry_rest(rest: Array, rules: Array) -> None:
    """Move the rest by its own transition. This is linear, so it moves derivatives too."""
    n = len(rest)
    for i in range(n):
        keep = rules[i, KEEP]
        feed = rules[i, FEED]
        below = min(i + 1, n - 1)
        for j in range(COV):
            rest[i, j] = keep * rest[i, j] + feed * rest[below, j]
        for j in range(i, n):
            right = min(j + 1, n - 1)
            here = keep * rest[i, COV + j] + feed * rest[min(below, j), COV + max(below, j)]
            beside = keep * rest[i, COV + right] + feed * rest[below, COV + right]
            rest[i, COV + j] = rules[j, KEEP] * here + rules[j, FEED] * beside


@inlined
def finish_rest(rest: Array, rules: Array, move: Move) -> None:
    """After `carry_rest`: follow the oscillator's move, and add the step's noise."""
    for i in range(len(rest)):
        rest[i, WITH_X], rest[i, WITH_Y] = carried(move, rest[i, WITH_X], rest[i, WITH_Y])
        rest[i, COV + i] += rules[i, VARIANCE]
        if i + 1 < len(rest):
            rest[i, COV + i + 1] += rules[i, WITH_NEXT]


@inlined
def white_variance(noise: Noise, samples: Samples, row: int, channel: int) -> float:
    variance = noise.sizes[channel, WHITE]
    return variance / samples.counts[row, channel] if len(samples.counts) else variance


@inlined
def compare(
    plane: Plane, rest: Any, rules: Any, slots: Slots, reading: Reading, error: float, white: float
) -> Innovation:
    """The innovation of a value that is `error` above the oscillator's part of it. This fills the column CROSS."""
    with_x = plane.xx * reading.by_x + plane.xy * reading.by_y
    with_y = plane.xy * reading.by_x + plane.yy * reading.by_y
    variance = 0.0
    if rest is not None:
        for i in range(len(rest)):
            cross = rest[i, WITH_X] * reading.by_x + rest[i, WITH_Y] * reading.by_y
            for j in range(slots.first, slots.end):
                cross += rules[j, WEIGHT] * rest[min(i, j), COV + max(i, j)]
            rules[i, CROSS] = cross
            if slots.first <= i < slots.end:
                weight = rules[i, WEIGHT]
                error = error - weight * rest[i, MEAN]
                variance = variance + weight * cross
                with_x = with_x + weight * rest[i, WITH_X]
                with_y = with_y + weight * rest[i, WITH_Y]
    return Innovation(
        error, max(variance + (reading.by_x * with_x + reading.by_y * with_y), 0.0) + white, with_x, with_y
    )


@inlined
def correct(plane: Plane, rest: Any, rules: Any, innovation: Innovation, precision: float) -> Plane:
    if rest is not None:
        for i in range(len(rest)):
            gain = rules[i, CROSS] * precision
            rest[i, MEAN] += gain * innovation.error
            rest[i, WITH_X] -= gain * innovation.with_x
            rest[i, WITH_Y] -= gain * innovation.with_y
            for j in range(i, len(rest)):
                rest[i, COV + j] -= gain * rules[j, CROSS]
    return Plane(
        plane.x + precision * (innovation.with_x * innovation.error),
        plane.y + precision * (innovation.with_y * innovation.error),
        plane.xx - precision * (innovation.with_x * innovation.with_x),
        plane.xy - precision * (innovation.with_x * innovation.with_y),
        plane.yy - precision * (innovation.with_y * innovation.with_y),
    )


@inlined
def confined(x: float, y: float, reach: float) -> tuple[float, float]:
    square = x * x + y * y
    if not any_above(square, reach * reach):
        return x, y
    rarely()
    shrink = if_above(square, reach * reach, reach / math.sqrt(square), 1.0)
    return shrink * x, shrink * y


# The backward pass carries an adjoint, of which (u, v) is the oscillator's part.


@inlined
def pulled(update: Update, u: float, v: float, explained: float) -> tuple[float, float, float]:
    """The adjoint before a value, and that value's pull. `explained` is what the noise's adjoint takes of its error."""
    pull = update.precision * (update.error - update.with_x * u - update.with_y * v - explained)
    return u + pull * update.by_x, v + pull * update.by_y, pull


@inlined
def smoothed_mean(predicted: Plane, u: float, v: float) -> tuple[float, float]:
    return predicted.x + predicted.xx * u + predicted.xy * v, predicted.y + predicted.xy * u + predicted.yy * v


@inlined
def carried_back(move: Move, u: float, v: float) -> tuple[float, float]:
    """The step's transposed Jacobian times a vector."""
    return move.x_by_x * u + move.y_by_x * v, move.x_by_y * u + move.y_by_y * v
