"""Runs the grid of phases for several waveforms at once, each on its own trajectories."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._data.series import NO_ROWS, Series, group_edges, n_even_groups
from .._model.cycle import on_circle
from .._model.waveform import on_grid
from .._runtime.arrays import Array
from .._runtime.lanes import SINGLE_LANES, lane_arrays
from .._runtime.workers import Mapper, in_threads, in_turn
from .phase_grid import DENSITY, EXPECTED, LEVEL_VARIANCE, Belief, GridModel, GridTape, Work, filter_rows, track_spans

_TAPE_NUMBERS = 2**19  # a trajectory that needs more is smoothed in windows
_WINDOW_NUMBERS = 2**17  # these fit the processor's second cache
_SMALLEST_GROUP = 2**18  # rows times bins; less takes no longer than handing it to a thread
_MAX_GROUPS = 4  # as each has its own sums for every model
STUDENT_SCALE = 0.75  # the squared scale that the grid's Student density takes for Gaussian noise of unit variance


class Waveforms(NamedTuple):
    """Each array's first axis runs over the models."""

    omega: Array
    diffusion: Array
    harmonics: Array  # (n_models, n_channels, degree + 1), complex
    log_spread: Array  # the same for the log of the noise's factor
    sizes: Array  # (n_models, n_channels, 4), as in Noise

    def take(self, which: Array | list[int]) -> "Waveforms":
        return Waveforms(*(array[which] for array in self))


