"""Plots that show whether to trust a fit."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._learning.residuals import autocorrelation
from .._runtime.arrays import Array
from ..pipeline import _parts
from ._base import Display, phase_axis, views_of

_MOST_DOTS = 10_000


@dataclass
class ConvergenceDisplay(Display):
    """The log-likelihood at each iteration on all samples. The search before them leaves little to gain."""

    log_likelihood: Array
    converged: bool

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any = None, *, ax: Any = None) -> Self:
        """X is not needed, and is accepted for symmetry with the other displays."""
        check_is_fitted(ssm := _parts(estimator)[1])
        return cls(ssm.log_likelihood_, ssm.converged_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        (ax,) = self._panels(ax, 1, 1, (5, 3.2))
        n = len(self.log_likelihood)
        ax.plot(1 + np.arange(n), self.log_likelihood - self.log_likelihood[-1], "o-", markersize=4)
        ax.set(xlabel="iteration on all samples", ylabel="log-likelihood less the last (nats)", xlim=(0.5, n + 0.5))
        ax.set_title("converged" if self.converged else "not converged")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
        return self


@dataclass
class ResidualDisplay(Display):
    """Residuals against phase, their autocorrelation, and their distribution. Structure means misfit or red noise."""

    residuals: Array  # (n_samples, n_channels), in SDs
    phase: Array

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, *, max_trajectories: int = 30, ax: Any = None) -> Self:
        views = views_of(estimator, X, slice(max_trajectories))[1]
        residuals = [(seen.observed - seen.denoised) / np.where(seen.spread > 0, seen.spread, np.nan) for seen in views]
        return cls(np.concatenate(residuals), np.concatenate([seen.state.phase for seen in views])).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        by_phase, by_lag, spread = self._panels(ax, 1, 3, (10, 3.2))
        # At random, as an even stride can meet the same phase in every cycle.
        rows = np.random.default_rng(0).random(len(self.phase)) * self.residuals.size < _MOST_DOTS
        label = "residual (SDs)"
        by_phase.plot(self.phase[rows], self.residuals[rows], ".", color="C0", markersize=2, alpha=0.4)
        by_phase.set_ylabel(label)
        phase_axis(by_phase)
        n_lags = max(1, min(40, len(self.phase) // 4))
        values = self.residuals[~np.isnan(self.residuals)]
        by_lag.bar(1 + np.arange(n_lags), autocorrelation(self.residuals, n_lags))
        by_lag.axhspan(*np.array([-1.96, 1.96]) / np.sqrt(max(len(values), 1)), color="0.5", alpha=0.3)
        by_lag.set(xlabel="lag (samples)", ylabel="autocorrelation", ylim=(-1, 1))
        grid = np.linspace(-5, 5, 41)
        spread.hist(np.clip(values, -5, 5), grid, density=len(values) > 0)
        spread.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), "k", linewidth=1, label="normal")
        spread.set(xlabel=label, ylabel="density")
        spread.legend()
        return self
