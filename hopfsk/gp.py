"""Gaussian process regression for complex targets."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.cluster import kmeans_plusplus
from sklearn.utils import Tags, column_or_1d
from sklearn.utils.validation import check_is_fitted

from ._data.schema import check_names, validate_columns
from ._data.trajectories import Trajectories, read_trajectories
from ._data.validation import as_generator, check_choice, check_count
from ._paper.gp_likelihood import exact_evidence, sparse_evidence
from ._paper.gp_posterior import Posterior, fit_exact, fit_sparse
from ._runtime.arrays import Array
from .exceptions import ScoreWarning

__all__ = ["ComplexGPRegressor"]

# An exact fit holds about four square matrices: 3.2 GB at this size.
_MAX_EXACT_SAMPLES = 10_000
_MAX_INDUCING = 4000  # beyond it, a sparse fit costs as much as an exact one
_NO_TARGET = (
    "ComplexGPRegressor requires y to be passed, but the target y is None. To take the target from the smoother, use "
    "make_pipeline(HopfNormalFormSSM(output='joint'), ComplexGPRegressor(target='joint')) "
    "or hopfsk.make_hopf_pipeline()."
)
_BLIND_SCORE = (
    "This score says only how well the GP fits the smoother's output, which a poor smoother makes easy, so it cannot "
    "choose a degree or a prior. Pass scoring=hopfsk.metrics.pipeline_scorer, or build the pipeline with "
    "hopfsk.make_hopf_pipeline, whose own score measures both steps."
)


@dataclass(frozen=True)
class _Scaled:
    """A posterior on standardised inputs and targets, with its training data."""

    posterior: Posterior
    centre: Array
    scale: Array
    mean: Array
    size: float
    targets: Array
    inputs: Array | None  # sparse only; an exact posterior's basis is its inputs


def _rows(trajectories: Trajectories) -> Array:
    rows = np.concatenate(trajectories.values, dtype=float)
    if np.isnan(rows).any():
        row = np.argwhere(np.isnan(rows))[0, 0]
        raise ValueError(f"X contains NaN in row {row}. Drop such rows, or fill them with HopfNormalFormSSM.denoise.")
    return rows


def _read_target(y: Any, trajectories: Trajectories) -> Array:
    if isinstance(y, list | tuple) and trajectories.kind != "single" and len(y) and np.ndim(y[0]):
        y = np.concatenate(y)
    y = np.asarray(y)
    y = y.reshape(-1) if trajectories.kind == "stack" else y
    if y.ndim != 1:
        # This warns of a column and refuses a matrix, but takes no complex values.
        column_or_1d(np.zeros(y.shape), warn=True)
    y = y.ravel().astype(complex if np.iscomplexobj(y) else float)
    if len(y) != trajectories.offsets[-1]:
        raise ValueError(f"X and y have inconsistent numbers of samples: {trajectories.offsets[-1]} and {len(y)}.")
    if not np.isfinite(y).all():
        raise ValueError(f"y contains NaN or infinity in row {np.argmin(np.isfinite(y))}. Drop that row.")
    return y


def _is_for_a_splitter(y: Any, trajectories: Trajectories) -> bool:
    """Whether y holds class labels, or one value for each trajectory, as StratifiedKFold takes them."""
    if y is None or (isinstance(y, list | tuple) and any(np.ndim(item) for item in y[:1])):
        return False
    y = np.asarray(y)
    if y.ndim == 1 and len(y) == len(trajectories.values) != trajectories.offsets[-1]:
        return True
    return y.dtype.kind != "c" and (y.dtype.kind != "f" or bool(np.all(y == np.round(y))))


def _merge(columns: Array) -> Array:
    return columns[..., 0] + 1j * columns[..., 1] if columns.shape[-1] == 2 else columns[..., 0]


class ComplexGPRegressor(RegressorMixin, BaseEstimator):
    """A proper complex Gaussian process with a Gaussian kernel and a length scale for each input.

    Hyperparameters maximise the marginal likelihood. X is real, in any container that
    `HopfNormalFormSSM` takes; y is complex or real.

    Parameters
    ----------
    target : {"y", "joint"}, default="y"
        With "joint", the last two columns of X are the real and imaginary parts of the target, and class
        labels passed as y for a splitter are ignored. A continuous y for each sample still takes precedence.
    max_samples : int or None, default=1000
        The size of the random training subset. None uses every sample, up to 10,000.
    n_inducing : int, optional
        Use Titsias's sparse approximation with this many inducing points, on every sample.
    random_state : int or generator, optional
        Draws the subset or the inducing points.

    Attributes
    ----------
    length_scale_ : ndarray of shape (n_inputs,)
        The kernel's length scale for each input, in its units.
    signal_variance_, noise_variance_ : float
        E|f|² and E|noise|², so each is split evenly between the parts of a complex target.
    prior_mean_ : complex or float
        Zero, as in the paper, unless y lies over ten SDs from zero; then its mean.
    log_marginal_likelihood_value_ : float
        The log marginal likelihood of the training data or, for a sparse fit, its lower bound.
    n_features_in_ : int
        The number of columns of X in the fit.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    References
    ----------
    .. [1] S. Koyama and R. Kobayashi, "Data-driven inference of Hopf normal form representations from oscillatory time
       series": the posterior mean and variance (16)-(17), the kernel (18) and the marginal likelihood (19).
    .. [2] M. Titsias, "Variational learning of inducing variables in sparse Gaussian processes", AISTATS, 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from hopfsk import ComplexGPRegressor
    >>> X = np.linspace(0, 6, 40)[:, None]
    >>> gp = ComplexGPRegressor().fit(X, np.exp(1j * X[:, 0]))
    >>> round(float(np.angle(gp.predict([[1.0]])[0])), 3)
    1.0
    """

    def __init__(
        self,
        *,
        target: str = "y",
        max_samples: int | None = 1000,
        n_inducing: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.target = target
        self.max_samples = max_samples
        self.n_inducing = n_inducing
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.target_tags.required = self.target != "joint"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_scaled")

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the hyperparameters and the posterior.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Real points of shape (n_samples, n_inputs), or a 3-D array or a list of such tables, without NaN. With
            `target="joint"`, two further columns hold the target.
        y : array-like of shape (n_samples,), optional
            The complex or real target, in the container of X or flat. It is required unless `target="joint"`.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_choice("target", self.target, ("y", "joint"))
        for name in ("max_samples", "n_inducing"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        if y is None and self.target == "y":
            raise ValueError(_NO_TARGET)
        trajectories = read_trajectories(X)
        rng = as_generator(self.random_state)
        rows = _rows(trajectories)
        y = None if self.target == "joint" and _is_for_a_splitter(y, trajectories) else y
        if y is None and rows.shape[1] < 3:
            raise ValueError(
                f"target='joint' needs the inputs and then two target columns, but X has {rows.shape[1]} in all. "
                "Set output='joint' on the HopfNormalFormSSM before it."
            )
        inputs, values = (rows[:, :-2], _merge(rows[:, -2:])) if y is None else (rows, _read_target(y, trajectories))
        scaled = self._train(inputs, values, rng)
        validate_columns(self, trajectories.tables, reset=True)
        self._store(scaled)
        return self

    def _train(self, inputs: Array, values: Array, rng: np.random.Generator) -> _Scaled:
        if self.n_inducing is None:
            n = min(len(inputs), self.max_samples or len(inputs))
            if n > _MAX_EXACT_SAMPLES:
                raise ValueError(
                    f"An exact GP on {n} samples needs about {32e-9 * n * n:.0f} GB; the limit is {_MAX_EXACT_SAMPLES} "
                    "samples. Set n_inducing (say 500) for a sparse GP on all of them, or lower max_samples."
                )
            subset = np.sort(rng.choice(len(inputs), n, replace=False))
            inputs, values = inputs[subset], values[subset]
        elif min(self.n_inducing, len(inputs)) > _MAX_INDUCING:
            raise ValueError(
                f"n_inducing={self.n_inducing} is above the limit of {_MAX_INDUCING}. A few hundred usually do."
            )
        centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
        scale = np.where(spread > 4 * np.spacing(np.abs(centre)), spread, 1.0)
        X = (inputs - centre) / scale
        Y = np.column_stack([values.real, values.imag] if np.iscomplexobj(values) else [values])
        mean = Y.mean(axis=0) * (abs(values.mean()) > 10 * values.std())
        size = float(np.sqrt(np.mean((Y - mean) ** 2))) or 1.0
        Y = (Y - mean) / size
        if self.n_inducing is None:
            return _Scaled(fit_exact(X, Y), centre, scale, mean, size, Y, None)
        pool = np.unique(X[rng.choice(len(X), min(len(X), 20_000), replace=False)], axis=0)
        inducing = kmeans_plusplus(pool, min(self.n_inducing, len(pool)), random_state=int(rng.integers(2**31)))[0]
        return _Scaled(fit_sparse(X, Y, inducing, rng), centre, scale, mean, size, Y, X)

    def _store(self, scaled: _Scaled) -> None:
        self._scaled = scaled
        posterior = scaled.posterior
        self.length_scale_ = posterior.length_scales * scaled.scale
        self.signal_variance_ = float(posterior.variance * len(scaled.mean) * scaled.size**2)
        self.noise_variance_ = self.signal_variance_ * posterior.noise
        self.prior_mean_ = _merge(scaled.mean).item()
        self.log_marginal_likelihood_value_ = float(posterior.log_evidence - scaled.targets.size * np.log(scaled.size))

    def _read(self, X: Any) -> tuple[Trajectories, Array, Array]:
        """The containers, the standardised points, and any target columns after them."""
        check_is_fitted(self)
        trajectories = read_trajectories(X)
        n_inputs = len(self.length_scale_)
        if not trajectories.n_channels == n_inputs < self.n_features_in_:
            validate_columns(self, trajectories.tables)
        elif hasattr(self, "feature_names_in_"):
            check_names(trajectories.channel_names, self.feature_names_in_[:n_inputs])
        elif any(isinstance(name, str) for name in trajectories.channel_names or []):
            text = "X has feature names, but the GP was fitted without, so its columns are read by position."
            warnings.warn(f"{text} Call set_output on the pipeline before the fit to have them checked.", stacklevel=3)
        rows = _rows(trajectories)
        return trajectories, (rows[:, :n_inputs] - self._scaled.centre) / self._scaled.scale, rows[:, n_inputs:]

    def _mean(self, points: Array) -> Array:
        return _merge(self._scaled.posterior.mean(points) * self._scaled.size + self._scaled.mean)

    def _at(self, points: Array) -> Array:
        """The posterior mean at a plain array of points, whose columns need no check."""
        return self._mean((points - self._scaled.centre) / self._scaled.scale)

    def _std_at(self, points: Array) -> Array:
        return self._std((points - self._scaled.centre) / self._scaled.scale)

    def _std(self, points: Array) -> Array:
        return self._scaled.size * np.sqrt(self._scaled.posterior.variances(points) * len(self._scaled.mean))

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the target by the posterior mean.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Points of shape (n_points, n_inputs) or joint rows, in any container that `fit` takes.
        return_std : bool, default=False
            Whether to return the posterior SD too.

        Returns
        -------
        mean : ndarray or list of ndarray
            One value for each point, in the container of X. It is complex if the target was.
        std : ndarray or list of ndarray
            Only with `return_std`. The root of E|f − mean|², without noise.

        References
        ----------
        .. [1] S. Koyama and R. Kobayashi, "Data-driven inference of Hopf normal form representations from oscillatory
           time series", equations (16)-(17).
        """
        trajectories, points, _ = self._read(X)
        mean = trajectories.restore(self._mean(points))
        if not return_std:
            return mean
        return mean, trajectories.restore(self._std(points))

    def predict_gradient(self, X: Any) -> Any:
        """Compute the exact gradient of the posterior mean.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Points of shape (n_points, n_inputs) or joint rows, in any container that `fit` takes.

        Returns
        -------
        ndarray or list of ndarray
            Of shape (n_points, n_inputs), in the container of X. It is complex if the target was.
        """
        trajectories, points, _ = self._read(X)
        return trajectories.restore(
            _merge(self._scaled.posterior.gradient(points)) * self._scaled.size / self._scaled.scale
        )

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute the R² of the prediction, on complex residuals.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Points of shape (n_points, n_inputs) or joint rows, in any container that `fit` takes.
        y : array-like of shape (n_points,), optional
            The true target. For joint rows, it may be left out.
        sample_weight : array-like of shape (n_points,), optional
            A weight for each point.

        Returns
        -------
        float
            1 for a perfect prediction, and 0 for one as good as the mean.

        Warns
        -----
        ScoreWarning
            If the target comes from joint rows, as the score cannot judge the smoother that made them.
            `hopfsk.metrics.pipeline_scorer` can.
        """
        trajectories, points, rest = self._read(X)
        y = None if rest.shape[1] and _is_for_a_splitter(y, trajectories) else y
        if y is None and not rest.shape[1]:
            raise ValueError("score needs y, or joint rows that end in the two target columns.")
        if y is None:
            warnings.warn(_BLIND_SCORE, ScoreWarning, stacklevel=2)
        values = _merge(rest) if y is None else _read_target(y, trajectories)
        error = np.average(np.abs(values - self._mean(points)) ** 2, weights=sample_weight)
        spread = np.average(np.abs(values - np.average(values, weights=sample_weight)) ** 2, weights=sample_weight)
        return (
            float(1 - error / spread)
            if spread > 1e-28 * abs(values[0]) ** 2
            else float(error <= 1e-20 * abs(values[0]) ** 2)
        )

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> Any:
        """Draw functions from the posterior and evaluate them at given points.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Points of shape (n_points, n_inputs) or joint rows, 10,000 at most.
        n_samples : int, default=1
            The number of functions.
        random_state : int, generator or None, default=0
            Seeds the draws.

        Returns
        -------
        ndarray or list of ndarray
            Of shape (n_points, n_samples), in the container of X.
        """
        check_count("n_samples", n_samples)
        trajectories, points, _ = self._read(X)
        if len(points) > _MAX_EXACT_SAMPLES:
            raise ValueError(
                f"sample_y draws jointly, at {_MAX_EXACT_SAMPLES} points at most; got {len(points)}. Use fewer."
            )
        values, vectors = np.linalg.eigh(self._scaled.posterior.covariance(points))
        shocks = _merge(as_generator(random_state).standard_normal((len(points), n_samples, len(self._scaled.mean))))
        draws = self._scaled.size * (vectors * np.sqrt(np.maximum(values, 0))) @ shocks
        return trajectories.restore(self._mean(points)[:, None] + draws)

    def log_marginal_likelihood(self, theta: Any = None, eval_gradient: bool = False) -> Any:
        """Compute the log marginal likelihood of the training data.

        Parameters
        ----------
        theta : array-like of shape (n_inputs + 2,), optional
            The logarithms of the signal variance, the length scales and the noise variance. By default the fitted ones.
        eval_gradient : bool, default=False
            Whether to return the gradient too.

        Returns
        -------
        value : float
            The log marginal likelihood or, for a sparse fit, its lower bound.
        gradient : ndarray of shape (n_inputs + 2,)
            Only with `eval_gradient`. The gradient by theta.

        References
        ----------
        .. [1] S. Koyama and R. Kobayashi, "Data-driven inference of Hopf normal form representations from oscillatory
           time series", equation (19).
        """
        check_is_fitted(self)
        if theta is None and not eval_gradient:
            return self.log_marginal_likelihood_value_
        fitted = np.log(np.r_[self.signal_variance_, self.length_scale_, self.noise_variance_])
        theta = fitted if theta is None else np.asarray(theta, dtype=float)
        scaled = self._scaled
        if theta.shape != fitted.shape:
            raise ValueError(f"theta needs {len(fitted)} logarithms: signal variance, length scales, noise variance.")
        logs = np.r_[theta[1:-1] - np.log(scaled.scale), theta[-1] - theta[0]]
        variance = np.exp(theta[0]) / (len(scaled.mean) * scaled.size**2)
        if scaled.inputs is None:
            likelihood = exact_evidence(logs, scaled.posterior.basis, scaled.targets, variance)
        else:
            likelihood = sparse_evidence(logs, scaled.inputs, scaled.targets, scaled.posterior.basis, variance)
        value = float(likelihood.value - scaled.targets.size * np.log(scaled.size))
        return (
            (value, np.r_[likelihood.by_log_variance - likelihood.gradient[-1], likelihood.gradient])
            if eval_gradient
            else value
        )
