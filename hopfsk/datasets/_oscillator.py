"""An oscillator given by its vector field, and noisy recordings of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._data.validation import as_generator, check_count, check_positive
from .._model.orbits import Cycle, Field, runge_kutta, solve_cycle
from .._runtime.arrays import Array


class Oscillator:
    """Any autonomous system with a stable limit cycle.

    Parameters
    ----------
    field : callable
        Maps states to velocities. The first axis runs over the variables, and further axes over states.
    start : array-like of shape (n_variables,)
        A point from which the cycle is reached.
    box : array-like of shape (2, n_variables), optional
        The lower and upper corner of the box in which simulations start. By default, the cycle's own
        bounding box widened by a quarter.
    time_scale : float, default=1.0
        Roughly the time in which the state changes. The integration steps of `simulate` are at most a hundredth of it.
    """

    def __init__(self, field: Field, start: Any, box: Any = None, time_scale: float = 1.0) -> None:
        check_positive("time_scale", time_scale)
        self._field = field
        self.start = np.asarray(start, dtype=float)
        self.box = box
        self.time_scale = time_scale
        if self.start.ndim != 1 or len(self.start) < 2 or self.field(self.start).shape != self.start.shape:
            raise ValueError(
                "start needs one value for each of two or more variables, and field one velocity for each."
            )

    def field(self, states: Array) -> Array:
        """Evaluate the vector field.

        Parameters
        ----------
        states : ndarray of shape (n_variables, ...)
            The first axis runs over the variables, and further axes over states.

        Returns
        -------
        ndarray of shape (n_variables, ...)
            The velocity at each state.
        """
        return np.asarray(self._field(states), dtype=float)

    @cached_property
    def cycle(self) -> Cycle:
        """The true limit cycle, which is solved for on first use.

        Returns
        -------
        Cycle
            The orbit, frequency, Floquet exponent and sensitivity functions.

        Raises
        ------
        ValueError
            If the field does not settle on a limit cycle from `start`.
        """
        return solve_cycle(self.field, self.start, self.time_scale)

    def phase(self, points: Any) -> Array:
        """Compute the true asymptotic phase of points, by following them to the cycle.

        Parameters
        ----------
        points : array-like of shape (..., n_variables)
            The last axis runs over the variables.

        Returns
        -------
        ndarray of shape (...)
            The phase in [0, 2π). It is NaN for a point that does not come near the cycle, such as a fixed point.

        Raises
        ------
        ValueError
            If the path from a point diverges.
        """
        cycle = self.cycle
        points = np.asarray(points, dtype=float)
        states = points.reshape(-1, len(self.start)).T
        tree = KDTree(cycle.orbit)
        dt = 0.02 * self.time_scale
        n_steps = int(np.ceil(3 / -cycle.floquet_exponent / dt))
        spacing = np.abs(np.diff(cycle.orbit, axis=0)).max()
        phases = np.full(states.shape[1], np.nan)
        pending = np.arange(states.shape[1])
        for rounds in range(1, 30):
            states = runge_kutta(self.field, states, dt, n_steps)
            if not np.isfinite(states).all():
                raise ValueError("Some points do not reach the cycle, so they have no phase. Keep to its basin.")
            distances, nearest = tree.query(states.T)
            offsets = np.sum(cycle.psf[nearest] * (states.T - cycle.orbit[nearest]), axis=1)
            done = (distances < spacing) & (rounds > 1)
            phases[pending[done]] = (cycle.phases[nearest] + offsets - cycle.omega * rounds * n_steps * dt)[done]
            states, pending = states[:, ~done], pending[~done]
            if not len(pending):
                break
        return (phases % (2 * np.pi)).reshape(points.shape[:-1])

    def simulate(
        self,
        n_trajectories: int = 100,
        n_times: int = 1000,
        dt: float = 0.01,
        noise: Any = 0.1,
        process_noise: float = 0.0,
        starts: Any = None,
        random_state: Any = None,
    ) -> "Simulation":
        """Simulate noisy recordings of all the variables.

        The defaults are the paper's sizes.

        Parameters
        ----------
        n_trajectories : int, default=100
            The number of recordings. With `starts`, there is one for each start instead.
        n_times : int, default=1000
            The number of samples in each.
        dt : float, default=0.01
            The sampling interval.
        noise : float or array-like of shape (n_variables,), default=0.1
            The SD of the observation noise.
        process_noise : float, default=0.0
            The SD that each variable gains in unit time.
        starts : array-like of shape (n_trajectories, n_variables), optional
            The first states. By default they are uniform in the box.
        random_state : int or generator, optional
            Draws the starts and the noise.

        Returns
        -------
        Simulation
            The recordings, with their noise-free states and true phases.
        """
        check_count("n_trajectories", n_trajectories)
        check_count("n_times", n_times)
        check_positive("dt", dt)
        check_positive("process_noise", process_noise, zero=True)
        for sd in np.ravel(noise):
            check_positive("noise", sd, zero=True)
        rng = as_generator(random_state)
        if starts is None:
            low, high = self._default_box() if self.box is None else self.box
            starts = rng.uniform(low, high, (n_trajectories, len(self.start)))
        states = np.array(starts, dtype=float, ndmin=2).T
        n_substeps = int(np.ceil(100 * dt / self.time_scale - 1e-9))
        clean = np.empty((states.shape[1], n_times, len(states)))
        for t in range(n_times):
            clean[:, t] = states.T
            for _ in range(n_substeps):
                states = runge_kutta(self.field, states, dt / n_substeps)
                if process_noise:
                    states += process_noise * np.sqrt(dt / n_substeps) * rng.standard_normal(states.shape)
        if not np.isfinite(clean).all():
            raise ValueError("The simulation diverged. Narrow the box of starts, or lower time_scale.")
        return Simulation(clean + np.asarray(noise) * rng.standard_normal(clean.shape), clean, dt, self, process_noise)

    def _default_box(self) -> tuple[Array, Array]:
        margin = np.ptp(self.cycle.orbit, axis=0) / 8
        return self.cycle.orbit.min(axis=0) - margin, self.cycle.orbit.max(axis=0) + margin


@dataclass(frozen=True)
class Simulation:
    """Simulated recordings of an oscillator, with and without observation noise.

    Attributes
    ----------
    observed : ndarray of shape (n_trajectories, n_times, n_variables)
        The states with observation noise.
    clean : ndarray of shape (n_trajectories, n_times, n_variables)
        The states without it.
    dt : float
        The sampling interval.
    oscillator : Oscillator
        The system that was simulated.
    process_noise : float
        The SD that each variable gained in unit time.
    """

    observed: Array
    clean: Array
    dt: float
    oscillator: Oscillator
    process_noise: float

    @cached_property
    def phase(self) -> Array:
        """The true asymptotic phase of every sample.

        Returns
        -------
        ndarray of shape (n_trajectories, n_times)
            In radians, in [0, 2π).
        """
        if self.process_noise:
            return self.oscillator.phase(self.clean)
        turned = self.oscillator.cycle.omega * self.dt * np.arange(self.clean.shape[1])
        return (self.oscillator.phase(self.clean[:, :1]) + turned) % (2 * np.pi)
