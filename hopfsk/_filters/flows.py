"""Carries states along the rows of a series, without noise."""

import numpy as np

from .._data.series import Series
from .._model.forcing import Forcing
from .._model.interfaces import Dynamics
from .._model.model import Model
from .._runtime.arrays import Array
from .._runtime.compiling import kernel
from .pushes import pushed_step


@kernel
def _flow(
    dynamics: Dynamics, forcing: Forcing | None, states: Array, times: Array, inputs: Array, origins: Array, ends: Array
) -> None:
    dt = 1.0
    step = dynamics.step(dt)
    for s in range(len(states)):
        for t in range(origins[s] + 1, ends[s] + 1):
            if times[t] == times[t - 1]:
                continue
            if times[t] - times[t - 1] != dt:
                dt = times[t] - times[t - 1]
                step = dynamics.step(dt)
            move = pushed_step(forcing, step, states[s, 0], states[s, 1], inputs, t, dynamics.omega * dt)
            states[s, 0], states[s, 1] = move.x, move.y


def flowed(model: Model, series: Series, states: Array, origins: Array, ends: Array) -> Array:
    """Each state, moved from its row in `origins` to its row in `ends` under the inputs between them."""
    out = np.array(states, dtype=float, order="C")
    n_rows = len(series.times)
    model.check_data(series.values, series.inputs, n_rows)
    rows_exist = np.all((origins >= 0) & (origins <= ends) & (ends < n_rows))
    if out.shape != (len(origins), 2) or not rows_exist:
        raise ValueError("The states and their rows do not match.")
    parts = model.parts()
    _flow(parts.dynamics, parts.forcing, out, series.times, series.inputs, origins, ends)
    return out
