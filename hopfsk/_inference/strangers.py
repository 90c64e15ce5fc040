"""Whether new data are unlike those that a model was fitted on, by what its smoothed path leaves of them.

A model is as sure of its phases on any data as on its own, so only the misfit can show that they are wrong.
"""

import numpy as np

from .._data.series import Series
from .._filters.sweep import Smoothed
from .._model.cycle import on_circle
from .._runtime.arrays import Array
from .fitted import Fitted

EMPTY = "empty"
MISFIT = "they scatter far more around the fit"
LEVEL = "their level differs"
SIZE = "the rhythm is absent from them, or of another size"
PERIOD = "their period differs"
LOST = "the model keeps losing their phase"

_N_ROWS = 128  # that are examined in a trajectory
_PLACES = (np.arange(_N_ROWS) + np.arange(_N_ROWS) ** 2 * 2**0.5 % 1) / _N_ROWS  # uneven, so that no rhythm aliases
_CYCLE = on_circle(np.linspace(0, 2 * np.pi, 256, endpoint=False))
_BY_CHANCE = 4.0  # standard errors, which are allowed beyond each of the next five
_MAX_SCATTER = 1.5  # times the noise's SD
_MAX_SHIFT = 0.3  # of the level, in SDs of the rhythm
_MAX_GAIN = 1.5  # as a factor either way
_MAX_SLIP = 0.1  # relative, of the frequency
_MIN_JUMP = 0.4  # radians
_MAX_JUMPS = 0.02  # share of the half cycles
_NEGLIGIBLE = 0.2  # a scatter, in SDs of the rhythm
_SILENCED = 0.01  # the radius, below which a stretch was found to be quiet
_RELAXED = 3.0  # e-folds of the pull towards the cycle, after which a transient is over
_MEAN_ABS = np.sqrt(2 / np.pi)  # of a standard normal


def _examined_rows(series: Series) -> tuple[Array, Array]:
    """(n_trajectories, _N_ROWS), and which of them count, as a short trajectory repeats its rows."""
    rows = series.offsets[:-1, None] + (_PLACES * series.lengths[:, None]).astype(int)
    return rows, np.diff(rows, prepend=-1) > 0


def _by_channel(values: Array, rows: Array) -> Array:
    """The values at the examined rows, from (rows.size, n_channels) to (n_channels, n_trajectories, _N_ROWS).

    With the channels last, NumPy's inner loops would be too short to be quick.
    """
    return np.ascontiguousarray(values.T).reshape(-1, *rows.shape)


def _mean(values: Array, is_counted: Array) -> Array:
    return np.where(is_counted, values, 0.0).sum(axis=-1) / np.maximum(is_counted.sum(axis=-1), 1)


def _scatters(residuals: Array, variances: Array, signal: Array) -> Array:
    """Whether each trajectory's residuals are too large for their variances.

    `signal` is the rhythm's variance in each channel. Absolute values are used, so that a few outliers do not count.
    """
    observed = ~np.isnan(residuals)
    allowed = np.sqrt(_MAX_SCATTER**2 * variances + _NEGLIGIBLE**2 * signal)
    ratios = _mean(np.abs(residuals), observed) / (_MEAN_ABS * allowed + 1e-300)
    return np.any(ratios > 1 + 0.5 * _BY_CHANCE / np.sqrt(np.maximum(observed.sum(axis=-1), 1)), axis=0)


def _turning(fitted: Fitted, series: Series, means: Array, rows: Array, counted: Array) -> tuple[Array, Array]:
    """Over the half cycle after each examined row: whether the phase turns at another rate, and whether it jumps.

    It jumps where the smoother has lost the rhythm and started again, which leaves the residuals small.
    """
    dynamics = fitted.model.dynamics
    lags = np.ceil(dynamics.period / 2 * series.lengths / (series.durations + dynamics.period)).astype(int)
    after = np.minimum(rows + lags[:, None], series.offsets[1:, None] - 1)
    here, there = (fitted.state(means.take(each.ravel(), axis=0)).reshape(rows.shape) for each in (rows, after))
    powers = np.abs(here * there)
    turns = dynamics.frequency_at(powers) * (series.times[after] - series.times[rows])
    weights = counted * (turns != 0) * (turns < 2 * np.pi) * dynamics.phase_weights(powers)
    diagnostics = fitted.fit.diagnostics
    weights *= fitted.is_phase_followed
    ahead = np.angle(there * here.conj()) - turns
    ahead -= 2 * np.pi * np.rint(ahead / (2 * np.pi))
    slip = np.sum(weights * ahead, axis=1) / (np.sum(weights * turns, axis=1) + 1e-300)
    wander = np.sqrt(fitted.model.phase_diffusion / (series.durations + 1e-300)) / dynamics.omega
    slips = np.abs(slip) > _MAX_SLIP + abs(diagnostics.rate_error) + _BY_CHANCE * wander
    spread = np.sqrt(fitted.model.phase_diffusion * np.abs(turns) / dynamics.omega / np.clip(powers, 1e-9, 1))
    jumps = np.sum(weights * (np.abs(ahead) > _MIN_JUMP + _BY_CHANCE * spread), axis=1)
    allowed = _MAX_JUMPS + 0.75 * dynamics.period / (series.durations + dynamics.period)  # one may be an artefact
    has_bouts = not fitted.engine.knows_the_plane and (
        diagnostics.constrained or diagnostics.in_variance
    )  # these jerk it
    return slips, (jumps > allowed * weights.sum(axis=1)) & (not has_bouts)


