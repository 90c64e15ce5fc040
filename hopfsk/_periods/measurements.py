"""What is measured of each candidate, once: by its tracked phase, and by the spectrum."""

from typing import NamedTuple

import numpy as np

from .._data.series import observed_rows
from .._runtime.arrays import Array
from .._waveform_em.em import Problems
from .proposals import STEADY
from .spectrum import Spectrum
from .tracking import Tracks

_N_CELLS = 12  # empirical: phase bins in a cycle
_FAR_LAGS = 2, 3, 4  # empirical: in cycles
_PRIOR_PAIRS = 4  # empirical: pairs of cells taken to agree with the waveform, for times too sparse to have any
_PRIOR_CORRELATION = 0.7  # empirical: of those pairs


class Candidates(NamedTuple):
    """The measurements of the candidate periods. Each array runs over the candidates."""

    period: Array
    cv: Array  # of its cycles' lengths, as allowed
    signal: Array  # the name of the form of the data that it follows
    changing: Array  # whether it runs on the ridge's clock, and not on a steady one
    harmonics: Array  # (n, n_channels, 1 + degree)
    shares: Array  # (n, degree): of its variance, in each harmonic
    explained: Array  # variance
    local_variance: Array  # of what is faster than two of its cycles
    signal_variance: Array
    n_rows: Array  # that were tracked
    n_tracked: Array  # cycles
    gain: Array  # in log evidence over white and red noise
    regularity: Array  # in log-likelihood over the same waveform at random times
    certainty: Array  # the mean resultant length of the phase's posterior
    slip: Array  # how far the phase is from one turn after a period, on average, in turns
    recurrence: Array  # the correlation with the same phase, two to four cycles on
    alternation: Array  # the variance left that repeats every second or third cycle
    alternation_ratio: Array  # that, over what chance gives
    n_cycles: Array  # in a trajectory
    significance: Array  # (n, 6): -log p of a spectral peak at each harmonic
    contrast: Array  # the log height of the strongest harmonic over the spectrum's slope
    narrowness: Array  # the log height of its middle, over that of eight resolutions
    miscount: Array  # the log of the spectrum's mean frequency there, over its own
    fold_gain: Array  # at uneven times, the log-likelihood that folding gains


def _slips(problems: Problems, phases: Array, omega: Array) -> Array:
    """For each candidate, the mean relative error of the phase's advance over one period."""
    series = problems.series
    owners = problems.row_owners
    ahead = np.arange(len(phases)) + np.maximum(2 * np.pi / (omega * problems.row_steps), 1).astype(int)[owners]
    inside = ahead < np.repeat(series.offsets[1:], series.lengths)
    ahead = np.minimum(ahead, len(phases) - 1)
    expected = omega[owners] * (series.times[ahead] - series.times)
    slips = np.abs(phases[ahead] - phases - expected) / np.maximum(expected, np.pi)
    return problems.mean(np.where(inside, slips, np.nan))


class _Cells:
    """Rows averaged by twelfths of a cycle. Each stretch begins a cycle, and empty ones follow it."""

    def __init__(self, problems: Problems, phases: Array) -> None:
        series = problems.series
        steps = np.diff(np.floor(phases * _N_CELLS / (2 * np.pi)), prepend=0)
        steps[series.offsets[:-1]] = 0
        gap = 1 + max(_FAR_LAGS)
        cells = np.cumsum(steps.clip(-_N_CELLS, gap * _N_CELLS + steps % _N_CELLS)).astype(int)
        lowest = np.minimum.reduceat(cells, series.offsets[:-1])
        n_cycles = (np.maximum.reduceat(cells, series.offsets[:-1]) - lowest) // _N_CELLS + gap + 1
        self._starts = np.cumsum(n_cycles) - n_cycles
        self._cells = cells + np.repeat(_N_CELLS * self._starts - lowest, series.lengths)
        self._counts = np.bincount(self._cells, ~np.isnan(problems.targets).all(axis=1), _N_CELLS * n_cycles.sum())
        self._filled = (self._counts > 0).reshape(-1, _N_CELLS) * 1.0
        self._owners = problems.owners

    def means(self, values: Array) -> Array:
        """The mean in each cell, (n_cycles, _N_CELLS, n_channels)."""
        sums = [np.bincount(self._cells, column, len(self._counts)) for column in np.nan_to_num(values).T]
        return (np.array(sums) / np.maximum(self._counts, 1)).T.reshape(len(self._filled), _N_CELLS, -1)

    def _total(self, by_cycle: Array) -> Array:
        return np.bincount(self._owners, np.add.reduceat(by_cycle.reshape(len(by_cycle), -1).sum(axis=1), self._starts))

    def covariance(self, means: Array, lag: int, prior: Array | float = 0.0) -> Array:
        products, pairs = (self._total(each * np.roll(each, lag, axis=0)) for each in (means, self._filled))
        return (products + _PRIOR_PAIRS * prior) / (pairs + _PRIOR_PAIRS)

    def power(self, means: Array, n_cycles: int) -> tuple[Array, Array]:
        """The variance that repeats in so many cycles, and what independent cycles would give for that."""
        turns = np.exp(2j * np.pi * np.arange(len(means)) / n_cycles)[:, None, None]
        counts = np.maximum(np.add.reduceat(self._filled, self._starts), 1)[..., None]
        coherent = np.abs(np.add.reduceat(means * turns, self._starts)) ** 2 / counts
        null = np.add.reduceat(means**2, self._starts) / counts
        scale = (n_cycles - 1) / (self._total(self._filled) + 1e-9)
        actual, expected = (scale * np.bincount(self._owners, each.sum(axis=(1, 2))) for each in (coherent, null))
        return actual, expected


