"""The facts about a finished fit from which its warnings follow."""

from typing import NamedTuple

import numpy as np

from .._learning.candidate import Candidate
from .._learning.coordinates import Freedom
from .._learning.fitter import STAGE_ITERATIONS, Fitter
from .._learning.frequency import Peak
from .._learning.residuals import Colour
from .._learning.scoring import Climb, Start
from .._model.cycle import CYCLE, is_folded
from .._model.model import Model
from .._model.noise import RED, RED_TIME, WHITE

_CERTAIN_PEAK, _POSSIBLE_PEAK = 25.0, 2.0  # minus the log p-value
_BY_CHANCE = 6.0  # plus log n: the evidence that the search over frequencies and the free dynamics buy pure noise
_ON_THE_BOUND = 3e-4  # in log frequency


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


def _advantage_over_noise(fitter: Fitter, found: Candidate) -> float:
    """The log evidence for the fit against red and white noise around the same kind of baseline."""
    model, sizes = found.model, found.model.noise.sizes.copy()
    sizes[:, RED] = model.observation.values(CYCLE).var(axis=0) + sizes[:, RED if model.noise.red else WHITE]
    sizes[:, RED_TIME] = max(1.0, 1 / model.dynamics.omega)
    silent = model.with_noise(sizes=sizes, red=True).with_coef(np.zeros((model.n_channels, 1)))
    start, freedom = Start(silent, np.zeros(found.climb.own.shape), np.ones(1)), Freedom(found.climb.freedom.omega, ())
    return found.evidence - fitter.fit("no rhythm", start, freedom, 2 * STAGE_ITERATIONS).evidence


def finds_oscillation(peak: Peak, fitter: Fitter, found: Candidate) -> bool:
    if peak.certainty > _CERTAIN_PEAK:
        return True
    return peak.surprise > _POSSIBLE_PEAK and _advantage_over_noise(fitter, found) > _BY_CHANCE + np.log(found.colour.n)


def diagnose(model: Model, final: Climb, found: Candidate, seen: Colour, oscillates: bool) -> Diagnostics:
    series, period, path = final.passes.series, model.dynamics.period, found.path
    freedom, n_cycles = found.climb.freedom, series.durations / period
    from_bounds = np.log(model.dynamics.omega / freedom.omega / np.array(freedom.range("omega")))
    return Diagnostics(
        n_cycles=float(n_cycles.sum()),
        longest_cycles=float(n_cycles.max()),
        samples_per_cycle=float(series.n_observed / model.n_channels / max(n_cycles.sum(), 1 / period)),
        oscillates=bool(oscillates),
        held=found.held and final.rests_on_highest("diffusion"),
        correlation=seen.correlation,
        white=seen.white,
        outlier_share=seen.outlier_share,
        rate_error=path.rate_error,
        radius=path.radius,
        sane=path.sane,
        excursion=path.excursion,
        signal_to_noise=float(model.observation.values(CYCLE).var(axis=0).sum() / model.noise.variances.sum()),
        period_at_bound=bool(np.abs(from_bounds).min() < _ON_THE_BOUND),
        rate_at_bound=final.rests_on_lowest("rate") or final.rests_on_highest("rate"),
        folded=is_folded(model.observation),
    )
