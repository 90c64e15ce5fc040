"""Everything about one trajectory that a plot or a table shows."""

from dataclasses import dataclass

import numpy as np

from ._fitted import Fitted, pack
from ._inference import state_estimate
from ._statespace import polynomial
from ._statespace.jit import Array
from ._statespace.series import in_turn
from ._trajectories import read_trajectories
from .results import StateEstimate


@dataclass(frozen=True)
class View:
    times: Array
    observed: Array
    denoised: Array
    spread: Array  # the SD of an observation around `denoised`
    state: StateEstimate


def view(fitted: Fitted, times: Array, values: Array) -> View:
    """Smooth one trajectory, whose times rise and are in the model's unit."""
    series = pack(read_trajectories(np.column_stack([times, values]), time_column=0), fitted.channels, fitted.step)[0]
    smoothed = fitted.smooth(series, in_turn, covariances=True)
    slopes, covs = polynomial.jacobian(fitted.coef, smoothed.means), smoothed.covs[:, [[0, 1], [1, 2]]]
    spread = np.sqrt(np.einsum("tci,tij,tcj->tc", slopes, covs, slopes) + np.diag(fitted.observation_noise))
    if fitted.model.drift:
        spread *= (
            smoothed.gains if fitted.channels.mixing is None and fitted.channels.active.all() else smoothed.gains[:, :1]
        )
    state = state_estimate(fitted, smoothed.means, smoothed.covs)
    return View(times, values, fitted.denoised(series, smoothed), spread, state)
