"""What the user asks of a fit, in the solver's units."""

from collections.abc import Callable
from dataclasses import dataclass

from .._data.settling import DOMINANT_SHARE
from .._model.dynamics import Dynamics, LimitCycle
from .._model.priors import NoisePriors


@dataclass(frozen=True)
class Settings:
    degree: int | None = None  # None chooses it
    has_shape: bool = True  # without a rhythm, higher degrees have nothing to describe
    periods: tuple[float, float] | None = None  # where to look for the rhythm, in steps
    strict_periods: bool = False  # whether the fit must also stay there
    dynamics: type[Dynamics] = LimitCycle  # of a rhythm that sustains itself
    solver: str = "accelerated"  # a key of `_training.solvers.SOLVERS`
    observation: str = "auto"
    clock: str = "auto"
    regime: str = "auto"
    baseline: str = "auto"
    partial_pooling: bool = False
    normal_form: str = "standard"
    euler: bool = False
    keep_artefacts: bool = False
    ruled_out: frozenset[str] = frozenset()  # the modes that those exclude, by the table in `_training.modes`
    steep_share: float = DOMINANT_SHARE  # from which an exponential is taken off a trajectory
    priors: NoisePriors = NoisePriors()
    max_iter: int = 100
    tol: float = 1e-4
    restarts: tuple[float, ...] = ()  # further starting frequencies, relative to the spectrum's
    report: Callable[[str, int, float], None] = lambda stage, iteration, log_likelihood: None

    def allows(self, mode: str) -> bool:
        return mode not in self.ruled_out

    @property
    def is_period_given(self) -> bool:
        return self.allowed_periods[0] == self.allowed_periods[1]

    @property
    def allowed_periods(self) -> tuple[float, float]:
        return self.periods if self.periods and self.strict_periods else (0.0, float("inf"))
