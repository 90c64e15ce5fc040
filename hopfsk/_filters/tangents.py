"""Forward-mode derivatives of the Kalman steps. The last axis of every array runs over the table's columns."""

import math
from typing import NamedTuple

from .._model.interfaces import Move, Reading
from .._model.noise import KEEP, START, VARIANCE, WEIGHT, WITH_NEXT, Noise, Slots
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, pasted, rarely
from .._runtime.lanes import as_lanes, load, store, zero_lanes
from .kalman import COV, CROSS, MEAN, WITH_X, WITH_Y, Innovation, Plane, carried, carried_spread, carry_rest

BUMP = 1e-7  # the flow has few inputs, so differences cost little beside the work on the tangents
# Rows of Tangents.plane after the Plane's own: the point at which the row's channels are linearised, and the
# log-likelihood so far.
ANCHOR_X, ANCHOR_Y, GRADIENT, N_PLANE_ROWS = range(5, 9)
# Rows of Tangents.direct.
VALUE, BY_X, BY_Y, WHITE_VARIANCE, N_DIRECT_ROWS = range(5)


class Tangents(NamedTuple):
    plane: Array
    rest: Array  # with one more column, for the covariance with the observation
    # How the parameters act, with the state held:
    move: Array
    rules: Array
    direct: Array  # (n_channels, N_DIRECT_ROWS, width)


@inlined
def start_tangents(tangents: Tangents, n_blocks: int) -> None:
    d_plane = as_lanes(tangents.plane)
    d_rest = as_lanes(tangents.rest)
    d_rules = as_lanes(tangents.rules)
    for p in range(n_blocks):
        for row in range(N_PLANE_ROWS):
            d_plane[row, p] = zero_lanes()
        for i in range(len(d_rest)):
            for j in range(d_rest.shape[1]):
                d_rest[i, j, p] = d_rules[i, START, p] if j == COV + i else zero_lanes()
    for i in range(2):
        tangents.plane[i, i] = tangents.plane[ANCHOR_X + i, i] = 1.0


@inlined
def move_slopes(move: Move, bumped: Move, bump: float) -> Move:
    x, y, a, b, c, d, xx, xy, yy = move
    return Move(
        (bumped.x - x) / bump,
        (bumped.y - y) / bump,
        (bumped.x_by_x - a) / bump,
        (bumped.x_by_y - b) / bump,
        (bumped.y_by_x - c) / bump,
        (bumped.y_by_y - d) / bump,
        (bumped.xx - xx) / bump,
        (bumped.xy - xy) / bump,
        (bumped.yy - yy) / bump,
    )


@inlined
def _move_tangent(direct: Move, move: Move, by_x: Move, by_y: Move, d_x: float, d_y: float) -> Move:
    return Move(
        direct.x + move.x_by_x * d_x + move.x_by_y * d_y,
        direct.y + move.y_by_x * d_x + move.y_by_y * d_y,
        direct.x_by_x + by_x.x_by_x * d_x + by_y.x_by_x * d_y,
        direct.x_by_y + by_x.x_by_y * d_x + by_y.x_by_y * d_y,
        direct.y_by_x + by_x.y_by_x * d_x + by_y.y_by_x * d_y,
        direct.y_by_y + by_x.y_by_y * d_x + by_y.y_by_y * d_y,
        direct.xx + by_x.xx * d_x + by_y.xx * d_y,
        direct.xy + by_x.xy * d_x + by_y.xy * d_y,
        direct.yy + by_x.yy * d_x + by_y.yy * d_y,
    )


