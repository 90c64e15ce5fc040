"""The linearised smoother, in the Bryson-Frazier form, which inverts nothing.

The causal filter finds where a trajectory starts. The head, where the state is still vague, is
relinearised about its own smoothed path until that settles; the rest follows the filter's mean. A long
gap or a lost lock begins a new stretch, and a long stretch is smoothed in overlapping windows.
"""

import math
from typing import NamedTuple

import numpy as np

from .causal import DOUBT, ORIGIN, STOP, Bank, filter_spans, fresh_status, make_bank, start_from
from .flow import DIFFUSION, OMEGA, make_step
from .jit import NO_COUNTS, Array, inlined, kernel, pasted
from .kalman import confine, get_block, sandwich, set_block, set_nuisance_moves
from .model import GAIN_SLOT, LEVEL_SLOT, START_VARIANCE, WHITE, Layout, Model
from .planar import planar_sweep
from .seeds import VARIANCE, make_seeds
from .series import Series, observed_rows
from .tracking import (
    CROSS,
    PRECISION,
    PULL,
    SLOPE_GAIN,
    SLOPE_X,
    SLOPE_Y,
    Tape,
    add_trouble,
    is_observed,
    move,
    observe,
    phase_is_forgotten,
    read_gains,
)

_TAPE_NUMBERS = 2**22
_MAX_RELINEARISATIONS = 20
_UNKNOWN_PHASE_VARIANCE = math.pi**2 / 3


class Smoothed(NamedTuple):
    """Arrays that were not asked for, or that the model has no use for, have no rows."""

    means: Array  # (n_samples, 2)
    covs: Array  # (n_samples, 3): xx, xy, yy
    trend: Array  # (n_samples, n_channels)
    gains: Array  # (n_samples, n_channels)


@pasted
def _forward(
    layout: Layout,
    bank: Bank,
    tape: Tape,
    data: tuple[Array, Array, Array],
    span: tuple[int, int, int],
    curved: bool,
    n: int,
) -> int:
    values, _, times = data
    first, path_end, last = span
    mean, cov, moves, log_gains = bank.means[0], bank.covs[0], bank.moves, tape.log_gains
    last_dt, last_seen, trouble, calm_until = -1.0, times[first], 0.0, first
    step, x, y = make_step(layout.dynamics, 1.0), 0.0, 0.0
    for t in range(first, last):
        i, seen = t - first, is_observed(values, t)
        if i > 0:
            if seen and phase_is_forgotten(layout, times[t] - last_seen):
                return t
            dt = times[t] - times[t - 1]
            if dt != last_dt:
                last_dt, step = dt, make_step(layout.dynamics, dt)
                set_nuisance_moves(layout.noise, layout.slots, dt, moves)
            move(mean, cov, x, y, step, moves, n)
            for j in range(4):
                tape.jacobians[i, j] = moves[0, j]
        for a in range(n):
            tape.means[i, a] = mean[a]
            for b in range(n):
                tape.covs[i, a, b] = cov[a, b]
        x, y = (tape.path[i, 0], tape.path[i, 1]) if t < path_end else (mean[0], mean[1])
        if n > 2 and t >= path_end:
            read_gains(layout, mean, log_gains)
        vague = curved or (t >= path_end and cov[0, 0] + cov[1, 1] > 0.05)
        updates = tape.updates[i]
        share = observe(layout, data, t, 1.0, mean, cov, (x, y), log_gains, vague, n < 0, bank.basis, updates, n)[1]
        if t >= path_end:
            confine(mean, layout.reach)
            x, y = mean[0], mean[1]
        if seen:
            last_seen, trouble = (
                times[t],
                add_trouble(layout, trouble, share, max(last_dt, 0.0), times[t] - times[first]),
            )
            if trouble == 0:
                calm_until = t + 1
            elif trouble > 1 and t >= path_end and not curved:
                return calm_until if calm_until > first + 4 else t
    return last


