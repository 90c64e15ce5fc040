"""The R² of a smoother and its GP together, against the recorded data."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._runtime.arrays import Array
from .._smoother import Smoother
from ..gp import ComplexGPRegressor
from .parts import check_gp, points_have_a_state


def _overstated_noise(ssm: Smoother, errors: Array) -> Array:
    """By channel, the square of what the model's noise SD exceeds the RMS error by. It is about zero for a sound fit.

    Too high a prior on the noise leaves the predictions as they are, so their errors alone could not reject it.
    """
    channels = ssm._fitted.channels
    claimed = (np.sqrt(np.diag(ssm.observation_noise_)) / channels.scale)[channels.active]
    if channels.mixing is not None:  # the noise of components is shared out among the channels, so only its sum holds
        claimed, errors = np.full(len(errors), np.sqrt(np.mean(claimed**2))), errors.mean(keepdims=True)
    return np.maximum(claimed - np.sqrt(errors), 0) ** 2


def flow_r2(ssm: Smoother, gp: ComplexGPRegressor | None, X: Any, groups: Any, sample_weight: Any = None) -> float:
    """Each channel counts in units of its SD in the training data."""
    check_is_fitted(ssm)
    if gp is not None:
        check_gp(gp, ssm)
    state_at = gp._at if gp is not None and points_have_a_state(ssm) else None
    trajectories, parts = ssm._in_batches(X, ssm._flow_errors, state_at, groups=groups)
    recorded, squares, weights = map(np.concatenate, zip(*parts, strict=True))
    weights = (weights * trajectories.packed_weights(sample_weight))[:, None] * ~np.isnan(squares)
    if not weights.any():
        raise ValueError("X has no values to score. That takes a trajectory with a value after its first time.")
    recorded = np.nan_to_num(recorded)
    totals = np.maximum(weights.sum(axis=0), 1e-300)
    means = np.sum(weights * recorded, axis=0) / totals
    spread = np.sum(weights * (recorded - means) ** 2)
    errors = np.sum(weights * np.nan_to_num(squares), axis=0) / totals
    if spread <= 1e-20 * totals.sum():  # constant data, which score 0 in scikit-learn too
        return 0.0
    return float(1 - totals @ (errors + _overstated_noise(ssm, errors)) / spread)
