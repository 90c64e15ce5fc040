"""The filter's likelihood with its exact gradient and its Fisher information, in one forward pass.

Columns are, in order: a segment's own parameters (its first state, then log gains), the six of the
dynamics, four log noise parameters for each channel, and the monomial coefficients by channel.
"""

import math
from typing import NamedTuple

import numpy as np

from .flow import SHEAR, advance, make_step
from .jit import Array, inlined, kernel, pasted
from .kalman import (
    correct,
    log_density,
    predict,
    robust_variance,
    set_nuisance_moves,
    set_oscillator_move,
)
from .model import RED, RED_SLOT, WHITE, Layout
from .polynomial import fill_monomials, fill_slopes, three_rows
from .tangents import (
    add_nuisance_effects,
    confine_tangents,
    correct_tangents,
    cross_tangents,
    flow_effect,
    predict_tangents,
)

N_DYNAMICS = 6
_BUMP = 1e-7
_BUFFERED_NUMBERS = 2**17


class Workspace(NamedTuple):
    mean: Array
    cov: Array
    d_mean: Array
    d_cov: Array
    moves: Array
    effects: Array
    steps: Array
    basis: Array
    cross: Array
    d_cross: Array
    vectors: Array
    rows: Array
    gradient: Array
    gains: Array


class Sums(NamedTuple):
    likelihoods: Array  # by segment
    gradients: Array  # by segment
    own_information: Array  # by segment, the rows of its own parameters
    information: Array
    innovations: Array  # standardised; skipped when it has no rows
    running_gradients: Array  # after each block of each segment; skipped when it has no rows


