"""EM for several waveforms at once."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.series import Series
from .._filters.event_trains import Trains, pinned
from .._filters.grid_passes import STUDENT_SCALE, Grid, Tracked, Waveforms, log_likelihoods, track
from .._model.noise import RED, WHITE
from .._runtime.arrays import Array
from .background import fit_background
from .harmonics import Shape, fit_shape, noise_spectrum

_OVER_RELAXATION = 1.5  # empirical: EM for the scale of heavy tails takes under half of the step that it should
_MAX_FOLD_DIFFUSION = 0.3  # empirical: rad² that the phase may diffuse while rows are folded as if it did not
_INITIAL_NOISE = 0.4  # empirical: share of the variance; with less, a first guess locks on to whatever is nearest
_MIN_RESULTANT = 0.1  # empirical: the resultant length below which a row's phase is unknown


@dataclass(frozen=True)
class Problems:
    """Trajectories for several models. Each model's are adjacent, and in the order of the models."""

    series: Series
    owners: Array
    targets: Array  # the values without their drift, which the waveforms are fitted to
    trains: Trains = field(default_factory=list)  # only where there is one model

    @cached_property
    def row_owners(self) -> Array:
        return np.repeat(self.owners, self.series.lengths)

    @cached_property
    def first_rows(self) -> Array:
        return self.series.offsets[np.searchsorted(self.owners, np.arange(self.owners[-1] + 1))]

    @cached_property
    def elapsed(self) -> Array:
        return self.series.elapsed

    @cached_property
    def steadied(self) -> "Problems":
        """These problems with the detrended targets as values, for models whose noise cannot yet take up the drift."""
        series = self.series
        if self.targets is series.values:
            return self
        return replace(self, series=Series(self.targets, series.times, series.offsets, series.counts))

    def total(self, by_row: Array) -> Array:
        return np.add.reduceat(by_row, self.first_rows)

    def mean(self, by_row: Array) -> Array:
        observed = ~np.isnan(by_row)
        return self.total(np.where(observed, by_row, 0.0)) / np.maximum(self.total(observed.astype(float)), 1)

    @cached_property
    def durations(self) -> Array:
        return np.bincount(self.owners, self.series.durations)

    @cached_property
    def row_steps(self) -> Array:
        return np.maximum(self.durations, 1.0) / np.maximum(np.bincount(self.owners, self.series.lengths - 1), 1)

    @cached_property
    def row_counts(self) -> Array:
        counts = self.series.counts
        return np.maximum(self.mean(counts.max(axis=1)), 1) if len(counts) else np.ones(len(self.first_rows))

    @cached_property
    def variances(self) -> Array:
        return np.maximum(self.mean(self.targets**2) - self.mean(self.targets) ** 2, 1e-12)

    def spectrum(self, models: Waveforms, degree: int) -> Array:
        return noise_spectrum(models.sizes, models.omega, self.row_steps, self.row_counts, degree)

    def background(self, expected: Array | float, times: Array, floor: float) -> tuple[Array, Array]:
        """Fit the noise around `expected`, as `fit_background` does.

        It is at least the share `floor` of the variance.
        """
        series = self.series
        residuals = Series(series.values - expected, series.times, series.offsets, series.counts)
        sizes, fits = fit_background(residuals, self.owners, self.row_steps, self.row_counts, times)
        sizes[..., WHITE] = np.maximum(sizes[..., WHITE], floor * self.variances * self.row_counts[:, None])
        return sizes, fits

    def folded(self, phases: Array, used: Array, size: int) -> tuple[Array, Array]:
        """The number of rows and the sum of their targets by phase, as the grid gives them."""
        places = self.row_owners * size + np.rint(phases * size / (2 * np.pi)).astype(int) % size
        observed = used[:, None] & ~np.isnan(self.targets)
        n = len(self.first_rows)
        columns = np.hstack([observed, np.where(observed, self.targets, 0.0)]).T
        sums = np.array([np.bincount(places, column, n * size) for column in columns]).reshape(2, -1, n, size)
        return sums[0].swapaxes(0, 1), sums[1].swapaxes(0, 1)


def flat(omega: Array, diffusion: Array, sizes: Array) -> Waveforms:
    """Models without a rhythm."""
    zeros = np.zeros((*sizes.shape[:2], 1), dtype=complex)
    return Waveforms(omega, diffusion, zeros, zeros + np.log(STUDENT_SCALE), sizes)


def _initial_models(problems: Problems, omega: Array, diffusion: Array) -> Waveforms:
    """Models without a rhythm, under white noise that leaves room for one."""
    sizes = np.ones((*problems.variances.shape, 4))
    sizes[..., WHITE] = _INITIAL_NOISE * problems.variances * problems.row_counts[:, None]
    sizes[..., RED] = 1e-6 * sizes[..., WHITE]
    return flat(omega, diffusion, sizes)


