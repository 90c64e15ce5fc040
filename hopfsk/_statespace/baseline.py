"""Prepares the data for a search under a constant or a drifting baseline, and chooses between the two."""

from typing import NamedTuple

import numpy as np

from . import drift
from .jit import Array
from .passes import Passes
from .scoring import Climb
from .search import Search
from .series import Mapper, Series, binned, spread_over, unbroken_spans
from .settings import Settings

_BINS_PER_CYCLE = 40
_SEARCH_ROWS = 12_000
_LONGEST_SEGMENT = 2**16


class Candidate(NamedTuple):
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


def prepare(series: Series, omega: float, slope_sd: float, settings: Settings, mapper: Mapper) -> Candidate:
    """A baseline that drifts if `slope_sd` is above zero."""
    period = 2 * np.pi / omega
    series, scales = _levelled(series, period, slope_sd > 0)
    segments = _segments(series, period)
    search = Search(
        Passes.over(_thinned(segments, period), mapper), settings, omega, slope_sd, slope_sd > 0 and len(series) > 1
    )
    return Candidate(search, segments, scales, _log_jacobian(series, scales) if slope_sd else 0.0)


def choose_baseline(series: Series, omega: float, settings: Settings, mapper: Mapper) -> Candidate:
    constant, period = prepare(series, omega, 0.0, settings, mapper), 2 * np.pi / omega
    if settings.baseline == "constant":
        return constant
    signs = drift.find_signs(constant.search.series, period)

    def drifting() -> Candidate:
        return prepare(series, omega, max(0.2 * omega, 2 * signs.slope), settings, mapper)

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
    near_enough = max(constant.evidence(constant.search.rough), to_beat - 0.5 * found.colour.n)
    if other.evidence(other.search.rough) < near_enough:
        return constant
    margin = 5 * other.search.found.colour.inflation
    return other if other.evidence(other.search.found.climb) > to_beat + margin else constant