def _far_correlation(cells: _Cells, targets: Array, variance: Array) -> Array:
    means = cells.means(targets)
    far = np.mean([cells.covariance(means, lag, _PRIOR_CORRELATION * variance) for lag in _FAR_LAGS], axis=0)
    return (far / (cells.covariance(means, 0) + 1e-300)).clip(-1, 1)


def by_tracking(tracks: Tracks) -> dict[str, Array]:
    """The fields of `Candidates` that come from the tracked phases."""
    problems = tracks.problems
    last = tracks.last
    omega = 2 * np.pi / tracks.periods
    phases = last.phases(problems)
    variance = last.shape.powers.sum(axis=1)
    residuals = problems.targets - last.tracked.expected
    explained = np.maximum(problems.variances - problems.mean(residuals**2), 0).sum(axis=1)
    by_phase = _Cells(problems, phases)
    repeating, by_chance = np.transpose([by_phase.power(by_phase.means(residuals), n) for n in (2, 3)], (1, 0, 2))
    return {
        "period": tracks.periods,
        "cv": tracks.cvs,
        "harmonics": last.shape.harmonics,
        "shares": last.shape.powers / (variance[:, None] + 1e-300),
        "explained": np.minimum(explained, variance) + 1e-12,
        "local_variance": problems.variances.sum(axis=1),
        "n_rows": np.maximum(problems.total(observed_rows(problems.targets).astype(float)), 1),
        "n_tracked": np.maximum(problems.durations / tracks.periods, 1),
        "gain": tracks.gains,
        "regularity": tracks.regularities,
        "certainty": problems.mean(np.abs(last.tracked.lags)),
        "slip": _slips(problems, phases, omega),
        "recurrence": _far_correlation(by_phase, problems.targets, variance),
        "alternation": np.max(repeating - 1.5 * by_chance, axis=0).clip(0),
        "alternation_ratio": np.max(repeating / (by_chance + 1e-12), axis=0),
    }


def _by_one_spectrum(spectrum: Spectrum, periods: Array, shares: Array) -> dict[str, Array]:
    f = 1 / periods
    order = 1 + shares.argmax(axis=1)
    strongest = order * f
    resolution = 1 / spectrum.duration
    peak = spectrum.mean(strongest - 0.15 * f, strongest + 0.15 * f)
    below = spectrum.mean(strongest - 0.55 * f, strongest - 0.33 * f)
    above = spectrum.mean(strongest + 0.45 * f, strongest + np.where(order > 1, 0.7, 1.1) * f)
    middle = spectrum.mean(strongest - resolution / 2, strongest + resolution / 2)
    centres = [spectrum.centre(top - 0.4 * each, top + 0.4 * each) for top, each in zip(strongest, f, strict=True)]
    return {
        "n_cycles": spectrum.duration * f,
        "significance": spectrum.significance(periods),
        "contrast": np.log(peak / np.sqrt(below * above)),
        "narrowness": np.log(middle / spectrum.mean(strongest - 4 * resolution, strongest + 4 * resolution)),
        "miscount": np.log(np.maximum(centres / strongest, 1e-3)),
    }


def by_spectrum(tracked: dict[str, Array], whole: Spectrum, toneless: Spectrum) -> dict[str, Array]:
    """The fields of `Candidates` that come from the spectrum. Only steady candidates see the tones."""
    measured = _by_one_spectrum(toneless, tracked["period"], tracked["shares"])
    steady = tracked["cv"] == STEADY
    if toneless is not whole and steady.any():
        for name, values in _by_one_spectrum(whole, tracked["period"][steady], tracked["shares"][steady]).items():
            measured[name][steady] = values
    return measured
