"""Whether something predicts the lengths of a rhythm's cycles, beyond what their own past does.

The statistic is a partial F. Its usual distribution does not hold, as a cycle's length moves the times at which the
predictor is read next. So the null is simulated: lengths are regenerated from their own past, and the unchanged
predictor is read again at the new times.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special
from scipy.signal import lfilter
from scipy.stats import ncf

from .._runtime.arrays import Array
from .beats import Beats

# Empirical choices, unless a comment gives another source.
ENOUGH_CYCLES = 30  # with fewer, even a strong link is often missed
_MIN_DOF = 5  # residual degrees of freedom
_MAX_LAG = 8  # in cycles
_CYCLES_PER_LAG = 50  # a longer record affords more lags, which a rhythm in the lengths needs
_WINSOR_LIMIT = 4.0  # in robust SDs
_MAX_AR_ROOT = 0.99  # below 1, so that the simulated autoregression is stable
_N_SIMULATIONS = 200
_MAX_BATCH_CYCLES = 2**20  # a memory budget

# Reads some predictors at the starts of cycles, from times (..., n) to (..., n, n_predictors). NaN is unknown.
Predictors = Callable[[Array], Array]


def harmonics(phases: Array, n_harmonics: int) -> Array:
    """The cosine and the sine of each harmonic of the phases, along a new last axis."""
    return np.exp(1j * phases[..., None] * np.arange(1, n_harmonics + 1)).view(float)


def _lag_weights(n_cycles: int) -> Array:
    """Columns of weights on the lags from 1: single lags, and then the means of the last four and eight."""
    n_lags = int(np.clip(n_cycles // _CYCLES_PER_LAG, 2, _MAX_LAG))
    means = [(np.arange(_MAX_LAG) < span) / span for span in (_MAX_LAG // 2, _MAX_LAG) if span > n_lags]
    return np.column_stack([np.eye(_MAX_LAG, n_lags), *means])


class FTest(NamedTuple):
    statistics: Array
    n_tested: int
    n_spare: Array  # degrees of freedom

    def p_values(self, noncentrality: float = 0.0) -> Array:
        """The nominal p-values, from the F distribution. NaN with too few cycles."""
        degrees = self.n_tested, np.maximum(self.n_spare, 1)
        tails = (
            ncf.sf(self.statistics, *degrees, noncentrality)
            if noncentrality
            else special.fdtrc(*degrees, self.statistics)
        )
        return np.where(self.n_spare >= _MIN_DOF, tails, np.nan)


def _partial_f(deviations: Array, nuisance: Array, tested: Array) -> FTest:
    """The F test of `tested`, given `nuisance`.

    Leading axes are broadcast. Rows in which `tested` is unknown do not count.
    """
    used = ~np.isnan(tested).any(axis=-1, keepdims=True)
    parts = nuisance, np.nan_to_num(tested), deviations[..., None]
    table = used * np.concatenate(
        [np.broadcast_to(part, (*used.shape[:-1], part.shape[-1])) for part in parts], axis=-1
    )
    gram = table.swapaxes(-1, -2) @ table
    gram += 1e-10 * (gram + 1) * np.eye(gram.shape[-1])
    # The last row of Cholesky's factor splits the sum of squares among the columns, in their order.
    squares = np.linalg.cholesky(gram)[..., -1, :] ** 2
    n_tested = tested.shape[-1]
    spare = used.sum(axis=(-1, -2)) - nuisance.shape[-1] - n_tested
    explained = squares[..., -1 - n_tested : -1].mean(axis=-1)
    return FTest(explained / squares[..., -1] * np.maximum(spare, 1), n_tested, spare)


class Target:
    """A rhythm whose cycles are to be explained. `given` holds further predictors, which need no test."""

    def __init__(self, beats: Beats, given: Array | None = None) -> None:
        self._starts = beats.starts
        self._given = np.empty((len(beats.starts), 0)) if given is None else np.nan_to_num(given)
        self._weights = _lag_weights(len(beats.starts))
        excess = beats.lengths - np.median(beats.lengths)
        spread = max(1.48 * np.median(np.abs(excess)), np.mean(np.abs(excess)))
        self._unit = max(spread, 1e-6 * np.median(beats.lengths))
        deviations = np.clip(excess / self._unit, -_WINSOR_LIMIT, _WINSOR_LIMIT)
        self._deviations = deviations - deviations.mean()

    def _nuisance(self, deviations: Array) -> Array:
        """The nuisance regressors: the past lengths, a constant, and the given predictors."""
        padded = np.concatenate([np.zeros((*deviations.shape[:-1], _MAX_LAG)), deviations[..., :-1]], axis=-1)
        past = sliding_window_view(padded, _MAX_LAG, axis=-1) @ self._weights[::-1]
        fixed = np.column_stack([np.ones(len(self._given)), self._given])
        return np.concatenate([past, np.broadcast_to(fixed, (*deviations.shape, fixed.shape[1]))], axis=-1)

    def test(self, tested: Array) -> FTest:
        """The partial F test of predictors of shape (..., n_cycles, n_predictors)."""
        return _partial_f(self._deviations, self._nuisance(self._deviations), tested)

    def _simulated(self, n_simulations: int, rng: np.random.Generator) -> Array:
        """Cycle lengths under the null, by a wild bootstrap of their autoregression.

        The residuals get random signs, so a stretch that is noisier stays so. The mean length is kept.
        """
        nuisance = self._nuisance(self._deviations)
        coef = np.linalg.lstsq(nuisance, self._deviations)[0]
        residuals = self._deviations - nuisance @ coef
        residuals *= np.sqrt(len(residuals) / max(len(residuals) - len(coef), 1))
        n_past = self._weights.shape[1]
        recursion = np.r_[1, -self._weights @ coef[:n_past]]
        largest = np.abs(np.roots(recursion)).max(initial=0)
        recursion *= (_MAX_AR_ROOT / max(largest, _MAX_AR_ROOT)) ** np.arange(len(recursion))
        signs = rng.choice([-1.0, 1.0], (n_simulations, len(residuals)))
        simulated = lfilter([1], recursion, nuisance[:, n_past:] @ coef[n_past:] + signs * residuals)
        return simulated - simulated.mean(axis=1, keepdims=True)

    def p_value(self, predictors: Predictors, rng: np.random.Generator) -> float:
        """The larger of the nominal p-value and the simulated one, whose tail is extended as a gamma distribution."""
        f_test = self.test(predictors(self._starts))
        nominal = float(f_test.p_values())
        if not nominal < 1:
            return nominal
        null = []
        batch = int(np.clip(_MAX_BATCH_CYCLES // len(self._starts), 1, _N_SIMULATIONS))
        for _ in range(-(-_N_SIMULATIONS // batch)):
            deviations = self._simulated(batch, rng)
            changes = self._unit * (deviations - self._deviations)
            starts = self._starts + np.cumsum(changes, axis=1) - changes
            null.append(_partial_f(deviations, self._nuisance(deviations), predictors(starts)).statistics)
        mean = np.mean(null) + 1e-100
        variance = np.var(null) + 1e-200
        return max(nominal, float(special.gammaincc(mean**2 / variance, f_test.statistics * mean / variance)))
