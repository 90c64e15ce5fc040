"""Recognises a train of events, such as spikes or taps, with one event in each cycle."""

import numpy as np
from scipy.ndimage import median_filter

from .._runtime.arrays import Array

# Empirical choices, unless a comment gives another source.
_MEDIAN_WINDOW = 15  # intervals, whose median is the typical one
USUAL = 0.55, 1.65  # times the typical interval; beyond lie false events, missed ones and pauses
_MIN_USUAL_SHARE = 0.75  # of the intervals; between random events, 0.37 are usual
_MIN_EVENTS = 4
_MAX_PERIOD_RATIO = 1.6  # the factor within which the mean interval is the period, and not a half of it
_THRESHOLD = 0.25  # as a fraction of the greatest height
_MAX_DUTY_BINARY = 0.2  # share of the time in events, if they are all or nothing
_MAX_DUTY_SHAPED = 0.01  # the same if they have a shape; wider ones are left to the waveform


def typical_lengths(lengths: Array) -> Array:
    return median_filter(lengths, _MEDIAN_WINDOW, mode="mirror") if len(lengths) else lengths


def is_usual(lengths: Array | float, typical: Array | float) -> Array:
    return np.logical_and(lengths > USUAL[0] * typical, lengths < USUAL[1] * typical)


def event_times(times: Array, values: Array) -> Array | None:
    """The middle of each event in one trajectory. None unless its one channel is a regular train of them."""
    if values.shape[1] > 1 or not (observed := ~np.isnan(values[:, 0])).any():
        return None
    times = times[observed]
    heights = values[observed, 0] - np.median(values[observed, 0])
    heights *= np.sign(heights.max() + heights.min())  # events may point down
    is_on = heights > _THRESHOLD * heights.max()
    is_all_or_nothing = np.all(heights[is_on] > (1 - _THRESHOLD) * heights.max())
    if not 0 < is_on.mean() <= (_MAX_DUTY_BINARY if is_all_or_nothing else _MAX_DUTY_SHAPED):
        return None
    firsts = np.flatnonzero(np.diff(np.flatnonzero(is_on), prepend=-2) > 1)
    events = np.add.reduceat((heights * times)[is_on], firsts) / np.add.reduceat(heights[is_on], firsts)
    lengths = np.diff(events)
    is_regular = len(events) >= _MIN_EVENTS and is_usual(lengths, typical_lengths(lengths)).mean() >= _MIN_USUAL_SHARE
    return events if is_regular and lengths.min() > 0 else None


def one_in_each_cycle(times: Array, values: Array, period: float) -> Array | None:
    """The `event_times`, if the events come at about this period. Otherwise None."""
    events = event_times(times, values)
    if events is None:
        return None
    lengths = np.diff(events)
    usual = lengths[is_usual(lengths, typical_lengths(lengths))].mean()
    return events if 1 / _MAX_PERIOD_RATIO < usual / period < _MAX_PERIOD_RATIO else None
