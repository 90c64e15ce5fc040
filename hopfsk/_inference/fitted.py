"""A fitted model, with what carries it over to the data's own units."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data.channels import Channels
from .._data.series import Series
from .._filters.engines import Engine, engine_for
from .._filters.sweep import Smoothed
from .._model import cycle
from .._model.model import Map, Model
from .._runtime.arrays import Array
from .._timing.template import Template, of_model
from .._timing.timing import Timing
from .clocks import Clock
from .preprocessing import ConstantBaseline, DriftingBaseline, NoExponentials, Pauses, Preprocessing
from .remainder import NoRemainder
from .solution import Fit, Verdict

MAX_ISOCHRON_STD = 1.0  # about the spread of the shear among known oscillators


class Counts(NamedTuple):
    """In the training data."""

    trajectories: int
    samples: int
    spikes: int  # values that were ignored
    stuck: int  # the same, in flat stretches
    replicates: int = 0  # rows that repeat a time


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
    verdict: Verdict
    channels: Channels
    step: float  # the data's time per step
    counts: Counts
    clock: Clock = Clock()
    exponentials: NoExponentials = NoExponentials()
    has_pauses: bool = False  # quiet stretches were left out of the fit, and are of any other data
    remainder: NoRemainder = NoRemainder()
    measures: Measures = Measures()
    varieties: tuple[float, ...] = ()  # for each input, how evenly it has probed the cycle, from 0 to 1
    time_present: float = np.nan  # the share of the training data's time with a rhythm

    @property
    def model(self) -> Model:
        return self.fit.model

    @property
    def n_inputs(self) -> int:
        return self.model.forcing.n_inputs

    @property
    def engine(self) -> Engine:
        return engine_for(self.model)

    @property
    def baseline(self) -> ConstantBaseline:
        return DriftingBaseline() if self.model.noise.drifts else ConstantBaseline()

    @property
    def is_phase_followed(self) -> bool:
        """From cycle to cycle by the channels alone. An input may push it anywhere, and gaps hide it."""
        return not (self.verdict.sparse or self.n_inputs)

    @property
    def least_size(self) -> float:
        """Of the model's, below which a rhythm counts as absent."""
        return self.baseline.least_size * self.model.dynamics.has_cycle

    @cached_property
    def loadings(self) -> Array:
        """The standardised channels in terms of the model's."""
        return self.channels.loadings * self.fit.unit

    @cached_property
    def standard_map(self) -> Map:
        """Of the standardised channels."""
        coef = self.loadings @ self.model.observation.coef
        return self.model.observation.with_coef(coef + self.remainder.coef)

    @cached_property
    def map(self) -> Map:
        """Of all channels, in the data's units, at the usual level and gain."""
        coef = self.channels.restore(self.standard_map.coef.T, shift=False).T
        coef[:, 0] += self.channels.centre
        return self.standard_map.with_coef(coef)

    @property
    def observation_noise(self) -> Array:
        cov = self.loadings @ self.model.noise_covariances().observation @ self.loadings.T
        cov[np.diag_indices(len(cov))] += self.remainder.variances
        return self.channels.restore(self.channels.restore(cov, shift=False).T, shift=False)

    @cached_property
    def origin_shifts(self) -> Array:
        """The shift of phase zero under each independent error of the coefficients."""
        first = self.standard_map.with_coef(self.standard_map.coef[:1])
        return cycle.origin_shifts(first, self.loadings[0] @ self.fit.uncertainty.coef_directions)

    @cached_property
    def origin_std(self) -> float:
        """The error of phase zero against the states, which is common to every phase."""
        if not self.verdict.oscillates:
            return np.pi
        model = self.model
        directions = self.fit.uncertainty.coef_directions
        turns = cycle.rotations(model.observation, directions, 1 / model.noise.variances)
        return float(np.hypot(np.linalg.norm(self.origin_shifts - turns), self.fit.uncertainty.phase))

    @property
    def shear_errors(self) -> Array:
        """What each independent error of the coefficients does to the shear."""
        errors = self.fit.uncertainty
        return errors.shear_directions if len(errors.shear_directions) else np.zeros(len(errors.coef_directions))

    @cached_property
    def isochron_std(self) -> float:
        """The error of the phase for each e-fold of the radius, which is that of the isochrons' slope.

        It is zero where the model has no isochrons of its own, and its phase is a convention.
        """
        model = self.model
        if not (self.engine.knows_the_plane and model.dynamics.has_cycle and model.n_channels > 1):
            return 0.0
        errors = self.fit.uncertainty
        slopes = cycle.isochron_slopes(model.observation, model.dynamics.shear, errors.coef_directions)
        variance = (
            np.sum(np.mean((slopes - self.shear_errors[:, None]) ** 2, axis=1)) + errors.gradient_spread[0, 0] ** 2
        )
        return float(np.fmin(np.sqrt(variance), MAX_ISOCHRON_STD))

    @property
    def period_error(self) -> float:
        """The relative error of the model's frequency."""
        return min(self.verdict.period_errors.total, 1.0)

    @property
    def pace_sd(self) -> float:
        """Of a new trajectory."""
        return float(np.hypot(self.clock.spread, self.period_error))

    @cached_property
    def template(self) -> Template:
        return of_model(self.model, self.fit.diagnostics.in_variance)

    @cached_property
    def smoother(self) -> Callable[[Series, bool], Smoothed]:
        return self.engine.smoother()

    @cached_property
    def _causal_filters(self) -> Callable[[Model], Any]:
        return self.engine.causal_filters()

    @cached_property
    def causal_model(self) -> Model:
        return self.clock.causal_model(self.exponentials.causal_model(self.model))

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

    def unsettled(self, standardised: Series) -> Series:
        """The model's channels, less any steep exponential."""
        return self.exponentials.without(self.working(standardised), self.model)

    def find_timing(self, standardised: Series, with_episodes: bool) -> Timing:
        return self.clock.timing(self, standardised, with_episodes or self.has_pauses)

    def smooth_at(self, standardised: Series, timing: Timing, covariances: bool) -> tuple[Series, Smoothed]:
        """With a known timing. Also returns the series on its clocks."""
        working = self.working(standardised)
        restorers = []
        for step in self.exponentials, self.clock, Pauses() if self.has_pauses else Preprocessing(), self.baseline:
            working, restore = step.apply(working, self.model, timing)
            restorers.append(restore)
        smoothed = self.smoother(working, covariances)
        for restore in reversed(restorers):
            restore(smoothed)
        return replace(standardised, times=working.times), smoothed

    def state(self, means: Array) -> Array:
        return cycle.asymptotic(self.model.dynamics.shear, means)

    def own_coordinates(self, state: Array) -> Array:
        """The inverse of `state`."""
        own = cycle.asymptotic(-self.model.dynamics.shear, np.column_stack([state.real, state.imag]))
        return np.column_stack([own.real, own.imag])

    def rhythm_at(self, state: Array) -> Array:
        return self.map.values(self.own_coordinates(state))

    def sensitivities(
        self, phases: Array, standard_map: Map | None = None, more_shear: float = 0.0
    ) -> tuple[Array, Array]:
        scale = self.channels.scale[self.channels.active]
        pair = cycle.sensitivities(
            standard_map or self.standard_map, self.model.dynamics.shear + more_shear, phases, scale
        )
        psf, asf = np.zeros((2, len(phases), len(self.channels.active)))
        psf[:, self.channels.active], asf[:, self.channels.active] = pair
        return psf, asf
