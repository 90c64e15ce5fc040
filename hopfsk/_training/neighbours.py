"""Other modes beside the judge's rhythm. One phase that followed two close modes would turn at a rate between them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.series import Series, moving_mean, spread_over
from .._growth.envelope import Envelope, envelope_of
from .._growth.transients import without_lead_in
from .._learning.settings import Settings
from .._modes.fitted_modes import centred, modes_at
from .._modes.grouping import Mode, part_of, state_of
from .._modes.kalman import smoothed
from .._modes.search import search
from .._periods.rhythm import Rhythm
from .._runtime.arrays import Array
from .maps import suits_a_polynomial
from .size_changes import measure_sizes

# Empirical choices.
_FEWEST_CYCLES = 12  # in a trajectory; fewer do not resolve close modes
_BEATING = 0.12  # the scatter of the size from cycle to cycle, which a second mode of a sixth of that size causes
_ROWS_PER_CYCLE = 12
_MAX_ROWS = 2**17  # this and the next bound the time
_SEARCHED_ROWS = 8000
_MOST_OSCILLATORS = 7
_CLOSE = 1.6  # the ratio of frequencies within which a phase can be drawn between two modes
_ON_A_MODE = 0.03  # the relative distance within which a period is that mode's
_RESOLVED = 1.3  # their distance, over the sum of their decay rates
_NOTABLE = 0.03  # a mode's variance, over that of the rhythm's own
_TOGETHER = 0.68  # the cosine between two sizes over time. Independent noises give 0.79, and a period that jumps 0


class Neighbours(NamedTuple):
    """Periods are in steps."""

    others: tuple[float, ...] = ()  # strongest first
    own: float | None = None  # the period of the rhythm's mode, if another lies close to it
    error: float = 0.0  # of that, relative
    alone: Series | None = None  # one channel with the other modes taken out
    beat: float = 0.0  # the period of the beat with the nearest of them

    def envelope(self, series: Series, period: float) -> Envelope:
        """Of the rhythm's own mode."""
        return envelope_of(self.alone or series, self.own or period, self.beat)


def _thinned(series: Series, rhythm: Rhythm) -> tuple[Series, int, float]:
    """Means of the channel in which the rhythm is strongest, on a clock of that many steps and in units of that SD."""
    width = max(1, int(rhythm.period / _ROWS_PER_CYCLE))
    strongest = np.abs(rhythm.waveform.harmonics[0, :, 1]).argmax()
    spans = spread_over(series.slices(), width * _MAX_ROWS, width * _MAX_ROWS)
    sample = Series(series.values[:, [strongest]], series.times, series.offsets).take(spans)
    if width > 1:
        means = moving_mean(sample.joined_times(width), sample.values, width, sample.offsets) + 0 * sample.values
        rows = [np.arange(first + width, end - width, width) for first, end in sample.spans.tolist()]
        kept = np.concatenate(rows)
        sample = Series(means[kept], sample.times[kept] / width, np.unique(np.cumsum([0, *map(len, rows)])))
    sample = centred(replace(sample, times=np.round(sample.elapsed * 1024) / 1024))
    sd = float(np.nanstd(sample.values)) + 1e-300
    return replace(sample, values=sample.values / sd), width, sd


def _coexist(one: Mode, other: Mode, states: Array, shapes: Array) -> bool:
    """A single rhythm whose period wanders also takes several oscillators, but they overlap or take turns."""
    a, b = (np.abs(state_of(mode, states, shapes)) for mode in (one, other))
    is_resolved = abs(one.omega - other.omega) > _RESOLVED * (abs(one.decay) + abs(other.decay))
    return bool(is_resolved and a @ b > _TOGETHER * np.linalg.norm(a) * np.linalg.norm(b))


def _may_beat(series: Series, rhythm: Rhythm, settings: Settings) -> bool:
    is_long = series.median_duration > _FEWEST_CYCLES * rhythm.period
    if not (settings.allows("neighbours") and rhythm.is_present and is_long and suits_a_polynomial(rhythm, series)):
        return False
    sizes = measure_sizes(series, rhythm)
    if sizes is None or sizes.scatter <= _BEATING:
        return False
    return not without_lead_in(envelope_of(series, rhythm.period))[1]  # close tones could imitate a growth


def find_neighbours(series: Series, rhythm: Rhythm, settings: Settings) -> Neighbours:
    if not _may_beat(series, rhythm, settings):
        return Neighbours()
    thinned, width, sd = _thinned(series, rhythm)
    sample = thinned.take(spread_over(thinned.slices(), _SEARCHED_ROWS, _SEARCHED_ROWS))
    modes, states, shapes = modes_at(point := search(sample, np.pi, most=_MOST_OSCILLATORS), sample)
    modes = [mode for mode in modes if mode.fundamental < 0]
    shortest, longest = settings.allowed_periods
    near = [mode for mode in modes if shortest <= mode.period * width <= longest]
    own = next(
        (mode for mode in near if rhythm.could_be(mode.period * width) or _pulls(mode, near, rhythm.period / width)),
        None,
    )
    if own is None:
        return Neighbours()
    others = [mode for mode in modes if mode.share > _NOTABLE * own.share and _coexist(own, mode, states, shapes)]
    periods = tuple(mode.period * width for mode in others)
    if not others:
        return Neighbours()
    states = smoothed(thinned, point.bank)[0]
    alone = replace(
        thinned,
        values=sd * (thinned.values - sum(part_of(mode, states, shapes) for mode in others)),
        times=thinned.times * width,
    )
    beat = width * 2 * np.pi / min(abs(mode.omega - own.omega) for mode in others)
    is_close = any(_are_close(mode.period, own.period) for mode in others)
    return Neighbours(periods, own.period * width if is_close else None, own.omega_error / own.omega, alone, beat)


def _are_close(period: float, other: float) -> bool:
    return 1 / _CLOSE < period / other < _CLOSE


def _pulls(mode: Mode, modes: list[Mode], period: float) -> bool:
    """Whether a period lies between this mode and a close one, and is neither's."""
    nearest = min(abs(np.log(other.period / period)) for other in modes)
    spans = (
        _are_close(mode.period, other.period) and (mode.period - period) * (other.period - period) < 0
        for other in modes
    )
    return bool(nearest > _ON_A_MODE and any(spans))
