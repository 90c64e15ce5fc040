"""Refines the judge's winner: finds its timing and its regime, and fits a map to it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.series import Series
from .._inference.clocks import Clock
from .._inference.solution import Fit, PeriodErrors
from .._learning.settings import Settings
from .._model.dynamics import Focus
from .._model.forcing_guess import without_direct
from .._model.regime_names import DAMPED
from .._periods.judge import Judge
from .._periods.rhythm import Rhythm
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .._timing.timing import Timing, marked_runs
from .clock_choice import time_rhythm
from .maps import fit_best_map
from .neighbours import Neighbours, find_neighbours
from .regimes import Stability, in_first_channel, judge_stability

_MOSTLY_PRESENT = 0.75  # share of the rows
_WORTH_HOLDING = 0.2  # the confidence in a period
_CLEARLY = 2.0  # standard errors


class Refined(NamedTuple):
    fit: Fit
    winner: Rhythm
    timing: Timing
    clock: Clock
    stability: Stability  # before the fit, with any regime that the user gave
    period_errors: PeriodErrors
    modelled_share: float  # of the rows; the rest are quiet
    neighbours: Neighbours


def _has_wandered(fit: Fit, rhythm: Rhythm) -> bool:
    """To another period, or clearly off the judge's while knowing it less well.

    That cannot be told under an input, which moves the rhythm that is seen away from the model's own period.
    """
    if rhythm.confidence(rhythm.period) < _WORTH_HOLDING or fit.model.forcing.n_inputs:
        return False
    period = fit.model.dynamics.period
    has_moved = abs(np.log(period / rhythm.period)) > _CLEARLY * rhythm.error or not rhythm.is_near(period)
    return not rhythm.could_be(period) or (has_moved and fit.uncertainty.log_omega > rhythm.error)


def _for_the_regime(working: Series, timing: Timing) -> Series:
    """Short lulls are the sign of a rhythm that only noise keeps up. Long ones say nothing of its regime."""
    is_mostly_present = timing.present.mean() > _MOSTLY_PRESENT or not timing.present.any()
    return without_direct(working) if is_mostly_present else working.take(marked_runs(working, timing.present))


def _modelled(working: Series, timing: Timing, regime: str, settings: Settings) -> Series:
    """The stretches that the model is to describe, each as a trajectory."""
    runs = marked_runs(working, timing.modelled(working, Focus if regime == DAMPED else settings.dynamics))
    return working.take(runs) if runs and settings.allows("pauses") and not timing.present.all() else working


def refine(
    working: Series,
    judge: Judge,
    winner: Rhythm,
    settings: Settings,
    first_channel: Array,
    mapper: Mapper,
    previous: Fit | None,
) -> Refined | None:
    """None if `previous` does not describe the data.

    A steady refinement that wanders is one more candidate. If it loses, it is done again at the winner's period.
    Beside a close mode, the period is held at that of the rhythm's own from the start.
    """
    neighbours = find_neighbours(working, winner, settings)
    own_mode = winner if neighbours.own is None else replace(winner.at_period(neighbours.own), ridge=None)
    timing, clock, rhythm, clock_error = time_rhythm(working, own_mode, settings, mapper)
    on_clock = timing.on_clock(working)
    stability = judge_stability(on_clock, _for_the_regime(on_clock, timing), rhythm, neighbours, bool(settings.periods))
    stability = in_first_channel(stability, rhythm, neighbours, first_channel)
    if settings.regime != "auto":
        stability = stability._replace(regime=settings.regime, side=settings.regime)
    regime = stability.side
    modelled = _modelled(on_clock, timing, regime, settings)

    def fitted(is_held: bool) -> Fit | None:
        held = replace(settings, periods=(rhythm.period, rhythm.period), strict_periods=True)
        return fit_best_map(modelled, rhythm, regime, held if is_held else settings, first_channel, mapper, previous)

    held_error = None if neighbours.own is None else neighbours.error
    fit = fitted(is_held=held_error is not None)
    if fit is not None and _has_wandered(fit, rhythm) and not clock.changes:
        judge.consider(fit.model.dynamics.period)
        rhythm = winner = judge.verdict()
    if fit is not None and _has_wandered(fit, rhythm):
        fit, held_error = fitted(is_held=True), winner.error
    if fit is None:
        return None
    errors = PeriodErrors(fit.uncertainty.log_omega, held_error, clock_error)
    return Refined(fit, winner, timing, clock, stability, errors, len(modelled.times) / len(working.times), neighbours)
