"""Steps of the state under inputs. Where a model has none, their part compiles to nothing."""

from typing import Any, NamedTuple

import numpy as np

from .._data.series import Series
from .._model.forcing import Forcing
from .._model.interfaces import Flow, Move, Reading, Step
from .._model.model import Model
from .._model.noise import KEEP
from .._model.parameters import Columns
from .._model.process_noise import ProcessNoise
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel
from .._runtime.lanes import lane_arrays, store
from .kalman import Plane, carried, finish_rest, predict
from .tangents import BUMP, VALUE, Tangents, move_slopes, predict_tangents


@inlined
def with_direct(forcing: Forcing | None, reading: Reading, inputs: Array, t: int, channel: int) -> Reading:
    if forcing is None:
        return reading
    value, by_x, by_y, by_xx, by_xy, by_yy = reading
    return Reading(value + forcing.shown(inputs[t], channel), by_x, by_y, by_xx, by_xy, by_yy)


@inlined
def _after(first: Move, second: Move) -> Move:
    """Both moves as one. The first gathers no noise."""
    x_by_x, y_by_x = carried(second, first.x_by_x, first.y_by_x)
    x_by_y, y_by_y = carried(second, first.x_by_y, first.y_by_y)
    return Move(second.x, second.y, x_by_x, x_by_y, y_by_x, y_by_y, second.xx, second.xy, second.yy)


@inlined
def pushed_step(
    forcing: Forcing | None, process: ProcessNoise, step: Step, x: float, y: float, inputs: Array, t: int, turn: float
) -> Move:
    """The step into row t, in which the state turns by `turn`."""
    if forcing is None:
        return process.move(step, x, y)
    move = Move(x, y, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)
    n_splits = forcing.n_splits(inputs[t])
    for _ in range(n_splits):
        move = _after(move, forcing.kick(move.x, move.y, inputs[t], 1 / n_splits, turn, inputs[:0], 0))
    return _after(move, process.move(step, move.x, move.y))


class Stillness(NamedTuple):
    """A kick is a step of the filter in which the noise's states stand still."""

    tangents: Tangents
    rules: Array

    @classmethod
    def beside(cls, tangents: Tangents, rules: Array) -> "Stillness":
        move, no_slopes = lane_arrays(tangents.move.shape, tangents.rules.shape)
        rules = np.zeros(rules.shape)
        rules[:, KEEP] = 1.0
        return cls(tangents._replace(move=move, rules=no_slopes), rules)


@inlined
def push_with_tangents(
    forcing: Forcing | None,
    still: Any,
    n_blocks: int,
    column: int,
    plane: Plane,
    rest: Array,
    by_state: Array,
    inputs: Array,
    t: int,
    turn: float,
) -> Plane:
    """The derivative by omega leaves out its slight effect through `turn`."""
    if forcing is None:
        return plane
    n_splits = forcing.n_splits(inputs[t])
    for _ in range(n_splits):
        move = Move(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        for k in range(3):
            slopes = still.tangents.move[: 0 if k else len(still.tangents.move)]
            moved = forcing.kick(
                plane.x + BUMP * (k == 1), plane.y + BUMP * (k == 2), inputs[t], 1 / n_splits, turn, slopes, column
            )
            if k:
                store(by_state[k - 1], move_slopes(move, moved, BUMP))
            else:
                move = moved
        predict_tangents(still.tangents, n_blocks, plane, rest, still.rules, move, by_state)
        finish_rest(rest, still.rules, move)
        plane = predict(plane, move)
    return plane


@inlined
def set_direct_slopes(
    forcing: Forcing | None, direct: Array, columns: Columns, inputs: Array, t: int, channel: int, gain: float
) -> None:
    if forcing is not None:
        for j in range(len(forcing.values)):
            column = columns.end - forcing.direct.size + j * forcing.direct.shape[1] + channel
            direct[channel, VALUE, column] = gain * inputs[t, j] / forcing.values[j]


@kernel
def _drive(
    dynamics: Flow, process: ProcessNoise, forcing: Forcing, states: Array, inputs: Array, steps: Array, flows: bool
) -> None:
    for s in range(len(states)):
        step = dynamics.step(steps[s] * flows)
        move = pushed_step(forcing, process, step, states[s, 0], states[s, 1], inputs, s, dynamics.omega * steps[s])
        states[s, 0], states[s, 1] = move.x, move.y


def driven(model: Model, states: Array, inputs: Array, steps: Array | float, flows: bool = True) -> Array:
    """Each state after a step without noise, under its own row of inputs. Unless it `flows`, after the kick alone."""
    out = np.array(states[:, :2], dtype=float, order="C")
    parts = model.parts()
    if parts.forcing is None or not parts.forcing.accepts(inputs, len(out)):
        raise ValueError("The model and the inputs do not match.")
    _drive(
        parts.dynamics,
        parts.process,
        parts.forcing,
        out,
        np.ascontiguousarray(inputs),
        steps + np.zeros(len(out)),
        flows,
    )
    return out


def departures(model: Model, series: Series, means: Array) -> Array:
    """The state from which the flow sets out for each row but the first: the one before it, after any kick."""
    if not model.forcing.n_inputs:
        return means[:-1]
    return driven(model, means[:-1], series.inputs[1:], np.diff(series.times), flows=False)


@kernel
def _flow(
    dynamics: Flow,
    process: ProcessNoise,
    forcing: Forcing | None,
    states: Array,
    times: Array,
    inputs: Array,
    origins: Array,
    ends: Array,
) -> None:
    dt = 1.0
    step = dynamics.step(dt)
    for s in range(len(states)):
        for t in range(origins[s] + 1, ends[s] + 1):
            if times[t] == times[t - 1]:
                continue
            if times[t] - times[t - 1] != dt:
                dt = times[t] - times[t - 1]
                step = dynamics.step(dt)
            move = pushed_step(forcing, process, step, states[s, 0], states[s, 1], inputs, t, dynamics.omega * dt)
            states[s, 0], states[s, 1] = move.x, move.y


def flowed(model: Model, series: Series, states: Array, origins: Array, ends: Array) -> Array:
    """Each state, moved from its row in `origins` to its row in `ends` under the inputs between them."""
    out = np.array(states, dtype=float, order="C")
    n_rows = len(series.times)
    model.check_data(series.values, series.inputs, n_rows)
    rows_exist = np.all((origins >= 0) & (origins <= ends) & (ends < n_rows))
    if out.shape != (len(origins), 2) or not rows_exist:
        raise ValueError("The states and their rows do not match.")
    parts = model.parts()
    _flow(parts.dynamics, parts.process, parts.forcing, out, series.times, series.inputs, origins, ends)
    return out