@inlined
def _predict_rest(d_rest: Array, d_rules: Array, rest: Array, rules: Array, move: Move, d_move: Move) -> None:
    carry_rest(d_rest, rules)
    for i in range(len(rest)):
        d_keep = d_rules[i, KEEP]
        with_x = rest[i, WITH_X]
        with_y = rest[i, WITH_Y]
        d_rest[i, MEAN] += d_keep * rest[i, MEAN]
        d_x, d_y = carried(move, d_rest[i, WITH_X] + d_keep * with_x, d_rest[i, WITH_Y] + d_keep * with_y)
        turned_x, turned_y = carried(d_move, with_x, with_y)
        d_rest[i, WITH_X], d_rest[i, WITH_Y] = d_x + turned_x, d_y + turned_y
        for j in range(i, len(rest)):
            d_rest[i, COV + j] += (d_keep + d_rules[j, KEEP]) * rest[i, COV + j]
        d_rest[i, COV + i] += d_rules[i, VARIANCE]
        if i + 1 < len(rest):
            d_rest[i, COV + i + 1] += d_rules[i, WITH_NEXT]


@inlined
def predict_tangents(
    tangents: Tangents, n_blocks: int, plane: Plane, rest: Array, rules: Array, move: Move, by_state: Array
) -> None:
    """Call it between `carry_rest` and `finish_rest`. `by_state` holds the move's slopes by x and by y."""
    d_planes = as_lanes(tangents.plane)
    d_moves = as_lanes(tangents.move)
    xx, yx = carried(move, plane.xx, plane.xy)
    xy, yy = carried(move, plane.xy, plane.yy)
    for p in range(n_blocks):
        d_plane = load(Plane, d_planes[:, p])
        by_x = load(Move, by_state[0])
        by_y = load(Move, by_state[1])
        d = _move_tangent(load(Move, d_moves[:, p]), move, by_x, by_y, d_plane.x, d_plane.y)
        d_xx, d_xy, d_yy = carried_spread(move, d_plane)
        d_xx += d.xx + 2.0 * (d.x_by_x * xx + d.x_by_y * xy)
        d_xy += d.xy + d.x_by_x * yx + d.x_by_y * yy + d.y_by_x * xx + d.y_by_y * xy
        d_yy += d.yy + 2.0 * (d.y_by_x * yx + d.y_by_y * yy)
        store(d_planes[:, p], (d.x, d.y, d_xx, d_xy, d_yy, d.x, d.y))
        if len(rest):
            _predict_rest(as_lanes(tangents.rest)[:, :, p], as_lanes(tangents.rules)[:, :, p], rest, rules, move, d)


class Weights(NamedTuple):
    """How the derivatives of one innovation's error and variance enter three sums."""

    score_by_error: float
    score_by_variance: float
    row_by_error: float
    row_by_variance: float
    log_spread_by_error: float  # the spread is the variance, widened for an outlier
    log_spread_by_variance: float


@inlined
def weigh(noise: Noise, innovation: Innovation, sign: float) -> Weights:
    """One row carries the information in both error and variance. Alternating signs cancel the cross terms."""
    precision = 1 / innovation.variance
    squared = innovation.error * innovation.error * precision
    weight = 1.0
    by_error = 0.0
    by_variance = precision
    if noise.is_outlier(innovation.error, innovation.variance):
        rarely()
        weight = noise.clip**2 / squared
        by_error = 1 / innovation.error
        by_variance = 0.5 * precision
    return Weights(
        -weight * innovation.error * precision,
        0.5 * (weight * squared - 1) * precision,
        math.sqrt(weight * precision),
        sign * math.sqrt(0.5) * precision,
        by_error,
        by_variance,
    )


