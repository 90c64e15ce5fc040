"""Finds the form of the model on binned data: its degree, its noise and how freely the state may move."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from . import polynomial
from .checks import Colour, colour, follow
from .coordinates import HELD_BANDWIDTH, Freedom, NoisePriors
from .first_guess import first_guess
from .flow import EXACT
from .jit import Array
from .model import RED, RED_TIME, WHITE, Model
from .passes import Passes
from .scoring import Climb, Start

FREE_BANDWIDTH = 100.0
_AUTO_DEGREES = range(3, polynomial.MAX_DEGREE + 1, 2)
_DECISIVE = 4.0  # gain in log evidence that earns a richer model
_STAGE_ITERATIONS = 15


@dataclass(frozen=True)
class Settings:
    degree: int | None = None  # None chooses it
    periods: tuple[float, float] | None = None  # where to look for the rhythm, in steps
    strict_periods: bool = False  # whether the fit must also stay there
    baseline: str = "auto"
    extended: bool = False
    euler: bool = False
    plain_em: bool = False
    priors: NoisePriors = field(default_factory=NoisePriors)
    max_iter: int = 100
    tol: float = 1e-5
    restarts: tuple[float, ...] = ()  # further starting frequencies, relative to the spectrum's
    report: Callable[[str, int, float], None] = lambda stage, iteration, log_likelihood: None


@dataclass(frozen=True)
class Found:
    climb: Climb
    neighbour: Climb | None  # the next degree up, or down from the highest: how much the degree matters
    colour: Colour


def is_held(freedom: Freedom) -> bool:
    return freedom.bandwidth[1] <= HELD_BANDWIDTH


def innovation_colour(climb: Climb) -> Colour:
    return colour(climb.passes.filter(climb.model, climb.point.statistics.own, residuals=True).innovations)


class Search:
    def __init__(self, passes: Passes, settings: Settings, omega: float, slope_sd: float, gains: bool) -> None:
        self._passes, self._settings, self._slope_sd, self._gains = passes, settings, slope_sd, gains
        series = passes.series
        cycles = series.durations * omega / (2 * np.pi)
        # Many short trajectories are a study of transients, whose far reaches no polynomial fits.
        self.ensemble = bool(len(series) >= 5 and np.median(cycles) < 4.5 and np.sum(series.lengths) >= 1000)
        self._n = series.n_observed
        self._tolerance = max(0.3, 2e-4 * self._n)
        slack = 1.5 if cycles.max() > 2 else 3.0
        bounds = omega / slack, min(omega * slack, 0.98 * np.pi)
        if settings.periods and settings.strict_periods:
            bounds = max(bounds[0], 2 * np.pi / settings.periods[1]), min(bounds[1], 2 * np.pi / settings.periods[0])
        self._freedom = Freedom(omega, bounds)

    def _climb(self, stage: str, start: Start, freedom: Freedom, n_iterations: int = _STAGE_ITERATIONS) -> Climb:
        climb = Climb(self._passes, start, freedom)
        n_iterations = min(n_iterations, self._settings.max_iter)

        def report() -> None:
            self._settings.report(stage, len(climb.history), climb.log_likelihood)

        climb.run(n_iterations, self._tolerance, report=report)
        if freedom.oscillator and climb.relocate() > 3 * self._tolerance:
            climb.run(n_iterations // 2, self._tolerance, report=report)
        return climb

    def _linear(self) -> Climb:
        """Degree 1 with the attraction and the bandwidth fixed, which locks on to the rhythm from far off."""
        freedom = replace(self._freedom, rate=False, bandwidth=(HELD_BANDWIDTH, HELD_BANDWIDTH))
        climbs = []
        for factor in (1.0, *self._settings.restarts):
            omega = float(np.clip(freedom.omega * factor, *freedom.omega_bounds))
            start = first_guess(self._passes.series, omega, self._slope_sd, self._gains)
            climbs.append(self._climb("degree 1", start, freedom, 8))
        return max(climbs, key=lambda climb: climb.log_likelihood)

    def _raise(self, climb: Climb, degree: int, n_iterations: int = _STAGE_ITERATIONS) -> Climb:
        start, freedom = climb.result(), climb.freedom
        model = start.model.with_degree(degree)
        if not freedom.rate:
            far = 10.0 * (self.ensemble and degree > 1 and not self._settings.plain_em)
            freedom = replace(self._freedom, far_bandwidth=far, extended=self._settings.extended)
            model = replace(model, exponent=2.0 + 1e-3 * freedom.extended)
        added = np.full(degree - start.model.degree, 0.03 * max(start.variances[-2:].max(), 1e-5))
        model = replace(model, far_diffusion=max(model.far_diffusion, 10 * model.diffusion))
        start = replace(start, model=model, variances=np.r_[start.variances, added])
        return self._climb(f"degree {degree}", start, freedom, n_iterations)

    def _with_red_noise(self, climb: Climb) -> Climb:
        start = climb.result()
        noise, series = start.model.noise.copy(), self._passes.series
        width = float(np.median(series.counts)) if len(series.counts) else 1.0
        noise[:, RED], noise[:, RED_TIME] = 0.7 * noise[:, WHITE] / max(width, 1), 2 * max(width, 1)
        noise[:, WHITE] *= 0.3
        start = replace(start, model=replace(start.model, red=True, noise=noise))
        return self._climb("red noise", start, climb.freedom, 2 * _STAGE_ITERATIONS)

    def _released(self, held: Climb) -> Climb:
        """The fit with its bandwidth freed, if that leaves white innovations and a sane path; else the held one."""
        if not is_held(held.freedom) or not (held.at_highest_bandwidth or self.ensemble):
            return held
        freedom = replace(held.freedom.with_bandwidth(FREE_BANDWIDTH), far_bandwidth=100 * held.freedom.far_bandwidth)
        free = self._climb("free bandwidth", held.result(), freedom, _STAGE_ITERATIONS * (1 if self.ensemble else 2))
        steady = abs(free.model.omega / held.model.omega - 1) < 0.05
        # An ensemble of transients pins the flow itself, so its residuals need not be white.
        quiet = self.ensemble and free.model.diffusion * 2 * np.pi / free.model.omega < 0.02
        white = quiet or innovation_colour(free).white
        return free if steady and white and follow(free.model, self._passes.series).sane else held

    def _better(self, richer: Climb, simpler: Climb) -> bool:
        gain = richer.evidence() - simpler.evidence()
        return gain > _DECISIVE and gain > _DECISIVE * innovation_colour(richer).inflation

    def _settle_noise(self, climb: Climb) -> Climb:
        """Choose between white and red residuals, each with its bandwidth freed where that is safe."""
        plain = self._released(climb)
        if self._settings.plain_em or climb.model.red or (self.ensemble and innovation_colour(plain).white):
            return plain
        red = self._released(self._with_red_noise(climb))
        return red if self._better(red, plain) else plain

    def run(self) -> Found:
        fixed, linear = self._settings.degree, self._linear()
        roomy = [d for d in _AUTO_DEGREES if polynomial.n_terms(d) <= self._n / (5 * linear.model.n_channels)]
        degrees = roomy if fixed is None else [d for d in _AUTO_DEGREES if d < fixed] + [fixed]
        climb = self._raise(linear, degrees[0] if degrees else 1)
        if not self.ensemble:
            climb = self._settle_noise(climb)
        neighbour = None
        for degree in degrees[1:]:
            if self.ensemble and degree == degrees[1]:
                climb = self._released(climb)
            richer = self._raise(climb, degree)
            if fixed is None and not self._better(richer, climb):
                neighbour = richer
                break
            climb, neighbour = richer, climb
        if fixed is None and climb.model.degree == 3:
            simplest = self._lower(climb)
            if not self._better(climb, simplest):
                climb, neighbour = simplest, climb
        climb = self._settle_noise(climb) if self.ensemble else self._released(climb)
        if fixed is not None and fixed + 2 <= polynomial.MAX_DEGREE:
            neighbour = self._raise(climb, fixed + 2, n_iterations=2)
        return Found(climb, neighbour, innovation_colour(climb))

    def resume(self, model: Model, variances: Array, held: bool) -> Climb:
        """An earlier fit on these data, to go on from."""
        far = 1000.0 * (model.far_diffusion > 0)
        freedom = replace(self._freedom, far_bandwidth=far, extended=self._settings.extended)
        model = replace(model, scheme=EXACT, process_cov=None, observation_cov=None)
        own = self._passes.locate(model, 2 + model.n_channels * self._gains)[0]
        freedom = freedom if held else freedom.with_bandwidth(FREE_BANDWIDTH)
        return Climb(self._passes, Start(model, own, variances), freedom)

    def _lower(self, climb: Climb) -> Climb:
        start = climb.result()
        coef = (start.model.coef @ polynomial.to_zernike(start.model.degree))[:, :3] @ polynomial.zernike(1)
        return self._climb("degree 1", Start(replace(start.model, coef=coef), start.own, np.ones(2)), climb.freedom)

    def advantage_over_noise(self, climb: Climb) -> float:
        """The log evidence for the fit against red and white noise around the same kind of baseline."""
        model = climb.model
        noise = model.noise.copy()
        noise[:, RED] = np.sum(model.coef[:, 1:3] ** 2, axis=1) / 2 + noise[:, RED if model.red else WHITE]
        noise[:, RED_TIME] = max(1.0, 1 / model.omega)
        silent = replace(model, coef=np.zeros((model.n_channels, 3)), noise=noise, red=True)
        start = Start(silent, np.zeros(climb.point.statistics.own.shape), np.ones(2))
        null = self._climb("no rhythm", start, replace(self._freedom, oscillator=False), 2 * _STAGE_ITERATIONS)
        return climb.evidence() - null.evidence()
