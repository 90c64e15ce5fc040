"""The growth rate of one rhythm: which models are fitted to its sizes, and what they say together."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._runtime.arrays import Array
from .envelope import Envelope, forgetting
from .radius_filter import CUBIC, DIFFUSION, GAIN_SLOPE, QUINTIC, RATE, Sizes
from .radius_fit import RadiusFit, linear_fit
from .transients import without_lead_in

_Z95 = 1.96
# Empirical choices.
_FEWEST_STEPS = 4  # from one window to the next
_EARNED = 2.0  # the gain in log-likelihood from which the estimate is that of the richer model
_DECISIVE = 5.0  # the same, from which the summary speaks of it
_DRIVEN = 0.1  # of the sizes' variance times their pull, from which the diffusion drives them; 2 if it alone does
_TREND = 0.95
_VAGUE = 6.0  # the width of an interval that says nothing, over the rate or the pull at the usual size
_WINDOW_BIAS = 0.03  # relative, of a rate of one e-fold in a window; it goes with the square
_NOTABLE_CHANGE = 0.25  # relative, between the rates at the smallest and the largest sizes
_N_PARTS = 6  # of the record, in which the innovations should have one variance
_UNEVEN = 1e-3  # the p-value from which they do not


class Growth(NamedTuple):
    """Rates are per step."""

    rate: float = math.nan
    lower: float = -math.inf  # of its 95% interval; both bounds are infinite if it is not determined
    upper: float = math.inf
    large_rate: float = math.nan  # at the largest size that was seen, if that clearly differs and there is no cycle
    threshold: float = math.nan  # the size from which a bistable rhythm grows to its cycle
    is_doubtful: bool = False  # the forcing or the gain was not steady

    def per(self, time: float) -> "Growth":
        """With its rates over a unit of time that is this many times shorter."""
        rate, lower, upper, large_rate = (each / time for each in self[:4])
        return self._replace(rate=rate, lower=lower, upper=upper, large_rate=large_rate)

    @property
    def error(self) -> float:
        """One that covers the interval on both sides."""
        return max(self.upper - self.rate, self.rate - self.lower) / _Z95 if math.isfinite(self.upper) else math.inf


class Evidence(NamedTuple):
    """What the sizes say of the regime."""

    sign: float = 0.0  # the signed root of the likelihood ratio against a rate of zero
    fall: float = 0.0  # the z of a steady decay, where no cycle is in sight
    reach: float = 1.0  # the smallest of the sizes that were followed, over the largest
    is_driven: bool = False  # noise moves the size by more than the transients do
    jumps: bool = False  # the size is often reset, as by bursts or in chaos
    has_risen: bool = False  # out of the noise, and on to a size that it kept
    forgetting: float = 0.0  # the rate at which the amplitude and its phase are forgotten, per step


def unit_of(envelope: Envelope) -> float:
    return float(np.quantile(envelope.sizes, 0.98)) + 1e-300


def as_sizes(envelope: Envelope, controls: Array | None = None) -> Sizes:
    along = 2 * envelope.times / (envelope.times.max() + envelope.times.min()) - 1 if controls is None else controls
    values = envelope.sizes / unit_of(envelope)
    return Sizes(values, envelope.noises, envelope.spans / envelope.width, along)


def _rates_at(fit: RadiusFit, powers: Array) -> tuple[Array, Array]:
    """At these squared sizes, with their errors."""
    terms = np.column_stack([np.ones(len(powers)), -powers, -(powers**2)])
    variances = np.einsum("pi,ij,pj->p", terms, fit.covariance[:3, :3], terms) * fit.inflation(RATE)
    return terms @ fit.model[:3], np.sqrt(np.abs(variances))


def _threshold(fit: RadiusFit, smallest: float) -> float:
    """NaN unless the size is seen to fall below a threshold, to grow above it, and to stop at a cycle."""
    roots = np.roots([-fit.model[QUINTIC], -fit.model[CUBIC], fit.model[RATE]])
    if not (fit.model[RATE] < 0 < fit.model[QUINTIC] and np.isreal(roots).all()):
        return math.nan
    inner, outer = np.sort(roots.real)
    rates, errors = _rates_at(fit, np.array([smallest**2, (inner + outer) / 2]))
    is_seen = smallest**2 < inner and outer < 1.5 and rates[0] < -_Z95 * errors[0] and rates[1] > _Z95 * errors[1]
    return math.sqrt(inner) if is_seen else math.nan


def _n_jumps(fit: RadiusFit) -> float:
    """Beyond the few that chance or a blow would explain."""
    steps = fit.sizes.spans > 0
    return float(np.sum(1 - fit.trusts[steps]) - 3 - 0.01 * steps.sum())


def _is_uneven(fit: RadiusFit) -> bool:
    """By Bartlett's test on the innovations."""
    residuals = fit.residuals[fit.sizes.spans > 0]
    parts = np.array_split(np.minimum(residuals**2, 16.0), _N_PARTS)
    if len(parts[-1]) < _FEWEST_STEPS:
        return False
    variances = np.array([part.mean() for part in parts]) + 1e-12
    statistic = len(residuals) * (np.log(variances.mean()) - np.log(variances).mean())
    return bool(special.chdtrc(_N_PARTS - 1, statistic) < _UNEVEN)


