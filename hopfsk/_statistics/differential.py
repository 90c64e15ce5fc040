"""Whether each trace's sinusoid differs between two conditions, whose noise may differ too."""

import numpy as np
from scipy import optimize, special

from .._runtime.arrays import Array
from .cosinor import Cosinors, p_of_no_wave
from .populations import Z95

_FEWEST_TO_BORROW = 30  # traces; empirical
_MOST_BORROWED = 6.0  # degrees of freedom; empirical. More would raise the false alarms among the noisiest traces


def _log_variances(variances: Array, degrees: Array) -> tuple[Array, Array]:
    """Unbiased estimates of the logs of the true variances, and the variances of those estimates."""
    return np.log(variances) - special.digamma(degrees / 2) + np.log(degrees / 2), special.polygamma(1, degrees / 2)


def _moderated(variances: Array, degrees: Array, is_sound: Array) -> tuple[Array, Array]:
    """Each variance is drawn towards those of the other traces, by Smyth's (2004) empirical Bayes rule."""
    logs, errors = _log_variances(variances[is_sound], degrees[is_sound])
    spread = np.clip(logs.var(ddof=1) - errors.mean(), special.polygamma(1, _MOST_BORROWED / 2) + 1e-9, 1e6)
    half = optimize.brentq(lambda half: special.polygamma(1, half) - spread, 1e-4, _MOST_BORROWED / 2)
    usual = np.exp(logs.mean() + special.digamma(half) - np.log(half))
    return (2 * half * usual + degrees * variances) / (2 * half + degrees), degrees + 2 * half


def noise_of(one: Cosinors, other: Cosinors) -> tuple[Array, Array, Array]:
    """The variance in each condition, and the degrees of freedom of a difference between the two.

    For few traces this is Welch's rule. Many learn from each other how far their two variances differ.
    """
    parts = [each.variances * np.trace(each.covariances[:, 1:, 1:], axis1=1, axis2=2) for each in (one, other)]
    welch = (parts[0] + parts[1]) ** 2 / (parts[0] ** 2 / one.degrees + parts[1] ** 2 / other.degrees)
    is_sound = (one.variances > 0) & (other.variances > 0)
    if is_sound.sum() < _FEWEST_TO_BORROW:
        return one.variances, other.variances, welch
    (first, first_errors), (second, second_errors) = (_log_variances(c.variances, c.degrees) for c in (one, other))
    logs, errors = second - first, first_errors + second_errors
    usual, spread = logs[is_sound].mean(), max(np.var(logs[is_sound], ddof=1) - errors[is_sound].mean(), 0.0)
    own_share = np.sqrt(spread / (spread + errors))  # the root keeps the spread of the ratios as it is
    ratios = np.exp(usual + own_share * (logs - usual))
    total = one.degrees + other.degrees
    pooled = (one.degrees * one.variances + other.degrees * other.variances / ratios) / total
    pooled, degrees = _moderated(pooled, 1 / (own_share / welch + (1 - own_share) / total), is_sound)
    own = one.variances, other.variances, welch
    first, second, degrees = np.where(is_sound, [pooled, pooled * ratios, degrees], own)
    return first, second, degrees


@np.errstate(divide="ignore", invalid="ignore")
def differences(one: Cosinors, other: Cosinors, period: float) -> dict[str, Array]:
    """The other's half range, peak time and mean level less the one's, with their bounds, and the p-values."""
    *variances, degrees = noise_of(one, other)
    covariances = [c.covariances * v[:, None, None] for c, v in zip((one, other), variances, strict=True)]
    of_waves = [each[:, 1:, 1:] for each in covariances]
    sizes = [np.hypot(*c.waves.T) for c in (one, other)]
    along = [c.waves / size[:, None] for c, size in zip((one, other), sizes, strict=True)]
    across = [each[:, ::-1] * [-1, 1] / size[:, None] for each, size in zip(along, sizes, strict=True)]

    def variance(directions: list[Array]) -> Array:
        return np.nansum([np.einsum("ni,nij,nj->n", d, c, d) for d, c in zip(directions, of_waves, strict=True)], 0)

    turn, per_radian = np.angle((other.waves @ [1, 1j]) * (one.waves @ [1, -1j])), period / (2 * np.pi)
    estimates = {
        "half_range": (sizes[1] - sizes[0], variance(along)),
        "peak_time": (turn * per_radian, variance(across) * per_radian**2),
        "mean_level": (other.levels - one.levels, covariances[0][:, 0, 0] + covariances[1][:, 0, 0]),
    }
    both = of_waves[0] + of_waves[1]
    columns = {
        "p_value": p_of_no_wave(other.waves - one.waves, both, degrees),
        "p_together": p_of_no_wave(other.waves + one.waves, both, degrees),
        "p_reference": p_of_no_wave(one.waves, of_waves[0], degrees),
        "p_condition": p_of_no_wave(other.waves, of_waves[1], degrees),
    }
    for name, (value, own) in estimates.items():
        half = special.stdtrit(degrees, special.ndtr(Z95)) * np.sqrt(own)
        columns |= {name: value, f"{name}_lower": value - half, f"{name}_upper": value + half}
    return columns
