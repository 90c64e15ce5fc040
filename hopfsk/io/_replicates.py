"""Whether rows that share a time are replicates, or follow each other within the tick of a coarse clock."""

import numpy as np

from .._data.series import channel_means
from .._runtime.arrays import Array

_MOST_TIMES = 100  # of a usual experiment with replicates
_MOST_REPLICATES = 24
_PRIOR = 4.0  # the log odds that its size alone gives
_CLEARLY_ORDERED = 4.0  # standard errors of a correlation


def _log_odds_of_order(times: Array, column: Array) -> float:
    """Under a coarse clock, the rows of a tick follow the slope between the ticks, and resemble their neighbours."""
    _, firsts, ticks, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
    places = np.arange(len(times)) - firsts[ticks]
    means = np.bincount(ticks, column) / counts
    deviations = column - means[ticks]
    deviations -= (np.bincount(places, deviations) / np.bincount(places))[places]  # a replicate may have an offset
    n_free = len(times) - len(counts)
    variance = deviations @ deviations / n_free + 1e-300

    slopes = np.gradient(means)
    slopes -= slopes.mean()
    real_share = max(1 - variance / counts.mean() / 2 / (np.mean(slopes**2) + 1e-300), 0)
    expected = real_share * slopes[ticks] * ((places + 0.5) / counts[ticks] - 0.5)
    by_slope = (deviations @ expected - expected @ expected / 2) / variance

    within = np.flatnonzero(places)
    likeness = 1 - np.mean((deviations[within] - deviations[within - 1]) ** 2) / (2 * variance)
    return np.inf if likeness * np.sqrt(n_free) > _CLEARLY_ORDERED else float(by_slope)


def is_small_experiment(times: Array) -> bool:
    counts = np.unique(times, return_counts=True)[1]
    return bool(3 <= len(counts) <= _MOST_TIMES and counts.max() <= _MOST_REPLICATES)


def are_replicates(times: Array, values: Array) -> bool:
    """For rows that the file has in the order of their times."""
    if len(np.unique(times)) < 3:
        return False
    filled = np.where(np.isnan(values), channel_means(values), values)
    log_odds = sum(_log_odds_of_order(times, column) for column in filled.T[:: 1 + values.shape[1] // 50])
    return bool(log_odds < (_PRIOR if is_small_experiment(times) else -_PRIOR))
