"""The observation map for sharp shapes: each channel is its mean plus the radius times a Fourier series."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .interfaces import Basis
from .noise import RED

MOST_BINS = 256  # of the grid of phases; the time of a pass grows with them
_POINTS_AT_ONCE = 2048  # so that their harmonics stay in the processor's cache


def to_harmonics(coef: Array) -> Array:
    """Complex amplitudes c, with the series the real part of the sum of c[k] exp(ikθ)."""
    return np.concatenate([coef[..., :1], coef[..., 1::2] - 1j * coef[..., 2::2]], axis=-1)


def from_harmonics(harmonics: Array) -> Array:
    coef = np.empty((*harmonics.shape[:-1], 2 * harmonics.shape[-1] - 1))
    coef[..., 0] = harmonics[..., 0].real
    coef[..., 1::2] = harmonics[..., 1:].real
    coef[..., 2::2] = -harmonics[..., 1:].imag
    return coef


def derivative(coef: Array) -> Array:
    """The coefficients of the series' slope by the phase."""
    return from_harmonics(to_harmonics(coef) * 1j * np.arange(coef.shape[-1] // 2 + 1))


def on_grid(harmonics: Array, size: int) -> Array:
    """The series at `size` even phases from zero."""
    halves = harmonics[..., : size // 2] / 2
    halves[..., 0] *= 2
    return np.fft.irfft(halves, size, norm="forward")


class Waveform(NamedTuple):
    coef: Array  # (n_channels, 2 degree + 1), on 1, cos θ, sin θ, cos 2θ, sin 2θ, ...
    degree: int
    reach: float
    log_spread: Array  # on the same terms, or fewer: the log of the factor by which the noise varies with the phase
    n_bins: int  # of the grid on which its phase is followed
    size_variance: float = 0.0  # of the radius, from cycle to cycle

    @property
    def trend_size(self) -> int:
        """Its level is red noise that forgets nothing."""
        return RED

    def with_coef(self, coef: Array) -> "Waveform":
        return self._replace(coef=np.ascontiguousarray(coef), degree=coef.shape[1] // 2)

    def _waves(self, points: Array) -> Array:
        """(degree, n_points): the radius times each harmonic's turn."""
        state = points[:, 0] + 1j * points[:, 1]
        turn = np.exp(1j * np.angle(state))
        waves = np.empty((self.degree, len(points)), dtype=complex)
        waves[:1] = state
        for below, wave in pairwise(waves):
            np.multiply(below, turn, out=wave)
        return waves

    def terms(self, points: Array) -> Array:
        return np.hstack([np.ones((len(points), 1)), np.ascontiguousarray(self._waves(points).T).view(float)])

    def values(self, points: Array) -> Array:
        harmonics = to_harmonics(self.coef)[:, 1:]
        out = np.empty((len(points), len(self.coef)))
        for first in range(0, len(points), _POINTS_AT_ONCE):
            rows = slice(first, first + _POINTS_AT_ONCE)
            out[rows] = (harmonics @ self._waves(points[rows])).real.T + self.coef[:, 0]
        return out

    def jacobian(self, points: Array) -> Array:
        """(n_points, n_channels, 2)."""
        radial = points / np.maximum(np.hypot(*points.T), 1e-300)[:, None]
        outwards = self.values(radial) - self.coef[:, 0]
        along = self.with_coef(derivative(self.coef)).values(radial)
        return outwards[..., None] * radial[:, None] + along[..., None] * (radial[:, ::-1] * [-1, 1])[:, None]

    def spread(self, points: Array) -> Array:
        """The factor of each channel's noise variance at the points' phases."""
        return np.exp(self.with_coef(self.log_spread).values(points / np.maximum(np.hypot(*points.T), 1e-300)[:, None]))

    @property
    def basis(self) -> Basis:
        """The terms are orthogonal as they are. No Kalman filter uses this map, so it needs no slopes."""
        identity = np.eye(self.coef.shape[1])
        orders = (1 + np.arange(self.coef.shape[1])) // 2
        return Basis(identity, identity, orders, identity[:0], orders[:0])

    def turned(self, angle: float) -> "Waveform":
        """The map whose phase zero is this one's `angle`."""
        coef, log_spread = (self.turn_terms(terms, angle) for terms in (self.coef, self.log_spread))
        return self._replace(coef=coef, log_spread=log_spread)

    @staticmethod
    def turn_terms(coef: Array, angle: Array | float) -> Array:
        return from_harmonics(to_harmonics(coef) * np.exp(1j * angle * np.arange(coef.shape[-1] // 2 + 1)))
