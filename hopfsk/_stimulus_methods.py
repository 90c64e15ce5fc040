"""The methods of HopfNormalFormSSM that give its response to inputs."""

import warnings
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._data.schema import Schema
from ._data.validation import check_phases, check_positive
from ._inference import response_curves
from ._inference.fitted import Fitted
from ._runtime.arrays import Array
from .exceptions import UndeterminedWarning
from .results import Entrainment, ResponseBands, _normal_quantile, _unknown_band

_ONLY_A_PHASE_RESPONSE = "A waveform has only a phase response. For the amplitude's, fit with observation='polynomial'."


def _numbers(name: str, values: Any, positive: bool) -> Array:
    array = np.atleast_1d(np.asarray(values, dtype=float))
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all() or (positive and array.min() <= 0):
        raise ValueError(f"{name} must be a 1-D array of finite numbers{' above 0' * positive}.")
    return array


def _mean_values(shape: Any, duty: float) -> Callable[[int], Array]:
    """What gives the stimulus's mean over each of n equal parts of its period."""
    if not (isinstance(duty, Real) and 0 < float(duty) < 1):
        raise ValueError(f"duty must lie between 0 and 1; got {duty!r}.")
    if not isinstance(shape, str):
        values = _numbers("shape", shape, positive=False)
        knots = np.linspace(0, 1, len(values) + 1)
        integral = np.r_[0, np.cumsum(values)] / len(values)
    elif shape == "square":
        knots = np.array([0, duty, 1])
        integral = np.array([0, duty, duty])
    elif shape == "sine":
        integral = -np.cos(2 * np.pi * (knots := np.linspace(0, 1, 4001))) / (2 * np.pi)
    else:
        raise ValueError(f"shape must be 'sine', 'square' or the values over one period; got {shape!r}.")
    return lambda n: n * np.diff(np.interp(np.linspace(0, 1, n + 1), knots, integral))


class ResponseMethods:
    _fitted: Fitted
    _schema: Schema
    _insisted: tuple[str, str]

    def _forced(self) -> Fitted:
        check_is_fitted(self)
        if not self._fitted.n_inputs:
            raise ValueError("This model has no inputs. Fit it with input_columns, or see phase_sensitivity.")
        return self._fitted

    def _which(self, name: Any) -> int:
        names = list(self._schema.input_names)
        if isinstance(name, Integral) and -len(names) <= int(name) < len(names):
            return int(name) % len(names)
        if name not in names:
            raise ValueError(f"input={name!r} is not a name or a position among the inputs {names}.")
        return names.index(name)

    def _insisted_on(self, choice: str) -> bool:
        """Whether `observation` or `regime` asked for it at the last fit."""
        return choice in self._insisted

    def phase_response(self, phases: Any) -> Array:
        """Evaluate the phase response curve of each input.

        The summary says whether the data determine it. For a damped rhythm it is that at the typical amplitude.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, n_inputs)
            Radians gained per unit of input × time. Positive is an advance.

        Raises
        ------
        ValueError
            If the model was fitted without `input_columns`.
        """
        return response_curves.responses(self._forced(), check_phases(phases))[0]

    def amplitude_response(self, phases: Any) -> Array:
        """Evaluate the amplitude response curve of each input.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, n_inputs)
            The amplitude, 1 − radius, gained per unit of input × time. Positive shrinks the rhythm.

        Raises
        ------
        ValueError
            If the model was fitted without `input_columns`, or with `observation="waveform"`.

        Warns
        -----
        UndeterminedWarning
            If "auto" chose a waveform. The result is then NaN.
        """
        amplitude = response_curves.responses(self._forced(), check_phases(phases))[1]
        if self._fitted.engine.knows_the_plane:
            return amplitude
        if self._insisted_on("waveform"):
            raise ValueError(_ONLY_A_PHASE_RESPONSE)
        warnings.warn(f"{_ONLY_A_PHASE_RESPONSE} The result is NaN.", UndeterminedWarning, stacklevel=2)
        return np.full(amplitude.shape, np.nan)

    def response_bands(self, phases: Any, level: float = 0.95) -> ResponseBands:
        """Evaluate the phase and amplitude response curves, with pointwise confidence bands.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.
        level : float, default=0.95
            The coverage of the interval, between 0 and 1.

        Returns
        -------
        ResponseBands
            Two bands of shape (n_phases, n_inputs). That of the amplitude is None with `observation="waveform"`, and
            NaN where "auto" chose a waveform.

        Raises
        ------
        ValueError
            If the model was fitted without `input_columns`.
        """
        phase, amplitude = response_curves.response_bands(self._forced(), check_phases(phases), _normal_quantile(level))
        if self._fitted.engine.knows_the_plane:
            return ResponseBands(phase, amplitude)
        return ResponseBands(phase, None if self._insisted_on("waveform") else _unknown_band(phase.estimate))

    def pulse_response(self, phases: Any, size: float, duration: float, input: int | str = 0) -> Array:
        """Predict the lasting phase shift from a rectangular pulse of one input.

        The fitted model is simulated, so strong resetting is included. Far beyond the stimuli in the training data,
        that is an extrapolation.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            The phases at which the pulse begins, in radians.
        size : float
            The value at which the input is held.
        duration : float
            How long it is held, in the unit of `period_`.
        input : int or str, default=0
            Which input, by name or by position among the inputs.

        Returns
        -------
        ndarray of shape (n_phases,)
            The shift in radians, from −π to π. Positive is an advance.

        Raises
        ------
        ValueError
            If the model was fitted without `input_columns`.
        """
        fitted = self._forced()
        (size,) = _numbers("size", [size], positive=False)
        check_positive("duration", duration)
        return response_curves.pulse_shifts(fitted, check_phases(phases), size, duration, self._which(input))

    def entrainment(
        self, periods: Any, strengths: Any, *, input: int | str = 0, shape: Any = "sine", duty: float = 0.5
    ) -> Entrainment:
        """Find where a periodic stimulus locks the fitted rhythm, without its noise.

        Parameters
        ----------
        periods : array-like of shape (n_periods,)
            The periods of the stimulus, in the unit of `period_`.
        strengths : array-like of shape (n_strengths,)
            Its strengths, in the input's units. Each is tried at every period.
        input : int or str, default=0
            Which input, by name or by position among the inputs.
        shape : {"sine", "square"} or array-like, default="sine"
            The strength multiplies a sine, or a square wave that is 1 and then 0, or these values over one period.
        duty : float, default=0.5
            The share of the period in which a square wave is on.

        Returns
        -------
        Entrainment
            For each strength and period, whether the rhythm locks, at what ratio and at what phase.

        Raises
        ------
        ValueError
            If the model was fitted without `input_columns`.
        """
        fitted = self._forced()
        j = self._which(input)
        values = _mean_values(shape, duty)
        periods = _numbers("periods", periods, positive=True)
        strengths = _numbers("strengths", strengths, positive=False)
        locks = np.array([response_curves.locks(fitted, periods, strength, j, values) for strength in strengths])
        return Entrainment(periods, strengths, ~np.isnan(locks[:, 0]), locks[:, 0], locks[:, 1])
