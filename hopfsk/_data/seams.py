"""Signs that the rows of one table are several recordings, stacked without their `groups`."""

import warnings

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._runtime.arrays import Array
from ..exceptions import DataWarning
from .series import channel_means
from .trajectories import Trajectories

# Empirical choices, unless a comment gives another source.
_JUMP_RATIO = 2.0  # of a step at a seam over every other step nearby
_NEARBY_CYCLES = 1.25  # on each side, so that a waveform's sharp edge is compared with the next cycle's
_MIN_NEARBY_STEPS = 30  # on each side; among fewer, chance makes one the largest by far
_MIN_JUMPS = 2  # one alone may well be a reset of the phase
_LENGTH_RATIO = 1.5  # over the longest training trajectory, from which a table is probably several
_SEARCHED_VALUES = 2**20  # a time budget
_REMEDY = (
    "Pass groups=, with the recording's label for each row. In a search, a cross-validation or a pipeline built by "
    "hand, first call sklearn.set_config(enable_metadata_routing=True), and then search.fit(X, groups=groups) or "
    "cross_validate(..., params={'groups': groups}). cross_val_predict gives predict no groups, so use "
    "cv=LeaveOneGroupOut() or trajectory_column there. If X is one recording, pass [X]."
)


def jumps(values: Array, period: float) -> Array:
    """The rows that are reached by a step far larger than any in the cycles around it. `period` is in rows.

    A spike is no jump, as the step back from it is as large. Nor is a lasting shift of the level.
    """
    values = values[: _SEARCHED_VALUES // values.shape[1]]
    if not 1 < period < len(values):
        return np.empty(0, dtype=int)
    steps = np.nan_to_num(np.abs(np.diff(values.astype(float), axis=0)))
    usual = np.where(steps.any(axis=0), steps.mean(axis=0), 1.0)
    sizes = np.linalg.norm(steps / usual, axis=1)
    width = max(int(_NEARBY_CYCLES * period), _MIN_NEARBY_STEPS)
    padded = np.pad(sizes, width)
    largest_from = maximum_filter1d(padded, width, origin=-(width // 2))
    nearby = np.maximum(largest_from[: len(sizes)], largest_from[width + 1 : width + 1 + len(sizes)])
    rows = 1 + np.flatnonzero((sizes > _JUMP_RATIO * nearby) & (nearby > 0))
    rows = rows[(rows >= period) & (rows + period <= len(values))]
    cycle = round(period)
    shifts = [channel_means(values[row : row + cycle]) - channel_means(values[row - cycle : row]) for row in rows]
    return rows[np.linalg.norm(np.reshape(shifts, (-1, len(usual))) / usual, axis=1) < sizes[rows - 1] / _JUMP_RATIO]


def longest_group(trajectories: Trajectories) -> int | None:
    """The number of rows in the longest trajectory. None unless labels divide a table into several."""
    if not trajectories.grouped or len(trajectories.values) < 2:
        return None
    return max(map(len, trajectories.values))


def warn_of_seams(trajectories: Trajectories, period: float, longest_trained: int | None) -> None:
    """Warn if one table looks like several stacked recordings.

    `period` is in rows. `longest_trained` is the `longest_group` of the training data, if X is later data.
    """
    if trajectories.kind != "single" or trajectories.grouped:
        return
    (values,) = trajectories.values
    even = trajectories.times is None and not trajectories.inputs  # a gap or a stimulus explains a jump
    rows = jumps(values, period).tolist() if even else []
    if longest_trained is not None and (rows or len(values) > _LENGTH_RATIO * longest_trained):
        sign = f"The model was fitted with groups of up to {longest_trained} rows, but these {len(values)} have none"
    elif len(rows) >= _MIN_JUMPS:
        sign = f"X jumps at rows {rows[0]} and {rows[1]}, as stacked recordings do"
    else:
        return
    warnings.warn(f"{sign}. All rows were taken as one trajectory. {_REMEDY}", DataWarning, stacklevel=4)