def _make_workspace(layout: Layout, width: int) -> Workspace:
    n, n_channels = len(layout.start_variance), len(layout.table)
    shapes = [n, (n, n), (n, width), (n, n, width), (n // 2, 7), (2 + N_DYNAMICS, 2, n + 1), (1 + N_DYNAMICS, 9)]
    shapes += [
        (3, layout.table.shape[2]),
        n,
        (n, width),
        (6, width),
        (max(_BUFFERED_NUMBERS // width, 1024), width),
        width,
        n_channels,
    ]
    work = Workspace(*(np.empty(shape) for shape in shapes))
    work.basis[:] = 0
    return work


def _bumped_dynamics(dynamics: Array) -> Array:
    """The dynamics, then a copy for each parameter with its logarithm (or the shear itself) bumped."""
    out = np.tile(dynamics, (1 + N_DYNAMICS, 1))
    for e in range(N_DYNAMICS):
        out[1 + e, e] += _BUMP * (1.0 if e == SHEAR else dynamics[e])
    return out


@inlined
def _step(steps: Array, e: int) -> tuple[float, float, float, float, float, float, float, float, float]:
    s = steps[e]
    return s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8]


@inlined
def _begin(layout: Layout, own: Array, work: Workspace, width: int) -> None:
    mean, cov, d_mean, d_cov = work.mean, work.cov, work.d_mean, work.d_cov
    for i in range(len(mean)):
        mean[i] = own[i] if i < 2 else 0.0
        for p in range(width):
            d_mean[i, p] = 1.0 if i == p and i < 2 else 0.0
        for j in range(len(mean)):
            cov[i, j] = layout.start_variance[i] if i == j else 0.0
            for p in range(width):
                d_cov[i, j, p] = 0.0
    for p in range(width):
        work.gradient[p] = 0.0
    for c in range(len(layout.slots)):
        work.gains[c] = math.exp(own[2 + c]) if len(own) > 2 else 1.0
        red = layout.slots[c, RED_SLOT]
        if red >= 0 and width > len(own):
            d_cov[red, red, len(own) + N_DYNAMICS + 4 * c + RED] = cov[red, red]


@pasted
def _predict(layout: Layout, varied: Array, dt: float, work: Workspace, n_own: int, width: int) -> None:
    mean, cov, moves, effects = work.mean, work.cov, work.moves, work.effects
    n, x, y, step = len(mean), mean[0], mean[1], _step(work.steps, 0)
    flowed = advance(x, y, step)
    set_oscillator_move(flowed, moves)
    # The flow has only eight inputs, so differences cost little beside the work on the tangents.
    n_varied = len(varied) if width > n_own else 0
    for k in range(2 + n_varied):
        bumped_step = step if k < 2 else _step(work.steps, 1 + varied[k - 2])
        bumped = advance(x + _BUMP * (k == 0), y + _BUMP * (k == 1), bumped_step)
        flow_effect(flowed, bumped, _BUMP, cov, moves, effects[k])
    predict_tangents(work.d_mean, work.d_cov, moves, effects, width)
    mean[0], mean[1] = flowed[0], flowed[1]
    predict(mean, cov, moves, n)
    for k in range(n_varied):
        for i in range(2):
            work.d_mean[i, n_own + varied[k]] += effects[2 + k, i, n]
            for j in range(n):
                work.d_cov[i, j, n_own + varied[k]] += effects[2 + k, i, j]
    if n > 2 and width > n_own:
        at = n_own + N_DYNAMICS
        add_nuisance_effects(mean, cov, work.d_mean, work.d_cov, moves, layout.noise, layout.slots, dt, at)


@pasted
def _observe(
    layout: Layout,
    c: int,
    value: float,
    count: float,
    anchor: tuple[float, float],
    sign: float,
    work: Workspace,
    row: Array,
    n_own: int,
    width: int,
) -> tuple[float, float]:
    """Update on one channel, linearised at anchor. Returns the innovation and its variance."""
    mean, cov, d_mean, cross, d_cross, basis = work.mean, work.cov, work.d_mean, work.cross, work.d_cross, work.basis
    d_anchor, d_slope, d_innovation, d_variance = work.vectors, work.vectors[2:], work.vectors[4], work.vectors[5]
    n, gain, extras, white = len(mean), work.gains[c], layout.slots[c], layout.noise[c, WHITE] / count
    h, hx, hy = three_rows(layout.table, c, 0, basis[0])
    hxx, hxy, hyy = three_rows(layout.table, c, 3, basis[0])
    h, hx, hy, hxx, hxy, hyy = gain * h, gain * hx, gain * hy, gain * hxx, gain * hxy, gain * hyy
    off_x, off_y = mean[0] - anchor[0], mean[1] - anchor[1]

    for p in range(width):
        d_slope[0, p] = hxx * d_anchor[0, p] + hxy * d_anchor[1, p]
        d_slope[1, p] = hxy * d_anchor[0, p] + hyy * d_anchor[1, p]
        d_innovation[p] = -hx * d_mean[0, p] - hy * d_mean[1, p]
    if n_own > 2:
        d_slope[0, 2 + c] += hx
        d_slope[1, 2 + c] += hy
        d_innovation[2 + c] -= h
    if width > n_own:
        first = n_own + N_DYNAMICS + 4 * len(layout.table) + c * basis.shape[1]
        by_x, by_y, direct = d_slope[0, first:], d_slope[1, first:], d_innovation[first:]
        for j in range(basis.shape[1]):
            direct[j] -= gain * basis[0, j]
            by_x[j] += gain * basis[1, j]
            by_y[j] += gain * basis[2, j]

    for i in range(n):
        cross[i] = cov[0, i] * hx + cov[1, i] * hy
        for kind in range(2):
            if extras[kind] >= 0:
                cross[i] += cov[extras[kind], i]
    cross_tangents(cov, work.d_cov, hx, hy, d_slope, extras, d_cross, width)
    with_x, with_y = cross[0], cross[1]
    innovation, variance = value - h - hx * off_x - hy * off_y, hx * with_x + hy * with_y
    for p in range(width):
        d_innovation[p] -= off_x * d_slope[0, p] + off_y * d_slope[1, p]
        d_variance[p] = hx * d_cross[0, p] + hy * d_cross[1, p] + with_x * d_slope[0, p] + with_y * d_slope[1, p]
    for kind in range(2):
        extra = extras[kind]
        if extra >= 0:
            innovation -= mean[extra]
            variance += cross[extra]
            for p in range(width):
                d_innovation[p] -= d_mean[extra, p]
                d_variance[p] += d_cross[extra, p]
    variance = max(variance, 0.0) + white
    if width > n_own:
        d_variance[n_own + N_DYNAMICS + 4 * c + WHITE] += white

    squared = innovation * innovation / variance
    outlier = squared > layout.clip**2
    weight = layout.clip**2 / squared if outlier else 1.0
    by_innovation, by_variance = -weight * innovation / variance, 0.5 * (weight * squared - 1) / variance
    # One row carries the information in both mean and variance; alternating signs cancel the cross terms.
    mean_part, variance_part = math.sqrt(weight / variance), sign * math.sqrt(0.5) / variance
    log_by_innovation, log_by_variance = (1 / innovation, 0.5 / variance) if outlier else (0.0, 1 / variance)
    gradient = work.gradient
    for p in range(width):
        gradient[p] += by_innovation * d_innovation[p] + by_variance * d_variance[p]
        row[p] = mean_part * d_innovation[p] + variance_part * d_variance[p]
        d_variance[p] = log_by_innovation * d_innovation[p] + log_by_variance * d_variance[p]
    precision = 1 / robust_variance(innovation, variance, layout.clip)
    correct_tangents(d_mean, work.d_cov, cross, d_cross, innovation, d_innovation, precision, d_variance, width)
    correct(mean, cov, cross, innovation, precision, n)
    return innovation, variance


@inlined
def _set_step(layout: Layout, bumped: Array, dt: float, work: Workspace) -> None:
    for e in range(len(bumped)):
        step = make_step(bumped[e], dt)
        for j in range(len(step)):
            work.steps[e, j] = step[j]
    set_nuisance_moves(layout.noise, layout.slots, dt, work.moves)


@kernel
def _filter_until_full(
    layout: Layout,
    bumped: Array,
    varied: Array,
    data: tuple[Array, Array, Array],
    spans: Array,
    own: Array,
    work: Workspace,
    out: Sums,
    block_length: int,
    cursor: Array,
) -> int:
    """Go on from cursor (segment, row, block) until the information rows fill up, and return their number."""
    values, counts, times = data
    n_own, width, n_rows, last_dt = own.shape[1], len(work.gradient), 0, -1.0
    for s in range(cursor[0], len(own)):
        first, last, own_information = spans[s, 0], spans[s, 1], out.own_information[s]
        if cursor[1] <= first:
            _begin(layout, own[s], work, width)
        for t in range(max(first, cursor[1]), last):
            if n_rows + values.shape[1] > len(work.rows):
                cursor[0], cursor[1] = s, t
                return n_rows
            if t > first:
                dt = times[t] - times[t - 1]
                if dt != last_dt:
                    last_dt = dt
                    _set_step(layout, bumped, dt, work)
                _predict(layout, varied, dt, work, n_own, width)
            anchor = work.mean[0], work.mean[1]
            fill_monomials(anchor[0], anchor[1], layout.degree, work.basis[0])
            if width > n_own:
                fill_slopes(work.basis[0], layout.degree, work.basis[1], work.basis[2])
            for i in range(2):
                for p in range(width):
                    work.vectors[i, p] = work.d_mean[i, p]
            for c in range(values.shape[1]):
                if math.isnan(values[t, c]):
                    continue
                count, sign = counts[t, c] if len(counts) else 1.0, 1.0 - 2 * ((t - first) & 1)
                row = work.rows[n_rows]
                innovation, variance = _observe(layout, c, values[t, c], count, anchor, sign, work, row, n_own, width)
                out.likelihoods[s] += log_density(innovation, variance, layout.clip)
                for i in range(n_own):
                    entry = row[i]
                    for p in range(width):
                        own_information[i, p] += entry * row[p]
                n_rows += width > n_own
                if len(out.innovations):
                    out.innovations[t, c] = innovation / math.sqrt(variance)
            confine_tangents(work.mean, work.d_mean, layout.reach)
            if len(out.running_gradients) and (t == last - 1 or (t + 1 - first) % block_length == 0):
                for p in range(width):
                    out.running_gradients[cursor[2], p] = work.gradient[p]
                cursor[2] += 1
        for p in range(width):
            out.gradients[s, p] = work.gradient[p]
    cursor[0] = len(own)
    return n_rows


def filter_segments(
    layout: Layout,
    varied: Array,
    data: tuple[Array, Array, Array],
    spans: Array,
    own: Array,
    out: Sums,
    block_length: int,
) -> None:
    """Filter each span of rows from its own parameters. Sums only as wide as those skip all other columns."""
    width, cursor = out.gradients.shape[1], np.zeros(3, dtype=np.int64)
    bumped = _bumped_dynamics(layout.dynamics) if len(varied) else layout.dynamics[None]
    work = _make_workspace(layout, width)
    while cursor[0] < len(own):
        rows = work.rows[
            : _filter_until_full(layout, bumped, varied, data, spans, own, work, out, block_length, cursor)
        ]
        if len(rows):
            with np.errstate(over="ignore", invalid="ignore"):
                out.information[:] += rows.T @ rows
