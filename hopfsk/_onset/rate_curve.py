"""The growth rate as a function of the control, from one model of all the sizes."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._growth.radius_filter import (
    CUBIC,
    DIFFUSION_BEND,
    DIFFUSION_SLOPE,
    NOISE_BEND,
    NOISE_SLOPE,
    QUINTIC,
    RATE,
    RATE_BEND,
    RATE_SLOPE,
    Sizes,
)
from .._growth.radius_fit import RadiusFit, linear_fit
from .._runtime.arrays import Array
from .._statistics.populations import Z95

_TERMS = [RATE, RATE_SLOPE, RATE_BEND]
# Empirical choices. A place is the control on a scale from −1 to 1.
_EARNED = 3.0  # the gain in log-likelihood for which a further term is kept
_UNSEEN_BEND = 0.12  # of the slope: the SD of a bend that the data cannot show
_BEND_FADES = 0.35  # far out, that doubt grows only in line with the distance
_UNSEEN_SHIFT = 0.04  # of the slope: the SD of the error that windows and higher terms leave in every rate
_FAR = 3.0  # an onset beyond this place is only said to lie outside the data
_PLACES = np.sinh(np.linspace(-5, 5, 8001))  # at which the rate is held against zero


class RateCurve(NamedTuple):
    """Polynomials in the place, from several models. The first gives the estimate, and the band spans them all."""

    centre: float
    half_span: float
    coef: Array  # (n_models, 3), of rates per step
    covariances: Array  # (n_models, 3, 3)
    misfit: float = 1.0  # the mean squared error of the estimate at the steps, over their variance
    lowest: float = -math.inf  # control for which it holds; steps beyond these two were left out
    highest: float = math.inf

    def _band(self, places: Array) -> Array:
        powers = places[:, None] ** np.arange(3)
        rates = self.coef @ powers.T
        variances = np.abs(np.einsum("pi,mij,pj->mp", powers, self.covariances, powers))
        bend = _UNSEEN_BEND * self.coef[0, 1] * places**2 / (1 + _BEND_FADES * np.abs(places))
        margins = Z95 * np.sqrt(variances + bend**2 + (_UNSEEN_SHIFT * self.coef[0, 1]) ** 2)
        return np.array([rates[0], np.min(rates - margins, axis=0), np.max(rates + margins, axis=0)])

    def at(self, controls: Array) -> Array:
        """The estimate and its bounds."""
        holds = (controls >= self.lowest) & (controls <= self.highest)
        return np.where(holds, self._band((controls - self.centre) / self.half_span), [[np.nan], [-np.inf], [np.inf]])

    @property
    def direction(self) -> float:
        """Of the control, in which the rate rises."""
        return math.copysign(1.0, self.coef[0, 1])

    @property
    def p_value(self) -> float:
        return float(2 * special.ndtr(-abs(self.coef[0, 1]) / math.sqrt(abs(self.covariances[0, 1, 1]) + 1e-300)))

    def crossing(self) -> tuple[float, float, float] | None:
        """Where the rate rises through zero, and the stretch around that in which its band holds zero.

        With no doubt about a bend, that stretch would be Fieller's interval.
        """
        rates, lower, upper = self._band(self.direction * _PLACES)
        rising = np.flatnonzero((rates[:-1] < 0) & (rates[1:] >= 0))
        if not len(rising):
            return None
        k = rising[0]
        place = float(np.interp(0, rates[k : k + 2], _PLACES[k : k + 2]))
        first = min(_PLACES[: k + 1][upper[: k + 1] < 0].max(initial=-np.inf), 1.0 if place > _FAR else np.inf)
        last = max(_PLACES[k + 1 :][lower[k + 1 :] > 0].min(initial=np.inf), -1.0 if place < -_FAR else -np.inf)
        value, *bounds = (self.centre + self.direction * self.half_span * each for each in (place, first, last))
        return value, min(bounds), max(bounds)


def _if_earned(fit: RadiusFit, *terms: int) -> RadiusFit:
    richer = fit.freed(*terms)
    return richer if richer.log_likelihood > fit.log_likelihood + _EARNED else fit


def fit_rate_curve(sizes: Sizes, groups: Array, width: float, weight: float) -> RateCurve:
    """`groups` has each window's step. The forcing and the sensor's noise may change with the control too."""
    lowest, highest = sizes.controls.min(), sizes.controls.max()
    centre, half_span = float(lowest + highest) / 2, float(highest - lowest) / 2
    sizes = sizes._replace(controls=(sizes.controls - centre) / half_span)
    cubic = linear_fit(sizes, weight).freed(DIFFUSION_SLOPE, NOISE_SLOPE).freed(RATE_SLOPE, CUBIC)
    cubic = _if_earned(cubic, DIFFUSION_BEND, NOISE_BEND)
    quintic = _if_earned(cubic, QUINTIC)
    bent = _if_earned(quintic, RATE_BEND)
    is_inside = abs(bent.model[RATE]) < abs(bent.model[RATE_SLOPE]) + np.abs(bent.model[RATE_BEND])
    fits = [bent, quintic, cubic] if is_inside else [quintic, cubic, bent]  # a parabola is no guide beyond the data
    factors = [max(fit.inflation(RATE), fit.inflation(RATE_SLOPE), fit.lack_of_fit(groups) - 1) for fit in fits]
    covariances = [factor * fit.covariance[np.ix_(_TERMS, _TERMS)] for factor, fit in zip(factors, fits, strict=True)]
    coef = np.array([fit.model[_TERMS] for fit in fits])
    return RateCurve(centre, half_span, coef / width, np.array(covariances) / width**2, fits[0].lack_of_fit(groups))
