"""Makes candidates: fits on thinned data, each started from a simpler one."""

from copy import copy
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._data import levels
from .._data.series import Series
from .._model.dynamics import Dynamics, Focus
from .._model.forcing_guess import FIRST_HARMONICS
from .._model.model import WIDEST_REACH, Model
from .._model.noise import RED, RED_TIME, WHITE
from .._model.parameters import N_FIRST_STATE, PARAMETERS
from .._model.process_noise import free_shape
from .._paper.observation_map import MAX_DEGREE
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .candidate import CONSTRAINED_BANDWIDTH, CONSTRAINED_RATE, Candidate, FocusCandidate
from .coordinates import Freedom
from .first_guess import first_guess
from .scoring import Optimiser, Start
from .settings import Settings
from .stage import DriftingStage, Stage

# The sizes and counts below are empirical choices.
_SHAPE_ITERATIONS = 30  # the map and the noise's shape must trade their twists, which is slow
_LOCKING_ITERATIONS = 8  # at degree 1
_LOOSENING = 10.0  # the factor on the prior variances
_LOOSE_ITERATIONS = (2, 10)  # the least and the most
_LOOSE_BUDGET = 2e6  # in values times squared degrees
_MIN_TOLERANCE = 0.3  # in log-likelihood
_TOLERANCE_PER_VALUE = 2e-4  # in log-likelihood
_FREE_TERMS = 20.0  # nats; the most that the evidence charges a channel for a cubic's terms, with the margin
# With more cycles in a trajectory than the first number, the spectrum's frequency is right within the second.
_FREQUENCY_SLACK = (4.0, 1.25), (2.0, 1.5), (-1.0, 3.0)
_MAX_HARMONICS = 10  # of a response on the cycle
_N_OUTER = 5  # harmonics of a response off it
_MIN_DECAY = 0.3  # of the log power over the longest trajectory; a slower decay is none
_MIN_SLOPE = 0.2  # of a trend's prior, in amplitudes per radian
_NEW_ORDER_VARIANCE = 0.03  # relative to the orders below
_MIN_ORDER_VARIANCE = 1e-5  # of the prior from which a new order starts
_FIRST_RED_SHARE = 0.7  # of the white noise


class Sampling(NamedTuple):
    """What the spacing of the samples lets the fit do."""

    highest_omega: float
    locking_bandwidth: float  # times omega, while the filter locks on to the rhythm
    window_cycles: float  # over which the first guess is demodulated
    gap_cycles: float  # the longest gap across which the phase is carried
    shows_drift: bool


# This bandwidth is wide enough to catch the phase, and too narrow to follow anything else.
DENSE = Sampling(0.98 * np.pi, locking_bandwidth=0.3, window_cycles=1.0, gap_cycles=3.0, shows_drift=True)
# The times are too sparse to follow the phase, which must hold across all gaps.
SPARSE = Sampling(np.inf, PARAMETERS["diffusion"].lowest, np.inf, np.inf, shows_drift=False)


