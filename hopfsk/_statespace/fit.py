"""The whole fit: find the rhythm, search for the model's form on binned data, then polish on every sample."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from . import drift, polynomial
from .checks import Colour, colour, follow
from .coordinates import FREE_BANDWIDTH, NoisePriors
from .cycle import is_folded, peak_phase
from .em import run_em
from .flow import DIFFUSION, EULER, RATE
from .frequency import Peak, find_rhythm
from .jit import Array
from .model import RED, RED_TIME, WHITE, Model
from .passes import Passes
from .scoring import Climb
from .search import Found, Search, Settings, is_held
from .series import Mapper, Series, binned, spread_over, unbroken_spans
from .uncertainty import Uncertainty, estimate

_BINS_PER_CYCLE = 40
_SEARCH_ROWS = 12_000
_LONGEST_SEGMENT = 2**16


class Diagnostics(NamedTuple):
    n_cycles: float
    longest_cycles: float
    samples_per_cycle: float
    oscillates: bool
    held: bool  # the bandwidth rests on its bound
    correlation: float
    white: bool
    outlier_share: float
    rate_error: float
    radius: float
    sane: bool
    excursion: float
    signal_to_noise: float
    period_at_bound: bool
    rate_at_bound: bool
    folded: bool  # the observation map cannot be inverted all along the cycle


@dataclass(frozen=True)
class Fit:
    model: Model
    unit: Array  # the model's channels are the data's divided by this
    variances: Array  # of the Zernike coefficients, by order
    history: list[float]  # log-likelihood of the data, per iteration on all samples
    converged: bool
    uncertainty: Uncertainty
    diagnostics: Diagnostics


class _Candidate(NamedTuple):
    """The search under one kind of baseline."""

    search: Search
    segments: Series  # every sample, as the model sees it
    scales: Array  # (n_trajectories, n_channels)
    log_jacobian: float

    def evidence(self, climb: Climb) -> float:
        return climb.evidence() + self.log_jacobian * climb.passes.series.n_observed / self.segments.n_observed


def _log_jacobian(series: Series, scales: Array) -> float:
    seen = np.array([np.sum(~np.isnan(values), axis=0) for _, values in series])
    return -float(np.sum(seen * np.log(scales)))


def _segments(series: Series, period: float) -> Series:
    """Cut at long gaps, across which the phase would have to be guessed, and into pieces that workers can share."""
    return series.take(unbroken_spans(series, max(3 * period, 10), _LONGEST_SEGMENT))


def _thinned(segments: Series, period: float) -> Series:
    width = max(1, int(period / _BINS_PER_CYCLE))
    piece = int(max(_SEARCH_ROWS * width / 8, 10 * period))
    return binned(segments.take(spread_over(segments.slices(), _SEARCH_ROWS * width, piece)), width)


def _levelled(series: Series, period: float, drifting: bool) -> tuple[Series, Array]:
    """The series as the model sees it, and the scale that each trajectory was divided by."""
    if not drifting:
        return series, np.ones((len(series), series.values.shape[1]))
    scales = drift.amplitudes(series, period)
    scales = np.where(np.isnan(scales), drift.typical(scales), scales)
    return drift.level_off(series, scales)[0], scales


def _candidate(series: Series, omega: float, slope_sd: float, settings: Settings, mapper: Mapper) -> _Candidate:
    """A baseline that drifts if `slope_sd` is above zero."""
    period = 2 * np.pi / omega
    series, scales = _levelled(series, period, slope_sd > 0)
    segments = _segments(series, period)
    search = Search(
        Passes.over(_thinned(segments, period), mapper), settings, omega, slope_sd, slope_sd > 0 and len(series) > 1
    )
    return _Candidate(search, segments, scales, _log_jacobian(series, scales) if slope_sd else 0.0)


def _choose_baseline(series: Series, omega: float, settings: Settings, mapper: Mapper) -> _Candidate:
    constant, period = _candidate(series, omega, 0.0, settings, mapper), 2 * np.pi / omega
    if settings.baseline == "constant":
        return constant
    signs = drift.find_signs(constant.search.series, period)

    def drifting() -> _Candidate:
        return _candidate(series, omega, max(0.2 * omega, 2 * signs.slope), settings, mapper)

    if settings.baseline == "drift" or signs.wander > 1 or signs.gain_spread > 0.7:
        return drifting()
    if signs.wander < 0.05 and signs.gain_spread < 0.1:
        return constant
    if not constant.search.ensemble:
        other = drifting()
        return other if other.evidence(other.search.rough) > constant.evidence(constant.search.rough) + 5 else constant
    # Transients move the mean over a cycle too. If the plain model explains them, nothing drifts.
    found = constant.search.found
    model = found.climb.model
    relaxes = model.rate * np.median(constant.segments.durations) > 1
    if found.colour.correlation < 0.2 and not model.red and model.diffusion * period < 0.05 and relaxes:
        return constant
    other, to_beat = drifting(), constant.evidence(found.climb)
    # A high degree is slow under drift, so it is tried only if the first one comes near.
    if other.evidence(other.search.rough) < max(
        constant.evidence(constant.search.rough), to_beat - 0.5 * found.colour.n
    ):
        return constant
    return (
        other
        if other.evidence(other.search.found.climb) > to_beat + 5 * other.search.found.colour.inflation
        else constant
    )


def _oscillates(peak: Peak, search: Search, found: Found) -> bool:
    if peak.certainty > 25:
        return True
    # The search over frequencies and the free dynamics buy pure noise about this much.
    by_chance = 6 + np.log(found.colour.n)
    return peak.surprise > 2 and search.advantage_over_noise(found.climb) > by_chance


def _raw_colour(model: Model, passes: Passes, own: Array) -> Colour:
    spans = [slice(rows.start, min(rows.stop, rows.start + 4000)) for rows in passes.series.slices()[:10]]
    return colour(
        Passes.over(passes.series.take(spans), passes.mapper).filter(model, own[:10], residuals=True).innovations
    )


def _with_fine_red_noise(model: Model, seen: Colour) -> Model:
    """Noise that is correlated over less than a bin looks white to the search. The raw samples show it."""
    if seen.correlation < 0.15 + 2.5 / np.sqrt(seen.n):
        return model
    memory, noise = min(seen.correlation, 0.9), model.noise.copy()
    noise[:, RED], noise[:, RED_TIME] = noise[:, WHITE] * (1 - memory) / (1 + memory), -1 / np.log(memory)
    noise[:, WHITE] = 0.1 * noise[:, RED]
    return replace(model, red=True, noise=noise)


def _as_euler(model: Model) -> Model:
    """Euler's map with about the same attraction, part of which comes from its rotation."""
    return replace(model, scheme=EULER, rate=max(model.rate - model.omega**2, 0.2 * model.rate))


