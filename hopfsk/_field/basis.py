"""A vector field as a weighted sum of terms, each a monomial times a Gaussian bump, and its flow."""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.compiling import compiled, inlined, kernel, part

FREE_GROUPS = 1  # the constant and linear terms are not shrunk
_DEGREES = {1: 3, 2: 5, 3: 4, 4: 3}  # by the number of variables
_ALONG_AN_AXIS = (6, 14)  # bumps in each family; beyond two variables, one family between those
_ALL_ROUND = (24, 60)  # the same, for bumps that vary along every axis
_OVERLAP = 1.2  # a bump's SD over the spacing of its family
_FAR = 40.0  # a squared distance, in SDs, at which a bump is nothing
_LONGEST_TURN = 0.6  # a step of the flow is at most this over the size of its Jacobian
_MAX_SUBSTEPS = 2000  # in one call, which bounds the time that a wild field can take
_FINEST = 12  # a step is not split again once it is this many times shorter than the longest
# Rows of Scratch.vectors and Scratch.matrices.
_STAGE, _SUM, _SLOPE, _SPARE = range(4)
_JACOBIAN, _HALF, _WHOLE = range(3)


class Terms(NamedTuple):
    powers: Array  # (n_terms, n)
    bumps: Array  # (n_terms,): rising; each one's row in the next two
    centres: Array  # (n_bumps, n)
    precisions: Array  # (n_bumps, n): zero along the axes in which a bump is flat
    groups: Array  # (n_terms,): the weights of a group share a prior variance

    def take(self, kept: Array) -> "Terms":
        return self._replace(powers=self.powers[kept], bumps=self.bumps[kept], groups=self.groups[kept])


def _spread_out(points: Array, n: int) -> tuple[Array, float]:
    """Each is the point furthest from those before. Also returns their spacing."""
    chosen = []
    distances = np.sum((points - points.mean(axis=0)) ** 2, axis=1)
    for _ in range(n):
        chosen.append(points[np.argmax(distances)])
        latest = np.sum((points - chosen[-1]) ** 2, axis=1)
        distances = latest if len(chosen) == 1 else np.minimum(distances, latest)
    return np.array(chosen), max(float(np.sqrt(distances.max())), 0.05)


