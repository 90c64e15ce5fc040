"""Noisy oscillators near their Hopf bifurcation. Time is in cycles, and each has the growth rate it is given."""

import numba
import numpy as np

SYSTEMS = "van der Pol", "red forcing", "Duffing's shear", "arctangent", "Brusselator", "subcritical"
SAMPLES_PER_CYCLE = 16
DT = 1 / SAMPLES_PER_CYCLE
_SUBSTEPS = 4


@numba.njit(cache=False)
def _field(system, rate, x, v):
    """The amplitude follows rate × r − r³ at the lowest order, but rate × r + r³ − r⁵ if it is subcritical."""
    omega = 2 * np.pi
    if system == 4:  # with A = 1, about its steady state and in units of half of it
        u, w = 1 + 0.5 * x, 2 + 2 * rate / omega + 0.5 * v
        b = 2 + 2 * rate / omega
        return 2 * omega * (1 - (b + 1) * u + u * u * w), 2 * omega * (b * u - u * u * w)
    if system == 3:
        return omega * v, -omega * x + (2 * rate - 1) * v + np.arctan(8**0.5 * v) / 8**0.5
    damping = 2 * rate + 8 * x * x - 16 * x**4 if system == 5 else 2 * rate - 8 * x * x
    return omega * v, -omega * (x + (system == 2) * 0.5 * x**3) + damping * v


@numba.njit(cache=False)
def _run(system, rates, forcings, shocks, x):
    out, v, force, h = np.empty(len(rates)), 0.0, 0.0, DT / _SUBSTEPS
    for t in range(len(rates)):
        out[t] = x
        for shock in shocks[t]:
            a, b = _field(system, rates[t], x, v)
            c, d = _field(system, rates[t], x + h / 2 * a, v + h / 2 * b)
            e, f = _field(system, rates[t], x + h / 2 * c, v + h / 2 * d)
            g, k = _field(system, rates[t], x + h * e, v + h * f)
            x, v = x + h / 6 * (a + 2 * c + 2 * e + g), v + h / 6 * (b + 2 * d + 2 * f + k)
            force = 0.9 * force + 0.14 * shock if system == 1 else shock
            v += forcings[t] * (2 * h) ** 0.5 * force
    return out


def record(rng, system, rate, n_cycles=300, noise=0.1, forcing=0.04, start=None):
    """One channel. `rate`, `forcing` and `noise`, a share of the SD, may each have an entry for each sample.

    Without a `start`, it has settled for 50 cycles.
    """
    n, lead = int(n_cycles * SAMPLES_PER_CYCLE), 50 * SAMPLES_PER_CYCLE * (start is None)
    rates, forcings = (np.pad(np.broadcast_to(each, n) * 1.0, (lead, 0), mode="edge") for each in (rate, forcing))
    shocks = rng.standard_normal((n + lead, _SUBSTEPS))
    x = _run(SYSTEMS.index(system), rates, forcings, shocks, 0.05 if start is None else start)[lead:]
    return (x + noise * x.std() * rng.standard_normal(n))[:, None]


@numba.njit(cache=False)
def _turn(drive, shocks):
    angles, angle = np.empty(len(shocks)), 0.0
    for t in range(len(shocks)):
        for shock in shocks[t]:
            angle += DT / _SUBSTEPS * 3 * (drive - np.cos(angle)) + 0.01 * shock
        angles[t] = angle
    return angles


def saddle_node(rng, control, noise):
    """A phase on a circle, which stands still up to a control of 1. Beyond that its period falls from infinity."""
    angles = _turn(0.5 + 0.5 * control, rng.standard_normal((200 * SAMPLES_PER_CYCLE, _SUBSTEPS)))
    return (np.sin(angles) + noise * 0.5 * rng.standard_normal(len(angles)))[:, None]
