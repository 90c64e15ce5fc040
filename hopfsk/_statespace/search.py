"""Finds the form of the model on binned data: its degree, its noise and how freely the state may move."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import polynomial
from .checks import Colour, Path, colour, follow
from .coordinates import HELD_BANDWIDTH, Freedom
from .first_guess import first_guess
from .flow import EXACT
from .jit import Array
from .model import RED, RED_TIME, WHITE, Model
from .passes import Passes
from .scoring import Climb, Start
from .settings import Settings

_AUTO_DEGREES = range(3, 14, 2)
_HIGHEST_HELD_DEGREE = 9  # beyond it, a misfitting model spends its terms on the noise
_FIRST_BANDWIDTH, _HELD_FAR_BANDWIDTH = 0.3, 11.0
_STRONG_RATE, _WEAKEST_RATE = 0.3, 1e-3
_NOISY_FLOW = 0.02  # latent variance per cycle, above what misfit to a noise-free flow leaves
_DECISIVE = 4.0  # gain in log evidence that earns a richer model
_STAGE_ITERATIONS = 15


@dataclass(frozen=True)
class Found:
    climb: Climb
    rivals: list[Model]  # fits of a neighbouring form, which show how much the form matters
    colour: Colour
    path: Path
    ensemble: bool
    underfitted: bool = False  # the degree was fixed, and a higher one fits far better


def is_held(freedom: Freedom) -> bool:
    return freedom.bandwidth[1] <= HELD_BANDWIDTH


def _same_rhythm(one: Climb, other: Climb) -> bool:
    """A change in the noise model that moves the frequency has latched on to something else."""
    return abs(one.model.omega / other.model.omega - 1) < 0.04


def innovation_colour(climb: Climb) -> Colour:
    return colour(climb.passes.filter(climb.model, climb.point.statistics.own, residuals=True).innovations)


class Search:
    def __init__(self, passes: Passes, settings: Settings, omega: float, slope_sd: float, gains: bool) -> None:
        self._passes, self._settings, self._slope_sd, self._gains = passes, settings, slope_sd, gains
        self.series = series = passes.series
        cycles = series.durations * omega / (2 * np.pi)
        # Many short trajectories are a study of transients, whose far reaches no polynomial fits.
        self.ensemble = bool(len(series) >= 5 and np.median(cycles) < 4.5 and np.sum(series.lengths) >= 1000)
        self._n = series.n_observed
        self._tolerance = max(0.3, 2e-4 * self._n)
        self._resolved = bool(cycles.max() > 4)
        slack = 1.25 if self._resolved else 1.5 if cycles.max() > 2 else 3.0
        bounds = omega / slack, min(omega * slack, 0.98 * np.pi)
        if settings.periods and settings.strict_periods:
            bounds = max(bounds[0], 2 * np.pi / settings.periods[1]), min(bounds[1], 2 * np.pi / settings.periods[0])
        self._freedom = Freedom(omega, bounds)
        self._far_bandwidth = 0.0
        self._rivals: list[Model] = []

    def _climb(self, stage: str, start: Start, freedom: Freedom, n_iterations: int = _STAGE_ITERATIONS) -> Climb:
        climb = Climb(self._passes, start, freedom)
        n_iterations = min(n_iterations, self._settings.max_iter)

        def report() -> None:
            self._settings.report(stage, len(climb.history), climb.log_likelihood)

        # In an ensemble, the low degrees are only stepping stones.
        stepping = self.ensemble and start.model.degree < min(5, self._degrees[-1])
        tolerance = self._tolerance * (5 if stepping else 1)
        climb.run(n_iterations, tolerance, report=report)
        if freedom.oscillator and n_iterations > 5 and climb.relocate() > 3 * tolerance:
            climb.run(n_iterations // 2, tolerance, report=report)
        return climb

    def _linear(self) -> Climb:
        """Degree 1 with the attraction and the bandwidth fixed, which locks on to the rhythm from far off."""
        freedom = replace(self._freedom, rate=False, bandwidth=(_FIRST_BANDWIDTH, _FIRST_BANDWIDTH))
        if self._slope_sd and self._resolved and not self._settings.restarts:
            # Until the trend has found its place, the oscillator would slow down to follow it.
            omega = float(np.clip(freedom.omega, *freedom.omega_bounds))
            freedom = replace(freedom, omega_bounds=(0.999 * omega, 1.001 * omega))
        climbs = []
        for factor in (1.0, *self._settings.restarts):
            omega = float(np.clip(freedom.omega * factor, *freedom.omega_bounds))
            start = first_guess(self.series, omega, self._slope_sd, self._gains)
            climbs.append(self._climb("degree 1", start, freedom, 8))
        return max(climbs, key=lambda climb: climb.log_likelihood)

    def _raise(self, climb: Climb, degree: int, n_iterations: int = _STAGE_ITERATIONS) -> Climb:
        start, freedom = climb.result(), climb.freedom
        model = start.model.with_degree(degree)
        if model.degree > 1 and climb.model.degree == 1:
            freedom = replace(freedom, far_bandwidth=self._far_bandwidth)
        if not freedom.rate:
            freedom = replace(self._freedom, far_bandwidth=freedom.far_bandwidth, extended=self._settings.extended)
            model = replace(model, exponent=2.0 + 1e-3 * freedom.extended)
        added = np.full(degree - start.model.degree, 0.03 * max(start.variances[-2:].max(), 1e-5))
        model = replace(model, far_diffusion=max(model.far_diffusion, 10 * model.diffusion))
        start = replace(start, model=model, variances=np.r_[start.variances, added])
        raised = self._climb(f"degree {degree}", start, freedom, n_iterations)
        if freedom.far_bandwidth and is_held(freedom) and follow(raised.model, self._passes).radius < 0.75:
            # The state has fled to where the extra noise is, so it must do without.
            raised = self._climb(f"degree {degree}", start, replace(freedom, far_bandwidth=0.0), n_iterations)
        return raised

    def _with_red_noise(self, climb: Climb) -> Climb:
        start = climb.result()
        noise, series = start.model.noise.copy(), self.series
        width = float(np.median(series.counts)) if len(series.counts) else 1.0
        noise[:, RED], noise[:, RED_TIME] = 0.7 * noise[:, WHITE] / max(width, 1), 2 * max(width, 1)
        noise[:, WHITE] *= 0.3
        start = replace(start, model=replace(start.model, red=True, noise=noise))
        return self._climb("red noise", start, climb.freedom)

    def _released(self, held: Climb) -> Climb:
        """The fit freed of the bounds that it rests on, if that leaves white innovations and a sane path."""
        widen = is_held(held.freedom) and (held.at_highest_bandwidth or self.ensemble)
        weaken = held.at_lowest_rate and held.freedom.lowest_rate > _WEAKEST_RATE
        if not (widen or weaken):
            return held
        freedom = held.freedom.released()
        free = self._climb(
            "free bandwidth", held.result(), replace(freedom, lowest_rate=_WEAKEST_RATE) if weaken else freedom
        )
        # An ensemble of transients pins the flow itself, so its residuals need not be white.
        quiet = self.ensemble and free.model.diffusion * 2 * np.pi / free.model.omega < 0.05
        worthwhile = widen or free.evidence() > held.evidence() + _DECISIVE
        safe = (
            _same_rhythm(free, held)
            and (quiet or innovation_colour(free).white)
            and follow(free.model, self._passes).sane
        )
        return free if worthwhile and safe else held

    def _better(self, richer: Climb, simpler: Climb, margin: float = _DECISIVE) -> bool:
        gain = richer.evidence() - simpler.evidence()
        if gain <= margin:
            return False
        # Where no form fits, any richer one gains something; it must then gain in proportion.
        seen = innovation_colour(richer)
        return gain > margin * seen.inflation and (seen.white or gain > 0.03 * self._n)

    def _settle_noise(self, climb: Climb) -> Climb:
        """Choose between white and red residuals, each with its bandwidth freed where that is safe."""
        plain = self._released(climb)
        if self._settings.plain_em or climb.model.red or (self.ensemble and innovation_colour(plain).correlation < 0.2):
            return plain
        red = self._released(self._with_red_noise(climb))
        if not self._better(red, plain):
            return plain
        if _same_rhythm(red, climb):
            return red
        self._rivals.append(red.model)
        return plain

    def _without_needless_red(self, climb: Climb) -> Climb:
        """Red noise may only have stood in for the terms that a low degree lacked."""
        if not climb.model.red or not innovation_colour(climb).white:
            return climb
        start = climb.result()
        noise = start.model.noise.copy()
        noise[:, WHITE] += noise[:, RED]
        start = replace(start, model=replace(start.model, red=False, noise=noise))
        plain = self._released(self._climb("white noise", start, climb.freedom))
        return climb if self._better(climb, plain, _DECISIVE + climb.model.n_channels) else plain

    @cached_property
    def _degrees(self) -> list[int]:
        fixed, n_channels = self._settings.degree, self.series.values.shape[1]
        if fixed is not None:
            return [degree for degree in _AUTO_DEGREES if degree < fixed] + [fixed]
        return [degree for degree in _AUTO_DEGREES if polynomial.n_terms(degree) <= self._n / (5 * n_channels)] or [1]

    @cached_property
    def rough(self) -> Climb:
        """The fit at the first degree of the ladder, which is enough to choose the baseline of a long recording."""
        linear = self._linear()
        power = np.sum(linear.model.coef[:, 1:] ** 2) / (2 * np.sum(linear.model.noise[:, WHITE]))
        clear_transient = not self.ensemble and power > 15 and follow(linear.model, self._passes).excursion > 0.7
        self._far_bandwidth = (
            0.0 if self._settings.plain_em else _HELD_FAR_BANDWIDTH if self.ensemble else 1e3 * clear_transient
        )
        first = self._degrees[0]
        if not self.ensemble or first == 1:
            return self._settle_noise(self._raise(linear, first))
        # The transients' own geometry sets the radial scale, which higher degrees are slow to correct.
        climb = self._raise(self._raise(linear, 1, n_iterations=5), first)
        if not self._on_cycle(climb):
            # A lopsided cycle misleads degree 1 into a weak attraction. A strong one keeps the state in place.
            self._freedom = replace(self._freedom, lowest_rate=_STRONG_RATE)
            firm = self._raise(linear, first)
            climb = firm if self._on_cycle(firm) else climb
        return self._released(climb)

    def _on_cycle(self, climb: Climb) -> bool:
        return follow(climb.model, self._passes).on_cycle

    @cached_property
    def found(self) -> Found:
        fixed, climb, neighbour = self._settings.degree, self.rough, None
        for degree in (degree for degree in self._degrees if degree > climb.model.degree):
            if (
                fixed is None
                and degree > _HIGHEST_HELD_DEGREE
                and climb.model.red
                and not innovation_colour(climb).white
            ):
                break
            richer = self._raise(climb, degree)
            if fixed is None and not self._better(richer, climb, 0.0 if self.ensemble else _DECISIVE):
                neighbour = richer
                break
            if fixed is None and self.ensemble and not self._on_cycle(richer) and self._on_cycle(climb):
                neighbour = richer
                break
            climb, neighbour = self._released(richer) if self.ensemble else richer, climb
        if fixed is None and climb.model.degree == 3:
            simplest = self._lower(climb)
            if not self._better(climb, simplest):
                climb, neighbour = simplest, climb
        climb = self._settle_noise(climb) if self.ensemble else self._without_needless_red(self._released(climb))
        if self.ensemble and (rival := self._as_red_noise(climb)):
            return rival
        if fixed is not None and fixed + 2 <= polynomial.MAX_DEGREE:
            higher = self._raise(climb, fixed + 2, n_iterations=2)
            underfitted = higher.evidence() - climb.evidence() > _DECISIVE + 0.003 * self._n
            return replace(self._conclude(climb, [*self._rivals, higher.model]), underfitted=underfitted)
        return self._conclude(climb, self._rivals + ([neighbour.model] if neighbour else []))

    def _as_red_noise(self, climb: Climb) -> Found | None:
        """In an ensemble, a noisy flow with a fast attraction can pass for red observation noise. Try that."""
        model = climb.model
        if model.red or self._settings.plain_em or model.diffusion * 2 * np.pi / model.omega < _NOISY_FLOW:
            return None
        other = Search(self._passes, self._settings, self._freedom.omega, self._slope_sd, self._gains)
        other.ensemble = False
        if other.rough.model.red and other.rough.evidence() > climb.evidence() - _DECISIVE:
            return other.found if other.found.climb.evidence() > climb.evidence() else None
        return None

    def _conclude(self, climb: Climb, rivals: list[Model]) -> Found:
        return Found(climb, rivals, innovation_colour(climb), follow(climb.model, self._passes), self.ensemble)

    def resume(self, model: Model, variances: Array, held: bool) -> Found:
        """An earlier fit on these data, to go on from."""
        far = _HELD_FAR_BANDWIDTH * (model.far_diffusion > 0)
        freedom = replace(self._freedom, far_bandwidth=far, extended=self._settings.extended)
        model = replace(model, scheme=EXACT, reach=Model.reach, process_cov=None, observation_cov=None)
        own = self._passes.locate(model, 2 + model.n_channels * self._gains)
        freedom = replace(freedom, lowest_rate=min(freedom.lowest_rate, model.rate / model.omega))
        freedom = freedom if held else freedom.released()
        climb = Climb(self._passes, Start(model, own, variances), freedom)
        return self._conclude(climb, [])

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
        silent = replace(model, coef=np.zeros((model.n_channels, 3)), noise=noise, red=True, rate=1e-12)
        start = Start(silent, np.zeros(climb.point.statistics.own.shape), np.ones(2))
        null = self._climb(
            "no rhythm", start, replace(self._freedom, oscillator=False, lowest_rate=1e-12), 2 * _STAGE_ITERATIONS
        )
        return climb.evidence() - null.evidence()
