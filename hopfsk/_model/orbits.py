"""The limit cycle of a known vector field, and its sensitivity functions by the adjoint method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from .._data.validation import check_phases
from .._runtime.arrays import Array

Field = Callable[[Array], Array]
_N_PHASES = 1000  # of the table from which the curves are interpolated
_TIGHT: dict[str, Any] = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-12}


@dataclass(frozen=True)
class Cycle:
    """The true limit cycle of a vector field and its sensitivity functions, on a uniform grid of phases.

    Attributes
    ----------
    omega : float
        The angular frequency.
    floquet_exponent : float
        The real part of the slowest non-zero exponent.
    phases : ndarray of shape (n_phases,)
        The grid, in [0, 2π), with phase 0 at the peak of the first variable.
    orbit : ndarray of shape (n_phases, n_variables)
        The state at each phase.
    psf : ndarray of shape (n_phases, n_variables)
        The phase sensitivity function, in radians per unit kick.
    asf : ndarray of shape (n_phases, n_variables)
        The amplitude sensitivity function. It has unit root mean square and points inwards. It is NaN if the slowest
        Floquet multiplier is not a positive number.
    """

    omega: float
    floquet_exponent: float
    phases: Array
    orbit: Array
    psf: Array
    asf: Array

    @property
    def period(self) -> float:
        """The period of the cycle.

        Returns
        -------
        float
            2π / omega.
        """
        return 2 * np.pi / self.omega

    def _at(self, table: Array, phases: Any) -> Array:
        spline = CubicSpline(np.r_[self.phases, 2 * np.pi], np.vstack([table, table[:1]]), bc_type="periodic")
        return spline(check_phases(phases))

    def limit_cycle(self, phases: Any) -> Array:
        """Interpolate the orbit at given phases.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, n_variables)
            The state at each phase.
        """
        return self._at(self.orbit, phases)

    def phase_sensitivity(self, phases: Any) -> Array:
        """Interpolate the phase sensitivity function at given phases.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, n_variables)
            Radians of phase gained per unit kick to each variable.
        """
        return self._at(self.psf, phases)

    def amplitude_sensitivity(self, phases: Any) -> Array:
        """Interpolate the amplitude sensitivity function at given phases.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, n_variables)
            The amplitude gained per unit kick to each variable, on the scale of `asf`.

        Raises
        ------
        ValueError
            If deviations from the cycle spiral or flip, so that `asf` is NaN.
        """
        if np.isnan(self.asf).any():
            raise ValueError("Deviations from this cycle spiral or flip, so it has no real amplitude sensitivity.")
        return self._at(self.asf, phases)


def runge_kutta(field: Field, states: Array, dt: float, n_steps: int = 1) -> Array:
    for _ in range(n_steps):
        k1 = field(states)
        k2 = field(states + 0.5 * dt * k1)
        k3 = field(states + 0.5 * dt * k2)
        states = states + dt * (k1 + 2 * (k2 + k3) + field(states + dt * k3)) / 6
    return states


def _settle(field: Field, start: Array, time_scale: float) -> tuple[Array, float]:
    """The state at the highest peak of the first variable, and the period."""

    def peak(_: float, state: Array) -> float:
        return float(field(state)[0])

    peak.direction = -1  # type: ignore[attr-defined]
    extent = 0.0
    for doubling in range(7):
        run = solve_ivp(lambda _, state: field(state), (0, 60 * time_scale * 2**doubling), start, events=peak, **_TIGHT)
        times = run.t_events[0]
        peaks = run.y_events[0]
        start = run.y[:, -1]
        size = np.ptp(run.y[:, run.t >= run.t[-1] / 2], axis=1).max()
        extent = max(extent, np.abs(run.y).max())
        if not run.success or size < 1e-6 * extent:
            break
        for back in range(1, min(len(peaks), 9)):
            if np.abs(peaks[-1] - peaks[-1 - back]).max() < 1e-8 * size:
                return peaks[-back:][np.argmax(peaks[-back:, 0])], float(times[-1] - times[-1 - back])
    raise ValueError(
        "The vector field did not settle on a limit cycle from `start`. Check its parameters, or start elsewhere."
    )


def solve_cycle(field: Field, start: Array, time_scale: float) -> Cycle:
    top, period = _settle(field, start, time_scale)
    n = len(top)
    dt = period / _N_PHASES
    orbit = solve_ivp(lambda _, state: field(state), (0, period), top, t_eval=dt * np.arange(_N_PHASES), **_TIGHT).y
    nudge = 1e-5 * np.ptp(orbit, axis=1).max()
    columns = [
        runge_kutta(field, orbit + nudge * e, dt / 8, 8) - runge_kutta(field, orbit - nudge * e, dt / 8, 8)
        for e in np.eye(n)[:, :, None]
    ]
    return cycle_along(orbit.T, field(orbit).T, np.array(columns).transpose(2, 0, 1) / (2 * nudge), period)


def cycle_along(orbit: Array, velocities: Array, transposed_steps: Array, period: float) -> Cycle:
    """From the states at even phases, and the Jacobian of the step from each to the next."""
    n_phases, n = orbit.shape
    omega = 2 * np.pi / period
    tangents, dt = velocities / omega, period / n_phases

    def adjoint(steps: Array) -> tuple[Array, complex]:
        """The leading periodic solution of the adjoint equation, which is stable backwards in time."""
        monodromy = np.eye(n)
        log_size = 0.0
        for step in steps:
            monodromy = monodromy @ step
            log_size += np.log(size := np.abs(monodromy).max())
            monodromy /= size
        values, vectors = np.linalg.eig(monodromy)
        exponent = (np.log(complex(values[np.argmax(np.abs(values))])) + log_size) / period
        vector = vectors[:, np.argmax(np.abs(values))].real
        out = np.empty((n_phases, n))
        steps = steps * np.exp(-exponent.real * dt)
        for k in range(n_phases - 1, -1, -1):
            out[k] = vector = steps[k] @ vector
        return out, exponent

    psf = adjoint(transposed_steps)[0]
    psf /= np.sum(psf * tangents, axis=1, keepdims=True)
    # With the phase mode taken out at every step, the slowest amplitude mode leads.
    asf, exponent = adjoint((np.eye(n) - psf[:, :, None] * tangents[:, None]) @ transposed_steps)
    asf *= -np.sign(np.sum(asf * (orbit - orbit.mean(axis=0)))) / np.sqrt(np.mean(asf**2))
    phases = omega * dt * np.arange(n_phases)
    return Cycle(omega, exponent.real, phases, orbit, psf, asf if exponent.imag == 0 else np.full(asf.shape, np.nan))
