"""Recordings of an oscillator under a stimulus, with its true response."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

from .._data.validation import as_generator, check_choice, check_count, check_positive
from .._model.orbits import runge_kutta
from .._runtime.arrays import Array
from ._oscillator import Oscillator

_PULSE_GAP = 1.0, 3.0  # cycles from one pulse to the next
_NOISE_MEMORY = 1 / 20  # of a cycle


@dataclass(frozen=True)
class ForcedSimulation:
    """A simulated recording of an oscillator under a stimulus.

    Attributes
    ----------
    observed : ndarray of shape (n_times,)
        The first variable, with observation noise.
    stimulus : ndarray of shape (n_times,)
        Each value holds until the next sample.
    clean : ndarray of shape (n_times, n_variables)
        All the variables, without noise.
    dt : float
        The sampling interval.
    oscillator : Oscillator
        The system that was driven.
    target : int
        The variable to whose velocity the stimulus is added.
    """

    observed: Array  # (n_times,)
    stimulus: Array  # (n_times,); each value holds until the next sample
    clean: Array  # (n_times, n_variables)
    dt: float
    oscillator: Oscillator
    target: int

    @property
    def table(self) -> Array:
        """The recording as one table, for `input_columns=[1]`.

        Returns
        -------
        ndarray of shape (n_times, 2)
            The channel, and then the stimulus.
        """
        return np.column_stack([self.observed, self.stimulus])

    def phase_response(self, phases: Any) -> Array:
        """Evaluate the true phase response to the stimulus.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, 1)
            Radians gained per unit of stimulus × time.
        """
        return self.oscillator.cycle.phase_sensitivity(phases)[:, [self.target]]

    def amplitude_response(self, phases: Any) -> Array:
        """Evaluate the true amplitude response to the stimulus.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, 1)
            The amplitude gained per unit of stimulus × time. Its scale is arbitrary.
        """
        return self.oscillator.cycle.amplitude_sensitivity(phases)[:, [self.target]]


def driven_states(oscillator: Oscillator, starts: Array, stimuli: Array, dt: float, target: int) -> Array:
    """(n_times + 1, n_variables, ...) from starts (n_variables, ...), under stimuli (n_times, ...)."""
    out = [starts]
    n_substeps = int(np.ceil(10 * dt / oscillator.time_scale))
    push = np.zeros(starts.shape)
    for stimulus in stimuli:
        push[target] = stimulus
        out.append(runge_kutta(lambda states: oscillator.field(states) + push, out[-1], dt / n_substeps, n_substeps))
    return np.array(out)


def forced(
    oscillator: Oscillator,
    stimulus: Any = "pulses",
    *,
    n_cycles: int = 150,
    samples_per_cycle: int = 50,
    strength: float = 0.25,
    noise: float = 0.1,
    target: int = 0,
    random_state: Any = None,
) -> ForcedSimulation:
    """Drive an oscillator from a random phase on its cycle.

    Parameters
    ----------
    oscillator : Oscillator
        The system to drive.
    stimulus : {"pulses", "noise"} or array-like, default="pulses"
        Pulses of one sample and either sign, about every second cycle; or noise that is correlated over a twentieth of
        a cycle; or the values themselves, which then set the length and the strength.
    n_cycles : int, default=150
        The length of the recording, in free-running cycles.
    samples_per_cycle : int, default=50
        The samples in a free-running cycle.
    strength : float, default=0.25
        The root mean square phase shift in radians, from one pulse or from two cycles of noise.
    noise : float, default=0.1
        The SD of the observation noise, as a share of the channel's.
    target : int, default=0
        The variable that the stimulus pushes.
    random_state : int or generator, optional
        Draws the stimulus, the starting phase and the noise.

    Returns
    -------
    ForcedSimulation
        The first variable and the stimulus, with the true response curves.
    """
    check_count("n_cycles", n_cycles)
    check_count("samples_per_cycle", samples_per_cycle)
    check_count("target", target, 0)
    check_positive("strength", strength, zero=True)
    check_positive("noise", noise, zero=True)
    cycle = oscillator.cycle
    rng = as_generator(random_state)
    n = n_cycles * samples_per_cycle
    if target >= cycle.orbit.shape[1]:
        raise ValueError(f"target must be below the {cycle.orbit.shape[1]} variables; got {target}.")
    dt = cycle.period / samples_per_cycle
    response = np.sqrt(np.mean(cycle.psf[:, target] ** 2))
    if isinstance(stimulus, str):
        check_choice("stimulus", stimulus, ("pulses", "noise"))
        if stimulus == "pulses":
            onsets = (samples_per_cycle * np.cumsum(rng.uniform(*_PULSE_GAP, n_cycles))).astype(int)
            values = np.bincount(onsets, rng.choice([-1, 1], n_cycles), n)[:n] / dt
        else:
            memory = np.exp(-1 / (_NOISE_MEMORY * samples_per_cycle))
            values = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(n))
            values /= 2 * np.sqrt(_NOISE_MEMORY) * cycle.period
        stimulus = values * strength / response
    stimulus = np.asarray(stimulus, dtype=float)
    if stimulus.ndim != 1 or not np.isfinite(stimulus).all():
        raise ValueError("stimulus must be 'pulses', 'noise' or a 1-D array of finite values.")
    clean = driven_states(oscillator, cycle.orbit[rng.integers(len(cycle.orbit))], stimulus[:-1], dt, target)
    if not np.isfinite(clean).all():
        raise ValueError("The simulation diverged. Weaken the stimulus, or lower the oscillator's time_scale.")
    observed = clean[:, 0] + noise * cycle.orbit[:, 0].std() * rng.standard_normal(len(clean))
    return ForcedSimulation(observed, stimulus, clean, dt, oscillator, target)
