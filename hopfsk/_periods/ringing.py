"""How closely a record of a few cycles follows one smooth wave, whose size and frequency change steadily.

So few cycles make no peak in a spectrum. But noise or a trend that swings as often seldom keeps so simple a shape.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from .._data.series import Series
from .._runtime.arrays import Array

# Empirical choices, unless a comment gives another source.
_N_BINS = 64
_MIN_DOF = 3  # values beyond a form's parameters, without which it is not tried
_CYCLES = np.arange(1.5, 12, 0.4)  # in the record; these and the next two are the starts of the search
_E_FOLDS = -1.0, 1.0, 4.0
_BENDS = -0.25, 0.0, 0.25  # the fall of the frequency from the start to the middle, as a share of its mean
_MIN_BINS_PER_CYCLE = 3.0
_MAX_E_FOLDS = 20.0
_MAX_EVALUATIONS = 30  # of a shape; a time budget
_TOLERANCE = 1e-5  # relative, of the sum of squares
_DIFFERENCE = 1e-7  # in each parameter of a shape
_MIN_RESIDUAL = 1e-5  # share of the variance; a closer fit says no more


class Form(NamedTuple):
    """A family of smooth waves on a polynomial trend."""

    trend_degree: int
    n_harmonics: int
    bends: bool  # whether the frequency may change
    skipped: float  # share of the record at its start, which a stimulus or a change of medium may have upset

    @property
    def n_parameters(self) -> int:
        return self.trend_degree + 1 + 2 * self.n_harmonics + 2 + self.bends


RING_DOWN = Form(trend_degree=1, n_harmonics=1, bends=False, skipped=0.0)
AFTER_A_START = Form(trend_degree=2, n_harmonics=1, bends=False, skipped=0.15)
SLOWING = Form(trend_degree=3, n_harmonics=2, bends=True, skipped=0.0)
FORMS = RING_DOWN, AFTER_A_START, SLOWING


class Ringing(NamedTuple):
    """The best wave of one form."""

    period: float = 1.0
    n_cycles: float = 0.0
    n_spare: float = 0.0  # values, beyond its parameters
    over_trend: float = 0.0  # the log of the variance that its trend alone leaves, over that which it leaves
    over_curve: float = 0.0  # the same for a polynomial with as many parameters as it has
    roughness: float = 0.0  # of what it leaves: 0 for a smooth curve, and 1 for white noise


def _bins(series: Series) -> tuple[Array, Array]:
    """The times and the means of the longest trajectory, in even shares of its complete rows."""
    rows = series.slices()[int(np.argmax(series.lengths))]
    complete = ~np.isnan(series.values[rows]).any(axis=1)
    times, values = series.times[rows][complete], series.values[rows][complete]
    if len(times) <= _N_BINS:
        return times, values
    firsts = np.arange(_N_BINS) * len(times) // _N_BINS
    counts = np.diff(firsts, append=len(times))
    return np.add.reduceat(times, firsts) / counts, np.add.reduceat(values, firsts) / counts[:, None]


def _exponents(along: Array, form: Form) -> Array:
    """What the cycles, the e-folds of decay and the bend of the cycles each add to a wave's exponent.

    It has the shape (3, n_times, n_harmonics).
    """
    turns = 2j * np.pi * np.arange(1, form.n_harmonics + 1)
    return np.array([np.outer(along, turns), np.outer(0.5 - along, turns**0), np.outer(along * (1 - along), turns)])


def _waves(shapes: Array, exponents: Array) -> Array:
    """The regressors of damped waves, (n_shapes, n_times, 2 n_harmonics).

    Each shape has the cycles, the e-folds of decay and any bend.
    """
    factors = np.zeros((len(shapes), 3))
    factors[:, : shapes.shape[1]] = shapes
    factors[:, 1] = np.minimum(np.maximum(factors[:, 1], -_MAX_E_FOLDS), _MAX_E_FOLDS)
    factors[:, 2] *= factors[:, 0]
    return np.exp(factors @ exponents.reshape(3, -1)).view(float).reshape(len(shapes), exponents.shape[1], -1)


def _fit(times: Array, values: Array, form: Form) -> Ringing:
    first = int(form.skipped * len(times))
    times, values = times[first:], values[first:]
    cycles = _CYCLES[len(times) >= _MIN_BINS_PER_CYCLE * _CYCLES]
    if len(times) < form.n_parameters + _MIN_DOF or times[-1] == times[0]:
        return Ringing()
    duration = times[-1] - times[0]
    along = (times - times[0]) / duration
    curves = np.linalg.qr(np.polynomial.legendre.legvander(2 * along - 1, form.n_parameters - 1))[0]
    trend = curves[:, : form.trend_degree + 1]
    detrended = values - trend @ (trend.T @ values)

    def residuals(shapes: Array, exponents: Array) -> Array:
        waves = _waves(shapes, exponents)
        basis = np.linalg.qr(waves - trend @ (trend.T @ waves))[0]
        return (detrended - basis @ (basis.mT @ detrended)).reshape(len(shapes), -1)

    axes = [cycles, _E_FOLDS] + [_BENDS] * form.bends
    starts: Array = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    exponents = _exponents(along, form)
    start = starts[np.argmin(np.sum(residuals(starts, exponents[..., :1]) ** 2, axis=1))]
    bumps = _DIFFERENCE * np.eye(1 + len(axes), len(axes), -1)

    @lru_cache(maxsize=1)
    def with_slopes(*shape: float) -> tuple[Array, Array]:
        """One call gives both, as the call costs more than the arithmetic."""
        around = residuals(shape + bumps, exponents)
        return around[0], (around[1:] - around[0]).T / _DIFFERENCE

    shape, _, info, *_ = leastsq(
        lambda shape: with_slopes(*shape)[0].copy(),
        start,
        Dfun=lambda shape: with_slopes(*shape)[1].copy(),
        ftol=_TOLERANCE,
        maxfev=_MAX_EVALUATIONS // len(bumps) + 1,
        full_output=True,
    )
    by_trend = np.sum(detrended**2) + 1e-12 * len(times)
    left = info["fvec"] @ info["fvec"] + _MIN_RESIDUAL * by_trend
    by_curve = np.sum((detrended - curves @ (curves.T @ detrended)) ** 2) + _MIN_RESIDUAL * by_trend
    n_cycles = abs(shape[0]) + 1e-9
    n_spare = len(times) - form.n_parameters
    steps = np.diff(info["fvec"].reshape(values.shape), axis=0)
    roughness = min((np.sum(steps**2) / 2 + _MIN_RESIDUAL * by_trend) / left, 1.0)
    return Ringing(duration / n_cycles, n_cycles, n_spare, np.log(by_trend / left), np.log(by_curve / left), roughness)


def measure_ringing(series: Series) -> tuple[Ringing, ...]:
    """The best wave of each of the `FORMS`."""
    times, values = _bins(series)
    return tuple(_fit(times, values, form) for form in FORMS)
