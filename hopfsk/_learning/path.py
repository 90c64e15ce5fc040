"""Whether the state behaves as an oscillator. In a collapsed fit it leaves the cycle, or does not turn at omega."""

from functools import cached_property

import numpy as np

from .._data.series import Series, observed_rows
from .._filters.pushes import departures
from .._model.cycle import asymptotic
from .._model.model import Model
from .._runtime.arrays import Array

_RATE_SLACK = 0.04  # relative; more than misfit or chance moves the rate at which the phase turns
_RADIUS_SLACK = 0.25  # by which a quartile of the radius may miss the cycle
FAINT = 0.3  # of the usual radius; nearer the centre, the phase is noise
_MIN_CYCLES_TO_TRIM = 12  # which leaves six in the middle half


class Path:
    """The filtered states of a model with a cycle."""

    def __init__(self, model: Model, series: Series, means: Array) -> None:
        dynamics = model.dynamics
        means = np.where(np.isfinite(means), means, 0.0)
        state, before = (asymptotic(dynamics.shear, each) for each in (means, departures(model, series, means)))
        radius = np.abs(state)
        self._radii = radii = np.sort(radius[observed_rows(series.values)])
        self.radius = _ranked(radii, 0.75)  # the upper quartile, as a transient may fill the rest
        self.lower_radius = _ranked(radii, 0.25)
        self.largest_radius = float(radii[-1])
        self._model = model

        counted = np.minimum(radius[1:], radius[:-1]) > FAINT * self.usual_radius
        counted[series.offsets[1:-1] - 1] = False
        self._steps = np.diff(series.times)[counted]
        self._powers = radius[:-1][counted] ** 2
        self._turns = turns = (dynamics.frequency_at(self._powers) * self._steps).clip(0)
        slips = np.angle((state[1:] * before.conj())[counted] * np.exp(-1j * turns))
        # Both are relative. The typical one is over the middle half of the cycles, so without pauses and slips.
        self.rate_error = self.typical_rate_error = float(slips.sum() / (turns.sum() + 1e-300))
        if turns.sum() > 2 * np.pi * _MIN_CYCLES_TO_TRIM:
            by_cycle = (np.cumsum(turns) / (2 * np.pi)).astype(int)
            angles = np.bincount(by_cycle, turns)
            errors = np.sort(np.bincount(by_cycle, slips)[angles > np.pi] / angles[angles > np.pi])
            self.typical_rate_error = float(errors[len(errors) // 4 : len(errors) - len(errors) // 4].mean())

    @property
    def usual_radius(self) -> float:
        return self.radius

    @cached_property
    def excursion(self) -> float:
        """How far from the attractor the state gets, but for its rarest moments."""
        return _ranked(np.sort(np.abs(self._radii - 1)), 0.99)

    @property
    def scatter(self) -> float:
        """Its mean square distance from the attractor, along one axis."""
        return float(np.mean((self._radii - 1) ** 2))

    @property
    def keeps_the_rhythm(self) -> bool:
        on_cycle = self.radius > 1 - _RADIUS_SLACK and self.lower_radius < 1 + _RADIUS_SLACK
        return abs(self.rate_error) < _RATE_SLACK and on_cycle


class FocusPath(Path):
    excursion = 1.0

    @cached_property
    def usual_radius(self) -> float:
        """Weighted by the power, so that the silence after a ring-down does not count."""
        return float(np.sqrt(np.sum(self._radii**4) / (self._radii @ self._radii + 1e-300)))

    @property
    def scatter(self) -> float:
        return float(np.mean(self._radii**2)) / 4

    @cached_property
    def keeps_the_rhythm(self) -> bool:
        """A focus's own noise gives it a rate error, as its phase is loose wherever it is small."""
        wander = self._model.process.diffusion * np.sum(self._steps / self._powers)
        return bool(abs(self.rate_error) < _RATE_SLACK + 2 * np.sqrt(wander) / (self._turns.sum() + 1e-300))


def _ranked(ordered: Array, share: float) -> float:
    return float(ordered[round(share * (len(ordered) - 1))])
