"""Fits a field's noise by the likelihood, on the steps as they are linearised."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from .._data.series import Series
from .._model.parameters import NOISE_FLOOR
from .._runtime.arrays import Array
from .basis import Field
from .noise import FieldNoise, features
from .path_smoother import FieldTape, forward, noise_gradients
from .paths import filtered, midpoints

_FASTEST_FALL = 300.0  # of the process noise in one round, so that the path can follow
_MIN_PROCESS = 1e-8  # variance gained in a cycle
_DRIVING = 3e-4  # in the same unit; less moves the state by under 2% of an SD, and its shape cannot matter
_LARGEST_RISE = 5.0  # of a log variance in one round
_ROOT_SD = 0.5  # of the prior on how the covariance's root varies with the state, relative to its size
_OPTIONS = {"maxiter": 12, "gtol": 1e-5, "ftol": 1e-6}  # the next round goes on from where this one ends

Loss = Callable[[Array], tuple[float, Array]]


class NoiseFit:
    def __init__(self, series: Series, field: Field, noise: FieldNoise, period: float, path: Array) -> None:
        self._series = series
        self._field = field
        self._noise = noise
        self._period = period
        self._path = path
        self._tape: FieldTape = filtered(series, field, noise, period, path)
        self._before = float(self._tape.densities.sum())

    def _log_likelihood(self, process: Array, observation: Array) -> tuple[float, Array, Array]:
        """With its gradients by each row's process noise and by the log of each observation variance."""
        forward(self._series, self._field, (process, observation), self._path[:0], self._tape)
        by_process, by_observation = map(np.nan_to_num, noise_gradients(self._series, self._tape))
        return float(np.nan_to_num(self._tape.densities.sum(), nan=-1e15)), by_process, by_observation * observation

    def _minimum(self, loss: Loss, start: Array, lowest: Array, highest: Array) -> tuple[Array, float]:
        """Also gives the gain in log-likelihood. The loss is scaled to one row, which keeps the first step short."""
        n_rows = len(self._path)

        def scaled(vector: Array) -> tuple[float, Array]:
            value, gradient = loss(vector)
            return value / n_rows, gradient / n_rows

        bounds = np.column_stack([lowest, highest])
        result = minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_OPTIONS)
        return result.x, -result.fun * n_rows - self._before

    def _log_bounds(self, variances: Array, floor: Array | float) -> tuple[Array, Array]:
        return np.log(np.clip(floor, variances / _FASTEST_FALL, variances)), np.log(variances) + _LARGEST_RISE

    def _diagonal(self) -> tuple[FieldNoise, float]:
        n = len(self._noise.observation)

        def loss(logs: Array) -> tuple[float, Array]:
            process, observation = np.exp(logs).reshape(2, n)
            value, by_process, by_observation = self._log_likelihood(np.diag(process)[None], observation)
            return -value, -np.r_[np.diag(by_process.sum(axis=0)) * process, by_observation]

        variances = np.r_[np.diag(self._noise.covariance), self._noise.observation]
        lowest, highest = self._log_bounds(variances, np.repeat([_MIN_PROCESS / self._period, NOISE_FLOOR], n))
        starts = np.log(variances), np.r_[lowest[:n], np.log(variances[n:])]  # it is flat as the noise vanishes
        logs, gain = self._minimum(loss, min(starts, key=lambda start: loss(start)[0]), lowest, highest)
        return FieldNoise(*np.exp(logs).reshape(2, n)), gain

    def _shaped(self) -> tuple[FieldNoise, float]:
        noise = self._noise
        n = len(noise.observation)
        weights = features(midpoints(self._path))
        size = np.sqrt(np.diag(noise.covariance).mean())
        # On orthonormal features, the loss is nearly round.
        axes = np.linalg.inv(np.linalg.cholesky(weights.T @ weights / len(weights) + 1e-3 * np.eye(weights.shape[1])))
        floor = np.full(n, size**2 / _FASTEST_FALL)

        def unpacked(vector: Array) -> FieldNoise:
            roots = size * np.einsum("mk,mij->kij", axes, vector[n:].reshape(-1, n, n))
            return FieldNoise(floor, np.exp(vector[:n]), (roots + roots.transpose(0, 2, 1)) / 2)

        def loss(vector: Array) -> tuple[float, Array]:
            trial = unpacked(vector)
            roots = trial.roots_at(weights)
            value, by_process, by_observation = self._log_likelihood(np.diag(floor) + roots @ roots, trial.observation)
            by_root = by_process @ roots
            by_root = size * axes @ (weights.T @ (by_root + by_root.transpose(0, 2, 1)).reshape(len(weights), -1))
            varying = np.r_[np.zeros(n + n * n), vector[n + n * n :]] / _ROOT_SD
            return varying @ varying / 2 - value, varying / _ROOT_SD - np.r_[by_observation, by_root.ravel()]

        roots = noise.roots
        if not noise.is_driving:
            roots = np.eye(len(axes))[0][:, None, None] * np.diag(np.sqrt(noise.process))
        start = np.linalg.solve(axes.T, roots.reshape(len(axes), -1)).ravel() / size
        lowest, highest = self._log_bounds(noise.observation, NOISE_FLOOR)
        free = np.full(len(start), np.inf)
        vector, gain = self._minimum(
            loss, np.r_[np.log(noise.observation), start], np.r_[lowest, -free], np.r_[highest, free]
        )
        roots = (fitted := unpacked(vector)).roots_at(weights)
        return fitted._replace(mean_square=np.mean(roots @ roots, axis=0)[None]), gain

    def run(self, may_drive: bool) -> tuple[FieldNoise, float]:
        """The best noise within reach, and the gain in log-likelihood."""
        is_driving = may_drive and np.diag(self._noise.covariance).mean() * self._period > _DRIVING
        return self._shaped() if is_driving else self._diagonal()
