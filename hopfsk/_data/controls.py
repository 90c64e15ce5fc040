"""The value of a control at every sample, and the stretches in which it hardly changes."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._runtime.arrays import Array
from .times import as_number
from .trajectories import Trajectories

FEWEST_VALUES = 3  # two would leave no way to see that a line does not fit
# Empirical choices.
_SHORTEST_STEP = 20  # rows, on average; a control that changes more often is a ramp
_MOST_STEPS = 64  # in a trajectory, likewise
_ROWS_IN_A_PIECE = 500  # of a ramp
_MOST_PIECES = 10
_JITTER = 0.02  # a trajectory's SD of the control over the range in all, below which it is one step


def _as_values(y: Any) -> Array:
    if getattr(getattr(y, "dtype", None), "kind", "") in ("m", "M"):  # they would become counts of some tiny unit
        raise ValueError("y holds dates or durations. Give them as numbers, such as the days since the start.")
    try:
        values = np.asarray(y, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("y must hold numbers: the control's value for each trajectory, or for each row.") from None
    if not np.isfinite(values).all():
        raise ValueError("y contains NaN or infinity. Give the control's value, or leave that recording out.")
    return values.ravel() if values.shape[1:] in ((), (1,)) else values.reshape(-1)


def _given(trajectories: Trajectories, y: Any) -> list[Array]:
    is_ragged = isinstance(y, list | tuple) and len(y) and all(np.ndim(each) == 1 for each in y)
    values = np.concatenate([_as_values(each) for each in y]) if is_ragged else _as_values(y)
    n_trajectories, n_rows = len(trajectories.values), int(trajectories.offsets[-1])
    if len(values) == n_trajectories:
        return [np.full(len(part), value) for part, value in zip(trajectories.values, values, strict=True)]
    if len(values) != n_rows:
        raise ValueError(
            f"y has {len(values)} values, but X has {n_trajectories} trajector{'y' if n_trajectories == 1 else 'ies'} "
            f"and {n_rows} rows. Give the control's value for each trajectory, or for each row."
        )
    packed = values[np.argsort(np.concatenate(trajectories.by_table(np.arange(n_rows))))]
    return np.split(packed, trajectories.offsets[1:-1])


def _check_one_at_a_time(trajectories: Trajectories, controls: list[Array]) -> None:
    for times, own in zip(trajectories.times or [], controls, strict=False):
        if np.sum((np.diff(times) == 0) & (np.diff(own) != 0)) > len(times) / 4:
            raise ValueError(
                "The control has several values at one time, so the table seems to hold several recordings. Name the "
                "column that tells them apart as trajectory_column, which may be a copy of the control's."
            )


def with_controls(trajectories: Trajectories, y: Any, dt: float) -> Trajectories:
    """With the control as their one input: y, or else the column that was read as one, or else time."""
    if y is not None:
        controls = _given(trajectories, y)
    elif trajectories.inputs is not None:
        controls = [each[:, 0] for each in trajectories.inputs]
    else:
        clocks = (trajectories.clock(i, dt) for i in range(len(trajectories.values)))
        controls = [times + as_number(origin) for times, origin in clocks]
        if len(controls) > 1 and len({each[0] for each in controls}) == 1:
            raise ValueError(
                "The trajectories all start at one time, so time cannot be the control. Give its values as y."
            )
    _check_one_at_a_time(trajectories, controls)
    return replace(trajectories, inputs=[each[:, None] for each in controls])


def without_jitter(controls: list[Array]) -> list[Array]:
    """A measured control that only trembles about its setting is that setting."""
    least = _JITTER * np.ptp(np.concatenate(controls))
    return [np.full(len(each), np.median(each)) if each.std() < least else each for each in controls]


def stretches(controls: Array) -> list[slice]:
    """The steps of a staircase, or else even pieces of a ramp."""
    edges = np.r_[0, np.flatnonzero(np.diff(controls)) + 1, len(controls)]
    if len(edges) - 1 > max(min(len(controls) / _SHORTEST_STEP, _MOST_STEPS), 1):
        n_pieces = np.clip(len(controls) // _ROWS_IN_A_PIECE, FEWEST_VALUES, _MOST_PIECES)
        edges = np.unique(np.linspace(0, len(controls), n_pieces + 1).astype(int))
    return [slice(*pair) for pair in pairwise(edges.tolist())]


def check_enough(controls: list[Array]) -> None:
    """A control that keeps switching between two values has stretches of many means, and passes."""
    if len({float(each[0]) for each in controls}) < FEWEST_VALUES and not any(np.ptp(each) for each in controls):
        values = ", ".join(f"{value:g}" for value in sorted({float(each[0]) for each in controls}))
        raise ValueError(
            f"The control takes too few values ({values}). An onset needs recordings at {FEWEST_VALUES} or more, or a "
            "ramp. For the stability of one recording, see growth_rate_ of HopfNormalFormSSM."
        )
