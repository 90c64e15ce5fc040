"""The limit cycle and its sensitivity functions, from the observation map."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyval

from .._runtime.arrays import Array
from .model import Map


def on_circle(phases: Array) -> Array:
    out = np.empty((len(phases), 2))
    out[:, 0], out[:, 1] = np.cos(phases), np.sin(phases)
    return out


def tangential(points: Array) -> Array:
    """Each point turned by a quarter: on the unit circle, the direction in which the phase grows."""
    return points[:, ::-1] * [-1, 1]


_ROUND = on_circle(np.linspace(0, 2 * np.pi, 360, endpoint=False))
CYCLE = _ROUND[::5]  # enough points to average any map over the cycle
_SLOWEST_FALL = 0.8  # the largest ratio of a continued harmonic to the one below
_N_CONTINUED = 32  # harmonics, after which a thousandth is left
_N_SHIFTS = 801  # at which the continued wave's peak is sought


def _around(observation: Map, usual: Array) -> Array:
    """Even points on the cycle, enough for the map's highest harmonic."""
    n = 4 * observation.degree
    return usual if n <= len(usual) else on_circle(2 * np.pi * np.arange(n) / n)


def harmonic_shares(observation: Map) -> Array:
    """The share of the cycle's variance in each harmonic from the first."""
    powers = np.sum(np.abs(np.fft.rfft(observation.values(_around(observation, CYCLE)), axis=0)[1:]) ** 2, axis=1)
    return powers / (powers.sum() + 1e-300)


def asymptotic(shear: float, means: Array) -> Array:
    """The complex state whose angle is the asymptotic phase. Shear twists it against the normal form's own."""
    state = np.ascontiguousarray(means).view(complex)[:, 0]
    return state * np.exp(-1j * shear * np.log(np.abs(state) + 1e-300)) if shear else state


def phase_of(state: Array) -> Array:
    phase = np.arctan2(state.imag, state.real)
    phase += (phase < 0) * (2 * np.pi)
    phase[phase >= 2 * np.pi] = 0.0  # a tiny negative angle rounds up to 2π
    return phase


def peak_phase(channel: Map) -> float:
    """Where a map of one channel is highest on the unit circle."""
    points = _around(channel, _ROUND)
    phases = 2 * np.pi / len(points) * (np.argmax(channel.values(points)) + np.linspace(-1.05, 1.05, 43))
    heights = channel.values(on_circle(phases))[:, 0]
    best = 1 + np.argmax(heights[1:-1])
    before, top, after = heights[best - 1 : best + 2]
    bend = before - 2 * top + after
    return float(phases[best] + (0.5 * (phases[1] - phases[0]) * (before - after) / bend if bend < 0 else 0.0))


def steepest_phase(observation: Map) -> float:
    """The middle of the stretch in which the channels change fastest, and so show the phase best."""
    speeds = np.sum(np.diff(observation.values(points := _around(observation, _ROUND)), axis=0) ** 2, axis=1)
    near = np.argmax(speeds) + np.arange(-(len(speeds) // 8), len(speeds) // 8 + 1)
    return float(2 * np.pi / len(points) * (np.average(near, weights=speeds[near % len(speeds)] ** 2 + 1e-300) + 0.5))


def origin_shifts(channel: Map, directions: Array) -> Array:
    """How far one channel's peak at phase zero moves under each small change of its coefficients."""
    step = 1e-3
    around = channel.terms(on_circle(np.array([-step, 0, step])))
    bend = channel.coef[0] @ (around[0] - 2 * around[1] + around[2]) / step**2
    return directions @ (around[2] - around[0]) / (2 * step) / max(-bend, 1e-12)


def _continued(harmonics: Array) -> Array:
    """Harmonics from the first, extended by linear prediction.

    Those of a smooth wave fall off as one geometric series for each of its sharp turns, and two are allowed for.
    """
    order = min(2, len(harmonics) - 1)
    weights = np.arange(1, len(harmonics) + 1)[:, None]
    rows = (sliding_window_view(harmonics, order + 1) * weights[order:])[:, ::-1]  # the high ones say most of the tail
    ratios = np.roots([1, *np.linalg.lstsq(rows[:, 1:], -rows[:, 0])[0]])
    rule = np.poly(ratios / np.maximum(np.abs(ratios) / _SLOWEST_FALL, 1))[:0:-1]
    series = list(harmonics)
    for _ in range(_N_CONTINUED):
        series.append(-rule @ series[-order:])
    return np.array(series)


def truncation_shift(channel: Map) -> float:
    """How far the harmonics above the map's degree would move one channel's peak, if they go on as its own do."""
    if channel.degree < 2:
        return 0.0
    harmonics = np.fft.rfft(channel.values(_around(channel, CYCLE))[:, 0])[1 : channel.degree + 1]
    series = _continued(harmonics)
    shifts = np.linspace(-np.pi, np.pi, _N_SHIFTS) / channel.degree
    heights = polyval(np.exp(1j * (peak_phase(channel) + shifts)), np.append(0, series)).real
    return float(abs(shifts[np.argmax(heights)]))


def rotations(observation: Map, directions: Array, weights: Array) -> Array:
    """How far each small change of the coefficients turns the cycle as a whole. The states turn with it."""
    points = _around(observation, CYCLE)
    tangents = np.einsum("pci,pi->pc", observation.jacobian(points), tangential(points))
    along = (tangents * weights).T @ observation.terms(points)
    return -np.einsum("dcm,cm->d", directions, along) / (np.sum(tangents**2 * weights) + 1e-300)


def is_folded(observation: Map) -> bool:
    """Whether the surface turns over somewhere on the cycle, where its sensitivities are then infinite."""
    if len(observation.coef) < 2:
        return False
    jacobian = observation.jacobian(_ROUND)
    areas = jacobian[:, :, None, 0] * jacobian[:, None, :, 1]
    areas -= areas.transpose(0, 2, 1)
    return bool(np.any(np.sum(areas * np.roll(areas, 1, axis=0), axis=(1, 2)) <= 0))


def sensitivities(observation: Map, shear: float, phases: Array, scale: Array) -> tuple[Array, Array]:
    """Gradients of the phase (A5) and of the amplitude 1 - r (A6), for channels that are `scale` times the map."""
    points = on_circle(phases)
    jacobian = observation.jacobian(points)
    inverse = np.linalg.pinv(jacobian) / scale  # inverted before scaling, as units may differ vastly
    if len(scale) > 2:
        surface = np.linalg.qr(jacobian * scale[:, None])[0]
        inverse = inverse @ surface @ surface.transpose(0, 2, 1)
    radial, along = (np.einsum("pi,pic->pc", direction, inverse) for direction in (points, tangential(points)))
    return along - shear * radial, -radial


def polar_slopes(observation: Map, phases: Array) -> Array:
    """(n_phases, n_channels, 2): the map's derivatives on the cycle, along the radius and along the cycle."""
    points = on_circle(phases)
    return observation.jacobian(points) @ np.stack([points, tangential(points)], axis=-1)


def isochron_slopes(observation: Map, shear: float, directions: Array) -> Array:
    """(n_directions, n_phases): how each small change of the coefficients moves the phase's slope along the radius."""
    phases = np.arctan2(*CYCLE.T[::-1])
    psf = sensitivities(observation, shear, phases, np.ones(len(observation.coef)))[0]
    terms = observation.with_coef(np.eye(observation.coef.shape[1]))
    along_isochron = polar_slopes(terms, phases) @ [1, shear]
    return -np.einsum("pc,dcm,pm->dp", psf, directions, along_isochron, optimize=True)
