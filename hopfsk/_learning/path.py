"""Whether the state behaves as an oscillator. In a collapsed fit it leaves the cycle, or does not turn at omega."""

from typing import NamedTuple

import numpy as np

from .._data.series import Series, observed_rows
from .._filters.pushes import departures
from .._model.cycle import asymptotic
from .._model.model import Model
from .._runtime.arrays import Array

_RATE_SLACK = 0.04  # relative; more than misfit or chance moves the rate at which the phase turns
_RADIUS_SLACK = 0.25
FAINT = 0.3  # of the usual radius; nearer the centre, the phase is noise
_FEWEST_CYCLES_TO_TRIM = 12


class Path(NamedTuple):
    rate_error: float  # relative
    typical_rate_error: float  # the same over the middle half of the cycles, so without pauses and slips
    radius: float  # upper quartile; a transient may fill the rest
    lower_radius: float
    excursion: float  # how far from the cycle the state gets, but for its rarest moments
    scatter: float  # its mean square distance from the cycle
    largest_radius: float
    typical_radius: float  # weighted by the power, so that the silence after a ring-down does not count
    has_cycle: bool
    chance: float  # the rate error that a focus's own noise gives it, whose phase is loose wherever it is small

    @property
    def on_cycle(self) -> bool:
        return not self.has_cycle or (self.radius > 1 - _RADIUS_SLACK and self.lower_radius < 1 + _RADIUS_SLACK)

    @property
    def keeps_the_rhythm(self) -> bool:
        return abs(self.rate_error) < _RATE_SLACK + 2 * self.chance and self.on_cycle


def _ranked(ordered: Array, share: float) -> float:
    return float(ordered[round(share * (len(ordered) - 1))])


def follow(model: Model, series: Series, means: Array) -> Path:
    dynamics = model.dynamics
    omega = model.dynamics.omega
    means = np.where(np.isfinite(means), means, 0.0)
    state, before = (asymptotic(dynamics.shear, each) for each in (means, departures(model, series, means)))
    radius = np.abs(state)
    steps = series.times[1:] - series.times[:-1]
    seen = np.sort(radius[observed_rows(series.values)])
    usual = float(np.sqrt(np.sum(seen**4) / (seen @ seen + 1e-300)))
    counted = np.minimum(radius[1:], radius[:-1]) > FAINT * (usual if dynamics.damped else _ranked(seen, 0.75))
    counted[series.offsets[1:-1] - 1] = False
    turns = ((omega + dynamics.bend * radius[:-1] ** 2) * steps)[counted].clip(0)
    slips = np.angle((state[1:] * before.conj())[counted] * np.exp(-1j * turns))
    error = typical = float(slips.sum() / (turns.sum() + 1e-300))
    if turns.sum() > 2 * np.pi * _FEWEST_CYCLES_TO_TRIM:
        by_cycle = (np.cumsum(turns) / (2 * np.pi)).astype(int)
        angles = np.bincount(by_cycle, turns)
        errors = np.sort(np.bincount(by_cycle, slips)[angles > np.pi] / angles[angles > np.pi])
        typical = float(errors[len(errors) // 4 : len(errors) - len(errors) // 4].mean())
    distances = seen / 2 if dynamics.damped else np.sort(np.abs(seen - 1))  # halved: noise fills both of its axes
    excursion = 1.0 if dynamics.damped else _ranked(distances, 0.99)
    scatter = float(distances @ distances / len(seen))
    radii = _ranked(seen, 0.75), _ranked(seen, 0.25)
    wander = dynamics.diffusion * np.sum(steps[counted] / radius[:-1][counted] ** 2) if dynamics.damped else 0.0
    chance = float(np.sqrt(wander) / (turns.sum() + 1e-300))
    return Path(error, typical, *radii, excursion, scatter, float(seen[-1]), usual, not dynamics.damped, chance)
