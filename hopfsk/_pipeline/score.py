"""The R² of a smoother and its GP together, against the recorded data."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.trajectories import Trajectories
from .._runtime.arrays import Array
from .._smoother import Smoother
from ..gp import ComplexGPRegressor
from .parts import check_gp, points_have_a_state


def _in_time_order(sample_weight: Any, trajectories: Trajectories) -> Array:
    packed_rows = np.concatenate(trajectories.by_table(np.arange(trajectories.offsets[-1])))
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape != packed_rows.shape:
        raise ValueError(
            f"sample_weight needs one number for each of the {len(packed_rows)} rows of X; got shape {weights.shape}."
        )
    return weights[np.argsort(packed_rows)]


def flow_r2(ssm: Smoother, gp: ComplexGPRegressor | None, X: Any, groups: Any, sample_weight: Any = None) -> float:
    """Each channel counts in units of its SD in the training data."""
    check_is_fitted(ssm)
    if gp is not None:
        check_gp(gp, ssm)
    state_at = gp._at if gp is not None and points_have_a_state(ssm) else None
    trajectories, parts = ssm._in_batches(X, ssm._flow_errors, state_at, groups=groups)
    recorded, squares, weights = map(np.concatenate, zip(*parts, strict=True))
    if sample_weight is not None:
        weights = weights * _in_time_order(sample_weight, trajectories)
    weights = weights[:, None] * ~np.isnan(squares)
    if not weights.any():
        raise ValueError("X has no values to score. That takes a trajectory with a value after its first time.")
    recorded = np.nan_to_num(recorded)
    means = np.sum(weights * recorded, axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    spread = np.sum(weights * (recorded - means) ** 2)
    error = np.sum(weights * np.nan_to_num(squares))
    is_constant = spread <= 1e-20 * weights.sum()
    return 0.0 if is_constant else float(1 - error / spread)
