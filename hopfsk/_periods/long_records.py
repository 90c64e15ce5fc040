"""The judge of slow rhythms in a long record, which sees all of it in bins.

The plain judge takes only stretches of such a record, and its weights were fitted on shorter ones.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from .._data.series import Series
from .._model.noise import RED_TIME, WHITE
from .._runtime.workers import Mapper
from .judge import Judge
from .lines import Line
from .rhythm import Rhythm
from .terms import MAX_VALUES

_N_BINS = 2**12  # empirical; well within the sizes on which the weights were fitted
_MIN_BINS_PER_CYCLE = 6  # empirical


def bin_width(series: Series) -> int:
    """The width of a bin, in steps. It is 1 unless the record is long."""
    return max(int(series.durations.max() / _N_BINS), 1) if series.lengths.max() > MAX_VALUES else 1


def in_bins(series: Series, width: int) -> Series:
    """The means over bins of so many steps, on a clock that counts the bins."""
    values, times = [], []
    for own_times, own_values in series:
        bins = (own_times - own_times[0]) // width
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        observed = ~np.isnan(own_values)
        counts = np.add.reduceat(observed, firsts, dtype=float)
        values.append(np.add.reduceat(np.where(observed, own_values, 0), firsts) / np.where(counts > 0, counts, np.nan))
        times.append(bins[firsts])
    return Series(np.concatenate(values), np.concatenate(times), np.cumsum([0, *map(len, times)]))


def _in_steps(rhythm: Rhythm, width: int) -> Rhythm:
    """The rhythm with its times converted from bins to sampling steps."""
    sizes = rhythm.waveform.sizes.copy()
    sizes[..., [WHITE, RED_TIME]] *= width
    omega, diffusion = rhythm.waveform.omega / width, rhythm.waveform.diffusion / width
    spectrum = copy(rhythm.spectrum)
    spectrum.frequencies = spectrum.frequencies / width
    spectrum.spacing /= width
    spectrum.duration *= width
    swings = rhythm.record.swings._replace(period=width * rhythm.record.swings.period)
    ridge = rhythm.ridge
    return replace(
        rhythm,
        candidates=rhythm.candidates._replace(period=width * rhythm.candidates.period),
        record=rhythm.record._replace(swings=swings),
        waveform=rhythm.waveform._replace(omega=omega, diffusion=diffusion, sizes=sizes),
        spectrum=spectrum,
        lines=[Line(line.frequency / width, line.error / width, line.variance) for line in rhythm.lines],
        ridge=ridge and ridge._replace(times=width * ridge.times, log_periods=ridge.log_periods + np.log(width)),
    )


def shortest_period(width: int) -> float:
    """The shortest period, in steps, that bins of this width can show."""
    return float(_MIN_BINS_PER_CYCLE * width)


class BinnedJudge(Judge):
    """A judge of the series from `in_bins`. Its periods are in steps, like any judge's."""

    def __init__(
        self,
        bins: Series,
        width: int,
        band: tuple[float, float] | None,
        dead_runs: bool,
        may_change: bool,
        mapper: Mapper,
    ) -> None:
        self._width = width
        super().__init__(bins, band and (band[0] / width, band[1] / width), dead_runs, may_change, mapper)

    def consider(self, period: float) -> None:
        super().consider(period / self._width)

    def is_at_an_end(self, period: float) -> bool:
        return super().is_at_an_end(period / self._width)

    def verdict(self) -> Rhythm:
        return _in_steps(super().verdict(), self._width)
