"""Recognises a train of events, such as spikes or taps, with one event in each cycle."""

import numpy as np
from scipy.ndimage import median_filter

from .._runtime.arrays import Array

_NEIGHBOURS = 15  # intervals, whose median is the typical one
USUAL = 0.55, 1.65  # times the typical interval; beyond lie false events, missed ones and pauses
_MOSTLY = 0.75  # of the intervals are usual in a rhythm, against 0.37 between random events
_FEWEST = 4
_ONE_CYCLE = 1.6  # the factor within which the mean interval is the period, and not a half of it
_RISEN = 0.25  # of the height
_ON = 0.2  # the largest share of the time in events, if they are all or nothing
_BRIEF = 0.01  # and if they have a shape; wider ones are left to the waveform


def typical_lengths(lengths: Array) -> Array:
    return median_filter(lengths, _NEIGHBOURS, mode="mirror") if len(lengths) else lengths


def is_usual(lengths: Array | float, typical: Array | float) -> Array:
    return np.logical_and(lengths > USUAL[0] * typical, lengths < USUAL[1] * typical)


def event_times(times: Array, values: Array) -> Array | None:
    """The middle of each event in one trajectory. None unless its one channel is a regular train of them."""
    if values.shape[1] > 1 or not (seen := ~np.isnan(values[:, 0])).any():
        return None
    times = times[seen]
    heights = values[seen, 0] - np.median(values[seen, 0])
    heights *= np.sign(heights.max() + heights.min())  # events may point down
    is_on = heights > _RISEN * heights.max()
    is_all_or_nothing = np.all(heights[is_on] > (1 - _RISEN) * heights.max())
    if not 0 < is_on.mean() <= (_ON if is_all_or_nothing else _BRIEF):
        return None
    firsts = np.flatnonzero(np.diff(np.flatnonzero(is_on), prepend=-2) > 1)
    events = np.add.reduceat((heights * times)[is_on], firsts) / np.add.reduceat(heights[is_on], firsts)
    lengths = np.diff(events)
    is_regular = len(events) >= _FEWEST and is_usual(lengths, typical_lengths(lengths)).mean() >= _MOSTLY
    return events if is_regular and lengths.min() > 0 else None


def one_in_each_cycle(times: Array, values: Array, period: float) -> Array | None:
    """The same, if the events come at about that period."""
    events = event_times(times, values)
    if events is None:
        return None
    lengths = np.diff(events)
    usual = lengths[is_usual(lengths, typical_lengths(lengths))].mean()
    return events if 1 / _ONE_CYCLE < usual / period < _ONE_CYCLE else None
