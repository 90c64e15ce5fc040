"""Confidence bands on the cycle and its sensitivity functions."""

import numpy as np

from .._model.cycle import on_circle
from .._runtime.arrays import Array
from ..results import Band
from .fitted import Fitted

_SMALL = 1e-5  # the share of each error over which the curves are differenced
_LARGEST_SHIFT = 3.0  # radians; phase zero cannot be further off


def cycle_bands(fitted: Fitted, phases: Array, quantile: float, with_sensitivities: bool) -> list[Band]:
    """The delta method: each independent error of the coefficients is carried through to the curves."""
    standard = fitted.standard_map

    def curves(coef: Array, shift: float) -> list[Array]:
        moved = standard.with_coef(coef)
        orbit = fitted.channels.restore(moved.values(on_circle(phases + shift)), shift=False)
        return [orbit, *fitted.sensitivities(phases + shift, moved)] if with_sensitivities else [orbit]

    estimates = curves(standard.coef, 0.0)
    variances = [np.zeros(estimate.shape) for estimate in estimates]
    shifts = np.clip(fitted.origin_shifts, -_LARGEST_SHIFT, _LARGEST_SHIFT)
    for direction, shift in zip(fitted.fit.uncertainty.coef_directions, shifts, strict=True):
        moved = curves(standard.coef + _SMALL * fitted.loadings @ direction, _SMALL * shift)
        for asf, estimate in zip(moved[2:], estimates[2:], strict=True):  # its scale is a convention, not an error
            asf *= np.sum(asf * estimate) / (np.sum(asf**2) + 1e-300)
        for variance, curve, estimate in zip(variances, moved, estimates, strict=True):
            variance += ((curve - estimate) / _SMALL) ** 2
    left = np.sqrt(
        fitted.remainder.variances * (2 * standard.degree + 1) / fitted.counts.samples + 0 * standard.coef[:, 0]
    )
    variances[0] += fitted.channels.restore(left, shift=False) ** 2
    estimates[0] = estimates[0] + fitted.channels.centre
    halves = [quantile * np.sqrt(variance) for variance in variances]
    return [Band(curve, curve - half, curve + half) for curve, half in zip(estimates, halves, strict=True)]
