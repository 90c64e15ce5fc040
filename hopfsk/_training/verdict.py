"""The verdict on a refined model: its regime, its confidence, its rivals and whether its period is determined."""

from .._inference.solution import Fit, Verdict
from .._learning.settings import Settings
from .._model.regime_names import DAMPED, NONE, UNDECIDED
from .._periods.others import alternatives, other_periods
from .._periods.rhythm import MIN_CONFIDENCE, Rhythm
from .refining import Refined

_MIN_ERROR = 1e-7  # relative, of the period; no clock is known better
_SAME_MODE = 0.03  # relative, between the periods that two methods found
_ON_THE_BOUND = 1e-9  # relative; this allows for rounding alone


def decide_regime(is_present: bool, fit: Fit, expected: str = UNDECIDED) -> str:
    """The one author of the regime. `expected` is what the user or the rhythm's sizes said before the fit."""
    if not is_present:
        return NONE
    regime = fit.compared_regime or expected
    # Only the polynomial, under the accelerated solver, has a model of a damped rhythm.
    return UNDECIDED if regime == DAMPED and fit.model.dynamics.has_cycle else regime


def verdict_on(refined: Refined, rhythm: Rhythm, settings: Settings) -> Verdict:
    fit = refined.fit
    period = fit.model.dynamics.period
    errors = refined.period_errors._replace(floor=_MIN_ERROR, is_given=settings.is_period_given)
    is_corrected = (rhythm.could_be(period) or refined.neighbours.own) and not rhythm.is_near(
        period
    )  # the winner's odds are still its own
    judged_period = rhythm.period if is_corrected or fit.model.forcing.n_inputs or refined.clock.changes else period
    (_, probability), *rivals = alternatives(rhythm, judged_period)
    shortest, longest = settings.allowed_periods
    inside = shortest * (1 + _ON_THE_BOUND) < period < longest * (1 - _ON_THE_BOUND)
    others = other_periods(rhythm, judged_period, errors.fitted) if rhythm.is_present else ()
    modes = refined.neighbours.others
    others = modes + tuple(other for other in others if all(abs(other / mode - 1) > _SAME_MODE for mode in modes))
    return Verdict(
        regime=decide_regime(rhythm.is_present, fit, refined.stability.regime),
        oscillates=rhythm.is_present,
        period_errors=errors,
        period_given=settings.is_period_given,
        # A period that was held at the judge's lies on its bounds by design.
        period_at_bound=(fit.diagnostics.period_at_bound and errors.judge is None) or not inside,
        confirmed=probability > MIN_CONFIDENCE,
        sparse=rhythm.sparse,
        p_value=rhythm.p_value,
        confidence=rhythm.confidence(judged_period),
        candidates=((period, probability), *rivals),
        growth=refined.stability.growth,
        has_close_mode=refined.neighbours.own is not None,
        other_periods=tuple(other for other in others if not refined.clock.explains(other)),
    )