@inlined
def correct_tangents(
    tangents: Tangents,
    n_blocks: int,
    channel: int,
    belief: tuple[Plane, Array, Array, Slots],
    reading: Reading,
    offset: tuple[float, float],
    innovation: Innovation,
    precision: float,
    weights: Weights,
    row: Array,
) -> None:
    """Call it between `compare` and `correct`. `offset` is the mean less the anchor, and `row` gets the information."""
    plane, rest, rules, slots = belief
    d_planes = as_lanes(tangents.plane)
    d_rest = as_lanes(tangents.rest)
    direct = as_lanes(tangents.direct)
    n = len(rest)
    pull = innovation.error * precision
    by_x = reading.by_x
    by_y = reading.by_y
    cross = COV + n
    for p in range(n_blocks):
        d = load(Plane, d_planes[:, p])
        anchor_x = d_planes[ANCHOR_X, p]
        anchor_y = d_planes[ANCHOR_Y, p]
        d_by_x = direct[channel, BY_X, p] + reading.by_xx * anchor_x + reading.by_xy * anchor_y
        d_by_y = direct[channel, BY_Y, p] + reading.by_xy * anchor_x + reading.by_yy * anchor_y
        d_value = direct[channel, VALUE, p] + by_x * d.x + by_y * d.y + offset[0] * d_by_x + offset[1] * d_by_y
        d_with_x = by_x * d.xx + by_y * d.xy + plane.xx * d_by_x + plane.xy * d_by_y
        d_with_y = by_x * d.xy + by_y * d.yy + plane.xy * d_by_x + plane.yy * d_by_y
        d_variance = direct[channel, WHITE_VARIANCE, p] + innovation.with_x * d_by_x + innovation.with_y * d_by_y
        for i in range(n):
            d_cross = by_x * d_rest[i, WITH_X, p] + by_y * d_rest[i, WITH_Y, p]
            d_cross += rest[i, WITH_X] * d_by_x + rest[i, WITH_Y] * d_by_y
            for j in range(slots.first, slots.end):
                d_cross += rules[j, WEIGHT] * d_rest[min(i, j), COV + max(i, j), p]
            d_rest[i, cross, p] = d_cross
            if slots.first <= i < slots.end:
                d_value += rules[i, WEIGHT] * d_rest[i, MEAN, p]
                d_with_x += rules[i, WEIGHT] * d_rest[i, WITH_X, p]
                d_with_y += rules[i, WEIGHT] * d_rest[i, WITH_Y, p]
                d_variance += rules[i, WEIGHT] * d_cross
        d_variance += by_x * d_with_x + by_y * d_with_y

        d_planes[GRADIENT, p] += weights.score_by_variance * d_variance - weights.score_by_error * d_value
        as_lanes(row)[p] = weights.row_by_variance * d_variance - weights.row_by_error * d_value
        d_log_spread = weights.log_spread_by_variance * d_variance - weights.log_spread_by_error * d_value
        d_pull = -precision * d_value - pull * d_log_spread
        # The covariance loses a b precision, whose derivative is a half(b) + b half(a).
        half_x = precision * (d_with_x - 0.5 * innovation.with_x * d_log_spread)
        half_y = precision * (d_with_y - 0.5 * innovation.with_y * d_log_spread)
        d_x = d.x + pull * d_with_x + innovation.with_x * d_pull
        d_y = d.y + pull * d_with_y + innovation.with_y * d_pull
        d_xy = d.xy - innovation.with_x * half_y - innovation.with_y * half_x
        store(
            d_planes[:, p],
            (d_x, d_y, d.xx - 2 * innovation.with_x * half_x, d_xy, d.yy - 2 * innovation.with_y * half_y),
        )
        for i in range(n - 1, -1, -1):
            d_rest[i, MEAN, p] += pull * d_rest[i, cross, p] + rules[i, CROSS] * d_pull
            half = d_rest[i, cross, p] = precision * (d_rest[i, cross, p] - 0.5 * rules[i, CROSS] * d_log_spread)
            d_rest[i, WITH_X, p] -= rules[i, CROSS] * half_x + innovation.with_x * half
            d_rest[i, WITH_Y, p] -= rules[i, CROSS] * half_y + innovation.with_y * half
            for j in range(i, n):
                d_rest[i, COV + j, p] -= rules[i, CROSS] * d_rest[j, cross, p] + rules[j, CROSS] * half


@pasted
def confine_tangents(tangents: Tangents, n_blocks: int, x: float, y: float, reach: float) -> None:
    """For a mean that lies beyond `reach`, and is about to be drawn back to it."""
    d_plane = as_lanes(tangents.plane)
    r2 = x * x + y * y
    for p in range(n_blocks):
        turn = reach / (r2 * math.sqrt(r2)) * (x * d_plane[1, p] - y * d_plane[0, p])
        d_plane[0, p], d_plane[1, p] = -y * turn, x * turn
