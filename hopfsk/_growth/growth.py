"""The growth rate of one rhythm: which models are fitted to its sizes, and what they say together."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._runtime.arrays import Array
from .envelope import Envelope
from .radius_filter import CUBIC, DIFFUSION, GAIN_SLOPE, QUINTIC, RATE, Sizes
from .radius_fit import VARIANCES, RadiusFit, first_guess

_Z95 = 1.96
# Empirical choices.
_FEWEST_STEPS = 4  # from one window to the next
_EARNED = 2.0  # the gain in log-likelihood from which the estimate is that of the richer model
_DECISIVE = 5.0  # the same, from which the summary speaks of it
_RISE = 8.0  # the factor from a quiet start to the size that a growth then keeps
_ABOVE_THE_FLOOR = 3.0  # times that start's size, from which the growth is followed
_SATURATED = 0.85  # of the size that it keeps
_VAGUE = 6.0  # the width of an interval that says nothing, over the rate or the pull at the usual size
_WINDOW_BIAS = 0.03  # relative, of a rate of one e-fold in a window; it goes with the square
_NOTABLE_CHANGE = 0.25  # relative, between the rates at the smallest and the largest sizes
_N_PARTS = 6  # of the record, in which the innovations should have one variance
_UNEVEN = 1e-3  # the p-value from which they do not


class Growth(NamedTuple):
    """Rates are per step. The threshold is a share of the cycle's size."""

    rate: float = math.nan
    lower: float = -math.inf  # of its 95% interval; both bounds are infinite if it is not determined
    upper: float = math.inf
    large_rate: float = math.nan  # at the largest size that was seen, if that clearly differs and there is no cycle
    threshold: float = math.nan  # from which a bistable rhythm grows to its cycle
    is_doubtful: bool = False  # the forcing or the gain was not steady

    def per(self, time: float) -> "Growth":
        """With its rates over a unit of time that is this many times shorter."""
        return self._make([*(each / time for each in self[:4]), *self[4:]])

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


def without_lead_in(envelope: Envelope) -> Envelope:
    """Of a growth, only the part between its quiet start and its plateau: before it the rhythm may have been stable."""
    kept = np.ones(len(envelope.sizes), dtype=bool)
    edges = np.flatnonzero(np.diff(envelope.owners, prepend=-1, append=-1))
    for first, end in zip(edges[:-1], edges[1:], strict=True):
        sizes = envelope.sizes[first:end]
        last = sizes[-1 - len(sizes) // 10 :].min()
        if len(sizes) < 2 * _FEWEST_STEPS or sizes[: 1 + len(sizes) // 10].max() * _RISE > last:
            continue
        risen = int(np.argmax(sizes > last / 2))
        floor = np.median(sizes[:risen][sizes[:risen] * _RISE <= last])
        start = np.flatnonzero(sizes[:risen] <= min(_ABOVE_THE_FLOOR * floor, last / _RISE))[-1]
        saturated = start + np.argmax(sizes[start:] > _SATURATED * last)
        if sizes[risen:].min() > last / 3:
            kept[first : first + start] = kept[first + 2 * saturated - risen + 3 : end] = False
    return envelope.take(kept)


def as_sizes(envelope: Envelope, controls: Array | None = None) -> Sizes:
    along = 2 * envelope.times / (envelope.times.max() + envelope.times.min()) - 1 if controls is None else controls
    values = envelope.sizes / (np.quantile(envelope.sizes, 0.98) + 1e-300)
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
    return math.sqrt(inner / outer) if is_seen else math.nan


def _is_uneven(fit: RadiusFit) -> bool:
    """By Bartlett's test on the innovations, or because there are more jumps than blows would explain."""
    steps = fit.sizes.spans > 0
    parts = np.array_split(np.minimum(fit.residuals[steps] ** 2, 16.0), _N_PARTS)
    if len(parts[-1]) < _FEWEST_STEPS:
        return False
    variances = np.array([part.mean() for part in parts]) + 1e-12
    statistic = steps.sum() * (np.log(variances.mean()) - np.log(variances).mean())
    return bool(
        special.chdtrc(_N_PARTS - 1, statistic) < _UNEVEN or np.sum(1 - fit.trusts[steps]) > 3 + 0.01 * steps.sum()
    )


def measure_growth(envelope: Envelope) -> tuple[Growth, Evidence]:
    envelope = without_lead_in(envelope)
    if np.count_nonzero(envelope.spans) < _FEWEST_STEPS or not envelope.sizes.any():
        return Growth(), Evidence()
    sizes = as_sizes(envelope)
    linear = RadiusFit(sizes, first_guess(sizes), (RATE, *VARIANCES), envelope.weight)
    cubic = linear.freed(CUBIC)
    if (drifting := cubic.freed(GAIN_SLOPE)).log_likelihood > cubic.log_likelihood + 2 * _DECISIVE:
        cubic = drifting
    quintic = cubic.freed(QUINTIC)
    fits = linear, cubic, quintic
    best = max(fits, key=lambda fit: fit.log_likelihood - _EARNED * len(fit.varied))

    smallest, largest = np.quantile(sizes.values, [0.05, 0.98])
    rate = best.model[RATE]
    bias = _WINDOW_BIAS * abs(rate) * min(rate**2, 4.0)
    bounds = [
        fit.model[RATE] + side * _Z95 * math.hypot(fit.error(RATE), bias)
        for fit in (best, cubic, quintic)
        for side in (-1, 1)
    ]
    power = np.mean(sizes.values**2)
    pull = abs(rate - power * (3 * best.model[CUBIC] + 5 * best.model[QUINTIC] * power))
    lower, upper = (
        (min(bounds), max(bounds)) if np.ptp(bounds) < _VAGUE * max(abs(rate), pull) else (-math.inf, math.inf)
    )

    (least, large), _ = _rates_at(best, np.array([smallest, largest]) ** 2)
    differs = best.log_likelihood > linear.log_likelihood + _DECISIVE and abs(large / rate - 1) > _NOTABLE_CHANGE
    is_bistable = quintic.log_likelihood > cubic.log_likelihood + _DECISIVE
    is_driven = bool(best.model[DIFFUSION] > 0.1 * pull * np.var(sizes.values))
    growth = Growth(
        *(
            each / envelope.width
            for each in (rate, lower, upper, large if differs and max(rate, large) < 0 else math.nan)
        ),
        threshold=_threshold(quintic, smallest) if is_bistable else math.nan,
        is_doubtful=is_driven and (cubic is drifting or _is_uneven(best)),
    )
    tested = quintic if is_bistable else cubic
    ratio = 2 * max(tested.log_likelihood - tested.at_rate(0.0).log_likelihood, 0.0)
    sign = math.copysign(math.sqrt(ratio / tested.inflation(RATE)), tested.model[RATE])
    fall = -linear.model[RATE] / linear.error(RATE) if least < linear.model[RATE] / 2 else 0.0
    return growth, Evidence(sign, float(fall), float(smallest / largest), is_driven)
