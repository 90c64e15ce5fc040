"""With many channels, what the principal components leave of each: a map of its own, and white noise around that."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._data.series import Series, channel_means
from .._filters.sweep import Smoothed
from .._learning.scoring import BROAD
from .._runtime.arrays import Array

if TYPE_CHECKING:
    from .fitted import Fitted


class NoRemainder:
    """The model has every channel."""

    coef: Array | float = 0.0
    variances: Array | float = 0.0

    def values(self, terms: Array) -> Array | float:
        """In the standardised channels, from the terms of the model's map."""
        return 0.0

    def denoised(self, fitted: "Fitted", standardised: Series, smoothed: Smoothed, modelled: Array) -> Array:
        """The standardised channels, from the part of them that the model has."""
        return modelled

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array | float:
        return 0.0

    def log_densities(self, fitted: "Fitted", standardised: Array, working: Array, means: Array) -> Array | float:
        return 0.0


@dataclass(frozen=True)
class Remainder(NoRemainder):
    coef: Array = field()
    variances: Array = field()

    @classmethod
    def regressed(cls, fitted: "Fitted", sample: Series) -> "Remainder":
        """On the smoothed state. This is an M-step, and linear in the channels."""
        model = fitted.model
        smoothed = fitted.smooth_at(sample, fitted.find_timing(sample, with_episodes=False), covariances=False)[1]
        trend, gains = smoothed.baseline_at()
        basis = model.observation.basis
        design = model.observation.terms(smoothed.means) @ basis.to_terms.T * gains[:, :1]
        predicted = model.observation.values(smoothed.means) * gains + trend
        working = fitted.working_values(sample.values)
        left = sample.values - np.where(np.isnan(working), predicted, working) @ fitted.loadings.T
        left -= fitted.baseline.trend_of(left, sample, model.dynamics.period)
        prior = np.diag(1 / np.r_[BROAD, BROAD, fitted.fit.variances[2:]][basis.orders])
        gram = design.T @ design
        coef = np.empty((left.shape[1], design.shape[1]))
        for c, column in enumerate(left.T):
            observed = ~np.isnan(column)
            noise = np.sum(column[observed] ** 2) / max(observed.sum(), 1) + 1e-6
            precision = gram - design[~observed].T @ design[~observed] + prior * noise
            coef[c] = np.linalg.solve(precision, np.where(observed, column, 0) @ design)
        return cls(coef @ basis.to_terms, channel_means((left - design @ coef.T) ** 2) + 1e-10)

    def values(self, terms: Array) -> Array:
        return terms @ self.coef.T

    def denoised(self, fitted: "Fitted", standardised: Series, smoothed: Smoothed, modelled: Array) -> Array:
        model = fitted.model
        out = modelled + model.observation.with_coef(self.coef).values(smoothed.means) * smoothed.gains[:, :1]
        return out + fitted.baseline.trend_of(standardised.values - out, standardised, model.dynamics.period)

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return np.sqrt(self.variances) * rng.standard_normal(shape)

    def log_densities(self, fitted: "Fitted", standardised: Array, working: Array, means: Array) -> Array:
        observation = fitted.model.observation
        known = ~np.isnan(working)
        working = np.where(known, working, observation.values(means))
        left = standardised - working @ fitted.loadings.T - observation.with_coef(self.coef).values(means)
        n_left = np.maximum(np.sum(~np.isnan(standardised), axis=1) - known.sum(axis=1), 0)
        variance = self.variances.sum() / max(standardised.shape[1] - working.shape[1], 1)
        return -0.5 * (n_left * np.log(2 * np.pi * variance) + (n_left > 0) * np.nansum(left**2, axis=1) / variance)
