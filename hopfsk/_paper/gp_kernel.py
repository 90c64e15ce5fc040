"""The Gaussian kernel, of unit amplitude and with a length scale for each input.

k(y, y′) = a² exp(−½ (y − y′)ᵀ Σ⁻¹ (y − y′))                    (18)
"""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from .._runtime.arrays import Array


def correlation(a: Array, b: Array, length_scales: Array) -> Array:
    out = cdist(a / length_scales, b / length_scales, "sqeuclidean")
    # Products of far smaller values would be subnormal numbers, which are slow.
    np.minimum(out, 160.0, out=out)
    out *= -0.5
    return np.exp(out, out=out)


def by_log_length_scale(weighted: Array, a: Array, b: Array, length_scales: Array) -> Array:
    """The gradient of sum(G * K) by the log length scales, given weighted = G * K."""
    a, b = a / length_scales, b / length_scales
    return weighted.sum(axis=1) @ a**2 + weighted.sum(axis=0) @ b**2 - 2 * np.sum(a * (weighted @ b), axis=0)


def cholesky(matrix: Array, nugget: float) -> Array:
    """The lower factor of matrix + nugget I, with the nugget raised if rounding calls for it."""
    while True:
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += nugget
        factor, failed = linalg.lapack.dpotrf(shifted.T, lower=True, clean=True, overwrite_a=True)
        if not failed or nugget > 1:
            return factor
        nugget *= 10