def loosened(problems: Problems, models: Waveforms) -> Waveforms:
    """The same waveforms, under the generous white noise of a first guess."""
    return models._replace(sizes=_initial_models(problems, models.omega, models.diffusion).sizes)


def from_phases(
    problems: Problems, omega: Array, diffusion: Array, phases: Array, used: Array, degree: int
) -> Waveforms:
    """First guesses from some rows whose phases are taken as known."""
    models = _initial_models(problems, omega, diffusion)
    shape = fit_shape(
        *problems.folded(phases, used, 8 * degree), problems.spectrum(models, degree), initial_shrinkage=True
    )
    return models._replace(harmonics=shape.harmonics)


def from_excursions(problems: Problems, omega: Array, diffusion: Array, degree: int) -> Waveforms:
    """First guesses from the cycle around each model's largest value, or more cycles if the phase stays put."""
    size = np.nansum(problems.targets**2, axis=1)
    owners = problems.row_owners
    peaks = np.flatnonzero(size == np.maximum.reduceat(size, problems.first_rows)[owners])
    tallies = np.bincount(owners[peaks])
    peaks = peaks[np.cumsum(tallies) - (tallies + 1) // 2][owners]
    series = problems.series
    segment = np.repeat(np.arange(len(series)), series.lengths)
    reach = np.maximum(np.pi / omega, _MAX_FOLD_DIFFUSION / diffusion)[owners]
    centre = np.maximum(np.minimum(problems.elapsed[peaks], series.durations[segment] - reach), reach)
    used = (segment == segment[peaks]) & (np.abs(problems.elapsed - centre) <= reach)
    return from_phases(problems, omega, diffusion, omega[owners] * problems.elapsed, used, degree)


class Pass(NamedTuple):
    """The E-step under `models`, and the waveforms that it leads to."""

    models: Waveforms
    tracked: Tracked
    shape: Shape
    lags: Array  # by row: the unwrapped phase less omega × time

    def phases(self, problems: Problems) -> Array:
        return self.lags + self.models.omega[problems.row_owners] * problems.elapsed


def unwrapped(lags: Array) -> Array:
    """The unwrapped angle of complex resultants. It keeps its last value where they are too short to have one."""
    known = np.maximum.accumulate(np.where(np.abs(lags) > _MIN_RESULTANT, np.arange(len(lags)), 0))
    angles = np.angle(lags)[known]
    angles[1:] -= 2 * np.pi * np.cumsum(np.rint((angles[1:] - angles[:-1]) / (2 * np.pi)))
    return angles


def expect(
    problems: Problems,
    models: Waveforms,
    grid: Grid,
    degree: int,
    initial_shrinkage: bool = False,
    known: Array | None = None,
) -> Pass:
    """One E-step, and the waveforms refitted to it. `hopeful` and `known` are passed to `fit_shape`."""
    tracked = track(models, grid, problems.series, problems.owners, problems.targets)
    tracked = pinned(tracked, models, grid, problems.series, problems.trains, problems.targets)
    shape = fit_shape(tracked.sums[0], tracked.sums[1], problems.spectrum(models, degree), initial_shrinkage, known)
    return Pass(models, tracked, shape, unwrapped(tracked.lags))


def mean_frequency(problems: Problems, e_step: Pass) -> Array:
    """Each model's mean angular frequency, from the advance of its tracked phase."""
    offsets = problems.series.offsets
    gained = np.bincount(problems.owners, e_step.lags[offsets[1:] - 1] - e_step.lags[offsets[:-1]])
    return e_step.models.omega + gained / np.maximum(problems.durations, 1e-9)


def rescaled(problems: Problems, models: Waveforms, tracked: Tracked, floor: float) -> Waveforms:
    """The models with their noise scaled as a whole to suit the innovations, but not below the floor."""
    weights, _, scores = tracked.sums.sum(axis=-1)
    log_spread = models.log_spread.copy()
    log_spread[..., 0] += _OVER_RELAXATION * np.log((scores + 1) / (weights + 1))
    least = np.log(floor * problems.variances * problems.row_counts[:, None] / models.sizes[..., WHITE])
    log_spread[..., 0] = np.maximum(log_spread[..., 0].real, least)
    return models._replace(log_spread=log_spread)


def with_background(models: Waveforms, sizes: Array) -> Waveforms:
    log_spread = models.log_spread.copy()
    log_spread[..., 0] = np.log(STUDENT_SCALE)
    return models._replace(sizes=sizes, log_spread=log_spread)


def null_log_likelihoods(problems: Problems, memories: Array, floor: float) -> Array:
    """The log-likelihood of each model's rows under noise alone."""
    still = np.zeros(len(memories))
    grid = Grid(16, 1)
    models = flat(still, still, problems.background(0.0, memories, floor)[0])
    for _ in range(2):
        models = rescaled(
            problems, models, track(models, grid, problems.series, problems.owners, problems.targets), floor
        )
    return log_likelihoods(models, grid, problems.series, problems.owners)
