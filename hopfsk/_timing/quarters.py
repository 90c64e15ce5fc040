"""What each quarter of a cycle says of the rhythm's size and phase, and in which quarters the rhythm is present."""

from typing import NamedTuple

import numpy as np

from .._data.series import Series, channel_means, moving_mean
from .._filters.best_path import best_path
from .._runtime.arrays import Array
from .template import Template

# Empirical choices, unless a comment gives another source.
PER_CYCLE = 4
_DETUNINGS = 0.62, 1.6  # speeds at which the template matches only noise
_SIZE_CYCLES = 2  # over which the size is taken as constant
_CHI2_MEDIAN = 0.455  # the median of a squared standard normal
_NOISE_CYCLES = 2.5  # over which the noise is measured locally
_NOISE_ALLOWANCE = 2.0  # times the usual noise, which those few cycles reach by chance
_OVERFIT_FACTOR = 1.3  # by which the trend and the sizes have lowered that noise
_MIN_NOISE = 0.003  # in one cycle's size, over the usual size
# For `is_present`. The first two are in standard errors of one cycle's size.
_NOISE_SIZE = 1.3  # the size that a free phase finds in noise alone
_MIN_SIZE = 5.0
# Shares of the usual size, which bound those two for a weak rhythm.
_MAX_NOISE_SHARE = 0.25
_MAX_FLOOR_SHARE = 0.7
_SIZE_RATIO = 1.6  # between neighbours on the grid of sizes
_MAX_SIZE = 3.0  # times the usual size
_SIZE_TOLERANCE = 0.25  # the relative error of a size, by which the waveform may differ
_SWITCH_COST = 5.0  # in nats, of a start or a stop
_STEP_COST = 2.5  # of a step on that grid, so that a few far smaller cycles are likelier to be silence
_MIN_RUN = 2 * PER_CYCLE + 1  # quarters; a shorter pause is a missed beat, and a shorter episode is chance


