"""The coupling function: what a source adds to a target's frequency, against the difference of their phases."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .beats import Beats
from .link_test import harmonics

# Empirical choices, unless a comment gives another source.
_RATIO_RANGE = 0.6, 1.5  # of the frequencies; beyond them, the difference sweeps too far in a cycle to be followed
_MAX_PHASE_GAP = np.pi / 3  # in radians, between observed phase differences that still cover the circle
_MAX_HARMONICS = 3
_CYCLES_PER_HARMONIC = 20  # cycles of data needed for each harmonic
_WALD_THRESHOLD = 8.0  # chi-squared on two degrees of freedom, at p = 0.02
_N_LAGS = 4  # cycles over which errors may be correlated
_MAX_DENOMINATOR = 4  # of a locking ratio n:m
_PHASE_GRID = np.linspace(0, 2 * np.pi, 72, endpoint=False)


class Effect(NamedTuple):
    """The strength of one link, its phase locking, and the Fourier coefficients of its coupling function."""

    strength: float = np.nan
    locking: float = np.nan
    # On the cosine and the sine of each harmonic. None unless the phase difference covers the circle.
    coef: Array | None = None
    covariance: Array | None = None

    def at(self, differences: Array) -> tuple[Array, Array]:
        """The function, and its standard error."""
        assert self.coef is not None and self.covariance is not None
        terms = harmonics(differences, len(self.coef) // 2)
        return terms @ self.coef, np.sqrt(np.maximum(np.sum(terms @ self.covariance * terms, axis=-1), 0))


def cycle_terms(source: Beats, target: Beats, n_harmonics: int) -> tuple[Array, Array]:
    """For each of the target's cycles, the mean of each term of the function: as it was, and as foreseen at its start.

    A cycle's own noise moves the first, which would bias a regression on it. The second serves as its instrument.
    """
    ratio = np.median(target.lengths) / np.median(source.lengths)
    at_start = source.phases_so_far(target.starts)
    if not _RATIO_RANGE[0] < ratio < _RATIO_RANGE[1]:
        return harmonics(source.phases(target.starts), n_harmonics), harmonics(at_start, n_harmonics)
    detuning = np.median(target.lengths / np.interp(target.starts, source.starts, source.typical)) - 1
    attenuation = np.repeat(np.sinc(detuning * np.arange(1, n_harmonics + 1)), 2)
    at_middle = source.phases(target.starts + target.lengths / 2) - np.pi
    return attenuation * harmonics(at_middle, n_harmonics), harmonics(at_start + np.pi * detuning, n_harmonics)


def _iv_regression(frequencies: Array, terms: Array, instruments: Array) -> tuple[Array, Array]:
    """The coefficients by instrumental variables, and Newey and West's covariance."""
    inverse = np.linalg.pinv(instruments.T @ terms)
    coef = inverse @ (instruments.T @ frequencies)
    effects = (instruments * (frequencies - terms @ coef)[:, None]) @ inverse.T
    covariance = effects.T @ effects
    for lag in range(1, _N_LAGS + 1):
        shared = effects[lag:].T @ effects[:-lag]
        covariance += (1 - lag / (_N_LAGS + 1)) * (shared + shared.T)
    return coef, covariance * len(terms) / max(len(terms) - (1 + _N_LAGS / 2) * len(coef), 1)


def _locking(differences: Array, ratio: float) -> float:
    """The resultant length of the source's phase at the target's events, or of its multiple that a ratio n:m fixes."""
    multiple = Fraction(ratio).limit_denominator(_MAX_DENOMINATOR).denominator if ratio > 1 else 0
    multiple = multiple or Fraction(1 / ratio).limit_denominator(_MAX_DENOMINATOR).numerator
    return float(min(max(abs(np.exp(1j * n * differences).mean()) for n in (1, multiple)), 1.0))


def effect_of(source: Beats, target: Beats, given: Array) -> Effect:
    """Estimate the source's effect on the target.

    `given` holds the terms of other sources, for each of the target's cycles.
    """
    terms, instruments = cycle_terms(source, target, _MAX_HARMONICS)
    used = ~np.isnan(terms[:, 0] + instruments[:, 0])
    if used.sum() < 2 * _N_LAGS:
        return Effect()
    differences = source.phases(target.starts[used])
    locking = _locking(differences, float(np.median(target.lengths) / np.median(source.lengths)))
    frequencies = 2 * np.pi / target.lengths[used]
    others = np.column_stack([np.ones(used.sum()), np.nan_to_num(given[used])])
    ranked = np.sort(differences)
    if np.diff(ranked, append=ranked[0] + 2 * np.pi).max() > _MAX_PHASE_GAP:
        # Only the slope shows, which a sine of that strength would have at its steepest.
        causal = source.phases_so_far(target.starts[used])
        offsets = np.angle(np.exp(1j * causal) * np.exp(-1j * causal).mean())
        return Effect(abs(float(np.linalg.lstsq(np.column_stack([offsets, others]), frequencies)[0][0])), locking)
    for n_harmonics in range(int(np.clip(used.sum() // _CYCLES_PER_HARMONIC, 1, _MAX_HARMONICS)), 0, -1):
        n = 2 * n_harmonics
        coef, covariance = _iv_regression(
            frequencies, *(np.hstack([each[used, :n], others]) for each in (terms, instruments))
        )
        coef, covariance = coef[:n], covariance[:n, :n]
        if coef[-2:] @ np.linalg.pinv(covariance[-2:, -2:]) @ coef[-2:] > _WALD_THRESHOLD:
            break
    return Effect(float(np.ptp(harmonics(_PHASE_GRID, n_harmonics) @ coef)) / 2, locking, coef, covariance)
