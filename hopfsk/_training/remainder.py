"""With many channels, what the principal components leave of each is regressed on the smoothed state."""

from dataclasses import replace

import numpy as np

from .._data.series import Series, channel_means, moving_mean, spread_over
from .._inference.fitted import Fitted, Remainder
from .._inference.smoothing import TREND_CYCLES, find_timing, smooth_at
from .._learning.scoring import BROAD

_SAMPLE_ROWS = 2**15
_PIECE_ROWS = 2**13


def with_remainder(fitted: Fitted, standardised: Series) -> Fitted:
    """This is an M-step, and linear in the channels."""
    if fitted.channels.mixing is None:
        return fitted
    sample = standardised.take(spread_over(standardised.slices(), _SAMPLE_ROWS, _PIECE_ROWS))
    model = fitted.model
    smoothed = smooth_at(fitted, sample, find_timing(fitted, sample, with_episodes=False), covariances=False)[1]
    basis = model.observation.basis
    design = model.observation.terms(smoothed.means) @ basis.to_terms.T
    predicted = model.observation.values(smoothed.means)
    if model.noise.drifts:
        predicted = predicted * smoothed.gains + smoothed.trend
        design = design * smoothed.gains[:, :1]
    working = fitted.working_values(sample.values)
    left = sample.values - np.where(np.isnan(working), predicted, working) @ fitted.loadings.T
    for rows in sample.slices() if model.noise.drifts else []:
        left[rows] -= moving_mean(sample.times[rows], left[rows], TREND_CYCLES * model.dynamics.period)
    prior = np.diag(1 / np.r_[BROAD, BROAD, fitted.fit.variances[2:]][basis.orders])
    gram = design.T @ design
    coef = np.empty((left.shape[1], design.shape[1]))
    for c, column in enumerate(left.T):
        seen = ~np.isnan(column)
        noise = np.sum(column[seen] ** 2) / max(seen.sum(), 1) + 1e-6
        precision = gram - design[~seen].T @ design[~seen] + prior * noise
        coef[c] = np.linalg.solve(precision, np.where(seen, column, 0) @ design)
    variances = channel_means((left - design @ coef.T) ** 2) + 1e-10
    return replace(fitted, remainder=Remainder(coef @ basis.to_terms, variances))
