"""Finds the fundamental frequency from the pooled spectrum."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from .._data.series import Series, binned, spread_over, unbroken_spans
from .._runtime.arrays import Array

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


def _bridged(times: Array, column: Array) -> Array:
    """With gaps filled whose two ends lie at the same extreme. Left empty, clipped peaks would fake a harmonic."""
    seen = np.flatnonzero(~np.isnan(column))
    if len(seen) in (0, len(column)):
        return column
    ends, column = (column[seen] - column[seen].mean()) / (column[seen].std() + 1e-300), column.copy()
    clipped = (
        (np.diff(seen) > 3)
        & (np.diff(times[seen]) < 0.25 * np.ptp(times))
        & (np.abs(np.diff(ends)) < 0.5)
        & (np.abs(ends[1:]) > 0.8)
    )
    for gap in np.flatnonzero(clipped):
        column[seen[gap] : seen[gap + 1]] = column[seen[gap]]
    return column


def _fill_even_gaps(row: Array, cells: Array, shortest: float) -> None:
    """Interpolate where sampling is slower but even. Zeros there would make aliases as strong as the rhythm."""
    gaps = np.diff(cells)
    alike = np.abs(np.diff(gaps)) <= 0.2 * gaps[1:]
    even = np.r_[False, alike] & np.r_[alike, False] & (gaps >= shortest)
    if np.count_nonzero(even) > 0.1 * np.count_nonzero(gaps >= shortest) + 8:
        inside = cells[0] + np.flatnonzero(np.repeat(even, gaps))
        row[inside] = np.interp(inside, cells, row[cells])


def _gridded(series: Series) -> tuple[list[Array], float]:
    """Detrended trajectories on a regular grid, with zero where nothing was seen, and the grid's step."""
    spans = spread_over(unbroken_spans(series, max(100, int(series.lengths.max())), 2**20), 2**20, 2**20)
    spans = spans[:: max(1, len(spans) // 50)] if min(s.stop - s.start for s in spans) > 500 else spans
    pieces = series.take(spans)
    regular = bool(np.all(pieces.times == np.round(pieces.times)))
    step = max(1.0 if regular else 0.5, pieces.durations.max() / 2**21)
    grids = []
    for times, values in pieces:
        cells = np.round((times - times[0]) / step).astype(int)
        grid = np.zeros((values.shape[1], cells[-1] + 1))
        for row, column in zip(grid, values.T, strict=True):
            column = _bridged(times, column)
            seen = ~np.isnan(column)
            if np.count_nonzero(seen) > 2:
                t, y = times[seen] - times[seen].mean(), column[seen] - column[seen].mean()
                y -= t * (t @ y) / (t @ t)
                limit = 6 * np.abs(y).mean()
                row[:] = np.bincount(cells[seen], np.clip(y, -limit, limit), len(row))
                _fill_even_gaps(row, cells[seen], 2 / step)
        grids.append(grid)
    grids.sort(key=lambda grid: -grid.shape[1])
    return grids[: max(1, 2**22 // grids[0].shape[1])], step


class Spectrum:
    """The mean periodogram, averaged over bands of constant relative width."""

    def __init__(self, series: Series) -> None:
        self._grids, self._step = _gridded(series)
        lengths = np.array([grid.shape[1] for grid in self._grids])
        self.duration = self._step * float(lengths @ lengths / lengths.sum())
        size = fft.next_fast_len(max(512, int(lengths.max()) * (6 if lengths.max() < 2**14 else 2)), real=True)
        self._power = np.zeros(size // 2 + 1)
        for grid in self._grids:
            edge = np.minimum(np.arange(grid.shape[1]), np.arange(grid.shape[1])[::-1]) + 0.5
            taper = np.sin(np.pi / 2 * np.minimum(1, edge / (0.15 * grid.shape[1]))) ** 2
            self._power += np.sum(np.abs(fft.rfft(grid * taper, size)) ** 2, axis=0)
        few = series.take(spread_over(series.slices(), 2**14, 2**20)[:12])
        self._coarse = binned(few, int(self.duration / 60)) if len(few.values) <= 2**21 else few.take([slice(0, 1)])
        self._power += 1e-14 * lengths.sum()  # rounding errors are no rhythm
        self._resolution = 1 / (size * self._step)
        self._n_series = float(lengths.sum() ** 2 / (lengths @ lengths))
        lowest = min(0.5 / self.duration, 0.1)
        self.frequencies = np.exp(np.arange(np.log(lowest), np.log(0.46), _GRID_STEP))
        low, high = self._bins(self.frequencies, _HALF_WIDTH)
        sums = np.r_[np.cumsum(self._power[::-1])[::-1], 0]  # from the top, where a steep spectrum is smallest
        self.density = (sums[low] - sums[high]) / (high - low) + 1e-14 * self._power.max()

    def _bins(self, frequency: Array, half_width: float) -> tuple[Array, Array]:
        low = np.minimum(np.round(frequency * (1 - half_width) / self._resolution).astype(int), len(self._power) - 1)
        high = np.round(frequency * (1 + half_width) / self._resolution).astype(int) + 1
        return low, np.minimum(high, len(self._power))

    def peaks(self) -> list[Peak]:
        density = self.density
        tops = np.flatnonzero((density[1:-1] >= density[:-2]) & (density[1:-1] > density[2:])) + 1
        reach = round(0.1 / _GRID_STEP)
        return [self._peak(int(i)) for i in tops if density[i] == density[max(0, i - reach) : i + reach + 1].max()]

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
        centre = float(np.average(np.arange(int(low), int(high)), weights=weights) * self._resolution)
        variance = max(height - background, 0.0) * width
        return Peak(max(centre, self.frequencies[0]), variance, surprise(background), surprise(max(levels)))

    def slowest(self, band: tuple[float, float] | None) -> Peak | None:
        """The best rhythm of only a few cycles. A periodogram misplaces it, so sinusoids are fitted instead."""
        low, high = band or (0.0, np.inf)
        low, high = max(low, 0.3 / self.duration), min(high, _FEW_CYCLES / self.duration, 0.45)
        if low >= high:
            return None
        frequencies, explained = np.geomspace(low, high, 60), np.zeros(60)
        for times, values in self._coarse:
            angles = 2 * np.pi * frequencies[:, None] * (times - times[0])
            for column in values.T:
                seen = ~np.isnan(column)
                if np.count_nonzero(seen) > 3:
                    waves = np.stack([np.cos(angles[:, seen]), np.sin(angles[:, seen])], axis=1)
                    waves -= waves.mean(axis=2, keepdims=True)
                    matched = waves @ column[seen, None]
                    gram = waves @ waves.transpose(0, 2, 1) + 1e-9 * np.eye(2)
                    explained += np.sum(matched * np.linalg.solve(gram, matched), axis=(1, 2))
        best = frequencies[np.argmax(explained)]
        return replace(self._peak(int(np.argmin(np.abs(self.frequencies - best)))), frequency=float(best))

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


def find_rhythm(series: Series, band: tuple[float, float] | None = None, strict: bool = True) -> Peak:
    """The strongest rhythm, within a band of frequencies (cycles per step) if one is given.

    A band that is not strict is only a guess, and is widened until it holds a clear rhythm.
    """
    spectrum = Spectrum(series)
    found = _strongest(spectrum, band)
    if band is None or strict or found.certainty > _SIGNIFICANT:
        return found
    wider = (_strongest(spectrum, (band[0] / factor, band[1] * factor)) for factor in (1.7, 4.0))
    return next((peak for peak in wider if peak.certainty > _SIGNIFICANT), found)


def _strongest(spectrum: Spectrum, band: tuple[float, float] | None) -> Peak:
    peaks = spectrum.peaks()
    if band is not None:
        peaks = [peak for peak in peaks if band[0] <= peak.frequency <= band[1]]
    fast = [peak for peak in peaks if peak.frequency * spectrum.duration >= _FEW_CYCLES]
    slow = spectrum.slowest(band)
    if not fast:
        return slow or Peak(float(np.sqrt(band[0] * band[1])) if band else 0.25, 0.0, 0.0, 0.0)
    top = _fundamental(max(fast, key=_merit), fast, spectrum.duration)
    if slow is None or slow.variance < 0.3 * top.variance:
        return top
    if top.surprise < 3 and top.variance < 0.3 * slow.variance:
        return slow
    faint = top.variance < 0.02 * slow.variance
    if faint and top.certainty < 3 and (top.surprise < _SIGNIFICANT or top.variance < 0.002 * slow.variance):
        return slow
    doubtful = faint or top.frequency < 3.3 * slow.frequency or top.surprise < _SIGNIFICANT
    return slow if doubtful and spectrum.repeats(slow.frequency) else top
