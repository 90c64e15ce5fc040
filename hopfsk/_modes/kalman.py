"""The Kalman filter and smoother of a bank. The filter runs eight banks at once, one in each lane.

The state is a list of pairs: one for each oscillator, and then the channels' levels, two to a pair.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .._data.series import Series
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel
from .._runtime.lanes import LANES, as_lanes, lane_arrays, load, total, zero_lanes
from .bank import (
    DECAY,
    FIRST_LEVEL,
    FIRST_VARIANCE,
    FORCE,
    IMAG_DIFFUSION,
    LEVEL_DECAY,
    LEVEL_DIFFUSION,
    OMEGA,
    REAL_DIFFUSION,
    SHAPE,
    TILT,
    WHITE,
    Bank,
)

_MOST_GROWTH = 30.0  # e-folds in one step, so that nothing overflows across a gap
SETTLED = 1e-21  # the squared change of the gains in a step, below which they are no longer computed


class _Step(NamedTuple):
    """Of a pair: its matrix [[a, b], [c, d]], the covariance that it gathers alone, and the shared force's push."""

    a: float
    b: float
    c: float
    d: float
    xx: float
    xy: float
    yy: float
    u: float
    v: float


_A, _B, _C, _D, _XX, _XY, _YY, _U, _V = range(len(_Step._fields))


class Innovations(NamedTuple):
    """Each is (n_rows × n_channels, LANES). A missing value has an error of zero and a variance of one."""

    errors: Array
    variances: Array


class _Work(NamedTuple):
    """The last axis of each holds the lanes."""

    oscillators: Array
    channels: Array
    readings: Array  # (n_channels, n): each channel in terms of the state
    steps: Array  # (n / 2, 9)
    mean: Array
    cov: Array
    gains: Array  # (n_channels, n + 1); the last is the innovation's variance
    cross: Array
    first: Array  # (n,): the variances at the start of a trajectory


@inlined
def _gathered(rate: complex, span: float) -> complex:
    """The integral of exp(rate × t) over the span."""
    x = rate * span
    if x.real**2 + x.imag**2 < 1e-6:
        return span * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))))
    return (cmath.exp(x) - 1) * rate.conjugate() * (1 / (rate.real**2 + rate.imag**2))


