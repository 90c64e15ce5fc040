"""Confidence bands on the cycle and its sensitivity functions."""

import numpy as np

from .._model.polynomial import on_circle
from .._runtime.arrays import Array
from ..results import Band, CycleBands
from .fitted import Fitted

_SMALL = 1e-5
_LARGEST_SHIFT = 3.0  # radians; phase zero cannot be further off


def cycle_bands(fitted: Fitted, phases: Array, quantile: float) -> CycleBands:
    """The delta method: each independent error of the coefficients is carried through to the curves."""
    model = fitted.model
    standard = fitted.standard_map
    planar = model.n_channels > 1 and fitted.engine.name == "polynomial" and not model.dynamics.damped

    def curves(coef: Array, shift: float) -> list[Array]:
        moved = standard.with_coef(coef)
        orbit = fitted.channels.restore(moved.values(on_circle(phases + shift)), shift=False)
        return [orbit, *fitted.sensitivities(phases + shift, moved)] if planar else [orbit]

    estimates = curves(standard.coef, 0.0)
    variances = [np.zeros(estimate.shape) for estimate in estimates]
    shifts = np.clip(fitted.origin_shifts, -_LARGEST_SHIFT, _LARGEST_SHIFT)
    for direction, shift in zip(fitted.fit.uncertainty.coef_directions, shifts, strict=True):
        moved = curves(standard.coef + _SMALL * fitted.loadings @ direction, _SMALL * shift)
        if planar:  # the scale of the amplitude sensitivity is a convention, not an error
            moved[2] *= np.sum(moved[2] * estimates[2]) / (np.sum(moved[2] ** 2) + 1e-300)
        for variance, curve, estimate in zip(variances, moved, estimates, strict=True):
            variance += ((curve - estimate) / _SMALL) ** 2
    if fitted.remainder is not None:
        left = np.sqrt(fitted.remainder.variances * (2 * standard.degree + 1) / fitted.counts[1])
        variances[0] += fitted.channels.restore(left, shift=False) ** 2
    estimates[0] = estimates[0] + fitted.channels.centre
    halves = [quantile * np.sqrt(variance) for variance in variances]
    bands = [Band(curve, curve - half, curve + half) for curve, half in zip(estimates, halves, strict=True)]
    return CycleBands(*bands) if planar else CycleBands(bands[0], None, None)
