"""The facts about a finished fit from which its warnings follow."""

from typing import NamedTuple

import numpy as np

from . import polynomial
from .checks import follow
from .cycle import is_folded
from .flow import RATE
from .frequency import Peak
from .model import Model
from .passes import Passes
from .scoring import Climb
from .search import Found, Search, is_held
from .series import spread_over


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


def finds_oscillation(peak: Peak, search: Search, found: Found) -> bool:
    if peak.certainty > 25:
        return True
    # The search over frequencies and the free dynamics buy pure noise about this much.
    by_chance = 6 + np.log(found.colour.n)
    return peak.surprise > 2 and search.advantage_over_noise(found.climb) > by_chance


def diagnose(model: Model, final: Climb, found: Found, oscillates: bool) -> tuple[Diagnostics, float]:
    """The diagnostics, and the largest radius that the data reach."""
    series, period = final.passes.series, 2 * np.pi / model.omega
    passes = final.passes
    if len(series.values) > 2**17:
        passes = Passes.over(series.take(spread_over(series.slices(), 2**17, 2**15)), passes.mapper)
    path, seen = follow(model, passes), found.colour
    cycle = polynomial.evaluate(model.coef, polynomial.on_circle(np.linspace(0, 2 * np.pi, 64, endpoint=False)))
    noise = np.sum(model.noise_variances)
    vector, coordinates = final.point.vector, final.coordinates
    period_at_bound = np.abs(np.log(model.omega / np.array(found.climb.freedom.omega_bounds))).min() < 3e-4
    rate_at_bound = min(vector[RATE] - coordinates.lower[RATE], coordinates.upper[RATE] - vector[RATE]) < 0.05
    n_cycles = series.durations / period
    diagnostics = Diagnostics(
        n_cycles=float(n_cycles.sum()),
        longest_cycles=float(n_cycles.max()),
        samples_per_cycle=float(series.n_observed / model.n_channels / max(n_cycles.sum(), 1 / period)),
        oscillates=oscillates,
        held=is_held(final.freedom) and final.at_highest_bandwidth,
        correlation=seen.correlation,
        white=seen.white,
        outlier_share=seen.outlier_share,
        rate_error=path.rate_error,
        radius=path.radius,
        sane=path.sane,
        excursion=path.excursion,
        signal_to_noise=float(cycle.var(axis=0).sum() / noise),
        period_at_bound=bool(period_at_bound),
        rate_at_bound=bool(rate_at_bound),
        folded=is_folded(model.coef),
    )
    return diagnostics, max(path.largest_radius, float(np.linalg.norm(final.point.statistics.own[:, :2], axis=1).max()))