@pasted
def _backward(
    layout: Layout, tape: Tape, moves: Array, times: Array, first: int, last: int, out: Smoothed, covs: bool, n: int
) -> None:
    adjoint, curvature, row, pushed, state = (
        tape.adjoint,
        tape.curvature,
        tape.vectors[0],
        tape.vectors[1],
        tape.vectors[2],
    )
    for a in range(n):
        adjoint[a] = 0.0
        for b in range(n):
            curvature[a, b] = 0.0
    last_dt = -1.0
    for t in range(last - 1, first - 1, -1):
        i = t - first
        for c in range(len(layout.slots) - 1, -1, -1):
            update, cross = tape.updates[i, c], tape.updates[i, c, CROSS:]
            precision = update[PRECISION]
            if precision == 0:
                continue
            pull, spread = update[PULL], precision
            for a in range(n):
                row[a] = update[SLOPE_X] if a == 0 else update[SLOPE_Y] if a == 1 else 0.0
                pull -= precision * cross[a] * adjoint[a]
            for kind in range(3 if n > 2 else 0):
                if layout.slots[c, kind] >= 0:
                    row[layout.slots[c, kind]] = update[SLOPE_GAIN] if kind == GAIN_SLOT else 1.0
            for a in range(n):
                adjoint[a] += pull * row[a]
            if covs:
                for a in range(n):
                    total = 0.0
                    for b in range(n):
                        total += curvature[a, b] * cross[b]
                    pushed[a] = precision * total
                    spread += precision * cross[a] * pushed[a]
                for a in range(n):
                    for b in range(n):
                        curvature[a, b] += spread * row[a] * row[b] - row[a] * pushed[b] - pushed[a] * row[b]

        cov = tape.covs[i]
        for a in range(n):
            total = tape.means[i, a]
            for b in range(n):
                total += cov[a, b] * adjoint[b]
            state[a] = total
        confine(state, 1.5 * layout.reach)
        out.means[t, 0], out.means[t, 1] = state[0], state[1]
        if n > 2 and len(out.trend):
            for c in range(len(layout.slots)):
                out.trend[t, c] = state[layout.slots[c, LEVEL_SLOT]]
                out.gains[t, c] = math.exp(min(max(state[layout.slots[c, GAIN_SLOT]], -5.0), 5.0))
        if covs:
            xx, xy, yy = cov[0, 0], cov[0, 1], cov[1, 1]
            for a in range(n):
                for b in range(n):
                    xx -= cov[0, a] * curvature[a, b] * cov[0, b]
                    xy -= cov[0, a] * curvature[a, b] * cov[1, b]
                    yy -= cov[1, a] * curvature[a, b] * cov[1, b]
            xx, yy = max(xx, 1e-16), max(yy, 1e-16)
            bound = 0.999999 * math.sqrt(xx * yy)
            out.covs[t, 0], out.covs[t, 1], out.covs[t, 2] = xx, min(max(xy, -bound), bound), yy

        if i > 0:
            if n > 2 and times[t] - times[t - 1] != last_dt:
                last_dt = times[t] - times[t - 1]
                set_nuisance_moves(layout.noise, layout.slots, last_dt, moves)
            for j in range(4):
                moves[0, j] = tape.jacobians[i, j]
            for a in range(n // 2):
                left = moves[a, 0], moves[a, 2], moves[a, 1], moves[a, 3]
                u, v = adjoint[2 * a], adjoint[2 * a + 1]
                adjoint[2 * a], adjoint[2 * a + 1] = left[0] * u + left[1] * v, left[2] * u + left[3] * v
                for b in range(a, n // 2 if covs else 0):
                    right = moves[b, 0], moves[b, 2], moves[b, 1], moves[b, 3]
                    set_block(curvature, 2 * a, 2 * b, sandwich(left, get_block(curvature, 2 * a, 2 * b), right))


@inlined
def _follow(layout: Layout, tape: Tape, out: Smoothed, first: int, last: int, longest_move: float) -> float:
    """Move the path towards the smoothed means, and return how far it had to go."""
    distance = 1e-30
    for t in range(first, last):
        for j in range(2):
            distance = max(distance, abs(out.means[t, j] - tape.path[t - first, j]))
    share = min(1.0, longest_move / distance)
    for t in range(first, last):
        point = tape.path[t - first]
        for j in range(2):
            point[j] += share * (out.means[t, j] - point[j])
        confine(point, layout.reach)
    for c in range(len(tape.log_gains) if len(out.gains) else 0):
        tape.log_gains[c] += share * (math.log(out.gains[first, c]) - tape.log_gains[c])
    return distance


@kernel
def smooth_stretches(
    layout: Layout, bank: Bank, tape: Tape, data: tuple[Array, Array, Array], spans: Array, status: Array, out: Smoothed
) -> None:
    """Smooth each span from the seed and head in its status, and put the end of the stretch in its STOP."""
    window, mean, cov, n = len(tape.means), bank.means[0], bank.covs[0], bank.means.shape[1]
    settling = min(0.01, 0.3 * math.sqrt(layout.noise[0, WHITE]))
    for s in range(len(spans)):
        first, last, seed = spans[s, 0], spans[s, 1], bank.seeds[int(status[s, ORIGIN])]
        head = min(last, first + 3 * (int(status[s, STOP]) - first) // 2 + 4, first + window)
        for c in range(len(tape.log_gains)):
            tape.log_gains[c] = 0.0
        for t in range(head - first):
            tape.path[t, 0] = tape.path[t, 1] = 0.0
        start, stop, sweep, settled = first, first, 0, False
        while True:
            if start == first:
                x, y, variance = (seed[0], seed[1], seed[VARIANCE]) if sweep == 0 else (0.0, 0.0, START_VARIANCE)
                start_from(layout, x, y, variance, mean, cov)
            end = min(last, start + window) if settled else head
            span = start, head if sweep and start == first else start, end
            covs = settled and len(out.covs) > 0
            simple = n == 2 and sweep > 0 and not covs and (end == last or not settled) and start == first
            if simple and planar_sweep(layout, tape, bank.basis, data, span, out.means):
                stop = end
            else:
                stop = _forward(layout, bank, tape, data, span, sweep == 0, n)
                _backward(layout, tape, bank.moves, data[2], start, stop, out, covs, n)
            if not settled:
                head, distance = stop, _follow(layout, tape, out, first, stop, 0.3 / sweep if sweep else 1e9)
                settled = sweep > 0 and (distance < settling or sweep == _MAX_RELINEARISATIONS)
                sweep += 1
            elif stop < end or stop == last:
                break
            else:
                resume = 3 * window // 4
                start += resume
                for a in range(n):
                    mean[a] = tape.means[resume, a]
                    for b in range(n):
                        cov[a, b] = tape.covs[resume, a, b]
        for t in range(first, min(head, stop) if len(out.covs) else first):
            out.covs[t, 0] += status[s, DOUBT]
            out.covs[t, 2] += status[s, DOUBT]
        status[s, STOP] = stop


def _extend_back(layout: Layout, times: Array, first: int, start: int, out: Smoothed) -> None:
    """Fill the rows before the first observation by turning its state back."""
    lead = times[start] - times[first:start]
    turned = complex(*out.means[start]) * np.exp(-1j * layout.dynamics[OMEGA] * lead)
    out.means[first:start] = np.column_stack([turned.real, turned.imag])
    if len(out.covs):
        variance = out.covs[start, 0] + out.covs[start, 2] + lead * layout.dynamics[DIFFUSION]
        out.covs[first:start] = np.outer(variance, [1, 0, 1])
    if len(out.trend):
        out.trend[first:start], out.gains[first:start] = out.trend[start], out.gains[start]


class Smoother:
    """Smooths any number of series under one model, from any thread."""

    def __init__(self, model: Model) -> None:
        self._drift = model.drift
        self._layout = model.layout(gain_states=True)
        self._seeds = make_seeds(model, unknown_scale=False)

    def __call__(self, series: Series, covariances: bool = True) -> Smoothed:
        layout, (n_rows, n_channels) = self._layout, series.values.shape
        n = len(layout.start_variance)
        window = min(int(series.lengths.max()), max(2**13, _TAPE_NUMBERS // ((n + n_channels) * (n + CROSS))))
        shapes = [(window, n), (window, n, n), (window, 4), (window, n_channels, CROSS + n), (window, 2)]
        tape = Tape(*(np.empty(shape) for shape in [*shapes, (n_channels,), (n,), (n, n), (3, n)]))
        by_channel = (n_rows * self._drift, n_channels)
        out = Smoothed(
            np.empty((n_rows, 2)), np.zeros((n_rows * covariances, 3)), np.zeros(by_channel), np.ones(by_channel)
        )
        bank, spans, late = make_bank(layout, self._seeds), series.spans.copy(), []
        for s in np.flatnonzero(~observed_rows(series.values[spans[:, 0]])):
            first, last = spans[s]
            seen = observed_rows(series.values[first:last])
            spans[s, 0] = first + np.argmax(seen) if seen.any() else last
            late.append((first, min(spans[s, 0], last - 1)))
            out.means[last - 1] = 1.0, 0.0  # without any data, any phase will do
            out.covs[last - 1 : last] = _UNKNOWN_PHASE_VARIANCE, 0.0, _UNKNOWN_PHASE_VARIANCE
        while len(spans := spans[spans[:, 0] < spans[:, 1]]):
            status = fresh_status(len(spans))
            filter_spans(layout, bank, series.data, spans, status, NO_COUNTS)
            smooth_stretches(layout, bank, tape, series.data, spans, status, out)
            spans[:, 0] = status[:, STOP]
        for first, start in late:
            _extend_back(layout, series.times, first, start, out)
        return out
