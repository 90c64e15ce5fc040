"""Tracks candidate periods side by side for a few iterations of EM, and measures what each explains."""

from typing import NamedTuple

import numpy as np

from .._filters.grid_passes import Grid, Waveforms
from .._learning.waveforms import em
from .._learning.waveforms.em import Problems
from .._runtime.arrays import Array

_MEMORIES = np.array([0.015, 0.05, 0.15, 0.5])  # of the red noise, in periods
_FURTHEST = 1.5  # the factor by which a wandering candidate may move
NOISE_FLOOR = 0.02  # share of the variance; finer detail than this says nothing about the period
COHERENT = 1e-4  # the CV of cycle lengths that stands for none


class Round(NamedTuple):
    grid: Grid
    degree: int
    n_loose: int  # iterations under generous white noise, which lock on from far off
    n_exact: int  # iterations under the noise that is then left


class Entries(NamedTuple):
    """Each array but `phases` runs over the candidates."""

    models: Waveforms
    cvs: Array  # the CV of cycle lengths that each was allowed
    explained: Array  # variance
    powers: Array  # (n, degree): the variance in each harmonic
    evidence: Array  # the log-likelihood less the cost of the harmonics
    slips: Array  # how far the phase is from one turn after a period, on average, in turns
    phases: Array  # by row

    @property
    def periods(self) -> Array:
        return 2 * np.pi / self.models.omega

    @property
    def steady(self) -> Array:
        return self.cvs < 10 * COHERENT

    @property
    def shares(self) -> Array:
        return self.powers / (self.powers.sum(axis=1, keepdims=True) + 1e-300)


def diffusion(periods: Array, cvs: Array) -> Array:
    return (2 * np.pi * cvs) ** 2 / periods


def memories(periods: Array) -> Array:
    return periods[:, None] * _MEMORIES


def _slips(problems: Problems, phases: Array, omega: Array) -> Array:
    series, owners = problems.series, problems.row_owners
    ahead = np.maximum(2 * np.pi / (omega * problems.row_steps), 1).astype(int)[owners] + np.arange(len(phases))
    inside = ahead < np.repeat(series.offsets[1:], series.lengths)
    ahead = np.minimum(ahead, len(phases) - 1)
    expected = omega[owners] * (series.times[ahead] - series.times)
    return problems.mean(
        np.where(inside, np.abs(phases[ahead] - phases - expected) / np.maximum(expected, np.pi), np.nan)
    )


def contest(problems: Problems, models: Waveforms, scales: Array, rules: Round) -> Entries:
    """`scales` are the periods that the problems were binned and detrended for."""
    first, cvs = models.omega, np.sqrt(models.diffusion / (2 * np.pi * models.omega))
    for iteration in range(-rules.n_loose, rules.n_exact):
        done = em.expect(
            problems.steadied if iteration < 0 else problems, models, rules.grid, rules.degree, hopeful=iteration < 0
        )
        counted = em.mean_frequency(problems, done).clip(first / _FURTHEST, first * _FURTHEST)
        models = models._replace(omega=np.where(cvs > 10 * COHERENT, counted, first), harmonics=done.shape.harmonics)
        if iteration in (-1, 0):
            models = em.with_background(
                models, problems.background(done.tracked.expected, memories(scales), NOISE_FLOOR)[0]
            )
        elif iteration > 0:
            models = em.rescaled(problems, models, done.tracked, NOISE_FLOOR)
    left = problems.mean((problems.targets - done.tracked.expected) ** 2)
    explained = np.maximum(problems.variances - left, 0).sum(axis=1)
    evidence = np.nan_to_num(done.tracked.log_likelihoods - done.shape.cost, nan=-np.inf)
    phases = done.phases(problems)
    return Entries(models, cvs, explained, done.shape.powers, evidence, _slips(problems, phases, models.omega), phases)
