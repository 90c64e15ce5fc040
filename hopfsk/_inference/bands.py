"""Confidence bands on the cycle and its sensitivity functions."""

import numpy as np

from .._model.cycle import on_circle
from .._runtime.arrays import Array
from ..results import Band
from .fitted import Fitted

_SMALL = 1e-5  # the share of each error over which the curves are differenced
_LARGEST_SHIFT = 3.0  # radians; phase zero cannot be further off


def widening(rate_error: float) -> float:
    """The factor on the sensitivities' errors. They grow as the rate falls, so that is taken one error lower."""
    return float(np.exp(min(rate_error, 1.0)))


def cycle_bands(fitted: Fitted, phases: Array, quantile: float, with_sensitivities: bool) -> list[Band]:
    """The delta method: each independent error of the coefficients is carried through to the curves."""
    standard = fitted.standard_map

    def curves(coef: Array, shift: float, more_shear: float) -> list[Array]:
        moved = standard.with_coef(coef)
        orbit = fitted.channels.restore(moved.values(on_circle(phases + shift)), shift=False)
        return [orbit, *fitted.sensitivities(phases + shift, moved, more_shear)] if with_sensitivities else [orbit]

    estimates = curves(standard.coef, 0.0, 0.0)
    variances = [np.zeros(estimate.shape) for estimate in estimates]
    shifts = np.clip(fitted.origin_shifts, -_LARGEST_SHIFT, _LARGEST_SHIFT)
    errors = fitted.fit.uncertainty
    for direction, shift, shear in zip(errors.coef_directions, shifts, fitted.shear_errors, strict=True):
        moved = curves(standard.coef + _SMALL * fitted.loadings @ direction, _SMALL * shift, _SMALL * shear)
        for asf, estimate in zip(moved[2:], estimates[2:], strict=True):  # its scale is a convention, not an error
            asf *= np.sum(asf * estimate) / (np.sum(asf**2) + 1e-300)
        for variance, curve, estimate in zip(variances, moved, estimates, strict=True):
            variance += ((curve - estimate) / _SMALL) ** 2
    if with_sensitivities:
        by_radius = -estimates[2]
        by_angle = estimates[1] + fitted.model.dynamics.shear * by_radius
        for variance, (of_radius, of_angle) in zip(variances[1:], errors.gradient_spread, strict=True):
            variance *= widening(errors.log_rate) ** 2
            variance += (of_radius * by_radius) ** 2 + (of_angle * by_angle) ** 2
    left = np.sqrt(
        fitted.remainder.variances * (2 * standard.degree + 1) / fitted.counts.samples + 0 * standard.coef[:, 0]
    )
    variances[0] += fitted.channels.restore(left, shift=False) ** 2
    estimates[0] = estimates[0] + fitted.channels.centre
    halves = [quantile * np.sqrt(variance) for variance in variances]
    return [Band(curve, curve - half, curve + half) for curve, half in zip(estimates, halves, strict=True)]
