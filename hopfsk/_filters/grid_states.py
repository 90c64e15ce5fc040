"""The grid's smoother and causal filter for one fitted waveform, with results in the form of the Kalman ones."""

import numpy as np

from .._data.series import NO_ROWS, Samples, Series, moving_mean
from .._model.cycle import on_circle
from .._model.model import Model
from .._model.noise import RED, RED_TIME, WHITE
from .._model.waveform import Waveform, to_harmonics
from .._runtime.arrays import Array
from . import phase_grid
from .causal import COVARIANCES, DENSITY, MEANS, Belief
from .event_trains import pinned, trains_in
from .grid_passes import Grid, Waveforms, track
from .sweep import Smoothed

N_OFFSETS = 4  # by which the tables are finer than the grid
_UNKNOWN_PHASE_VARIANCE = np.pi**2 / 3  # of a uniform phase
_MIN_RADIUS = 0.02  # the phase must outlive a cycle that is missing
_LOG_SCALES = 0.3 * np.arange(-4, 5)  # the gains that the causal filter tries when they are unknown
_PIECE = 2**15  # rows that are filtered at once, to bound the memory


def _as_waveforms(model: Model) -> tuple[Waveforms, Grid, Waveform]:
    dynamics = model.dynamics
    waveform = model.observation
    assert isinstance(waveform, Waveform)
    arrays = (
        dynamics.omega,
        model.process.diffusion,
        to_harmonics(waveform.coef),
        to_harmonics(waveform.log_spread),
        model.noise.sizes,
    )
    return Waveforms(*(np.array([array]) for array in arrays)), Grid(waveform.n_bins, N_OFFSETS), waveform


def _responses(model: Model) -> Array | None:
    if (forcing := model.forcing.for_kernels) is None:
        return None
    n_bins = model.observation.n_bins
    phases = 2 * np.pi * (np.arange(2 * n_bins) + 0.5) / n_bins
    return np.ascontiguousarray(forcing.responses(phases).imag.T, dtype=np.float32)


def _moments(turns: Array, radius: Array | float, radius_variance: Array | float, n_bins: int) -> tuple[Array, Array]:
    """Means, and covariances as xx, xy, yy, from the mean of exp(i phase)."""
    spread = -2 * np.log(np.clip(np.abs(turns), 1e-9, 1)) + (2 * np.pi / n_bins) ** 2 / 12
    along = np.minimum(spread, _UNKNOWN_PHASE_VARIANCE) * radius**2
    cos, sin = on_circle(np.angle(turns)).T
    covs = [
        radius_variance * cos**2 + along * sin**2,
        (radius_variance - along) * cos * sin,
        radius_variance * sin**2 + along * cos**2,
    ]
    return np.column_stack([radius * cos, radius * sin]), np.column_stack(covs)


def cycle_sizes(model: Model, series: Series, expected: Array) -> tuple[Array, Array, Array]:
    """For each row, the size of the cycle around it over the usual one, the precision of that, and the level."""
    period = model.dynamics.period
    coef = model.observation.coef
    sizes = model.noise.sizes
    clock = series.joined_times(period)
    wave = expected - coef[:, 0]
    level = moving_mean(clock, series.values - expected, period, series.offsets)
    memory = np.exp(-1 / sizes[:, [RED_TIME]])
    powers = np.abs(to_harmonics(coef)[:, 1:]) ** 2 + 1e-300
    cosines = np.cos(model.dynamics.omega * np.arange(1, powers.shape[1] + 1))
    spectrum = sizes[:, [WHITE]] + sizes[:, [RED]] * (1 - memory**2) / (1 + memory**2 - 2 * memory * cosines)
    noise = (spectrum * powers).sum(axis=1) / powers.sum(axis=1)
    excess = series.values - expected - level
    products = np.column_stack(
        [np.nansum(wave * excess / noise, axis=1), np.nansum((wave + 0 * excess) ** 2 / noise, axis=1)]
    )
    match, precision = moving_mean(clock, products, period, series.offsets).T
    n_rows = np.searchsorted(clock, clock + period / 2) - np.searchsorted(clock, clock - period / 2)
    return 1 + match / np.maximum(precision, 1e-300), precision * n_rows, level


class GridSmoother:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._models, self._grid, self._waveform = _as_waveforms(model)

    def __call__(self, series: Series, covariances: bool = True) -> Smoothed:
        model = self._model
        prior = self._waveform.size_variance + 1e-12
        trains = trains_in(series, model.dynamics.period)
        series = model.forcing.without_direct(series)
        tracked = track(self._models, self._grid, series, np.zeros(len(series), dtype=int), responses=_responses(model))
        tracked = pinned(tracked, self._models, self._grid, series, trains, NO_ROWS)
        sizes, precisions, level = cycle_sizes(model, series, tracked.expected)
        variance = 1 / (precisions + 1 / prior)
        radius = np.maximum(1 + (sizes - 1) * precisions * variance, _MIN_RADIUS)
        means, covs = _moments(
            tracked.lags * np.exp(1j * model.dynamics.omega * series.elapsed), radius, variance, self._grid.n_bins
        )
        level = level if model.noise.drifts else level[:0]
        return Smoothed(means, covs if covariances else covs[:0], level, np.ones(level.shape))


