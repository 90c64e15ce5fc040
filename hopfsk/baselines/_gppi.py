"""Gaussian process phase interpolation."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from .._data.validation import as_generator, check_count
from .._runtime.arrays import Array
from ._emp import EMP
from ._shared import GRID, PhaseField, counted_back, local_line, nearest_on_cycle, read_for_fit

_TUNING_SAMPLES = 300


def _fit_gp(points: Array, values: Array) -> GaussianProcessRegressor:
    kernel = ConstantKernel() * Matern(1.0, (1e-2, 1e2), nu=2.5) + WhiteKernel(0.02, (0.01, 10.0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the noise is meant to rest on its bound
        tuned = GaussianProcessRegressor(kernel).fit(points[:_TUNING_SAMPLES], values[:_TUNING_SAMPLES]).kernel_
    return GaussianProcessRegressor(tuned, optimizer=None).fit(points, values)


class GPPI(PhaseField):
    """Estimate the phase function by Gaussian process phase interpolation.

    It fits Gaussian processes to the sine and the cosine of the empirical phase.

    Parameters
    ----------
    dt : float, default=1.0
        The sampling interval.
    n_samples : int, default=1000
        The most raw samples that the processes are trained on.
    reference : object with `omega` and `limit_cycle(phases)`, optional
        The true frequency and cycle, such as a `hopfsk.datasets.Cycle`. By default `EMP` estimates them.
    random_state : int or generator, optional
        Shuffles those samples, of which the first 300 tune the kernels.

    Attributes
    ----------
    omega_ : float
        The angular frequency of the reference.
    reference_ : object
        `reference`, or the fitted `EMP`.

    References
    ----------
    .. [1] T. Yamamoto, H. Nakao and R. Kobayashi, "Gaussian process phase interpolation for estimating the asymptotic
       phase of a limit cycle oscillator from time series data", Chaos, Solitons & Fractals, 2025.
    """

    def __init__(
        self, dt: float = 1.0, *, n_samples: int = 1000, reference: Any = None, random_state: Any = None
    ) -> None:
        self.dt = dt
        self.n_samples = n_samples
        self.reference = reference
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the two Gaussian processes, on the trajectories that end near the cycle.

        Parameters
        ----------
        X : array-like or list of array-like
            Trajectories of shape (n_times, n_channels), evenly sampled and without NaN.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_count("n_samples", self.n_samples)
        paths = read_for_fit(self, X, 7).values
        self.reference_ = EMP(self.dt).fit(X) if self.reference is None else self.reference
        self.omega_ = self.reference_.omega_ if self.reference is None else self.reference.omega
        orbit = self.reference_.limit_cycle(GRID)
        ends, distances = nearest_on_cycle(orbit, np.array([local_line(path[-7:], 7)[-1] for path in paths]))
        # A trajectory that ends far from the cycle has no sure phase. What counts as far grows with the noise.
        kept = np.flatnonzero(distances <= max(0.02, 2.5 * np.median(distances)))
        self._scale, stride = orbit.std(axis=0), -(-sum(len(paths[i]) for i in kept) // self.n_samples)
        # Even steps from each first sample keep the short-lived points far from the cycle.
        phases = np.concatenate([counted_back(ends[i], self.omega_, self.dt, len(paths[i]))[::stride] for i in kept])
        rows = as_generator(self.random_state).permutation(len(phases))[: self.n_samples]
        points = np.concatenate([paths[i][::stride] for i in kept])[rows] / self._scale
        self._parts = [_fit_gp(points, part(phases[rows])) for part in (np.cos, np.sin)]
        return self

    def _state(self, points: Array) -> Array:
        cos, sin = (part.predict(points / self._scale) for part in self._parts)
        return cos + 1j * sin
