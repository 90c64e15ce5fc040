"""The smoother's last sweep, on eight trajectories abreast.

One trajectory is a chain of dependent arithmetic, which leaves the vector units idle. This sweep takes the commonest
case alone: white noise, no inputs, and whole trajectories of one length at unit steps. It makes the same
`kalman` steps as `sweep`, which is its plain version.
"""

import math
from typing import NamedTuple

import numpy as np

from .._data.series import Samples
from .._model.interfaces import Move
from .._model.model import Parts
from .._model.noise import WHITE
from .._runtime.arrays import Array
from .._runtime.compiling import kernel, pasted
from .._runtime.lane_functions import if_above
from .._runtime.lanes import LANES, as_lanes, lane_arrays, load, store, total, zero_lanes
from . import kalman
from .kalman import START_VARIANCE, UPDATE_SIZE, Plane, Update
from .row_update import counted_outliers, curvature_variance
from .sweep import SMOOTHED_REACH, VAGUE_VARIANCE

_FEWEST = 4  # trajectories; fewer are as quick in turn
_MIN_ROWS = 8000  # in all; the time saved on fewer is not worth compiling for
_TAPE_NUMBERS = 2**21  # 16 MB


class _LaneTape(NamedTuple):
    """The last axis of each array holds a lane for each trajectory, or several such blocks."""

    values: Array
    path: Array  # on which the heads are linearised, and then the smoothed means
    planes: Array
    moves: Array
    updates: Array
    heads: Array  # their lengths
    outlier_counts: Array  # the most that each trajectory met past its head


def _tape_shapes(n_rows: int, n_channels: int) -> list[tuple[int, ...]]:
    return [
        (n_rows, n_channels * LANES),
        (n_rows, 2 * LANES),
        (n_rows, len(Plane._fields) * LANES),
        (n_rows, len(Move._fields) * LANES),
        (n_rows, n_channels, UPDATE_SIZE * LANES),
        (LANES,),
        (LANES,),
    ]


@pasted
def _forward(parts: Parts, tape: _LaneTape) -> None:
    values = as_lanes(tape.values)
    path = as_lanes(tape.path)
    heads = as_lanes(tape.heads)[0]
    step = parts.dynamics.step(1.0)
    x = y = outlier_count = worst = zero = zero_lanes()
    plane = Plane(zero, zero, zero + START_VARIANCE, zero, zero + START_VARIANCE)
    for i in range(len(values)):
        if i:
            move = parts.process.move(step, x, y)
            store(as_lanes(tape.moves)[i], move)
            plane = kalman.recentred(kalman.predict(plane, move), move, plane.x - x, plane.y - y)
        store(as_lanes(tape.planes)[i], plane)
        x = if_above(heads, i, path[i, 0], plane.x)
        y = if_above(heads, i, path[i, 1], plane.y)
        vague = if_above(heads, i, 0.0, if_above(plane.xx + plane.yy, VAGUE_VARIANCE, 1.0, 0.0))
        any_vague = total(vague) > 0
        n_outliers = zero
        for c in range(values.shape[1]):
            reading = parts.observation.read(c, x, y)
            white = zero + parts.noise.sizes[c, WHITE]
            if any_vague:
                white = white + vague * curvature_variance(parts.observation.read(c, x, y), plane)
            error = values[i, c] - reading.value - reading.by_x * (plane.x - x) - reading.by_y * (plane.y - y)
            innovation = kalman.compare(plane, None, None, parts.noise.slots(c), reading, error, white)
            precision = parts.noise.precision(innovation.error, innovation.variance)
            n_outliers = n_outliers + parts.noise.is_outlier(innovation.error, innovation.variance)
            store(
                as_lanes(tape.updates)[i, c],
                (precision, error, reading.by_x, reading.by_y, innovation.with_x, innovation.with_y),
            )
            plane = kalman.correct(plane, None, None, innovation, precision)
        kept_x, kept_y = kalman.confined(plane.x, plane.y, parts.observation.reach)
        x = if_above(heads, i, x, kept_x)
        y = if_above(heads, i, y, kept_y)
        plane = Plane(if_above(heads, i, plane.x, x), if_above(heads, i, plane.y, y), plane.xx, plane.xy, plane.yy)
        outlier_count = counted_outliers(parts.dynamics, outlier_count, n_outliers / values.shape[1], 1.0, float(i))
        worst = if_above(heads, i, worst, max(worst, outlier_count))
    as_lanes(tape.outlier_counts)[0] = worst


