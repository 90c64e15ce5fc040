"""Smoothed states and denoised channels, in the data's units."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data import levels
from .._data.gaps import split_series
from .._data.series import Series, moving_mean
from .._data.trajectories import Batch
from .._filters.moments import MomentSmoother
from .._filters.pushes import departures
from .._filters.sweep import Smoothed
from .._model.cycle import phase_of
from .._model.polynomial import on_circle, tangential
from .._runtime.arrays import Array
from .._timing.clocks import find_clocks, find_episodes
from .._timing.timing import Timing, marked_runs, split_at_changes
from ..results import StateEstimate
from .fitted import Fitted
from .paces import find_pace
from .strangers import by_trajectory, differences

TREND_CYCLES = 2  # the window of the moving mean that stands in for the trend of what the components leave
# The linearised smoother says where moment matching starts. A prior this much wider there counts no sample twice.
_WIDENING = 30
_WIDEST_START = 0.05  # a variance
_EM_STEPS = 2
_QUIET_RADIUS = 1e-3
_LEAST_SIZE = 0.5  # of the model's, to which a trajectory is held if all share one gain
FREE_PHASE = 3.0  # rad² in a trajectory; far more than the error of any phase that can be followed


def _match_moments(fitted: Fitted, working: Series, smoothed: Smoothed) -> None:
    matching = MomentSmoother(fitted.model)
    for rows, (times, values) in zip(working.slices(), working, strict=True):
        spread = min(_WIDENING * (smoothed.covs[rows.start, 0] + smoothed.covs[rows.start, 2]), _WIDEST_START)
        posterior = matching(times, values, smoothed.means[rows.start], spread * np.eye(2))
        if np.isfinite(posterior.means).all() and not np.isnan(values).all():
            smoothed.means[rows], smoothed.covs[rows] = posterior.means, posterior.covs[:, [0, 0, 1], [0, 1, 1]]


def unsettled(fitted: Fitted, standardised: Series) -> Series:
    """The model's channels, less any steep exponential."""
    working = fitted.working(standardised)
    return (
        working if fitted.settling is None else replace(working, values=working.values - fitted.exponentials(working))
    )


def _smooth_pieces(fitted: Fitted, working: Series, covariances: bool) -> Smoothed:
    model = fitted.model
    if model.noise.drifts:
        scales = np.nan_to_num(levels.amplitudes(working, model.dynamics.period), nan=1.0)
        working, starts = levels.level_off(working, scales)
    smoothed = fitted.smoother(working, covariances or model.covariances is not None)
    if model.noise.drifts:
        for rows, scale, start in zip(working.slices(), scales, starts, strict=True):
            smoothed.trend[rows] *= scale
            smoothed.trend[rows] += start
            smoothed.gains[rows] *= scale
    if model.covariances is not None:
        _match_moments(fitted, working, smoothed)
    return smoothed


def _silence(fitted: Fitted, working: Series, quiet: list[slice], smoothed: Smoothed) -> None:
    """Put the state at the centre, and leave the data to the trend."""
    model = fitted.model
    for rows in quiet:
        smoothed.means[rows] *= _QUIET_RADIUS
        if model.noise.drifts:
            level = moving_mean(working.times[rows], working.values[rows], model.dynamics.period)
            smoothed.trend[rows] = level - smoothed.gains[rows] * model.observation.values(smoothed.means[rows])


def _add_clock_errors(fitted: Fitted, working: Series, timing: Timing, smoothed: Smoothed) -> None:
    variances = np.where(timing.present, timing.phase_sds**2, FREE_PHASE + 1)
    if fitted.clock is None and fitted.pool is not None:
        # An error of the pace turns the two ends of a trajectory in opposite ways, as far as the smoother remembers.
        lever = working.elapsed - np.repeat(working.durations / 2, working.lengths)
        remembered = 1 / (1 + (fitted.model.dynamics.diffusion * lever / smoothed.covs[:, [0, 2]].sum(axis=1)) ** 2)
        variances += (fitted.model.dynamics.omega * timing.pace_sds * lever) ** 2 * remembered
    if variances.any():
        along = tangential(smoothed.means)
        smoothed.covs[:] += variances[:, None] * along[:, [0, 0, 1]] * along[:, [0, 1, 1]]


def smooth_at(fitted: Fitted, standardised: Series, timing: Timing, covariances: bool) -> tuple[Series, Smoothed]:
    """With a known timing. Also returns the series on its clocks."""
    working = fitted.working(standardised)
    if fitted.settling is not None:
        steep = fitted.exponentials(working)
        working = replace(working, values=working.values - steep)
    working = timing.on_clock(working)
    if fitted.intermittent:
        modelled = timing.modelled(working, fitted.model.dynamics.damped)
        smoothed = _smooth_pieces(fitted, split_at_changes(working, modelled), covariances)
        _silence(fitted, working, marked_runs(working, ~modelled), smoothed)
    else:
        smoothed = _smooth_pieces(fitted, working, covariances)
    if fitted.settling is not None:
        smoothed.trend[:] += steep
    if covariances:
        _add_clock_errors(fitted, working, timing, smoothed)
    return replace(standardised, times=working.times), smoothed


