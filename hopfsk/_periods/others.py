"""The periods beside the winner's: those that could be the answer instead, and those of rhythms that coexist."""

import numpy as np

from .._runtime.arrays import Array
from .lines import Line
from .proposals import STEADY
from .rhythm import PERIOD_RTOL, Rhythm
from .signals import ENVELOPE

# Empirical choices.
_MAX_LISTED = 5
_MAX_HARMONIC = 4  # the highest harmonic that another rhythm is taken to have
_MIN_PROBABILITY = 0.005
_MAX_HARMONIC_OFFSET = 0.1  # as a fraction of the fundamental frequency
_MAX_SIDE_BAND_OFFSET = 0.3  # from a harmonic, in the same unit
_PEAK_WIDTH = 0.3  # relative distance in frequency, within which a wandering candidate follows one peak
_MIN_SHARE = 0.01  # of the rhythm's variance
_MIN_SIGNIFICANCE = 6.0  # -log p
_MIN_GAIN = 12.0  # in log evidence; white and red noise stay below it


def alternatives(rhythm: Rhythm, period: float) -> tuple[tuple[float, float], ...]:
    """Periods and their probabilities, with `period` first. Candidates that agree with one count towards it."""
    periods = rhythm.candidates.period
    remaining = rhythm.probabilities.copy()
    listed: list[tuple[float, float]] = []
    while len(listed) < _MAX_LISTED and (not listed or remaining.max() > _MIN_PROBABILITY):
        period = float(periods[remaining.argmax()]) if listed else period
        aliases = rhythm.is_resolved_from(period) & rhythm.sparse
        agrees = (np.abs(period / periods - 1) < PERIOD_RTOL) & ~aliases
        listed.append((period, min(float(remaining @ agrees), 1.0)))
        remaining[agrees] = 0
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
    """The tones that are neither a harmonic of the rhythm, nor a side band that its modulation puts beside one."""
    tones = []
    for line in rhythm.lines:
        order = max(1, round(line.frequency * period))
        is_near = abs(line.frequency * period - order) < _MAX_SIDE_BAND_OFFSET and order <= len(rhythm.powers)
        side_band = is_near and line.variance * unmirrored_power(rhythm, line, order / period) < line.variance / 2
        slack = min(3 * error, _MAX_HARMONIC_OFFSET / order)
        highest = np.inf if rhythm.cv == STEADY else len(rhythm.powers)
        if not (side_band or _is_harmonic(line.frequency, 1 / period, slack, 2 / rhythm.spectrum.duration, highest)):
            tones.append(line)
    return tones


def _frequency_near(rhythm: Rhythm, frequency: float) -> float:
    """The centre of the nearby spectral peak. Unlike a tracked phase, it is not biased by the other rhythms."""
    for reach in (_PEAK_WIDTH / 2, _PEAK_WIDTH / 8):
        frequency = rhythm.spectrum.centre(frequency * (1 - reach), frequency * (1 + reach))
    return frequency


def other_periods(rhythm: Rhythm, period: float, error: float) -> tuple[float, ...]:
    """Steady tones, and clear peaks that were tracked, that are harmonics neither of the rhythm nor of each other."""
    c = rhythm.candidates
    resolution = 2 / rhythm.spectrum.duration
    peaks = [(line.variance, line.frequency, 0.0) for line in _other_tones(rhythm, period, min(error, 0.01))]
    clear: Array = (c.significance[:, 0] > _MIN_SIGNIFICANCE) & (c.gain > _MIN_GAIN) & (c.shares[:, 0] > 0.5)
    # A wandering peak is no other rhythm if it lies on a line, or on a harmonic that the waveform has.
    highest = 1 + np.flatnonzero(rhythm.shares > _MIN_SHARE).max(initial=0)
    known = [(1 / period, highest + 1), *((line.frequency, _MAX_HARMONIC) for line in rhythm.lines)]
    for i in np.flatnonzero(clear & (c.cv > STEADY) & (c.signal != ENVELOPE) & (not rhythm.sparse)):
        if not any(_is_harmonic(1 / c.period[i], other, _PEAK_WIDTH, resolution, n) for other, n in known):
            peaks.append((c.explained[i], _frequency_near(rhythm, 1 / c.period[i]), _PEAK_WIDTH))
    listed: list[tuple[float, float]] = []
    for variance, frequency, slack in sorted(peaks, reverse=True):
        repeats = any(
            _is_harmonic(frequency, other, max(slack, own), resolution, _MAX_HARMONIC) for other, own in listed
        )
        if variance > _MIN_SHARE * rhythm.powers.sum() and not repeats:
            listed.append((frequency, slack))
    return tuple(float(1 / frequency) for frequency, _ in listed[:_MAX_LISTED])
