"""A segment's own parameters, which are its first state and log gains: their prior, and their elimination."""

import math

from .._model.noise import LOG_GAIN_SD
from .._runtime.arrays import Array
from .._runtime.compiling import inlined
from .kalman import START_VARIANCE

# First states beyond this radius meet a steep wall: out there the map is too wild to fit.
_WALL = 2.0
_WALL_STIFFNESS = 1e4
_RIDGE = 1e-10  # keeps a pivot above its rounding error


@inlined
def add_own_prior(own: Array, gradient: Array, information: Array) -> tuple[float, float]:
    """Returns the log prior, and the log determinant of its precision."""
    radius = math.sqrt(own[0] ** 2 + own[1] ** 2 + 1e-30)
    beyond = max(radius - _WALL, 0.0)
    total = -_WALL_STIFFNESS * beyond**3 / 3
    log_determinant = 0.0
    for i in range(len(own)):
        precision = 1 / START_VARIANCE if i < 2 else 1 / LOG_GAIN_SD**2
        total = total - 0.5 * precision * own[i] ** 2
        log_determinant = log_determinant + math.log(precision)
        gradient[i] -= precision * own[i]
        information[i, i] += precision + _RIDGE * information[i, i]
    for i in range(2):
        gradient[i] -= _WALL_STIFFNESS * beyond**2 * own[i] / radius
        for j in range(i, 2):
            information[i, j] += 2 * _WALL_STIFFNESS * beyond * own[i] * own[j] / radius**2
    return total, log_determinant


@inlined
def eliminate(information: Array, gradient: Array, end: int, step: Array, response: Array) -> tuple[float, float]:
    """Take the Schur complement of the own parameters in the upper triangle, up to column `end`.

    Fills their Newton step and their response to the other parameters. Returns the gain that the step promises,
    and the log determinant of their information.
    """
    n_own = len(step)
    gain = 0.0
    log_determinant = 0.0
    for i in range(n_own):
        pivot = information[i, i]
        gain = gain + 0.5 * gradient[i] ** 2 / pivot
        log_determinant = log_determinant + math.log(pivot)
        for row in range(i + 1, end):
            factor = information[i, row] / pivot
            source = information[i, row:end]
            target = information[row, row:end]
            gradient[row] -= factor * gradient[i]
            for column in range(len(source)):
                target[column] -= factor * source[column]
    for i in range(n_own - 1, -1, -1):
        step[i] = gradient[i]
        for j in range(i + 1, n_own):
            step[i] -= information[i, j] * step[j]
        step[i] /= information[i, i]
        for column in range(end - n_own):
            total = information[i, n_own + column]
            for j in range(i + 1, n_own):
                total += information[i, j] * response[j, column]
            response[i, column] = -total / information[i, i]
    return gain, log_determinant
