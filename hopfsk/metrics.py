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
    """The root of the mean squared Euclidean distance, with the channels along the last axis."""
    true, estimate = _paired(true, estimate)
    squares = (true - estimate) ** 2
    return float(np.sqrt(np.mean(squares.sum(axis=-1) if squares.ndim > 1 else squares)))


def phase_similarity(true: Any, estimate: Any) -> float:
    """The mean cosine of the phase error: 1 is perfect. A constant offset counts as an error."""
    true, estimate = _paired(true, estimate)
    return float(np.mean(np.cos(true - estimate)))


def sensitivity_r2(true: Any, estimate: Any, free_scale: bool = False) -> float:
    """R² of a sensitivity function of shape (n_phases, n_channels), averaged over channels.

    `free_scale` first fits one factor common to all channels, as the amplitude's scale and sign are arbitrary.
    """
    true, estimate = _paired(true, estimate)
    if free_scale:
        estimate = estimate * np.sum(true * estimate) / (np.sum(estimate**2) or 1.0)
    return float(np.mean(1 - np.mean((true - estimate) ** 2, axis=0) / np.var(true, axis=0)))


def circular_std(phases: Any) -> float:
    """The circular SD in radians, such as of the phase at events that should always fall at the same one."""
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
    """The score of `hopfsk.HopfPipeline`, for a pipeline that was built by hand.

    Parameters
    ----------
    estimator : a fitted pipeline with a smoother, or a bare smoother
        Without a GP, the flow starts from the smoother's own states.
    X : trajectories
    y : ignored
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
    """The smoother's mean one-step predictive log-likelihood, for a bare smoother or a pipeline."""
    ssm, X = _smoother_and_input(estimator, X)
    return ssm.score(X, groups=groups)


@_takes_routed_groups
def forecast_scorer(estimator: Any, X: Any, y: Any = None, n_steps: int | None = None, *, groups: Any = None) -> float:
    """Minus the RMSE of forecasting the last `n_steps` samples of each trajectory from the rest.

    By default that is its last fifth, and at most 100 samples. It takes a bare smoother or a pipeline.
    """
    ssm, X = _smoother_and_input(estimator, X)
    errors = np.concatenate(ssm._in_batches(X, ssm._forecast_errors, n_steps, groups=groups)[1])
    scored = ~np.isnan(errors).all(axis=1)
    if not scored.any():
        raise ValueError("No trajectory has samples both to forecast and to forecast from. Lower n_steps.")
    return -float(np.sqrt(np.nansum(errors**2) / scored.sum()))


def make_forecast_scorer(n_steps: int) -> Any:
    """`forecast_scorer` with a horizon of `n_steps` samples."""
    check_count("n_steps", n_steps)
    return _takes_routed_groups(partial(forecast_scorer, n_steps=n_steps))