class GridFilter:
    """Filters one trajectory in as many pieces as it arrives in. It takes every cycle to be of the usual size."""

    def __init__(self, model: Model) -> None:
        models, self._grid, self._waveform = _as_waveforms(model)
        self._model = phase_grid.GridModel(
            float(models.omega[0]),
            float(models.diffusion[0]),
            models.sizes[0],
            self._grid.tables(models)[0],
            _responses(model),
        )
        self._whole = model
        logs = _LOG_SCALES * max(1, model.noise.gain_spread / 0.6) if model.noise.drifts else np.zeros(1)
        self._scales = np.exp(logs)
        self._log_weights = -0.5 * (logs / max(model.noise.gain_spread, 0.5)) ** 2
        self._log_weights -= np.logaddexp.reduce(self._log_weights)
        self._beliefs, self._tape, self._work = self._grid.workspace(model.n_channels, 1, len(logs))
        self._starts = np.full(model.n_channels, np.nan if model.noise.drifts else 0.0)

    def update(self, values: Array, times: Array, inputs: Array = NO_ROWS) -> Array:
        """The same rows as `CausalFilter.update`."""
        self._whole.check_data(values, inputs, len(times))
        values = values - self._whole.forcing.on_channels(inputs)
        pieces = (slice(first, first + _PIECE) for first in range(0, len(times), _PIECE))
        return np.concatenate([self._update(values[rows], times[rows], inputs[rows]) for rows in pieces])

    def _update(self, values: Array, times: Array, inputs: Array) -> Array:
        observed = ~np.isnan(values)
        if np.isnan(self._starts).any():  # the first value sets the level, however far off
            self._starts = np.where(
                np.isnan(self._starts), values[observed.argmax(axis=0), np.arange(observed.shape[1])], self._starts
            )
        rows = np.empty((len(self._scales), len(times), phase_grid.EXPECTED + observed.shape[1]))
        for scale, belief, out in zip(self._scales, zip(*self._beliefs, strict=True), rows, strict=True):
            samples = Samples(scale * (values - self._starts), NO_ROWS, times, inputs)
            phase_grid.filter_rows(self._model, samples, phase_grid.Belief(*belief), self._tape, self._work, out)
        densities = rows[..., phase_grid.DENSITY] + np.log(self._scales)[:, None] * observed.sum(axis=1)
        log_weights = np.cumsum(np.column_stack([self._log_weights, densities]), axis=1)
        totals = np.logaddexp.reduce(log_weights)
        self._log_weights = log_weights[:, -1]
        lags = np.sum(
            np.exp(log_weights - totals)[:, 1:] * (rows[..., phase_grid.COS] + 1j * rows[..., phase_grid.SIN]), axis=0
        )
        turns = lags * np.exp(1j * self._model.omega * (times - self._beliefs.clock[0, phase_grid.ORIGIN]))
        means, covs = _moments(turns, 1.0, self._waveform.size_variance + 1e-12, self._grid.n_bins)
        out = np.empty((len(times), DENSITY + 1))
        out[:, MEANS], out[:, COVARIANCES], out[:, DENSITY] = means, covs[:, [0, 1, 1, 2]], totals[1:] - totals[:-1]
        return out

    @property
    def state(self) -> list[Array]:
        """The arrays that hold all it knows."""
        return [*self._beliefs, self._log_weights, self._starts]

    def belief(self) -> Belief:
        """One Gaussian for each gain and bin."""
        n = self._grid.n_bins
        clock = self._beliefs.clock[0]
        masses = self._beliefs.masses[..., n : 2 * n]
        weights = (np.exp(self._log_weights - self._log_weights.max())[:, None] * masses[:, 0]).ravel()
        levels = (
            masses[:, 1:] / np.maximum(masses[:, :1], 1e-300)
            + self._scales[:, None, None] * np.nan_to_num(self._starts)[:, None]
        )
        phases = (
            self._model.omega * (clock[phase_grid.LAST_TIME] - clock[phase_grid.ORIGIN]) + 2 * np.pi * np.arange(n) / n
        )
        points = on_circle((phases + self._beliefs.clock[:, [phase_grid.AHEAD]]).ravel())
        means = np.hstack([points, levels.transpose(0, 2, 1).reshape(len(points), -1)])
        covs = np.zeros((len(means), means.shape[1], means.shape[1]))
        covs[:, :2, :2] = self._waveform.size_variance * points[:, :, None] * points[:, None]
        covs[:, 2:, 2:] = np.diag(clock[phase_grid.LEVEL_VARIANCE :])
        return Belief(weights / weights.sum(), means, covs, np.repeat(self._scales, n))