class Quarters(NamedTuple):
    """The size and the phase in each quarter of a cycle. Information is the inverse of a variance."""

    edges: Array  # one more than there are quarters
    matches: Array  # the size times its information
    information: Array  # on the size
    times: Array  # at which the phase is measured
    phases: Array
    phase_information: Array

    @property
    def middles(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def cycle_noise(self) -> float:
        """The standard error of one cycle's size."""
        measured = self.information > 0
        return float((PER_CYCLE * self.information.sum() / max(measured.sum(), 1) + 1e-12) ** -0.5)

    def sizes(self, n_cycles: float, stretches: Array | None = None) -> tuple[Array, Array]:
        """The size over `n_cycles` around each quarter, and its standard error. No window leaves its stretch."""
        width = max(1, round(PER_CYCLE * n_cycles))
        n = len(self.matches)
        bounds = np.array([0, n]) if stretches is None else np.r_[0, np.flatnonzero(np.diff(stretches)) + 1, n]
        first = np.repeat(bounds[:-1], np.diff(bounds))
        end = np.repeat(bounds[1:], np.diff(bounds))
        low = np.maximum(np.minimum(np.arange(n) - width // 2, end - width), first)
        sums = np.cumsum(np.pad([self.matches, self.information], ((0, 0), (1, 0))), axis=1)
        matches, information = sums[:, np.minimum(low + width, end)] - sums[:, low]
        information = np.maximum(information, 1e-12)
        return matches / information, information**-0.5

    @property
    def usual_size(self) -> float:
        """The mean size, weighted by the size itself, so that quiet stretches do not count."""
        sizes, errors = self.sizes(_SIZE_CYCLES)
        weights = np.maximum(sizes, 0) * (errors < 3 * self.cycle_noise)
        return float(weights @ sizes / (weights.sum() + 1e-300)) + 1e-12


def _noise_along(template: Template, phases: Array, residuals: Array, weights: Array) -> Array:
    """For each row, the residuals' variance near the template's own frequencies, over that of white ones.

    It is the usual one, unless the cycles around have far more, as from an artefact or a bend of the trend.
    """
    cycles = ((phases - phases[0]) // (2 * np.pi)).astype(int)
    scores = np.empty((cycles[-1] + 1, len(_DETUNINGS)))
    for detuning, into in zip(_DETUNINGS, scores.T, strict=True):
        wave = template.at(detuning * phases)[0]
        matches, energies = (np.bincount(cycles, np.sum(weights * wave * each, axis=1)) for each in (residuals, wave))
        into[:] = matches**2 / np.where(energies > 0, energies, np.nan)
    if np.isnan(scores).all(axis=0).any():
        return np.ones(len(phases))
    usual = _OVERFIT_FACTOR * np.exp(np.mean(np.log(np.nanmedian(scores, axis=0) / _CHI2_MEDIAN + 1e-12)))
    local = moving_mean(np.arange(len(scores)) + 0.0, scores, _NOISE_CYCLES).mean(axis=1)
    return np.maximum(usual, local - _NOISE_ALLOWANCE * usual)[cycles]


def measure_quarters(rows: Series, template: Template, phases: Array) -> Quarters:
    """Measure the quarters of one trajectory without drift, by regression on the template and on its slope."""
    observed = ~np.isnan(rows.values)
    values = np.nan_to_num(rows.values)
    counts = rows.counts if len(rows.counts) else observed * 1.0
    wave, slope = template.at(phases)
    products = np.column_stack([np.sum(counts * wave * each, axis=1) for each in (values, wave)])
    match, energy = moving_mean(rows.times, products, _SIZE_CYCLES * template.period).T
    sizes = (np.maximum(match, 0) / (energy + 1e-12))[:, None]
    residuals = values - sizes * wave
    variances = channel_means(np.where(observed, counts * residuals**2, np.nan))
    weights = counts / (variances + 1e-6 * channel_means(values**2).sum() + 1e-300)
    rising = np.maximum.accumulate(phases)
    weights /= _noise_along(template, rising, residuals, weights)[:, None]

    turns = np.floor(rising * PER_CYCLE / (2 * np.pi))
    firsts = np.flatnonzero(np.diff(turns, prepend=-np.inf))

    def total(by_value: Array) -> Array:
        return np.add.reduceat(np.sum(weights * by_value, axis=1), firsts)

    edges = np.r_[rows.times[0], (rows.times[firsts[1:] - 1] + rows.times[firsts[1:]]) / 2, rows.times[-1]]
    leverage = (sizes * slope) ** 2 + 1e-30
    information = total(leverage) + 1e-300
    times = np.where(information > 1e-200, total(leverage * rows.times[:, None]) / information, rows.times[firsts])
    measured = total(leverage * phases[:, None]) / information + np.clip(
        total(sizes * slope * residuals) / information, -np.pi, np.pi
    )
    quarters = Quarters(edges, total(wave * values), total(wave**2), times, measured, information)
    trust = min((quarters.cycle_noise / (_MIN_NOISE * quarters.usual_size)) ** 2, 1)
    return Quarters(edges, trust * quarters.matches, trust * quarters.information, times, measured, trust * information)


def is_present(quarters: Quarters, least_usual: float = 0.0) -> Array:
    """Whether the rhythm is present in each quarter: the best path through silence and a grid of sizes.

    The usual size counts as at least `least_usual` times the template's.
    """
    usual = max(quarters.usual_size, least_usual)
    noise = quarters.cycle_noise
    least = min(_MIN_SIZE * noise, _MAX_FLOOR_SHARE * usual)
    grid = least * _SIZE_RATIO ** np.arange(np.log(_MAX_SIZE * usual / least) / np.log(_SIZE_RATIO))
    sizes = np.r_[min(_NOISE_SIZE * noise, _MAX_NOISE_SHARE * usual), grid]

    information = quarters.information[:, None] + 1e-300
    inflation = 1 + information * np.r_[0, _SIZE_TOLERANCE * grid] ** 2
    errors = (quarters.matches[:, None] - information * sizes) ** 2 / information
    rewards = -0.5 * (errors / inflation + np.log(inflation))
    present = best_path(rewards, np.r_[_SWITCH_COST, np.full(len(grid) - 1, _STEP_COST)], _SWITCH_COST) > 0

    present = _gaps_filled(present, PER_CYCLE + 1)
    present = ~_gaps_filled(~present, min(_MIN_RUN, int(present.sum())), ends=True)
    return _gaps_filled(present, _MIN_RUN)


def _gaps_filled(marks: Array, shortest: int, ends: bool = False) -> Array:
    """The marks with gaps under `shortest` filled. Those at the two ends count double, unless `ends` is set."""
    firsts = np.flatnonzero(np.diff(marks, prepend=~marks[0]))
    lengths = np.diff(firsts, append=len(marks))
    counted = lengths.copy()
    counted[[0, -1]] *= 1 if ends else 2
    return np.repeat(marks[firsts] | (counted < shortest), lengths)
