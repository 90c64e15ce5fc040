"""Small calls of the kernels that a polynomial's fit needs after the likelihood's, for a helper process to compile."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._data.series import Series
from .._filters.smoother import Smoother
from .._model.dynamics import LimitCycle
from .._model.model import Model
from .._runtime.workers import in_turn
from .first_guess import first_guess
from .quadratic import Prior, Quadratic, damped_step, integrate_coefficients
from .stage import Stage

_N_ROWS = 10


def _rehearse(model: Model, rows: Series) -> None:
    ones = np.ones(2)
    quadratic, prior = Quadratic(ones, ones, np.eye(2)), Prior(ones, ones)
    damped_step(quadratic, prior, (ones[:1], ones[:1]), (1, 1), 1.0)
    integrate_coefficients(quadratic, prior, 1)
    Smoother(model)(rows)


def rehearsal(series: Series, period: float) -> Callable[[], None]:
    """On a first guess and a few rows of these data, so that the kernels get the types that the fit will give them."""
    stage = Stage(series, period, in_turn, gap_cycles=np.inf)
    model = first_guess(stage, 2 * np.pi / period, 0.0, LimitCycle).model
    return partial(_rehearse, model, stage.segments.take([slice(0, min(_N_ROWS, stage.segments.offsets[1]))]))
