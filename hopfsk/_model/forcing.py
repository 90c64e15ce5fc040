"""How known inputs act: each kicks the state by dz = g(z) u dt, and may show in the channels directly.

g is a sum of powers of w = 2z / (1 + |z|²) and of its conjugate. On the cycle that is a Fourier series. It is smooth at
the centre, as strong pulses and damped rhythms need, and bounded far out. A few more terms change it off the cycle.

The solver's coordinates for each input are the Fourier terms of the outward push on the cycle, those of the forward
push, and the terms off the cycle. The direct effects follow.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._data.series import Series
from .._runtime.arrays import Array
from .._runtime.compiling import compiled, part
from .interfaces import Move

MOST_HARMONICS = 16  # that a saved response may have
_MAX_SPLITS = 4  # of one row's dose, to bound the time
_SPLITS_PER_DOSE = 2.0  # a large dose is given in parts, as each moves the state on which the next acts
BROAD_KICK = 1.0  # prior variance of the lowest terms, for a typical dose; and of a direct effect, for a typical value
FIRST_DECAY = 0.1  # of the prior variance, from one harmonic to the next
_FIRST_OUTER = 0.02  # the factor on that of the terms off the cycle
_DECAYS = np.geomspace(0.03, 0.85, 30)  # the factors from one harmonic's variance to the next that are tried
_FASTEST_SHRINKING = 30  # the factor by which a variance may fall in one update
_MIN_VARIANCE = 1e-10  # of a prior, which then all but removes its term
OUTWARD, FORWARD, OUTER, DIRECT = range(4)


def powers(n_harmonics: int, n_outer: int) -> Array:
    """Of w in each term; negative for the conjugate. A power p has the harmonic p − 1 in the responses."""
    return 1 + np.concatenate(
        [np.arange(-n_harmonics, n_harmonics + 1), np.arange(-n_outer, n_outer + 1)[: 2 * n_outer and None]]
    )


@cache
def _one_inputs_basis(n_harmonics: int, n_outer: int) -> tuple[Array, Array, Array]:
    """Rows of real weights for each coordinate, with its kind and its harmonic."""
    n_inner = 2 * n_harmonics + 1
    n_terms = len(powers(n_harmonics, n_outer))
    harmonics = (1 + np.arange(n_inner)) // 2
    waves = np.zeros((n_inner, n_terms), dtype=complex)
    halves = np.where(np.arange(n_inner) % 2 | (harmonics == 0), 0.5, -0.5j)  # cosines and sines
    np.add.at(waves, (np.arange(n_inner), n_harmonics + harmonics), halves)
    np.add.at(waves, (np.arange(n_inner), n_harmonics - harmonics), halves.conj())
    rows = np.vstack([waves.view(float), (1j * waves).view(float), np.eye(2 * n_terms)[2 * n_inner :]])
    kinds = np.repeat([OUTWARD, FORWARD, OUTER], [n_inner, n_inner, 2 * (n_terms - n_inner)])
    return rows, kinds, np.concatenate([harmonics, harmonics, np.zeros(2 * (n_terms - n_inner), dtype=int)])


@part
class Forcing(NamedTuple):
    kicks: Array  # (n_inputs, n_terms), complex: the weights of g for a typical dose
    direct: Array  # (n_inputs, n_channels): what a typical value adds to each channel
    values: Array  # (n_inputs,): the typical value of each input
    doses: Array  # its typical integral over a quarter of a cycle
    n_harmonics: int
    n_outer: int  # harmonics of the further terms, which vanish on the cycle
    variances: Array  # of the prior on each of the solver's coordinates
    radius: float = 1.0  # the unit of z in w; a focus has no cycle to fix it

    @compiled
    def shown(self, inputs: Array, channel: int) -> float:
        """`inputs` is one row of a series' inputs."""
        total = 0.0
        for j in range(len(self.values)):
            total += self.direct[j, channel] * inputs[j] / self.values[j]
        return total

    @compiled
    def n_splits(self, inputs: Array) -> int:
        """Into how many equal kicks the row's doses go: none if they are zero, and more if they are large."""
        n = len(self.doses)
        size = 0.0
        for j in range(n):
            size += abs(inputs[n + j]) / self.doses[j]
        return min(math.ceil(_SPLITS_PER_DOSE * size), _MAX_SPLITS)

    @compiled
    def kick(self, x: float, y: float, inputs: Array, share: float, turn: float, slopes: Array, column: int) -> Move:
        """A share of the row's doses, given at the start of a step in which the state turns by `turn`.

        Each harmonic is averaged over that turn. If `slopes` has rows, the move's derivatives by the real and
        imaginary part of each weight go there, from `column` on.
        """
        n = len(self.doses)
        n_inner = 2 * self.n_harmonics + 1
        u, v = (x / self.radius, y / self.radius)
        inverse = 1 / (1 + u * u + v * v)
        half = complex(math.cos(turn / 2), math.sin(turn / 2))
        w = 2 * inverse * complex(u, v)
        outer = 1 - 2 * inverse
        w_x = 2 * inverse * (1 - u * w)
        w_y = 2 * inverse * (1j - v * w)
        outer_slope = 4 * inverse * inverse
        total = complex(x, y)
        by_x = 1 + 0j
        by_y = 1j
        for side in range(2):  # the powers from 0 up, then those of the conjugate from 1 up
            power, lower, rotation = (
                (w.conjugate(), 1 + 0j, half.conjugate() ** 2) if side else (1 + 0j, 0j, half.conjugate())
            )
            base, base_x, base_y = (w.conjugate(), w_x.conjugate(), w_y.conjugate()) if side else (w, w_x, w_y)
            for p in range(side, self.n_harmonics + 2 - 2 * side):
                harmonic = -p - 1 if side else p - 1
                mean = rotation * (rotation.imag / (harmonic * turn / 2) if harmonic * turn != 0 else 1.0)
                term = mean * power
                term_x = mean * p * lower * base_x
                term_y = mean * p * lower * base_y
                for further in range(2 if self.n_outer and abs(harmonic) <= self.n_outer else 1):
                    at = n_inner + self.n_outer + harmonic if further else self.n_harmonics + harmonic
                    if further:
                        term_x = outer * term_x + outer_slope * u * term
                        term_y = outer * term_y + outer_slope * v * term
                        term *= outer
                    for j in range(n):
                        dose = share * inputs[n + j] / self.doses[j]
                        effects = dose * self.radius * term, dose * term_x, dose * term_y
                        total = total + self.kicks[j, at] * effects[0]
                        by_x = by_x + self.kicks[j, at] * effects[1]
                        by_y += self.kicks[j, at] * effects[2]
                        real = column + 2 * (j * self.kicks.shape[1] + at)
                        for k in range(3 if len(slopes) else 0):
                            of_x, of_y = (k + 1, k + 3) if k else (0, 1)
                            slopes[of_x, real], slopes[of_x, real + 1] = effects[k].real, -effects[k].imag
                            slopes[of_y, real], slopes[of_y, real + 1] = effects[k].imag, effects[k].real
                power, lower, rotation = power * base, power, rotation * (half.conjugate() if side else half)
        return Move(total.real, total.imag, by_x.real, by_y.real, by_x.imag, by_y.imag, 0.0, 0.0, 0.0)

    @property
    def n_inputs(self) -> int:
        return len(self.doses)

    @property
    def for_kernels(self) -> "Forcing":
        return self

    def accepts(self, inputs: Array, n_rows: int) -> bool:
        return inputs.shape == (n_rows, 2 * self.n_inputs)

    def with_variances(self, variances: Array) -> "Forcing":
        return self._replace(variances=variances)

    @property
    def flat(self) -> Array:
        """In the order of the table's columns."""
        return np.concatenate([self.kicks.view(float).ravel(), self.direct.ravel()])

    def with_flat(self, flat: Array) -> "Forcing":
        kicks, direct = np.split(np.ascontiguousarray(flat), [2 * self.kicks.size])
        return self._replace(
            kicks=kicks.view(complex).reshape(self.kicks.shape), direct=direct.reshape(self.direct.shape)
        )

    def turned(self, angle: float) -> "Forcing":
        """For a phase zero that lies at `angle`."""
        return self._replace(kicks=self.kicks * np.exp(1j * angle * (powers(self.n_harmonics, self.n_outer) - 1)))

    def turn_rows(self, rows: Array, angle: float) -> Array:
        """`turned` for rows that are laid out as `flat`."""
        return np.array([self.with_flat(row).turned(angle).flat for row in rows])

    def responses(self, phases: Array) -> Array:
        """(n_phases, n_inputs), complex: the outward and the forward push at radius 1, per unit of input × steps."""
        exponents = powers(self.n_harmonics, self.n_outer)
        size = 2 / (self.radius + 1 / self.radius)
        profile = self.radius * size ** np.abs(exponents)
        profile[2 * self.n_harmonics + 1 :] *= (1 - self.radius**2) / (1 + self.radius**2)
        return (np.exp(1j * np.outer(phases, exponents - 1)) * profile) @ self.kicks.T / self.doses

    def on_channels(self, inputs: Array, rows: Array | slice = slice(None)) -> Array:
        """`shown` for these rows and every channel."""
        return inputs[rows, : len(self.values)] / self.values @ self.direct

    def without_direct(self, series: Series) -> Series:
        return replace(series, values=series.values - self.on_channels(series.inputs))

    def to_flat(self) -> Array:
        """The matrix that turns a row of coordinates into `Forcing.flat`."""
        rows = _one_inputs_basis(self.n_harmonics, self.n_outer)[0]
        return block_diag(*[rows] * len(self.doses), np.eye(self.direct.size))

    def coordinates(self) -> Array:
        return np.linalg.solve(self.to_flat().T, self.flat)

    def layout(self) -> tuple[Array, Array, Array]:
        """The input, the kind and the harmonic of each coordinate."""
        _, kinds, harmonics = _one_inputs_basis(self.n_harmonics, self.n_outer)
        n, n_channels = self.direct.shape
        inputs = np.concatenate([np.repeat(np.arange(n), len(kinds)), np.repeat(np.arange(n), n_channels)])
        zeros = np.zeros(n * n_channels, dtype=int)
        return (
            inputs,
            np.concatenate([np.tile(kinds, n), zeros + DIRECT]),
            np.concatenate([np.tile(harmonics, n), zeros]),
        )

    def outward(self) -> Array:
        """The weights of the outward push on the cycle alone."""
        inner = self.kicks[:, : 2 * self.n_harmonics + 1]
        out = np.zeros(self.kicks.shape, dtype=complex)
        out[:, : inner.shape[1]] = (inner + inner[:, ::-1].conj()) / 2
        return out

    def adapted(self, variances: Array, means: Array, determined: Array) -> Array:
        """MacKay's update, for variances that fall by one factor from each harmonic to the next.

        That factor is how the data choose the number of harmonics. They fix the share `determined` of each coordinate.
        """
        inputs, kinds, harmonics = self.layout()
        out = variances.copy()
        for j, kind in np.ndindex(len(self.doses), DIRECT):
            used = (inputs == j) & (kinds == kind) & ((harmonics > 0) | (kind == OUTER))
            if used.any():
                shapes = _DECAYS[:, None] ** harmonics[used]
                counts = np.maximum(determined[used], 1e-6)
                sizes = (means[used] ** 2 / shapes).sum(axis=1) / counts.sum() + _MIN_VARIANCE
                best = np.argmin(np.log(sizes[:, None] * shapes) @ counts)
                out[used] = np.clip(sizes[best] * shapes[best], variances[used] / _FASTEST_SHRINKING, BROAD_KICK)
        return np.where((harmonics > 1) | (kinds == OUTER), np.maximum(out, _MIN_VARIANCE), BROAD_KICK)

    def with_harmonics(self, n_harmonics: int, n_outer: int) -> "Forcing":
        """The same response with room for more terms, from one that has none off the cycle."""
        n_outer = min(n_outer, n_harmonics)
        more = n_harmonics - self.n_harmonics
        kicks = np.pad(self.kicks, ((0, 0), (more, more + (2 * n_outer + 1) * (n_outer > 0))))
        _, kinds, harmonics = (wider := self._replace(kicks=kicks, n_harmonics=n_harmonics, n_outer=n_outer)).layout()
        power = np.repeat(np.sum(np.abs(kicks) ** 2, axis=1) + 1e-4, 2 * kicks.shape[1])
        falling = np.where(kinds == OUTER, _FIRST_OUTER, FIRST_DECAY * 0.5 ** (harmonics - 2)) * np.pad(
            power, (0, self.direct.size)
        )
        return wider._replace(
            variances=np.where((harmonics > 1) | (kinds == OUTER), np.minimum(falling, BROAD_KICK), BROAD_KICK)
        )


class Unforced:
    """Stands in for `Forcing` where a model has no inputs."""

    n_inputs = 0
    for_kernels = None  # so that the kernels compile without any kick
    variances = flat = np.empty(0)

    def accepts(self, inputs: Array, n_rows: int) -> bool:
        return True

    def _unchanged(self, *_: Any) -> "Unforced":
        return self

    with_flat = with_variances = turned = _unchanged

    def turn_rows(self, rows: Array, angle: float) -> Array:
        return rows

    def on_channels(self, inputs: Array, rows: Array | slice = slice(None)) -> float:
        return 0.0

    def without_direct(self, series: Series) -> Series:
        return series

    def to_flat(self) -> Array:
        return np.empty((0, 0))

    def coordinates(self) -> Array:
        return self.flat

    def adapted(self, variances: Array, means: Array, determined: Array) -> Array:
        return variances


UNFORCED = Unforced()
