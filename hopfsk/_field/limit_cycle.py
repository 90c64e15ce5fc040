"""The limit cycle of a fitted field, and the phase and amplitude of any state."""

import numpy as np
from scipy.spatial import KDTree

from .._data.series import Series
from .._model.orbits import Cycle, cycle_along
from .._runtime.arrays import Array
from .basis import Field
from .path_smoother import FieldTape, forward

_SETTLING_CYCLES = 60  # for which the flow is followed before a cycle is sought
_PER_CYCLE = 50  # states that are kept on the way
_SMALLEST_CYCLE = 0.1  # its range, in SDs of a channel
_RETURN = 0.05  # how near its peaks must come to each other, in the same unit
_MAX_NEWTON_STEPS = 12  # which are ample, as each doubles the digits
_NEWTON_TOLERANCE = 1e-9**0.5 / 30  # of a step, about 1e-6; the next would be its square
_NEAR = 0.03  # the distance from the cycle within which its tangent planes will do
_MAX_ROUNDS = 300  # after which a point counts as never nearing the cycle


def _orbit(field: Field, start: Array, duration: float, n_steps: int) -> tuple[Array, Array]:
    """The states at even times, both ends included, and the Jacobian of each step: a filter that sees nothing."""
    n = len(start)
    path = np.full((n_steps + 1, len(start)), np.nan)
    blank = Series(path.copy(), np.linspace(0, duration, n_steps + 1), np.array([0, n_steps + 1]))
    path[0], tape = start, FieldTape.of(blank)
    forward(blank, field, (np.zeros((1, n, n)), np.ones(n)), path, tape)
    return tape.beliefs[..., n], tape.steps[1:, :, :n]


def cycle_near(field: Field, top: Array, period: float, n_phases: int) -> Cycle | None:
    """Newton's method, from a guess at the period and at the state where the first variable peaks."""
    n = len(top)
    for _ in range(_MAX_NEWTON_STEPS):
        states, steps = _orbit(field, top, period, n_phases)
        velocities = field.moved(np.vstack([top, states[-1], top + 1e-6 * np.eye(n)]))
        monodromy = steps
        while len(monodromy) > 1:
            paired = monodromy[1::2] @ monodromy[:-1:2]
            monodromy = np.concatenate([paired, monodromy[2 * len(paired) :]])
        misses = np.r_[states[-1] - top, period * velocities[0, 0]]
        slopes = np.block(
            [
                [monodromy[0] - np.eye(n), period * velocities[1, :, None]],
                [period * (velocities[2:, 0] - velocities[0, 0]) / 1e-6, 0],
            ]
        )
        if not np.isfinite(slopes).all():
            return None
        change = np.linalg.lstsq(slopes, -misses)[0]
        if np.abs(change).max() < _NEWTON_TOLERANCE:
            break
        change /= max(1, np.abs(change).max() / 0.2)
        top = top + change[:n]
        period = period * (1 + change[n])
    else:
        return None
    inside = np.all((states > field.reach[0]) & (states < field.reach[1]))
    if not inside or np.ptp(states[:, 0]) < _SMALLEST_CYCLE:
        return None
    cycle = cycle_along(states[:-1], field.moved(states[:-1]), steps.transpose(0, 2, 1), period)
    return cycle if cycle.floquet_exponent < 0 else None


def find_cycle(field: Field, starts: Array, period: float, n_phases: int) -> Cycle | None:
    """The stable cycle that the first of the starts to reach one reaches."""
    for start in starts:
        states = _orbit(field, start, _SETTLING_CYCLES * period, _SETTLING_CYCLES * _PER_CYCLE)[0]
        first = (late := states[len(states) // 2 :])[:, 0]
        peaks = 1 + np.flatnonzero((first[1:-1] > first[:-2]) & (first[1:-1] >= first[2:]))
        peaks = peaks[first[peaks] > first.max() - _RETURN * (1 + np.ptp(first))]
        if len(peaks) > 1 and np.ptp(first) > _SMALLEST_CYCLE:
            guess = np.diff(peaks).mean() * period / _PER_CYCLE
            if cycle := cycle_near(field, late[peaks[np.argmax(first[peaks])]], guess, n_phases):
                return cycle
    return None


def amplitude_scale(cycle: Cycle) -> float:
    """What makes the cycle's ASF that of 1 − radius, if the cycle is a circle."""
    return float(1 / np.sqrt(cycle.orbit.shape[1] * cycle.orbit.var(axis=0).sum()))


def coordinates(field: Field, cycle: Cycle, points: Array) -> Array:
    """radius × exp(i phase). Each point follows the flow until it is near the cycle; one that never is has radius 0.

    The slowest deviation decays as exp(λt). Inside the cycle the radius follows from it as in the normal form.
    """
    tree = KDTree(cycle.orbit)
    dt = min(cycle.period / 8, -1 / cycle.floquet_exponent)
    spacings = np.linalg.norm(np.roll(cycle.orbit, -1, axis=0) - cycle.orbit, axis=1)
    phases = np.zeros(len(points))
    inward = np.full(len(points), np.inf)
    pending = np.arange(len(points))
    for rounds in range(_MAX_ROUNDS):
        distances, nearest = tree.query(points)
        along = np.sum(cycle.psf[nearest] * (points - cycle.orbit[nearest]), axis=1)
        if (done := distances < _NEAR + spacings[nearest]).any():
            reached = cycle.phases[nearest[done]] + along[done].clip(-0.1, 0.1)
            deviation = np.sum(cycle.asf[nearest[done]] * (points[done] - cycle.limit_cycle(reached)), axis=1)
            phases[pending[done]] = reached - cycle.omega * rounds * dt
            inward[pending[done]] = (
                np.nan_to_num(deviation) * amplitude_scale(cycle) * np.exp(-cycle.floquet_exponent * rounds * dt)
            )
        if not len(pending := pending[~done]):
            break
        points = field.moved(points[~done], dt)
    return np.maximum((1 + 2 * np.abs(inward)) ** (-np.sign(inward) / 2), 1e-12) * np.exp(1j * phases)
