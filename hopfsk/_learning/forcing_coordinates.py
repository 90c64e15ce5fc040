"""The solver's coordinates for the response to inputs, their shrinkage, and their first guess.

For each input they are the Fourier terms of the outward push on the cycle, those of the forward push, and the terms off
the cycle. The direct effects follow.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from .._data.series import Series, moving_mean
from .._model.forcing import Forcing, powers
from .._runtime.arrays import Array

FIRST_HARMONICS = 2  # while the form of the model is searched for
BROAD_KICK = 1.0  # prior variance of the lowest terms, for a typical dose; and of a direct effect, for a typical value
_FIRST_DECAY = 0.1  # of the prior variance, from one harmonic to the next
_FIRST_OUTER = 0.02  # the factor on that of the terms off the cycle
_DECAYS = np.geomspace(0.03, 0.85, 30)
_FASTEST_SHRINKING = 30
_LEAST_VARIANCE = 1e-10
_TYPICAL = 0.9  # quantile of the sizes that are not zero
OUTWARD, FORWARD, OUTER, DIRECT = range(4)


@cache
def _one_inputs_basis(n_harmonics: int, n_outer: int) -> tuple[Array, Array, Array]:
    """Rows of real weights for each coordinate, with its kind and its harmonic."""
    n_inner = 2 * n_harmonics + 1
    n_terms = len(powers(n_harmonics, n_outer))
    harmonics = (1 + np.arange(n_inner)) // 2
    waves = np.zeros((n_inner, n_terms), dtype=complex)
    halves = np.where(np.arange(n_inner) % 2 | (harmonics == 0), 0.5, -0.5j)  # cosines and sines
    np.add.at(waves, (np.arange(n_inner), n_harmonics + harmonics), halves)
    np.add.at(waves, (np.arange(n_inner), n_harmonics - harmonics), halves.conj())
    rows = np.vstack([waves.view(float), (1j * waves).view(float), np.eye(2 * n_terms)[2 * n_inner :]])
    kinds = np.repeat([OUTWARD, FORWARD, OUTER], [n_inner, n_inner, 2 * (n_terms - n_inner)])
    return rows, kinds, np.concatenate([harmonics, harmonics, np.zeros(2 * (n_terms - n_inner), dtype=int)])


def to_flat(forcing: Forcing) -> Array:
    """The matrix that turns a row of coordinates into `Forcing.flat`."""
    rows = _one_inputs_basis(forcing.n_harmonics, forcing.n_outer)[0]
    return block_diag(*[rows] * len(forcing.doses), np.eye(forcing.direct.size))


def layout(forcing: Forcing) -> tuple[Array, Array, Array]:
    """The input, the kind and the harmonic of each coordinate."""
    _, kinds, harmonics = _one_inputs_basis(forcing.n_harmonics, forcing.n_outer)
    n, n_channels = forcing.direct.shape
    inputs = np.concatenate([np.repeat(np.arange(n), len(kinds)), np.repeat(np.arange(n), n_channels)])
    zeros = np.zeros(n * n_channels, dtype=int)
    return inputs, np.concatenate([np.tile(kinds, n), zeros + DIRECT]), np.concatenate([np.tile(harmonics, n), zeros])


def outward(forcing: Forcing) -> Array:
    """The weights of the outward push on the cycle alone."""
    inner = forcing.kicks[:, : 2 * forcing.n_harmonics + 1]
    out = np.zeros(forcing.kicks.shape, dtype=complex)
    out[:, : inner.shape[1]] = (inner + inner[:, ::-1].conj()) / 2
    return out


def adapted(forcing: Forcing, variances: Array, means: Array, determined: Array) -> Array:
    """MacKay's update, for variances that fall by one factor from each harmonic to the next.

    That factor is how the data choose the number of harmonics. `determined` is each coordinate's share that they fix.
    """
    inputs, kinds, harmonics = layout(forcing)
    out = variances.copy()
    for j, kind in np.ndindex(len(forcing.doses), DIRECT):
        used = (inputs == j) & (kinds == kind) & ((harmonics > 0) | (kind == OUTER))
        if used.any():
            shapes = _DECAYS[:, None] ** harmonics[used]
            counts = np.maximum(determined[used], 1e-6)
            sizes = (means[used] ** 2 / shapes).sum(axis=1) / counts.sum() + _LEAST_VARIANCE
            best = np.argmin(np.log(sizes[:, None] * shapes) @ counts)
            out[used] = np.clip(sizes[best] * shapes[best], variances[used] / _FASTEST_SHRINKING, BROAD_KICK)
    return np.where((harmonics > 1) | (kinds == OUTER), np.maximum(out, _LEAST_VARIANCE), BROAD_KICK)


def with_harmonics(forcing: Forcing, n_harmonics: int, n_outer: int) -> Forcing:
    """The same response with room for more terms, from one that has none off the cycle."""
    n_outer = min(n_outer, n_harmonics)
    more = n_harmonics - forcing.n_harmonics
    kicks = np.pad(forcing.kicks, ((0, 0), (more, more + (2 * n_outer + 1) * (n_outer > 0))))
    _, kinds, harmonics = layout(forcing := forcing._replace(kicks=kicks, n_harmonics=n_harmonics, n_outer=n_outer))
    power = np.repeat(np.sum(np.abs(kicks) ** 2, axis=1) + 1e-4, 2 * kicks.shape[1])
    falling = np.where(kinds == OUTER, _FIRST_OUTER, _FIRST_DECAY * 0.5 ** (harmonics - 2)) * np.pad(
        power, (0, forcing.direct.size)
    )
    return forcing._replace(
        variances=np.where((harmonics > 1) | (kinds == OUTER), np.minimum(falling, BROAD_KICK), BROAD_KICK)
    )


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
    forcing = with_harmonics(still, n_harmonics, 0)
    return forcing._replace(variances=np.maximum(forcing.variances, _FIRST_DECAY * BROAD_KICK))
