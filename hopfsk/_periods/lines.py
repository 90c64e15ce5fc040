"""Steady tones, such as mains hum, tides and stars: peaks of the spectrum as narrow as the record allows."""

from typing import NamedTuple

import numpy as np

from .._data.series import Series
from .spectrum import Spectrum, sample

_MOST_LINES = 6
_REACH = 12  # resolutions on each side, within which a line stands alone
_LOBE = 3.0  # resolutions that a line's own leakage fills
_CONTRAST = 25.0  # over the median there; noise reaches it once in 30 million
_FAINTEST = 0.01  # of the first line's variance
_N_TRIED = 8


class Line(NamedTuple):
    frequency: float
    error: float  # its standard error
    variance: float


def _tallest_line(spectrum: Spectrum) -> tuple[float, float] | None:
    """Its frequency, and its height over the median around it."""
    power = spectrum.power
    width = 1 / spectrum.duration
    tops = 1 + np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
    tops = tops[spectrum.frequencies[tops] > _REACH * width]
    f = spectrum.frequencies[tops]
    sides = spectrum.mean(f - _REACH * width, f - _LOBE * width), spectrum.mean(f + _LOBE * width, f + _REACH * width)
    tops = tops[power[tops] > _CONTRAST / 2 * np.minimum(*sides)]
    reach = int(_REACH * width / spectrum.spacing)
    for top in tops[np.argsort(-power[tops])[:_N_TRIED]]:
        contrast = power[top] / np.median(power[max(top - reach, 0) : top + reach + 1])
        if contrast > _CONTRAST:
            left, middle, right = np.log(power[top - 1 : top + 2])
            return spectrum.spacing * (top + 0.5 * (left - right) / (left - 2 * middle + right)), contrast
    return None


def _remove(series: Series, frequency: float) -> float:
    """Subtract the best sinusoid from each trajectory and channel, and return the variance that goes."""
    variance = 0.0
    for times, values in series:
        wave = np.exp(2j * np.pi * frequency * (times - times[0]))
        for column in values.T:
            seen = ~np.isnan(column)
            design = np.column_stack([wave.real[seen], wave.imag[seen]])
            design -= design.sum(axis=0) / max(len(design), 1)
            tone = design @ np.linalg.solve(design.T @ design + 1e-6 * np.eye(2), design.T @ column[seen])
            column[seen] -= tone
            variance += float(tone @ tone) * len(times) / max(len(tone), 1)
    return variance / len(series.values)


def find_lines(series: Series) -> tuple[list[Line], Series]:
    """Strongest first, and a sample of the data without them.

    Each is removed before the next is sought, and takes its side lobes with it. None is sought past the Nyquist
    frequency, where it could be the rhythm's own alias.
    """
    lines: list[Line] = []
    pieces = sample(series)
    pieces = Series(pieces.values.copy(), pieces.times, pieces.offsets)
    for _ in range(_MOST_LINES):
        spectrum = Spectrum(pieces, 0.5, tapered=0.5)
        if (found := _tallest_line(spectrum)) is None:
            break
        frequency, contrast = found
        line = Line(
            frequency, 1 / (spectrum.duration * np.sqrt(contrast * spectrum.n_series)), _remove(pieces, frequency)
        )
        if lines and line.variance < _FAINTEST * lines[0].variance:
            break
        if all(abs(frequency - other.frequency) * spectrum.duration > _LOBE for other in lines):
            lines.append(line)
    return sorted(lines, key=lambda line: -line.variance), pieces
