"""Plots that show whether to trust a fit."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._learning.residuals import autocorrelation
from .._runtime.arrays import Array
from ..pipeline import _parts
from ._base import Display, phase_axis, views_of

_MAX_DOTS = 10_000


@dataclass
class ConvergenceDisplay(Display):
    """A plot of the log-likelihood at each iteration on all samples.

    The search before those iterations leaves little to gain.

    Parameters
    ----------
    log_likelihood : ndarray of shape (n_iter,)
        The value at each iteration. It is drawn less the last.
    converged : bool
        Whether the fit converged, for the title.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    log_likelihood: Array
    converged: bool

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any = None, *, ax: Any = None) -> Self:
        """Plot the log-likelihood of a fit by iteration.

        Parameters
        ----------
        estimator : estimator
            A fitted smoother, or a pipeline with one.
        X : None
            Not needed, and accepted for symmetry with the other displays.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        check_is_fitted(ssm := _parts(estimator)[1])
        return cls(ssm.log_likelihood_, ssm.converged_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display from its stored values.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        self : object
            This display, with `ax_` and `figure_` set.
        """
        (ax,) = self._panels(ax, 1, 1, (5, 3.2))
        n = len(self.log_likelihood)
        ax.plot(1 + np.arange(n), self.log_likelihood - self.log_likelihood[-1], "o-", markersize=4)
        ax.set(xlabel="iteration on all samples", ylabel="log-likelihood less the last (nats)", xlim=(0.5, n + 0.5))
        ax.set_title("converged" if self.converged else "not converged")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
        return self


@dataclass
class ResidualDisplay(Display):
    """Three panels of residuals: against phase, their autocorrelation, and their distribution.

    Structure means misfit or red noise.

    Parameters
    ----------
    residuals : ndarray of shape (n_samples, n_channels)
        The data less the denoised fit, in SDs.
    phase : ndarray of shape (n_samples,)
        The phase of each sample, in radians.

    Attributes
    ----------
    ax_ : matplotlib Axes or ndarray of them
        The axes of the panels.
    figure_ : matplotlib Figure
        Their figure.
    """

    residuals: Array  # (n_samples, n_channels), in SDs
    phase: Array

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, *, max_trajectories: int = 30, ax: Any = None) -> Self:
        """Plot the residuals of a fitted model on X.

        Parameters
        ----------
        estimator : estimator
            A fitted smoother, or a pipeline with one.
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        max_trajectories : int, default=30
            How many trajectories to show at most, from the first on.
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        views = views_of(estimator, X, slice(max_trajectories))[1]
        residuals = [(view.observed - view.denoised) / np.where(view.spread > 0, view.spread, np.nan) for view in views]
        return cls(np.concatenate(residuals), np.concatenate([view.state.phase for view in views])).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display from its stored values.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        self : object
            This display, with `ax_` and `figure_` set.
        """
        by_phase, by_lag, spread = self._panels(ax, 1, 3, (10, 3.2))
        # At random, as an even stride can meet the same phase in every cycle.
        rows = np.random.default_rng(0).random(len(self.phase)) * self.residuals.size < _MAX_DOTS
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