@pasted
def _backward(reach: float, tape: _LaneTape) -> None:
    updates = as_lanes(tape.updates)
    u = v = zero_lanes()
    for i in range(len(updates) - 1, -1, -1):
        for c in range(updates.shape[1] - 1, -1, -1):
            u, v, _ = kalman.pulled(load(Update, updates[i, c]), u, v, 0.0)
        x, y = kalman.smoothed_mean(load(Plane, as_lanes(tape.planes)[i]), u, v)
        store(as_lanes(tape.path)[i], kalman.confined(x, y, SMOOTHED_REACH * reach))
        u, v = kalman.carried_back(load(Move, as_lanes(tape.moves)[i]), u, v)


@kernel
def _sweep(parts: Parts, tape: _LaneTape, values: Array, heads: Array, means: Array, locked: Array) -> None:
    n_rows = len(tape.values)
    for group in range(0, len(heads), LANES):
        for lane in range(LANES):
            first, stop = heads[min(group + lane, len(heads) - 1)]  # spare lanes repeat the last trajectory
            tape.heads[lane] = stop - first
            for i in range(stop - first):
                tape.path[i, lane] = means[first + i, 0]
                tape.path[i, LANES + lane] = means[first + i, 1]
            for c in range(values.shape[1]):
                for i in range(n_rows):
                    tape.values[i, c * LANES + lane] = values[first + i, c]
        _forward(parts, tape)
        _backward(parts.observation.reach, tape)
        for lane in range(min(LANES, len(heads) - group)):
            first = heads[group + lane, 0]
            locked[group + lane] = tape.outlier_counts[lane] <= 1
            for i in range(n_rows):
                means[first + i, 0] = tape.path[i, lane]
                means[first + i, 1] = tape.path[i, LANES + lane]


def suited_spans(parts: Parts, samples: Samples, spans: Array) -> Array:
    """The indices of the spans that can go abreast."""
    plain = not parts.noise.n_states and parts.forcing is None and not len(samples.counts)
    if not plain or len(spans) < _FEWEST or len(samples.values) < _MIN_ROWS:
        return np.arange(0)
    firsts, ends = spans.T
    n_channels = samples.values.shape[1]
    lengths, counts = np.unique(ends - firsts, return_counts=True)
    n_rows = int(lengths[np.argmax(counts)])
    missing = np.flatnonzero(np.isnan(samples.values)) // n_channels
    uneven = np.flatnonzero(np.diff(samples.times) != 1)
    whole = np.searchsorted(missing, firsts) == np.searchsorted(missing, ends)
    even = np.searchsorted(uneven, firsts) == np.searchsorted(uneven, ends - 1)
    suited = np.flatnonzero((ends - firsts == n_rows) & whole & even)
    fits = n_rows > 0 and sum(map(math.prod, _tape_shapes(n_rows, n_channels))) <= _TAPE_NUMBERS
    return suited if fits and len(suited) >= _FEWEST else np.arange(0)


def sweep_abreast(parts: Parts, values: Array, heads: Array, n_rows: int, means: Array) -> Array:
    """Smooth `n_rows` from the start of each head, whose path is in `means`. Returns whether each kept its lock."""
    tape = _LaneTape(*lane_arrays(*_tape_shapes(n_rows, values.shape[1])))
    locked = np.zeros(len(heads), dtype=bool)
    _sweep(parts, tape, values, heads, means, locked)
    return locked