class Fitter:
    """Of models with a cycle."""

    _candidate_type = Candidate
    _n_iterations = 15
    _locked_terms: tuple[str, ...] = "omega", "diffusion"  # that vary while the filter locks on
    _least_linear_rate = 1.0  # times omega
    _first_far_diffusion = 10.0  # times the diffusion

    def __init__(
        self, series: Series, omega: float, settings: Settings, mapper: Mapper, sampling: Sampling = DENSE
    ) -> None:
        self._sampling = sampling
        self._kind: type[Dynamics] = settings.dynamics
        self._series = series
        self._omega = omega
        self._settings = settings
        self._mapper = mapper
        self._period = 2 * np.pi / omega
        self._stages: dict[bool, Stage] = {}
        thinned = self._stage(drift=False).thinned.series
        self.n_values = thinned.n_observed
        self._slack = next(
            slack for cycles, slack in _FREQUENCY_SLACK if thinned.durations.max() > cycles * self._period
        )
        if self.has_inputs:  # an input can pull the rhythm far from its own period
            self._slack = max(self._slack, _FREQUENCY_SLACK[1][1])
        slowest = 1 / self._slack
        fastest = min(self._slack, max(sampling.highest_omega / omega, 1))
        if settings.periods and settings.strict_periods:
            slowest = max(slowest, self._period / settings.periods[1])
            fastest = min(fastest, self._period / settings.periods[0])
        asked = self._kind.amplitude_terms if settings.normal_form == "extended" else ()
        varied = ("omega", "rate", "diffusion", *self._kind.own_terms, *asked)
        self._free = Freedom(omega, varied, {"omega": (slowest, fastest)})
        self.constrained = self._free.within(
            rate=(CONSTRAINED_RATE, PARAMETERS["rate"].highest),
            diffusion=(PARAMETERS["diffusion"].lowest, CONSTRAINED_BANDWIDTH),
        )

    def extended(self) -> "Fitter":
        """On the same data, with the amplitude terms free from the start."""
        other = copy(self)
        other._free = self._free.varying(*self._kind.amplitude_terms)
        other.constrained = self.constrained.varying(*self._kind.amplitude_terms)
        return other

    @property
    def has_inputs(self) -> bool:
        return len(self._series.inputs) > 0

    @property
    def n_channels(self) -> int:
        return self._series.values.shape[1]

    def _stage(self, drift: bool) -> Stage:
        if drift not in self._stages:
            self._stages[drift] = (DriftingStage if drift else Stage)(
                self._series, self._period, self._mapper, self._sampling.gap_cycles
            )
        return self._stages[drift]

    @cached_property
    def drift_measures(self) -> levels.DriftMeasures:
        if self._settings.baseline == "constant" or not self._sampling.shows_drift:
            return levels.DriftMeasures()
        return levels.measure_drift(self._stage(drift=False).thinned.series, self._period)

    def fit(
        self,
        name: str,
        start: Start,
        freedom: Freedom,
        n_iterations: int | None = None,
        inflation: float = 1.0,
        to_beat: float = -np.inf,
    ) -> Candidate:
        """`inflation` is that of the residuals at the start. The run gives up once `to_beat` is out of reach."""
        n_iterations = self._n_iterations if n_iterations is None else n_iterations
        stage = self._stage(start.model.noise.drifts)
        tolerance = inflation * max(_MIN_TOLERANCE, _TOLERANCE_PER_VALUE * self.n_values)
        optimiser = Optimiser(stage.thinned, start, freedom)
        report = partial(self._settings.report, name)
        optimiser.run(min(n_iterations, self._settings.max_iter), tolerance, report=report, to_beat=to_beat)
        return self._candidate_type(stage, optimiser)

    def locked_on(self, drift: bool) -> Candidate:
        """Degree 1 with the attraction and the bandwidth fixed, which locks on to the rhythm from far off."""
        bandwidth = self._sampling.locking_bandwidth
        freedom = self.constrained._replace(varied=self._locked_terms).within(diffusion=(bandwidth, bandwidth))
        slope_sd = max(_MIN_SLOPE * self._omega, 2 * self.drift_measures.slope)
        if drift and self._slack == _FREQUENCY_SLACK[0][1] and not self._settings.restarts:
            # Until the trend has found its place, the oscillator would slow down to follow it.
            freedom = freedom._replace(frozen=("omega",))
        tried = []
        for factor in (1.0, *self._settings.restarts):
            omega = self._omega * float(np.clip(factor, *freedom.range("omega")))
            start = first_guess(self._stage(drift), omega, slope_sd, self._kind, self._sampling.window_cycles)
            tried.append(self.fit("degree 1", start, freedom, _LOCKING_ITERATIONS))
        return max(tried, key=lambda candidate: candidate.optimiser.point.log_likelihood)

    def guessed(self, degree: int) -> Candidate:
        """The first guess as it stands, with the higher terms at zero."""
        start = first_guess(self._stage(drift=False), self._omega, 0.0, self._kind)
        return self.at_degree(self.fit("first guess", start, self.constrained, n_iterations=0), degree, n_iterations=0)

    def at_degree(
        self, source: Candidate, degree: int, freedom: Freedom | None = None, n_iterations: int | None = None
    ) -> Candidate:
        start = source.optimiser.result()
        variance = _NEW_ORDER_VARIANCE * max(start.variances[-2:].max(), _MIN_ORDER_VARIANCE)
        variances = np.concatenate([start.variances, np.full(degree, variance)])[: degree + 1]
        model = start.model._replace(observation=start.model.observation.with_degree(degree))
        start = start._replace(model=model, variances=variances)
        return self.fit(f"degree {degree}", start, freedom or source.optimiser.freedom, n_iterations, source.misfit)

    def linear(self, source: Candidate) -> Candidate:
        """Degree 1. A higher one can hide a slack radius, which this must pull in, unless the data show it."""
        start = source.optimiser.result()
        rate = max(source.model.dynamics.rate, self._least_linear_rate * self._omega * (len(start.own) > 1))
        model = start.model.with_dynamics(rate=rate)._replace(observation=start.model.observation.with_degree(1))
        start = start._replace(model=model, variances=start.variances[:2])
        to_beat = source.optimiser.point.log_likelihood - _FREE_TERMS * self.n_channels
        return self.fit("degree 1", start, source.optimiser.freedom, inflation=source.misfit, to_beat=to_beat)

    def loosened(self, source: Candidate) -> Candidate:
        """With more terms, less shrinkage and freer dynamics. It predicts worse, but shows the bias of the choice."""
        start = source.optimiser.result()
        degree = min(source.degree + 2, MAX_DEGREE)
        variances = np.concatenate([start.variances, start.variances[-2:]])[: degree + 1]
        variances = np.clip(_LOOSENING * variances, _MIN_ORDER_VARIANCE, 1.0)
        model = start.model._replace(observation=start.model.observation.with_degree(degree))
        optimiser = Optimiser(
            source.stage.thinned,
            Start(model, start.own, variances),
            source.optimiser.freedom.varying(*model.dynamics.amplitude_terms),
        )
        n_iterations = int(np.clip(_LOOSE_BUDGET / self.n_values / degree**2, *_LOOSE_ITERATIONS))
        return type(source)(source.stage, optimiser.run(n_iterations, _MIN_TOLERANCE, adapt=False))

    def with_red_noise(self, source: Candidate) -> Candidate:
        start = source.optimiser.result()
        counts = source.optimiser.passes.series.counts
        sizes = start.model.noise.sizes.copy()
        bin_width = max(1.0, np.median(counts)) if len(counts) else 1.0
        sizes[:, RED], sizes[:, RED_TIME] = _FIRST_RED_SHARE * sizes[:, WHITE] / bin_width, 2 * bin_width
        sizes[:, WHITE] *= 1 - _FIRST_RED_SHARE
        model = start.model.with_noise(red=True, sizes=sizes)
        return self.fit("red noise", start._replace(model=model), source.optimiser.freedom, inflation=source.misfit)

    def unconstrained(self, source: Candidate) -> Candidate:
        """Without the holds, and with extra noise far from the cycle, which the paper's EM does not have."""
        start = source.optimiser.result()
        freedom = self._free
        if self._settings.allows("far diffusion"):
            model = start.model.with_process(far_diffusion=self._first_far_diffusion * start.model.process.diffusion)
            start = start._replace(model=model)
            freedom = freedom.varying("far_diffusion")
        return self.fit("free bandwidth", start, freedom, inflation=source.misfit)

    def with_full_response(self, source: Candidate) -> Candidate:
        """With as many harmonics as the sampling can show. Their shrinkage decides how many count."""
        start = source.optimiser.result()
        series = source.optimiser.passes.series
        forcing = start.model.forcing.for_kernels
        assert forcing is not None
        per_cycle = self._period * len(series.values) / max(series.durations.sum(), 1)
        forcing = forcing.with_harmonics(int(np.clip(per_cycle / 3, FIRST_HARMONICS, _MAX_HARMONICS)), _N_OUTER)
        return self.fit(
            "response", start._replace(model=start.model._replace(forcing=forcing)), source.optimiser.freedom
        )

    def varying(self, source: Candidate, degree: int, *terms: str) -> Candidate:
        """With these terms of the dynamics free as well."""
        return self.at_degree(source, degree, source.optimiser.freedom.varying(*terms))

    def without_shear(self, source: Candidate) -> Candidate:
        """The map takes over the twist, as far as its degree allows."""
        start = source.optimiser.result()
        freedom = source.optimiser.freedom
        freedom = freedom._replace(varied=tuple(name for name in freedom.varied if name != "shear"))
        model = start.model._replace(observation=start.model.observation.twisted(start.model.dynamics.shear))
        return self.fit("no shear", start._replace(model=model.with_dynamics(shear=0.0)), freedom)

    def with_shaped_noise(self, source: Candidate, *terms: str) -> Candidate:
        """Without the holds, with the shape of the process noise free, and with these terms of the dynamics."""
        start = source.optimiser.result()
        model = start.model.with_process(far_diffusion=0.0, shape=free_shape())
        return self.fit(
            "shape of the noise", start._replace(model=model), self._free.varying(*terms), _SHAPE_ITERATIONS
        )

    def at_rate(self, source: Candidate, rate: float) -> Candidate:
        start = source.optimiser.result()
        start = start._replace(model=start.model.with_dynamics(rate=rate))
        return self.fit("held rate", start, source.optimiser.freedom._replace(frozen=("rate",)))

    def with_amplitude_terms(self, source: Candidate) -> Candidate:
        freedom = source.optimiser.freedom.varying(*self._kind.amplitude_terms)
        return self.fit("amplitude terms", source.optimiser.result(), freedom, inflation=source.misfit)

    def unchanged(self, model: Model, variances: Array, constrained: bool) -> Candidate:
        """An earlier fit as it stands on these data."""
        far = model.process.far_diffusion > 0 and self._settings.allows("far diffusion")
        model = model.with_process(far_diffusion=far * model.process.far_diffusion)._replace(
            dynamics=model.dynamics.continuous(),
            observation=model.observation._replace(reach=WIDEST_REACH),
            covariances=None,
        )
        stage = self._stage(model.noise.drifts)
        own = stage.thinned.locate(model, N_FIRST_STATE + stage.n_gains)
        freedom = self._free.varying("far_diffusion") if far else self.constrained if constrained else self._free
        defaults = self._kind(1.0, 1.0)  # type: ignore[call-arg]
        freedom = freedom.varying(
            *(name for name in self._kind.amplitude_terms if getattr(model.dynamics, name) != getattr(defaults, name))
        )
        return self.fit("warm start", Start(model, own, variances), freedom, n_iterations=0)


class FocusFitter(Fitter):
    """Of damped models, on the data of another fitter."""

    _candidate_type = FocusCandidate
    _n_iterations = 45  # its map stands in for its scale and its amplitude terms, and gives that up slowly
    _locked_terms = "omega", "rate", "diffusion"
    _least_linear_rate = 0.0
    _first_far_diffusion = 0.1  # from more, it takes the place of the noise that was held down

    def __init__(self, other: Fitter) -> None:
        vars(self).update(vars(other), drift_measures=other.drift_measures, _kind=Focus)
        duration = max(self._stage(drift=False).thinned.series.durations.max(), self._period)
        rates = _MIN_DECAY / duration / self._omega, PARAMETERS["rate"].highest
        free = other._free._replace(varied=self._locked_terms)
        self._free = free.within(rate=rates, far_diffusion=free.range("diffusion"))
        self.constrained = self._free.within(diffusion=other.constrained.range("diffusion"))