def slips(fitted: Fitted, series: Series, smoothed: Smoothed) -> tuple[Array, Array]:
    """By trajectory, the time in which the phase counts, and how far it ran ahead of omega, over omega."""
    dynamics = fitted.model.dynamics
    state = fitted.state(smoothed.means)
    steps = np.diff(series.times)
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
    working = unsettled(fitted, standardised)
    dynamics = fitted.model.dynamics
    paces = starts[:, 0].copy()
    wanders = dynamics.phase_diffusion * working.durations
    sds = 1 / np.hypot(dynamics.omega * working.durations / np.sqrt(wanders + 1e-300), 1 / prior_sd)
    for i in np.flatnonzero(wanders < FREE_PHASE):
        one = working.take([slice(*working.spans[i])])
        paces[i], sds[i] = find_pace(partial(fitted.new_causal_filter, settled=True), one, prior_sd, *starts[i])
    for _ in range(_EM_STEPS):
        spans, ahead = slips(
            fitted, *smooth_at(fitted, standardised, Timing.at_paces(working, paces), covariances=False)
        )
        paces = (spans * paces + ahead) / (spans + dynamics.phase_diffusion / (dynamics.omega * prior_sd) ** 2)
    return np.column_stack([paces, sds])


def find_timing(fitted: Fitted, standardised: Series, with_episodes: bool) -> Timing:
    """The episodes are always found if the clock changes, or if the training data had quiet stretches."""
    model = fitted.model
    seen = fitted.fit.diagnostics
    least_size = 0.0 if model.noise.drifts or model.dynamics.damped else _LEAST_SIZE
    if fitted.clock is not None:
        return find_clocks(unsettled(fitted, standardised), fitted.template, fitted.clock.band, least_size)
    timing = Timing.steady(len(standardised.times))
    if fitted.pool is not None:
        starts = np.tile([0.0, fitted.pace_sd], (len(standardised), 1))
        paces, sds = np.repeat(find_paces(standardised, fitted, fitted.pace_sd, starts), standardised.lengths, axis=0).T
        timing = timing._replace(paces=paces, pace_sds=sds)
    if not (with_episodes or fitted.intermittent) or not seen.oscillates or seen.sparse or fitted.n_inputs:
        return timing
    cv = np.sqrt(model.dynamics.diffusion * model.dynamics.period) / (2 * np.pi)
    working = timing.on_clock(unsettled(fitted, standardised))
    return timing._replace(present=find_episodes(working, fitted.template, cv, least_size))


class SmoothedBatch(NamedTuple):
    sessions: Series  # the standardised trajectories, split at their far gaps
    timing: Timing
    smoothed: Smoothed
    findings: Array  # by trajectory, as from `strangers.by_trajectory`


def smooth(fitted: Fitted, batch: Batch, covariances: bool) -> SmoothedBatch:
    """With the covariances come the episodes."""
    fitted.channels.blank(series := fitted.channels.series(batch, fitted.step))
    sessions = series if batch.times is None else split_series(series, fitted.model.dynamics.period)
    timing = find_timing(fitted, sessions, with_episodes=covariances)
    on_clocks, smoothed = smooth_at(fitted, sessions, timing, covariances)
    findings = by_trajectory(differences(fitted, on_clocks, smoothed), sessions, batch.offsets)
    return SmoothedBatch(sessions, timing, smoothed, findings)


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


def state_estimate(fitted: Fitted, means: Array, covs: Array) -> StateEstimate:
    """The estimate in coordinates whose angle is the asymptotic phase, from covariances as xx, xy, yx, yy."""
    covariances = covs.copy().reshape(-1, 2, 2)
    shear = fitted.model.dynamics.shear
    if not shear:
        return StateEstimate(means.copy(), covariances, fitted.origin_std)
    state = fitted.state(means)
    radials = on_circle(np.arctan2(means[:, 1], means[:, 0])), on_circle(np.angle(state))
    before, after = (np.stack([radial, tangential(radial)], axis=1) for radial in radials)
    jacobian = after.transpose(0, 2, 1) @ np.array([[1, 0], [-shear, 1]]) @ before
    covariances = jacobian @ covariances @ jacobian.transpose(0, 2, 1)
    return StateEstimate(np.column_stack([state.real, state.imag]), covariances, fitted.origin_std)
