"""Where a rhythm sets in as a control changes, as a scikit-learn estimator."""

import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._data.controls import with_controls
from ._data.schema import Schema, validate_columns
from ._data.times import on_lattice
from ._data.trajectories import Column, read_trajectories
from ._estimator import TrajectoryEstimator
from ._onset.locating import FittedOnset
from ._onset.steps import period_curve, size_curve
from ._report import of_onset
from ._runtime.arrays import Array
from ._runtime.progress import progress
from ._runtime.workers import workers
from ._training.arguments import check_reading_parameters, checked_period, periods_in_steps
from ._training.onset_fit import train_onset
from ._training.training import check_size, typical_step
from .results import Band
from .summary import OnsetSummary

__all__ = ["HopfOnset"]


class HopfOnset(TrajectoryEstimator):
    """Estimate the value of a control at which a rhythm sets in, from stepped recordings or a slow ramp.

    The growth rate of a small amplitude is fitted as a function of the control, and the onset is where it passes
    through zero. The data may lie on one side of it, or on both. Where the size jumps, the recordings on either side
    bracket it.

    X and `groups` are as for `HopfNormalFormSSM`. All recordings must have the same gain.

    Parameters
    ----------
    dt : float, default=1.0
        The sampling interval. Rates and periods are in its unit. Ignored with `time_column`.
    period : float or (shortest, longest), optional
        A guess or a range, which chooses the mode. By default it is the strongest rhythm of the loudest recording.
    time_column, trajectory_column : str or int, optional
        Columns of X, by name or position, that are not channels.
    control_column : str or int, optional
        The column of X that holds the control. Without it and without `y`, the control is time.
    n_jobs : int, optional
        Workers for the passes over long data. The result does not depend on it.

    Attributes
    ----------
    onset_ : float
        The control at which the rhythm sets in, or NaN if no onset is in sight.
    onset_interval_ : (float, float)
        Its 95% interval, which may be unbounded.
    p_value_ : float
        For the hypothesis that the stability does not change with the control.
    kind_ : {"supercritical", "subcritical", "infinite_period", "undetermined"}
        It is named only from data that reach the cycle.
    controls_ : ndarray of shape (n_steps,)
        The mean control of each recording, or of each piece of a ramp, in rising order.
    regimes_ : ndarray of str, of shape (n_steps,)
        The regime of each of those alone.
    sampling_interval_ : float
        `dt`, or the typical step of the time column.
    n_features_in_ : int
        The number of columns of X in the fit.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    Examples
    --------
    Four ring-downs, whose rates would reach zero at a control of 5.

    >>> import numpy as np
    >>> from hopfsk import HopfOnset
    >>> t, controls = 0.1 * np.arange(1000), [1, 2, 3, 4]
    >>> noise = np.random.default_rng(0).normal(0, 0.01, (4, 1000))
    >>> X = [np.exp(0.01 * (c - 5) * t) * np.cos(3 * t) + e for c, e in zip(controls, noise)]
    >>> round(HopfOnset(dt=0.1).fit(X, controls).onset_, 1)
    5.0
    """

    _fitted: FittedOnset
    onset_: float
    onset_interval_: tuple[float, float]

    def __init__(
        self,
        dt: float = 1.0,
        *,
        period: float | tuple[float, float] | None = None,
        time_column: Column = None,
        trajectory_column: Column = None,
        control_column: Column = None,
        n_jobs: int | None = None,
    ) -> None:
        self.dt = dt
        self.period = period
        self.time_column = time_column
        self.trajectory_column = trajectory_column
        self.control_column = control_column
        self.n_jobs = n_jobs

    def _check_parameters(self) -> None:
        check_reading_parameters(self.get_params())
        checked_period(self.period)
        if not isinstance(self.control_column, str | Integral | None):
            raise ValueError("control_column must be a column's name or position. Pass the control's values as y.")

    def fit(self, X: Any, y: Any = None, *, groups: Any = None) -> Self:
        """Find the onset.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One trajectory of shape (n_times, n_columns), a 3-D array or a list of them, or a long table. NaN is
            missing.
        y : array-like, optional
            The control's value for each trajectory, in their order in X, or for each row.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        self : object
            The fitted estimator.

        Raises
        ------
        ValueError
            If the control takes fewer than three values, or they do not match the recordings.

        Warns
        -----
        HopfWarning
            A subclass for each thing that the data cannot support. See `hopfsk.exceptions`.
        """
        self._check_parameters()
        columns = self.time_column, self.trajectory_column, [self.control_column] * (self.control_column is not None)
        check_size(trajectories := read_trajectories(X, *columns, groups, "control_column"))  # type: ignore[arg-type]
        step = typical_step(trajectories, self.dt)
        even = trajectories.times is None or on_lattice(trajectories.times, step)
        band = periods_in_steps(checked_period(self.period), step, even)
        with progress("fitting"), workers(self.n_jobs) as mapper:
            fitted = train_onset(with_controls(trajectories, y, step), step, band, mapper)
        validate_columns(self, trajectories.tables, reset=True)
        self._store(fitted, Schema.of(trajectories, *columns))
        self._warn_of_gaps(trajectories)
        for category, text in of_onset.concerns(fitted):
            warnings.warn(text, category, stacklevel=2)
        return self

    def _store(self, fitted: FittedOnset, schema: Schema) -> None:
        self._fitted = fitted
        self._schema = schema
        for name, value in of_onset.attributes(fitted).items():
            setattr(self, name, value)

    def _band(self, controls: Any, curve: Callable[[Array], Array]) -> Band:
        check_is_fitted(self)
        controls = np.asarray(controls, dtype=float)
        if not np.isfinite(controls).all():
            raise ValueError("controls must be finite. If onset_ is NaN, no onset is in sight.")
        return Band(*curve(controls.ravel()).reshape(3, *controls.shape))

    def growth_rate_at(self, controls: Any) -> Band:
        """Estimate the growth rate of a small amplitude.

        Where the size jumps, it is fitted to the stable side alone. Beyond the data it is an extrapolation.

        Parameters
        ----------
        controls : array-like
            Values of the control.

        Returns
        -------
        Band
            The rate with its 95% bounds, in the shape of `controls`. NaN and infinite if it could not be fitted.
        """

        def curve(values: Array) -> Array:
            rates = self._fitted.curve
            return (
                rates.at(values) / self._fitted.step if rates else np.tile([[np.nan], [-np.inf], [np.inf]], len(values))
            )

        return self._band(controls, curve)

    def period_at(self, controls: Any) -> Band:
        """Estimate the period, by lines between the recordings.

        Parameters
        ----------
        controls : array-like
            Values of the control.

        Returns
        -------
        Band
            The period with its 95% bounds, in the shape of `controls`. Beyond the data it is an extrapolation.
        """
        return self._band(controls, lambda values: period_curve(self._fitted.steps, values) * self._fitted.step)

    def size_at(self, controls: Any) -> Band:
        """Estimate the RMS amplitude of the rhythm's fundamental, by lines between the recordings.

        It is in the unit of the channel that the rhythm moves most, for that channel's SD.

        Parameters
        ----------
        controls : array-like
            Values of the control.

        Returns
        -------
        Band
            The size with its 95% bounds, in the shape of `controls`. Beyond the data it is NaN, from 0 to infinity.
        """
        return self._band(controls, lambda values: size_curve(self._fitted.steps, values))

    def summary(self) -> OnsetSummary:
        """Summarise the fit.

        Returns
        -------
        OnsetSummary
            The onset, the estimates of each step and any warnings, readable when printed.
        """
        check_is_fitted(self)
        return of_onset.summary(self._fitted)
