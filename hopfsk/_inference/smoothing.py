"""Smoothed states and denoised channels, in the data's units."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data import levels
from .._data.series import Series, moving_mean, observed_rows
from .._data.trajectories import Batch
from .._filters.moments import MomentSmoother
from .._filters.pushes import departures
from .._filters.sweep import Smoothed
from .._model.cycle import phase_of
from .._model.polynomial import on_circle, tangential
from .._runtime.arrays import Array
from ..results import StateEstimate
from .fitted import Fitted
from .paces import find_pace, paced

TREND_CYCLES = 2  # the window of the moving mean that stands in for the trend of what the components leave
# The linearised smoother says where moment matching starts. A prior this much wider there counts no sample twice.
_WIDENING, _WIDEST_START = 30, 0.05
_EM_STEPS = 2
_FREE_PHASE = 3.0  # rad² in a trajectory; far more than the error of any phase that can be followed


def _match_moments(fitted: Fitted, working: Series, smoothed: Smoothed) -> None:
    matching = MomentSmoother(fitted.model)
    for rows, (times, values) in zip(working.slices(), working, strict=True):
        spread = min(_WIDENING * (smoothed.covs[rows.start, 0] + smoothed.covs[rows.start, 2]), _WIDEST_START)
        posterior = matching(times, values, smoothed.means[rows.start], spread * np.eye(2))
        if np.isfinite(posterior.means).all() and not np.isnan(values).all():
            smoothed.means[rows], smoothed.covs[rows] = posterior.means, posterior.covs[:, [0, 0, 1], [0, 1, 1]]


def smooth_at(fitted: Fitted, standardised: Series, paces: Array, covariances: bool) -> tuple[Series, Smoothed]:
    """With known paces. Also returns the series on their clocks."""
    standardised = paced(standardised, paces) if paces.any() else standardised
    model, working = fitted.model, fitted.working(standardised)
    if fitted.settling is not None:
        steep = fitted.exponentials(working)
        working = replace(working, values=working.values - steep)
    if model.noise.drifts:
        scales = np.nan_to_num(levels.amplitudes(working, model.dynamics.period), nan=1.0)
        working, starts = levels.level_off(working, scales)
    smoothed = fitted.smoother(working, covariances or model.covariances is not None)
    if model.noise.drifts:
        for rows, scale, start in zip(working.slices(), scales, starts, strict=True):
            smoothed.trend[rows] *= scale
            smoothed.trend[rows] += start
            smoothed.gains[rows] *= scale
    if fitted.settling is not None:
        smoothed.trend[:] += steep
    if model.covariances is not None:
        _match_moments(fitted, working, smoothed)
    return standardised, smoothed


def slips(fitted: Fitted, series: Series, smoothed: Smoothed) -> tuple[Array, Array]:
    """By trajectory, the time in which the phase counts, and how far it ran ahead of omega, over omega."""
    dynamics, state, steps = fitted.model.dynamics, fitted.state(smoothed.means), np.diff(series.times)
    before = fitted.state(departures(fitted.model, series, smoothed.means))
    squares = np.abs(state[1:] * before)
    weights = squares if dynamics.damped else np.minimum(squares, 1)
    weights[series.offsets[1:-1] - 1] = 0
    ahead = np.angle(state[1:] * before.conj() * np.exp(-1j * (dynamics.omega + dynamics.bend * squares) * steps))
    owners = np.repeat(np.arange(len(series)), series.lengths)[1:]
    spans = np.bincount(owners, weights * steps, len(series))
    return spans, np.bincount(owners, weights * ahead, len(series)) / dynamics.omega


def find_paces(standardised: Series, fitted: Fitted, prior_sd: float, starts: Array) -> Array:
    """The posterior mean and SD of each trajectory's pace, from guesses at them.

    A misfit pulls the likelihood's peak off the rate at which the phase turns, and steps of EM draw it back. Where the
    phase wanders far, they do all the work.
    """
    working, dynamics = fitted.working(standardised), fitted.model.dynamics
    if fitted.settling is not None:
        working = replace(working, values=working.values - fitted.exponentials(working))
    paces, wanders = starts[:, 0].copy(), dynamics.phase_diffusion * working.durations
    sds = 1 / np.hypot(dynamics.omega * working.durations / np.sqrt(wanders + 1e-300), 1 / prior_sd)
    for i in np.flatnonzero(wanders < _FREE_PHASE):
        one = working.take([slice(*working.spans[i])])
        paces[i], sds[i] = find_pace(partial(fitted.new_causal_filter, settled=True), one, prior_sd, *starts[i])
    for _ in range(_EM_STEPS):
        spans, ahead = slips(fitted, *smooth_at(fitted, standardised, paces, covariances=False))
        paces = (spans * paces + ahead) / (spans + dynamics.phase_diffusion / (dynamics.omega * prior_sd) ** 2)
    return np.column_stack([paces, sds])


def smooth(fitted: Fitted, standardised: Series, covariances: bool = False) -> Smoothed:
    if fitted.pool is None:
        return smooth_at(fitted, standardised, np.zeros(len(standardised)), covariances)[1]
    starts = np.tile([0.0, fitted.pace_sd], (len(standardised), 1))
    paces, errors = find_paces(standardised, fitted, fitted.pace_sd, starts).T
    series, smoothed = smooth_at(fitted, standardised, paces, covariances)
    if covariances:  # an error of the pace turns the two ends of a trajectory in opposite ways
        lever = series.elapsed - np.repeat(series.durations / 2, series.lengths)
        turn = fitted.model.dynamics.omega * np.repeat(errors, series.lengths) * lever
        total, along = smoothed.covs[:, 0] + smoothed.covs[:, 2], tangential(smoothed.means)
        remembered = 1 / (1 + (fitted.model.dynamics.diffusion * lever / total) ** 2)
        smoothed.covs[:] += (turn**2 * remembered)[:, None] * along[:, [0, 0, 1]] * along[:, [0, 1, 1]]
    return smoothed


def denoised(fitted: Fitted, standardised: Series, smoothed: Smoothed) -> Array:
    model = fitted.model
    direct = 0.0 if model.forcing is None else model.forcing.on_channels(standardised.inputs)
    if not model.noise.drifts:
        rhythm = fitted.map.values(smoothed.means)
        return (
            rhythm
            if model.forcing is None
            else rhythm + fitted.channels.restore(direct @ fitted.loadings.T, shift=False)
        )
    out = ((model.observation.values(smoothed.means) + direct) * smoothed.gains + smoothed.trend) @ fitted.loadings.T
    if fitted.remainder is not None:
        out += model.observation.with_coef(fitted.remainder.coef).values(smoothed.means) * smoothed.gains[:, :1]
        for rows, (times, values) in zip(standardised.slices(), standardised, strict=True):
            out[rows] += moving_mean(times, values - out[rows], TREND_CYCLES * model.dynamics.period)
    return fitted.channels.restore(out)


def state_columns(state: Array, output: str) -> Array:
    """The two columns that an output has of the complex state, in its memory."""
    columns = state.view(float).reshape(-1, 2)
    if output in ("polar", "phase_amplitude"):
        phase, radius = phase_of(state), np.abs(state)
        columns[:, 0], columns[:, 1] = phase, radius if output == "polar" else 1 - radius
    return columns


def _columns(fitted: Fitted, standardised: Series, output: str) -> Array:
    smoothed = smooth(fitted, standardised, covariances=output == "moments")
    if output == "moments":
        return np.hstack([smoothed.means, smoothed.covs[:, [0, 1, 1, 2]]])
    if output == "denoised":
        return denoised(fitted, standardised, smoothed)
    columns = state_columns(fitted.state(smoothed.means), output)
    return np.hstack([fitted.map.values(smoothed.means), columns]) if output == "joint" else columns


def smooth_batch(batch: Batch, fitted: Fitted, output: str) -> tuple[Array, Array]:
    """The columns of an output of `transform`, or "moments", and whether each trajectory lacks any usable value."""
    fitted.channels.blank(series := fitted.channels.series(batch, fitted.step))
    unusable = ~observed_rows(series.values[series.offsets[:-1]])
    for i in np.flatnonzero(unusable):
        unusable[i] = np.isnan(series.values[slice(*series.spans[i])]).all()
    return _columns(fitted, series, output), unusable


def state_estimate(fitted: Fitted, means: Array, covs: Array) -> StateEstimate:
    """The estimate in coordinates whose angle is the asymptotic phase, from covariances as xx, xy, yx, yy."""
    covariances, shear = covs.copy().reshape(-1, 2, 2), fitted.model.dynamics.shear
    if not shear:
        return StateEstimate(means.copy(), covariances, fitted.origin_std)
    state = fitted.state(means)
    radials = on_circle(np.arctan2(means[:, 1], means[:, 0])), on_circle(np.angle(state))
    before, after = (np.stack([radial, tangential(radial)], axis=1) for radial in radials)
    jacobian = after.transpose(0, 2, 1) @ np.array([[1, 0], [-shear, 1]]) @ before
    covariances = jacobian @ covariances @ jacobian.transpose(0, 2, 1)
    return StateEstimate(np.column_stack([state.real, state.imag]), covariances, fitted.origin_std)
