"""Which spikes and flat stretches are artefacts, and which belong to the rhythm."""

from dataclasses import replace

import numpy as np

from .._data.artefacts import Limits, blank_artefacts, runs_of, usual_run
from .._data.channels import Channels
from .._data.events import event_times
from .._data.series import Series, paced, spread_over
from .._filters.event_trains import trains_in
from .._learning.settings import Settings
from .._model.forcing_guess import without_direct
from .._periods.rhythm import Rhythm
from .._periods.views import DEAD_CYCLES
from .._periods.winner import phases_under
from .._runtime.arrays import Array

_RECURRING = 4  # spikes or flat stretches; fewer are accidents
_LOCKED = 0.4  # the resultant length of their phases
_BY_CHANCE = 3.0  # Rayleigh's statistic at p = 0.05
_APPROACHED = 0.5  # SDs; counts come this near their floor, and a sensor that drops out does not
_MOSTLY_FLAT = 0.8  # with a larger share of values flat, those are the signal: a square wave, or events
_EVENT_SLACK = 1.15  # the factor around the mean interval within which the period is sought
_SAMPLE_ROWS = 2**16  # on which the limits are set, to bound the time
_JUDGED_ROWS = 2**20  # that the judge sees, for the same reason


def _blanked(series: Series, jump: Array | float, run: Array | float) -> Series:
    values = series.values.copy()
    ones = np.ones(series.values.shape[1])
    blank_artefacts(values, series.offsets, Limits(jump * ones, run * ones))
    return replace(series, values=values)


def for_the_judge(series: Series, channels: Channels, keep_artefacts: bool) -> Series:
    """Enough of the working channels, without spikes that are too rare to be part of a rhythm."""
    series = without_direct(series.take(spread_over(series.slices(), _JUDGED_ROWS, _JUDGED_ROWS // 4)))
    calm = series if keep_artefacts else _blanked(series, channels.limits.jump, np.inf)
    values = calm.values if series.n_observed - calm.n_observed < _RECURRING else series.values
    return Series(channels.project(values), series.times, series.offsets)


def _is_locked(phases: Array, n_events: int) -> bool:
    resultant = max(abs(np.exp(1j * k * phases).mean()) for k in (1, 2)) if len(phases) else 0.0
    return bool(n_events >= _RECURRING and resultant > _LOCKED and n_events * resultant**2 > _BY_CHANCE)


def _floor_is_data(column: Array, flat: Array, phases: Array) -> bool:
    observed = column[~np.isnan(column)]
    floor = flat & (column == observed.min(initial=np.inf))
    n_stretches = np.count_nonzero(floor[1:] > floor[:-1]) + floor[0]
    if flat.sum() > _MOSTLY_FLAT * len(observed):
        return True
    if n_stretches < _RECURRING:
        return False
    if observed[observed > observed.min()].min() - observed.min() < _APPROACHED:
        return True
    # A floor that fills most of the cycle has no phase of its own, but what rises from it has.
    return _is_locked(phases[floor], n_stretches) or _is_locked(phases[column > observed.min()], n_stretches)


def limits_sparing(rhythm: Rhythm, series: Series, channels: Channels, keep_artefacts: bool) -> Limits:
    """The limits on spikes and flat stretches, lifted where those belong to the rhythm."""
    if keep_artefacts or any(events is not None for events in trains_in(series, rhythm.period)):
        return Limits(*np.full((2, series.values.shape[1]), np.inf))
    sample = without_direct(series.take(spread_over(series.slices(), _SAMPLE_ROWS, _SAMPLE_ROWS // 4)))
    jump, run = map(np.copy, channels.limits)
    known = ~np.isnan(sample.values)
    flat = known & np.isnan(_blanked(sample, np.inf, run).values)
    spikes = known & ~flat & np.isnan(_blanked(sample, jump, run).values)
    if max(flat.sum(axis=0).max(), spikes.sum(axis=0).max()) < _RECURRING:
        return channels.limits
    working = replace(sample, values=channels.project(sample.values))
    if rhythm.ridge is not None and len(series) == 1:
        working = paced(working, rhythm.ridge.paces(working.times - series.times[0] + rhythm.ridge.times[0]))
    phases = phases_under(rhythm.waveform, working)
    for c, column in enumerate(sample.values.T):
        if _floor_is_data(column, flat[:, c], phases):
            longest = min(usual_run(runs_of(column, sample.offsets)), DEAD_CYCLES * rhythm.period)
            run[c], jump[c] = max(run[c], longest), np.inf  # what rises from an exact floor is no spike
        if _is_locked(phases[spikes[:, c]], int(np.sum(spikes[1:, c] > spikes[:-1, c]))):
            jump[c] = np.inf
    return Limits(jump, run)


def for_events(series: Series, settings: Settings) -> Settings:
    """A strong input leaves a train of events no steady period to win by, but their intervals show it."""
    trains = [event_times(times, values) for times, values in series] if len(series.inputs) else []
    if not (intervals := [np.diff(events) for events in trains if events is not None]):
        return settings
    usual = float(np.mean(np.concatenate(intervals)))
    settings = replace(settings, observation="waveform") if settings.observation == "auto" else settings
    band = usual / _EVENT_SLACK, usual * _EVENT_SLACK
    return settings if settings.periods else replace(settings, periods=band, strict_periods=True)
