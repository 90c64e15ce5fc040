"""The Hopf normal form state-space model as a scikit-learn transformer."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._data.inputs import check_varying, planned
from ._data.schema import Schema, check_names, validate_columns
from ._data.times import on_lattice
from ._data.trajectories import Column, Trajectories, read_trajectories
from ._data.validation import as_generator, check_count, check_phases, check_simulation
from ._inference.bands import cycle_bands
from ._inference.fitted import Fitted
from ._inference.flowing_on import flow_errors
from ._inference.futures import forecast_batch, forecast_errors, simulate
from ._inference.smoothing import smooth_batch, state_estimate
from ._inference.tracker import density_batch, filter_batch
from ._inference.trajectory_view import View, view
from ._learning.settings import Settings
from ._model.cycle import on_circle
from ._over_time import TimingMethods
from ._report.determination import why_no_sensitivities
from ._report.report import Report
from ._runtime.arrays import Array
from ._runtime.progress import progress
from ._runtime.workers import workers
from ._smoother import unbounded_if_undetermined, warn_if_undetermined, warn_of_findings
from ._stimulus_methods import ResponseMethods
from ._training.arguments import check_parameters, input_list, make_settings
from ._training.training import can_resume, check_size, train, typical_step
from .exceptions import UndeterminedWarning
from .results import CycleBands, StateEstimate, _normal_quantile, _unknown_band
from .streaming import StreamingFilter
from .summary import Summary

__all__ = ["HopfNormalFormSSM"]

_WAVEFORM_HAS_NO_PLANE = (
    "A waveform cannot give a sensitivity function: it follows the phase along the cycle, and knows nothing of the "
    "states around it. Fit with observation='polynomial', on data that leave the cycle."
)
_DAMPED_HAS_NO_CYCLE = (
    "A damped rhythm has no cycle, and so no sensitivity functions. If you know that it sustains itself, fit with "
    "regime='limit_cycle'."
)
_ONE_CHANNEL = (
    "One channel cannot give a sensitivity function: a kick moves a state of two dimensions, and one channel does not "
    "say where to. Fit at least two independent channels."
)


class HopfNormalFormSSM(ResponseMethods, TimingMethods):  # type: ignore[misc]
    """Estimate the period, phase, amplitude and stability of a rhythm from noisy recordings.

    A latent state z follows the Hopf normal form dz/dt = (α + iω) z − α |z|² z plus noise, and each
    channel is a polynomial of z plus noise (Koyama and Kobayashi). All trajectories share one model.

    X is one trajectory of shape (n_times, n_channels), a 3-D array or a list of trajectories, or a long
    table with `trajectory_column`. NaN is missing. Rows of one trajectory that share a time are replicates.
    Every method that takes X also takes `groups`, the trajectory's label for each row of a 2-D X.

    Parameters
    ----------
    dt : float, default=1.0
        The sampling interval. Rates and periods are in its unit. Ignored with `time_column`.
    degree : int from 1 to 15, or "auto", default="auto"
        The degree of the observation polynomial. "auto" raises it while the evidence grows.
    period : float or (shortest, longest), optional
        A starting guess, or the range in which to search. Equal bounds are a known period. With a range, one short
        trace is fitted by harmonic regression, from one whole cycle up.
    solver : {"accelerated", "em"}, default="accelerated"
        Second-order steps, or the paper's plain EM with moment matching and full covariances.
    discretization : {"exact", "euler"}, default="exact"
        The closed-form flow, or the paper's Euler step.
    observation_noise_prior : float, optional
        The expected noise variance, as a fraction of each channel's variance.
    process_noise_prior : float, optional
        The expected variance that each latent coordinate gains in a cycle.
    prior_strength : float, optional
        The weight of both priors in pseudo-samples. By default a tenth of the samples, so that they act
        on data of any size.
    baseline : {"auto", "constant", "drift"}, default="auto"
        "drift" gives each trajectory its own level, slow trend and gain.
    normal_form : {"auto", "standard", "extended"}, default="auto"
        "standard" is the paper's form. "extended" frees the shear and the radial exponent. "auto" frees them where the
        data need them.
    output : {"phase_amplitude", "polar", "cartesian", "denoised", "joint"}, default="phase_amplitude"
        The columns of `transform`. Amplitude is 1 − radius: zero on the cycle, positive inside it. The size of the
        rhythm is the summary's `half_range`.
        "joint" is the denoised channels (less any drift) and then the real and imaginary parts of z.
    time_column, trajectory_column : str or int, optional
        Columns of X, by name or position, that are not channels. Datetimes and timedeltas count in seconds.
    max_iter : int, default=100
        The most iterations on all samples. It also caps each stage of the search before them.
    tol : float, default=1e-4
        The fit has converged when no step gains this much log-likelihood per observed value, or a tenth of it
        where the process noise has a free shape.
    n_init : int, default=1
        Starting frequencies to try: the spectrum's, then random ones near it.
    warm_start : bool, default=False
        Go on from the last fit, if it has the form that the parameters ask for and describes the new data. A damped
        rhythm, a waveform, a changing clock and a short series always start afresh.
    n_jobs : int, optional
        Workers for the passes over trajectories. The result does not depend on it.
    random_state : int or generator, optional
        Matters only when `n_init` is above 1.
    verbose : int, default=0
        Print each iteration.
    observation : {"auto", "polynomial", "waveform"}, default="auto"
        "polynomial" is the paper's map, which also gives the Floquet exponent and the sensitivities. "waveform"
        follows sharp shapes, irregular cycles and sparse times. A fixed `degree`, `solver="em"`, Euler's step or
        the extended form means "polynomial".
    artefacts : {"auto", "keep"}, default="auto"
        "auto" ignores spikes and flat stretches that are no part of the rhythm. "keep" takes every value as data.
    regime : {"auto", "limit_cycle", "damped"}, default="auto"
        "auto" lets the data decide on which side of the bifurcation they lie. The others insist.
    init : {"search", "linear"}, default="search"
        Where `solver="em"` starts: from the end of hopfsk's search, or from a linear first guess.
    pooling : {"complete", "partial"}, default="complete"
        "partial" gives each trajectory its own period, shrunk towards a fitted distribution.
    input_columns : list of str or int, optional
        Columns of X that hold known stimuli, and are not channels. Each value holds until the next sample. Zero means
        no stimulus, so `period_` is the free-running period.
    clock : {"auto", "steady", "changing"}, default="auto"
        "changing" lets the period drift and jump, in each trajectory by itself. "auto" does so where it changes by
        more than the cycles scatter, but not with inputs, partial pooling, the extended form, plain EM or Euler's step.

    Attributes
    ----------
    regime_ : {"limit_cycle", "damped", "undecided", "irregular", "none"}
        Self-sustained; ringing down, or kept up only by noise; surely a rhythm, and one of those two; chaotic or
        beating; or no rhythm.
    p_value_ : float
        The chance that noise or a trend shows as much sign of a rhythm.
    confidence_ : float
        The probability that there is a rhythm, and that `period_` is within 10% of its period. The period counts as
        determined from 0.7. NaN in a model that was saved in format 1 or 2.
    candidates_ : ndarray of shape (n, 2)
        Periods that could be the answer, such as aliases, harmonics and multiples, and their probabilities. `period_`
        comes first.
    omega_, period_ : float
        When damped, at small amplitudes. Under partial pooling, the centre of the distribution. Under a changing
        clock, the time with a rhythm over the cycles in it.
    period_spread_ : float
        The SD of that distribution; zero under complete pooling.
    periods_ : ndarray of shape (n_trajectories,)
        Of the training trajectories, in the order of the input.
    floquet_exponent_ : float
        The rate at which deviations from the cycle change; negative, or NaN when damped. Check its standard error.
    growth_rate_ : float
        The rate at which a small amplitude grows, as the data show it; negative if the rhythm dies away. Check its
        standard error. NaN where the size cannot be followed, and in a model that was saved in format 3 or earlier.
    alpha_ : float
        The fitted model's own rate at the centre. When damped, it is minus the decay rate of a small amplitude.
        With a cycle and the exact flow, it is −floquet_exponent_ / radial_exponent_.
    normal_form_ : {"standard", "extended"}
        The fitted form.
    shear_, radial_exponent_ : float
        0 and 2 in the standard form.
    standard_errors_ : dict
        For "omega", "period", "growth_rate", "alpha" and "floquet_exponent". Infinite where the data do not
        determine them.
    other_periods_ : ndarray
        Of further rhythms in the data, strongest first. Harmonics are not among them.
    clock_ : {"steady", "changing"}
        Whether the fitted period is constant or changes over time.
    observation_ : {"polynomial", "waveform"}
        The fitted kind of map from the state to the channels.
    degree_ : int
        The degree of the polynomial or, for a waveform, its highest harmonic.
    baseline_ : {"constant", "drift"}
        Whether each trajectory got its own level, slow trend and gain.
    coef_ : ndarray of shape (n_channels, (degree_ + 1) (degree_ + 2) / 2)
        On the monomials 1, x, y, x², xy, y², ... of the latent state. A waveform has 2 degree_ + 1 columns, on
        1, r cos θ, r sin θ, r cos 2θ, r sin 2θ, ...
    process_noise_ : ndarray of shape (2, 2)
        The covariance that the state gains in one sampling interval. Where it varies with the phase, this is its mean
        along the radius and along the cycle.
    observation_noise_ : ndarray of shape (n_channels, n_channels)
        The covariance of the observation noise.
    sampling_interval_ : float
        `dt`, or the typical step of the time column.
    log_likelihood_ : ndarray of shape (n_iter_,)
        Of the training data, at each iteration on all samples.
    n_iter_ : int
        The length of `log_likelihood_`.
    converged_ : bool
        Whether the fit converged.
    n_features_in_ : int
        The number of columns of X in the fit.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    References
    ----------
    .. [1] S. Koyama and R. Kobayashi, "Data-driven inference of Hopf normal form representations from oscillatory time
       series": the normal form (2), the state equation (5) and the observation model (6)-(7).

    Examples
    --------
    >>> import numpy as np
    >>> from hopfsk import HopfNormalFormSSM
    >>> t = 0.1 * np.arange(1000)
    >>> y = np.sin(2 * np.pi * t / 4) + np.random.default_rng(0).normal(0, 0.2, 1000)
    >>> round(HopfNormalFormSSM(dt=0.1).fit(y[:, None]).period_, 1)
    4.0
    """

    _fitted: Fitted
    _degree_given: bool
    sampling_interval_: float
    coef_: Array
    _smooth_batch = staticmethod(smooth_batch)
    _density_batch = staticmethod(density_batch)
    _forecast_errors = staticmethod(forecast_errors)
    _flow_errors = staticmethod(flow_errors)

    def __init__(
        self,
        dt: float = 1.0,
        *,
        degree: int | str = "auto",
        period: float | tuple[float, float] | None = None,
        solver: str = "accelerated",
        discretization: str = "exact",
        observation_noise_prior: float | None = None,
        process_noise_prior: float | None = None,
        prior_strength: float | None = None,
        baseline: str = "auto",
        normal_form: str = "auto",
        output: str = "phase_amplitude",
        time_column: Column = None,
        trajectory_column: Column = None,
        max_iter: int = 100,
        tol: float = 1e-4,
        n_init: int = 1,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        observation: str = "auto",
        artefacts: str = "auto",
        regime: str = "auto",
        init: str = "search",
        pooling: str = "complete",
        input_columns: Sequence[str | int] | None = None,
        clock: str = "auto",
    ) -> None:
        self.dt = dt
        self.degree = degree
        self.period = period
        self.solver = solver
        self.discretization = discretization
        self.observation_noise_prior = observation_noise_prior
        self.process_noise_prior = process_noise_prior
        self.prior_strength = prior_strength
        self.baseline = baseline
        self.normal_form = normal_form
        self.output = output
        self.time_column = time_column
        self.trajectory_column = trajectory_column
        self.max_iter = max_iter
        self.tol = tol
        self.n_init = n_init
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.observation = observation
        self.artefacts = artefacts
        self.regime = regime
        self.init = init
        self.pooling = pooling
        self.input_columns = input_columns
        self.clock = clock

    def fit(self, X: Any, y: Any = None, *, groups: Any = None) -> Self:
        """Fit one model to all the trajectories in X.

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
        trajectories, step, settings = self._prepare(X, self._check_parameters(), groups)
        with progress("fitting", not self.verbose), workers(self.n_jobs) as mapper:
            fitted = train(trajectories, step, settings, mapper, self._resumable(trajectories, step, settings))
        self._adopt(fitted, trajectories)
        self._warn_of_gaps(trajectories)
        self._note_groups(trajectories)
        for category, text in self._report().warnings():
            warnings.warn(text, category, stacklevel=2)
        return self

    @property
    def _roles(self) -> tuple[Column, Column, list[str | int]]:
        return self.time_column, self.trajectory_column, input_list(self.input_columns)

    def _prepare(self, X: Any, parameters: dict[str, Any], groups: Any = None) -> tuple[Trajectories, float, Settings]:
        """The data, the time in one of their steps, and the parameters in those steps."""
        trajectories = read_trajectories(X, *self._roles, groups)
        check_size(trajectories)
        if trajectories.inputs:
            check_varying(trajectories.inputs, list(trajectories.input_names))
        step = typical_step(trajectories, self.dt)
        even = trajectories.times is None or on_lattice(trajectories.times, step)
        return trajectories, step, make_settings(parameters, step, int(trajectories.offsets[-1]), even)

    def _adopt(self, fitted: Fitted, trajectories: Trajectories) -> Self:
        validate_columns(self, trajectories.tables, reset=True)
        self._store(fitted, Schema.of(trajectories, *self._roles))
        return self

    def _check_parameters(self) -> dict[str, Any]:
        check_parameters(parameters := self.get_params())
        return parameters

    def _resumable(self, trajectories: Trajectories, step: float, settings: Settings) -> Fitted | None:
        if not (self.warm_start and self.__sklearn_is_fitted__()):
            return None
        if trajectories.n_channels != len(self.coef_):
            raise ValueError(
                f"X has {trajectories.n_channels} channels, but the last fit had {len(self.coef_)}. "
                "Set warm_start=False."
            )
        return self._fitted if can_resume(self._fitted, trajectories, step, settings) else None

    def _store(self, fitted: Fitted, schema: Schema) -> None:
        self._fitted = fitted
        self._schema = schema
        self._insisted = self.observation, self.regime
        self._degree_given = self.degree != "auto"
        for name, value in self._report().attributes(self.period).items():
            setattr(self, name, value)

    def _report(self) -> Report:
        return Report(self._fitted, self._schema.input_names, self._degree_given)

    def _view(self, trajectories: Trajectories, i: int, with_sizes: bool = False) -> View:
        times, origin = trajectories.clock(i, self.sampling_interval_)
        return view(self._fitted, trajectories.batch(i, i + 1), times, origin, with_sizes)

    def _state_estimate(self, means: Array, covs: Array) -> StateEstimate:
        return state_estimate(self._fitted, means, covs)

    def inverse_transform(self, X: Any, *, groups: Any = None) -> Any:
        """Map rows like those of `transform` back to the noise-free channels.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Rows with the columns that `output` names.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        ndarray or list of ndarray
            The channels at the usual level and gain, (n_times, n_channels) for each trajectory, in the container of X.
        """
        check_is_fitted(self)
        trajectories = read_trajectories(X, groups=groups)
        names = list(self.get_feature_names_out())
        if trajectories.n_channels != len(names):
            raise ValueError(f"X has {trajectories.n_channels} columns, but output={self.output!r} has {names}.")
        check_names(trajectories.channel_names, names, self._schema.named or self.output not in ("denoised", "joint"))
        rows = np.concatenate(trajectories.values, dtype=float)
        if self.output == "denoised":
            return trajectories.restore(rows)
        first, second = rows[:, -2], rows[:, -1]
        if self.output in ("cartesian", "joint"):
            return trajectories.restore(self._fitted.rhythm_at(first + 1j * second))
        radius = second if self.output == "polar" else 1 - second
        return trajectories.restore(self._fitted.rhythm_at(radius * np.exp(1j * first)))

    def filter(self, X: Any, *, groups: Any = None) -> Any:
        """Estimate the latent state causally, from the samples up to each time.

        `smooth` uses the later samples too.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        StateEstimate or list of StateEstimate
            One for each trajectory.
        """
        trajectories, parts = self._in_batches(X, filter_batch, groups=groups)
        rows, findings = map(np.concatenate, zip(*parts, strict=True))
        warn_of_findings(findings)
        return self._estimates(trajectories, rows)

    def stream(self) -> StreamingFilter:
        """Start a causal filter that takes the samples of one trajectory as they arrive.

        Returns
        -------
        StreamingFilter
            A new filter that has seen no samples.
        """
        check_is_fitted(self)
        return StreamingFilter(self._fitted, self._schema)

    def _plan(self, inputs: Any, n_steps: int) -> Array:
        check_is_fitted(self)
        return planned(inputs, n_steps, list(self._schema.input_names))

    def forecast(
        self, X: Any, n_steps: int, return_std: bool = False, inputs: Any = None, *, groups: Any = None
    ) -> Any:
        """Forecast the channels after the end of each trajectory.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        n_steps : int
            The number of samples to forecast, each `sampling_interval_` after the last.
        return_std : bool, default=False
            Whether to return the SD too.
        inputs : array-like of shape (n_steps, n_inputs), optional
            The stimulus at each of those samples. By default there is none.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        mean : ndarray or list of ndarray
            Of shape (n_steps, n_channels) for each trajectory. For a 3-D X they are stacked.
        std : ndarray or list of ndarray
            Only with `return_std`. The SD of the coming observations, noise included, so that mean ± 1.96 SD is about a
            95% interval.
        """
        trajectories = self._read(X, groups)
        check_simulation("n_steps", n_steps, len(trajectories.values) * trajectories.n_channels)
        parts = self._map_batches(trajectories, forecast_batch, self._plan(inputs, n_steps))
        means, stds = (trajectories.per_trajectory([pair[i] for part in parts for pair in part]) for i in range(2))
        return (means, stds) if return_std else means

    def sample(self, n_times: int, n_trajectories: int = 1, random_state: Any = None, inputs: Any = None) -> Array:
        """Simulate recordings from the fitted model, each from a random phase on the cycle.

        Parameters
        ----------
        n_times : int
            The number of samples in each, `sampling_interval_` apart.
        n_trajectories : int, default=1
            The number of recordings.
        random_state : int or generator, optional
            Draws the starting phases and the noise.
        inputs : array-like of shape (n_times, n_inputs), optional
            The stimulus, which all recordings share. By default there is none.

        Returns
        -------
        ndarray of shape (n_trajectories, n_times, n_channels)
            The channels, with their noise, in the data's units.
        """
        check_is_fitted(self)
        check_count("n_trajectories", n_trajectories)
        check_simulation("n_times", n_times, int(n_trajectories) * len(self.coef_))
        plan = self._plan(inputs, n_times)
        return simulate(self._fitted, plan, n_trajectories, as_generator(random_state))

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
        """
        check_is_fitted(self)
        return self._fitted.map.values(on_circle(check_phases(phases)))

    def _why_no_sensitivity(self) -> tuple[str, bool] | None:
        """The reason, and whether the call is at fault, rather than a choice that "auto" made."""
        check_is_fitted(self)
        one_channel = self._fitted.model.n_channels < 2
        if not self._fitted.engine.knows_the_plane:
            return _WAVEFORM_HAS_NO_PLANE, one_channel or self._insisted_on("waveform")
        if not self._fitted.model.dynamics.has_cycle:
            return _DAMPED_HAS_NO_CYCLE, one_channel or self._insisted_on("damped")
        return (_ONE_CHANNEL, True) if one_channel else None

    def _sensitivities(self, phases: Any) -> tuple[Array, Array]:
        obstacle = self._why_no_sensitivity()
        phases = check_phases(phases)
        if obstacle is None:
            warn_if_undetermined(why_no_sensitivities(self._fitted), stacklevel=4)
            return self._fitted.sensitivities(phases)
        reason, at_fault = obstacle
        if at_fault:
            raise ValueError(reason)
        warnings.warn(f"{reason} The result is NaN.", UndeterminedWarning, stacklevel=3)
        unknown = np.full((len(phases), len(self.coef_)), np.nan)
        return unknown, unknown.copy()

    def phase_sensitivity(self, phases: Any) -> Array:
        """Evaluate the phase sensitivity function (PSF) at given phases.

        With more than two channels, only the part within the fitted surface is known; the rest is zero.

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
            If there is one channel, or if the parameters insisted on a waveform or a damped rhythm.

        Warns
        -----
        UndeterminedWarning
            If the data do not determine it. Where "auto" chose a waveform or a damped rhythm, the result is NaN.
        """
        return self._sensitivities(phases)[0]

    def amplitude_sensitivity(self, phases: Any) -> Array:
        """Evaluate the amplitude sensitivity function (ASF) at given phases.

        With more than two channels, only the part within the fitted surface is known; the rest is zero.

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
            If there is one channel, or if the parameters insisted on a waveform or a damped rhythm.

        Warns
        -----
        UndeterminedWarning
            If the data do not determine it. Where "auto" chose a waveform or a damped rhythm, the result is NaN.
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
            Three bands of shape (n_phases, n_channels). The sensitivities are None where `phase_sensitivity` raises.

        Warns
        -----
        UndeterminedWarning
            If the data do not determine the sensitivities, whose bands are then infinite. Where "auto" chose a
            waveform or a damped rhythm for several channels, they are NaN.
        """
        obstacle = self._why_no_sensitivity()
        bands = cycle_bands(self._fitted, check_phases(phases), _normal_quantile(level), obstacle is None)
        if obstacle is None:
            return unbounded_if_undetermined(CycleBands(*bands), why_no_sensitivities(self._fitted))
        if obstacle[1]:
            return CycleBands(bands[0], None, None)
        return CycleBands(bands[0], *map(_unknown_band, self._sensitivities(phases)))

    def summary(self) -> Summary:
        """Summarise the fit.

        Returns
        -------
        Summary
            Estimates, intervals, diagnostics and warnings, readable when printed.
        """
        check_is_fitted(self)
        return self._report().summary()
