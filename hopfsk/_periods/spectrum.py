"""The mean periodogram of all channels and trajectories, for even or uneven times."""

from itertools import islice

import numpy as np
from scipy import fft, special

from .._data.series import Series, spread_over
from .._data.times import on_lattice
from .._runtime.arrays import Array

_MOST_ROWS, _MOST_PIECES, _MOST_CELLS = 2**18, 32, 2**20
_WILD = 8.0  # mean absolute values
_TAPERED = 0.17  # share of a trajectory at each end
_CELLS_PER_WAVE = 3  # at the highest frequency
_PAST_NYQUIST = 8.0  # cycles in a typical step, up to which uneven times are searched
N_HARMONICS = 6
_PEAK_WIDTHS = np.array([0, 0.015, 0.05, 0.12, 0.2])  # half widths, in fundamental frequencies
_TROUGH = 0.3, 0.68  # from a harmonic, in the same unit
_LEAST_CHANCE = 1e-13
_SHORT_GAP = 8  # rows
_SPARSE = 3000  # samples; a longer record was not taken a point at a time, and is not searched past Nyquist


def is_even(series: Series) -> bool:
    return on_lattice([times for times, _ in islice(series, _MOST_PIECES)], 1.0)


def highest_frequency(series: Series, shortest_period: float | None) -> float:
    if is_even(series):
        return 0.5
    if shortest_period is not None:
        return max(1.1 / shortest_period, 0.5)
    return _PAST_NYQUIST if series.lengths.max() <= _SPARSE else 0.5


