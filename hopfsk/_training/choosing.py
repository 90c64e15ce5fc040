"""Fits the polynomial, the waveform or both to a rhythm, keeps one, and holds it against the spectrum."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._data.series import Series
from .._data.settling import FEWEST_CYCLES, mostly_settles
from .._inference.solution import Fit, Option
from .._judging import confirmation
from .._judging.determinism import chaotic_swing
from .._judging.regimes import DAMPED, IRREGULAR, LIMIT_CYCLE, NONE
from .._judging.significance import peak_p_value
from .._learning.settings import Settings
from .._model.cycle import harmonic_shares, peak_phase
from .._model.model import Model
from .._periods.choice import Rhythm, choose_rhythm
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .polynomial_fit import fit_polynomial
from .waveform_fit import fit_as_waveform

# Shares of the rhythm's variance above a harmonic. Below the first a polynomial is enough; above the second none is.
_SMOOTH, _SHARP = (4, 0.01), (9, 0.02)
_TRANSIENT_CYCLES = 5  # a trajectory this short may be all transient, which only the polynomial follows
_STRAYED = 0.05  # in log period, from the tracked one; a polynomial further off has lost count
_BY_CHANCE = 6.0  # plus log n: the evidence that the search over periods and the free phase buy pure noise
_TONE_SHARE = 0.2  # of the chance of a false alarm; the test for a broad peak has the rest
_SWING_SLACK = 1.4  # the factor within which the period of chaos is that of one swing
_LEAST_ERROR = 1e-7  # relative, of the period; no clock is known better
_LEAST_SIGNAL = 10.0  # the signal-to-noise ratio times the number of values


def _exceeds(shares: Array, limit: tuple[int, float]) -> bool:
    return bool(shares[limit[0] :].sum() > limit[1])


def _apart(fit: Fit, period: float) -> bool:
    return bool(fit.model.forcing is None and abs(np.log(fit.model.dynamics.period / period)) > _STRAYED)


class _Choice:
    def __init__(self, series: Series, rhythm: Rhythm, settings: Settings) -> None:
        self.forced = len(series.inputs) > 0  # then the spectrum shows the forced period, and not the model's own
        swing = chaotic_swing(series, rhythm) if settings.regime == "auto" and not self.forced else None
        if swing is not None and settings.periods is None and swing < rhythm.period / _SWING_SLACK:
            rhythm = choose_rhythm(series, (swing / _SWING_SLACK, swing * _SWING_SLACK))
        self.chaotic = swing is not None
        self.series, self.rhythm = series, rhythm
        self.settings = replace(settings, regime=LIMIT_CYCLE) if self.chaotic else settings
        self.unsettled = mostly_settles(series)  # a steep exponential is still in the data
        self.short = bool(np.median(series.durations) < _TRANSIENT_CYCLES * rhythm.period)

    @cached_property
    def waveform(self) -> Option:
        return fit_as_waveform(self.series, self.rhythm, self.settings)

    def _doubts(self, polynomial: Option) -> bool:
        fit, seen = polynomial.fit, polynomial.fit.diagnostics
        if self.forced:  # a waveform would lose the response of the amplitude, and all that rests on it
            return not seen.sane
        if fit.regime == DAMPED and seen.white and not _exceeds(self.rhythm.resolved_shares, _SMOOTH):
            return False
        strayed = _apart(fit, self.rhythm.period) or abs(seen.rate_error) > _STRAYED / 2
        if polynomial.follows_transients and seen.sane and (self.short or not strayed):
            return False
        return strayed or not seen.sane or _exceeds(self.rhythm.resolved_shares, _SMOOTH)

    def _prefers_waveform(self, polynomial: Fit) -> bool:
        """The polynomial also knows the flow off the cycle, so it stays unless the waveform sees something else."""
        waveform = self.waveform.fit
        apart = _apart(polynomial, waveform.model.dynamics.period)
        detailed = _exceeds(harmonic_shares(waveform.model.observation), _SMOOTH)
        likelier = waveform.history[-1] > polynomial.history[-1]
        seen = polynomial.diagnostics
        lost = apart and not self.short and (detailed or not seen.sane or abs(seen.rate_error) > _STRAYED / 2)
        return lost or (likelier and (apart or detailed or not seen.sane))

    def best(self, first_channel: Array, mapper: Mapper, previous: Fit | None) -> Option | None:
        rhythm, asked = self.rhythm, self.settings.observation
        free = asked == "auto" and rhythm.is_clear
        sharp = (
            _exceeds(rhythm.resolved_shares, _SHARP) and not (self.short and len(self.series) > 1) and previous is None
        )
        if asked == "waveform" or (free and (rhythm.sparse or sharp)):
            return self.waveform
        polynomial = fit_polynomial(self.series, rhythm, self.settings, first_channel, mapper, previous)
        if polynomial and free and not previous and self._doubts(polynomial) and self._prefers_waveform(polynomial.fit):
            return self.waveform
        return polynomial

    def _seen_period(self, model: Model) -> float:
        return self.rhythm.period if self.forced else model.dynamics.period

    def _oscillates(self, option: Option, shares: Array) -> bool:
        """The gain over noise trusts a model of the noise, and the spectrum is slow to see few cycles."""
        fit, n_values = option.fit, self.series.n_observed
        strength = confirmation.strength(self.rhythm.spectrum, self._seen_period(fit.model), shares)
        dynamics = fit.model.dynamics
        cv = (
            0.0 if dynamics.damped else max(self.rhythm.cv, np.sqrt(dynamics.diffusion * dynamics.period) / (2 * np.pi))
        )
        if fit.diagnostics.signal_to_noise * n_values < _LEAST_SIGNAL or strength < confirmation.asked(cv):
            return False
        if self.unsettled and self.rhythm.spectrum.duration > FEWEST_CYCLES * dynamics.period:
            return strength > confirmation.CLEAR  # any oscillator gains by following what the trend cannot
        needed = _BY_CHANCE + np.log(n_values)
        if strength > confirmation.CERTAIN or option.gain() > needed:
            return True
        likely = self.rhythm.is_clear and strength > confirmation.LIKELY
        return likely and (strength > confirmation.CLEAR or self.waveform.gain() > needed)

    def judged(self, option: Option) -> Fit:
        fit, rhythm, settings = option.fit, self.rhythm, self.settings
        model, error, shares = fit.model, fit.uncertainty.log_omega, harmonic_shares(fit.model.observation)
        if line := None if self.forced else confirmation.own_line(rhythm, shares):
            model, error = model.with_dynamics(omega=2 * np.pi * line.frequency), line.error / line.frequency
        period, error = self._seen_period(model), max(error, _LEAST_ERROR)
        bounds = settings.periods if settings.periods and settings.strict_periods else (0, np.inf)
        seen = fit.diagnostics._replace(
            oscillates=bool(self._oscillates(option, shares)),
            confirmed=confirmation.is_confirmed(rhythm, period, shares, settings.periods is not None),
            sparse=rhythm.sparse,
            period_at_bound=fit.diagnostics.period_at_bound or not bounds[0] < model.dynamics.period < bounds[1],
        )
        others = confirmation.other_periods(rhythm, period, shares, error) if seen.oscillates else ()
        if settings.periods is None and line is None and confirmation.lists_a_multiple(others, period):
            seen = seen._replace(confirmed=False)
        uncertainty = fit.uncertainty._replace(log_omega=error)
        fit = replace(fit, model=model, uncertainty=uncertainty, diagnostics=seen, other_periods=others)
        return replace(fit, regime=self._regime(fit, beats=line is not None), p_value=self._p_value(period, shares))

    def _regime(self, fit: Fit, beats: bool) -> str:
        if self.chaotic or (beats and self.settings.regime == "auto"):
            return IRREGULAR
        if self.settings.regime != "auto":
            return self.settings.regime if fit.diagnostics.oscillates else NONE
        return fit.regime if fit.diagnostics.oscillates else NONE

    def _p_value(self, period: float, shares: Array) -> float:
        """A tone is too narrow for the bands of a long record, and sparse times have no order that shows it.

        About four frequencies and widths are tried for each value. A steep exponential puts a shoulder in the spectrum,
        which the test for a broad peak would take for one.
        """
        as_tone = 4 * self.series.n_observed * np.exp(-confirmation.strength(self.rhythm.spectrum, period, shares))
        as_peak = 1.0 if self.unsettled else peak_p_value(self.series)
        return float(min(as_peak / (1 - _TONE_SHARE), as_tone / _TONE_SHARE, 1))


def _turned(fit: Fit, first_channel: Array) -> Fit:
    """Turn the latent plane to put phase zero where the first channel peaks."""
    model, observation, full = fit.model, fit.model.observation, fit.model.covariances
    angle = peak_phase(observation.with_coef(first_channel[None] @ observation.coef))
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    model = model._replace(
        observation=observation.turned(angle), covariances=full and full._replace(process=turn.T @ full.process @ turn)
    )
    directions = observation.turn_terms(fit.uncertainty.coef_directions, angle)
    uncertainty = fit.uncertainty._replace(coef_directions=directions)
    if (forcing := model.forcing) is not None and uncertainty.response_directions is not None:
        rows = [forcing.with_flat(row).turned(angle).flat for row in uncertainty.response_directions]
        model = model._replace(forcing=forcing.turned(angle))
        uncertainty = uncertainty._replace(response_directions=np.array(rows))
    return replace(fit, model=model, uncertainty=uncertainty)


def fit_model(
    series: Series, rhythm: Rhythm, settings: Settings, first_channel: Array, mapper: Mapper, previous: Fit | None
) -> Fit | None:
    """Fit a model, or go on from `previous`; None if that does not describe these data.

    `first_channel` weighs the channels into the one whose peak is phase zero.
    """
    choice = _Choice(series, rhythm, settings)
    option = choice.best(first_channel, mapper, previous)
    return option and _turned(choice.judged(option), first_channel * option.fit.unit)
