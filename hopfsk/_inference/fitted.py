"""A fitted model, with what carries it over to the data's own units."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data.channels import Channels
from .._data.series import Series
from .._data.settling import exponentials
from .._filters.engines import Engine, engine
from .._filters.sweep import Smoothed
from .._model import cycle
from .._model.model import Map, Model
from .._model.regime_names import IRREGULAR, NONE
from .._runtime.arrays import Array
from .._timing.template import Template, of_model
from .._timing.timing import Clock
from .solution import Fit

_UNSETTLED_CV = 0.05  # of the cycles, so that a filter finds the phase after a steep start, or between two paces


class Remainder(NamedTuple):
    """What the working channels leave of the standardised ones."""

    coef: Array
    variances: Array  # around that polynomial


class Pool(NamedTuple):
    """Under partial pooling. A pace is the log of a trajectory's frequency over the model's."""

    spread: float  # the SD of the paces
    paces: Array  # of the training trajectories


class Settling(NamedTuple):
    """Steep exponentials are taken off the data. A causal filter cannot know them, and follows them with its trend."""

    share: float  # from which one counts as steep
    looseness: float  # the factor on that trend's variance


class Measures(NamedTuple):
    """Of the first channel in the training data, in its units and on its clock."""

    peak_time: float = np.nan
    peak_time_error: float = np.inf
    half_range: float = np.nan
    half_range_error: float = np.inf
    mean_level: float = np.nan
    mean_level_error: float = np.inf


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    channels: Channels
    step: float  # the data's time per step
    remainder: Remainder | None
    counts: tuple[int, int, int, int]  # trajectories, samples, spikes and stuck values in the training data
    pool: Pool | None = None
    measures: Measures = Measures()
    varieties: tuple[float, ...] = ()  # for each input, how evenly it has probed the cycle, from 0 to 1
    settling: Settling | None = None
    clock: Clock | None = None  # if it changes
    time_present: float = np.nan  # the share of the training data's time with a rhythm
    intermittent: bool = False  # quiet stretches were left out of the fit, and are of any other data
    n_replicates: int = 0  # rows of the training data that repeat a time

    @property
    def model(self) -> Model:
        return self.fit.model

    @property
    def n_inputs(self) -> int:
        return 0 if self.model.forcing is None else len(self.model.forcing.doses)

    @property
    def regime(self) -> str:
        return self.fit.regime if self.fit.diagnostics.oscillates or self.fit.regime == IRREGULAR else NONE

    @property
    def candidates(self) -> list[tuple[float, float]]:
        """Periods in the data's time, with their probabilities. Older files hold none but the model's own."""
        listed = self.fit.candidates or ((self.model.dynamics.period, np.nan),)
        return [(self.step * period, probability) for period, probability in listed]

    @cached_property
    def loadings(self) -> Array:
        """The standardised channels in terms of the model's."""
        return self.channels.loadings * self.fit.unit

    @cached_property
    def standard_map(self) -> Map:
        """Of the standardised channels."""
        coef = self.loadings @ self.model.observation.coef
        return self.model.observation.with_coef(coef if self.remainder is None else coef + self.remainder.coef)

    @cached_property
    def map(self) -> Map:
        """Of all channels, in the data's units, at the usual level and gain."""
        coef = self.channels.restore(self.standard_map.coef.T, shift=False).T
        coef[:, 0] += self.channels.centre
        return self.standard_map.with_coef(coef)

    @property
    def observation_noise(self) -> Array:
        model = self.model
        cov = np.diag(model.noise.variances) if model.covariances is None else model.covariances.observation
        cov = self.loadings @ cov @ self.loadings.T
        if self.remainder is not None:
            cov += np.diag(self.remainder.variances)
        return self.channels.restore(self.channels.restore(cov, shift=False).T, shift=False)

    @cached_property
    def origin_shifts(self) -> Array:
        """The shift of phase zero under each independent error of the coefficients."""
        first = self.standard_map.with_coef(self.standard_map.coef[:1])
        return cycle.origin_shifts(first, self.loadings[0] @ self.fit.uncertainty.coef_directions)

    @cached_property
    def origin_std(self) -> float:
        """The error of phase zero against the states, which is common to every phase."""
        if not self.fit.diagnostics.oscillates:
            return np.pi
        model = self.model
        directions = self.fit.uncertainty.coef_directions
        turns = cycle.rotations(model.observation, directions, 1 / model.noise.variances)
        return float(np.hypot(np.linalg.norm(self.origin_shifts - turns), self.fit.uncertainty.phase))

    @property
    def pace_error(self) -> float:
        """The relative error of the model's frequency."""
        return min(self.fit.uncertainty.log_omega, 1.0)

    @property
    def pace_sd(self) -> float:
        """Of a new trajectory."""
        return float(np.hypot(self.pool.spread if self.pool else 0.0, self.pace_error))

    @property
    def engine(self) -> Engine:
        return engine(self.model)

    @cached_property
    def template(self) -> Template:
        return of_model(self.model, self.fit.diagnostics.in_variance)

    @cached_property
    def smoother(self) -> Callable[[Series, bool], Smoothed]:
        return self.engine.smoother(self.model)

    @cached_property
    def _causal_filters(self) -> Callable[[Model], Any]:
        return self.engine.causal_filters(self.model)

    @cached_property
    def causal_model(self) -> Model:
        if self.settling is None and self.clock is None:
            return self.model
        dynamics = self.model.dynamics
        model = self.model if self.settling is None else self.model.with_looser_trend(self.settling.looseness)
        least = (2 * np.pi * _UNSETTLED_CV) ** 2 / dynamics.period
        return model.with_dynamics(diffusion=max(dynamics.diffusion, least))

    def new_causal_filter(self, pace: float = 0.0, settled: bool = False) -> Any:
        model = self.model if settled else self.causal_model
        return self._causal_filters(model.with_dynamics(omega=model.dynamics.omega * np.exp(pace)))

    @cached_property
    def _is_rescaled(self) -> bool:
        return bool(np.any(self.fit.unit != 1))

    def __getstate__(self) -> dict[str, object]:
        """Without the caches, so that use leaves a pickle unchanged."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def working_values(self, standardised: Array) -> Array:
        """The model's channels."""
        values = self.channels.project(standardised)
        return values / self.fit.unit if self._is_rescaled else values

    def working(self, standardised: Series) -> Series:
        return replace(standardised, values=self.working_values(standardised.values))

    def exponentials(self, working: Series) -> Array:
        assert self.settling is not None
        return exponentials(working, self.model.dynamics.period, self.settling.share)

    def state(self, means: Array) -> Array:
        return cycle.asymptotic(self.model.dynamics.shear, means)

    def own_coordinates(self, state: Array) -> Array:
        """The inverse of `state`."""
        own = cycle.asymptotic(-self.model.dynamics.shear, np.column_stack([state.real, state.imag]))
        return np.column_stack([own.real, own.imag])

    def rhythm_at(self, state: Array) -> Array:
        return self.map.values(self.own_coordinates(state))

    def sensitivities(self, phases: Array, standard_map: Map | None = None) -> tuple[Array, Array]:
        scale = self.channels.scale[self.channels.active]
        pair = cycle.sensitivities(standard_map or self.standard_map, self.model.dynamics.shear, phases, scale)
        psf, asf = np.zeros((2, len(phases), len(self.channels.active)))
        psf[:, self.channels.active], asf[:, self.channels.active] = pair
        return psf, asf