def sample(series: Series) -> Series:
    """Enough of the data for a spectrum."""
    spans = spread_over(series.slices(), _MOST_ROWS, _MOST_ROWS)
    return series.take(spans[:: -(-len(spans) // _MOST_PIECES)])


class Spectrum:
    """Uneven times are spread over a fine grid, which gives the Lomb-Scargle power but for its phase terms."""

    def __init__(self, pieces: Series, highest: float, tapered: float = _TAPERED) -> None:
        longest, even = max(float(pieces.durations.max()), 1.0), is_even(pieces)
        step = max(1.0 if even else 1 / (_CELLS_PER_WAVE * highest), longest / _MOST_CELLS)
        n_cells = int(longest / step) + 2
        size = fft.next_fast_len(n_cells * (4 if n_cells < 2**16 else 2), real=True)
        self.power = np.zeros(size // 2 + 1)
        for times, values in list(pieces)[: max(1, 4 * _MOST_CELLS // size)]:
            cells, share = np.divmod((times - times[0]) / step, 1.0)
            for column in _detrended(times, _bridged(times, values) if even else values, tapered).T:
                grid = np.bincount(cells.astype(int), column * (1 - share), n_cells)
                grid[1:] += np.bincount(cells.astype(int), column * share, n_cells)[:-1]
                self.power += np.abs(fft.rfft(grid, size)) ** 2
        self.spacing = 1 / (size * step)
        self.frequencies = self.spacing * np.arange(min(len(self.power), int(highest / self.spacing) + 1))
        self.power = self.power[: len(self.frequencies)] / (1.0 if even else np.sinc(self.frequencies * step) ** 4)
        self.power += 1e-14 * len(pieces.values)  # rounding errors are no rhythm
        weights = pieces.lengths / pieces.lengths.sum()
        self.duration, self.n_series = max(float(weights @ pieces.durations), 1.0), float(1 / (weights @ weights))
        self._above = np.concatenate([np.cumsum(self.power[::-1])[::-1], [0]])  # from where a steep spectrum is least

    def mean(self, low: Array, high: Array) -> Array:
        """The mean power in each band of frequencies."""
        first = np.rint(low / self.spacing).astype(int).clip(0, len(self.power) - 1)
        end = np.maximum(np.rint(high / self.spacing).astype(int) + 1, first + 1).clip(0, len(self.power))
        return np.maximum(self._above[first] - self._above[end], 1e-14 * self._above[first]) / (end - first)

    def centre(self, low: float, high: float) -> float:
        """The mean frequency of what stands above a band's median. By Rice's formula, it counts the cycles there."""
        band = slice(min(int(low / self.spacing), len(self.power) - 1), int(high / self.spacing) + 2)
        excess = np.maximum(self.power[band] - 2 * np.median(self.power[band]), 1e-300)
        return float(excess @ self.frequencies[band] / excess.sum())

    def surprises(self, periods: Array) -> Array:
        """For each period and its first harmonics, minus the log chance that a smooth spectrum has such a peak.

        The peak is held against the higher of the troughs on its two sides, so that no falling spectrum passes.
        Periodograms scatter in the same way under any stationary noise, so this needs no Gaussian data.
        """
        f, k = 1 / periods[:, None, None], np.arange(1, N_HARMONICS + 1)[:, None]
        half = f * np.minimum(np.maximum(k * _PEAK_WIDTHS, 0.4 / (f * self.duration)), _PEAK_WIDTHS[-1])
        near, far = _TROUGH
        trough = np.maximum(self.mean((k - far) * f, (k - near) * f), self.mean((k + near) * f, (k + far) * f))
        in_peak, in_trough = (
            2 * self.n_series * np.maximum(self.duration * w, 1) for w in (2 * half, (far - near) * f)
        )
        chances = special.fdtrc(in_peak, in_trough, self.mean(k * f - half, k * f + half) / trough).min(axis=2)
        return -np.log(np.maximum(chances, _LEAST_CHANCE)) * (k * f <= self.frequencies[-1])[..., 0]

    def peaks(self, width: float, n: int, band: tuple[float, float]) -> Array:
        """The frequencies in the band at which the power, smoothed over this relative width, stands out most."""
        f = self.frequencies[(self.frequencies >= band[0]) & (self.frequencies <= band[1])]
        if len(f) < 3:
            return f[:0]
        f = np.exp(np.arange(np.log(f[0]), np.log(f[-1]), width / 2)) if width else f
        height = self.mean(f * (1 - width), f * (1 + width))
        tops = 1 + np.flatnonzero((height[1:-1] >= height[:-2]) & (height[1:-1] > height[2:]))
        left, top, right, f = height[tops - 1], height[tops], height[tops + 1], f[tops]
        near = np.maximum(3 * width * f, 1.5 / self.duration)
        far = near + np.maximum(0.2 * f, 3 / self.duration)
        ratios = top / np.maximum(self.mean(f - far, f - near), self.mean(f + near, f + far))
        # Both the tallest of those that stand out, and those that stand out most.
        best = np.argsort(-top * (1 - 1 / ratios).clip(0) ** 4)[:n]
        best = np.union1d(best, np.argsort(-ratios)[: (n + 1) // 2])
        shifts = 0.5 * (left - right) / (left - 2 * top + right)
        return (f + shifts * (width / 2 * f if width else self.spacing))[best]


def _bridged(times: Array, values: Array) -> Array:
    """With short gaps filled in. Where they recur, as when channels take turns, they would raise aliases."""
    out = values.copy()
    for column in out.T:
        missing = np.isnan(column)
        if missing.any() and not missing.all():
            known, rows = np.flatnonzero(~missing), np.flatnonzero(missing)
            rows = rows[np.diff(known, prepend=-np.inf, append=np.inf)[np.searchsorted(known, rows)] <= _SHORT_GAP]
            column[rows] = np.interp(times[rows], times[known], column[known])
    return out


def _detrended(times: Array, values: Array, tapered: float) -> Array:
    """Without a straight line, wild values or sharp ends, and with zero for what is missing."""
    seen = ~np.isnan(values)
    n, along = np.maximum(seen.sum(axis=0), 1), ((times - times[0]) / max(times[-1] - times[0], 1e-300))[:, None]
    centred = np.where(seen, values - np.nansum(values, axis=0) / n, 0.0)
    slope = (along - (along * seen).sum(axis=0) / n) * seen
    centred -= slope * (slope * centred).sum(axis=0) / ((slope * slope).sum(axis=0) + 1e-300)
    limit = _WILD * np.abs(centred).sum(axis=0) / n
    edge = (np.minimum(along, 1 - along) + 0.5 / len(times)) / tapered
    return centred.clip(-limit, limit) * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
