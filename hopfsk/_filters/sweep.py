"""One sweep of the linearised smoother, in the Bryson-Frazier form, which inverts nothing."""

import math
from typing import NamedTuple

import numpy as np

from .._data.series import Samples
from .._model.interfaces import Move
from .._model.model import Parts
from .._model.noise import FEED, KEEP, WEIGHT, Noise, Slots
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, pasted
from .._runtime.lanes import load, store
from .kalman import (
    COV,
    MEAN,
    UPDATE_SIZE,
    WITH_X,
    WITH_Y,
    Plane,
    Update,
    carried_back,
    carry_rest,
    confined,
    empty_rules,
    finish_rest,
    predict,
    pulled,
    recentred,
    rest_shape,
    smoothed_mean,
)
from .pushes import pushed_step
from .row_update import (
    LARGEST_LOG_GAIN,
    Anchor,
    add_outliers,
    is_observed,
    observe,
    phase_is_forgotten,
    read_gains,
)

VAGUE_VARIANCE = 0.05  # of a state across which the map's curvature matters
_SHORTEST_STRETCH = 4  # rows, so that a lost lock always moves the smoother on
SMOOTHED_REACH = 1.5  # times the map's: a smoothed state may lie a little beyond the filter's
_MIN_VARIANCE = 1e-16  # this and the next keep a covariance positive despite rounding
_HIGHEST_CORRELATION = 0.999999


