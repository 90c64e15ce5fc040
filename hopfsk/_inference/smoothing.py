"""Smoothed states and denoised channels, in the data's units."""

from typing import NamedTuple

import numpy as np

from .._data.gaps import split_series
from .._data.series import Series
from .._data.trajectories import Batch
from .._filters.sweep import Smoothed
from .._model.cycle import on_circle, phase_of, tangential
from .._runtime.arrays import Array
from .._timing.timing import Timing
from ..results import StateEstimate
from .fitted import Fitted
from .strangers import by_trajectory, differences


class SmoothedBatch(NamedTuple):
    sessions: Series  # the standardised trajectories, split at their far gaps
    timing: Timing
    smoothed: Smoothed
    findings: Array  # by trajectory, as from `strangers.by_trajectory`


def smooth(fitted: Fitted, batch: Batch, covariances: bool) -> SmoothedBatch:
    """With the covariances come the episodes."""
    fitted.channels.blank(series := fitted.channels.series(batch, fitted.step))
    sessions = series if batch.times is None else split_series(series, fitted.model.dynamics.period)
    timing = fitted.find_timing(sessions, with_episodes=covariances)
    on_clocks, smoothed = fitted.smooth_at(sessions, timing, covariances)
    findings = by_trajectory(differences(fitted, on_clocks, smoothed), sessions, batch.offsets)
    return SmoothedBatch(sessions, timing, smoothed, findings)


def denoised(fitted: Fitted, standardised: Series, smoothed: Smoothed) -> Array:
    model = fitted.model
    direct = model.forcing.on_channels(standardised.inputs)
    if not model.noise.drifts:  # the map in the data's units then holds all the rest
        rhythm = fitted.map.values(smoothed.means)
        return rhythm + fitted.channels.restore(direct @ fitted.loadings.T, shift=False) if np.ndim(direct) else rhythm
    out = ((model.observation.values(smoothed.means) + direct) * smoothed.gains + smoothed.trend) @ fitted.loadings.T
    return fitted.channels.restore(fitted.remainder.denoised(fitted, standardised, smoothed, out))


def state_columns(state: Array, output: str) -> Array:
    """The two columns that an output has of the complex state, in its memory."""
    columns = state.view(float).reshape(-1, 2)
    if output in ("polar", "phase_amplitude"):
        phase = phase_of(state)
        radius = np.abs(state)
        columns[:, 0], columns[:, 1] = phase, radius if output == "polar" else 1 - radius
    return columns


def _columns(fitted: Fitted, standardised: Series, smoothed: Smoothed, output: str) -> Array:
    if output == "moments":
        return np.hstack([smoothed.means, smoothed.covs[:, [0, 1, 1, 2]]])
    if output == "denoised":
        return denoised(fitted, standardised, smoothed)
    columns = state_columns(fitted.state(smoothed.means), output)
    return np.hstack([fitted.map.values(smoothed.means), columns]) if output == "joint" else columns


def smooth_batch(batch: Batch, fitted: Fitted, output: str) -> tuple[Array, Array]:
    """The columns of an output of `transform`, or "moments", and what is amiss with each trajectory."""
    sessions, _, smoothed, findings = smooth(fitted, batch, covariances=output == "moments")
    return _columns(fitted, sessions, smoothed, output), findings


def isochron_covariances(states: Array, std: float) -> Array:
    """What an error of the isochrons' slope adds to each state's covariance. It vanishes on the cycle."""
    state = np.ascontiguousarray(states).view(complex)
    along = (state * (1j * std * np.log(np.abs(state) + 1e-300))).view(float)
    return along[:, :, None] * along[:, None]


def state_estimate(fitted: Fitted, means: Array, covs: Array) -> StateEstimate:
    """The estimate in coordinates whose angle is the asymptotic phase, from covariances as xx, xy, yx, yy."""
    covariances = covs.copy().reshape(-1, 2, 2)
    shear = fitted.model.dynamics.shear
    state = fitted.state(means.copy())
    columns = state.view(float).reshape(-1, 2)
    if shear:
        radials = on_circle(np.arctan2(means[:, 1], means[:, 0])), on_circle(np.angle(state))
        before, after = (np.stack([radial, tangential(radial)], axis=1) for radial in radials)
        jacobian = after.transpose(0, 2, 1) @ np.array([[1, 0], [-shear, 1]]) @ before
        covariances = jacobian @ covariances @ jacobian.transpose(0, 2, 1)
    if fitted.isochron_std:
        covariances += isochron_covariances(columns, fitted.isochron_std)
    return StateEstimate(columns, covariances, fitted.origin_std)
