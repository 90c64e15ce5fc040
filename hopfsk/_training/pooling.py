"""Fits one model and a distribution of periods, by turns."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data.series import Series
from .._inference.clocks import Pool
from .._inference.fitted import Fitted
from .._inference.paces import find_paces, without_prior
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .._statistics.populations import population

_MAX_ROUNDS = 3  # of finding the paces; all but the last are followed by a fit
_FIRST_PRIOR_SD = 0.08  # of the paces, while their likelihoods are measured
_MIN_PRIOR_SD = 0.03  # of the paces, in later rounds
_SETTLED = 0.7  # the root mean square move of the paces, in their errors, that is not worth another fit
_LARGEST_PACE = 0.7  # a factor of two; beyond it lies a harmonic


def pool_partially(
    fitted: Fitted, series: Series, refit: Callable[[Array], Fitted], mapper: Mapper
) -> tuple[Fitted, Array]:
    """`fitted` has one period for all of the standardised `series`. `refit` fits them again at the given paces.

    Also returns the paces that it ends with.
    """
    chunks = series.chunks(1)
    prior_sd = _FIRST_PRIOR_SD
    used = np.zeros(len(series))
    starts = np.tile([0.0, prior_sd], (len(series), 1))
    edges = np.cumsum(list(map(len, chunks)))[:-1]
    for done in range(_MAX_ROUNDS):
        posteriors = mapper(find_paces, chunks, [(fitted, prior_sd, part) for part in np.split(starts, edges)])
        means, sds = (starts := np.concatenate(posteriors)).T
        centre, error, spread, members = population(*without_prior(means, sds, prior_sd))
        if done == _MAX_ROUNDS - 1 or (done and np.mean(((members - centre - used) / sds) ** 2) < _SETTLED**2):
            break
        # At first the phase's noise has taken up the spread, which shrinking would leave there.
        used = np.clip(members - centre if done else means - means.mean(), -_LARGEST_PACE, _LARGEST_PACE)
        fitted = refit(used)
        prior_sd = max(1.5 * used.std(), _MIN_PRIOR_SD)
        starts = np.column_stack([used, np.minimum(sds, prior_sd)])
    # The last fit has set the centre. Where the model misfits, that is less biased than the likelihoods' own.
    clock = fitted.clock.with_pool(Pool(spread, members - centre))
    return replace(fitted, clock=clock, verdict=fitted.verdict.with_period_errors(pooled=error)), members - centre