def _pull(fit: RadiusFit) -> float:
    """The rate at which a deviation from the usual size changes."""
    power = np.mean(fit.sizes.values**2)
    return float(abs(fit.model[RATE] - power * (3 * fit.model[CUBIC] + 5 * fit.model[QUINTIC] * power)))


def _is_driven(fit: RadiusFit) -> bool:
    return bool(fit.model[DIFFUSION] > _DRIVEN * _pull(fit) * np.var(fit.sizes.values))


def _is_a_trend(sizes: Sizes) -> bool:
    """Whether time alone explains nearly all the variance of the log sizes."""
    logs = np.log(sizes.values + 1e-3)
    return bool(np.cov(logs, sizes.controls)[0, 1] ** 2 > _TREND * logs.var(ddof=1) * sizes.controls.var(ddof=1))


def _nested_fits(sizes: Sizes, weight: float) -> tuple[RadiusFit, RadiusFit, RadiusFit]:
    """A linear, a cubic and a quintic model. A transient is fitted with a rate that scatters, or else its largest
    sizes, which are known best, would bend the rate of the smallest.
    """
    linear = linear_fit(sizes, weight)
    cubic = linear.freed(CUBIC)
    if _is_a_trend(sizes) or not _is_driven(cubic):
        linear = max(linear, linear.wandering(), key=lambda fit: fit.log_likelihood)
        cubic = max(linear.freed(CUBIC), cubic.wandering(), cubic, key=lambda fit: fit.log_likelihood)
    drifting = cubic.freed(GAIN_SLOPE)  # without noise that drives it, a fading rhythm looks like a falling gain
    if drifting.log_likelihood > cubic.log_likelihood + 2 * _DECISIVE and _is_driven(drifting):
        cubic = drifting
    return linear, cubic, cubic.freed(QUINTIC)


def measure_growth(envelope: Envelope) -> tuple[Growth, Evidence]:
    envelope, has_risen = without_lead_in(envelope)
    if np.count_nonzero(envelope.spans) < _FEWEST_STEPS or not envelope.sizes.any():
        return Growth(), Evidence()
    sizes = as_sizes(envelope)
    linear, cubic, quintic = fits = _nested_fits(sizes, envelope.weight)
    best = max(fits, key=lambda fit: fit.log_likelihood - _EARNED * len(fit.varied))
    is_driven = _is_driven(best) and _is_driven(cubic) and not has_risen

    seen = np.quantile(sizes.values, [0.05, 0.25, 0.98])
    (least, small, large), (_, small_error, _) = _rates_at(best, seen**2)
    # Friction or a stop may bend the very end of a free decay, so its rate is that of its smaller sizes.
    decays = not is_driven and max(least, small, large) < 0
    rate = small if decays else best.model[RATE]
    bias = _WINDOW_BIAS * abs(rate) * min(rate**2, 4.0)
    estimates = [(fit.model[RATE], fit.error(RATE)) for fit in (best, cubic, quintic)]
    estimates[2] = (small, small_error) if decays else estimates[2]
    bounds = [value + side * _Z95 * math.hypot(error, bias) for value, error in estimates for side in (-1, 1)]
    is_vague = not np.ptp(bounds) < _VAGUE * max(abs(rate), _pull(best))
    lower, upper = (-math.inf, math.inf) if is_vague else (min(bounds), max(bounds))

    differs = best.log_likelihood > linear.log_likelihood + _DECISIVE and abs(large / rate - 1) > _NOTABLE_CHANGE
    large = large if differs and max(rate, large) < 0 else math.nan
    is_bistable = quintic.log_likelihood > cubic.log_likelihood + _DECISIVE
    jumps = _n_jumps(best) > 0
    threshold = _threshold(quintic, seen[0]) * unit_of(envelope) if is_bistable else math.nan
    is_doubtful = is_driven and (jumps or GAIN_SLOPE in cubic.varied or _is_uneven(best))
    growth = Growth(float(rate), float(lower), float(upper), float(large), threshold, is_doubtful).per(envelope.width)
    tested = quintic if is_bistable else cubic
    ratio = 2 * max(tested.log_likelihood - tested.at_rate(0.0).log_likelihood, 0.0)
    sign = math.copysign(math.sqrt(ratio / tested.inflation(RATE)), tested.model[RATE])
    fall = -linear.model[RATE] / linear.error(RATE) if least < linear.model[RATE] / 2 else 0.0
    return growth, Evidence(
        sign, float(fall), float(seen[0] / seen[2]), is_driven, jumps, has_risen, forgetting(envelope)
    )
