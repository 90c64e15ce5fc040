"""The periods beside the winner's: those that could be the answer instead, and those of rhythms that coexist."""

import numpy as np

from .._runtime.arrays import Array
from .lines import Line
from .proposals import STEADY
from .rhythm import RIGHT, Rhythm
from .signals import ENVELOPE

_MOST_LISTED = 5
_MOST_REPEATS = 4  # the highest harmonic that another rhythm is taken to have
_LEAST_PROBABILITY = 0.005
_BLURRED = 0.1  # of the fundamental; a harmonic that is any broader makes no line
_BESIDE = 0.3  # relative distance in frequency, within which a tone may be a side band
_SAME_PEAK = 0.3  # the same, within which a wandering candidate follows one peak
_NOTABLE_SHARE = 0.01  # of the rhythm's variance
_CLEAR_PEAK = 6.0  # -log p
_CLEAR_GAIN = 12.0  # in log evidence; white and red noise stay below it


def alternatives(rhythm: Rhythm, period: float) -> tuple[tuple[float, float], ...]:
    """Periods and their probabilities, with `period` first. Candidates that agree with one count towards it."""
    periods = rhythm.candidates.period
    left = rhythm.probabilities.copy()
    listed: list[tuple[float, float]] = []
    while len(listed) < _MOST_LISTED and (not listed or left.max() > _LEAST_PROBABILITY):
        period = float(periods[left.argmax()]) if listed else period
        aliases = rhythm.is_resolved_from(period) & rhythm.sparse
        agrees = (np.abs(period / periods - 1) < RIGHT) & ~aliases
        listed.append((period, min(float(left @ agrees), 1.0)))
        left[agrees] = 0
    return listed[0], *sorted(listed[1:], key=lambda pair: -pair[1])


def _is_harmonic(frequency: float, fundamental: float, slack: float, resolution: float, highest: float) -> bool:
    order = max(1, round(frequency / fundamental))
    return abs(frequency - order * fundamental) < max(order * slack * fundamental, resolution) and order <= highest


def unmirrored_power(rhythm: Rhythm, line: Line, centre: float) -> float:
    """The share of a tone's power that has no twin across the centre. Modulation puts a side band on both sides."""
    places = np.array([line.frequency, 2 * centre - line.frequency])
    here, mirrored = rhythm.spectrum.mean(places - 1 / rhythm.spectrum.duration, places + 1 / rhythm.spectrum.duration)
    return float(max(1 - mirrored / here, 0))


def _other_tones(rhythm: Rhythm, period: float, error: float) -> list[Line]:
    """Those that are neither a harmonic of the rhythm, nor a side band that its modulation puts beside one."""
    tones = []
    for line in rhythm.lines:
        order = max(1, round(line.frequency * period))
        is_near = abs(line.frequency * period - order) < _BESIDE and order <= len(rhythm.powers)
        side_band = is_near and line.variance * unmirrored_power(rhythm, line, order / period) < line.variance / 2
        slack = min(3 * error, _BLURRED / order)
        highest = np.inf if rhythm.cv == STEADY else len(rhythm.powers)
        if not (side_band or _is_harmonic(line.frequency, 1 / period, slack, 2 / rhythm.spectrum.duration, highest)):
            tones.append(line)
    return tones


def _frequency_near(rhythm: Rhythm, frequency: float) -> float:
    """A tracked phase is pulled about by the other rhythms, and the spectrum is not."""
    for reach in (_SAME_PEAK / 2, _SAME_PEAK / 8):
        frequency = rhythm.spectrum.centre(frequency * (1 - reach), frequency * (1 + reach))
    return frequency


def other_periods(rhythm: Rhythm, period: float, error: float) -> tuple[float, ...]:
    """Steady tones, and clear peaks that were tracked, that are harmonics neither of the rhythm nor of each other."""
    c = rhythm.candidates
    resolution = 2 / rhythm.spectrum.duration
    found = [(line.variance, line.frequency, 0.0) for line in _other_tones(rhythm, period, min(error, 0.01))]
    clear: Array = (c.significance[:, 0] > _CLEAR_PEAK) & (c.gain > _CLEAR_GAIN) & (c.shares[:, 0] > 0.5)
    # A wandering peak is no other rhythm if it lies on a line, or on a harmonic that the waveform has.
    highest = 1 + np.flatnonzero(rhythm.shares > _NOTABLE_SHARE).max(initial=0)
    known = [(1 / period, highest + 1), *((line.frequency, _MOST_REPEATS) for line in rhythm.lines)]
    for i in np.flatnonzero(clear & (c.cv > STEADY) & (c.signal != ENVELOPE) & (not rhythm.sparse)):
        if not any(_is_harmonic(1 / c.period[i], other, _SAME_PEAK, resolution, n) for other, n in known):
            found.append((c.explained[i], _frequency_near(rhythm, 1 / c.period[i]), _SAME_PEAK))
    listed: list[tuple[float, float]] = []
    for variance, frequency, slack in sorted(found, reverse=True):
        repeats = any(
            _is_harmonic(frequency, other, max(slack, own), resolution, _MOST_REPEATS) for other, own in listed
        )
        if variance > _NOTABLE_SHARE * rhythm.powers.sum() and not repeats:
            listed.append((frequency, slack))
    return tuple(float(1 / frequency) for frequency, _ in listed[:_MOST_LISTED])
