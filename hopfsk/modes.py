"""Several modes in one signal, as a scikit-learn transformer."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._data.frames import with_columns
from ._data.output import OutputMixin
from ._data.schema import Schema, check_input_features, validate_columns
from ._data.times import on_lattice
from ._data.trajectories import Column, Trajectories, position_of, read_trajectories
from ._data.validation import check_count
from ._estimator import TrajectoryEstimator
from ._modes.fitted_modes import FittedModes, parts, phases_and_sizes, without_others
from ._modes.search import MAX_OSCILLATORS
from ._report import of_modes
from ._runtime.arrays import Array
from ._runtime.progress import progress
from ._runtime.workers import workers
from ._training.arguments import check_reading_parameters, checked_period, is_known, periods_in_steps
from ._training.modes_fit import train_modes
from ._training.training import check_size, typical_step
from .summary import ModesSummary

__all__ = ["OscillatorModes"]


class _Transform:
    """It lives outside the estimator, where scikit-learn would wrap it as if there were one trajectory."""

    def transform(self: Any, X: Any, *, groups: Any = None) -> Any:
        """Estimate each mode's phase and size or, with `mode`, take the other modes out of the channels.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        ndarray, DataFrame or list of them
            A row for each sample, in the container and row order of X. The columns are the first mode's phase and
            size, then the second's, and so on. With `mode` they are those of X, and a DataFrame stays one.
        """
        check_is_fitted(self)
        if self.mode is None:
            return OutputMixin.transform(self, X, groups=groups)
        self._check_mode()
        trajectories, packed = self._in_batches(X, without_others, self.mode, groups=groups)
        tables = []
        for table, values in zip(trajectories.tables, trajectories.by_table(np.concatenate(packed)), strict=True):
            others = [position_of(table, column, "", "") for column in self._schema[:2] if column is not None]
            tables.append(
                self._wrapped(with_columns(table, [c for c in range(table.shape[1]) if c not in others], values))
            )
        return trajectories.contain(tables)


class OscillatorModes(_Transform, OutputMixin, TrajectoryEstimator):  # type: ignore[misc]
    """Estimate the periods, rates and shapes of several modes in one signal.

    The channels are a sum of linear stochastic oscillators over a smooth background. A mode may ring down, be driven
    by noise, or be a steady tone. Their number is chosen by the evidence.

    X and `groups` are as for `HopfNormalFormSSM`. All trajectories share their modes.

    Parameters
    ----------
    dt : float, default=1.0
        The sampling interval. Rates and periods are in its unit. Ignored with `time_column`.
    n_modes : int or "auto", default="auto"
        A number lists so many, strongest first, even if the evidence supports fewer.
    period : float or (shortest, longest), optional
        Only the modes in this range are listed, or those within 30% of a guess. The others are still fitted.
    mode : int, optional
        With it, `transform` gives the channels with all modes taken out but this one and its harmonics, so that a
        `HopfNormalFormSSM` can follow in a pipeline. 0 is the strongest.
    time_column, trajectory_column : str or int, optional
        Columns of X, by name or position, that are not channels.
    n_jobs : int, optional
        Workers for the passes over long data. The result does not depend on it.

    Attributes
    ----------
    n_modes_ : int
        The number of modes that are listed.
    periods_, growth_rates_, damping_ratios_, shares_ : ndarray of shape (n_modes_,)
        Strongest first. A rate is negative if the mode dies away. A share is of the variance, with each channel
        standardised.
    shapes_ : complex ndarray of shape (n_modes_, n_channels)
        A mode adds Re(shape × size × exp(i phase)) to the channels. Its shape is 1 in the channel that it moves most,
        for that channel's SD.
    harmonic_of_ : ndarray of int, of shape (n_modes_,)
        The mode of which each is a harmonic, or −1.
    standard_errors_ : dict
        An array for "period", and one for "growth_rate".
    p_value_ : float
        The chance that noise or a trend shows as much sign of a rhythm.
    sampling_interval_ : float
        `dt`, or the typical step of the time column.
    converged_ : bool
        Whether the fit converged.
    n_features_in_ : int
        The number of columns of X in the fit.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    References
    ----------
    .. [1] T. Matsuda and F. Komaki, "Time series decomposition into oscillation components and phase estimation",
       Neural Computation 29 (2017).

    Examples
    --------
    >>> import numpy as np
    >>> from hopfsk import OscillatorModes
    >>> t = 0.1 * np.arange(1000)
    >>> y = np.exp(-0.02 * t) * (np.sin(2 * np.pi * t / 4) + 0.6 * np.sin(2 * np.pi * t / 3.6))
    >>> X = (y + np.random.default_rng(0).normal(0, 0.05, 1000))[:, None]
    >>> OscillatorModes(dt=0.1).fit(X).periods_.round(1).tolist()
    [4.0, 3.6]
    """

    _fitted: FittedModes
    n_modes_: int
    periods_: Array
    damping_ratios_: Array
    shares_: Array
    shapes_: Array
    harmonic_of_: Array
    standard_errors_: dict[str, Array]
    __metadata_request__transform = {"groups": True}

    def __init__(
        self,
        dt: float = 1.0,
        *,
        n_modes: int | str = "auto",
        period: float | tuple[float, float] | None = None,
        mode: int | None = None,
        time_column: Column = None,
        trajectory_column: Column = None,
        n_jobs: int | None = None,
    ) -> None:
        self.dt = dt
        self.n_modes = n_modes
        self.period = period
        self.mode = mode
        self.time_column = time_column
        self.trajectory_column = trajectory_column
        self.n_jobs = n_jobs

    def _check_parameters(self) -> None:
        check_reading_parameters(self.get_params())
        if self.n_modes != "auto":
            check_count("n_modes, if not 'auto',", self.n_modes)
            if int(self.n_modes) > MAX_OSCILLATORS:
                raise ValueError(f"n_modes can be at most {MAX_OSCILLATORS}. Filter the data to a narrower band.")
        if self.mode is not None:
            check_count("mode", self.mode, 0)
        if is_known(checked_period(self.period)):
            raise ValueError(f"period={self.period} leaves no room for a mode. Give a wider range, or one guess.")

    def _check_mode(self) -> None:
        check_count("mode", self.mode, 0)
        if self.mode is not None and self.mode >= self.n_modes_:
            found = self.summary()._headline()
            raise ValueError(f"There is no mode {self.mode}, counting from 0. {found} Lower mode, or set n_modes.")

    def fit(self, X: Any, y: Any = None, *, groups: Any = None) -> Self:
        """Find the modes that all the trajectories in X share.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One trajectory of shape (n_times, n_columns), a 3-D array or a list of them, or a long table. NaN is
            missing.
        y : None
            Ignored.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        self : object
            The fitted estimator.

        Warns
        -----
        HopfWarning
            A subclass for each thing that the data cannot support. See `hopfsk.exceptions`.
        """
        self._check_parameters()
        check_size(trajectories := read_trajectories(X, self.time_column, self.trajectory_column, groups=groups))
        step = typical_step(trajectories, self.dt)
        even = trajectories.times is None or on_lattice(trajectories.times, step)
        band = periods_in_steps(checked_period(self.period), step, even)
        with progress("fitting"), workers(self.n_jobs) as mapper:
            fitted = train_modes(trajectories, step, self._number_asked_for(), band, mapper)
        validate_columns(self, trajectories.tables, reset=True)
        self._store(fitted, Schema.of(trajectories, self.time_column, self.trajectory_column))
        self._warn_of_gaps(trajectories)
        for category, text in of_modes.concerns(fitted, self._n_asked):
            warnings.warn(text, category, stacklevel=2)
        return self

    def _number_asked_for(self) -> int | None:
        return None if self.n_modes == "auto" else int(self.n_modes)

    def _store(self, fitted: FittedModes, schema: Schema) -> None:
        self._fitted = fitted
        self._schema = schema
        self._n_asked = self._number_asked_for()
        for name, value in of_modes.attributes(fitted).items():
            setattr(self, name, value)

    def _transformed(self, X: Any, groups: Any) -> tuple[Trajectories, Array]:
        trajectories, packed = self._in_batches(X, phases_and_sizes, groups=groups)
        return trajectories, np.concatenate(packed)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns of X, which are checked against those in the fit.

        Returns
        -------
        ndarray of str
            "phase_0", "size_0", "phase_1" and so on or, with `mode`, the names of the input.
        """
        check_is_fitted(self)
        check_input_features(self, input_features)
        if self.mode is None:
            return np.array([f"{name}_{k}" for k in range(self.n_modes_) for name in ("phase", "size")], dtype=object)
        own = getattr(self, "feature_names_in_", [f"x{i}" for i in range(self.n_features_in_)])
        return np.array(own if input_features is None else input_features, dtype=object)

    def components(self, X: Any, *, groups: Any = None) -> Any:
        """Estimate each mode's part of the channels.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        ndarray or list of ndarray
            Of shape (n_modes_, n_times, n_channels) for each table of X, in its row order and the data's units. Gaps
            are filled. For a 3-D X they are stacked.
        """
        trajectories, packed = self._in_batches(X, parts, groups=groups)
        return trajectories.contain([part.swapaxes(0, 1) for part in trajectories.by_table(np.concatenate(packed))])

    def summary(self) -> ModesSummary:
        """Summarise the fit.

        Returns
        -------
        ModesSummary
            Each mode's estimates and intervals, and any warnings, readable when printed.
        """
        check_is_fitted(self)
        return of_modes.summary(self._fitted, self._n_asked)
