"""The likelihood's quadratic model: its damped step within bounds, and its integral over the coefficients."""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel

_LONGEST_LOG_STEP = 1.2  # a factor of three; the model holds no further
_SCALAR_STIFFNESS = 10.0  # added to the damping's scale, so that a scalar which the data ignore is damped too
_RIDGE = 1e-6  # on the curvature's diagonal, for directions that the data ignore
_ROUNDING = 1e-14  # the relative error of that diagonal
_N_LINEAR_TERMS = 3  # 1, x and y
_MAX_SWEEPS = 500  # of the bounded problem
_SETTLED = 1e-7  # the gain at which they stop


class Quadratic(NamedTuple):
    """Around `vector`, which holds scalars and then coefficients channel by channel, and then any others."""

    vector: Array
    gradient: Array
    information: Array


class Prior(NamedTuple):
    centre: Array
    precision: Array


@inlined
def _add_prior(quadratic: Quadratic, prior: Prior, first: int, matrix: Array, target: Array) -> None:
    """The lower triangle of the curvature, and the gradient, from coordinate `first` on."""
    for i in range(len(target)):
        k = first + i
        target[i] = quadratic.gradient[k] - prior.precision[k] * (quadratic.vector[k] - prior.centre[k])
        for j in range(i + 1):
            matrix[i, j] = quadratic.information[k, first + j]
        matrix[i, i] = (1 + _ROUNDING) * abs(matrix[i, i]) + prior.precision[k]


@inlined
def _eliminate(matrix: Array, target: Array, n_kept: int, floors: Array) -> None:
    """From the last unknown down, which leaves the Schur complement of the first few in the corner."""
    for i in range(len(target) - 1, n_kept - 1, -1):
        source = matrix[i]
        source[i] = max(source[i], floors[i])
        for row in range(i):  # where rounding has left the matrix indefinite, its entries would grow without end
            room = max(matrix[row, row], floors[row])
            if source[row] ** 2 > room * source[i]:
                source[i] = source[row] ** 2 / room
        for row in range(i):
            factor = source[row] / source[i]
            into = matrix[row]
            target[row] -= factor * target[i]
            for column in range(row + 1):
                into[column] -= factor * source[column]


@inlined
def _substitute(matrix: Array, target: Array, n_known: int, out: Array) -> None:
    for i in range(n_known, len(target)):
        total = target[i]
        for j in range(i):
            total -= matrix[i, j] * out[j]
        out[i] = total / matrix[i, i]


@kernel
def _damped_step(
    quadratic: Quadratic,
    prior: Prior,
    bounds: tuple[Array, Array],
    blocks: tuple[int, int],
    damping: float,
    work: Array,
) -> float:
    n = len(quadratic.vector)
    lower, upper = bounds
    vector = quadratic.vector
    matrix = work[:n]
    target = work[n]
    step = work[n + 1]
    added = work[n + 2]
    n_scalars = len(lower)
    n_terms, n_channels = blocks
    _add_prior(quadratic, prior, 0, matrix, target)
    for i in range(n):
        scale = matrix[i, i] + _SCALAR_STIFFNESS
        # A channel's coefficients have one unit, so they share the damping of its linear terms.
        if 0 <= i - n_scalars < n_terms * n_channels:
            first = i - (i - n_scalars) % n_terms
            scale = 0.0
            for j in range(first, first + min(n_terms, _N_LINEAR_TERMS)):
                scale += matrix[j, j] / _N_LINEAR_TERMS
        added[i] = damping * scale + _RIDGE
    for i in range(n):
        matrix[i, i] += added[i]
    _eliminate(matrix, target, n_scalars, added)
    for _ in range(_MAX_SWEEPS):
        gain = 0.0
        for i in range(n_scalars):
            slope = target[i]
            curvature = max(matrix[i, i], added[i])
            for j in range(n_scalars):
                slope -= matrix[max(i, j), min(i, j)] * step[j]
            low = max(lower[i] - vector[i], -_LONGEST_LOG_STEP)
            high = min(upper[i] - vector[i], _LONGEST_LOG_STEP)
            moved = min(max(step[i] + slope / curvature, low), high)
            gain = gain + curvature * (moved - step[i]) ** 2
            step[i] = moved
        if not gain > _SETTLED:
            break
    _substitute(matrix, target, n_scalars, step)
    promised = 0.0
    for i in range(n):
        slope = quadratic.gradient[i] - prior.precision[i] * (vector[i] - prior.centre[i] + 0.5 * step[i])
        for j in range(n):
            slope -= 0.5 * quadratic.information[i, j] * step[j]
        promised += slope * step[i]
    return promised


def damped_step(
    quadratic: Quadratic, prior: Prior, bounds: tuple[Array, Array], blocks: tuple[int, int], damping: float
) -> tuple[Array, float]:
    """The Levenberg-Marquardt step that keeps the scalars within their bounds, and the gain that it promises.

    `blocks` has the number of terms and of channels in the map.
    """
    n = len(quadratic.vector)
    work = np.zeros((n + 3, n))
    return work[n + 1], _damped_step(quadratic, prior, bounds, blocks, damping, work)


@kernel
def _integrate(quadratic: Quadratic, prior: Prior, first: int, work: Array) -> float:
    n = work.shape[1]
    precision = prior.precision[first:]
    here = quadratic.vector[first:]
    matrix = work[:n]
    target = work[n]
    means = work[n + 1]
    variances = work[n + 2]
    _add_prior(quadratic, prior, first, matrix, target)
    _eliminate(matrix, target, 0 * first, precision)
    _substitute(matrix, target, 0 * first, means)
    change = 0.0
    for i in range(n):
        row, pivot = matrix[i], matrix[i, i]
        change += 0.5 * (target[i] ** 2 / pivot - precision[i] * here[i] ** 2 + math.log(precision[i] / pivot))
        means[i] += here[i]
        # The curvature is Lᵀ D L. Row i of L's inverse follows from those above, and takes the place of L's.
        for j in range(i):
            factor = row[j] / pivot
            above = matrix[j]
            row[j] = -factor
            for k in range(j):
                row[k] -= factor * above[k]
        variances[i] = 1 / pivot
        for j in range(i):
            variances[i] += row[j] ** 2 / matrix[j, j]
    return change


def integrate_coefficients(quadratic: Quadratic, prior: Prior, n_scalars: int) -> tuple[float, Array, Array]:
    """The change in log evidence, by Laplace's method, and the coefficients' posterior means and variances."""
    n = len(quadratic.vector) - n_scalars
    work = np.zeros((n + 3, n))
    return _integrate(quadratic, prior, n_scalars, work), work[n + 1], work[n + 2]
