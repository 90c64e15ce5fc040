"""The stretch of time that samples cover, which a stray time stamp must not widen."""

import numpy as np

from .._runtime.arrays import Array

_MAX_STRAY_SHARE = 0.02  # of the times, at each end; empirical
_STRAY_DISTANCE = 3.0  # in spans of the other times; empirical


def main_rows(times: Array) -> slice:
    """The rows of sorted times, without a few at either end that lie far from the rest."""
    n_doubtful = max(1, int(_MAX_STRAY_SHARE * len(times)))
    if len(times) < 4 * n_doubtful or not (span := times[-1 - n_doubtful] - times[n_doubtful]):
        return slice(0, len(times))
    first = np.searchsorted(times, times[n_doubtful] - _STRAY_DISTANCE * span)
    return slice(int(first), int(np.searchsorted(times, times[-1 - n_doubtful] + _STRAY_DISTANCE * span, "right")))


def even_times(clocks: list[Array], n_times: int) -> Array:
    """Evenly spaced times across the `main_rows` of all these trajectories."""
    ends = np.array([times[main_rows(times)][[0, -1]] for times in clocks])
    return np.linspace(ends.min(), ends.max(), n_times)
