"""The result of a fit in the solver's units, and the verdict on it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._growth.growth import Growth
from .._model.model import Model
from .._runtime.arrays import Array
from .._statistics.diagnostics import Diagnostics
from .._statistics.uncertainty import Uncertainty


@dataclass(frozen=True)
class Fit:
    """What the solver of one map found."""

    model: Model
    unit: Array  # the model's channels are the data's divided by this
    variances: Array  # of the map's coefficients, by order
    history: list[float]  # log-likelihood of the data, per iteration on all samples
    converged: bool
    uncertainty: Uncertainty
    diagnostics: Diagnostics
    compared_regime: str | None = None  # what the evidence says, where both a cycle and a focus were fitted
    underfitted: bool = False  # the degree was fixed, and a higher one fits far better


class PeriodErrors(NamedTuple):
    """Every source of the period's relative error. Each stage of a fit fills in its own, and `total` combines them."""

    model: float  # the solver's
    judge: float | None = None  # where the solver was held at the judge's period, or at a mode's
    clock: float = 0.0  # of the mean period under a changing clock, which was made to fit the model's own
    floor: float = 0.0
    is_given: bool = False
    pooled: float | None = None  # of the centre of the periods, under partial pooling
    scatter: float = 0.0  # among trajectories that were given one period

    @property
    def fitted(self) -> float:
        """What it is if the period is left free and all trajectories are one."""
        return max(self.model if self.judge is None else self.judge, self.clock, self.floor)

    @property
    def total(self) -> float:
        if self.pooled is not None:
            return self.pooled
        return max(0.0 if self.is_given else self.fitted, self.scatter)


class Verdict(NamedTuple):
    """What can be said of the rhythm. Periods are in steps."""

    regime: str
    oscillates: bool
    period_errors: PeriodErrors
    period_given: bool = False
    period_at_bound: bool = False
    confirmed: bool = True  # the period is likely enough to be given
    sparse: bool = False  # uneven times, which fill the cycle however few fall in each
    p_value: float = math.nan
    confidence: float = math.nan
    candidates: tuple[tuple[float, float], ...] = ()  # periods and their probabilities, with the model's own first
    other_periods: tuple[float, ...] = ()
    growth: Growth = Growth()
    has_close_mode: bool = False  # the period is that of one mode, and the fit also follows another
    period_spread: float = 0.0  # relative, among trajectories that were given one period and clearly differ

    def with_period_errors(self, **sources: float) -> "Verdict":
        return self._replace(period_errors=self.period_errors._replace(**sources))  # type: ignore[arg-type]
