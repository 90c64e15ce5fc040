"""Measures of how well a fitted model behaves on its data."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .cycle import asymptotic
from .jit import Array
from .model import Model
from .passes import Passes
from .series import observed_rows

_BLOCK = 200
_LAGS = 12


class Colour(NamedTuple):
    correlation: float  # of successive innovations
    white: bool  # neither they nor their sizes are correlated
    inflation: float  # how many innovations carry the information of one independent value
    outlier_share: float
    n: int


def autocorrelation(innovations: Array, n_lags: int) -> Array:
    """Lags 1 to n_lags, pooled over channels, of standardised innovations with outliers clipped."""
    u = np.clip(np.nan_to_num(innovations), -3, 3)
    return np.array([np.sum(u[lag:] * u[:-lag]) for lag in range(1, n_lags + 1)]) / (np.sum(u * u) + 1e-300)


def _typical_correlations(blocks: Array) -> Array:
    """Medians over blocks, so that a few bad stretches do not count, at the first few lags."""
    products = [np.einsum("bt,bt->b", blocks[:, lag:], blocks[:, :-lag]) for lag in (1, 2, 3, 5)]
    return np.median(products / (np.einsum("bt,bt->b", blocks, blocks) + 1e-300), axis=1)


def colour(innovations: Array) -> Colour:
    # Gaps are closed up, so that sparse sampling does not pass for whiteness.
    columns = [column[~np.isnan(column)] for column in innovations.T]
    of_values, of_sizes = [], []
    for column in filter(len, columns):
        size = min(_BLOCK, len(column))
        blocks = np.clip(column[: len(column) // size * size], -3, 3).reshape(-1, size)
        of_values.append(_typical_correlations(blocks))
        of_sizes.append(_typical_correlations(np.abs(blocks) - np.abs(blocks).mean(axis=1, keepdims=True)))
    joined, correlations = np.concatenate(columns), np.mean(of_values, axis=0)
    chance = 2.5 / np.sqrt(len(joined))
    white = np.abs(correlations).max() < 0.08 + chance and np.mean(of_sizes, axis=0)[0] < 0.12 + chance
    taper = 1 - np.arange(1, _LAGS + 1) / (_LAGS + 1)
    inflation = max(1.0, 1 + 2 * float(taper @ autocorrelation(joined, _LAGS)))
    return Colour(float(correlations[0]), bool(white), inflation, float(np.mean(np.abs(joined) > 3.5)), len(joined))


class Path(NamedTuple):
    """A collapsed fit shows here: its phase does not turn at omega, or its radius is not near 1."""

    rate_error: float  # relative
    typical_rate_error: float  # the same over the middle half of the cycles, so without pauses and slips
    radius: float  # upper quartile; a transient may fill the rest
    lower_radius: float
    excursion: float  # how far from the cycle the state gets, but for its rarest moments
    largest_radius: float

    @property
    def on_cycle(self) -> bool:
        return self.radius > 0.75 and self.lower_radius < 1.25

    @property
    def sane(self) -> bool:
        return abs(self.rate_error) < 0.04 and self.on_cycle


def follow(model: Model, passes: Passes) -> Path:
    series, state = passes.series, asymptotic(model, passes.smoothed_means(model))
    radius, steps = np.abs(state), np.diff(series.times)
    inside = np.ones(len(steps), dtype=bool)
    inside[series.offsets[1:-1] - 1] = False
    counted = inside & (np.minimum(radius[1:], radius[:-1]) > 0.3 * np.quantile(radius, 0.75))
    slips = np.angle(state[1:] * state[:-1].conj() * np.exp(-1j * model.omega * steps))
    error = np.sum(slips[counted]) / (model.omega * np.sum(steps[counted]) + 1e-300)
    by_cycle = (np.cumsum(steps[counted]) * model.omega / (2 * np.pi)).astype(int)
    turns = model.omega * np.bincount(by_cycle, steps[counted])
    errors = (np.bincount(by_cycle, slips[counted]) / (turns + 1e-300))[turns > np.pi]
    typical = stats.trim_mean(errors, 0.25) if len(errors) >= 12 else error
    seen = radius[observed_rows(series.values)]
    lower, upper = np.quantile(seen, [0.25, 0.75])
    return Path(*map(float, (error, typical, upper, lower, np.quantile(np.abs(seen - 1), 0.99), seen.max())))
