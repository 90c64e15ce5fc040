"""One step of Newton's method within bounds."""

import numpy as np

from .arrays import Array


def step_within(gradient: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    """Newton's step. The parameter that would first leave its room stops at the edge, and the rest go on."""
    step = np.zeros(len(gradient))
    is_free = ~(((lower >= 0) & (gradient < 0)) | ((upper <= 0) & (gradient > 0)))
    while is_free.any():
        free = np.flatnonzero(is_free)
        change = np.linalg.solve(curvature[free[:, None], free], (gradient - curvature @ step)[free])
        shares = (np.where(change > 0, upper[free], lower[free]) - step[free]) / np.where(change, change, -1e-300)
        step[free] += min(shares.min(), 1.0) * change
        if shares.min() >= 1:
            break
        is_free[free[shares.argmin()]] = False
    return step
