"""Refines a rhythm under the polynomial, the waveform or both, and keeps the likelier."""

from dataclasses import replace

import numpy as np

from .._data.series import Series
from .._inference.solution import Fit
from .._learning.candidate import TRANSIENT_CYCLES
from .._learning.settings import Settings
from .._model.cycle import harmonic_shares, peak_phase
from .._periods.rhythm import Rhythm
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .polynomial_fit import fit_polynomial
from .waveform_fit import fit_as_waveform

_SMOOTH_HARMONICS = 4  # the detail of a rhythm is the share of its variance above so many
_MIN_DETAIL = 0.01  # with less, a polynomial is enough
_MAX_DETAIL = 0.15  # with more, no polynomial is
_MISCOUNT = 0.025  # relative, between a polynomial's frequency and the rate at which its phase turns


def _detail(shares: Array) -> float:
    return float(shares[_SMOOTH_HARMONICS:].sum())


def suits_a_polynomial(rhythm: Rhythm, series: Series) -> bool:
    """Several short trajectories may be all transient, which looks sharp."""
    is_short = series.median_duration < TRANSIENT_CYCLES * rhythm.period
    is_sharp = _detail(rhythm.shares) > _MAX_DETAIL and not (is_short and len(series) > 1)
    return not (is_sharp or rhythm.sparse or rhythm.in_variance)


def _keeps_count(fit: Fit, rhythm: Rhythm) -> bool:
    diagnostics = fit.diagnostics
    off = np.log(fit.model.dynamics.period / rhythm.period)
    return bool(
        diagnostics.keeps_the_rhythm
        and abs(diagnostics.rate_error) < _MISCOUNT
        and abs(off) < max(2 * _MISCOUNT, rhythm.error)
    )


def fit_best_map(
    series: Series,
    rhythm: Rhythm,
    regime: str,
    settings: Settings,
    first_channel: Array,
    mapper: Mapper,
    previous: Fit | None,
) -> Fit | None:
    """None if `previous` is no start for these data. `first_channel` weighs the channels into the one that is first.

    The polynomial also knows the flow off the cycle, so the waveform is tried only where it could see more.
    """
    free = settings.observation == "auto" and rhythm.is_present and previous is None
    short = series.median_duration < TRANSIENT_CYCLES * rhythm.period
    if settings.observation == "waveform" or (free and not suits_a_polynomial(rhythm, series)):
        return fit_as_waveform(series, rhythm, settings, mapper)
    result = fit_polynomial(series, rhythm, regime, settings, first_channel, mapper, previous)
    if result is None or not free:
        return result and result.fit
    polynomial = result.fit
    counts = _keeps_count(polynomial, rhythm)
    # A waveform would lose the transients, or the amplitude's response to an input.
    needed = len(series.inputs) > 0 or (result.follows_transients and (short or counts))
    if (polynomial.diagnostics.keeps_the_rhythm and needed) or (counts and _detail(rhythm.shares) < _MIN_DETAIL):
        return polynomial
    waveform = fit_as_waveform(series, rhythm, settings, mapper)
    if waveform.diagnostics.constrained:  # bouts lead any free phase astray, so the likelier fit is not the better one
        return waveform
    sees_more = not counts or _detail(harmonic_shares(waveform.model.observation)) > _MIN_DETAIL
    is_likelier = waveform.history[-1] > polynomial.history[-1]
    return waveform if sees_more and is_likelier else polynomial


def _phase_zero(fit: Fit, first_channel: Array) -> float:
    """Where the first channel peaks, or is loudest if its rhythm is in the variance."""
    observation = fit.model.observation
    if fit.diagnostics.in_variance:
        return peak_phase(observation.with_coef(np.abs(first_channel)[None] @ observation.log_spread))
    return peak_phase(observation.with_coef((first_channel * fit.unit)[None] @ observation.coef))


def turned_to_phase_zero(fit: Fit, first_channel: Array) -> Fit:
    return turned(fit, _phase_zero(fit, first_channel))


def turned(fit: Fit, angle: float) -> Fit:
    uncertainty = fit.uncertainty._replace(
        coef_directions=fit.model.observation.turn_terms(fit.uncertainty.coef_directions, angle),
        response_directions=fit.model.forcing.turn_rows(fit.uncertainty.response_directions, angle),
    )
    return replace(fit, model=fit.model.turned(angle), uncertainty=uncertainty)
