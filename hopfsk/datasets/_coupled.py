"""Networks of noisy oscillators, with their true links and coupling functions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._data.validation import as_generator, check_count, check_phases, check_positive
from .._model.orbits import Cycle, runge_kutta
from .._runtime.arrays import Array
from ._oscillator import Oscillator

_SETTLING_CYCLES = 10


def _averaged_push(cycle: Cycle) -> Array:
    """What a source's first variable does to a target's frequency on average, at each of the cycle's phases ahead."""
    signal = cycle.orbit[:, 0] - cycle.orbit[:, 0].mean()
    return np.fft.irfft(np.fft.rfft(signal) * np.fft.rfft(cycle.psf[:, 0]).conj(), len(signal)) / len(signal)


@dataclass(frozen=True)
class CoupledSimulation:
    """A simulated network of oscillators, with its true links.

    Attributes
    ----------
    observed : ndarray of shape (n_nodes, n_times, 1)
        The first variable of each node, with observation noise.
    clean : ndarray of shape (n_nodes, n_times, 1)
        The same without it.
    dt : float
        The sampling interval.
    links : ndarray of shape (n_nodes, n_nodes)
        `links[source, target]` is the true strength, in radians per unit of time.
    oscillator : Oscillator
        The system of which each node is a copy.
    """

    observed: Array  # (n_nodes, n_times, 1)
    clean: Array  # (n_nodes, n_times, 1)
    dt: float
    links: Array
    oscillator: Oscillator

    @property
    def events(self) -> list[Array]:
        """The times at which each node's noise-free variable rises through its mean on the cycle.

        Returns
        -------
        list of ndarray of shape (n_events,)
            One for each node. The first sample is at time 0.
        """
        trains = []
        for values in self.clean[..., 0] - self.oscillator.cycle.orbit[:, 0].mean():
            before = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
            trains.append(self.dt * (before + values[before] / (values[before] - values[before + 1])))
        return trains

    def function(self, source: int, target: int, phase_differences: Any) -> Array:
        """Evaluate the true coupling function of one link.

        It is found by averaging, which holds for weak links between near frequencies.

        Parameters
        ----------
        source, target : int
            The positions of the two nodes.
        phase_differences : array-like of shape (n_phases,)
            The source's phase less the target's, in radians.

        Returns
        -------
        ndarray of shape (n_phases,)
            What the source adds to the target's angular frequency, in radians per unit of time.
        """
        cycle = self.oscillator.cycle
        push = _averaged_push(cycle)
        shape = np.interp(check_phases(phase_differences, "phase_differences"), cycle.phases, push, period=2 * np.pi)
        return self.links[source, target] * shape / (np.ptp(push) / 2)


def coupled(
    oscillator: Oscillator,
    links: Any,
    speeds: Any = 1.0,
    *,
    n_cycles: int = 300,
    samples_per_cycle: int = 20,
    jitter: float = 0.02,
    noise: float = 0.1,
    random_state: Any = None,
) -> CoupledSimulation:
    """Simulate copies of an oscillator, in which a source's first variable adds to the velocity of its target's.

    Parameters
    ----------
    oscillator : Oscillator
        The system of which each node is a copy.
    links : array-like of shape (n_nodes, n_nodes)
        From the row's node to the column's: half the range of the coupling function, in radians per unit of time. A
        pair locks if that exceeds the difference of their angular frequencies.
    speeds : float or array-like of shape (n_nodes,), default=1.0
        Each node's own frequency, over the oscillator's.
    n_cycles : int, default=300
        The length of the recording, in cycles at speed 1.
    samples_per_cycle : int, default=20
        The samples in a cycle at speed 1.
    jitter : float, default=0.02
        The coefficient of variation of a free node's cycles, from noise in its dynamics.
    noise : float, default=0.1
        The SD of the observation noise, as a share of the variable's.
    random_state : int or generator, optional
        Draws the starting phases and the noise.

    Returns
    -------
    CoupledSimulation
        The first variable of each node, with the true links, events and coupling functions.
    """
    check_count("n_cycles", n_cycles)
    check_count("samples_per_cycle", samples_per_cycle)
    check_positive("jitter", jitter, zero=True)
    check_positive("noise", noise, zero=True)
    links = np.asarray(links, dtype=float)
    if links.ndim != 2 or len(links) != links.shape[1] or not np.isfinite(links).all() or links.diagonal().any():
        raise ValueError("links must be a square matrix of finite strengths, with zeros on its diagonal.")
    speeds = np.asarray(speeds, dtype=float)
    if speeds.shape not in ((), (len(links),)) or not np.all((speeds > 0) & np.isfinite(speeds)):
        raise ValueError(f"speeds must be one number above 0, or one for each of the {len(links)} nodes.")
    cycle = oscillator.cycle
    rng = as_generator(random_state)
    gains = csr_array(links.T / (np.ptp(_averaged_push(cycle)) / 2))
    level = cycle.orbit[:, 0].mean()

    def field(states: Array) -> Array:
        velocities = speeds * oscillator.field(states)
        velocities[0] += gains @ (states[0] - level)
        return velocities

    dt = cycle.period / samples_per_cycle
    n_substeps = int(np.ceil(4 * dt * speeds.max() / oscillator.time_scale))
    phase_kick = 2 * np.pi * jitter * np.sqrt(speeds / samples_per_cycle)
    kick = phase_kick / np.sqrt(np.mean(np.sum(cycle.psf**2, axis=1)))
    states = cycle.orbit[rng.integers(len(cycle.orbit), size=len(links))].T
    path = np.empty(((n_cycles + _SETTLING_CYCLES) * samples_per_cycle, len(links)))
    for row in path:
        states = runge_kutta(field, states, dt / n_substeps, n_substeps) + kick * rng.standard_normal(states.shape)
        row[:] = states[0]
    if not np.isfinite(path).all():
        raise ValueError("The simulation diverged. Weaken the links or the jitter.")
    clean = path[_SETTLING_CYCLES * samples_per_cycle :].T[..., None].copy()
    observed = clean + noise * cycle.orbit[:, 0].std() * rng.standard_normal(clean.shape)
    return CoupledSimulation(observed, clean, dt, links, oscillator)
