"""Known stimuli: their checks, and their form in a series."""

from typing import Any

import numpy as np

from .._runtime.arrays import Array


def check_known(inputs: Array, names: list[Any], where: str = "", is_control: bool = False) -> None:
    if not np.isfinite(inputs).all():
        row, column = np.argwhere(~np.isfinite(inputs))[0]
        if is_control:
            raise ValueError(
                f"{where}The control {names[column]!r} is missing in row {row}. Fill it in, or drop that row."
            )
        raise ValueError(
            f"{where}The input {names[column]!r} is missing or infinite in row {row}. An input must be known at every "
            "sample: repeat the value before, or write 0 where there was no stimulus."
        )


def check_varying(inputs: list[Array], names: list[Any]) -> None:
    """Refuse constant or collinear inputs. The last row of a trajectory acts on nothing, so it does not count."""
    rows = np.concatenate([part[:-1] for part in inputs])
    for name, column in zip(names, rows.T, strict=True):
        if not np.ptp(column):
            raise ValueError(
                f"The input {name!r} is constant at {column[0]:g}, so its effect cannot be told from the rhythm's own "
                "period. Leave it out of X, or add data in which it changes."
            )
    if np.linalg.matrix_rank(rows / np.abs(rows).max(axis=0)) < len(names):
        raise ValueError(f"The inputs {names} move together, so their effects cannot be told apart. Leave one out.")


def with_doses(inputs: Array, times: Array, before: Array | float = 0.0, since: float = 0.0) -> Array:
    """Each row's inputs, then their integrals since the row before. `before` held for `since` until the first."""
    out = np.empty((len(inputs), 2 * inputs.shape[1]))
    n = inputs.shape[1]
    out[:, :n], out[0, n:], out[1:, n:] = inputs, before * since, inputs[:-1] * np.diff(times)[:, None]
    return out


def planned(inputs: Any, n_steps: int, names: list[Any]) -> Array:
    """Future inputs, checked, as (n_steps, n_inputs). None means no stimulus."""
    if inputs is None:
        return np.zeros((n_steps, len(names)))
    if not names:
        raise ValueError("This model has no inputs. Fit it with input_columns, or leave `inputs` out.")
    if {str(name) for name in getattr(inputs, "columns", [])} >= set(names):
        inputs = inputs[names]
    plan = np.asarray(inputs, dtype=float)
    plan = plan.reshape((-1, 1) if len(names) == 1 else (1, -1)) if plan.ndim < 2 else plan
    if plan.shape != (n_steps, len(names)):
        raise ValueError(
            f"inputs has the shape {np.shape(inputs)}, but must be {(n_steps, len(names))}: a row for each step, and a "
            f"column for each of {names}."
        )
    check_known(plan, names)
    return plan