def _polish(passes: Passes, found: Found, priors: NoisePriors, settings: Settings) -> Climb:
    start, freedom = found.climb.result(), found.climb.freedom
    model = _as_euler(start.model) if settings.euler else start.model
    same = len(passes.series.values) == len(found.climb.passes.series.values)
    own = start.own if same else passes.locate(model, start.own.shape[1])
    if not (same or model.red or settings.plain_em):
        model = _with_fine_red_noise(model, _raw_colour(model, passes, own))
    if priors.process is not None:
        # A stated process noise outranks the bound on the bandwidth.
        bandwidth = np.exp(found.climb.point.vector[DIFFUSION]) * np.sqrt(
            priors.process * model.omega / (2 * np.pi * model.diffusion)
        )
        freedom = freedom.with_bandwidth(float(np.clip(2 * bandwidth, freedom.bandwidth[1], 10 * FREE_BANDWIDTH)))
    path, misfit = found.path, not found.colour.white and is_held(freedom) and model.red == start.model.red
    if misfit or abs(path.rate_error) > 0.015 and not found.ensemble:
        # A misfitting model's likelihood pulls omega off the rate at which its own phase turns.
        omega = float(np.clip(model.omega * (1 + path.typical_rate_error), *freedom.omega_bounds))
        model, freedom = (
            replace(model, omega=omega),
            replace(freedom, omega_bounds=(omega * (1 - 1e-4), omega * (1 + 1e-4))),
        )
    if misfit and priors.observation is None and priors.process is None:
        # On dense smooth samples it would also trust the finest wiggles most, so the binned noise stays.
        freedom = replace(freedom, noise=False)
    if settings.euler:
        freedom = replace(freedom, lowest_rate=min(freedom.lowest_rate, 0.5 * model.rate / model.omega))
    n_refinements = 2 if np.mean(passes.series.lengths) < 5000 else 0
    return Climb(passes, replace(start, model=model, own=own), freedom, priors, n_refinements)


