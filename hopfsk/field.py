"""The vector-field state-space model as a scikit-learn transformer."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._data.schema import Schema, validate_columns
from ._data.trajectories import Column, Trajectories, as_numbers, read_trajectories
from ._data.validation import as_generator, check_phases
from ._field import fitted_field as batches
from ._field.field_fit import concerns, relative_errors, train, why_no_sensitivities
from ._field.fitted_field import FittedField
from ._field.flowing_on import flow_errors
from ._inference.trajectory_view import View
from ._model.regime_names import LIMIT_CYCLE, NONE
from ._report.report import estimates_of, standard_errors
from ._runtime.arrays import Array
from ._runtime.progress import progress
from ._runtime.workers import workers
from ._smoother import Smoother, unbounded_if_undetermined, warn_if_undetermined
from ._training.arguments import check_shared_parameters, reporter
from ._training.training import check_size, typical_step
from .results import CycleBands, StateEstimate, _normal_quantile
from .summary import Summary

__all__ = ["VectorFieldSSM"]


class VectorFieldSSM(Smoother):
    """Estimate a cycle, its stability and its sensitivity functions by fitting a vector field.

    It is for two to four channels that are the whole state, and stays right where the attraction is too strong for
    `HopfNormalFormSSM`. The state follows dx/dt = f(x) plus noise, and the channels are x plus white noise. f is a
    polynomial plus Gaussian bumps, of which the evidence picks the groups and their shrinkage.

    X and `groups` are as for `HopfNormalFormSSM`, and so are the conventions for phase and amplitude.

    Parameters
    ----------
    dt : float, default=1.0
        The sampling interval. Rates and periods are in its unit. Ignored with `time_column`.
    output : {"phase_amplitude", "polar", "cartesian", "denoised", "joint"}, default="phase_amplitude"
        The columns of `transform`.
    time_column, trajectory_column : str or int, optional
        Columns of X, by name or position, that are not channels.
    n_jobs : int, optional
        Workers for the passes over trajectories. The result does not depend on it.
    random_state : int or generator, optional
        The fit does not depend on it.
    verbose : int, default=0
        Print each iteration.

    Attributes
    ----------
    regime_ : {"limit_cycle", "none"}
        Whether the field has a stable cycle. If not, the next three are NaN.
    omega_, period_ : float
        The angular frequency and the period of the cycle.
    floquet_exponent_ : float
        That of the slowest direction, which is also the one that the amplitude measures.
    standard_errors_ : dict
        For "omega", "period" and "floquet_exponent". Infinite where the data do not determine them.
    process_noise_, observation_noise_ : ndarray of shape (n_channels, n_channels)
        The covariance that the state gains in one sampling interval, as a mean over the training data, and that of
        the observations.
    sampling_interval_ : float
        `dt`, or the typical step of the time column.
    log_likelihood_ : ndarray of shape (n_iter_,)
        Of the standardised and binned training data, at each of the last iterations.
    n_iter_ : int
        The length of `log_likelihood_`.
    converged_ : bool
        Whether the fit converged.
    n_features_in_ : int
        The number of columns of X in the fit.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    Examples
    --------
    >>> from hopfsk import VectorFieldSSM, datasets
    >>> data = datasets.van_der_pol(3.0).simulate(20, 300, dt=0.05, noise=0.1, random_state=0)
    >>> round(VectorFieldSSM(dt=0.05).fit(data.observed).floquet_exponent_)
    -4
    """

    _fitted: FittedField
    _smooth_batch = staticmethod(batches.smooth_batch)
    _density_batch = staticmethod(batches.density_batch)
    _forecast_errors = staticmethod(batches.forecast_errors)
    _flow_errors = staticmethod(flow_errors)

    def __init__(
        self,
        dt: float = 1.0,
        *,
        output: str = "phase_amplitude",
        time_column: Column = None,
        trajectory_column: Column = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.dt = dt
        self.output = output
        self.time_column = time_column
        self.trajectory_column = trajectory_column
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_parameters(self) -> None:
        check_shared_parameters(self.get_params())
        as_generator(self.random_state)

    def fit(self, X: Any, y: Any = None, *, groups: Any = None) -> Self:
        """Fit one vector field to all the trajectories in X.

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
        with progress("fitting", not self.verbose), workers(self.n_jobs) as mapper:
            fitted = train(
                trajectories, typical_step(trajectories, self.dt), mapper, reporter(type(self).__name__, self.verbose)
            )
        validate_columns(self, trajectories.tables, reset=True)
        self._store(fitted, Schema.of(trajectories, self.time_column, self.trajectory_column))
        self._warn_of_gaps(trajectories)
        self._note_groups(trajectories)
        for category, text in concerns(fitted):
            warnings.warn(text, category, stacklevel=2)
        return self

    def _store(self, fitted: FittedField, schema: Schema) -> None:
        self._fitted = fitted
        self._schema = schema
        self.sampling_interval_ = fitted.step
        cycle = fitted.cycle
        self.regime_ = LIMIT_CYCLE if cycle else NONE
        self.omega_ = float(cycle.omega / fitted.step) if cycle else np.nan
        self.floquet_exponent_ = float(cycle.floquet_exponent / fitted.step) if cycle else np.nan
        self.period_ = 2 * np.pi / self.omega_
        self.standard_errors_ = standard_errors(self._values())
        to_channels = fitted.in_channels(np.eye(len(fitted.noise.process)), shift=False)
        self.process_noise_ = to_channels.T @ fitted.noise.covariance @ to_channels
        self.observation_noise_ = to_channels.T * fitted.noise.observation @ to_channels
        self.log_likelihood_ = np.array(fitted.history)
        self.n_iter_ = len(fitted.history)
        self.converged_ = fitted.converged

    def _values(self) -> dict[str, tuple[float, float]]:
        omega, rate = relative_errors(self._fitted)
        return {
            "period": (self.period_, omega),
            "omega": (self.omega_, omega),
            "floquet_exponent": (self.floquet_exponent_, rate),
        }

    def _view(self, trajectories: Trajectories, i: int) -> View:
        return self._fitted.view(trajectories.batch(i, i + 1), *trajectories.clock(i, self.sampling_interval_))

    def _state_estimate(self, means: Array, covs: Array) -> StateEstimate:
        return StateEstimate(means.copy(), covs.reshape(-1, 2, 2), self._fitted.diagnostics.origin_std)

    def vector_field(self, points: Any) -> Array:
        """Evaluate the fitted velocity at given points.

        Far from the data it is a guess.

        Parameters
        ----------
        points : array-like of shape (..., n_channels)
            States, in the data's units.

        Returns
        -------
        ndarray of shape (..., n_channels)
            The velocity at each, in the data's units per unit of time.
        """
        check_is_fitted(self)
        fitted = self._fitted
        shape = np.shape(points)
        rows = as_numbers(np.reshape(points, (-1, *shape[-1:])))
        working = fitted.channels.project(fitted.channels.standardise([rows]))
        return (fitted.in_channels(fitted.field.moved(working), shift=False) / fitted.step).reshape(shape)

    def _curves(self, phases: Any) -> list[Array]:
        check_is_fitted(self)
        if self._fitted.cycle is None:
            raise ValueError(
                "The fitted field has no stable cycle. HopfNormalFormSSM says what kind of rhythm this is."
            )
        return self._fitted.curves(self._fitted.cycle, check_phases(phases))

    def _sensitivities(self, phases: Any) -> list[Array]:
        curves = self._curves(phases)
        warn_if_undetermined(why_no_sensitivities(self._fitted), stacklevel=4)
        return curves[1:]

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

        Raises
        ------
        ValueError
            If the fitted field has no stable cycle.
        """
        return self._curves(phases)[0]

    def phase_sensitivity(self, phases: Any) -> Array:
        """Evaluate the phase sensitivity function (PSF) at given phases.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, n_channels)
            Radians of phase gained per unit kick to each channel.

        Raises
        ------
        ValueError
            If the fitted field has no stable cycle.

        Warns
        -----
        UndeterminedWarning
            If the data do not determine it.
        """
        return self._sensitivities(phases)[0]

    def amplitude_sensitivity(self, phases: Any) -> Array:
        """Evaluate the amplitude sensitivity function (ASF) at given phases.

        It is NaN if the slowest deviations spiral round the cycle or flip, as they then have no one direction.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.

        Returns
        -------
        ndarray of shape (n_phases, n_channels)
            The amplitude, 1 − radius, gained per unit kick to each channel. Its overall scale is a convention.

        Raises
        ------
        ValueError
            If the fitted field has no stable cycle.

        Warns
        -----
        UndeterminedWarning
            If the data do not determine it.
        """
        return self._sensitivities(phases)[1]

    def cycle_bands(self, phases: Any, level: float = 0.95) -> CycleBands:
        """Evaluate the limit cycle and both sensitivity functions, with pointwise confidence bands.

        Parameters
        ----------
        phases : array-like of shape (n_phases,)
            Phases on the cycle, in radians.
        level : float, default=0.95
            The coverage of the interval, between 0 and 1.

        Returns
        -------
        CycleBands
            Three bands of shape (n_phases, n_channels).

        Raises
        ------
        ValueError
            If the fitted field has no stable cycle.

        Warns
        -----
        UndeterminedWarning
            If the data do not determine the sensitivities, whose bands are then infinite.
        """
        self._curves(0.0)
        bands = self._fitted.bands(check_phases(phases), _normal_quantile(level))
        return unbounded_if_undetermined(bands, why_no_sensitivities(self._fitted))

    def summary(self) -> Summary:
        """Summarise the fit.

        Returns
        -------
        Summary
            Estimates, intervals, diagnostics and warnings, readable when printed.
        """
        check_is_fitted(self)
        fitted = self._fitted
        diagnostics = self._fitted.diagnostics
        terms = self._fitted.field.terms
        return Summary(
            **estimates_of(self._values(), fitted.measures),
            n_trajectories=fitted.counts[0],
            n_samples=fitted.counts[1],
            n_cycles=diagnostics.n_cycles,
            samples_per_cycle=diagnostics.samples_per_cycle,
            degree=int(terms.powers[terms.bumps == 0].sum(axis=1).max()),
            baseline="constant",
            normal_form="standard",
            residuals="white",
            signal_to_noise=diagnostics.signal_to_noise,
            residual_correlation=diagnostics.correlation,
            n_ignored=fitted.counts[2],
            converged=fitted.converged,
            warnings=[text for _, text in concerns(fitted)],
            observation="field",
            regime=self.regime_,
            p_value=diagnostics.p_value,
        )
