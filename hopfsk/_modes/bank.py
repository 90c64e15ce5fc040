"""The parameters of a bank of linear oscillators, with time counted in sampling steps.

An oscillator's complex state follows dz = (−decay + i omega) z dt + noise, and adds Re(shape × z) to each channel.
Each channel also has white noise and a level that wanders. A heavily damped oscillator is part of the background.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array

# An oscillator's columns. The real and then the imaginary parts of its shape follow them. Its own noise has two
# sources, with the variances DIFFUSIONS in a step: one pushes it along 1, and the other along TILT + i. The second
# alone is a random force on a mass whose position is the real part. A white force that all oscillators share pushes
# it along the complex number in FORCE and the next column.
OMEGA, DECAY, REAL_DIFFUSION, IMAG_DIFFUSION, TILT, FIRST_VARIANCE, FORCE, _, SHAPE = range(9)
DIFFUSIONS = slice(REAL_DIFFUSION, TILT)
VARIANCES = [REAL_DIFFUSION, IMAG_DIFFUSION, FIRST_VARIANCE]
WHITE, LEVEL_DIFFUSION, LEVEL_DECAY, FIRST_LEVEL = range(4)  # a channel's columns
_LEAST_WHITE = 1e-8  # of a channel's variance; with less, rounding would swamp the filter's updates
_MOST_GROWTH = 12.0  # e-folds over the longest trajectory
_FASTEST_DECAY = 1.0  # in a step; anything faster passes for white noise
_SHOWS = 0.01  # the share of one noise from which another begins to show beside it
_OUTGROWN = 1.5
# The most that a parameter changes in one step of the fit, in its own unit.
_FALL, _RISE = 0.97, 20.0  # a variance
_WIDENING = 3.0  # a decay, upwards
_STRIDE = 0.8  # any other


class Limits(NamedTuple):
    """What the sampling can show."""

    duration: float  # of the longest trajectory
    highest_omega: float = np.pi


class Room(NamedTuple):
    """For each parameter: the change that matters, and how far one step of the fit may go in those units."""

    units: Array
    lower: Array
    upper: Array


class Bank(NamedTuple):
    oscillators: Array  # (n_oscillators, SHAPE + 2 n_channels)
    channels: Array  # (n_channels, 4)

    @classmethod
    def of_background(cls, variances: Array) -> "Bank":
        """With no oscillator."""
        channels = np.column_stack([variances / 2, variances / 10, np.full(len(variances), 0.1), variances / 10])
        return cls(np.empty((0, SHAPE + 2 * len(variances))), np.maximum(channels, _LEAST_WHITE))

    @property
    def vector(self) -> Array:
        return np.concatenate([self.oscillators.ravel(), self.channels.ravel()])

    def with_vector(self, vector: Array) -> "Bank":
        first, rest = np.split(vector, [self.oscillators.size])
        return Bank(first.reshape(self.oscillators.shape), rest.reshape(self.channels.shape))

    @property
    def shapes(self) -> Array:
        """(n_oscillators, n_channels), complex."""
        real, imag = np.split(self.oscillators[:, SHAPE:], 2, axis=1)
        return real + 1j * imag

    @property
    def forces(self) -> Array:
        return self.oscillators[:, FORCE] + 1j * self.oscillators[:, FORCE + 1]

    @property
    def is_coupled(self) -> bool:
        return bool(self.oscillators[:, FORCE:SHAPE].any())

    def without(self, k: int) -> "Bank":
        return self._replace(oscillators=np.delete(self.oscillators, k, axis=0))

    def with_more(self, *oscillators: Array) -> "Bank":
        return self._replace(oscillators=np.vstack([self.oscillators, *oscillators]))

    def normalised(self) -> "Bank":
        """The same bank, with its states scaled and turned where a shape has outgrown the entry that is held at 1."""
        oscillators = self.oscillators.copy()
        for own, shape, force in zip(oscillators, self.shapes, self.forces, strict=True):
            if abs(factor := shape[np.abs(shape).argmax()]) > _OUTGROWN:
                pushes = factor * np.array([1, own[TILT] + 1j]) * np.sqrt(own[DIFFUSIONS])
                xx, xy, yy = pushes.real @ pushes.real, pushes.real @ pushes.imag, pushes.imag @ pushes.imag + 1e-300
                own[REAL_DIFFUSION : TILT + 1] = max(xx - xy**2 / yy, 0.0), yy, xy / yy
                own[FIRST_VARIANCE] *= abs(factor) ** 2
                shape = np.where(shape == factor, 1, shape / factor)
                own[FORCE:] = np.r_[(force * factor).real, (force * factor).imag, shape.real, shape.imag]
        return self._replace(oscillators=oscillators)

    def varied(self, which: Array | None = None) -> Array:
        """The places in `vector` of every parameter, or of those of some oscillators and of the channels' noise.

        One entry of each shape is 1, which fixes the scale and the angle of its state. One channel cannot show a tilt.
        """
        is_free = np.zeros(self.oscillators.shape, dtype=bool)
        is_free[slice(None) if which is None else which] = True
        is_held = np.arange(len(self.channels)) == np.abs(self.shapes - 1).argmin(axis=1)[:, None]
        is_free[:, SHAPE:] &= ~np.tile(is_held, 2)
        is_free[:, TILT] &= len(self.channels) > 1
        is_free[:, FORCE:SHAPE] &= self.is_coupled
        of_channels = np.ones(self.channels.shape, dtype=bool)
        of_channels[:, [LEVEL_DECAY, FIRST_LEVEL]] = which is None
        return np.flatnonzero(np.r_[is_free.ravel(), of_channels.ravel()])

    def bounds(self, limits: Limits) -> tuple[Array, Array]:
        lower = Bank(np.full(self.oscillators.shape, -np.inf), np.zeros(self.channels.shape))
        upper = Bank(np.full(self.oscillators.shape, np.inf), np.full(self.channels.shape, np.inf))
        lower.oscillators[:, [OMEGA, *VARIANCES]] = 0.0
        lower.oscillators[:, DECAY] = -_MOST_GROWTH / limits.duration
        upper.oscillators[:, [OMEGA, DECAY]] = limits.highest_omega, _FASTEST_DECAY
        lower.channels[:, WHITE] = _LEAST_WHITE
        upper.channels[:, LEVEL_DECAY] = _FASTEST_DECAY
        return lower.vector, upper.vector

    def room(self, limits: Limits) -> Room:
        """A variance's unit is itself, plus the least that would show in the noise, so that it can leave zero."""
        own = self.oscillators
        noise = float(np.mean(self.channels[:, WHITE] + self.channels[:, LEVEL_DIFFUSION]))
        widths = np.abs(own[:, DECAY]) + 2 / limits.duration
        level_widths = self.channels[:, LEVEL_DECAY] + 2 / limits.duration
        faint = noise * widths**2
        driven = (own[:, DIFFUSIONS].sum(axis=1) + np.abs(self.forces) ** 2) / 2 + faint
        units = Bank(np.ones(own.shape), self.channels.copy())
        units.oscillators[:, [OMEGA, DECAY]] = widths[:, None]
        units.oscillators[:, DIFFUSIONS] = (driven / 2 + faint)[:, None] + own[:, DIFFUSIONS]
        units.oscillators[:, TILT] += np.abs(own[:, TILT])
        units.oscillators[:, FORCE:SHAPE] = np.sqrt(driven)[:, None]
        units.oscillators[:, FIRST_VARIANCE] = own[:, FIRST_VARIANCE] + driven / widths
        units.channels[:, WHITE] += _SHOWS * (noise + driven.sum())
        units.channels[:, LEVEL_DIFFUSION] += noise * level_widths**2
        units.channels[:, LEVEL_DECAY] = level_widths
        units.channels[:, FIRST_LEVEL] += noise * level_widths
        falls = Bank(np.full(own.shape, _STRIDE), np.full(self.channels.shape, _FALL))
        rises = Bank(np.full(own.shape, _STRIDE), np.full(self.channels.shape, _RISE))
        falls.oscillators[:, VARIANCES], rises.oscillators[:, VARIANCES] = _FALL, _RISE
        rises.oscillators[:, DECAY] = rises.channels[:, LEVEL_DECAY] = _WIDENING
        lower, upper = ((bound - self.vector) / units.vector for bound in self.bounds(limits))
        return Room(units.vector, np.maximum(lower, -falls.vector), np.minimum(upper, rises.vector))


def oscillator(omega: float, decay: float, diffusion: float, first_variance: float, shape: Array) -> Array:
    """A row of `Bank.oscillators`, with a round noise."""
    return np.r_[omega, decay, diffusion, diffusion, 0.0, first_variance, 0.0, 0.0, shape.real, shape.imag]
