"""Makes candidates: fits on thinned data, each started from a simpler one."""

from functools import cached_property, partial

import numpy as np

from .._data import levels
from .._data.series import Series
from .._model.model import Model
from .._model.noise import RED, RED_TIME, WHITE
from .._model.normal_form import EXACT
from .._model.parameters import N_FIRST_STATE, PARAMETERS
from .._model.polynomial import WIDEST_REACH
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .candidate import HELD_BANDWIDTH, HELD_RATE, Candidate
from .coordinates import Freedom
from .first_guess import first_guess
from .scoring import Climb, Start
from .settings import Settings
from .stage import Stage, prepare

STAGE_ITERATIONS, _LOCKING_ITERATIONS = 15, 8
_LEAST_TOLERANCE, _TOLERANCE_PER_VALUE = 0.3, 2e-4  # in log-likelihood
_LOCKING_BANDWIDTH = 0.3  # times omega: wide enough to catch the phase, and too narrow to follow anything else
# With more cycles in a trajectory than the first number, the spectrum's frequency is right within the second.
_FREQUENCY_SLACK = (4.0, 1.25), (2.0, 1.5), (-1.0, 3.0)
_HIGHEST_OMEGA = 0.98 * np.pi
_LEAST_SLOPE = 0.2  # of a trend's prior, in amplitudes per radian
_NEW_ORDER_VARIANCE, _LEAST_ORDER_VARIANCE = 0.03, 1e-5  # the first is relative to the orders below
_FIRST_RED_SHARE, _FIRST_FAR_DIFFUSION = 0.7, 10.0  # of the white noise, and of the diffusion on the cycle


class Fitter:
    def __init__(
        self, series: Series, omega: float, settings: Settings, mapper: Mapper, coherent: bool = False
    ) -> None:
        """With `coherent`, the times are too sparse to follow the phase, which must hold across all gaps."""
        self._coherent = coherent
        self._series, self._omega, self._settings, self._mapper = series, omega, settings, mapper
        self._period = 2 * np.pi / omega
        self._stages: dict[bool, Stage] = {}
        thinned = self._stage(drift=False).thinned.series
        self.n_values = thinned.n_observed
        self._slack = next(
            slack for cycles, slack in _FREQUENCY_SLACK if thinned.durations.max() > cycles * self._period
        )
        slowest, fastest = (
            1 / self._slack,
            self._slack if coherent else min(self._slack, max(_HIGHEST_OMEGA / omega, 1)),
        )
        if settings.periods and settings.strict_periods:
            slowest = max(slowest, self._period / settings.periods[1])
            fastest = min(fastest, self._period / settings.periods[0])
        varied = ("omega", "rate", "diffusion") + ("shear", "exponent") * settings.extended
        self._free = Freedom(omega, varied, {"omega": (slowest, fastest)})
        self.held = self._free.within(
            rate=(HELD_RATE, PARAMETERS["rate"].highest), diffusion=(PARAMETERS["diffusion"].lowest, HELD_BANDWIDTH)
        )

    def _stage(self, drift: bool) -> Stage:
        if drift not in self._stages:
            self._stages[drift] = prepare(self._series, self._period, drift, self._mapper, self._coherent)
        return self._stages[drift]

    @cached_property
    def signs(self) -> levels.Signs:
        if self._settings.baseline == "constant" or self._coherent:
            return levels.Signs()
        return levels.find_signs(self._stage(drift=False).thinned.series, self._period)

    def fit(self, name: str, start: Start, freedom: Freedom, n_iterations: int = STAGE_ITERATIONS) -> Candidate:
        stage, tolerance = (
            self._stage(start.model.noise.drifts),
            max(_LEAST_TOLERANCE, _TOLERANCE_PER_VALUE * self.n_values),
        )
        climb, report = Climb(stage.thinned, start, freedom), partial(self._settings.report, name)
        return Candidate(stage, climb.run(min(n_iterations, self._settings.max_iter), tolerance, report=report))

    def locked_on(self, drift: bool) -> Candidate:
        """Degree 1 with the attraction and the bandwidth fixed, which locks on to the rhythm from far off."""
        bandwidth = PARAMETERS["diffusion"].lowest if self._coherent else _LOCKING_BANDWIDTH
        freedom = self.held._replace(varied=("omega", "diffusion")).within(diffusion=(bandwidth, bandwidth))
        slope_sd = max(_LEAST_SLOPE * self._omega, 2 * self.signs.slope) if drift else 0.0
        if drift and self._slack == _FREQUENCY_SLACK[0][1] and not self._settings.restarts:
            # Until the trend has found its place, the oscillator would slow down to follow it.
            freedom = freedom._replace(frozen=("omega",))
        tried, series = [], self._stage(drift).thinned.series
        for factor in (1.0, *self._settings.restarts):
            omega = self._omega * float(np.clip(factor, *freedom.range("omega")))
            start = first_guess(series, omega, slope_sd, drift and len(self._series) > 1, self._coherent)
            tried.append(self.fit("degree 1", start, freedom, _LOCKING_ITERATIONS))
        return max(tried, key=lambda candidate: candidate.climb.point.log_likelihood)

    def at_degree(
        self, source: Candidate, degree: int, freedom: Freedom | None = None, n_iterations: int = STAGE_ITERATIONS
    ) -> Candidate:
        start = source.climb.result()
        variance = _NEW_ORDER_VARIANCE * max(start.variances[-2:].max(), _LEAST_ORDER_VARIANCE)
        variances = np.concatenate([start.variances, np.full(degree, variance)])[: degree + 1]
        model = start.model._replace(observation=start.model.observation.with_degree(degree))
        start = start._replace(model=model, variances=variances)
        return self.fit(f"degree {degree}", start, freedom or source.climb.freedom, n_iterations)

    def with_red_noise(self, source: Candidate) -> Candidate:
        start, counts = source.climb.result(), source.climb.passes.series.counts
        sizes, bin_width = start.model.noise.sizes.copy(), max(1.0, np.median(counts)) if len(counts) else 1.0
        sizes[:, RED], sizes[:, RED_TIME] = _FIRST_RED_SHARE * sizes[:, WHITE] / bin_width, 2 * bin_width
        sizes[:, WHITE] *= 1 - _FIRST_RED_SHARE
        model = start.model.with_noise(red=True, sizes=sizes)
        return self.fit("red noise", start._replace(model=model), source.climb.freedom)

    def released(self, source: Candidate) -> Candidate:
        """Without the holds, and with extra noise far from the cycle, which the paper's EM does not have."""
        start, freedom = source.climb.result(), self._free
        if not self._settings.plain_em:
            model = start.model.with_dynamics(far_diffusion=_FIRST_FAR_DIFFUSION * start.model.dynamics.diffusion)
            start, freedom = start._replace(model=model), freedom.varying("far_diffusion")
        return self.fit("free bandwidth", start, freedom)

    def unchanged(self, model: Model, variances: Array, held: bool) -> Candidate:
        """An earlier fit as it stands on these data."""
        far = model.dynamics.far_diffusion > 0 and not self._settings.plain_em
        dynamics = model.dynamics._replace(scheme=EXACT, far_diffusion=far * model.dynamics.far_diffusion)
        model = Model(dynamics, model.observation._replace(reach=WIDEST_REACH), model.noise)
        n_gains = model.n_channels * (model.noise.drifts and len(self._series) > 1)
        own = self._stage(model.noise.drifts).thinned.locate(model, N_FIRST_STATE + n_gains)
        freedom = self._free.varying("far_diffusion") if far else self.held if held else self._free
        return self.fit("warm start", Start(model, own, variances), freedom, n_iterations=0)
