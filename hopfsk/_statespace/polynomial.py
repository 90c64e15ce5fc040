"""The observation polynomial. Monomials are in the paper's order: 1, x, y, x², xy, y², ..."""

from functools import cache
from math import comb, isqrt

import numpy as np

from .jit import Array, inlined

MAX_DEGREE = 15
_BATCH = 2**14


def n_terms(degree: int) -> int:
    return (degree + 1) * (degree + 2) // 2


def degree_of(coef: Array) -> int:
    return (isqrt(8 * coef.shape[-1] + 1) - 3) // 2


@cache
def exponents(degree: int) -> tuple[Array, Array]:
    """The powers of x and of y in each monomial."""
    pairs = np.array([(n - j, j) for n in range(degree + 1) for j in range(n + 1)])
    return pairs[:, 0], pairs[:, 1]


def position(x_power: Array, y_power: Array) -> Array:
    total = x_power + y_power
    return total * (total + 1) // 2 + y_power


def monomials(points: Array, degree: int) -> Array:
    """(n_points, n_terms) for points of shape (n_points, 2)."""
    out = np.ones((n_terms(degree), len(points)))
    x, y = points.T
    for n in range(1, degree + 1):
        start = n_terms(n - 1)
        out[start : start + n] = out[start - n : start] * x
        out[start + n] = out[start - 1] * y
    return out.T


def evaluate(coef: Array, points: Array) -> Array:
    out = np.empty((len(points), len(coef)))
    for start in range(0, len(points), _BATCH):
        out[start : start + _BATCH] = monomials(points[start : start + _BATCH], degree_of(coef)) @ coef.T
    return out


@cache
def _differentiators(degree: int) -> Array:
    a, b = exponents(degree)
    rows = np.arange(len(a))
    by_x, by_y = np.zeros((2, len(a), len(a)))
    by_x[rows, position(np.maximum(a - 1, 0), b)] = a
    by_y[rows, position(a, np.maximum(b - 1, 0))] = b
    return np.stack([np.eye(len(a)), by_x, by_y, by_x @ by_x, by_x @ by_y, by_y @ by_y])


def derivative_table(coef: Array) -> Array:
    """(n_channels, 6, n_terms): the coefficients of h, hx, hy, hxx, hxy and hyy."""
    return np.ascontiguousarray((coef @ _differentiators(degree_of(coef))).transpose(1, 0, 2))


def jacobian(coef: Array, points: Array) -> Array:
    """(n_points, n_channels, 2)."""
    table = derivative_table(coef)
    return np.stack([evaluate(table[:, 1], points), evaluate(table[:, 2], points)], axis=-1)


def on_circle(phases: Array) -> Array:
    return np.column_stack([np.cos(phases), np.sin(phases)])


def substitute(coef: Array, matrix: Array) -> Array:
    """The coefficients of x -> h(matrix @ x)."""
    out = np.empty_like(coef)
    for n in range(degree_of(coef) + 1):
        block = np.empty((n + 1, n + 1))
        for j in range(n + 1):
            product = np.ones(1)
            for factor in [matrix[0]] * (n - j) + [matrix[1]] * j:
                product = np.convolve(product, factor)
            block[j] = product
        terms = slice(n_terms(n - 1), n_terms(n))
        out[:, terms] = coef[:, terms] @ block
    return out


@cache
def zernike(degree: int) -> Array:
    """Monomial coefficients, by rows, of the polynomials that are orthonormal on the unit disc."""
    rows = []
    for n in range(degree + 1):
        for m in range(n % 2, n + 1, 2):
            row = np.zeros(n_terms(degree), dtype=complex)
            harmonic = np.array([comb(m, j) * 1j**j for j in range(m + 1)])
            for k in range((n - m) // 2 + 1):
                order, drop = m + 2 * k, (n - m) // 2 - k
                weight = (-1) ** drop * comb(n - drop, drop) * comb(order, k)
                row[n_terms(order - 1) : n_terms(order)] = weight * harmonic
                harmonic = np.convolve(harmonic, [1, 0, 1])
            row *= np.sqrt((n + 1) * (2 if m else 1))
            rows += [row.real, row.imag] if m else [row.real]
    return np.array(rows)


@cache
def to_zernike(degree: int) -> Array:
    return np.linalg.inv(zernike(degree))


@inlined
def fill_monomials(x: float, y: float, degree: int, out: Array) -> None:
    out[0] = 1.0
    start = np.uint64(1)
    for n in range(np.uint64(1), np.uint64(degree + 1)):
        for j in range(n):
            out[start + j] = x * out[start - n + j]
        out[start + n] = y * out[start - np.uint64(1)]
        start += n + np.uint64(1)


@inlined
def fill_slopes(values: Array, degree: int, by_x: Array, by_y: Array) -> None:
    """Derivatives of the monomials from their values. Entries that are always zero are not written."""
    start = 1
    for n in range(1, degree + 1):
        for j in range(n):
            by_x[start + j] = (n - j) * values[start - n + j]
            by_y[start + j + 1] = (j + 1) * values[start - n + j]
        start += n + 1


@inlined
def three_rows(table: Array, channel: int, row: int, values: Array) -> tuple[float, float, float]:
    """A channel's value and gradient (row 0) or second derivatives (row 3)."""
    first = second = third = 0.0
    for j in range(len(values)):
        first += table[channel, row, j] * values[j]
        second += table[channel, row + 1, j] * values[j]
        third += table[channel, row + 2, j] * values[j]
    return first, second, third