class Smoothed(NamedTuple):
    """Arrays that were not asked for, or that the model has no use for, have no rows."""

    means: Array  # (n_samples, 2)
    covs: Array  # (n_samples, 3): xx, xy, yy
    trend: Array  # (n_samples, n_channels)
    gains: Array  # (n_samples, n_channels)

    def baseline_at(self, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The trend and the gains. For a constant baseline they are one row, of zeros and of ones."""
        if len(self.trend):
            return self.trend[rows], self.gains[rows]
        return np.zeros((1, self.trend.shape[1])), np.ones((1, self.trend.shape[1]))


class SweepTape(NamedTuple):
    """The predictions and updates of a forward pass, its linearisation path, and room for the backward pass."""

    planes: Array
    rests: Array  # with one more at the end, for the belief at hand
    moves: Array
    updates: Array
    path: Array
    log_gains: Array
    rules: Array
    adjoints: Array  # three vectors over the whole state, then the adjoint's covariance


class Stretch(NamedTuple):
    first: int
    path_end: int  # rows before it are linearised on the tape's path, and the others on the filter's mean
    end: int


def make_tape(noise: Noise, n_rows: int) -> SweepTape:
    n_channels = len(noise.sizes)
    n_states = noise.n_states
    return SweepTape(
        planes=np.empty((n_rows, len(Plane._fields))),
        rests=np.empty((n_rows + 1, *rest_shape(noise))),
        moves=np.empty((n_rows, len(Move._fields))),
        updates=np.empty((n_rows, n_channels, UPDATE_SIZE + n_states)),
        path=np.empty((n_rows, 2)),
        log_gains=np.empty(n_channels),
        rules=empty_rules(noise),
        adjoints=np.empty((5 + n_states, 2 + n_states)),
    )


@inlined
def copy_rest(source: Array, target: Array) -> None:
    for i in range(len(source)):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@pasted
def forward(parts: Parts, tape: SweepTape, samples: Samples, stretch: Stretch, plane: Plane, curved: bool) -> int:
    """Filter onto the tape, and return the row at which a long gap, a lost lock or the end stopped it."""
    dynamics = parts.dynamics
    times = samples.times
    rest = tape.rests[-1]
    rules = tape.rules
    first = stretch.first
    step = dynamics.step(0.0)
    last_dt = 0.0
    last_seen = times[first]
    outlier_count = 0.0
    calm_until = first
    x = 0.0
    y = 0.0
    parts.noise.fill_rules(last_dt, rules)
    for row in range(first, stretch.end):
        t = np.uint64(row)
        i = np.uint64(row - first)
        on_path = row < stretch.path_end
        observed = is_observed(samples.values, row)
        if row > first:
            if observed and phase_is_forgotten(parts.process, times[t] - last_seen):
                return row
            if times[t] - times[row - 1] != last_dt:
                last_dt = times[t] - times[row - 1]
                step = dynamics.step(last_dt)
                parts.noise.fill_rules(last_dt, rules)
            move = pushed_step(parts.forcing, parts.process, step, x, y, samples.inputs, row, dynamics.omega * last_dt)
            store(tape.moves[i], move)
            carry_rest(rest, rules)
            finish_rest(rest, rules, move)
            off_x, off_y = plane.x - x, plane.y - y
            plane = predict(plane, move)
            if row <= stretch.path_end:
                plane = recentred(plane, move, off_x, off_y)
        store(tape.planes[i], plane)
        copy_rest(rest, tape.rests[i])
        if on_path:
            anchor = Anchor(tape.path[i, 0], tape.path[i, 1], curved, False)
        else:
            anchor = Anchor(plane.x, plane.y, curved or plane.xx + plane.yy > VAGUE_VARIANCE, False)
            read_gains(parts.noise, rest, tape.log_gains)
        plane, _, share = observe(parts, samples, row, 1.0, plane, rest, rules, anchor, tape.log_gains, tape.updates[i])
        x, y = (anchor.x, anchor.y) if on_path else confined(plane.x, plane.y, parts.observation.reach)
        if not on_path:
            plane = Plane(x, y, plane.xx, plane.xy, plane.yy)
        if observed:
            last_seen = times[t]
            outlier_count = add_outliers(dynamics, outlier_count, share, last_dt, times[t] - times[first])
            if outlier_count == 0:
                calm_until = row + 1
            elif outlier_count > 1 and not on_path and not curved:
                return calm_until if calm_until > first + _SHORTEST_STRETCH else row
    return stretch.end


@inlined
def _weight(slots: Slots, rules: Array, update: Update, state: int) -> float:
    if not slots.first <= state < slots.end:
        return 0.0
    return update.by_gain if state == slots.gain else rules[state, WEIGHT]


@inlined
def _carried_back(move: Move, rules: Array, u: float, v: float, vector: Array) -> tuple[float, float]:
    """The transposed transition. It returns the oscillator's two entries, and changes the others in `vector`."""
    for j in range(len(rules) - 1, -1, -1):
        vector[2 + j] = rules[j, KEEP] * vector[2 + j] + (rules[j - 1, FEED] * vector[1 + j] if j else 0.0)
    return carried_back(move, u, v)


@inlined
def _smoothed_rest(rest: Array, state: int, u: float, v: float, adjoint: Array) -> float:
    total = rest[state, MEAN] + rest[state, WITH_X] * u + rest[state, WITH_Y] * v
    for j in range(len(rest)):
        total += rest[min(state, j), COV + max(state, j)] * adjoint[2 + j]
    return total


@inlined
def backward(parts: Parts, tape: SweepTape, times: Array, first: int, end: int, out: Smoothed) -> None:
    """Fill in the smoothed means, trend and gains."""
    noise = parts.noise
    rules = tape.rules
    adjoint = tape.adjoints[0]
    n = len(tape.rules)
    u = 0.0
    v = 0.0
    last_dt = 0.0
    noise.fill_rules(last_dt, rules)
    for j in range(n):
        adjoint[2 + j] = 0.0
    for row in range(end - 1, first - 1, -1):
        t = np.uint64(row)
        i = np.uint64(row - first)
        for c in range(len(tape.log_gains) - 1, -1, -1):
            update = load(Update, tape.updates[i, c])
            if update.precision == 0:
                continue
            explained = 0.0
            for j in range(n):
                explained += tape.updates[i, c, UPDATE_SIZE + j] * adjoint[2 + j]
            u, v, pull = pulled(update, u, v, explained)
            for j in range(n):
                adjoint[2 + j] += pull * _weight(noise.slots(c), rules, update, j)
        x, y = smoothed_mean(load(Plane, tape.planes[i]), u, v)
        for j in range(n):
            x = x + tape.rests[i, j, WITH_X] * adjoint[2 + j]
            y = y + tape.rests[i, j, WITH_Y] * adjoint[2 + j]
        store(out.means[t], confined(x, y, SMOOTHED_REACH * parts.observation.reach))
        for c in range(len(tape.log_gains) if len(out.trend) else 0):
            out.trend[t, c] = _smoothed_rest(tape.rests[i], noise.slots(c).level, u, v, adjoint)
            log_gain = _smoothed_rest(tape.rests[i], noise.slots(c).gain, u, v, adjoint) if noise.gain_states else 0.0
            out.gains[t, c] = math.exp(min(max(log_gain, -LARGEST_LOG_GAIN), LARGEST_LOG_GAIN))
        if row > first:
            if n and times[t] - times[row - 1] != last_dt:
                last_dt = times[t] - times[row - 1]
                noise.fill_rules(last_dt, rules)
            u, v = _carried_back(load(Move, tape.moves[i]), rules, u, v, adjoint)


@inlined
def _through(curvature: Array, left: Array, right: Array) -> float:
    total = 0.0
    for a in range(len(left)):
        for b in range(len(left)):
            total += left[a] * curvature[a, b] * right[b]
    return total


@inlined
def backward_spread(noise: Noise, tape: SweepTape, times: Array, first: int, end: int, covs: Array) -> None:
    """Fill in the oscillator's smoothed covariances."""
    rules = tape.rules
    one = tape.adjoints[0]
    other = tape.adjoints[1]
    pushed = tape.adjoints[2]
    curvature = tape.adjoints[3:]
    n = len(curvature)
    for a in range(n):
        for b in range(n):
            curvature[a, b] = 0.0
    for t in range(end - 1, first - 1, -1):
        i = t - first
        for c in range(len(tape.log_gains) - 1, -1, -1):
            update = load(Update, tape.updates[i, c])
            if update.precision == 0:
                continue
            one[0], one[1], other[0], other[1] = update.by_x, update.by_y, update.with_x, update.with_y
            for j in range(n - 2):
                one[2 + j] = _weight(noise.slots(c), rules, update, j)
                other[2 + j] = tape.updates[i, c, UPDATE_SIZE + j]
            spread = update.precision
            for a in range(n):
                pushed[a] = 0.0
                for b in range(n):
                    pushed[a] += update.precision * curvature[a, b] * other[b]
                spread += update.precision * other[a] * pushed[a]
            for a in range(n):
                for b in range(n):
                    curvature[a, b] += spread * one[a] * one[b] - one[a] * pushed[b] - pushed[a] * one[b]
        plane = load(Plane, tape.planes[i])
        one[0], one[1], other[0], other[1] = plane.xx, plane.xy, plane.xy, plane.yy
        for j in range(n - 2):
            one[2 + j], other[2 + j] = tape.rests[i, j, WITH_X], tape.rests[i, j, WITH_Y]
        xx = max(plane.xx - _through(curvature, one, one), _MIN_VARIANCE)
        yy = max(plane.yy - _through(curvature, other, other), _MIN_VARIANCE)
        bound = _HIGHEST_CORRELATION * math.sqrt(xx * yy)
        store(covs[t], (xx, min(max(plane.xy - _through(curvature, one, other), -bound), bound), yy))
        if i > 0:
            noise.fill_rules(times[t] - times[t - 1], rules)
            for side in range(2):  # carry the rows back, transpose, and carry them back again
                for a in range(n):
                    vector = curvature[a]
                    store(vector, _carried_back(load(Move, tape.moves[i]), rules, vector[0], vector[1], vector))
                for a in range(n):
                    for b in range(a):
                        curvature[b, a], curvature[a, b] = curvature[a, b], curvature[a, b] if side else curvature[b, a]
