"""The response to inputs, in the data's units: to a small dose, to a finite pulse, and to a periodic stimulus."""

from collections.abc import Callable

import numpy as np

from .._filters.pushes import driven
from .._model.cycle import harmonic_shares, on_circle, truncation_shift
from .._model.forcing import Forcing
from .._runtime.arrays import Array
from ..results import Band
from .fitted import Fitted

_STEPS_PER_CYCLE = 48  # of a simulation
_LARGEST_KICK = 0.05  # in radii
_ALL_ROUND = np.linspace(0, 2 * np.pi, 64, endpoint=False)
_MISFIT = 0.1  # of the curve, times the relative size of the waveform's harmonics: about the bias on known oscillators
_MAX_STEPS = 200_000  # of a simulation, to bound its time
_N_STARTS = 12  # phases from which a lock is sought
_RELAXATIONS = 6.0  # e-folds of a deviation of the radius, before a lock is judged
_SETTLING = (8, 60)  # the least and the most stimuli before a lock is judged
_MAX_STIMULI = 4  # in a locked pattern
_STILL = 1e-4  # a drift, in radians, that is none


def _forcing(fitted: Fitted) -> Forcing:
    assert isinstance(fitted.model.forcing, Forcing)
    return fitted.model.forcing


def responses(fitted: Fitted, phases: Array, forcing: Forcing | None = None) -> Array:
    """(2, n_phases, n_inputs): of the phase, and of the amplitude 1 − radius."""
    pushes = (forcing or _forcing(fitted)).responses(phases) / fitted.step
    return np.array([pushes.imag - fitted.model.dynamics.shear * pushes.real, -pushes.real])


def response_errors(fitted: Fitted, phases: Array) -> Array:
    """The delta method. An error of the map also moves phase zero, and the curves with it."""
    errors = fitted.fit.uncertainty
    step = 1e-4
    slopes = (responses(fitted, phases + step) - responses(fitted, phases - step)) / (2 * step)
    first = fitted.standard_map.with_coef(fitted.standard_map.coef[:1])
    squares = responses(fitted, phases) ** 2
    misfit = _MISFIT**2 * harmonic_shares(first)[1:].sum()
    typical = np.mean(responses(fitted, _ALL_ROUND) ** 2, axis=1, keepdims=True)
    variances = ((truncation_shift(first) * slopes) ** 2 + misfit * (squares + typical)) / 2
    for direction, shift in zip(errors.response_directions, fitted.origin_shifts, strict=True):
        variances += (responses(fitted, phases, _forcing(fitted).with_flat(direction)) + shift * slopes) ** 2
    return np.sqrt(variances)


def response_bands(fitted: Fitted, phases: Array, quantile: float) -> list[Band]:
    pairs = zip(responses(fitted, phases), quantile * response_errors(fitted, phases), strict=True)
    return [Band(curve, curve - half, curve + half) for curve, half in pairs]


def _n_steps(fitted: Fitted, j: int, duration: float, size: float) -> int:
    strongest = np.abs(_forcing(fitted).responses(_ALL_ROUND)[:, j]).max() * abs(size)
    n = int(np.ceil(duration * max(_STEPS_PER_CYCLE / fitted.model.dynamics.period, strongest / _LARGEST_KICK)))
    if n > _MAX_STEPS:
        raise ValueError("The stimulus is far longer or stronger than the rhythm can resolve. Check its units.")
    return max(n, 1)


def _run(fitted: Fitted, j: int, states: Array, values: Array, sizes: Array, steps: Array) -> tuple[Array, Array]:
    """The states after input j has held each value times their own size for their own step, and the angle turned."""
    model = fitted.engine.noise_free_model()
    rows = np.zeros((len(states), 2 * fitted.n_inputs))
    turned = np.zeros(len(states))
    for value in values:
        rows[:, fitted.n_inputs + j], before = value * sizes * steps, fitted.state(states)
        states = driven(model, states, rows, steps)
        turned += np.angle(fitted.state(states) * before.conj())
    return states, turned


def pulse_shifts(fitted: Fitted, phases: Array, size: float, duration: float, j: int) -> Array:
    n = _n_steps(fitted, j, steps := duration / fitted.step, size)
    ones = np.ones(len(phases))
    turned = _run(fitted, j, on_circle(phases), np.ones(n), size * ones, steps / n * ones)[1]
    return np.angle(np.exp(1j * (turned - fitted.model.dynamics.omega * steps)))


def _resting_phase(phases: Array, drifts: Array) -> float:
    """Where the drift falls through zero, or else where it is least."""
    order = np.argsort(phases)
    phases, drifts, later = phases[order], drifts[order], np.roll(drifts[order], -1)
    falls = np.flatnonzero((drifts > _STILL) & (later < -_STILL))
    if not len(falls):
        return float(phases[np.argmin(np.abs(drifts))])
    i = falls[0]
    return float(phases[i] + (np.roll(phases, -1)[i] - phases[i]) % (2 * np.pi) * drifts[i] / (drifts[i] - later[i]))


def locks(
    fitted: Fitted, periods: Array, strength: float, j: int, shape: Callable[[int], Array]
) -> tuple[Array, Array]:
    """For each period, the cycles per stimulus and the phase at its start; NaN without a lock.

    Starts all round the cycle settle first. If some then gain on the stimulus and others lose, a lock lies between.
    """
    dynamics = fitted.engine.noise_free_model().dynamics
    lengths = np.repeat(periods / fitted.step, _N_STARTS)
    values = shape(max(_STEPS_PER_CYCLE, _n_steps(fitted, j, lengths.max(), strength * np.abs(shape(1000)).max())))
    states = on_circle(np.tile(2 * np.pi * np.arange(_N_STARTS) / _N_STARTS, len(periods)))
    stimulus = values, np.full(len(lengths), strength), lengths / len(values)
    for _ in range(int(np.clip(2 * _RELAXATIONS / (dynamics.rate * lengths.min()), *_SETTLING))):
        states = _run(fitted, j, states, *stimulus)[0]
    starts = np.angle(fitted.state(states)).reshape(len(periods), -1)
    total = np.zeros((len(periods), _N_STARTS))
    ratios, phases = np.full((2, len(periods)), np.nan)
    for n_stimuli in range(1, _MAX_STIMULI + 1):
        states, turned = _run(fitted, j, states, *stimulus)
        total += turned.reshape(total.shape)
        n_cycles = np.rint(np.median(total, axis=1) / (2 * np.pi))
        drifts = total - 2 * np.pi * n_cycles[:, None]
        for i in np.flatnonzero(
            np.isnan(ratios) & (drifts.min(axis=1) < _STILL) & (drifts.max(axis=1) > -_STILL) & (strength != 0)
        ):
            ratios[i], phases[i] = n_cycles[i] / n_stimuli, _resting_phase(starts[i], drifts[i]) % (2 * np.pi)
    return ratios, phases
