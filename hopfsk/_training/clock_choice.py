"""When the judge's rhythm is present in the training data, and how its clock runs."""

import numpy as np

from .._data.series import Series, spread_over
from .._inference.clocks import ChangingClock, Clock, Pool
from .._learning.settings import Settings
from .._periods.rhythm import Rhythm
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .._timing.clocks import find_clocks, find_episodes
from .._timing.template import of_rhythm
from .._timing.timing import PeriodRange, Timing, marked_runs

_BEYOND_THE_RIDGE = 1.4  # the factor by which a period may pass those of the ridge
_MIN_REACH = 2.4  # the factor on each side of the mean period, which is always tried
_MIN_CHANGE = 1.1  # with less, the ridge had only strayed where the rhythm was faint
_SHORTEST = 2.3  # steps
_SAMPLE_CYCLES = 500  # in which quiet stretches are first looked for
_SAMPLE_PIECES = 8  # in which those are spread over the data
_NOTABLY_QUIET = 0.02  # share of the rows
_END_ERROR = 0.3  # cycles, in the start or the end of an episode
_RARELY = 0.005  # share of the rows that may lie outside the range which is reported


def _band(series: Series, rhythm: Rhythm, settings: Settings) -> tuple[float, float]:
    low = 1 / _MIN_REACH
    high = _MIN_REACH
    if (ridge := rhythm.ridge) is not None:
        ratios = np.exp(ridge.log_periods[ridge.weights > 0.1]) / ridge.period
        low = min(low, ratios.min() / _BEYOND_THE_RIDGE)
        high = max(high, ratios.max() * _BEYOND_THE_RIDGE)
    shortest, longest = settings.allowed_periods
    shortest = max(shortest, _SHORTEST, low * rhythm.period)
    longest = min(longest, high * rhythm.period)
    return float(min(shortest, rhythm.period)), float(max(min(longest, series.durations.max() / 2), rhythm.period))


def _times_present(series: Series, present: Array) -> Array:
    """For each row, the time with a rhythm that it stands for."""
    steps = np.diff(series.times, prepend=0, append=0)
    steps[series.offsets] = 0
    return present * (steps[1:] + steps[:-1]) / 2 + 1e-300


def _changing_clock(
    series: Series, rhythm: Rhythm, settings: Settings, mapper: Mapper
) -> tuple[Timing, PeriodRange, Rhythm]:
    """Also gives the rhythm at its mean period, which is the time with a rhythm over the cycles in it."""
    band = _band(series, rhythm, settings)
    timing = find_clocks(series, of_rhythm(rhythm), band, mapper=mapper)
    weights = _times_present(series, timing.present)
    period = float(np.clip(rhythm.period / np.average(np.exp(timing.paces), weights=weights), *band))
    timing = timing._replace(paces=timing.paces + np.log(period / rhythm.period))

    slowest, fastest = np.quantile(timing.paces, [_RARELY, 1 - _RARELY], weights=weights, method="inverted_cdf")
    moves = np.abs(np.diff(timing.paces)) * (np.diff(series.elapsed) > 0)
    wander = float(moves.sum() * period / weights.sum())
    periods = PeriodRange((period / float(np.exp(fastest)), period / float(np.exp(slowest))), band, wander)
    return timing, periods, rhythm.at_period(period)


def _steady_clock(series: Series, rhythm: Rhythm) -> Timing:
    """A sample shows whether the episodes are worth finding in all the data."""
    timing = Timing.steady(len(series.times))
    if not rhythm.is_present or rhythm.sparse or len(series.inputs):
        return timing
    template = of_rhythm(rhythm)
    budget = int(_SAMPLE_CYCLES * max(rhythm.period, 1))
    spans = spread_over(series.slices(), budget, budget // _SAMPLE_PIECES)
    sample = series.take(spans[:: -(-len(spans) // (2 * _SAMPLE_PIECES))])
    present = find_episodes(sample, template, rhythm.cv)
    if present.mean() > 1 - _NOTABLY_QUIET:
        return timing
    whole = len(present) == len(series.times)
    return timing._replace(present=present if whole else find_episodes(series, template, rhythm.cv))


def time_rhythm(
    series: Series, rhythm: Rhythm, settings: Settings, mapper: Mapper
) -> tuple[Timing, Clock, Rhythm, float]:
    """Also gives the rhythm at its mean period, and the clock's part of that period's error."""
    if settings.clock == "changing" and rhythm.sparse:
        raise ValueError(
            "clock='changing' needs several samples in most cycles, and these times are too sparse to follow the "
            "phase. Set clock='auto'."
        )
    if settings.clock == "changing" or (rhythm.ridge is not None and rhythm.is_present):
        timing, periods, at_mean = _changing_clock(series, rhythm, settings, mapper)
        if settings.clock == "changing" or periods.seen[1] > _MIN_CHANGE * periods.seen[0]:
            return (
                timing,
                ChangingClock(periods=periods),
                at_mean,
                _error_of_mean_period(series, timing, at_mean.period),
            )
    return _steady_clock(series, rhythm), Clock(), rhythm, 0.0


def _error_of_mean_period(series: Series, timing: Timing, period: float) -> float:
    """Relative. The count of cycles is in doubt at the ends of each episode, and so is the time of those ends."""
    ends = np.array([(rows.start, rows.stop - 1) for rows in marked_runs(series, timing.present)], dtype=int).ravel()
    is_inner = ~np.isin(ends, [series.offsets[:-1], series.offsets[1:] - 1])
    by_phase = timing.phase_sds[ends] / (2 * np.pi)
    by_time = is_inner * _END_ERROR * np.expm1(-timing.paces[ends])
    return float(np.linalg.norm([by_phase, by_time]) * period / _times_present(series, timing.present).sum())


def share_present(series: Series, timing: Timing) -> float:
    if timing.present.all():
        return 1.0
    return float(_times_present(series, timing.present).sum() / series.durations.sum())


def mean_paces(series: Series, timing: Timing) -> Pool:
    """Of each trajectory's changing clock."""
    weights = _times_present(series, timing.present)
    turned, time = (np.add.reduceat(each, series.offsets[:-1]) for each in (weights * np.exp(timing.paces), weights))
    paces = np.log(turned / time)
    return Pool(float(paces.std()) + 1e-12, paces)
