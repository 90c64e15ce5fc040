"""The loud part of a record that is quiet for most of its length, such as a ring-down with a long tail."""

import numpy as np

from .._data.series import Series
from .._runtime.arrays import Array

_MEDIAN_SQUARE = 0.455  # of a standard normal variable
# Empirical choices. Powers are in units of the record's usual one.
_RAISED = 2.0  # the power above which a row adds to a stretch
_CEILING = 25.0  # on the power of a row, so that a spike makes no stretch
_LOUD = 6.0  # the least mean power of a stretch
_FEWEST_ROWS = 8
_TAIL = 1.5  # of a stretch's length, which is added after it
_LARGEST_SHARE = 0.5  # of the trajectory; the judge sees a longer stretch well enough in the whole


def _loudest_run(values: Array) -> slice | None:
    """The run of rows with the largest sum of raised power, with its tail."""
    seen = values[:, np.isfinite(values).any(axis=0)]
    if not seen.size:
        return None
    squares = (seen - np.nanmedian(seen, axis=0)) ** 2
    usual = np.nanmedian(squares, axis=0) / _MEDIAN_SQUARE + 1e-12
    powers = np.nan_to_num(np.minimum(squares / usual, _CEILING), nan=_RAISED).max(axis=1)
    sums = np.r_[0, np.cumsum(powers - _RAISED)]
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    start = int(np.argmin(sums[: stop + 1]))
    length = int((1 + _TAIL) * (stop - start))
    if stop - start < _FEWEST_ROWS or powers[start:stop].mean() < _LOUD or length > _LARGEST_SHARE * len(values):
        return None
    return slice(start, min(start + length, len(values)))


def loud_stretches(series: Series) -> Series | None:
    """One stretch from each trajectory that has one. None unless most have."""
    runs = [(rows.start, _loudest_run(series.values[rows])) for rows in series.slices()]
    found = [slice(first + run.start, first + run.stop) for first, run in runs if run is not None]
    return series.take(found) if 2 * len(found) > len(runs) else None
