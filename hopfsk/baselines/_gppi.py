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
    """Gaussian processes for the sine and cosine of the empirical phase (Yamamoto, Nakao and Kobayashi 2025).

    Parameters
    ----------
    dt : float, default=1.0
    n_samples : int, default=1000
        Raw samples that the processes are trained on.
    reference : object with `omega` and `limit_cycle(phases)`, optional
        The true frequency and cycle, such as a `hopfsk.datasets.Cycle`. By default `EMP` estimates them.
    random_state : int or generator, optional
    """

    def __init__(
        self, dt: float = 1.0, *, n_samples: int = 1000, reference: Any = None, random_state: Any = None
    ) -> None:
        self.dt = dt
        self.n_samples = n_samples
        self.reference = reference
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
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
