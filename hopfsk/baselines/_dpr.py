"""Derivative phase regression."""

from itertools import product
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.validation import check_count, check_positive
from .._runtime.arrays import Array
from ._emp import EMP
from ._shared import GRID, PhaseField, check_window, gradient_of, local_line, read_for_fit

_MAX_SAMPLES = 25_000  # to bound the memory


def _constrained(design: Array, ridge: float, anchor: Array) -> Array:
    """The w that minimises |design w|² + ridge n |w|², given anchor · w = 1."""
    gram = design.conj().T @ design / len(design)
    solution = np.linalg.solve(
        gram + (ridge + 1e-15 * np.trace(gram).real) * np.eye(len(gram)), anchor.astype(gram.dtype)
    )
    return solution / (anchor @ solution)


class DPR(PhaseField):
    """Estimate the phase and amplitude functions by derivative phase regression.

    It fits polynomials that turn at ω and decay at λ along the measured velocities.

    The amplitude regression follows the published idea; it was not confirmed against the authors' program.

    Parameters
    ----------
    dt : float, default=1.0
        The sampling interval.
    degree : int, default=10
        The total degree of the polynomials.
    window : int, default=15
        Samples in the lines whose slopes are the velocities.
    phase_ridge, amplitude_ridge : float, default=0.0 and 1.0
        The ridge penalty of each regression, per sample.
    reference : object with `omega`, `floquet_exponent` and `limit_cycle(phases)`, optional
        The truth, such as a `hopfsk.datasets.Cycle`. By default `EMP` estimates it.

    Attributes
    ----------
    omega_ : float
        The angular frequency of the reference.
    reference_ : object
        `reference`, or the fitted `EMP`.

    References
    ----------
    .. [1] N. Namura, S. Takata, K. Yamaguchi, R. Kobayashi and H. Nakao, "Estimating asymptotic phase and amplitude
       functions of limit-cycle oscillators from time series data", Physical Review E, 2022.
    """

    def __init__(
        self,
        dt: float = 1.0,
        *,
        degree: int = 10,
        window: int = 15,
        phase_ridge: float = 0.0,
        amplitude_ridge: float = 1.0,
        reference: Any = None,
    ) -> None:
        self.dt = dt
        self.degree = degree
        self.window = window
        self.phase_ridge = phase_ridge
        self.amplitude_ridge = amplitude_ridge
        self.reference = reference

    def _monomials(self, points: Array, lowered: int | None = None) -> Array:
        """The monomials, or their derivatives by the channel `lowered`."""
        scaled = (points - self._centre) / self._scale
        out = np.ones((len(self._powers), len(points)))
        for c, powers in enumerate(self._powers.T):
            table = np.vander(scaled[:, c], self.degree + 1, increasing=True).T
            out *= (
                table[np.maximum(powers - 1, 0)] * powers[:, None] / self._scale[c] if c == lowered else table[powers]
            )
        return out.T

    def _features(self, points: Array) -> Array:
        return (self._monomials(points) - self._means) / self._sds

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the polynomials of the phase and of the amplitude.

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
        check_positive("dt", self.dt)
        check_count("degree", self.degree)
        check_window(self.window)
        check_positive("phase_ridge", self.phase_ridge, zero=True)
        check_positive("amplitude_ridge", self.amplitude_ridge, zero=True)
        paths = read_for_fit(self, X, self.window).values
        half = self.window // 2
        reference = self.reference_ = EMP(self.dt).fit(X) if self.reference is None else self.reference
        self.omega_ = reference.omega_ if self.reference is None else reference.omega
        floquet = reference.floquet_exponent_ if self.reference is None else reference.floquet_exponent
        stride = max(1, sum(map(len, paths)) // _MAX_SAMPLES)
        points, slopes = (
            np.concatenate([local_line(p, self.window, order)[half:-half:stride] for p in paths]) for order in (0, 1)
        )

        orbit = reference.limit_cycle(GRID)
        self._centre = orbit.mean(axis=0)
        self._scale = orbit.std(axis=0)
        self._powers = np.array(
            [p for p in product(range(self.degree + 1), repeat=orbit.shape[1]) if sum(p) <= self.degree]
        )
        monomials = self._monomials(points)
        self._means = np.r_[0, monomials[:, 1:].mean(axis=0)]
        self._sds = np.r_[1, monomials[:, 1:].std(axis=0)]
        features = (monomials - self._means) / self._sds
        rates = sum(self._monomials(points, c) * slopes[:, [c]] for c in range(orbit.shape[1])) / (self._sds * self.dt)
        origin, inside = self._features(np.array([orbit[0], (orbit[0] + self._centre) / 2]))
        self._phase_weights = _constrained(rates - 1j * self.omega_ * features, self.phase_ridge, origin)
        self._amplitude_weights = _constrained(rates - np.nan_to_num(floquet) * features, self.amplitude_ridge, inside)
        return self

    def _state(self, points: Array) -> Array:
        return self._features(points) @ self._phase_weights

    def amplitude_sensitivity(self, phases: Any) -> Array:
        """Evaluate the gradient of the fitted amplitude on the reference cycle.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, n_channels)
            The amplitude sensitivity function, up to an arbitrary scale.
        """
        check_is_fitted(self)
        return gradient_of(
            lambda points: self._features(points) @ self._amplitude_weights, self.reference_.limit_cycle(phases)
        )
