"""Polynomials in two variables. Monomials are in the paper's order: 1, x, y, x², xy, y², ..."""

from functools import cache
from math import comb, isqrt

import numpy as np

from .._runtime.arrays import Array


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


@cache
def differentiators(degree: int) -> Array:
    """Two matrices that turn rows of coefficients into those of the derivatives by x and by y."""
    a, b = exponents(degree)
    rows = np.arange(len(a))
    out = np.zeros((2, len(a), len(a)))
    out[0, rows, position(np.maximum(a - 1, 0), b)] = a
    out[1, rows, position(a, np.maximum(b - 1, 0))] = b
    return out


def substitution(degree: int, matrix: Array) -> Array:
    """The matrix that turns a row of coefficients of h into those of x -> h(matrix @ x)."""
    out = np.zeros((n_terms(degree),) * 2)
    block = np.ones((1, 1))
    out[0, 0] = 1
    for n in range(1, degree + 1):
        lower = np.vstack([block, block[-1]])
        factors = matrix[[0] * n + [1]]
        block = np.zeros((n + 1, n + 1))
        block[:, :-1] = lower * factors[:, :1]
        block[:, 1:] += lower * factors[:, 1:]
        out[n_terms(n - 1) : n_terms(n), n_terms(n - 1) : n_terms(n)] = block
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
                order = m + 2 * k
                drop = (n - m) // 2 - k
                weight = (-1) ** drop * comb(n - drop, drop) * comb(order, k)
                row[n_terms(order - 1) : n_terms(order)] = weight * harmonic
                harmonic = np.convolve(harmonic, [1, 0, 1])
            row *= np.sqrt((n + 1) * (2 if m else 1))
            rows += [row.real, row.imag] if m else [row.real]
    return np.array(rows)


@cache
def to_zernike(degree: int) -> Array:
    return np.linalg.inv(zernike(degree))