@inlined
def _fill_steps(oscillators: Array, channels: Array, span: float, steps: Array) -> None:
    """Most lanes share most of their rates, and so their exponentials."""
    turn = round_part = skew_part = held = 0j
    for k in range(len(oscillators)):
        own = oscillators[k]
        for j in range(LANES):
            if j == 0 or own[OMEGA, j] != own[OMEGA, j - 1] or own[DECAY, j] != own[DECAY, j - 1]:
                rate = complex(min(-own[DECAY, j], _MOST_GROWTH / (span + 1)), own[OMEGA, j])
                turn = cmath.exp(rate * span)
                round_part = _gathered(complex(2 * rate.real, 0.0), span)
                skew_part = _gathered(2 * rate, span)
                held = _gathered(rate, span) * (1 / math.sqrt(span + 1e-300))
            force = complex(own[FORCE, j], own[FORCE + 1, j])
            push = force * held
            tilted = complex(own[TILT, j], 1.0)
            along_real, along_tilt = own[REAL_DIFFUSION, j], own[IMAG_DIFFUSION, j]
            size = along_real + along_tilt * (1 + tilted.real**2) + force.real**2 + force.imag**2
            size *= 0.5 * round_part.real
            skew = 0.5 * (along_real + along_tilt * tilted * tilted + force * force) * skew_part
            steps[k, _A, j] = steps[k, _D, j] = turn.real
            steps[k, _B, j], steps[k, _C, j] = -turn.imag, turn.imag
            steps[k, _XX, j] = size + skew.real - push.real**2
            steps[k, _XY, j] = skew.imag - push.real * push.imag
            steps[k, _YY, j] = size - skew.real - push.imag**2
            steps[k, _U, j], steps[k, _V, j] = push.real, push.imag
    kept = gathered = 0.0
    for c in range(len(channels)):
        own = channels[c]
        step = steps[len(oscillators) + c // 2]
        for j in range(LANES):
            if j == 0 or own[LEVEL_DECAY, j] != own[LEVEL_DECAY, j - 1]:
                kept = math.exp(-own[LEVEL_DECAY, j] * span)
                gathered = _gathered(complex(-2 * own[LEVEL_DECAY, j], 0.0), span).real
            step[_D if c % 2 else _A, j] = kept
            step[_YY if c % 2 else _XX, j] = own[LEVEL_DIFFUSION, j] * gathered


@inlined
def _predict_cov(steps: Array, cov: Array, n: int) -> None:
    """`cov` holds the lower triangle, row after row. `upper` and `lower` are where a pair's two rows begin."""
    upper = 0
    for i in range(0, n, 2):
        left = load(_Step, steps[i // 2])
        lower = upper + i + 1
        for j in range(0, i + 1, 2):
            right = load(_Step, steps[j // 2])
            p, r, s = cov[upper + j], cov[lower + j], cov[lower + j + 1]
            q = r if i == j else cov[upper + j + 1]
            p, q, r, s = (
                left.a * p + left.b * r,
                left.a * q + left.b * s,
                left.c * p + left.d * r,
                left.c * q + left.d * s,
            )
            cov[upper + j] = p * right.a + q * right.b + left.u * right.u
            if j < i:
                cov[upper + j + 1] = p * right.c + q * right.d + left.u * right.v
            cov[lower + j] = r * right.a + s * right.b + left.v * right.u
            cov[lower + j + 1] = r * right.c + s * right.d + left.v * right.v
        cov[upper + i] += left.xx
        cov[lower + i] += left.xy
        cov[lower + i + 1] += left.yy
        upper = lower + i + 2


@inlined
def _update_cov(reading: Array, white: float, cov: Array, cross: Array, gain: Array) -> float:
    """Returns the squared change of the gain."""
    n = len(cross)
    upper = 0
    for i in range(0, n, 2):
        lower = upper + i + 1
        x, y = reading[i], reading[i + 1]
        first, second = cov[upper + i] * x + cov[lower + i] * y, cov[lower + i] * x + cov[lower + i + 1] * y
        for j in range(i):
            first += cov[upper + j] * reading[j]
            second += cov[lower + j] * reading[j]
            cross[j] += cov[upper + j] * x + cov[lower + j] * y
        cross[i], cross[i + 1] = first, second
        upper = lower + i + 2
    variance = white
    for i in range(n):
        variance += cross[i] * reading[i]
    precision = 1 / variance
    change = (1 - gain[n] * precision) * (1 - gain[n] * precision)
    gain[n] = variance
    upper = 0
    for i in range(0, n, 2):
        lower = upper + i + 1
        x, y = cross[i] * precision, cross[i + 1] * precision
        change += (x - gain[i]) * (x - gain[i]) + (y - gain[i + 1]) * (y - gain[i + 1])
        gain[i], gain[i + 1] = x, y
        for j in range(i + 1):
            covariance = cross[j]
            cov[upper + j] -= x * covariance
            cov[lower + j] -= y * covariance
        cov[lower + i + 1] -= y * cross[i + 1]
        upper = lower + i + 2
    return total(change)


@kernel
def _filter(
    values: Array, times: Array, offsets: Array, work: _Work, settled: float, out: Innovations, kept_gains: Array
) -> None:
    """`kept_gains` may have no rows. Otherwise it gets the first lane's gain for each value."""
    n_channels = values.shape[1]
    n = len(work.mean)
    first_variances, mean, cov = as_lanes(work.first)[:, 0], as_lanes(work.mean)[:, 0], as_lanes(work.cov)[:, 0]
    whites, readings, steps = as_lanes(work.channels)[:, WHITE, 0], as_lanes(work.readings), as_lanes(work.steps)
    gains, cross = as_lanes(work.gains), as_lanes(work.cross)[:, 0]
    errors, variances = as_lanes(out.errors), as_lanes(out.variances)
    zero = zero_lanes()
    last_span = -1.0
    for s in range(len(offsets) - 1):
        for i in range(len(cov)):
            cov[i] = zero
        for i in range(n):
            mean[i], cov[i * (i + 3) // 2] = zero, first_variances[i]
        is_steady = False
        for t in range(offsets[s], offsets[s + 1]):
            span = times[t] - times[max(t - 1, offsets[s])]
            is_regular = span == last_span and t > offsets[s]
            for c in range(n_channels):
                is_regular = is_regular and not math.isnan(values[t, c])
            is_steady = is_steady and is_regular
            if span != last_span:
                _fill_steps(work.oscillators, work.channels, span, work.steps)
                last_span = span
            for i in range(0, n, 2):
                step = load(_Step, steps[i // 2, :, 0])
                mean[i], mean[i + 1] = step.a * mean[i] + step.b * mean[i + 1], step.c * mean[i] + step.d * mean[i + 1]
            if not is_steady:
                _predict_cov(steps[:, :, 0], cov, n)
            change = 0.0
            for c in range(n_channels):
                row = t * n_channels + c
                if math.isnan(values[t, c]):
                    errors[row, 0], variances[row, 0] = zero, zero + 1
                    continue
                reading, gain = readings[c, :, 0], gains[c, :, 0]
                if not is_steady:
                    change += _update_cov(reading, whites[c], cov, cross, gain)
                error = zero + values[t, c]
                for i in range(0, n, 2):
                    error -= reading[i] * mean[i] + reading[i + 1] * mean[i + 1]
                for i in range(n):
                    mean[i] += gain[i] * error
                errors[row, 0], variances[row, 0] = error, gain[n]
                for i in range(n if len(kept_gains) else 0):
                    kept_gains[row, i] = work.gains[c, i, 0]
            is_steady = is_regular and span > 0 and change < settled


@kernel
def _smooth(times: Array, offsets: Array, work: _Work, innovations: Innovations, gains: Array, states: Array) -> None:
    """Durbin and Koopman's smoother of the means, for the first lane. `states` first holds the backward sums."""
    n_channels, n = work.readings.shape[:2]
    sums = work.mean[:, 0]
    last_span = -1.0
    for s in range(len(offsets) - 1):
        first, n_rows = offsets[s], offsets[s + 1] - offsets[s]
        for i in range(n):
            sums[i] = 0.0
        for turn in range(2 * n_rows):
            is_backward = turn < n_rows
            t = first + (n_rows - 1 - turn if is_backward else turn - n_rows)
            span = times[t] - times[max(t - 1, first)]
            if span != last_span:
                _fill_steps(work.oscillators, work.channels, span, work.steps)
                last_span = span
            for c in range(n_channels - 1 if is_backward else -1, -1, -1):
                row = t * n_channels + c
                weight = innovations.errors[row, 0] / innovations.variances[row, 0]
                for i in range(n):
                    weight -= gains[row, i] * sums[i]
                for i in range(n):
                    sums[i] += work.readings[c, i, 0] * weight
            force = 0.0
            for i in range(0, n, 2):
                force += work.steps[i // 2, _U, 0] * states[t, i] + work.steps[i // 2, _V, 0] * states[t, i + 1]
            for i in range(0, n, 2):
                step = work.steps[i // 2, :, 0]
                if is_backward:
                    x, y = states[t, i], states[t, i + 1] = sums[i], sums[i + 1]
                    sums[i], sums[i + 1] = step[_A] * x + step[_C] * y, step[_B] * x + step[_D] * y
                elif t == first:
                    states[t, i] *= work.first[i, 0]
                    states[t, i + 1] *= work.first[i + 1, 0]
                else:
                    x, y, u, v = states[t - 1, i], states[t - 1, i + 1], states[t, i], states[t, i + 1]
                    states[t, i] = step[_A] * x + step[_B] * y + step[_XX] * u + step[_XY] * v + step[_U] * force
                    states[t, i + 1] = step[_C] * x + step[_D] * y + step[_XY] * u + step[_YY] * v + step[_V] * force


def _work_for(bank: Bank, vectors: Array) -> _Work:
    """`vectors` has a row for each lane. If there are fewer, the last fills the rest."""
    n_oscillators, n_channels = len(bank.oscillators), len(bank.channels)
    n = 2 * n_oscillators + n_channels + n_channels % 2
    shapes = bank.oscillators.shape, bank.channels.shape, (n_channels, n), (n // 2, 9), (n,), (n * (n + 1) // 2,)
    work = _Work(*lane_arrays(*((*shape, LANES) for shape in (*shapes, (n_channels, n + 1), (n,), (n,)))))
    lanes = vectors[np.minimum(np.arange(LANES), len(vectors) - 1)].T
    work.oscillators[:] = lanes[: bank.oscillators.size].reshape(work.oscillators.shape)
    work.channels[:] = lanes[bank.oscillators.size :].reshape(work.channels.shape)
    work.readings[:, 0 : 2 * n_oscillators : 2] = work.oscillators[:, SHAPE : SHAPE + n_channels].swapaxes(0, 1)
    work.readings[:, 1 : 2 * n_oscillators : 2] = -work.oscillators[:, SHAPE + n_channels :].swapaxes(0, 1)
    work.readings[np.arange(n_channels), 2 * n_oscillators + np.arange(n_channels)] = 1.0
    work.first[: 2 * n_oscillators] = np.repeat(work.oscillators[:, FIRST_VARIANCE], 2, axis=0)
    work.first[2 * n_oscillators :][:n_channels] = work.channels[:, FIRST_LEVEL]
    return work


def _run(series: Series, work: _Work, gains: Array, settled: float) -> Innovations:
    if series.values.shape[1] != len(work.channels):
        raise ValueError("The model and the data do not match.")
    out = Innovations(*np.empty((2, series.values.size, LANES)))
    _filter(np.ascontiguousarray(series.samples.values), series.times, series.offsets, work, settled, out, gains)
    return out


def innovations(series: Series, bank: Bank, vectors: Array, settled: float = SETTLED) -> Innovations:
    """Under up to eight banks of one size, which `vectors` give."""
    return _run(series, _work_for(bank, vectors), np.empty((0, 0)), settled)


def smoothed(series: Series, bank: Bank) -> tuple[Array, Array]:
    """Each oscillator's complex state at each row, and each channel's level."""
    work = _work_for(bank, bank.vector[None])
    gains = np.zeros((series.values.size, len(work.mean)))
    states = np.zeros((len(series.values), len(work.mean)))
    _smooth(series.times, series.offsets, work, _run(series, work, gains, SETTLED), gains, states)
    n = 2 * len(bank.oscillators)
    return states[:, 0:n:2] + 1j * states[:, 1:n:2], states[:, n : n + len(bank.channels)]
