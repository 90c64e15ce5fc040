"""What the spectrum, which owes nothing to the model, says of the fitted period and of other rhythms."""

import numpy as np

from .._periods.choice import Rhythm
from .._periods.lines import Line
from .._periods.merit import surprise
from .._periods.spectrum import Spectrum
from .._runtime.arrays import Array

CERTAIN, LIKELY = 25.0, 4.5  # strengths, as minus the log chance of such a peak
_LEAST_ASKED, _MOST_ASKED = 1.2, 6.0
_RANDOM_CV = 0.3  # of the cycles that are tracked through random events or smooth noise
_MISCOUNT = 0.12  # relative; and a cycle in the whole record
CLEAR = 12.0  # the surprise of a peak that is no accident, among all that were looked at
_RIVAL_SHARE, _NOTABLE_SHARE = 0.07, 0.01  # of the rhythm's variance: in a multiple of its period; in another rhythm
_SAME_LINE, _BEATING = 0.03, 0.3  # relative distances in frequency
_SAME_BUMP = 0.12
_NARROW_HARMONICS, _NARROW_WANDER = 8, 30.0  # a higher harmonic is a line only if it wanders by fewer rad² in all
_CLOSE, _FAINT_SIGN = 0.05, 0.6  # a rival's relative merit times its own slower variance; and its peak's surprise
_HELD_AS_HARMONIC, _HUM_ORDER = 0.2, 6  # the rhythm's share in such a rival; and the ratio of periods for a hum
_MOST_LISTED = 5


def strength(spectrum: Spectrum, period: float, shares: Array) -> float:
    return float(surprise(shares, spectrum.surprises(np.array([period]))[0]))


def asked(cv: float) -> float:
    """The least strength of a real rhythm. Cycles of any length can follow any noise, so must show more."""
    return _LEAST_ASKED + _MOST_ASKED * min(cv / _RANDOM_CV, 1) ** 6


def _peak_power(spectrum: Spectrum, frequency: float, half: float, spacing: float) -> float:
    """The power near a frequency, above the higher of the troughs at half of `spacing` to each side."""
    low, high = (
        frequency + np.array([[-half, half], [-0.65 * spacing, -0.35 * spacing], [0.35 * spacing, 0.65 * spacing]]).T
    )
    peak, *troughs = spectrum.mean(low, high)
    return float(max(peak - max(troughs), 0) * half)


def _has_a_rival(rhythm: Rhythm, period: float) -> bool:
    """Whether a slower candidate came close, of which the rhythm may be a harmonic, or on which it may be a hum."""
    entries, gains, surprises, merits = rhythm.heats
    orders, shares = entries.periods / period, entries.shares
    slower = np.sum(shares * (np.arange(1, shares.shape[1] + 1) < orders[:, None] - 0.5), axis=1)
    weights = (
        merits / merits.max() * slower * np.minimum(entries.explained, entries.powers.sum(axis=1)) / rhythm.variance
    )
    multiple = (np.abs(orders / np.rint(orders).clip(2, 3) - 1) < _MISCOUNT) & (slower < 1 - _HELD_AS_HARMONIC)
    as_harmonic = multiple & (weights > _CLOSE) & (surprises[:, 0] > _FAINT_SIGN)
    as_hum = (orders > _HUM_ORDER) & ~entries.steady & (weights > 1) & (rhythm.shares[0] > 0.9) & (rhythm.cv < 0.08)
    return bool(np.any((as_harmonic | as_hum) & (gains > CLEAR * 0.7)))


