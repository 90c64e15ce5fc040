"""The filter's likelihood with its exact gradient and its Fisher information, in one forward pass."""

import math
import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._data.series import NO_ROWS, Samples, Series
from .._model.interfaces import Move, amplified
from .._model.model import Model, Parts
from .._model.noise import N_RULES, WHITE
from .._model.parameters import N_FIRST_STATE, PARAMETERS, Columns, Table
from .._model.process_noise import ProcessNoise
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel, pasted
from .._runtime.lanes import LANES, as_lanes, lane_arrays, lanes_at, load, padded, put_lanes, store, zero_lanes
from . import kalman
from .first_states import add_own_prior, eliminate
from .kalman import Plane
from .pushes import Stillness, push_with_tangents, set_direct_slopes, with_direct
from .tangents import (
    BUMP,
    BY_X,
    BY_Y,
    GRADIENT,
    N_DIRECT_ROWS,
    N_PLANE_ROWS,
    VALUE,
    WHITE_VARIANCE,
    Tangents,
    confine_tangents,
    correct_tangents,
    move_slopes,
    predict_tangents,
    start_tangents,
    weigh,
)

_BUFFERED_ROWS = 32  # of information; at the highest degree they still fit the processor's first cache
_SMALL_GAIN = 0.3  # a Newton step that promises less is safe to take untested
_LONGEST_OWN_STEP = 0.4  # in radii; further out, the linearisation means little
_BACKTRACK = 0.3  # the factor on a step that failed
_KEPT_WORKSPACES = 32  # enough for the shapes of model in one search
# Rows of Workspace.own.
_TRIAL, _GAINS = range(2)


class Workspace(NamedTuple):
    rest: Array
    rules: Array
    steps: Array  # under the dynamics, then under each bumped copy
    by_state: Array
    terms: Array
    rows: Array
    own_information: Array
    own: Array
    still: Stillness | None


class Sums(NamedTuple):
    """Each segment's own parameters are eliminated from the gradient and the information."""

    likelihoods: Array  # by segment, with the prior of its own parameters
    occam: Array  # by segment: the log of the share of that prior's volume that the data leave
    own: Array  # (n_segments, n_own)
    own_step: Array  # their Newton step with the model fixed
    own_response: Array  # (n_segments, n_own, n_shared): how they follow a change of the model
    gradient: Array
    information: Array
    trace: Array  # on request, by row: the filtered mean, then the standardised innovations
    running_gradients: Array  # on request, by row, with the own parameters still in


