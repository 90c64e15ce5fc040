"""Follows the phase of every proposed period side by side, for a few iterations of EM on a coarse grid."""

from typing import NamedTuple

import numpy as np

from .._data.series import Series, group_edges, n_even_groups
from .._filters.grid_passes import Grid, log_likelihoods
from .._runtime.arrays import Array
from .._waveform_em import em
from .._waveform_em.em import Pass, Problems
from . import views
from .proposals import LOOSE, STEADY, Proposals

# Empirical choices, unless a comment gives another source.
_GRID = Grid(48, 2)
_DEGREE = 9  # harmonics
_N_INITIAL = 2  # iterations under generous white noise, which lock on from far off
_N_FINAL = 4  # iterations under the noise that is fitted to the residuals
_RED_TIMES = np.array([0.015, 0.05, 0.15, 0.5])  # correlation times of the red noise, in periods
_MAX_PERIOD_RATIO = 1.5  # the factor by which a wandering candidate may move
_NOISE_FLOOR = 0.02  # share of the variance; finer detail than this says nothing about the period
_RANDOM_CV = 0.4  # of cycles that are as good as random events
_LOOSE_BINS = 24  # in a cycle
_LOOSE_ROWS = 1200  # a time budget, as is _STEADIER_ROWS
_STEADIER_BINS = 16  # a steadier phase makes use of more cycles
_STEADIER_ROWS = 3000
_MIN_GROUP_ROWS = 12_000  # these take several times as long as a group's overhead
_MAX_GROUPS = 4


class Tracks(NamedTuple):
    """The result of tracking. Each array runs over the candidates."""

    problems: Problems
    last: Pass
    cvs: Array
    periods: Array
    gains: Array  # in log evidence over white and red noise
    regularities: Array  # in log-likelihood over the same waveform at random times


def diffusion(periods: Array | float, cvs: Array | float) -> Array:
    """The phase diffusion, in rad² per step, that gives the cycles' lengths this CV."""
    return np.divide((2 * np.pi * cvs) ** 2, periods)


def _bins_and_rows(cvs: Array) -> tuple[Array, Array]:
    return np.where(cvs == LOOSE, _LOOSE_BINS, _STEADIER_BINS), np.where(cvs == LOOSE, _LOOSE_ROWS, _STEADIER_ROWS)


def in_groups(proposals: Proposals, n_samples: int) -> list[Proposals]:
    """The proposals in groups of about equal work, for the workers. The groups depend on the data alone."""
    bins, rows = _bins_and_rows(proposals.cvs)
    offsets = np.cumsum(np.append(0, np.minimum(rows, n_samples / np.maximum(proposals.periods // bins, 1))))
    n_groups = min(n_even_groups(int(offsets[-1]) // _MIN_GROUP_ROWS), _MAX_GROUPS)
    return [proposals.take(np.arange(*edges)) for edges in group_edges(offsets, n_groups)]


def track(series: Series, runs: Array, proposals: Proposals, tones: Array, band: tuple[float, float]) -> Tracks:
    """Fit a waveform and a phase to each proposal.

    `runs` are from `views.run_durations`, and `tones` are frequencies. No period leaves the band.
    """
    periods, cvs = proposals
    bins, rows = _bins_and_rows(cvs)
    problems = views.view(series, runs, periods, bins, rows, tones * views.is_removed(tones, periods, cvs == STEADY))
    furthest = np.where(cvs == STEADY, 1, _MAX_PERIOD_RATIO)
    slowest = 2 * np.pi / np.minimum(periods * furthest, band[1])
    fastest = 2 * np.pi / np.maximum(periods / furthest, band[0])
    red_times = periods[:, None] * _RED_TIMES
    models = em.from_excursions(problems, 2 * np.pi / periods, diffusion(periods, cvs), _DEGREE)
    for iteration in range(-_N_INITIAL, _N_FINAL):
        last = em.expect(problems, models, _GRID, _DEGREE, initial_shrinkage=iteration < 0)
        omega = em.mean_frequency(problems, last).clip(slowest, fastest)
        models = models._replace(omega=omega, harmonics=last.shape.harmonics)
        if iteration in (-1, 0):
            models = em.with_background(models, problems.background(last.tracked.expected, red_times, _NOISE_FLOOR)[0])
        elif iteration > 0:
            models = em.rescaled(problems, models, last.tracked, _NOISE_FLOOR)
    likelihoods = last.tracked.log_likelihoods
    gains = likelihoods - last.shape.cost - em.null_log_likelihoods(problems, red_times, _NOISE_FLOOR)
    at_random = last.models._replace(diffusion=diffusion(periods, _RANDOM_CV))
    regularities = likelihoods - log_likelihoods(at_random, _GRID, problems.series, problems.owners)
    return Tracks(problems, last, cvs, 2 * np.pi / models.omega, gains, regularities)
