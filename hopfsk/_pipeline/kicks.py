"""Carries sensitivities back through the linear steps in front of a smoother."""

from typing import Any

import numpy as np

from .._data.trajectories import position_of
from .._runtime.arrays import Array
from .._smoother import Smoother
from .parts import through

_LINEAR_TOLERANCE = 1e-4  # relative
_NOT_LINEAR = (
    "units='input' needs linear steps in front of the smoother, such as StandardScaler or PCA, and {} is not. Use "
    "units='smoother', and apply the chain rule along the limit cycle."
)


def channel_positions(table: Any, ssm: Smoother) -> list[int]:
    """Among the columns of a table like the smoother's training data."""
    schema = ssm._schema
    roles = schema.time_column, schema.trajectory_column, *schema.input_columns
    others = [position_of(table, column, "A column", "") for column in roles if column is not None]
    return [i for i in range(table.shape[1]) if i not in others]


def _probe(front: list[Any], rows: Array) -> Any:
    if hasattr(front[0], "feature_names_in_"):
        import pandas as pd

        return through(front, pd.DataFrame(rows, columns=front[0].feature_names_in_))
    return through(front, rows)


def _slopes(front: list[Any], steps: Array) -> tuple[Array, Array]:
    """The output at zero, and its change per unit of each input over these steps: (n_inputs, n_outputs)."""
    outputs = np.asarray(_probe(front, np.vstack([0 * steps, np.diag(steps)])), dtype=float)
    return outputs[0], (outputs[1:] - outputs[0]) / steps[:, None]


def _linear_map(front: list[Any]) -> Array | None:
    """None if the steps are not linear."""
    at_zero, slopes = _slopes(front, np.ones(front[0].n_features_in_))
    # Steps that move the output by its own size lose no digits, whatever the units of the input.
    gains = np.maximum(np.abs(slopes).max(axis=1), 1e-30)
    steps = max(np.abs(at_zero).max(), 1.0) / gains
    slopes = _slopes(front, steps)[1]
    rows = steps * np.random.default_rng(0).normal(size=(8, len(steps)))
    expected = rows @ slopes
    misses = np.asarray(_probe(front, rows), dtype=float) - at_zero - expected
    return slopes if np.abs(misses).max() < _LINEAR_TOLERANCE * np.abs(expected).max() else None


def channels_by_inputs(front: list[Any], ssm: Smoother) -> Array:
    """(n_channels, n_inputs): how far each channel moves per unit of each column of the pipeline's input.

    Columns that only pass on as times, labels or stimuli are left out.
    """
    names = " then ".join(type(step).__name__ for step in front)
    try:
        with np.errstate(all="ignore"):
            slopes = _linear_map(front)
    except ValueError as error:  # such as from a logarithm of the probes
        raise ValueError(_NOT_LINEAR.format(names)) from error
    if slopes is None:
        raise ValueError(_NOT_LINEAR.format(names))
    to_channels = slopes[:, channel_positions(_probe(front, np.zeros((1, len(slopes)))), ssm)]
    has_another_role = slopes.any(axis=1) & ~to_channels.any(axis=1)
    return to_channels[~has_another_role].T