def is_confirmed(rhythm: Rhythm, period: float, shares: Array, chosen_by_user: bool) -> bool:
    """Whether the cycles that the spectrum counts match the period, and no multiple of it is a rhythm in its place."""
    spectrum, f, loudest = rhythm.spectrum, 1 / period, 1 + int(np.argmax(shares))
    n_cycles = spectrum.duration * f
    if loudest <= 3 and loudest * f < spectrum.frequencies[-1] and strength(spectrum, period, shares) > CLEAR / 2:
        counted = spectrum.centre((loudest - 0.4) * f, (loudest + 0.4) * f) / loudest
        if abs(counted / f - 1) > _MISCOUNT + rhythm.cv / 2 + 1 / n_cycles:
            return False
    if not chosen_by_user and _has_a_rival(rhythm, period):
        return False
    width = min(np.pi * rhythm.cv**2, 0.1) * f
    own = sum(_peak_power(spectrum, k * f, min(max(k * k * width, 1 / spectrum.duration), f / 3), f) for k in (1, 2, 3))
    for k in () if chosen_by_user else (2, 3):
        half = max(width / k**2, 0.5 / spectrum.duration)
        clear = spectrum.surprises(np.array([k * period]))[0, 0] > CLEAR
        if clear and _peak_power(spectrum, f / k, half, f / k) > _RIVAL_SHARE * own:
            return False
    return True


def lists_a_multiple(others: tuple[float, ...], period: float) -> bool:
    return any(abs(other / period / k - 1) < _SAME_LINE for other in others for k in (2, 3))


def own_line(rhythm: Rhythm, shares: Array) -> Line | None:
    """The tone that the rhythm is, if a neighbouring one beats with it. A tracked phase would blend the two."""
    near = [line for line in rhythm.lines if abs(line.frequency * rhythm.period - 1) < _BEATING]
    if len(near) < 2 or abs(near[0].frequency * rhythm.period - 1) > 2 * _SAME_LINE:
        return None
    return near[0] if shares[0] > 0.5 and near[0].variance > rhythm.variance * shares[0] / 3 else None


def _is_harmonic(frequency: float, fundamental: float, slack: float, resolution: float) -> bool:
    k = max(1, round(frequency / fundamental))
    return abs(frequency - k * fundamental) < max(k * slack * fundamental, resolution)


def _is_part(line: Line, rhythm: Rhythm, period: float, shares: Array, error: float) -> bool:
    """Whether a tone is a harmonic of the rhythm, or a side band that its modulation puts beside one."""
    duration, order = rhythm.spectrum.duration, line.frequency * period
    k, wander = max(1, round(order)), rhythm.wander
    if own_line(rhythm, shares) or wander < 1:
        return _is_harmonic(line.frequency, 1 / period, 3 * min(error, _SAME_LINE), 2 / duration)
    if k > max(_NARROW_HARMONICS, np.sqrt(_NARROW_WANDER / wander)):
        return False
    beside = abs(order - k) < _BEATING and line.variance < rhythm.variance * shares[k - 1 : k].sum() / 2
    return beside or _is_harmonic(line.frequency, 1 / period, _SAME_LINE, 2 / duration)


def other_periods(rhythm: Rhythm, period: float, shares: Array, error: float) -> tuple[float, ...]:
    """Steady tones, and clear peaks that were tracked, that are harmonics neither of the rhythm nor of each other."""
    resolution, (entries, _, surprises, _), f = 2 / rhythm.spectrum.duration, rhythm.heats, 1 / period
    tones = [line for line in rhythm.lines if not _is_part(line, rhythm, period, shares, error)]
    found = [(line.variance, line.frequency, 0.0) for line in tones]
    bumps = (
        (surprises[:, 0] > CLEAR / 2) & (entries.shares[:, 0] > 0.5) & (rhythm.heats.gains > CLEAR) & ~entries.steady
    )
    for i in np.flatnonzero(bumps & (entries.periods > rhythm.shortest_clear)):
        frequency, known = 1 / entries.periods[i], [f, *(line.frequency for line in rhythm.lines)]
        if not any(_is_harmonic(frequency, other, _SAME_BUMP + rhythm.cv, resolution) for other in known):
            found.append((min(entries.explained[i], entries.powers[i].sum()), frequency, 2 * _SAME_BUMP))
    listed: list[tuple[float, float]] = []
    for size, frequency, slack in sorted(found, reverse=True):
        repeats = any(
            _is_harmonic(frequency, other, max(slack, own), resolution) and frequency < 4.5 * other
            for other, own in listed
        )
        if size > _NOTABLE_SHARE * rhythm.variance and not repeats:
            listed.append((frequency, slack))
    return tuple(float(1 / frequency) for frequency, _ in listed[:_MOST_LISTED])
