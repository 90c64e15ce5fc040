"""Puts the data before the judge: within the periods that the user allows, and also in bins and in loud stretches."""

from collections.abc import Callable
from dataclasses import replace

from .._data.channels import Channels
from .._data.series import Series, without_replicates
from .._learning.settings import Settings
from .._model.forcing_guess import without_direct
from .._periods import long_records
from .._periods.judge import Judge
from .._periods.loud_stretches import loud_stretches
from .._periods.proposals import STEADY
from .._periods.rhythm import MIN_CONFIDENCE, Rhythm
from .._periods.significance import SIGNIFICANCE_LEVEL
from .._runtime.workers import Mapper

_MIN_FUNDAMENTAL = 0.05  # share of the variance, below which a guess may be a multiple
_MANY_CYCLES = 50  # empirical; a rhythm of more is as plain in the samples as in bins
_GUESS_SLACKS = 1.0, 1.7, 4.0  # by which a guessed band is widened until it holds a rhythm

Band = tuple[float, float] | None


def _is_determined(rhythm: Rhythm) -> bool:
    return rhythm.confidence(rhythm.period) > MIN_CONFIDENCE


def _near_the_guess(judge_in: Callable[[Band], Judge], settings: Settings) -> tuple[Judge, Rhythm]:
    """A period that is only a guess has its band widened, until that holds a fundamental."""
    band = settings.periods
    tried = []
    for slack in _GUESS_SLACKS[: 1 if settings.strict_periods or band is None else None]:
        judge = judge_in(band and (band[0] / slack, band[1] * slack))
        tried.append((judge, rhythm := judge.verdict()))
        is_fundamental = rhythm.in_variance or rhythm.shares[0] > _MIN_FUNDAMENTAL
        if _is_determined(rhythm) and is_fundamental and not judge.is_at_an_end(rhythm.period):
            return tried[-1]
    return tried[0]


def _in_loud_stretches(plain: Series, settings: Settings, mapper: Mapper) -> tuple[Judge, Rhythm] | None:
    """A rhythm that fills little of the record. Any stretch as long might have been loud, so its p-value is raised."""
    if (loud := loud_stretches(plain)) is None:
        return None
    judge, rhythm = _near_the_guess(
        lambda band: Judge(loud, band, not settings.keep_artefacts, False, mapper), settings
    )
    rhythm = replace(rhythm, p_value=min(rhythm.p_value * len(plain.times) / len(loud.times), 1.0))
    is_found = rhythm.is_present and rhythm.p_value < SIGNIFICANCE_LEVEL and _is_determined(rhythm)
    return (judge, rhythm) if is_found else None


def choose_period(
    sample: Series, standardised: Series, channels: Channels, settings: Settings, mapper: Mapper
) -> tuple[Judge, Rhythm]:
    """`sample` is from `cleaning.for_the_judge`, and `standardised` is all the data.

    A rhythm that shows only in bins wins where the samples show none, or only a smaller one that is steady or in doubt.
    """
    options = not settings.keep_artefacts, settings.clock != "steady", mapper
    plain = without_replicates(sample)
    judge, rhythm = _near_the_guess(lambda band: Judge(plain, band, *options), settings)
    if not (rhythm.is_present and _is_determined(rhythm)):
        judge, rhythm = _in_loud_stretches(plain, settings, mapper) or (judge, rhythm)
    width = long_records.bin_width(standardised)
    shortest = long_records.shortest_period(width)
    is_found = rhythm.is_present and _is_determined(rhythm)
    needs_no_bins = rhythm.period < max(shortest, rhythm.spectrum.duration / _MANY_CYCLES)
    is_wandering = rhythm.is_present and rhythm.cv != STEADY and needs_no_bins
    if width == 1 or (is_found and is_wandering) or (settings.periods and settings.periods[1] < shortest):
        return judge, rhythm

    bins = long_records.in_bins(without_direct(standardised), width)
    bins = replace(bins, values=channels.project(bins.values))
    slow_judge, slow = _near_the_guess(lambda band: long_records.BinnedJudge(bins, width, band, *options), settings)
    slow = replace(slow, p_value=min(2 * slow.p_value, 1.0))  # it is a second chance of a false alarm
    is_slow_found = (
        slow.is_present and slow.p_value < SIGNIFICANCE_LEVEL and _is_determined(slow) and slow.period > shortest
    )
    is_rival = (is_found and rhythm.period < shortest) or (is_wandering and not rhythm.is_near(slow.period))
    is_outweighed = is_rival and rhythm.powers.sum() > slow.powers.sum()
    adds_nothing = is_found and rhythm.is_near(slow.period) and rhythm.p_value < slow.p_value
    return (slow_judge, slow) if is_slow_found and not (is_outweighed or adds_nothing) else (judge, rhythm)
