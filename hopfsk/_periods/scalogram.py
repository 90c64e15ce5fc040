"""Morlet's wavelet power of one trajectory, by time and by period."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._runtime.arrays import Array

VOICES = 12  # periods in an octave, by convention
_BANDWIDTH = 1 / 6  # the wavelet's SD in frequency, over its centre: the conventional ω₀ = 6
_CUTOFF = 1.6  # times the centre frequency, which is 3.6 SDs above it
_MAX_FREQUENCY = 0.42  # cycles in a cell; an empirical margin below the Nyquist frequency
_MAX_CELLS = 2**17  # a budget of time and memory


class Scalogram(NamedTuple):
    times: Array  # of the frames
    periods: Array  # rising
    power: Array  # (n_frames, n_periods), summed over the channels. A sinusoid gives the square of its half range


def _on_cells(times: Array, values: Array, width: float) -> Array:
    """Means over even cells, with straight lines across the gaps."""
    cells = np.floor((times - times[0] + 0.5) / width).astype(int)
    centres = times[0] - 0.5 + width * (np.arange(cells[-1] + 1) + 0.5)
    out = np.zeros((values.shape[1], len(centres)), dtype=np.float32)
    for column, into in zip(values.T, out, strict=True):
        valid = ~np.isnan(column)
        if valid.any():
            counts, clock, sums = (np.bincount(cells[valid], each) for each in (None, times[valid], column[valid]))
            filled = counts > 0
            into[:] = np.interp(centres, clock[filled] / counts[filled], sums[filled] / counts[filled])
    return out


def _by_frame(power: Array, share: float, n_frames: int) -> Array:
    """The mean of each row over even parts of its first `share`, or its value there where they are finer."""
    length = share * power.shape[1]
    if length < 2 * n_frames:
        before, beyond = np.divmod((np.arange(n_frames) + 0.5) * length / n_frames, 1)
        before = before.astype(int)
        return power[:, before] * (1 - beyond) + power[:, before + 1] * beyond
    edges = np.linspace(0, length, n_frames + 1).astype(int)
    return np.add.reduceat(power[:, : edges[-1]], edges[:-1], axis=1) / np.diff(edges)


def cell_width(duration: float, shortest: float) -> float:
    return float(max(1, np.floor(_MAX_FREQUENCY * shortest / _CUTOFF), np.ceil(duration / _MAX_CELLS)))


def scalogram(times: Array, values: Array, shortest: float, longest: float, n_frames: int) -> Scalogram:
    """The scalogram of one trajectory. Times and periods are in typical steps, and periods lie on one fixed grid."""
    width = cell_width(times[-1] - times[0], shortest)
    cells = _on_cells(times, values, width)
    n_cells = cells.shape[1]
    size = fft.next_fast_len(2 * n_cells, real=True)
    # Mirrored at the end, so that the record joins up with its start without a step.
    spectra = fft.rfft(np.pad(cells, ((0, 0), (0, size - n_cells)), mode="symmetric"), norm="forward")
    lowest = np.ceil(VOICES * np.log2(max(shortest, width / _MAX_FREQUENCY)))
    periods = 2 ** (np.arange(lowest, max(VOICES * np.log2(longest), lowest + 1)) / VOICES)
    power = np.zeros((len(periods), n_frames))
    for first in range(0, len(periods), VOICES):
        octave = slice(first, first + VOICES)
        centres = (size * width / periods[octave, None]).astype(np.float32)
        n_kept = min(int(_CUTOFF * centres.max()) + 4, spectra.shape[1])
        wavelets = 2 * np.exp(-0.5 * ((np.arange(n_kept, dtype=np.float32) / centres - 1) / _BANDWIDTH) ** 2)
        wavelets[:, 0] = 0
        for spectrum in spectra:
            analytic = fft.ifft(wavelets * spectrum[:n_kept], fft.next_fast_len(n_kept), norm="forward")
            power[octave] += _by_frame(analytic.real**2 + analytic.imag**2, n_cells / size, n_frames)
    frames = times[0] - 0.5 + (np.arange(n_frames) + 0.5) * n_cells * width / n_frames
    return Scalogram(frames, periods, power.T)
