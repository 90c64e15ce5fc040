"""The observation model: each channel is a polynomial of the latent state.

    y[t] = h(x[t]) + ζ[t]                                           (6)
    h(x) = C₀ + C₁ x + C₂ x⁽²⁾ + ... + Cₚ x⁽ᵖ⁾ = C z                 (7), (B2)

`coef` is C (B4), and `terms` gives z, the vector of monomials (B5).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._model.cycle import on_circle, tangential
from .._model.interfaces import Basis, Reading
from .._model.model import WIDEST_REACH
from .._model.noise import DRIFT
from .._runtime.arrays import Array
from .._runtime.compiling import compiled, part
from .._runtime.lane_functions import zero_like
from . import monomials

MAX_DEGREE = 15  # beyond it, rounding spoils the change from monomials to an orthogonal basis
_BATCH_NUMBERS = 2**19  # monomials that are held at once: 4 MB


@part
class Polynomial(NamedTuple):
    coef: Array  # (n_channels, n_terms), on monomials
    degree: int
    reach: float

    @property
    def trend_size(self) -> int:
        """The column of the noise's sizes that sets how fast the trend moves."""
        return DRIFT

    @classmethod
    def of(cls, coef: Array, reach: float = WIDEST_REACH) -> "Polynomial":
        return cls(np.ascontiguousarray(coef, dtype=float), monomials.degree_of(coef), float(reach))

    @compiled
    def read(self, channel: int, x: float, y: float) -> Reading:
        """Horner's rule in x within Horner's rule in y. The compiler drops the derivatives that go unused."""
        value = by_x = by_y = by_xx = by_xy = by_yy = zero_like(x)
        top = self.degree * (self.degree + 1) // 2
        for y_power in range(self.degree, -1, -1):
            at = top + y_power
            inner = self.coef[channel, np.uint64(at)]
            slope = 0.0
            bend = 0.0
            for order in range(self.degree, y_power, -1):
                at -= order
                inner, slope, bend = inner * x + self.coef[channel, np.uint64(at)], slope * x + inner, bend * x + slope
            by_xx = by_xx * y + bend
            by_xy = by_xy * y + by_x
            by_yy = by_yy * y + by_y
            value, by_x, by_y = value * y + inner, by_x * y + slope, by_y * y + value
        return Reading(value, by_x, by_y, 2 * by_xx, by_xy, 2 * by_yy)

    @compiled
    def fill_terms(self, x: float, y: float, out: Array) -> None:
        column, top = 1.0, 0
        for y_power in range(self.degree + 1):
            term = column
            at = top + y_power
            for order in range(y_power, self.degree):
                above = at + order + 1
                out[0, np.uint64(at)] = term
                out[1, np.uint64(above)] = (order - y_power + 1) * term
                out[2, np.uint64(above + 1)] = (y_power + 1) * term
                term = term * x
                at = above
            out[0, np.uint64(at)] = term
            column = column * y
            top = top + y_power + 1

    def with_coef(self, coef: Array) -> "Polynomial":
        return Polynomial.of(coef, self.reach)

    def terms(self, points: Array) -> Array:
        """(n_points, n_terms) for points of shape (n_points, 2)."""
        return monomials.monomials(points, self.degree)

    def values(self, points: Array) -> Array:
        """h(x), of shape (n_points, n_channels). At smoothed states it is (25), and on the unit circle (23)."""
        out = np.empty((len(points), len(self.coef)))
        size = _BATCH_NUMBERS // self.coef.shape[1]
        for first in range(0, len(points), size):
            out[first : first + size] = self.terms(points[first : first + size]) @ self.coef.T
        return out

    def jacobian(self, points: Array) -> Array:
        """(n_points, n_channels, 2)."""
        slopes = (self.coef @ monomials.differentiators(self.degree)).transpose(1, 0, 2)
        return self.with_coef(slopes.reshape(2 * len(self.coef), -1)).values(points).reshape(len(points), -1, 2)

    def substitution(self, matrix: Array) -> Array:
        """The matrix that turns rows of coefficients into those of the map x -> h(matrix @ x)."""
        return monomials.substitution(self.degree, matrix)

    def turn_terms(self, coef: Array, angle: float) -> Array:
        """Coefficients for a phase zero that lies at `angle`."""
        return coef @ self.substitution(np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]))

    def turned(self, angle: float) -> "Polynomial":
        return self.with_coef(self.turn_terms(self.coef, angle))

    def twisted(self, shear: float) -> "Polynomial":
        """The map of the state whose angle is the asymptotic phase under this shear, as it is near the cycle."""
        phases = np.linspace(0, 2 * np.pi, 4 * self.degree + 4, endpoint=False)
        radii = 0.8, 0.9, 1.0, 1.1, 1.2
        points, sources = (np.vstack([r * on_circle(phases + c * np.log(r)) for r in radii]) for c in (0, shear))
        design = self.terms(points) @ self.basis.to_terms.T
        change = np.linalg.lstsq(design, self.values(sources) - self.values(points), rcond=1e-2)[0]
        return self.with_coef(self.coef + change.T @ self.basis.to_terms)

    @property
    def basis(self) -> Basis:
        return _zernike_basis(self.degree)

    def with_degree(self, degree: int) -> "Polynomial":
        """The same map at a higher degree, or the nearest on the unit disc at a lower one."""
        weights = np.zeros((len(self.coef), monomials.n_terms(degree)))
        kept = self.coef @ self.basis.from_terms
        weights[:, : kept.shape[1]] = kept[:, : weights.shape[1]]
        return self.with_coef(weights @ monomials.zernike(degree))


@cache
def _zernike_basis(degree: int) -> Basis:
    n = 2 * degree + 2
    zernike = monomials.zernike(degree)
    points = on_circle(2 * np.pi * np.arange(n) / n)
    jacobian = Polynomial.of(zernike).jacobian(points)
    polar = [np.einsum("pmi,pi->pm", jacobian, direction) for direction in (points, tangential(points))]
    amplitudes = np.fft.rfft(polar, axis=1)[:, : degree + 1] / n
    amplitudes[:, 1:] *= np.sqrt(2)
    slopes = np.concatenate([amplitudes.real, amplitudes.imag]).reshape(-1, len(zernike))
    orders = np.add(*monomials.exponents(degree))
    harmonics = np.tile(np.arange(degree + 1), 4)
    return Basis(zernike, monomials.to_zernike(degree), orders, slopes, harmonics)
