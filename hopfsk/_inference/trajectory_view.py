"""Everything about one trajectory that a plot or a table shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.times import as_number, on_clock
from .._data.trajectories import Batch
from .._runtime.arrays import Array
from ..results import StateEstimate
from .fitted import Fitted
from .smoothing import denoised, smooth, state_estimate


@dataclass(frozen=True)
class View:
    times: Array
    observed: Array
    denoised: Array
    spread: Array  # the SD of an observation around `denoised`
    state: StateEstimate
    origin: Any = 0.0  # where zero of the times lies on the input's clock

    @property
    def numeric_times(self) -> Array:
        return self.times + as_number(self.origin)

    @property
    def shown_times(self) -> Array:
        """Dates stay dates."""
        return on_clock(self.times, self.origin) if isinstance(self.origin, np.datetime64) else self.numeric_times


def view(fitted: Fitted, batch: Batch, times: Array, origin: Any) -> View:
    """Smooth a batch of one trajectory."""
    (channels := fitted.channels).blank(series := channels.series(batch, fitted.step))
    smoothed = smooth(fitted, series, covariances=True)
    slopes, covs = fitted.map.jacobian(smoothed.means), smoothed.covs[:, [[0, 1], [1, 2]]]
    spread = np.sqrt(np.einsum("tci,tij,tcj->tc", slopes, covs, slopes) + np.diag(fitted.observation_noise))
    if fitted.model.noise.drifts:
        spread *= smoothed.gains if channels.mixing is None and channels.active.all() else smoothed.gains[:, :1]
    state = state_estimate(fitted, smoothed.means, covs.reshape(-1, 4))
    return View(times, batch.values[0], denoised(fitted, series, smoothed), spread, state, origin)
