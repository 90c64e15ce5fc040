"""The state at separate points of the channels' space."""

import warnings
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._data.frames import column_names, is_frame, take_columns
from .._data.trajectories import as_numbers
from .._field.limit_cycle import coordinates
from .._inference.fitted import Fitted
from .._runtime.arrays import Array
from .._smoother import Smoother
from ..exceptions import DataWarning
from ..field import VectorFieldSSM
from ..gp import ComplexGPRegressor
from .kicks import channel_positions
from .parts import through

_UNSURE = 0.3  # the GP's SD of the state, whose radius is 1 on the cycle
_MAX_CHECKED = 5000  # points
_PROJECTION_STEPS = 6  # of Gauss-Newton, from a near start
_LONGEST_STEP = 0.2  # in the latent plane


def read_points(front: list[Any], ssm: Smoother, points: Any) -> Array:
    """(n_points, n_channels), as the smoother sees them."""
    if not is_frame(points):
        points = np.atleast_2d(np.asanyarray(points))
        points = points.reshape(-1, points.shape[-1])
    is_missing = np.zeros(len(points), dtype=bool)
    if front and not is_frame(points) and points.dtype.kind == "f":  # PCA refuses NaN
        is_missing = np.isnan(points).any(axis=1)
        points = np.where(is_missing[:, None], 0.0, points)
    points = through(front, points)
    if points.shape[1] == ssm.n_features_in_ > ssm._schema.n_channels:
        points = take_columns(points, channel_positions(points, ssm))
    ssm._schema.check_channels(points.shape[1], column_names(points))
    rows = as_numbers(points).astype(float)
    rows[is_missing] = np.nan
    if np.isinf(rows).any():
        raise ValueError(f"The point in row {np.argwhere(np.isinf(rows))[0, 0]} is infinite. Leave it out.")
    return rows


def states_by_field(ssm: VectorFieldSSM, points: Array) -> Array:
    ssm._curves(0.0)  # it raises if there is no cycle
    fitted = ssm._fitted
    assert fitted.cycle is not None
    return coordinates(fitted.field, fitted.cycle, fitted.channels.project(fitted.channels.standardise([points])))


def _onto_surface(fitted: Fitted, gp: ComplexGPRegressor, points: Array) -> Array:
    """The nearest points of the fitted surface, by Gauss-Newton steps from the GP's nearest training points."""
    known = gp._scaled.posterior.basis * gp._scaled.scale + gp._scaled.centre
    latent = fitted.own_coordinates(gp._at(known))[KDTree(known).query(points)[1]]
    for _ in range(_PROJECTION_STEPS):
        misses = points - fitted.map.values(latent)
        steps = np.einsum("pic,pc->pi", np.linalg.pinv(fitted.map.jacobian(latent)), misses)
        latent += steps / np.maximum(np.hypot(*steps.T) / _LONGEST_STEP, 1)[:, None]
    return fitted.map.values(latent)


def states_by_gp(ssm: Smoother, gp: ComplexGPRegressor, points: Array) -> Array:
    if points.shape[1] > 2 and not isinstance(ssm, VectorFieldSSM):
        points = _onto_surface(ssm._fitted, gp, points)  # the GP has seen no point off it
    checked = points[:: -(-len(points) // _MAX_CHECKED)]
    if unsure := np.mean(gp._std_at(checked) > _UNSURE):
        warnings.warn(
            f"{unsure:.1%} of the points lie far from the denoised training data, where the GP's phase and amplitude "
            "are guesses. Check their units, or train on trajectories that start out there.",
            DataWarning,
            stacklevel=3,
        )
    return gp._at(points)
