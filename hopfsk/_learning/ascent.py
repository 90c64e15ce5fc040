"""Levenberg and Marquardt's rule for how far to trust a quadratic model of the likelihood."""

import math
from collections.abc import Callable
from typing import TypeVar

from .._runtime.arrays import Array

LEAST_DAMPING = 1e-10  # relative to the curvature: all but a Newton step
FIRST_DAMPING = 1e-4  # the next two are relative to it too
_MAX_DAMPING = 1e6
# How the damping changes after a step that gained more than this share of what it promised.
_DAMPING_SCHEDULE = (0.75, 0.1), (0.4, 0.5), (0.2, 1.0), (0.0, 3.0)
_MAX_ATTEMPTS = 12  # at one step, which take the damping over its whole range
_SAME_STEP = 0.95  # a step that promises this share of what a failed one did nearly always fails too
_Point = TypeVar("_Point")


def ascend(
    point: _Point,
    damping: float,
    tolerance: float,
    step_at: Callable[[float], tuple[Array, float]],
    attempt: Callable[[Array, float], _Point],
    objective: Callable[[_Point], float],
) -> tuple[_Point, float, float]:
    """Take one step that raises the objective. Returns the point, the next damping, and the gain.

    The gain is zero if no step worth taking was found. `step_at` gives a damping's step and the gain that it promises.
    """
    before = objective(point)
    failed = math.inf
    for n_failed in range(_MAX_ATTEMPTS):
        step, promised = step_at(damping)
        if not promised > (0.3 * tolerance + 1e-12 * abs(before) if n_failed else -math.inf):
            break
        if promised < _SAME_STEP * failed:
            gain = objective(trial := attempt(step, damping)) - before
            failed = promised
            if gain > 0:
                factor = next(factor for share, factor in _DAMPING_SCHEDULE if gain > share * promised)
                return trial, max(damping * factor, LEAST_DAMPING), gain
        damping = min(max(damping, 1e-8) * 8 * (n_failed + 1), _MAX_DAMPING)
    return point, min(damping, 1.0), 0.0
