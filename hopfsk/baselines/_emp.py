"""The empirical method."""

from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._data.schema import Schema
from .._data.validation import check_phases, check_positive
from .._runtime.arrays import Array
from ._shared import GRID, check_window, counted_back, local_line, nearest_on_cycle, read_complete, read_for_fit

_N_HARMONICS = 9


def _harmonics(phases: Array) -> Array:
    angles = np.outer(phases, np.arange(1, _N_HARMONICS + 1))
    return np.column_stack([np.ones(len(phases)), np.cos(angles), np.sin(angles)])


def _crossings(angle: Array, section: float) -> Array:
    """When a rising angle first passes each turn of a Poincaré section, so that noise cannot cross it twice."""
    return np.interp(
        np.arange(angle[0] + (section - angle[0]) % (2 * np.pi), angle[-1], 2 * np.pi), angle, np.arange(len(angle))
    )


class EMP(BaseEstimator):
    """Estimate the period, cycle, Floquet exponent and phase by the paper's empirical method.

    It uses a moving average, Poincaré crossings, and the shrinking of small triangles (Wolf et al. 1985).

    It needs two or more channels, of which the first two circle their mean.

    Parameters
    ----------
    dt : float, default=1.0
        The sampling interval.
    window : int, default=7
        Samples in the moving average; odd, and at least 3.

    Attributes
    ----------
    omega_, period_ : float
        The angular frequency and the period, in the unit of `dt`.
    floquet_exponent_ : float
        The rate at which the triangles' areas change. NaN if no suitable triangles are found.

    References
    ----------
    .. [1] A. Wolf, J. B. Swift, H. L. Swinney and J. A. Vastano, "Determining Lyapunov exponents from a time series",
       Physica D, 1985.
    .. [2] S. Koyama and R. Kobayashi, "Data-driven inference of Hopf normal form representations from oscillatory time
       series".
    """

    _schema: Schema

    def __init__(self, dt: float = 1.0, *, window: int = 7) -> None:
        self.dt = dt
        self.window = window

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the period, the cycle and the Floquet exponent.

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

        Raises
        ------
        ValueError
            If there is one channel, or no trajectory completes a turn.
        """
        check_positive("dt", self.dt)
        check_window(self.window)
        paths = [local_line(values, self.window) for values in read_for_fit(self, X, self.window).values]
        if paths[0].shape[1] < 2:
            raise ValueError("EMP needs at least two channels. For one, use HilbertPhase.")
        late = np.concatenate([path[len(path) // 3 :, :2] for path in paths])
        planes = [((path[:, :2] - late.mean(axis=0)) / late.std(axis=0)) @ [1, 1j] for path in paths]
        angles = [np.unwrap(np.angle(plane)) for plane in planes]
        direction = np.sign(np.median([angle[-1] - angle[0] for angle in angles]))
        angles = [np.maximum.accumulate(direction * angle) for angle in angles]
        # Each trajectory's section lies just before its end, where it is nearest the cycle.
        turns = [np.diff(_crossings(angle, angle[-1] - 0.3)) for angle in angles]
        periods = [np.mean(gaps[len(gaps) // 2 :]) for gaps in turns if len(gaps)]
        if not periods:
            raise ValueError("No trajectory completes a turn, so EMP finds no period. Record for longer.")
        period = float(np.median(periods))
        self.period_, self.omega_ = period * self.dt, 2 * np.pi / (period * self.dt)
        self._fit_cycle(paths, angles, period)
        self.floquet_exponent_ = self._floquet_exponent(paths, period)
        return self

    def _fit_cycle(self, paths: list[Array], angles: list[Array], period: float) -> None:
        phases, points = [], []
        for path, angle in zip(paths, angles, strict=True):
            if len(crossings := _crossings(angle, 0.0)):
                rows = np.arange(
                    max(0, len(path) - max(int(period / 2), 2 * _N_HARMONICS, len(path) - int(2 * period))), len(path)
                )
                rows = rows[rows > crossings[-1] - period]
                phases.append(2 * np.pi * (rows - crossings[-1]) / period)
                points.append(path[rows])
        self._coef = np.linalg.lstsq(_harmonics(np.concatenate(phases)), np.concatenate(points), rcond=None)[0]
        self._origin = GRID[np.argmax(_harmonics(GRID) @ self._coef[:, 0])]

    def _floquet_exponent(self, paths: list[Array], period: float) -> float:
        lag = max(1, round(period / 8))
        orbit = self.limit_cycle(GRID)
        stride = max(1, round(period / 120))
        now, later = (
            np.concatenate([path[rows][::stride] for path in paths]) for rows in (slice(-lag), slice(lag, None))
        )
        phases, distances = nearest_on_cycle(orbit, now)
        near = distances < 0.3
        scale = orbit.std(axis=0)
        now = now[near] / scale
        later = later[near] / scale
        phases = phases[near]
        distances = distances[near]
        anchors = np.flatnonzero(distances > 0.08)
        if len(anchors) < 10:
            return np.nan
        # The other corners lie towards the cycle, one ahead and one behind, so that the triangle is well shaped.
        tree = KDTree(now)
        corners = [tree.query(self.limit_cycle(phases[anchors] + shift) / scale)[1] for shift in (0.08, -0.08)]

        def areas(points: Array) -> Array:
            a, b = (points[corner] - points[anchors] for corner in corners)
            return np.sqrt(
                np.maximum(np.sum(a * a, axis=1) * np.sum(b * b, axis=1) - np.sum(a * b, axis=1) ** 2, 1e-300)
            )

        before = areas(now)
        sector = (phases[anchors] * 16 / (2 * np.pi)).astype(int)
        rates = np.log(areas(later) / before) / (lag * self.dt)
        sound = before > 1e-3
        by_sector = [np.median(rates[sound & (sector == s)]) for s in np.unique(sector[sound])]
        return float(np.mean(by_sector)) if by_sector else np.nan

    def limit_cycle(self, phases: Any) -> Array:
        """Evaluate the limit cycle at given phases.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, n_channels)
            The channels on the cycle, in the data's units.
        """
        check_is_fitted(self)
        return _harmonics(check_phases(phases) + self._origin) @ self._coef

    def denoise(self, X: Any) -> Any:
        """Smooth each channel by the moving average.

        Parameters
        ----------
        X : array-like or list of array-like
            Trajectories of shape (n_times, n_channels), evenly sampled and without NaN.

        Returns
        -------
        ndarray or list of ndarray
            The smoothed channels, in the shape and container of X.
        """
        trajectories = read_complete(X, self.window)
        return trajectories.restore(np.concatenate([local_line(values, self.window) for values in trajectories.values]))

    def transform(self, X: Any) -> Any:
        """Estimate the phase of every sample.

        Each trajectory's last sample is placed on the cycle, and the rest are counted back at `omega_`.

        Parameters
        ----------
        X : array-like or list of array-like
            Trajectories of shape (n_times, n_channels), evenly sampled and without NaN.

        Returns
        -------
        ndarray or list of ndarray
            One column, the phase in [0, 2π), in the container of X.
        """
        orbit = self.limit_cycle(GRID)
        trajectories = read_complete(X, self.window, self._schema)
        ends = np.array([local_line(values[-self.window :], self.window)[-1] for values in trajectories.values])
        pairs = zip(nearest_on_cycle(orbit, ends)[0], trajectories.values, strict=True)
        return trajectories.restore(
            np.concatenate([counted_back(end, self.omega_, self.dt, len(v)) for end, v in pairs])[:, None]
        )
