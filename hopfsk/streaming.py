"""Phase estimation on samples as they arrive."""

from typing import Any

import numpy as np

from ._fitted import Fitted, to_steps
from ._inference import Tracker, state_estimate
from ._statespace.jit import Array
from ._trajectories import as_numbers
from ._validation import check_count
from .results import StateEstimate

__all__ = ["StreamingFilter"]


class StreamingFilter:
    """The causal filter of one trajectory, fed piece by piece. Make one with `HopfNormalFormSSM.stream`.

    Its results equal those of `HopfNormalFormSSM.filter` on the samples so far, and its memory does not grow.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._tracker = fitted, Tracker(fitted)
        self._origin: Any = None
        self._clock = -1.0

    def update(self, samples: Any, times: Any = None) -> StateEstimate:
        """Take in new samples and return the state at each.

        Parameters
        ----------
        samples : array-like of shape (n_channels,) or (n_times, n_channels)
            The channels alone. With one channel, a number or a 1-D run of samples will do.
        times : number, datetime, timedelta or an array of them, optional
            By default each sample follows the last by the fitted sampling interval.
        """
        n_channels = len(self._fitted.channels.active)
        if np.ndim(samples) < 2:
            samples = np.asanyarray(samples).reshape((-1, 1) if n_channels == 1 else (1, -1))
        values = as_numbers(samples)
        if values.shape[1] != n_channels:
            raise ValueError(f"The samples have {values.shape[1]} channels, but the model was fitted on {n_channels}.")
        if np.isinf(values).any():
            raise ValueError("The samples contain infinity. Replace it with NaN to mark it as missing.")
        steps = self._clock + 1 + np.arange(len(values)) if times is None else self._steps(times, len(values))
        out = self._tracker.update(self._fitted.channels.standardise([values]), steps)
        self._clock = float(steps[-1])
        return state_estimate(self._fitted, out[:, :2], out[:, 2:5])

    def _steps(self, times: Any, n_samples: int) -> Array:
        times = np.atleast_1d(np.asarray(times))
        if times.shape != (n_samples,):
            raise ValueError(
                f"times has shape {times.shape}, but there are {n_samples} samples. Give one time for each."
            )
        if self._origin is None and self._clock >= 0:
            raise ValueError("Earlier samples came without times. Give times from the first sample on, or never.")
        origin = times[0] if self._origin is None else self._origin
        elapsed = times - origin
        if elapsed.dtype.kind in "mO":
            elapsed = elapsed.astype("timedelta64[ns]") / np.timedelta64(1, "s")
        steps = to_steps(np.r_[0.0, elapsed], self._fitted.step)[1:]
        rising = np.isfinite(steps) & (np.diff(steps, prepend=self._clock) > 0)
        if not rising.all():
            raise ValueError(
                f"The time in row {np.argmin(rising)} is not later than the one before. Send samples in order."
            )
        self._origin = origin
        return steps

    def forecast(self, n_steps: int, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The channels after the latest sample, of shape (n_steps, n_channels), and optionally their SD."""
        check_count("n_steps", n_steps)
        if self._clock < 0:
            raise ValueError("There is nothing to forecast from yet. Call update with some samples first.")
        mean, std = self._tracker.forecast(n_steps)
        return (mean, std) if return_std else mean
