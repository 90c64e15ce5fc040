"""The noise that drives the latent state: its size, and its shape along the cycle.

A step gathers the covariance size × B U B. U is what it gathers of a round noise of unit size, and B is a symmetric
matrix. Along the radius and the cycle, B = [[1 + f + p, q], [q, 1 + f − p]], where f, p and q are Fourier series in the
phase. A root such as B stays smooth where the noise has only one direction, as under a random force.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.compiling import compiled, inlined, part
from .interfaces import Move, Step
from .waveform import Waveform

SIZES = "diffusion", "far_diffusion"  # the fields that are scalars
ROUND = np.empty((3, 0))
_N_HARMONICS = 6  # of a free shape. A constant covariance of the channels takes two, and a bent map a few more
_FIRST_SD = 0.5  # of the prior on the weights up to the second harmonic, which allows a noise of one direction
_DECAY = 0.6  # of that SD from each further harmonic to the next; an empirical choice
_CENTRE = 0.01  # the squared radius within which the shape fades, as the phase is undefined at the centre


def free_shape() -> Array:
    """Round, with room for every harmonic."""
    return np.zeros((3, 2 * _N_HARMONICS + 1))


@cache
def _shape_precisions(n_terms: int) -> Array:
    harmonics = (1 + np.arange(n_terms)) // 2
    precisions = np.tile((_FIRST_SD * _DECAY ** np.maximum(harmonics - 2, 0)) ** -2, 3)
    precisions[:1] = 1e6
    precisions.flags.writeable = False
    return precisions


@inlined
def _direction(move: Move) -> tuple[float, float]:
    inverse = 1 / math.sqrt(move.x * move.x + move.y * move.y + _CENTRE)
    return move.x * inverse, move.y * inverse


@inlined
def _root(shape: Array, cos: float, sin: float) -> tuple[float, float, float]:
    """B in the plane's own axes, as xx, xy and yy."""
    f = 1 + shape[0, 0] + 0 * cos
    p = shape[1, 0] + 0 * cos
    q = shape[2, 0] + 0 * cos
    real, imag = cos, sin
    for j in range(1, shape.shape[1], 2):
        f = f + shape[0, j] * real + shape[0, j + 1] * imag
        p = p + shape[1, j] * real + shape[1, j + 1] * imag
        q = q + shape[2, j] * real + shape[2, j + 1] * imag
        real, imag = real * cos - imag * sin, imag * cos + real * sin
    real, imag = cos * cos - sin * sin, 2 * cos * sin
    return f + p * real - q * imag, p * imag + q * real, f - p * real + q * imag


@part
class ProcessNoise(NamedTuple):
    """Each size is the variance that a coordinate gains in one sampling step, if the noise is round."""

    diffusion: float
    far_diffusion: float = 0.0  # added far from the attractor, so that transients do not bend the fit near it
    shape: Array = ROUND  # (3, n_terms): f, p and q, on 1, cos θ, sin θ, cos 2θ, ...

    @compiled
    def move(self, step: Step, x: float, y: float) -> Move:
        """The step from a point, with the covariance of this noise."""
        move, farness = step.advance(x, y)
        size = self.diffusion + self.far_diffusion * farness
        new_x, new_y, x_by_x, x_by_y, y_by_x, y_by_y, xx, xy, yy = move
        if self.shape.shape[1]:
            a, b, c = _root(self.shape, *_direction(move))
            upper, lower = (a * xx + b * xy, a * xy + b * yy), (b * xx + c * xy, b * xy + c * yy)
            xx, xy, yy = upper[0] * a + upper[1] * b, upper[0] * b + upper[1] * c, lower[0] * b + lower[1] * c
        return Move(new_x, new_y, x_by_x, x_by_y, y_by_x, y_by_y, size * xx, size * xy, size * yy)

    @compiled
    def fill_slopes(self, step: Step, x: float, y: float, out: Array, column: int) -> None:
        """The derivatives of that covariance by each weight of the shape go in its rows of `out`, from `column` on."""
        move, farness = step.advance(x, y)
        size = self.diffusion + self.far_diffusion * farness
        cos, sin = _direction(move)
        a, b, c = _root(self.shape, cos, sin)
        xx, xy = size * (move.xx * a + move.xy * b), size * (move.xx * b + move.xy * c)  # of U B
        yx, yy = size * (move.xy * a + move.yy * b), size * (move.xy * b + move.yy * c)
        twice_cos, twice_sin = cos * cos - sin * sin, 2 * cos * sin
        n_terms = self.shape.shape[1]
        for row in range(3):
            # B changes by [[e, g], [g, h]] for each unit of this row's series.
            e, g = (1.0, 0.0) if row == 0 else (twice_cos, twice_sin) if row == 1 else (-twice_sin, twice_cos)
            h = -e if row else e
            slopes = 2 * (e * xx + g * yx), e * xy + g * yy + g * xx + h * yx, 2 * (g * xy + h * yy)
            real, imag = 1.0, 0.0
            for j in range(n_terms):
                if j & 1:
                    real, imag = real * cos - imag * sin, imag * cos + real * sin
                term = imag if j > 0 and not j & 1 else real
                for k in range(3):
                    out[6 + k, column + row * n_terms + j] = slopes[k] * term

    @property
    def sizes(self) -> tuple[float, float]:
        return self.diffusion, self.far_diffusion

    @property
    def is_round(self) -> bool:
        return not self.shape.size

    @property
    def shape_precisions(self) -> Array:
        """Of the prior on each weight. The mean of f is held, as the diffusion is the size."""
        return _shape_precisions(self.shape.shape[1])

    def turned(self, angle: float) -> "ProcessNoise":
        """For a phase zero that lies at `angle`."""
        return self if self.is_round else self._replace(shape=Waveform.turn_terms(self.shape, angle))

    def roots(self, phases: Array) -> Array:
        """B on the cycle, along the radius and the cycle: (n_phases, 2, 2)."""
        orders = np.arange(1, self.shape.shape[1] // 2 + 1)
        waves = np.exp(1j * np.outer(phases, orders)) / (1 + _CENTRE) ** (orders / 2)
        f, p, q = self.shape @ np.column_stack([np.ones(len(phases)), waves.view(float)]).T[: self.shape.shape[1]]
        p, q = p / (1 + _CENTRE), q / (1 + _CENTRE)
        return np.array([[1 + f + p, q], [q, 1 + f - p]]).transpose(2, 0, 1)

    @property
    def shape_costs(self) -> Array:
        """The mean variance on the cycle is the diffusion times 1 + Σ cost × weight², as the mean of f is zero."""
        harmonics = (1 + np.arange(self.shape.shape[1])) // 2
        costs = np.where(harmonics > 0, 0.5, 1.0) / (1 + _CENTRE) ** harmonics
        return np.outer([1, (1 + _CENTRE) ** -2, (1 + _CENTRE) ** -2], costs).ravel()

    def mean_shape(self) -> Array:
        """B² along the radius and the cycle, averaged over the phases."""
        if self.is_round:
            return np.eye(2)
        roots = self.roots(np.linspace(0, 2 * np.pi, 4 * _N_HARMONICS, endpoint=False))
        return np.mean(roots @ roots, axis=0)
