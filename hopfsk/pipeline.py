"""The two estimators together."""

import warnings
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ._runtime.arrays import Array
from ._smoother import Smoother
from .exceptions import PoorFitWarning
from .gp import ComplexGPRegressor
from .ssm import HopfNormalFormSSM

__all__ = ["make_hopf_pipeline", "sensitivity"]


def make_hopf_pipeline(**ssm_params: Any) -> Pipeline:
    """The smoother and then the GP, as the steps "ssm" and "gp". `random_state` seeds both.

    The pipeline's own score says how well the GP fits the smoother's output, and nothing about the
    smoother. To compare degrees or priors, use `hopfsk.metrics.log_likelihood_scorer`.
    """
    if ssm_params.setdefault("output", "joint") != "joint":
        raise ValueError("The GP needs output='joint'. For another output, use HopfNormalFormSSM alone.")
    ssm = HopfNormalFormSSM(**ssm_params)
    return Pipeline([("ssm", ssm), ("gp", ComplexGPRegressor(target="joint", random_state=ssm.random_state))])


def _parts(model: Any) -> tuple[list[Any], Any, ComplexGPRegressor | None]:
    """The transformers in front, the smoother, and the GP if there is one."""
    model = getattr(model, "best_estimator_", model)
    steps = (
        [step for _, step in model.steps if step not in (None, "passthrough")]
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


def _smoother_and_input(model: Any, X: Any) -> tuple[Any, Any]:
    front, ssm, _ = _parts(model)
    for step in front:
        X = step.transform(X)
    return ssm, X


def sensitivity(model: Any, phases: Any) -> tuple[Array, Array]:
    """The phase and amplitude sensitivity functions, each of shape (n_phases, n_channels).

    For a pipeline they are gradients of the GP, as in the paper; a bare smoother gives
    its own. Kicks are in the units that the smoother sees, so after any scaler in front.
    The amplitude is 1 − radius, positive inside the cycle.
    """
    _, ssm, gp = _parts(model)
    direct = ssm.phase_sensitivity(phases), ssm.amplitude_sensitivity(phases)
    if gp is None or np.isnan(direct[0]).all():
        return direct
    cycle = ssm.limit_cycle(phases)
    relative = gp.predict_gradient(cycle) / (state := gp.predict(cycle))[:, None]
    through_gp = relative.imag, -np.abs(state)[:, None] * relative.real
    psf, asf = through_gp
    if cycle.shape[1] > 2 and isinstance(ssm, HopfNormalFormSSM):
        # The GP has seen no point off the fitted surface, so its slope across it is arbitrary.
        surface = np.linalg.qr(np.stack(direct, axis=-1))[0]
        psf, asf = (np.einsum("pci,pdi,pd->pc", surface, surface, curve) for curve in through_gp)
    if np.linalg.norm(psf - direct[0]) > 0.3 * np.linalg.norm(direct[0]):
        warnings.warn(
            "The GP's phase sensitivity is over 30% off the smoother's own, so the GP has not resolved the state near "
            "the cycle. Use the smoother's (sensitivity(pipe[0], phases)), or raise max_samples or set n_inducing.",
            PoorFitWarning,
            stacklevel=2,
        )
    return psf, asf
