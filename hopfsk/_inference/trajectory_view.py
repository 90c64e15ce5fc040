"""Everything about one trajectory that a plot or a table shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.trajectories import Batch
from .._runtime.arrays import Array
from .courses import Course, course_fields, half_ranges
from .fitted import Fitted
from .smoothing import denoised, find_timing, smooth_at


@dataclass(frozen=True, kw_only=True)
class View(Course):
    observed: Array
    denoised: Array
    spread: Array  # the SD of an observation around `denoised`


def view(fitted: Fitted, batch: Batch, times: Array, origin: Any, with_sizes: bool = False) -> View:
    """Smooth a batch of one trajectory."""
    (channels := fitted.channels).blank(series := channels.series(batch, fitted.step))
    timing = find_timing(fitted, series, with_episodes=True)
    smoothed = smooth_at(fitted, series, timing, covariances=True)[1]
    slopes = fitted.map.jacobian(smoothed.means)
    covs = smoothed.covs[:, [[0, 1], [1, 2]]]
    spread = np.sqrt(np.einsum("tci,tij,tcj->tc", slopes, covs, slopes) + np.diag(fitted.observation_noise))
    if fitted.model.noise.drifts:
        spread *= smoothed.gains if channels.mixing is None and channels.active.all() else smoothed.gains[:, :1]
    return View(
        times=times,
        origin=origin,
        observed=batch.values[0],
        denoised=denoised(fitted, series, smoothed),
        spread=spread,
        sizes=half_ranges(fitted, series, timing, smoothed.means) if with_sizes else None,
        **course_fields(fitted, timing, smoothed, slice(None)),
    )
