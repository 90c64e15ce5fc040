"""Phase estimation on samples as they arrive."""

from typing import Any

import numpy as np

from ._data.frames import column_names
from ._data.inputs import planned, with_doses
from ._data.schema import Schema, check_names
from ._data.series import NO_ROWS
from ._data.times import as_clock, since, to_steps
from ._data.trajectories import as_numbers
from ._data.validation import check_simulation
from ._filters.causal import COVARIANCES, MEANS
from ._inference.fitted import Fitted
from ._inference.futures import forecast
from ._inference.smoothing import state_estimate
from ._inference.tracker import Tracker
from ._runtime.arrays import Array
from .results import StateEstimate

__all__ = ["StreamingFilter"]


class StreamingFilter:
    """The causal filter of one trajectory, fed piece by piece.

    Make one with `HopfNormalFormSSM.stream`. Its results equal those of `HopfNormalFormSSM.filter` on the samples so
    far, and its memory does not grow.
    """

    def __init__(self, fitted: Fitted, schema: Schema) -> None:
        self._fitted = fitted
        self._schema = schema
        self._tracker = Tracker(fitted, marks_absence=True)
        self._origin: Any = None
        self._clock = -1.0

    def update(self, samples: Any, times: Any = None, inputs: Any = None) -> StateEstimate:
        """Take in new samples and return the state at each.

        Parameters
        ----------
        samples : array-like of shape (n_channels,) or (n_times, n_channels)
            The channels alone. With one channel, a number or a 1-D run of samples will do.
        times : number, datetime, timedelta or an array of them, optional
            By default each sample follows the last by the fitted sampling interval. Zones are converted to UTC.
        inputs : array-like of shape (n_inputs,) or (n_times, n_inputs), optional
            For a model with inputs. Without it, `samples` must hold them too, in the order of the training columns.

        Returns
        -------
        StateEstimate
            The state at each new sample, given the samples up to it.
        """
        values, stimulus = self._read(samples, inputs)
        steps = self._clock + np.arange(1.0, len(values) + 1) if times is None else self._steps(times, len(values))
        doses = NO_ROWS if stimulus is None else with_doses(stimulus, steps, self._tracker.held, steps[0] - self._clock)
        out = self._tracker.update(self._fitted.channels.standardise(values[None]), steps, doses)
        self._clock = float(steps[-1])
        return state_estimate(self._fitted, out[:, MEANS], out[:, COVARIANCES])

    def _read(self, samples: Any, inputs: Any) -> tuple[Array, Array | None]:
        places = list(self._schema.input_places if inputs is None else ())
        n_columns = self._schema.n_channels + len(places)
        names = None if isinstance(samples, np.ndarray) else column_names(samples)
        if names is None:
            if hasattr(samples, "iloc") and n_columns > 1:  # a row of a frame
                names = list(samples.index)
            samples = samples if hasattr(samples, "toarray") else np.asanyarray(samples)
            if samples.ndim < 2:
                samples = samples.reshape((-1, 1) if n_columns == 1 else (1, -1))
        values = as_numbers(samples)
        if places:
            if values.shape[1] != n_columns:
                raise ValueError(
                    f"This model needs its inputs {list(self._schema.input_names)}. Pass them as `inputs`."
                )
            check_names(names and [names[c] for c in places], self._schema.input_names, self._schema.named)
            inputs = values[:, places]
            values = np.delete(values, places, axis=1)
            names = names and [name for c, name in enumerate(names) if c not in places]
        self._schema.check_channels(values.shape[1], names)
        if np.count_nonzero(np.isinf(values)):
            raise ValueError("The samples contain infinity. Replace it with NaN to mark it as missing.")
        return values, None if inputs is None else planned(inputs, len(values), list(self._schema.input_names))

    def _steps(self, times: Any, n_samples: int) -> Array:
        times = as_clock(times, "times")
        if times.shape != (n_samples,):
            raise ValueError(
                f"times has shape {times.shape}, but there are {n_samples} samples. Give one time for each."
            )
        if self._origin is None and self._clock >= 0:
            raise ValueError("Earlier samples came without times. Give times from the first sample on, or never.")
        origin = times[0] if self._origin is None else self._origin
        kinds = {times.dtype.kind, origin.dtype.kind}
        if len(kinds) > 1 and kinds & set("mM"):
            raise ValueError(f"Earlier times were like {origin!r}, and these are like {times[0]!r}. Keep to one kind.")
        steps = to_steps(since(times, origin), self._fitted.step)
        rising = np.isfinite(steps) & (steps >= np.concatenate([[self._clock], steps[:-1]]))
        if not rising.all():
            raise ValueError(
                f"The time in row {np.argmin(rising)} is not later than the one before, nor the same. "
                "Send samples in order."
            )
        self._origin = origin
        return steps

    def forecast(self, n_steps: int, return_std: bool = False, inputs: Any = None) -> Array | tuple[Array, Array]:
        """Forecast the channels after the latest sample.

        Parameters
        ----------
        n_steps : int
            The number of samples to forecast, each `sampling_interval_` after the last.
        return_std : bool, default=False
            Whether to return the SD too.
        inputs : array-like of shape (n_steps, n_inputs), optional
            The stimulus at each of those samples. By default there is none.

        Returns
        -------
        mean : ndarray of shape (n_steps, n_channels)
            The expected channels, in the data's units.
        std : ndarray of shape (n_steps, n_channels)
            Only with `return_std`. The SD of the coming observations, noise included, so that mean ± 1.96 SD is about a
            95% interval.

        Raises
        ------
        ValueError
            If `update` has had no samples yet.
        """
        check_simulation("n_steps", n_steps, self._schema.n_channels)
        if self._clock < 0:
            raise ValueError("There is nothing to forecast from yet. Call update with some samples first.")
        mean, std = forecast(self._fitted, self._tracker, planned(inputs, n_steps, list(self._schema.input_names)))
        return (mean, std) if return_std else mean
