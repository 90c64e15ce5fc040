"""What the judge says of a refined model: its confidence, its rivals and whether its period is determined."""

from dataclasses import replace

from .._inference.solution import Fit
from .._learning.settings import Settings
from .._model.regime_names import DAMPED, NONE, UNDECIDED
from .._periods.others import alternatives, other_periods
from .._periods.rhythm import DETERMINED, Rhythm
from .._timing.timing import Clock

_MOST_HARMONICS = 8
_LEAST_ERROR = 1e-7  # relative, of the period; no clock is known better
_ON_THE_BOUND = 1e-9


def with_the_judges_error(fit: Fit, rhythm: Rhythm) -> Fit:
    """A period that was held is known as well as the judge knows it."""
    uncertainty = fit.uncertainty._replace(log_omega=rhythm.error)
    return replace(fit, uncertainty=uncertainty, diagnostics=fit.diagnostics._replace(period_at_bound=False))


def with_error_of_mean(fit: Fit, error: float) -> Fit:
    """On a changing clock the model's own period is all but exact, as the clock was made to fit it."""
    return replace(fit, uncertainty=fit.uncertainty._replace(log_omega=max(fit.uncertainty.log_omega, error)))


def with_verdict(fit: Fit, rhythm: Rhythm, settings: Settings, clock: Clock | None) -> Fit:
    period = fit.model.dynamics.period
    error = max(fit.uncertainty.log_omega, _LEAST_ERROR)
    is_corrected = rhythm.could_be(period) and not rhythm.is_near(period)  # the winner's odds are still its own
    seen_period = rhythm.period if is_corrected or fit.model.forcing is not None or clock is not None else period
    (_, probability), *rivals = alternatives(rhythm, seen_period)
    shortest, longest = settings.allowed_periods
    inside = shortest * (1 + _ON_THE_BOUND) < period < longest * (1 - _ON_THE_BOUND)
    diagnostics = fit.diagnostics._replace(
        oscillates=rhythm.is_present,
        confirmed=probability > DETERMINED,
        sparse=rhythm.sparse,
        period_at_bound=fit.diagnostics.period_at_bound or not inside,
        period_given=settings.is_period_given,
    )
    # Only the polynomial, under the accelerated solver, has a model of a damped rhythm.
    regime = UNDECIDED if fit.regime == DAMPED and not fit.model.dynamics.damped else fit.regime
    others = other_periods(rhythm, seen_period, error) if rhythm.is_present else ()
    if clock is not None:  # within its reach lie only the rhythm itself and its harmonics
        others = tuple(other for other in others if not clock.seen[0] / _MOST_HARMONICS < other < 1.5 * clock.seen[1])
    return replace(
        fit,
        uncertainty=fit.uncertainty._replace(log_omega=0.0 if settings.is_period_given else error),
        diagnostics=diagnostics,
        regime=regime if rhythm.is_present else NONE,
        p_value=rhythm.p_value,
        confidence=rhythm.confidence(seen_period),
        candidates=((period, probability), *rivals),
        other_periods=others,
    )
