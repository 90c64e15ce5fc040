"""A fitted model as the search sees it, and the one rule that chooses between two of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._filters.likelihood import Request
from .._model.cycle import asymptotic, peak_phase
from .._model.model import Model
from .._runtime.arrays import Array
from .path import FocusPath, Path
from .residuals import Whiteness, check_whiteness
from .scoring import Optimiser
from .stage import Stage

# A model is constrained until it earns its freedom: its filter is slower than this, and its pull towards the cycle
# stronger, both relative to omega. Past the first, the likelihood of a smooth signal prefers an interpolator with
# a wrong period. Past the second, a poor fit can park the state at any radius.
CONSTRAINED_BANDWIDTH = 0.5
CONSTRAINED_RATE = 0.08
DECISIVE = 4.0  # gain in log evidence that earns a richer model: odds of 50 to 1
_PROPORTIONATE = 0.03  # gain per value, as from removing a correlation of 0.25
_MAX_MISFIT = 3.0  # a better model may leave far less
TRANSIENT = 0.4  # radii from the cycle; misfit alone moves the state less
TRANSIENT_CYCLES = 5  # a trajectory this short may be all transient
_NOISE_DRIVEN = 0.1  # share of the state's scatter that the flow's noise explains; about 1 in a steady rhythm
_SLIGHT_CORRELATION = 0.2  # of the innovations, under a model that is the whole story
_QUIET_FLOW = 0.02  # its latent variance per cycle


@dataclass(frozen=True, eq=False)
class Candidate:
    stage: Stage
    optimiser: Optimiser

    _path_type = Path

    @property
    def model(self) -> Model:
        return self.optimiser.model

    @property
    def degree(self) -> int:
        return self.model.observation.degree

    @property
    def constrained(self) -> bool:
        return self.optimiser.freedom.range("diffusion")[1] <= CONSTRAINED_BANDWIDTH

    @cached_property
    def evidence(self) -> float:
        return self.optimiser.evidence() + self.stage.thinned_log_jacobian

    @cached_property
    def _trace(self) -> Array:
        return self.optimiser.filter(Request(derivatives=False, trace=True)).trace

    @property
    def residuals(self) -> Array:
        """What the map leaves of the channels at the filtered states."""
        return self.optimiser.passes.series.values - self.model.observation.values(self._trace[:, :2])

    def peak(self, first_channel: Array) -> float:
        """The angle at which this mix of the channels peaks."""
        return peak_phase(self.model.observation.with_coef(first_channel[None] @ self.model.observation.coef))

    def phases(self, first_channel: Array) -> Array:
        """Of the filtered states, from that peak."""
        return np.angle(asymptotic(self.model.dynamics.shear, self._trace[:, :2])) - self.peak(first_channel)

    @cached_property
    def whiteness(self) -> Whiteness:
        return check_whiteness(self._trace[:, 2:])

    @property
    def misfit(self) -> float:
        """The factor by which correlated residuals inflate a gain in log-likelihood.

        Transients are exempt: a higher degree will remove their misfit, and needs a converged start to do so.
        """
        return 1.0 if self.whiteness.white or self.follows_transients else min(self.whiteness.inflation, _MAX_MISFIT)

    @cached_property
    def path(self) -> Path:
        return self._path_type(self.model, self.optimiser.passes.series, self._trace[:, :2])

    @property
    def is_short(self) -> bool:
        return bool(self.optimiser.passes.series.median_duration < TRANSIENT_CYCLES * self.model.dynamics.period)

    @cached_property
    def follows_transients(self) -> bool:
        """Whether the state strays far more than the flow's noise would carry it. The data then pin the flow itself."""
        if (
            not self.is_short
            and self.constrained
            and self.optimiser.rests_on_highest("diffusion")
            and not self.whiteness.white
        ):
            return False  # it is the constraint that keeps that noise down
        return self.path.excursion > TRANSIENT and not self.is_noise_driven

    @property
    def is_noise_driven(self) -> bool:
        dynamics = self.model.dynamics
        diffusion = dynamics.diffusion_at(self.model.process, 4 * self.path.scatter)
        return not diffusion / (2 * dynamics.rate) < _NOISE_DRIVEN * self.path.scatter

    @property
    def admissible(self) -> bool:
        """Without its constraints, a model could turn into an interpolator, so it must show that it has not."""
        return self.constrained or (self.path.keeps_the_rhythm and self.is_credible)

    @property
    def is_credible(self) -> bool:
        """Whether its likelihood can be taken as it stands. One with a shaped noise is judged once it has grown."""
        return self.whiteness.white or self.follows_transients or not self.model.process.is_round

    @property
    def leaves_nothing(self) -> bool:
        """Whether transients that die away explain the data, with nothing left for red noise or a trend to take."""
        dynamics = self.model.dynamics
        relaxes = dynamics.rate * self.optimiser.passes.series.median_duration > 1
        quiet = self.model.process.diffusion * dynamics.period < _QUIET_FLOW
        return bool(relaxes and quiet and self.whiteness.correlation < _SLIGHT_CORRELATION and not self.model.noise.red)


class FocusCandidate(Candidate):
    _path_type = FocusPath

    @cached_property
    def evidence(self) -> float:
        """Nothing fixes the scale of a focus, so its first states get the prior variance that suits them."""
        first = self.optimiser.own[:, :2]
        variance = float(np.mean(first**2)) + 1e-12
        return super().evidence + (len(first) - 1) * (variance - 1 - np.log(variance))


def choose(simpler: Candidate, richer: Candidate, margin: float = DECISIVE) -> Candidate:
    """The richer model, if it is admissible, keeps the rhythm and gains the margin.

    One that averages the phase for longer than the simpler one is no more of an interpolator, so is admissible too.
    Correlated residuals say less, so must gain more. And where no form fits, any richer one gains something, so
    must gain in proportion to the data.
    """
    gain = richer.evidence - simpler.evidence
    calmer = (
        not simpler.constrained and richer.path.keeps_the_rhythm and richer.optimiser.memory > simpler.optimiser.memory
    )
    if not (gain > margin and (richer.admissible or calmer)) or (
        simpler.path.keeps_the_rhythm and not richer.path.keeps_the_rhythm
    ):
        return simpler
    whiteness = richer.whiteness
    in_proportion = richer.is_credible or gain > _PROPORTIONATE * whiteness.n
    return richer if gain > margin * whiteness.inflation and in_proportion else simpler
