"""What the user asks of a fit, in the solver's units."""

from collections.abc import Callable
from dataclasses import dataclass

from .._data.settling import DOMINANT
from .priors import NoisePriors


@dataclass(frozen=True)
class Settings:
    degree: int | None = None  # None chooses it
    has_shape: bool = True  # without a rhythm, higher degrees have nothing to describe
    periods: tuple[float, float] | None = None  # where to look for the rhythm, in steps
    strict_periods: bool = False  # whether the fit must also stay there
    observation: str = "auto"
    partial_pooling: bool = False
    clock: str = "auto"
    regime: str = "auto"
    linear_start: bool = False  # plain EM does all the work, from the first guess
    keep_artefacts: bool = False
    baseline: str = "auto"
    steep_share: float = DOMINANT  # from which an exponential is taken off a trajectory
    extended: bool = False
    euler: bool = False
    plain_em: bool = False
    priors: NoisePriors = NoisePriors()
    max_iter: int = 100
    tol: float = 1e-4
    restarts: tuple[float, ...] = ()  # further starting frequencies, relative to the spectrum's
    report: Callable[[str, int, float], None] = lambda stage, iteration, log_likelihood: None

    @property
    def is_period_given(self) -> bool:
        return self.allowed_periods[0] == self.allowed_periods[1]

    @property
    def leaves_the_model_free(self) -> bool:
        is_auto = self.observation == self.regime == self.baseline == "auto" and self.clock != "changing"
        return is_auto and not self.priors.given

    @property
    def allowed_periods(self) -> tuple[float, float]:
        return self.periods if self.periods and self.strict_periods else (0.0, float("inf"))