class Grid(NamedTuple):
    n_bins: int  # a multiple of 16
    n_offsets: int  # the tables are this much finer
    mapper: Mapper = in_turn  # the workers that share its passes

    @property
    def size(self) -> int:
        return self.n_bins * self.n_offsets

    def tables(self, models: Waveforms) -> Array:
        root_precision = np.exp(-0.5 * on_grid(models.log_spread, self.size))
        curves = np.stack([on_grid(models.harmonics, self.size), root_precision], axis=2)
        curves = curves.reshape(*curves.shape[:3], self.n_bins, self.n_offsets).transpose(0, 4, 1, 2, 3)
        return np.ascontiguousarray(np.concatenate([curves, curves], axis=-1), dtype=np.float32)

    def folded(self, sums: Array) -> Array:
        """Sums laid out as tables, as (3, n_models, n_channels, size)."""
        sums = (sums[..., : self.n_bins] + sums[..., self.n_bins :]).transpose(3, 0, 2, 4, 1)
        return sums.reshape(*sums.shape[:3], self.size).astype(float)

    def workspace(self, n_channels: int, n_rows: int, n_beliefs: int) -> tuple[Belief, GridTape, Work]:
        n = self.n_bins
        if n % SINGLE_LANES or not n:
            raise ValueError(f"A grid of {n} phases is not a multiple of {SINGLE_LANES}.")
        masses, blurred, circle, later, chances, likelihoods, scores = lane_arrays(
            (n_beliefs, 1 + n_channels, 3 * n),
            (1 + n_channels, n),
            (2, n),
            (3 * n,),
            (n_rows, n),
            (n_rows, n),
            (n_rows, n_channels, n),
            dtype=np.float32,
        )
        circle[:] = on_circle(2 * np.pi * np.arange(n) / n).T
        beliefs = Belief(masses, np.full((n_beliefs, LEVEL_VARIANCE + n_channels), np.nan))
        return (
            beliefs,
            GridTape(chances, likelihoods, scores, np.zeros(n_rows)),
            Work(np.zeros(n // 2 + 1, np.float32), np.zeros(n_channels), blurred, circle, later),
        )


class Tracked(NamedTuple):
    log_likelihoods: Array  # by model
    sums: Array  # (3, n_models, n_channels, grid.size): by phase, the weights, the targets and the scores
    lags: Array  # by row: the mean of exp(i (phase - omega × time since the trajectory's start))
    expected: Array  # by row and channel


def _window(n_rows: int, row_size: int) -> int:
    """The rows on the tape. Their root keeps the beliefs before all windows as small as the tape."""
    if n_rows * row_size <= _TAPE_NUMBERS:
        return n_rows
    return max(_WINDOW_NUMBERS // row_size, math.isqrt(n_rows))


def _run(
    models: Waveforms,
    grid: Grid,
    series: Series,
    spans: Array,
    targets: Array,
    n_out: int,
    responses: Array | None = None,
) -> Tracked:
    """Each span has its first row, its end and its model. `n_out` is the number of rows to smooth: all, or none."""
    n_models, n_channels = models.sizes.shape[:2]
    if (
        series.values.shape[1] != n_channels
        or (responses is not None and series.inputs.shape != (len(series.values), 2 * len(responses)))
        or spans[:, 2].max() >= n_models
        or targets.shape not in ((0, 0), series.values.shape)
    ):
        raise ValueError("The model and the data do not match.")
    longest = int(series.lengths.max())
    window = _window(longest, (2 + n_channels) * grid.n_bins) if n_out else 1
    n_windows = -(-longest // window) if n_out else 1
    tables = grid.tables(models)
    omega, diffusion, sizes = (np.ascontiguousarray(array, dtype=float) for array in (*models[:2], models.sizes))
    parts = omega, diffusion, sizes, tables, responses
    out = np.empty((n_out, EXPECTED + n_channels))

    def run_group(group: Array) -> tuple[Array, Array]:
        totals = np.zeros(n_models)
        sums = np.zeros((*tables.shape[:3], 3, tables.shape[-1]), np.float32)
        workspace = grid.workspace(n_channels, window, n_windows)
        track_spans(parts, series.samples, targets, group, *workspace, (totals, sums, out))
        return totals, sums

    offsets = np.concatenate([[0], np.cumsum(spans[:, 1] - spans[:, 0])])
    n_groups = min(n_even_groups(int(offsets[-1]) * grid.n_bins // _SMALLEST_GROUP), _MAX_GROUPS)
    groups = [spans[first:end] for first, end in group_edges(offsets, n_groups)]
    results = in_threads(grid.mapper)(run_group, groups, [()] * len(groups))
    totals, sums = (reduce(np.add, each) for each in zip(*results, strict=True))
    return Tracked(totals, grid.folded(sums), out[:, 0] + 1j * out[:, 1], out[:, EXPECTED:])


def track(
    models: Waveforms,
    grid: Grid,
    series: Series,
    owners: Array,
    targets: Array = NO_ROWS,
    responses: Array | None = None,
) -> Tracked:
    """Smooth each trajectory under the model that owns it, and add up the targets by phase."""
    return _run(models, grid, series, np.column_stack([series.spans, owners]), targets, len(series.values), responses)


def log_likelihoods(models: Waveforms, grid: Grid, series: Series, owners: Array | None = None) -> Array:
    """Without `owners`, every model is tried on every trajectory."""
    spans = series.spans
    if owners is None:
        spans, owners = np.tile(spans, (len(models.omega), 1)), np.repeat(np.arange(len(models.omega)), len(spans))
    return _run(models, grid, series, np.column_stack([spans, owners]), NO_ROWS, 0).log_likelihoods


def log_densities(model: Waveforms, grid: Grid, one: Series) -> Array:
    """Of each row of one trajectory, given those before it, under one model."""
    n_channels = model.sizes.shape[1]
    if one.values.shape[1] != n_channels:
        raise ValueError("The model and the data do not match.")
    (masses, clocks), tape, work = grid.workspace(n_channels, 1, 1)
    parts = GridModel(float(model.omega[0]), float(model.diffusion[0]), model.sizes[0], grid.tables(model)[0], None)
    out = np.empty((len(one.times), EXPECTED + n_channels))
    filter_rows(parts, one.samples, Belief(masses[0], clocks[0]), tape, work, out)
    return out[:, DENSITY]
