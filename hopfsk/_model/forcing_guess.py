"""The first guess at the response to inputs, and at how they show in the channels directly."""

from dataclasses import replace

import numpy as np

from .._data.series import Series, moving_mean
from .._runtime.arrays import Array
from .forcing import BROAD_KICK, FIRST_DECAY, UNFORCED, Forcing, Unforced

FIRST_HARMONICS = 2  # while the form of the model is searched for
_TYPICAL = 0.9  # quantile of the sizes that are not zero


def _typical(sizes: Array) -> Array:
    return np.array(
        [np.quantile(column[column > 1e-9 * column.max()], _TYPICAL) if column.any() else 1.0 for column in sizes.T]
    )


def direct_guess(series: Series) -> Array:
    """(n_inputs, n_channels): from the jumps that the channels share with the inputs. A smooth input has none."""
    n = series.inputs.shape[1] // 2
    rows = np.flatnonzero(np.diff(series.elapsed, prepend=0)[:-1] > 0)[1:]
    rows = rows[series.elapsed[rows + 1] > 0]
    inputs, values = (
        each[rows + 1] - 2 * each[rows] + each[rows - 1] for each in (series.inputs[:, :n], series.values)
    )
    steps = series.inputs[rows, :n] - series.inputs[rows - 1, :n]
    roughness = np.minimum(np.sum(inputs**2, axis=0) / (np.sum(steps**2, axis=0) + 1e-300), 1)
    fits = [np.linalg.lstsq(inputs[~np.isnan(column)], column[~np.isnan(column)])[0] for column in values.T]
    return np.transpose(fits) * roughness[:, None] ** 2


def without_direct(series: Series) -> Series:
    if not len(series.inputs):
        return series
    return replace(
        series, values=series.values - series.inputs[:, : series.inputs.shape[1] // 2] @ direct_guess(series)
    )


def first_forcing(series: Series, period: float, n_harmonics: int) -> Forcing:
    """No response yet, in units that suit these data."""
    n = series.inputs.shape[1] // 2
    clock = series.joined_times(period)
    values = _typical(np.abs(series.inputs[:, :n]))
    step = float(np.median(np.diff(np.unique(clock)))) if np.ptp(clock) else 1.0
    doses = _typical(np.abs(moving_mean(clock, series.inputs[:, n:], max(period / 4, step), series.offsets))) * max(
        period / 4 / step, 1
    )
    still = Forcing(
        np.zeros((n, 1), dtype=complex), direct_guess(series) * values[:, None], values, doses, 0, 0, np.empty(0)
    )
    forcing = still.with_harmonics(n_harmonics, 0)
    return forcing._replace(variances=np.maximum(forcing.variances, FIRST_DECAY * BROAD_KICK))


def guess_forcing(series: Series, period: float) -> Forcing | Unforced:
    return first_forcing(series, period, FIRST_HARMONICS) if len(series.inputs) else UNFORCED
