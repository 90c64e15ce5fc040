"""Band-pass filtering and the Hilbert transform."""

from typing import Any, Self

import numpy as np
from scipy import signal
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._data.schema import Schema
from .._data.validation import check_count, check_positive
from .._runtime.arrays import Array
from ._shared import read_complete, read_for_fit


class HilbertPhase(BaseEstimator):
    """Estimate the phase from one channel's analytic signal, after a Butterworth band-pass around the period.

    Parameters
    ----------
    dt : float, default=1.0
        The sampling interval.
    period : float, optional
        The centre of the band. By default, that of the tallest peak of the periodogram.
    width : float, default=0.5
        The band reaches from (1 − width) to (1 + width) times the centre frequency.
    channel : int, default=0
        The position of the channel to use.
    causal : bool, default=False
        Use past samples only, through a one-sided complex band-pass with no lag at the centre frequency.

    Attributes
    ----------
    period_ : float
        The centre of the band.
    """

    _schema: Schema

    def __init__(
        self,
        dt: float = 1.0,
        *,
        period: float | None = None,
        width: float = 0.5,
        channel: int = 0,
        causal: bool = False,
    ) -> None:
        self.dt = dt
        self.period = period
        self.width = width
        self.channel = channel
        self.causal = causal

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the centre of the band.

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
        check_positive("width", self.width)
        check_count("channel", self.channel, 0)
        trajectories = read_for_fit(self, X, 4)
        if self.width >= 1 or self.channel >= trajectories.n_channels:
            raise ValueError(
                f"width must be below 1 and channel below {trajectories.n_channels}; "
                f"got {self.width} and {self.channel}."
            )
        traces = [values[:, self.channel].astype(float) for values in trajectories.values]
        if self.period is None:
            size = 8 * max(map(len, traces))
            power = sum(np.abs(np.fft.rfft(signal.detrend(trace), size)) ** 2 for trace in traces)
            self.period_ = float(self.dt * size / (8 + np.argmax(np.asarray(power)[8:])))
        else:
            check_positive("period", self.period)
            self.period_ = float(self.period)
        self._level = float(np.concatenate(traces).mean())
        return self

    def _analytic(self, trace: Array) -> Array:
        centre = min(2 * self.dt / self.period_, 0.98)  # as a share of the Nyquist frequency
        if self.causal:
            carrier = np.exp(1j * np.pi * centre * np.arange(len(trace)))
            return (
                2
                * carrier
                * signal.sosfilt(signal.butter(2, self.width * centre, output="sos"), (trace - self._level) / carrier)
            )
        band = signal.butter(
            2, [(1 - self.width) * centre, min((1 + self.width) * centre, 0.99)], "bandpass", output="sos"
        )
        padding = min(len(trace) - 1, int(3 * self.period_ / self.dt))
        return signal.hilbert(signal.sosfiltfilt(band, trace, padlen=padding))

    def transform(self, X: Any) -> Any:
        """Compute the phase and the envelope of every sample.

        Parameters
        ----------
        X : array-like or list of array-like
            Trajectories of shape (n_times, n_channels), evenly sampled and without NaN.

        Returns
        -------
        ndarray or list of ndarray
            Two columns, in the container of X: the phase in [0, 2π), and the envelope in the channel's units.
        """
        check_is_fitted(self)
        trajectories = read_complete(X, 4, self._schema)
        analytic = np.concatenate(
            [self._analytic(values[:, self.channel].astype(float)) for values in trajectories.values]
        )
        return trajectories.restore(np.column_stack([np.angle(analytic) % (2 * np.pi), np.abs(analytic)]))

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Choose the band, then transform the same data.

        Parameters
        ----------
        X : array-like or list of array-like
            Trajectories of shape (n_times, n_channels), evenly sampled and without NaN.
        y : None
            Ignored.

        Returns
        -------
        ndarray or list of ndarray
            Two columns, in the container of X: the phase in [0, 2π), and the envelope in the channel's units.
        """
        return self.fit(X).transform(X)
