"""The phase response to a known input, by regression over windows."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._coupling.link_test import harmonics
from .._data.validation import check_count, check_phases, check_positive
from .._runtime.arrays import Array
from ._hilbert import HilbertPhase
from ._shared import GRID, read_complete

_EDGE = 2  # cycles at each end, where the band-pass has not settled
_UNIFORM_HARMONICS = 10
_SHAPE_HARMONICS = 15


def _waves(phases: Array, n_harmonics: int) -> Array:
    return np.column_stack([np.ones(len(phases)), harmonics(phases, n_harmonics)])


class WindowedResponse(BaseEstimator):
    """Estimate the phase response to a known input by regression over windows of time.

    It regresses the phase gained over each window on Fourier terms times the input.

    The phase is Hilbert's, made uniform as by Kralemann et al. (2008), and zero at the channel's mean peak. X has two
    columns: the channel, and then the input.

    Parameters
    ----------
    dt : float, default=1.0
        The sampling interval.
    period : float, optional
        The centre of the band-pass. By default, that of the tallest peak of the periodogram.
    window : float, default=2.0
        The length of a window, in cycles.
    n_harmonics : int, default=5
        The number of harmonics in the response curve.
    width : float, default=0.7
        Of the band-pass, as in `HilbertPhase`.

    Attributes
    ----------
    period_ : float
        The free-running period.

    References
    ----------
    .. [1] B. Kralemann, L. Cimponeriu, M. Rosenblum, A. Pikovsky and R. Mrowka, "Phase dynamics of coupled oscillators
       reconstructed from data", Physical Review E, 2008.
    """

    def __init__(
        self,
        dt: float = 1.0,
        *,
        period: float | None = None,
        window: float = 2.0,
        n_harmonics: int = 5,
        width: float = 0.7,
    ) -> None:
        self.dt = dt
        self.period = period
        self.window = window
        self.n_harmonics = n_harmonics
        self.width = width

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the free-running period and the phase response curve.

        Parameters
        ----------
        X : array-like or list of array-like
            Trajectories of shape (n_times, 2), evenly sampled and without NaN: the channel, and then the input.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_positive("window", self.window)
        check_count("n_harmonics", self.n_harmonics, 0)
        parts = list(read_complete(X, 4).values)
        if parts[0].shape[1] != 2:
            raise ValueError(f"X has {parts[0].shape[1]} columns. Pass two: the channel, and then the input.")
        hilbert = HilbertPhase(self.dt, period=self.period, width=self.width).fit(parts)
        paths = [np.unwrap(columns[:, 0]) for columns in hilbert.transform(parts)]
        orders = 1 + np.arange(_UNIFORM_HARMONICS)
        moments = np.exp(-1j * np.outer(np.concatenate(paths), orders)).mean(axis=0)
        paths = [path + 2 * np.imag(np.exp(1j * np.outer(path, orders)) @ (moments / orders)) for path in paths]
        shape = np.linalg.lstsq(_waves(np.concatenate(paths), _SHAPE_HARMONICS), np.concatenate(parts)[:, 0])[0]
        peak = GRID[np.argmax(_waves(GRID, _SHAPE_HARMONICS) @ shape)]
        per_cycle = hilbert.period_ / self.dt
        width = max(1, round(self.window * per_cycle))
        edge = round(_EDGE * per_cycle)
        designs = []
        gains = []
        for path, part in zip(paths, parts, strict=True):
            middles = (path[1:] + path[:-1]) / 2 - peak
            terms = np.column_stack([np.ones(len(middles)), _waves(middles, self.n_harmonics) * part[:-1, 1:]])
            sums = np.cumsum(self.dt * terms, axis=0)
            starts = np.arange(edge, len(middles) - edge - width)
            designs.append(sums[starts + width] - sums[starts])
            gains.append(path[starts + width + 1] - path[starts + 1])
        if sum(map(len, gains)) < 2 * self.n_harmonics + 2:
            raise ValueError(
                f"X is too short: this method needs over {self.window + 2 * _EDGE:g} cycles in a trajectory."
            )
        solution = np.linalg.lstsq(np.concatenate(designs), np.concatenate(gains))[0]
        self.period_ = float(2 * np.pi / solution[0])
        self._coef = solution[1:]
        return self

    def phase_response(self, phases: Any) -> Array:
        """Evaluate the fitted phase response curve.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, 1)
            Radians gained per unit of input × time. Positive is an advance.
        """
        check_is_fitted(self)
        return (_waves(check_phases(phases), len(self._coef) // 2) @ self._coef)[:, None]
