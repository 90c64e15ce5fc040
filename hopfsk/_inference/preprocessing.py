"""What is taken off the working channels before the smoother sees them, and put back on its result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._data import levels, settling
from .._data.series import Series, moving_mean
from .._filters.sweep import Smoothed
from .._model.model import Model
from .._runtime.arrays import Array
from .._timing.timing import Timing, marked_runs, split_at_changes

Restore = Callable[[Smoothed], None]
UNSETTLED_CV = 0.05  # of the cycles, so that a causal filter finds the phase after a steep start or between two paces
_TREND_CYCLES = 2  # the window of the moving mean that stands in for the trend of what the components leave
_QUIET_RADIUS = 1e-3  # all but the centre, so that the phase is kept


def with_least_diffusion(model: Model, cv: float) -> Model:
    """With enough for the cycles to differ in length by this share."""
    return model.with_process(diffusion=max(model.process.diffusion, (2 * np.pi * cv) ** 2 / model.dynamics.period))


class Preprocessing:
    """A step that does nothing."""

    def apply(self, working: Series, model: Model, timing: Timing) -> tuple[Series, Restore]:
        """The series for the next step, and what then changes the smoother's result in place to suit `working`."""
        return working, lambda smoothed: None


class NoExponentials(Preprocessing):
    def of(self, working: Series, model: Model) -> Array | float:
        return 0.0

    def without(self, working: Series, model: Model) -> Series:
        return working

    def causal_model(self, model: Model) -> Model:
        return model


@dataclass(frozen=True)
class Exponentials(NoExponentials):
    """Steep exponential trends. A causal filter cannot know them, and follows them with a looser trend."""

    share: float  # from which one counts as steep
    looseness: float  # the factor on that trend's variance
    # The model has never seen the whole drift of these channels, so its smoother needs even a mild one taken off.
    always_steep: tuple[int, ...] = ()

    def of(self, working: Series, model: Model) -> Array:
        """Only those that are steep, and so can be carried into the future."""
        return settling.exponentials(working, model.dynamics.period, self.share)

    def _smoothers_shares(self, model: Model) -> Array:
        return np.where(np.isin(range(model.n_channels), self.always_steep), 0.0, self.share)

    def without(self, working: Series, model: Model) -> Series:
        return settling.settled(working, model.dynamics.period, self._smoothers_shares(model))

    def causal_model(self, model: Model) -> Model:
        return with_least_diffusion(model.with_looser_trend(self.looseness), UNSETTLED_CV)

    def apply(self, working: Series, model: Model, timing: Timing) -> tuple[Series, Restore]:
        steep = settling.exponentials(working, model.dynamics.period, self._smoothers_shares(model))

        def restore(smoothed: Smoothed) -> None:
            smoothed.trend[:] += steep

        return replace(working, values=working.values - steep), restore


class Pauses(Preprocessing):
    """Quiet stretches are smoothed apart. There the state is put at the centre, and the data are left to the trend."""

    def apply(self, working: Series, model: Model, timing: Timing) -> tuple[Series, Restore]:
        modelled = timing.modelled(working, type(model.dynamics))

        def restore(smoothed: Smoothed) -> None:
            for rows in marked_runs(working, ~modelled):
                smoothed.means[rows] *= _QUIET_RADIUS
                if len(smoothed.trend):
                    level = moving_mean(working.times[rows], working.values[rows], model.dynamics.period)
                    smoothed.trend[rows] = level - smoothed.gains[rows] * model.observation.values(smoothed.means[rows])

        return split_at_changes(working, modelled), restore


class ConstantBaseline(Preprocessing):
    """All trajectories share one level and one gain."""

    name = "constant"
    least_size = 0.5  # of the model's, below which a rhythm counts as absent

    def groups(self, series: Series) -> list[slice]:
        """The rows that share a level and a gain."""
        return [slice(0, len(series.times))]

    def trend_of(self, values: Array, series: Series, period: float) -> Array | float:
        """For what the model leaves of the series."""
        return 0.0


class DriftingBaseline(ConstantBaseline):
    """Each trajectory has its own. It is brought to a rough level and size, and the smoother finds the rest."""

    name = "drift"
    least_size = 0.0

    def groups(self, series: Series) -> list[slice]:
        return series.slices()

    def trend_of(self, values: Array, series: Series, period: float) -> Array:
        window = _TREND_CYCLES * period
        return np.concatenate([moving_mean(series.times[rows], values[rows], window) for rows in series.slices()])

    def apply(self, working: Series, model: Model, timing: Timing) -> tuple[Series, Restore]:
        scales = np.nan_to_num(levels.amplitudes(working, model.dynamics.period), nan=1.0)
        levelled, starts = levels.level_off(working, scales)

        def restore(smoothed: Smoothed) -> None:
            for rows, scale, start in zip(working.slices(), scales, starts, strict=True):
                smoothed.trend[rows] *= scale
                smoothed.trend[rows] += start
                smoothed.gains[rows] *= scale

        return levelled, restore
