"""With many channels, what the principal components leave of each: a map of its own, and white noise around that."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._data.series import Series
from .._filters.sweep import Smoothed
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