@inlined
def _add_outer_products(rows: Array, n_rows: int, n_blocks: int, information: Array) -> None:
    """The upper blocks of rowsᵀ rows. Eight sums at a time keep the multipliers busy."""
    wide, out = as_lanes(rows), as_lanes(information)
    for i in range(0, n_blocks * LANES, LANES):
        for p in range(i // LANES, n_blocks):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zero_lanes()
            for r in range(n_rows):
                left, right = rows[r, i:], wide[r, p]
                s0 = s0 + left[0] * right
                s1 = s1 + left[1] * right
                s2 = s2 + left[2] * right
                s3 = s3 + left[3] * right
                s4 = s4 + left[4] * right
                s5 = s5 + left[5] * right
                s6 = s6 + left[6] * right
                s7 = s7 + left[7] * right
            sums = s0, s1, s2, s3, s4, s5, s6, s7
            for k in range(LANES):
                out[i + k, p] += sums[k]


@inlined
def _set_direct_effects(direct: Array, columns: Columns, channel: int, terms: Array, n_terms: int, gain: float) -> None:
    first = columns.coef + channel * n_terms
    for kind in range(3):
        effects = direct[channel, kind]
        if n_terms < LANES:
            for j in range(n_terms):
                effects[first + j] = gain * terms[kind, j]
            continue
        for j in range(0, n_terms, LANES):
            at = min(j, n_terms - LANES)
            put_lanes(effects, first + at, gain * lanes_at(terms[kind], at))


@pasted
def _filter_segment(
    parts: Parts,
    bumped: Array,
    columns: Columns,
    samples: Samples,
    span: Array,
    tangents: Tangents,
    work: Workspace,
    wide: bool,
    information: Array,
    out: Sums,
) -> float:
    """The log-likelihood from the trial's own parameters. Unless `wide`, only their derivatives are right."""
    dynamics, process, observation, noise, forcing = parts
    values = samples.values
    times = samples.times
    rest = work.rest
    rules = work.rules
    direct = tangents.direct
    n_blocks, n_varied = (len(information) // LANES, len(bumped) - 1) if wide else (1, 0)
    plane = Plane(work.own[_TRIAL, 0], work.own[_TRIAL, 1], 0.0, 0.0, 0.0)
    like = dynamics.step(1.0)
    total = 0.0
    n_rows = 0
    last_dt = -1.0
    for t in range(span[0], span[1]):
        dt = times[t] - times[t - 1] if t > span[0] else 1.0
        if dt != last_dt:
            last_dt = dt
            for e in range(1 + n_varied):
                store(work.steps[e], load(dynamics, bumped[e]).step(dt))
            noise.fill_rules(dt, rules)
            noise.fill_rule_slopes(dt, rules, columns.noise, tangents.rules)
        if t == span[0]:
            kalman.start_rest(rest, rules)
            start_tangents(tangents, n_blocks)
        else:
            plane = push_with_tangents(
                forcing,
                work.still,
                n_blocks,
                columns.forcing,
                plane,
                rest,
                work.by_state,
                samples.inputs,
                t,
                dynamics.omega * dt,
            )
            move = process.move(load(like, work.steps[0]), plane.x, plane.y)
            for k in range(2 + n_varied):
                e = max(0, k - 1)
                driving = ProcessNoise(bumped[e, -2], bumped[e, -1], process.shape)
                moved = driving.move(load(like, work.steps[e]), plane.x + BUMP * (k == 0), plane.y + BUMP * (k == 1))
                slopes = move_slopes(move, moved, BUMP)
                if k < 2:
                    store(work.by_state[k], slopes)
                else:
                    store(tangents.move[:, columns.n_own + k - 2], slopes)
            if wide and columns.forcing > columns.shape:
                process.fill_slopes(load(like, work.steps[0]), plane.x, plane.y, tangents.move, columns.shape)
            kalman.carry_rest(rest, rules)
            predict_tangents(tangents, n_blocks, plane, rest, rules, move, work.by_state)
            kalman.finish_rest(rest, rules, move)
            plane = kalman.predict(plane, move)

        x, y = plane.x, plane.y
        if wide:
            observation.fill_terms(x, y, work.terms)
        for c in range(values.shape[1]):
            if math.isnan(values[t, c]):
                continue
            gain = work.own[_GAINS, c]
            slots = noise.slots(c)
            white = kalman.white_variance(noise, samples, t, c)
            reading = amplified(with_direct(forcing, observation.read(c, x, y), samples.inputs, t, c), gain)
            offset = plane.x - x, plane.y - y
            set_direct_slopes(forcing, direct, columns, samples.inputs, t, c, gain)
            _set_direct_effects(direct, columns, c, work.terms, work.terms.shape[1] if wide else 0, gain)
            direct[c, WHITE_VARIANCE, columns.noise[c, WHITE]] = white
            if columns.n_own > N_FIRST_STATE:
                direct[c, VALUE, N_FIRST_STATE + c] = reading.value
                direct[c, BY_X, N_FIRST_STATE + c], direct[c, BY_Y, N_FIRST_STATE + c] = reading.by_x, reading.by_y
            error = values[t, c] - reading.value - reading.by_x * offset[0] - reading.by_y * offset[1]
            innovation = kalman.compare(plane, rest, rules, slots, reading, error, white)
            precision = noise.precision(innovation.error, innovation.variance)
            weights = weigh(noise, innovation, 1.0 - 2 * (t & 1))
            belief = (plane, rest, rules, slots)
            row = work.rows[n_rows]
            correct_tangents(tangents, n_blocks, c, belief, reading, offset, innovation, precision, weights, row)
            plane = kalman.correct(plane, rest, rules, innovation, precision)
            total = total + noise.log_density(innovation.error, innovation.variance)
            n_rows = n_rows + 1
            if len(out.trace):
                out.trace[t, 2 + c] = innovation.error / math.sqrt(innovation.variance)
        x, y = kalman.confined(plane.x, plane.y, observation.reach)
        if x != plane.x or y != plane.y:
            confine_tangents(tangents, n_blocks, plane.x, plane.y, observation.reach)
            plane = Plane(x, y, plane.xx, plane.xy, plane.yy)
        if n_rows + values.shape[1] > len(work.rows) or t == span[1] - 1:
            _add_outer_products(work.rows, n_rows, n_blocks, information)
            n_rows = 0
        if len(out.trace):
            out.trace[t, 0], out.trace[t, 1] = x, y
        for p in range(n_blocks if len(out.running_gradients) else 0):
            as_lanes(out.running_gradients)[t, p] = as_lanes(tangents.plane)[GRADIENT, p]
    return total


@kernel
def _filter_segments(
    parts: Parts,
    bumped: Array,
    columns: Columns,
    samples: Samples,
    spans: Array,
    tangents: Tangents,
    work: Workspace,
    n_refinements: int,
    out: Sums,
) -> None:
    """Improve each segment's own parameters in cheap narrow passes, then add up all derivatives in a wide one."""
    n_own = columns.n_own
    trial = work.own[_TRIAL, : columns.n_own]
    gradient = tangents.plane[GRADIENT]
    for s in range(len(spans)):
        own = out.own[s]
        step = out.own_step[s]
        length = 0.0
        n_left = n_refinements
        best = -math.inf
        promised = math.inf
        while True:
            last = n_left == 0 or promised < _SMALL_GAIN
            wide = last and len(out.information) > 0
            information, end = (out.information, columns.end) if wide else (work.own_information, n_own)
            for i in range(n_own):
                trial[i] = own[i] + (0.0 if last and promised >= _SMALL_GAIN else length * step[i])
                for p in range(len(information) // LANES):
                    as_lanes(information)[i, p] = zero_lanes()
            for c in range(samples.values.shape[1]):
                work.own[_GAINS, c] = math.exp(trial[N_FIRST_STATE + c]) if n_own > N_FIRST_STATE else 1.0
            value = _filter_segment(parts, bumped, columns, samples, spans[s], tangents, work, wide, information, out)
            log_prior, prior_determinant = add_own_prior(trial, gradient, information)
            if last or value + log_prior > best:
                best = out.likelihoods[s] = value + log_prior
                for i in range(n_own):
                    own[i] = trial[i]
                promised, determinant = eliminate(information, gradient, end, step, out.own_response[s])
                out.occam[s] = 0.5 * (prior_determinant - determinant)
                length = min(1.0, _LONGEST_OWN_STEP / math.sqrt(step[0] ** 2 + step[1] ** 2 + 1e-30))
            else:
                length *= _BACKTRACK
            if last:
                break
            n_left -= 1
        for column in range(len(out.gradient)):
            out.gradient[column] += gradient[n_own + column]
    for i in range(len(out.information)):
        for j in range(i):
            out.information[i, j] = out.information[j, i]


def _bumped_dynamics(model: Model, table: Table) -> Array:
    """The flow's and the process noise's fields, and then a row for each of their columns with that one bumped."""
    like: Any = model.dynamics
    scalars = [*like, *model.process.sizes]
    rows = [(*like.flow(), *model.process.sizes)]
    for name, place in zip(table.names, table.places[: table.n_dynamics].tolist(), strict=False):
        moved = scalars.copy()
        moved[place] += BUMP * (1.0 if PARAMETERS[name].linear else moved[place])
        rows.append((*like._make(moved[: len(like)]).flow(), *moved[len(like) :]))
    return np.array(rows, dtype=float)


class Request(NamedTuple):
    n_refinements: int = 0  # most narrow passes that improve each segment's own parameters first
    derivatives: bool = True
    trace: bool = False
    running_gradients: bool = False


class _Shapes(NamedTuple):
    width: int  # of the table, padded
    n_channels: int
    n_terms: int
    n_states: int  # of the noise
    n_dynamics: int


@lru_cache(maxsize=_KEPT_WORKSPACES)
def _workspace(shapes: _Shapes, thread: int) -> tuple[Tangents, Workspace, Array]:
    """Also gives the one buffer behind them. Each thread keeps its own, as a new one costs more than a short pass."""
    width = shapes.width
    n_states = shapes.n_states
    rest_width = kalman.COV + n_states
    *derivatives, rows, own_information, steps, own, rest, rules, by_state, terms = lane_arrays(
        (N_PLANE_ROWS, width),
        (n_states, rest_width + 1, width),
        (len(Move._fields), width),
        (n_states, N_RULES, width),
        (shapes.n_channels, N_DIRECT_ROWS, width),
        (_BUFFERED_ROWS, width),
        (LANES, LANES),
        (1 + shapes.n_dynamics, 2 * LANES),
        (2, LANES),
        (n_states, rest_width),
        (n_states, kalman.CROSS + 1),
        (2, len(Move._fields)),
        (3, shapes.n_terms),
    )
    tangents = Tangents(*derivatives)
    assert rows.base is not None
    return tangents, Workspace(rest, rules, steps, by_state, terms, rows, own_information, own, None), rows.base


def filter_segments(chunk: Series, model: Model, table: Table, own: Array, request: Request) -> Sums:
    """Filter each trajectory of a chunk from its own parameters."""
    parts = model.parts(gain_states=False)
    columns = table.columns
    n_rows, n_channels = chunk.values.shape
    n_segments = len(chunk)
    n_own = columns.n_own
    model.check_data(chunk.values, chunk.inputs, n_rows)
    if own.shape != (n_segments, n_own) or n_own > LANES:
        raise ValueError("The model, the table and the data do not match.")
    width = padded(columns.end)
    shapes = _Shapes(width, n_channels, model.observation.coef.shape[1], parts.noise.n_states, table.n_dynamics)
    tangents, work, buffer = _workspace(shapes, threading.get_ident())
    buffer.fill(0)
    if parts.forcing is not None:
        work = work._replace(still=Stillness.beside(tangents, work.rules))
    wide = width * request.derivatives
    n_shared = (columns.end - n_own) * request.derivatives
    out = Sums(
        likelihoods=np.zeros(n_segments),
        occam=np.zeros(n_segments),
        own=own.copy(),
        own_step=np.zeros(own.shape),
        own_response=np.zeros((n_segments, n_own, n_shared)),
        gradient=np.zeros(n_shared),
        information=np.zeros((wide, wide)),
        trace=np.full((n_rows, 2 + n_channels), np.nan) if request.trace else NO_ROWS,
        running_gradients=np.zeros((n_rows, width)) if request.running_gradients else NO_ROWS,
    )
    bumped = _bumped_dynamics(model, table)
    _filter_segments(parts, bumped, columns, chunk.samples, chunk.spans, tangents, work, request.n_refinements, out)
    return out._replace(information=out.information[n_own : columns.end, n_own : columns.end])
