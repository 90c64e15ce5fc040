"""The result of a fit, in the solver's units."""

import math
from dataclasses import dataclass, field

from .._model.model import Model
from .._model.regime_names import LIMIT_CYCLE
from .._runtime.arrays import Array
from .._statistics.diagnostics import Diagnostics
from .._statistics.uncertainty import Uncertainty


@dataclass(frozen=True)
class Fit:
    model: Model
    unit: Array  # the model's channels are the data's divided by this
    variances: Array  # of the map's coefficients, by order
    history: list[float]  # log-likelihood of the data, per iteration on all samples
    converged: bool
    uncertainty: Uncertainty
    diagnostics: Diagnostics
    other_periods: tuple[float, ...] = ()
    regime: str = LIMIT_CYCLE  # what a model of format 1 was fitted as
    p_value: float = math.nan
    confidence: float = math.nan
    candidates: tuple[tuple[float, float], ...] = ()  # periods and their probabilities, with the model's own first
    # The degree was fixed, and a higher one fits far better. Only `fit` itself tells of that.
    underfitted: bool = field(default=False, metadata={"saved": False})
