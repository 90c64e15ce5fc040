"""A second test of each input that is itself rhythmic or slow.

The model's own test takes its errors to be independent from one stretch to the next. Two rhythms, or two slow wanders,
can keep in step by chance for far longer, so such an input must also pass the test that coupled rhythms get.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from .._coupling.beats import Beats, unsmoothed
from .._coupling.link_test import ENOUGH_CYCLES, Target, harmonics
from .._data.series import Series, observed_rows, spread_over
from .._inference.crossings import zero_crossings
from .._inference.fitted import Fitted
from .._inference.smoothing import denoised
from .._model.cycle import steepest_phase
from .._runtime.arrays import Array
from .._timing.timing import Timing

_MAX_CYCLES = 2000  # this and the next bound the time of the test
_MAX_ROWS = 2**21
_N_PARTS = 8  # of a cycle, over each of which an input is summed
_LAGS = slice(_N_PARTS, 4 * _N_PARTS)  # in those parts
_REMEMBERS = 0.25  # an input's correlation at one of those lags; noise and random pulses stay well below it


def _remembers(clock: Array, dose: Array, period: float) -> bool:
    """`dose` is the input's running integral."""
    parts = np.diff(np.interp(np.arange(clock[0], clock[-1], period / _N_PARTS), clock, dose))
    covariances = fft.irfft(np.abs(fft.rfft(parts - parts.mean(), 2 * len(parts))) ** 2)
    return bool(np.abs(covariances[_LAGS]).max() > _REMEMBERS * covariances[0])


def _pushes(clock: Array, dose: Array, period: float, starts: Array) -> Array:
    """The input's mean and its first harmonic, over a usual cycle from each start."""
    edges = np.arange(_N_PARTS + 1) / _N_PARTS
    parts = np.diff(np.interp(starts[..., None] + period * edges, clock, dose))
    return parts @ np.column_stack([np.ones(_N_PARTS), harmonics(2 * np.pi * edges[1:], 1)])


def _beats(fitted: Fitted, sample: Series, timing: Timing) -> tuple[Beats, Array]:
    """Also gives the one clock that they are on, at each row."""
    on_clocks, smoothed = fitted.smooth_at(sample, timing, covariances=False)
    dynamics = fitted.model.dynamics
    channels = fitted.channels
    clock = on_clocks.joined_times(dynamics.period)
    phases = np.angle(fitted.state(smoothed.means)) - steepest_phase(fitted.model.observation)
    fits = ((denoised(fitted, sample, smoothed) - channels.centre) / channels.scale)[:, channels.active]
    runs = []
    for rows in sample.slices():
        events = zero_crossings(clock[rows], phases[rows], dynamics.omega)
        runs.append(unsmoothed(events, clock[rows], sample.values[rows], fits[rows]))
    return Beats.between(runs, clock[observed_rows(sample.values)]), clock


def with_rhythmic_inputs_tested(fitted: Fitted, standardised: Series, timing: Timing) -> Fitted:
    """Only a p-value can change, and only upwards. With few cycles the model's own test has to do."""
    period = fitted.model.dynamics.period
    if (forcing := fitted.model.forcing.for_kernels) is None or standardised.durations.sum() < ENOUGH_CYCLES * period:
        return fitted
    budget = int(min(_MAX_CYCLES * period / standardised.usual_step, _MAX_ROWS)) + 2
    spans = spread_over(standardised.slices(), budget, budget)
    sample = standardised.take(spans)
    doses = np.cumsum(sample.inputs[:, fitted.n_inputs :] / forcing.doses, axis=0).T
    doubted = [j for j, dose in enumerate(doses) if _remembers(sample.joined_times(0), dose, period)]
    if not doubted:
        return fitted
    beats, clock = _beats(fitted, sample, Timing.joined([timing.take(span) for span in spans]))
    if len(beats.starts) < ENOUGH_CYCLES:
        return fitted
    predictors = [partial(_pushes, clock, dose, float(np.median(beats.lengths))) for dose in doses]
    p_values = list(fitted.fit.uncertainty.input_p_values)
    for j in doubted:
        others = [each(beats.starts) for each in predictors if each is not predictors[j]]
        target = Target(beats, np.hstack(others) if others else None)
        p_values[j] = float(np.fmax(p_values[j], target.p_value(predictors[j], np.random.default_rng(0))))
    uncertainty = fitted.fit.uncertainty._replace(input_p_values=tuple(p_values))
    return replace(fitted, fit=replace(fitted.fit, uncertainty=uncertainty))