def _turned(model: Model, uncertainty: Uncertainty, first_channel: Array) -> tuple[Model, Uncertainty]:
    """Turn the latent plane to put phase zero where the first channel peaks."""
    angle = peak_phase(first_channel @ model.coef)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    substitution = polynomial.substitute(np.eye(model.coef.shape[1]), turn)
    process_cov = None if model.process_cov is None else turn.T @ model.process_cov @ turn
    model = replace(model, coef=model.coef @ substitution, process_cov=process_cov)
    return model, uncertainty._replace(coef_directions=uncertainty.coef_directions @ substitution)


def _diagnose(model: Model, final: Climb, found: Found, oscillates: bool) -> tuple[Diagnostics, float]:
    """The diagnostics, and the largest radius that the data reach."""
    series, period = final.passes.series, 2 * np.pi / model.omega
    sample = series.take(spread_over(series.slices(), 2**17, 2**15))
    path, seen = follow(model, Passes.over(sample, final.passes.mapper)), found.colour
    cycle = polynomial.evaluate(model.coef, polynomial.on_circle(np.linspace(0, 2 * np.pi, 64, endpoint=False)))
    noise = np.sum(model.noise_variances)
    vector, coordinates = final.point.vector, final.coordinates
    period_at_bound = np.abs(np.log(model.omega / np.array(found.climb.freedom.omega_bounds))).min() < 3e-4
    rate_at_bound = min(vector[RATE] - coordinates.lower[RATE], coordinates.upper[RATE] - vector[RATE]) < 0.05
    n_cycles = series.durations / period
    diagnostics = Diagnostics(
        *(
            float(n_cycles.sum()),
            float(n_cycles.max()),
            float(series.n_observed / model.n_channels / max(n_cycles.sum(), 1 / period)),
        ),
        *(oscillates, is_held(final.freedom) and final.at_highest_bandwidth, seen.correlation, seen.white),
        *(seen.outlier_share, path.rate_error, path.radius, path.sane, path.excursion),
        *(float(cycle.var(axis=0).sum() / noise), bool(period_at_bound), bool(rate_at_bound), is_folded(model.coef)),
    )
    return diagnostics, max(path.largest_radius, float(np.linalg.norm(final.point.statistics.own[:, :2], axis=1).max()))


def fit_model(
    series: Series, settings: Settings, first_channel: Array, mapper: Mapper, previous: Fit | None = None
) -> Fit:
    """Fit a model. `first_channel` weighs the channels into the one whose peak is phase zero."""
    peak = find_rhythm(series, None if settings.periods is None else (1 / settings.periods[1], 1 / settings.periods[0]))
    if previous is None:
        candidate = _choose_baseline(series, 2 * np.pi * peak.frequency, settings, mapper)
        found = candidate.search.found
    else:
        candidate = _candidate(series, previous.model.omega, previous.model.slope_sd, settings, mapper)
        found = candidate.search.resume(previous.model, previous.variances, previous.diagnostics.held)
    unit = drift.typical(candidate.scales)
    priors = settings.priors
    if priors.observation is not None:
        priors = replace(priors, observation=priors.observation / unit**2)

    passes = Passes.over(candidate.segments, mapper)
    tolerance = settings.tol * max(candidate.segments.n_observed, 2000)
    final = _polish(passes, found, priors, settings)
    if settings.plain_em:
        own = final.point.statistics.own
        model, history, converged = run_em(
            passes, final.model, own, priors, settings.max_iter, tolerance, settings.report
        )
    else:
        final.run(
            settings.max_iter,
            tolerance * (1 if found.colour.white else 10 * found.colour.inflation),
            adapt=False,
            report=lambda: settings.report("all samples", len(final.history), final.log_likelihood),
        )
        model, history, converged = final.model, final.history, final.converged
        if model.red and not found.climb.model.red:
            found = replace(found, colour=_raw_colour(model, passes, final.point.statistics.own))

    diagnostics, radius = _diagnose(model, final, found, _oscillates(peak, candidate.search, found))
    spread = float(np.sqrt(np.mean(np.log(candidate.scales / unit) ** 2)))
    model = replace(model, reach=float(np.clip(1.15 * radius, 1.5, Model.reach)), gain_spread=spread)
    model, uncertainty = _turned(model, estimate(final, found), first_channel * unit)
    history = [value + candidate.log_jacobian for value in history or [final.log_likelihood]]
    return Fit(model, unit, final.variances, history, converged, uncertainty, diagnostics)
