"""Steady tones, such as mains hum, tides and stars: peaks of the spectrum as narrow as the record allows."""

from typing import NamedTuple

import numpy as np

from .._data.series import Series
from .spectrum import Spectrum, sample

# Empirical choices, unless a comment gives another source.
_MAX_LINES = 6
_REACH = 12  # in frequency resolutions on each side, within which a line must stand alone
_LOBE = 3.0  # in resolutions: the main lobe, which a line's own leakage fills
_MIN_CONTRAST = 25.0  # over the median power nearby; noise reaches it with a chance of 2^-25
_MIN_VARIANCE_RATIO = 0.01  # to the first line
_N_PEAKS_TRIED = 8


class Line(NamedTuple):
    frequency: float
    error: float  # its standard error
    variance: float


def _tallest_line(spectrum: Spectrum) -> tuple[float, float] | None:
    """The frequency of the tallest line, and its height over the median around it. None if there is none."""
    power = spectrum.power
    width = 1 / spectrum.duration
    tops = 1 + np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
    tops = tops[spectrum.frequencies[tops] > _REACH * width]
    f = spectrum.frequencies[tops]
    sides = spectrum.mean(f - _REACH * width, f - _LOBE * width), spectrum.mean(f + _LOBE * width, f + _REACH * width)
    tops = tops[power[tops] > _MIN_CONTRAST / 2 * np.minimum(*sides)]
    reach = int(_REACH * width / spectrum.spacing)
    for top in tops[np.argsort(-power[tops])[:_N_PEAKS_TRIED]]:
        contrast = power[top] / np.median(power[max(top - reach, 0) : top + reach + 1])
        if contrast > _MIN_CONTRAST:
            left, middle, right = np.log(power[top - 1 : top + 2])
            return spectrum.spacing * (top + 0.5 * (left - right) / (left - 2 * middle + right)), contrast
    return None


def _remove(series: Series, frequency: float) -> float:
    """Subtract the best sinusoid from each trajectory and channel, and return the variance that goes."""
    variance = 0.0
    for times, values in series:
        wave = np.exp(2j * np.pi * frequency * (times - times[0]))
        for column in values.T:
            observed = ~np.isnan(column)
            design = np.column_stack([wave.real[observed], wave.imag[observed]])
            design -= design.sum(axis=0) / max(len(design), 1)
            tone = design @ np.linalg.solve(design.T @ design + 1e-6 * np.eye(2), design.T @ column[observed])
            column[observed] -= tone
            variance += float(tone @ tone) * len(times) / max(len(tone), 1)
    return variance / len(series.values)


def find_lines(series: Series) -> tuple[list[Line], Series]:
    """The lines, strongest first, and a sample of the data without them.

    Each is removed before the next is sought, and takes its side lobes with it. None is sought past the Nyquist
    frequency, where it could be the rhythm's own alias.
    """
    lines: list[Line] = []
    pieces = sample(series)
    pieces = Series(pieces.values.copy(), pieces.times, pieces.offsets)
    for _ in range(_MAX_LINES):
        spectrum = Spectrum(pieces, 0.5, tapered=0.5)
        if (tallest := _tallest_line(spectrum)) is None:
            break
        frequency, contrast = tallest
        line = Line(
            frequency, 1 / (spectrum.duration * np.sqrt(contrast * spectrum.n_series)), _remove(pieces, frequency)
        )
        if lines and line.variance < _MIN_VARIANCE_RATIO * lines[0].variance:
            break
        if all(abs(frequency - other.frequency) * spectrum.duration > _LOBE for other in lines):
            lines.append(line)
    return sorted(lines, key=lambda line: -line.variance), pieces
