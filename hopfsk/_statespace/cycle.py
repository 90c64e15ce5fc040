"""The limit cycle and its sensitivity functions, from the observation polynomial."""

import numpy as np

from . import polynomial
from .jit import Array
from .model import Model


def asymptotic(model: Model, means: Array) -> Array:
    """The complex state whose angle is the asymptotic phase. Shear twists it against the normal form's own."""
    state = np.ascontiguousarray(means).view(complex)[:, 0]
    return state * np.exp(-1j * model.shear * np.log(np.abs(state) + 1e-300)) if model.shear else state


def phase_of(state: Array) -> Array:
    phase = np.angle(state)
    phase += (phase < 0) * (2 * np.pi)
    phase[phase >= 2 * np.pi] = 0.0  # a tiny negative angle rounds up to 2π
    return phase


def peak_phase(coef: Array) -> float:
    """Where one channel's polynomial is highest on the unit circle."""
    best, width = 0.0, np.pi
    for n in (720, 20):
        phases, width = best + np.linspace(-width, width, n + 1), 2 * width / n
        best = phases[np.argmax(polynomial.evaluate(coef[None], polynomial.on_circle(phases)))]
    before, top, after = polynomial.evaluate(coef[None], polynomial.on_circle(best + width * np.arange(-1, 2)))[:, 0]
    bend = before - 2 * top + after
    return float(best + (0.5 * width * (before - after) / bend if bend < 0 else 0.0))


def origin_shifts(coef: Array, directions: Array) -> Array:
    """How far one channel's peak at phase zero moves under each small change of its coefficients."""
    step = 1e-3
    around = polynomial.monomials(polynomial.on_circle(np.array([-step, 0, step])), polynomial.degree_of(coef))
    bend = coef @ (around[0] - 2 * around[1] + around[2]) / step**2
    return directions @ (around[2] - around[0]) / (2 * step) / max(-bend, 1e-12)


def rotations(coef: Array, directions: Array, weights: Array) -> Array:
    """How far each small change of the coefficients turns the cycle as a whole. The states turn with it."""
    points = polynomial.on_circle(np.linspace(0, 2 * np.pi, 64, endpoint=False))
    tangents = np.einsum("pci,pi->pc", polynomial.jacobian(coef, points), points @ [[0, 1], [-1, 0]])
    along = (tangents * weights).T @ polynomial.monomials(points, polynomial.degree_of(coef))
    return -np.einsum("dcm,cm->d", directions, along) / (np.sum(tangents**2 * weights) + 1e-300)


def is_folded(coef: Array) -> bool:
    """Whether the surface turns over somewhere on the cycle, where its sensitivities are then infinite."""
    if len(coef) < 2:
        return False
    jacobian = polynomial.jacobian(coef, polynomial.on_circle(np.linspace(0, 2 * np.pi, 361)))
    areas = jacobian[:, :, None, 0] * jacobian[:, None, :, 1]
    areas -= areas.transpose(0, 2, 1)
    return bool(np.any(np.sum(areas[1:] * areas[:-1], axis=(1, 2)) <= 0))


def sensitivities(coef: Array, shear: float, phases: Array, scale: Array) -> tuple[Array, Array]:
    """Gradients of the phase and of the amplitude 1 - r, for channels that are `scale` times the polynomial."""
    points = polynomial.on_circle(phases)
    jacobian = polynomial.jacobian(coef, points)
    inverse = np.linalg.pinv(jacobian) / scale  # inverted before scaling, as units may differ vastly
    if len(scale) > 2:
        surface = np.linalg.qr(jacobian * scale[:, None])[0]
        inverse = inverse @ surface @ surface.transpose(0, 2, 1)
    radial, tangential = (
        np.einsum("pi,pic->pc", direction, inverse) for direction in (points, points @ [[0, 1], [-1, 0]])
    )
    return tangential - shear * radial, -radial