def _stays_off_the_cycle(fitted: Fitted, working: Series, radius: Array, rows: Array, counted: Array) -> Array:
    """Whether the state takes up another gain, long after any transient."""
    dynamics = fitted.model.dynamics
    elapsed = working.times[rows] - working.times[rows[:, :1]]
    late = counted & (elapsed > np.maximum(working.durations[:, None] / 2, _RELAXED / dynamics.rate))
    typical = np.where(late.sum(axis=1) > _N_ROWS // 8, np.sqrt(_mean(radius**2, late)), 1)
    spread = np.sqrt(fitted.model.process.diffusion / (2 * dynamics.rate))  # of the radius, from the flow's own noise
    allowed = np.log(_MAX_GAIN) + 2 * spread + abs(np.log(fitted.fit.diagnostics.radius + 1e-300))
    return (np.abs(np.log(typical + 1e-300)) > allowed) & (dynamics.has_cycle and not fitted.n_inputs)


def differences(fitted: Fitted, standardised: Series, smoothed: Smoothed) -> Array:
    """For each trajectory on its own clock, how it differs from the training data, or an empty text."""
    model = fitted.model
    if not fitted.verdict.oscillates:  # its phases were never to be used
        return np.full(len(standardised), "", dtype=object)
    rows, counted = _examined_rows(standardised)
    flat = rows.ravel()
    means = smoothed.means.take(flat, axis=0)
    radius = np.sqrt(np.einsum("ri,ri->r", means, means)).reshape(rows.shape)
    is_silenced = fitted.has_pauses & (radius < _SILENCED)
    on_cycle = model.observation.values(_CYCLE).T.copy()
    on_path = model.observation.values(means)
    values = fitted.working_values(standardised.values.take(flat, axis=0))
    if len(smoothed.trend):
        trend, gains = smoothed.baseline_at(flat)
        values = (values - trend) / (gains + 1e-300)
    residuals = _by_channel(values - on_path - model.forcing.on_channels(standardised.inputs, flat), rows)
    residuals[:, ~counted | is_silenced] = np.nan
    observed = ~np.isnan(residuals)
    wave = _by_channel(on_path, rows) - on_cycle.mean(axis=1)[:, None, None]

    # From here on, each array is (n_channels, n_trajectories), or broadcasts to that.
    noise = np.diag(model.noise_covariances().observation)[:, None]
    powers = _mean(wave**2, observed)
    signal = np.maximum(on_cycle.var(axis=1)[:, None], powers * (not model.dynamics.has_cycle))
    # Red noise holds fewer independent values than there are rows.
    n_independent = 1 + standardised.durations / (2 * np.reshape(model.noise.memories, (-1, 1)) + 1e-300)
    chance = _BY_CHANCE * np.sqrt(noise / np.maximum(np.minimum(observed.sum(axis=-1), n_independent), 1))
    shifts = _mean(residuals, observed)
    power = powers.sum(axis=0) + 1e-300
    gain = 1 + _mean((residuals - shifts[..., None]) * wave, observed).sum(axis=0) / power
    slack = np.sqrt(np.sum(chance**2 * powers, axis=0)) / power / 2
    slips, jumps = _turning(fitted, standardised, smoothed.means, rows, counted & ~is_silenced)
    findings_by_kind = {
        LEVEL: np.any(np.abs(shifts) > _MAX_SHIFT * np.sqrt(signal) + chance, axis=0),
        SIZE: (gain < 1 / _MAX_GAIN - slack)
        | (gain > _MAX_GAIN + slack)
        | is_silenced.all(axis=1)
        | _stays_off_the_cycle(fitted, standardised, radius, rows, counted & ~is_silenced),
        PERIOD: slips,
        LOST: jumps,
        MISFIT: _scatters(residuals, noise, signal),
    }
    first_found = np.argmax([*findings_by_kind.values(), np.ones(len(rows), dtype=bool)], axis=0)
    return np.array([*findings_by_kind, ""], dtype=object)[first_found]


def misfits(working: Series, path: Array, variances: Array) -> Array:
    """Like `differences`, for a model whose state is the standardised channels themselves."""
    rows, counted = _examined_rows(working)
    residuals = np.where(counted, _by_channel(working.values[rows.ravel()] - path[rows.ravel()], rows), np.nan)
    return np.where(_scatters(residuals, variances[:, None], np.ones(1)), MISFIT, "").astype(object)


def by_trajectory(findings: Array, sessions: Series, offsets: Array) -> Array:
    """Those of each trajectory's longest session. Where a trajectory has no usable value, that is the finding."""
    owners = np.searchsorted(offsets, sessions.offsets[:-1], side="right") - 1
    order = np.lexsort([-sessions.lengths, owners])
    findings = findings[order[np.searchsorted(owners[order], np.arange(len(offsets) - 1))]]
    for i in np.flatnonzero(np.isnan(sessions.values[offsets[:-1]]).all(axis=1)):
        findings[i] = EMPTY if np.isnan(sessions.values[offsets[i] : offsets[i + 1]]).all() else findings[i]
    return findings
