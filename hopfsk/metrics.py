"""The paper's measures of accuracy, and scorers for model selection."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from ._data.validation import check_count
from ._pipeline.parts import _parts, _smoother_and_input
from ._pipeline.score import flow_r2
from ._runtime.arrays import Array

__all__ = [
    "circular_std",
    "forecast_scorer",
    "log_likelihood_scorer",
    "make_forecast_scorer",
    "phase_similarity",
    "pipeline_scorer",
    "rmse",
    "sensitivity_r2",
]

_Scorer = TypeVar("_Scorer", bound=Callable[..., float])


def _paired(true: Any, estimate: Any) -> tuple[Array, Array]:
    def joined(values: Any) -> Array:
        ragged = isinstance(values, list | tuple) and len({np.shape(item) for item in values}) > 1
        return np.asarray(np.concatenate(values) if ragged else values, dtype=float)

    true, estimate = joined(true), joined(estimate)
    if true.shape != estimate.shape:
        raise ValueError(f"The truth has shape {true.shape} and the estimate {estimate.shape}. They must match.")
    return true, estimate


def rmse(true: Any, estimate: Any) -> float:
    """Compute the root of the mean squared Euclidean distance between the truth and an estimate.

    Parameters
    ----------
    true, estimate : array-like or list of array-like
        Of one shape, with the channels along the last axis. A 1-D array is one channel. The trajectories in a list may
        differ in length.

    Returns
    -------
    float
        The error, in the data's units.
    """
    true, estimate = _paired(true, estimate)
    squares = (true - estimate) ** 2
    return float(np.sqrt(np.mean(squares.sum(axis=-1) if squares.ndim > 1 else squares)))


def phase_similarity(true: Any, estimate: Any) -> float:
    """Compute the mean cosine of the phase error.

    Parameters
    ----------
    true, estimate : array-like or list of array-like
        Phases in radians, of one shape. The trajectories in a list may differ in length.

    Returns
    -------
    float
        From −1 to 1, which is perfect. A constant offset counts as an error.

    References
    ----------
    .. [1] S. Koyama and R. Kobayashi, "Data-driven inference of Hopf normal form representations from oscillatory time
       series".
    """
    true, estimate = _paired(true, estimate)
    return float(np.mean(np.cos(true - estimate)))


def sensitivity_r2(true: Any, estimate: Any, free_scale: bool = False) -> float:
    """Compute the R² of an estimated sensitivity function, averaged over channels.

    Parameters
    ----------
    true, estimate : array-like of shape (n_phases, n_channels)
        The two functions, at the same phases.
    free_scale : bool, default=False
        First fit one factor common to all channels, as the amplitude's scale and sign are arbitrary.

    Returns
    -------
    float
        At most 1, which is perfect.

    References
    ----------
    .. [1] S. Koyama and R. Kobayashi, "Data-driven inference of Hopf normal form representations from oscillatory time
       series".
    """
    true, estimate = _paired(true, estimate)
    if free_scale:
        estimate = estimate * np.sum(true * estimate) / (np.sum(estimate**2) or 1.0)
    return float(np.mean(1 - np.mean((true - estimate) ** 2, axis=0) / np.var(true, axis=0)))


def circular_std(phases: Any) -> float:
    """Compute the circular standard deviation of phases.

    Parameters
    ----------
    phases : array-like
        In radians, such as the phase at events that should always fall at the same one.

    Returns
    -------
    float
        √(−2 ln R) in radians, where R is the length of the mean of exp(i phase).
    """
    return float(np.sqrt(-2 * np.log(min(1.0, np.abs(np.mean(np.exp(1j * np.asarray(phases, dtype=float))))))))


def _request_for_groups() -> MetadataRequest:
    request = MetadataRequest(owner="hopfsk's scorer")
    request.score.add_request(param="groups", alias=True)
    return request


def _takes_routed_groups(scorer: _Scorer) -> _Scorer:
    scorer.get_metadata_routing = _request_for_groups  # type: ignore[attr-defined]
    return scorer


@_takes_routed_groups
def pipeline_scorer(estimator: Any, X: Any, y: Any = None, *, groups: Any = None) -> float:
    """Score a pipeline that was built by hand, as `hopfsk.HopfPipeline` scores itself.

    Parameters
    ----------
    estimator : estimator
        A fitted pipeline with a smoother, or a bare smoother. Without a GP, the flow starts from the smoother's own
        states.
    X : array-like, DataFrame or list of them
        One or more trajectories, with the columns of the training data.
    y : None
        Ignored.
    groups : array-like of shape (n_rows,), optional
        The trajectory's label for each row of a 2-D X. It can be routed as metadata.

    Returns
    -------
    float
        The R² of predicting each sample from an earlier, denoised one, in the channels that the smoother sees.
    """
    ssm, X = _smoother_and_input(estimator, X)
    return flow_r2(ssm, _parts(estimator)[2], X, groups)


@_takes_routed_groups
def log_likelihood_scorer(estimator: Any, X: Any, y: Any = None, *, groups: Any = None) -> float:
    """Score a model by its smoother's mean one-step predictive log-likelihood.

    Parameters
    ----------
    estimator : estimator
        A fitted smoother, or a pipeline with one.
    X : array-like, DataFrame or list of them
        One or more trajectories, with the columns of the training data.
    y : None
        Ignored.
    groups : array-like of shape (n_rows,), optional
        The trajectory's label for each row of a 2-D X. It can be routed as metadata.

    Returns
    -------
    float
        The log-likelihood per observed sample, in the units that the smoother sees. Higher is better.
    """
    ssm, X = _smoother_and_input(estimator, X)
    return ssm.score(X, groups=groups)


@_takes_routed_groups
def forecast_scorer(estimator: Any, X: Any, y: Any = None, n_steps: int | None = None, *, groups: Any = None) -> float:
    """Score a model by how well it forecasts the end of each trajectory from the rest.

    Parameters
    ----------
    estimator : estimator
        A fitted smoother, or a pipeline with one.
    X : array-like, DataFrame or list of them
        One or more trajectories, with the columns of the training data.
    y : None
        Ignored.
    n_steps : int, optional
        The number of samples to forecast. By default the last fifth of each trajectory, and at most 100.
    groups : array-like of shape (n_rows,), optional
        The trajectory's label for each row of a 2-D X. It can be routed as metadata.

    Returns
    -------
    float
        Minus the RMSE of the forecasts, in the units that the smoother sees.
    """
    ssm, X = _smoother_and_input(estimator, X)
    errors = np.concatenate(ssm._in_batches(X, ssm._forecast_errors, n_steps, groups=groups)[1])
    scored = ~np.isnan(errors).all(axis=1)
    if not scored.any():
        raise ValueError("No trajectory has samples both to forecast and to forecast from. Lower n_steps.")
    return -float(np.sqrt(np.nansum(errors**2) / scored.sum()))


def make_forecast_scorer(n_steps: int) -> Any:
    """Make a `forecast_scorer` with a fixed horizon.

    Parameters
    ----------
    n_steps : int
        The number of samples to forecast at the end of each trajectory.

    Returns
    -------
    callable
        A scorer `(estimator, X, y=None, *, groups=None)`, for the `scoring` of a search.
    """
    check_count("n_steps", n_steps)
    return _takes_routed_groups(partial(forecast_scorer, n_steps=n_steps))
