"""The stretch of time that samples cover, which a stray time stamp must not widen."""

import numpy as np

from .._runtime.arrays import Array

_STRAY_SHARE = 0.02  # of the times, at each end
_FAR = 3.0  # spans of the others


def main_rows(times: Array) -> slice:
    """Of times in order, all but a few at either end that lie far from the rest."""
    n_doubtful = max(1, int(_STRAY_SHARE * len(times)))
    if len(times) < 4 * n_doubtful or not (span := times[-1 - n_doubtful] - times[n_doubtful]):
        return slice(0, len(times))
    first = np.searchsorted(times, times[n_doubtful] - _FAR * span)
    return slice(int(first), int(np.searchsorted(times, times[-1 - n_doubtful] + _FAR * span, "right")))


def even_times(clocks: list[Array], n_times: int) -> Array:
    """Across the main rows of all these trajectories."""
    ends = np.array([times[main_rows(times)][[0, -1]] for times in clocks])
    return np.linspace(ends.min(), ends.max(), n_times)
