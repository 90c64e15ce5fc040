"""Which estimates the data determine."""

from math import cos, inf, isfinite, isnan

from .._growth.growth import Growth
from .._inference.fitted import Fitted
from .._model.noise import RED_TIME
from .._model.regime_names import DAMPED, LIMIT_CYCLE

NO_EXPONENT = (
    "The data do not determine the Floquet exponent, nor therefore the sensitivity functions. That takes "
    "recordings that leave the cycle and return to it, such as transients after a perturbation."
)
NOT_A_WHOLE_STATE = (
    "The channels may not be a whole state: beside the rhythm they hold slow fluctuations, as a hidden variable or "
    "correlated noise would cause. The sensitivity functions are therefore not determined. Add the missing variables."
)
ROUND_NOISE = (
    "The data do not determine the sensitivity functions: without transients, those take a model of how the noise "
    "pushes the state, and this fit has none. Record transients, or use the default solver and discretization."
)
FOLDED = (
    "The data do not determine the sensitivity functions: the fitted surface folds over on the cycle. The "
    "rhythm may be too spiky for a polynomial, or the channels too much alike. If the channels are the whole "
    "state, use VectorFieldSSM; otherwise try another degree or other channels."
)
_TIED_ALPHA = 0.35  # relative, where the data stay near the cycle; a wake's α is twice the tied one
_STRONG = 1.3  # the rate over omega, beyond which known oscillators go wrong
HIGH_DEGREE = 7  # they also do beyond this
VAGUE_LOG_ERROR = 0.4  # a 95% interval that spans a factor of five


def is_stiff(fitted: Fitted) -> bool:
    dynamics = fitted.model.dynamics
    return bool(dynamics.rate > _STRONG * dynamics.omega and fitted.model.observation.degree > HIGH_DEGREE)


def relative_errors(fitted: Fitted) -> tuple[float, float]:
    """Of the frequency and of the radial rate; infinite where the data do not determine them."""
    diagnostics = fitted.fit.diagnostics
    verdict = fitted.verdict
    errors = fitted.fit.uncertainty
    vague = (
        not verdict.oscillates
        or not verdict.confirmed
        or verdict.period_at_bound
        or diagnostics.longest_cycles < 0.75
        and diagnostics.n_cycles < 5
    )
    omega = verdict.period_errors.total
    omega = omega if omega < VAGUE_LOG_ERROR and not vague else inf
    omega = 0.0 if verdict.period_given else omega
    # Where the model misses detail, small wobbles of the radius are its errors and not the oscillator's.
    clear_transient = diagnostics.excursion > 0.4 and diagnostics.signal_to_noise > 50
    misled = (
        ((diagnostics.constrained or not diagnostics.white) and not clear_transient)
        or not diagnostics.keeps_the_rhythm
        or diagnostics.off_plane
        or is_stiff(fitted)
    )
    misled = verdict.regime != DAMPED and (misled or verdict.regime != LIMIT_CYCLE)
    known = (
        verdict.oscillates
        and isfinite(omega)
        and errors.log_rate < VAGUE_LOG_ERROR
        and not diagnostics.rate_at_bound
        and not misled
    )
    return omega, errors.log_rate if known else inf


def growth_of(fitted: Fitted) -> Growth:
    """In the data's unit of time. Without a period it is not determined."""
    growth = fitted.verdict.growth.per(fitted.step)
    return growth if isfinite(relative_errors(fitted)[0]) else Growth(growth.rate)


def alpha_bias(fitted: Fitted) -> float:
    """Relative. The model ties α to the pull towards its cycle, so the sizes themselves show how far off it may be."""
    growth = fitted.verdict.growth
    alpha = fitted.model.dynamics.alpha
    if growth.lower <= alpha <= growth.upper and (fitted.fit.diagnostics.follows_transients or alpha < 0):
        return 0.0
    return abs(growth.rate / alpha - 1) if isfinite(growth.error) else _TIED_ALPHA * (not isnan(growth.rate))


def is_state_planar(fitted: Fitted) -> bool:
    """A hidden variable shows as red noise that outweighs the white at the rhythm's own frequency."""
    noise = fitted.model.noise
    spectra = (noise.spectrum(c, cos(fitted.model.dynamics.omega)) for c in range(fitted.model.n_channels))
    return not any(
        red > white and time > 1 for (white, red, _), time in zip(spectra, noise.sizes[:, RED_TIME], strict=True)
    )


def why_no_sensitivities(fitted: Fitted) -> str | None:
    """For a model that has them, the reason if the data do not determine them."""
    diagnostics = fitted.fit.diagnostics
    reasons = (
        (fitted.verdict.regime == LIMIT_CYCLE and not is_state_planar(fitted), NOT_A_WHOLE_STATE),
        (not isfinite(relative_errors(fitted)[1]), NO_EXPONENT),
        (diagnostics.folded, FOLDED),
        (fitted.model.process.is_round and not diagnostics.follows_transients, ROUND_NOISE),
    )
    return next((reason for applies, reason in reasons if applies), None)
