"""Finds the fundamental frequency from the pooled spectrum."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .jit import Array
from .series import Series, spread_over, unbroken_spans

_GRID_STEP = 0.01  # in log frequency
_HALF_WIDTH = 0.05
_FEW_CYCLES = 2.8  # below this a peak may be a trend
_SIGNIFICANT = 7.0  # minus the log p-value of one peak


@dataclass(frozen=True)
class Peak:
    frequency: float
    variance: float  # above the background
    surprise: float  # minus the log p-value against the background on both sides
    certainty: float  # the same against the higher side alone, which no monotone spectrum passes


def _gridded(series: Series) -> tuple[list[Array], float]:
    """Detrended trajectories on a regular grid, with zero where nothing was seen, and the grid's step."""
    spans = spread_over(unbroken_spans(series, max(100, int(series.lengths.max())), 2**20), 2**20, 2**20)
    pieces = series.take(spans)
    regular = bool(np.all(pieces.times == np.round(pieces.times)))
    step = max(1.0 if regular else 0.5, pieces.durations.max() / 2**21)
    grids = []
    for times, values in pieces:
        cells = np.round((times - times[0]) / step).astype(int)
        grid = np.zeros((values.shape[1], cells[-1] + 1))
        for row, column in zip(grid, values.T, strict=True):
            seen = ~np.isnan(column)
            if np.count_nonzero(seen) > 2:
                t, y = times[seen] - times[seen].mean(), column[seen] - column[seen].mean()
                y -= t * (t @ y) / (t @ t)
                limit = 6 * np.abs(y).mean()
                row[:] = np.bincount(cells[seen], np.clip(y, -limit, limit), len(row))
        grids.append(grid)
    grids.sort(key=lambda grid: -grid.shape[1])
    return grids[: max(1, 2**22 // grids[0].shape[1])], step


class Spectrum:
    """The mean periodogram, averaged over bands of constant relative width."""

    def __init__(self, series: Series) -> None:
        self._grids, self._step = _gridded(series)
        lengths = np.array([grid.shape[1] for grid in self._grids])
        self.duration = self._step * float(lengths @ lengths / lengths.sum())
        size = fft.next_fast_len(max(512, int(lengths.max()) * (8 if lengths.max() < 2**14 else 2)), real=True)
        self._power = np.zeros(size // 2 + 1)
        for grid in self._grids:
            edge = np.minimum(np.arange(grid.shape[1]), np.arange(grid.shape[1])[::-1]) + 0.5
            taper = np.sin(np.pi / 2 * np.minimum(1, edge / (0.15 * grid.shape[1]))) ** 2
            self._power += np.sum(np.abs(fft.rfft(grid * taper, size)) ** 2, axis=0)
        self._resolution = 1 / (size * self._step)
        self._n_series = float(lengths.sum() ** 2 / (lengths @ lengths))
        lowest = min(0.5 / self.duration, 0.1)
        self.frequencies = np.exp(np.arange(np.log(lowest), np.log(0.46), _GRID_STEP))
        low, high = self._bins(self.frequencies, _HALF_WIDTH)
        sums = np.r_[np.cumsum(self._power[::-1])[::-1], 0]  # from the top, where a steep spectrum is smallest
        self.density = (sums[low] - sums[high]) / (high - low) + 1e-14 * self._power.max() + 1e-300

    def _bins(self, frequency: Array, half_width: float) -> tuple[Array, Array]:
        low = np.minimum(np.round(frequency * (1 - half_width) / self._resolution).astype(int), len(self._power) - 1)
        high = np.round(frequency * (1 + half_width) / self._resolution).astype(int) + 1
        return low, np.minimum(high, len(self._power))

    def peaks(self) -> list[Peak]:
        density = self.density
        tops = np.flatnonzero((density[1:-1] >= density[:-2]) & (density[1:-1] > density[2:])) + 1
        reach = round(0.1 / _GRID_STEP)
        return [self._peak(i) for i in tops if density[i] == density[max(0, i - reach) : i + reach + 1].max()]

    def _peak(self, index: int) -> Peak:
        frequency, height = self.frequencies[index], self.density[index]
        ratio = self.frequencies / frequency
        near = 1 + max(0.15, 1.2 / (frequency * self.duration))
        sides = [(ratio < 1 / near) & (ratio > 1 / (1.5 * near)), (ratio > near) & (ratio < 1.5 * near)]
        levels = [float(np.median(self.density[side])) for side in sides if side.any()] or [height]
        if frequency * self.duration < _FEW_CYCLES:
            levels = levels[-1:]  # detrending has emptied the lower side
        background = float(np.exp(np.mean(np.log(levels))))
        width = max(2 * _HALF_WIDTH * frequency, 1 / self.duration)
        n_independent = self._n_series * width * self.duration

        def surprise(level: float) -> float:
            # The background is itself estimated, from about four times as many bins.
            tail = special.fdtrc(2 * n_independent, 8 * n_independent + 4, height / level)
            return float(-np.log(tail + 1e-300))

        low, high = self._bins(frequency, _HALF_WIDTH)
        weights = self._power[low:high] ** 2 + 1e-300
        centre = float(np.average(np.arange(low, high), weights=weights) * self._resolution)
        variance = max(height - background, 0.0) * width
        return Peak(max(centre, self.frequencies[0]), variance, surprise(background), surprise(max(levels)))

    def repeats(self, frequency: float) -> bool:
        """Whether the recordings resemble themselves one period later, as a rhythm does and a trend does not."""
        lag = 1 / (frequency * self._step)
        width = max(1, int(lag / 12))
        best = 0.0
        for shift in np.unique(np.round(lag / width * np.array([0.85, 0.92, 1.0, 1.08, 1.15])).astype(int)):
            correlations = []
            for grid in self._grids[:30]:
                coarse = grid[:, : grid.shape[1] // width * width].reshape(len(grid), -1, width).mean(axis=2)
                if coarse.shape[1] >= max(1.25 * shift, shift + 3):
                    early, late = coarse[:, :-shift], coarse[:, shift:]
                    early, late = early - early.mean(axis=1)[:, None], late - late.mean(axis=1)[:, None]
                    correlations.append(np.sum(early * late) / np.sqrt(np.sum(early**2) * np.sum(late**2) + 1e-300))
            best = max(best, float(np.median(correlations)) if correlations else 0.0)
        return best > 0.85


def _merit(peak: Peak) -> float:
    """Variance, discounted where chance explains it and tilted against slow wander."""
    return float(peak.variance * np.sqrt(peak.frequency) * min(1.0, peak.surprise / _SIGNIFICANT) ** 4)


def _fundamental(top: Peak, peaks: list[Peak], duration: float) -> Peak:
    """The lowest clear peak of which the top one is a harmonic."""
    for divisor in (5, 4, 3, 2):
        for peak in peaks:
            tolerance = max(0.015, 0.3 / (peak.frequency * duration))
            clear = peak.certainty > _SIGNIFICANT and peak.variance > 0.01 * divisor * top.variance
            if clear and abs(peak.frequency * divisor / top.frequency - 1) < tolerance:
                return peak
    return top


def find_rhythm(series: Series, band: tuple[float, float] | None = None) -> Peak:
    """The strongest rhythm, within a band of frequencies (cycles per step) if one is given."""
    spectrum = Spectrum(series)
    peaks = spectrum.peaks()
    if band is not None:
        peaks = [peak for peak in peaks if band[0] <= peak.frequency <= band[1]]
    if not peaks:
        guess = np.sqrt(band[0] * band[1]) if band else spectrum.frequencies[np.argmax(spectrum.density)]
        return Peak(float(guess), 0.0, 0.0, 0.0)
    fast = [peak for peak in peaks if peak.frequency * spectrum.duration >= _FEW_CYCLES]
    slow = max((peak for peak in peaks if peak not in fast), key=lambda peak: peak.variance, default=None)
    if not fast:
        assert slow is not None
        return slow
    top = _fundamental(max(fast, key=_merit), fast, spectrum.duration)
    if slow is None or slow.variance < 0.3 * top.variance:
        return top
    if top.certainty < 3 and top.variance < 0.02 * slow.variance:
        return slow
    highest_harmonic = 5.5 if top.variance < 0.3 * slow.variance else 3.3
    could_be_harmonic = top.frequency < highest_harmonic * slow.frequency or top.variance < 0.02 * slow.variance
    return slow if (could_be_harmonic or top.surprise < _SIGNIFICANT) and spectrum.repeats(slow.frequency) else top
