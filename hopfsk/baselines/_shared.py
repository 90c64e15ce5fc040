"""What the comparison methods have in common."""

from typing import Any

import numpy as np
from scipy.signal import savgol_filter
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._data.schema import Schema
from .._data.trajectories import Trajectories, read_trajectories
from .._data.validation import check_count
from .._runtime.arrays import Array

GRID = np.linspace(0, 2 * np.pi, 1000, endpoint=False)


def read_complete(X: Any, shortest: int = 1, schema: Schema | None = None) -> Trajectories:
    trajectories = read_trajectories(X)
    if schema is not None:
        schema.check_channels(trajectories.n_channels, trajectories.channel_names)
    for i, values in enumerate(trajectories.values):
        if np.isnan(values).any():
            raise ValueError(
                f"Trajectory {i} contains NaN, which the comparison methods cannot take. Interpolate it first."
            )
        if len(values) < shortest:
            raise ValueError(
                f"Trajectory {i} has {len(values)} samples, but this method needs {shortest}. Leave it out."
            )
    return trajectories


def read_for_fit(estimator: Any, X: Any, shortest: int) -> Trajectories:
    """This also records the columns, in `_schema`."""
    trajectories = read_complete(X, shortest)
    estimator._schema = Schema.of(trajectories)
    return trajectories


def check_window(window: int) -> None:
    check_count("window", window, 3)
    if window % 2 == 0:
        raise ValueError(f"window must be odd, so that it has a centre; got {window}.")


def local_line(values: Array, window: int, derivative: int = 0) -> Array:
    """The value (a moving average, but for the ends) or the slope per sample of lines fitted in a moving window."""
    return savgol_filter(values.astype(float), window, 1, deriv=derivative, axis=0)


def nearest_on_cycle(orbit: Array, points: Array) -> tuple[Array, Array]:
    """The phase and distance of the nearest point of a cycle on GRID, with each channel scaled by its SD."""
    scale = orbit.std(axis=0)
    distances, nearest = KDTree(orbit / scale).query(points / scale)
    return GRID[nearest], distances


def counted_back(last_phase: float, omega: float, dt: float, n_times: int) -> Array:
    return (last_phase - omega * dt * np.arange(n_times)[::-1]) % (2 * np.pi)


def gradient_of(function: Any, points: Array) -> Array:
    """Central differences of a function of points, of shape (n_points, n_channels)."""
    steps = 1e-5 * (np.ptp(points, axis=0).max() or np.abs(points).max() or 1.0) * np.eye(points.shape[1])
    return np.column_stack([(function(points + step) - function(points - step)) / (2 * step.max()) for step in steps])


class PhaseField(BaseEstimator):
    """A method that fits a complex function of the channels whose angle is the phase."""

    reference_: Any
    _scale: Array
    _schema: Schema

    def _state(self, points: Array) -> Array:
        raise NotImplementedError

    def predict(self, X: Any) -> Any:
        """Predict the phase at any points.

        Parameters
        ----------
        X : array-like or list of array-like
            Points of shape (n_points, n_channels), or several such tables, without NaN.

        Returns
        -------
        ndarray or list of ndarray
            The phase of each point in [0, 2π), in the container of X.
        """
        check_is_fitted(self)
        trajectories = read_complete(X, schema=self._schema)
        return trajectories.restore(
            np.concatenate([np.angle(self._state(v)) for v in trajectories.values]) % (2 * np.pi)
        )

    def phase_sensitivity(self, phases: Any) -> Array:
        """Evaluate the gradient of the fitted phase on the reference cycle.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, n_channels)
            Radians of phase gained per unit kick to each channel.
        """
        check_is_fitted(self)
        points = self.reference_.limit_cycle(phases)
        return (gradient_of(self._state, points) / self._state(points)[:, None]).imag
