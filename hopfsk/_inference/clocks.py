"""The clocks that a model can run on: one steady clock, one for each trajectory, or one that changes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._data.series import Series
from .._filters.sweep import Smoothed
from .._model.cycle import tangential
from .._model.model import Model
from .._runtime.arrays import Array
from .._timing.clocks import find_clocks, find_episodes
from .._timing.timing import PeriodRange, Timing
from .paced_filters import ChangingPaceFilter, SteadyPaceFilter
from .paces import FREE_PHASE, find_paces
from .preprocessing import UNSETTLED_CV, Preprocessing, Restore, with_least_diffusion

if TYPE_CHECKING:
    from .fitted import Fitted

_MAX_HARMONICS = 8  # of a changing rhythm, that could pass for other rhythms


class Pool(NamedTuple):
    """Under partial pooling. A pace is the log of a trajectory's frequency over the model's."""

    spread: float  # the SD of the paces
    paces: Array  # of the training trajectories


@dataclass(frozen=True)
class Clock(Preprocessing):
    """One steady clock for all trajectories. As a step of the preprocessing, it puts the series on its own time."""

    pool: Pool | None = None

    name = "steady"
    changes = False

    def with_pool(self, pool: Pool) -> "Clock":
        return TrajectoryClocks(pool)

    def regrouped(self, owners: Array) -> "Clock":
        """With one pace for each trajectory, given the owner of each session that was fitted."""
        pool = self.pool and self.pool._replace(paces=np.bincount(owners, self.pool.paces) / np.bincount(owners))
        return replace(self, pool=pool)

    @property
    def spread(self) -> float:
        return self.pool.spread if self.pool else 0.0

    def period_range(self, step: float) -> tuple[float, float] | None:
        """In the training data, for steps of this length."""
        return None

    def explains(self, period: float) -> bool:
        """Whether a second period is only this clock's rhythm at another time, or a harmonic of that."""
        return False

    def timing(self, fitted: "Fitted", standardised: Series, with_episodes: bool) -> Timing:
        timing = self._paces(fitted, standardised)
        if not (with_episodes and fitted.verdict.oscillates and fitted.is_phase_followed):
            return timing
        model = fitted.model
        cv = np.sqrt(model.process.diffusion * model.dynamics.period) / (2 * np.pi)
        working = timing.on_clock(fitted.unsettled(standardised))
        return timing._replace(present=find_episodes(working, fitted.template, cv, fitted.least_size))

    def _paces(self, fitted: "Fitted", standardised: Series) -> Timing:
        return Timing.steady(len(standardised.times))

    def _phase_variances(self, working: Series, model: Model, timing: Timing, smoothed: Smoothed) -> Array:
        return np.where(timing.present, timing.phase_sds**2, FREE_PHASE + 1)

    def apply(self, working: Series, model: Model, timing: Timing) -> tuple[Series, Restore]:
        on_clock = timing.on_clock(working)

        def add_errors(smoothed: Smoothed) -> None:
            if len(smoothed.covs) and (variances := self._phase_variances(on_clock, model, timing, smoothed)).any():
                along = tangential(smoothed.means)
                smoothed.covs[:] += variances[:, None] * along[:, [0, 0, 1]] * along[:, [0, 1, 1]]

        return on_clock, add_errors

    def causal_model(self, model: Model) -> Model:
        return model

    def causal_filter(self, fitted: "Fitted") -> Any:
        return fitted.new_causal_filter()

    def first_paces(self, n: int, rng: np.random.Generator) -> Array:
        """Of simulated trajectories."""
        return rng.normal(0, self.pool.spread, n) if self.pool else np.zeros(n)

    def next_paces(self, paces: Array, period: float, rng: np.random.Generator) -> Array:
        """A step later."""
        return paces


class TrajectoryClocks(Clock):
    """Each trajectory has a steady clock of its own."""

    def _paces(self, fitted: "Fitted", standardised: Series) -> Timing:
        starts = np.tile([0.0, fitted.pace_sd], (len(standardised), 1))
        paces, sds = np.repeat(find_paces(standardised, fitted, fitted.pace_sd, starts), standardised.lengths, axis=0).T
        return super()._paces(fitted, standardised)._replace(paces=paces, pace_sds=sds)

    def _phase_variances(self, working: Series, model: Model, timing: Timing, smoothed: Smoothed) -> Array:
        """An error of the pace turns the two ends of a trajectory in opposite ways, as far as the smoother recalls."""
        lever = working.elapsed - np.repeat(working.durations / 2, working.lengths)
        remembered = 1 / (1 + (model.process.diffusion * lever / smoothed.covs[:, [0, 2]].sum(axis=1)) ** 2)
        of_pace = (model.dynamics.omega * timing.pace_sds * lever) ** 2 * remembered
        return super()._phase_variances(working, model, timing, smoothed) + of_pace

    def causal_filter(self, fitted: "Fitted") -> Any:
        return SteadyPaceFilter(fitted.new_causal_filter, fitted.pace_sd, fitted.model.dynamics.period)


@dataclass(frozen=True, kw_only=True)
class ChangingClock(Clock):
    """Its speed drifts and jumps along each trajectory. Its episodes are always found."""

    periods: PeriodRange

    name = "changing"
    changes = True

    def with_pool(self, pool: Pool) -> Clock:
        return replace(self, pool=pool)

    def period_range(self, step: float) -> tuple[float, float]:
        return step * self.periods.seen[0], step * self.periods.seen[1]

    def explains(self, period: float) -> bool:
        return self.periods.seen[0] / _MAX_HARMONICS < period < 1.5 * self.periods.seen[1]

    def timing(self, fitted: "Fitted", standardised: Series, with_episodes: bool) -> Timing:
        return find_clocks(fitted.unsettled(standardised), fitted.template, self.periods.band, fitted.least_size)

    def causal_model(self, model: Model) -> Model:
        return with_least_diffusion(model, UNSETTLED_CV)

    def causal_filter(self, fitted: "Fitted") -> Any:
        return ChangingPaceFilter(fitted.new_causal_filter, self.periods, fitted.model.dynamics.period)

    def next_paces(self, paces: Array, period: float, rng: np.random.Generator) -> Array:
        paces = paces + self.periods.wander * np.sqrt(np.exp(paces) / period) * rng.standard_normal(len(paces))
        return paces.clip(*np.log(period / np.array(self.periods.band))[::-1])
