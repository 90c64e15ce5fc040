"""Finds the smoother and the GP inside a pipeline, a search or a frozen estimator."""

from copy import copy
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._smoother import Smoother
from ..gp import ComplexGPRegressor


def unfrozen(model: Any) -> Any:
    while isinstance(model, FrozenEstimator):
        model = model.estimator
    return model


def refittable(model: Any) -> Any:
    """The model with its smoother and GP unfrozen, so that a clone fits them anew. A frozen scaler stays frozen."""
    inner = unfrozen(model)
    if isinstance(inner, Pipeline):
        inner = copy(inner)
        inner.steps = [(name, refittable(step)) for name, step in inner.steps]
        return inner if any(isinstance(step, Smoother | Pipeline) for _, step in inner.steps) else model
    return inner if isinstance(inner, Smoother | ComplexGPRegressor) or hasattr(inner, "best_estimator_") else model


def _parts(model: Any) -> tuple[list[Any], Any, ComplexGPRegressor | None]:
    """The transformers in front, the smoother, and the GP if there is one."""
    model = unfrozen(getattr(model, "best_estimator_", model))
    steps = (
        [unfrozen(step) for _, step in model.steps if step not in (None, "passthrough")]
        if isinstance(model, Pipeline)
        else [model]
    )
    for i, step in enumerate(steps):
        if isinstance(step, Pipeline) and i == len(steps) - 1:
            front, ssm, gp = _parts(step)
            return steps[:i] + front, ssm, gp
        if isinstance(step, Smoother):
            return steps[:i], step, steps[-1] if isinstance(steps[-1], ComplexGPRegressor) else None
    raise TypeError(
        f"Expected a HopfNormalFormSSM, a VectorFieldSSM or a pipeline with one; got {type(model).__name__}."
    )


def through(front: list[Any], X: Any) -> Any:
    for step in front:
        X = step.transform(X)
    return X


def _smoother_and_input(model: Any, X: Any) -> tuple[Any, Any]:
    front, ssm, _ = _parts(model)
    return ssm, through(front, X)


def learnt_the_state(gp: ComplexGPRegressor) -> bool:
    """Whether a fitted GP took its target from the smoother, and not from a y."""
    return len(gp.length_scale_) < gp.n_features_in_


def points_have_a_state(ssm: Smoother) -> bool:
    """A single channel passes each value twice in a cycle, so no function of it gives the state."""
    return bool(ssm._fitted.channels.loadings.shape[1] > 1)


def check_gp(gp: ComplexGPRegressor, ssm: Smoother) -> None:
    check_is_fitted(gp)
    if not learnt_the_state(gp) or len(gp.length_scale_) != ssm._schema.n_channels:
        raise ValueError(
            "The GP was not fitted to map the smoother's channels to its state. Put ComplexGPRegressor(target='joint') "
            "right after a smoother with output='joint', as hopfsk.make_hopf_pipeline does, and fit them without a y."
        )
