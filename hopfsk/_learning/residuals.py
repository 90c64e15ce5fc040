"""Whether a model's innovations are white, and what it costs if they are not."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._runtime.arrays import Array

_BLOCK = 200  # values, over which one correlation is taken
_LAGS = 12  # that are summed for the inflation
_TESTED_LAGS = (1, 2, 3, 5)
_TAPER = 1 - np.arange(1, _LAGS + 1) / (_LAGS + 1)  # Bartlett's
_PATCH = 15  # values
_PATCHY = 1.4  # the variance of their mean square, over that of independent ones
_CLIP = 3.0  # SDs, at which innovations are winsorised
_OUTLIER = 3.5  # SDs, as in the filter
_NEGLIGIBLE = 0.08  # a correlation of values that counts as none
_NEGLIGIBLE_IN_SIZE = 0.12  # the same for their sizes
_MEMORY_LAGS = (1, 2, 3, 4)  # in sums of rows
_MEMORY_LEVEL = 1e-3  # of that test
_MIN_MEMORY = 0.01  # the sum of the squared correlations that matters, however long the record
_CHANCE = 2.5  # standard errors, which are added to both


class Whiteness(NamedTuple):
    correlation: float  # of successive innovations
    white: bool  # neither they nor their sizes are correlated
    inflation: float  # how many innovations carry the information of one independent value
    outlier_share: float
    size: float  # their root mean square, without outliers; 1 under a model that was fitted to them
    n: int

    @property
    def chance(self) -> float:
        """The correlation that independent values reach now and then."""
        return _CHANCE / math.sqrt(self.n)


def autocorrelation(innovations: Array, n_lags: int) -> Array:
    """Lags 1 to n_lags, pooled over channels, of standardised innovations with outliers clipped."""
    u = np.where(np.isnan(innovations), 0.0, innovations.clip(-_CLIP, _CLIP))
    return np.array([np.vdot(u[lag:], u[:-lag]) for lag in range(1, n_lags + 1)]) / (np.vdot(u, u) + 1e-300)


def _typical_correlations(blocks: Array, lags: tuple[int, ...]) -> Array:
    """Medians over blocks, so that a few bad stretches do not count."""
    products = np.array([np.vecdot(blocks[:, lag:], blocks[:, :-lag]) for lag in lags])
    ranked = np.sort(products / (np.vecdot(blocks, blocks) + 1e-300), axis=1)
    return (ranked[:, len(blocks) // 2] + ranked[:, (len(blocks) - 1) // 2]) / 2


def is_patchy(innovations: Array) -> bool:
    """Whether their size varies from stretch to stretch by more than chance."""
    squares = innovations.T[~np.isnan(innovations.T)].clip(-_OUTLIER, _OUTLIER) ** 2
    blocks = squares[: len(squares) // _PATCH * _PATCH].reshape(-1, _PATCH).mean(axis=1)
    return len(blocks) > 1 and bool(
        blocks.var() / blocks.mean() ** 2 * _PATCH / 2 > _PATCHY + _CHANCE * math.sqrt(3 / len(blocks))
    )


def check_whiteness(innovations: Array) -> Whiteness:
    # Gaps are closed up, so that sparse sampling does not pass for whiteness.
    columns = [column for column in (column[~np.isnan(column)] for column in innovations.T) if len(column)]
    if not columns:  # the filter broke down
        return Whiteness(1.0, False, 1.0, 1.0, math.inf, 1)
    of_values = np.zeros(len(_TESTED_LAGS))
    of_sizes = 0.0
    for column in columns:
        size = min(_BLOCK, len(column))
        blocks = column[: len(column) // size * size].clip(-_CLIP, _CLIP).reshape(-1, size)
        sizes = np.abs(blocks)
        of_values += _typical_correlations(blocks, _TESTED_LAGS) / len(columns)
        of_sizes += _typical_correlations(sizes - sizes.sum(axis=1, keepdims=True) / size, (1,))[0] / len(columns)
    joined = np.concatenate(columns)
    chance = _CHANCE / math.sqrt(len(joined))
    white = np.abs(of_values).max() < _NEGLIGIBLE + chance and of_sizes < _NEGLIGIBLE_IN_SIZE + chance
    inflation = max(1.0, 1 + 2 * float(_TAPER @ autocorrelation(joined, _LAGS)))
    outlier_share = np.count_nonzero(np.abs(joined) > _OUTLIER) / len(joined)
    rms = math.sqrt(np.minimum(joined * joined, _OUTLIER**2).sum() / len(joined))
    return Whiteness(float(of_values[0]), bool(white), inflation, float(outlier_share), rms, len(joined))


def has_memory(innovations: Array, width: int) -> bool:
    """Whether their sums over `width` rows foretell later ones, in any pair of channels: Hosking's portmanteau test.

    A hidden variable leaves too slight a correlation between successive rows to be seen there.
    """
    rows = np.nan_to_num(innovations[: len(innovations) // width * width]).clip(-_CLIP, _CLIP)
    sums = rows.reshape(-1, width, rows.shape[1]).sum(axis=1)
    sums /= np.sqrt(np.mean(sums**2, axis=0)) + 1e-300 if len(sums) else 1.0
    products = np.array([sums[lag:].T @ sums[:-lag] for lag in _MEMORY_LAGS])
    statistic = np.sum(products**2) / max(len(sums), 1)
    return bool(
        chdtrc(products.size, statistic) < _MEMORY_LEVEL and statistic - products.size > _MIN_MEMORY * len(sums)
    )
