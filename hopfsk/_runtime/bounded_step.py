"""One step of Newton's method within bounds."""

import numpy as np
from scipy.linalg.lapack import dgesv

from .arrays import Array


def step_within(gradient: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    """Newton's step. The parameter that would first leave its room stops at the edge, and the rest go on."""
    step = np.zeros(len(gradient))
    free = np.nonzero(~(((lower >= 0) & (gradient < 0)) | ((upper <= 0) & (gradient > 0))))[0]
    while len(free):
        # For so few parameters, the checks of np.linalg.solve would take longer than the solution.
        *_, change, is_singular = dgesv(curvature[free[:, None], free], (gradient - curvature @ step)[free])
        if is_singular:
            break
        shares = (np.where(change > 0, upper[free], lower[free]) - step[free]) / np.where(change, change, -1e-300)
        first = shares.argmin()
        step[free] += min(shares[first], 1.0) * change
        if shares[first] >= 1:
            break
        free = free[free != free[first]]
    return step
