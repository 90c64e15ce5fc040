"""Everything about one trajectory that a plot or a table shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.trajectories import Batch
from .._runtime.arrays import Array
from .courses import Course, course_fields
from .fitted import Fitted
from .smoothing import denoised, smooth


@dataclass(frozen=True, kw_only=True)
class View(Course):
    observed: Array
    denoised: Array
    spread: Array  # the SD of an observation around `denoised`
    finding: str = ""  # what is amiss with it, as from `strangers.by_trajectory`


def view(fitted: Fitted, batch: Batch, times: Array, origin: Any, with_sizes: bool = False) -> View:
    """Smooth a batch of one trajectory."""
    channels = fitted.channels
    whole = smooth(fitted, batch, covariances=True)
    smoothed = whole.smoothed
    slopes = fitted.map.jacobian(smoothed.means)
    covs = smoothed.covs[:, [[0, 1], [1, 2]]]
    spread = np.sqrt(np.einsum("tci,tij,tcj->tc", slopes, covs, slopes) + np.diag(fitted.observation_noise))
    gains = smoothed.baseline_at()[1]
    spread *= gains if channels.mixing is None and channels.active.all() else gains[:, :1]
    return View(
        times=times,
        origin=origin,
        observed=batch.values[0],
        denoised=denoised(fitted, whole.sessions, smoothed),
        spread=spread,
        finding=whole.findings[0],
        **course_fields(fitted, whole, slice(0, len(times)), with_sizes),
    )