def dictionary(points: Array) -> Terms:
    """Monomials by order; bumps along each axis, alone and times another variable; and round bumps among the points."""
    n = points.shape[1]
    axes = np.eye(points.shape[1], dtype=np.int64)
    rows = [
        (axes[list(factors)].sum(axis=0), 0, max(order - 1, 0))
        for order in range(_DEGREES[n] + 1)
        for factors in combinations_with_replacement(range(n), order)
    ]
    bumps = [(np.zeros(n), np.zeros(n))]

    def add_family(centres: Array, precision: Array, factors: list[Array]) -> None:
        first = 1 + max(group for _, _, group in rows)
        for centre in centres:
            rows.extend((powers, len(bumps), first + k) for k, powers in enumerate(factors))
            bumps.append((centre, precision))

    for axis, (low, high) in enumerate(np.quantile(points, [0.001, 0.999], axis=0).T):
        for count in _ALONG_AN_AXIS if n < 3 else [sum(_ALONG_AN_AXIS) // 2]:
            precision = axes[axis] / (_OVERLAP * max(high - low, 0.1) / (count - 1)) ** 2
            add_family(
                np.linspace(low, high, count)[:, None] * axes[axis], precision, [0 * axes[0], *np.delete(axes, axis, 0)]
            )
    for count in _ALL_ROUND if n < 3 else [sum(_ALL_ROUND) // 2]:
        centres, spacing = _spread_out(points[:: 1 + len(points) // 3000], count)
        add_family(centres, np.full(n, (_OVERLAP * spacing) ** -2), [0 * axes[0]])
    (powers, owners, groups), (centres, precisions) = (map(np.array, zip(*each, strict=True)) for each in (rows, bumps))
    return Terms(powers, owners, centres, precisions, groups)


class Scratch(NamedTuple):
    vectors: Array
    matrices: Array
    powers: Array  # (n, 2 + the highest degree): zero, and then each variable's powers
    terms: Array


@part
class Field(NamedTuple):
    """Of standardised channels, per sampling step."""

    terms: Terms
    weights: Array  # (n, n_terms)
    reach: Array  # (2, n): the corners of the box that states are kept in
    longest_step: float

    @compiled
    def fill_velocity(self, x: Array, out: Array, work: Scratch, slopes: bool) -> None:
        """With `slopes`, the terms and the Jacobian go into the scratch space too."""
        n = len(x)
        terms = self.terms
        powers = work.powers
        jacobian = work.matrices[_JACOBIAN]
        for i in range(n):
            out[i], powers[i, 1] = 0.0, 1.0
            for k in range(2, powers.shape[1]):
                powers[i, k] = powers[i, k - 1] * x[i]
            for j in range(n if slopes else 0):
                jacobian[i, j] = 0.0
        bump, height = 0, 1.0
        for m in range(len(terms.bumps)):
            if terms.bumps[m] != bump:
                bump = terms.bumps[m]
                distance = 0.0
                for j in range(n):
                    distance += terms.precisions[bump, j] * (x[j] - terms.centres[bump, j]) ** 2
                height = math.exp(-0.5 * distance) if distance < _FAR else 0.0
            value = height
            for j in range(n):
                value *= powers[j, 1 + terms.powers[m, j]]
            for i in range(n):
                out[i] += self.weights[i, m] * value
            if slopes:
                work.terms[m] = value
                for j in range(n if height else 0):
                    slope = height * terms.powers[m, j]
                    for k in range(n):
                        slope *= powers[k, terms.powers[m, k] + (k != j)]
                    slope -= value * terms.precisions[bump, j] * (x[j] - terms.centres[bump, j])
                    for i in range(n):
                        jacobian[i, j] += self.weights[i, m] * slope

    def scratch(self) -> Scratch:
        n, n_terms = self.weights.shape
        return Scratch(
            np.zeros((4, n)), np.zeros((3, n, n)), np.zeros((n, 2 + self.terms.powers.max())), np.zeros(n_terms)
        )

    def moved(self, points: Array, dt: float = -1.0) -> Array:
        """Each point after the time dt. Without one, its velocity."""
        out = np.array(points, dtype=float, order="C")
        if out.shape[1:] != self.reach.shape[1:]:
            raise ValueError("The field and the points do not match.")
        _move_all(self, out, float(dt), self.scratch(), np.empty((out.shape[1], 0)))
        return out


@inlined
def multiply(matrix: Array, columns: Array, spare: Array) -> None:
    """In place."""
    for p in range(columns.shape[1]):
        for i in range(len(matrix)):
            spare[i] = 0.0
            for j in range(len(matrix)):
                spare[i] += matrix[i, j] * columns[j, p]
        for i in range(len(matrix)):
            columns[i, p] = spare[i]


@inlined
def _carry_slopes(work: Scratch, h: float, slopes: Array) -> None:
    """Through one step, by the Jacobian and the terms at its middle."""
    jacobian = work.matrices[_JACOBIAN]
    half = work.matrices[_HALF]
    whole = work.matrices[_WHOLE]
    n = len(jacobian)
    n_terms = len(work.terms)
    spare = work.vectors[_SPARE]
    for order in range(4, 0, -1):  # Horner's rule for (exp(Jh) − 1) / (Jh), and then for exp(Jh)
        for i in range(n):
            for j in range(n):
                half[i, j] = whole[i, j] if order < 4 else 1.0 * (i == j)
                whole[i, j] = half[i, j]
        multiply(jacobian, whole, spare)
        for i in range(n):
            for j in range(n):
                whole[i, j] = (i == j) + whole[i, j] * h / order
    multiply(whole, slopes, spare)
    for j in range(n if slopes.shape[1] > n else 0):
        for i in range(n):
            into = slopes[i, n + j * n_terms :]
            for m in range(n_terms):
                into[m] += h * half[i, j] * work.terms[m]


@kernel
def flow(field: Field, x: Array, dt: float, work: Scratch, slopes: Array) -> None:
    """Move x by Runge-Kutta steps. `slopes` moves with it: none, or n columns, or those and one for each weight."""
    stage = work.vectors[_STAGE]
    total = work.vectors[_SUM]
    slope = work.vectors[_SLOPE]
    jacobian = work.matrices[_JACOBIAN]
    n = len(x)
    left = dt
    n_steps = 0
    h = 0.0
    while left > 0 and n_steps < _MAX_SUBSTEPS:
        h = left / math.ceil(left / field.longest_step - 1e-9)
        k = 0
        while k < 4:
            for i in range(n):
                stage[i] = min(
                    max(x[i] + (0.0 if k == 0 else h if k == 3 else h / 2) * slope[i], field.reach[0, i]),
                    field.reach[1, i],
                )
            field.fill_velocity(stage, slope, work, k == 2)
            for i in range(n):
                total[i] = (total[i] if k else 0.0) + (2.0 if 0 < k < 3 else 1.0) * slope[i]
            stiffness = 0.0
            for i in range(n if k == 2 else 0):
                stiffness += abs(jacobian[i, i])
                for j in range(i):
                    stiffness += math.sqrt(abs(jacobian[i, j] * jacobian[j, i]))
            if stiffness * h > _LONGEST_TURN and h > field.longest_step / _FINEST:
                h = h / min(math.ceil(stiffness * h / _LONGEST_TURN), 8)
                k = 0
            else:
                k += 1
        for i in range(n):
            x[i] = min(max(x[i] + h / 6 * total[i], field.reach[0, i]), field.reach[1, i])
        if slopes.shape[1]:
            _carry_slopes(work, h, slopes)
        left = left - h * (1 + 1e-12)
        n_steps = n_steps + 1


@kernel
def _move_all(field: Field, points: Array, dt: float, work: Scratch, no_slopes: Array) -> None:
    for p in range(len(points)):
        if dt >= 0:
            flow(field, points[p], dt, work, no_slopes)
        else:
            field.fill_velocity(points[p], work.vectors[_SLOPE], work, False)
            for i in range(points.shape[1]):
                points[p, i] = work.vectors[_SLOPE, i]
