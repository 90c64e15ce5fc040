"""The mean periodogram of all channels and trajectories, for even or uneven times."""

from itertools import islice

import numpy as np
from scipy import fft, special

from .._data.series import Series, spread_over
from .._data.times import on_lattice
from .._runtime.arrays import Array

# Three budgets of time and memory, and then empirical choices.
_MAX_ROWS = 2**18
_MAX_PIECES = 32
_MAX_CELLS = 2**20
_WINSOR_LIMIT = 8.0  # in mean absolute values
_TAPER_SHARE = 0.17  # of a trajectory, at each end
_CELLS_PER_WAVE = 3  # at the highest frequency
_PAST_NYQUIST = 8.0  # cycles in a short step, up to which uneven times are searched
_SHORT_STEP_QUANTILE = 0.1
_MAX_FREQUENCIES = 30_000  # independent ones, which bound the time of that search
_COMB_TEETH = 8  # harmonics
_COMB_SPACING = 0.005  # in log frequency
N_HARMONICS = 6
# A peak's half width, and where the troughs beside it begin and end, in fundamental frequencies. On a steep spectrum,
# only the near troughs are low enough.
_PEAKS_AND_TROUGHS = np.array([[width, 0.3, 0.68] for width in (0, 0.015, 0.05, 0.12, 0.2)] + [[0.05, 0.15, 0.35]])
_MIN_P_VALUE = 1e-13
_MAX_FILLED_GAP = 8  # rows
_SPARSE_DENSITY = 0.1  # samples in a step, below which a record has aliases
_MAX_SPARSE_SAMPLES = 3000  # a longer record was not taken a point at a time, and is not searched past Nyquist


def is_even(series: Series) -> bool:
    return on_lattice([times for times, _ in islice(series, _MAX_PIECES)], 1.0)


def highest_frequency(series: Series, shortest_period: float | None) -> float:
    """The highest frequency to search, in cycles per step. At uneven times it may lie past the Nyquist frequency."""
    if is_even(series):
        return 0.5
    if shortest_period is not None:
        return max(1.1 / shortest_period, 0.5)
    if series.lengths.max() > _MAX_SPARSE_SAMPLES:
        return 0.5
    steps = np.concatenate([np.diff(times) for times, _ in islice(series, _MAX_PIECES)])
    wanted = _PAST_NYQUIST / np.quantile(steps, _SHORT_STEP_QUANTILE)
    return float(np.clip(wanted, _PAST_NYQUIST, max(_MAX_FREQUENCIES / series.durations.max(), _PAST_NYQUIST)))


def sample(series: Series) -> Series:
    """Enough of the data for a spectrum."""
    spans = spread_over(series.slices(), _MAX_ROWS, _MAX_ROWS)
    return series.take(spans[:: -(-len(spans) // _MAX_PIECES)])


class Spectrum:
    """The mean periodogram of some pieces of data.

    Uneven times are spread over a fine grid, which gives the Lomb-Scargle power but for its phase terms.
    """

    def __init__(self, pieces: Series, highest: float, tapered: float = _TAPER_SHARE) -> None:
        longest = max(float(pieces.durations.max()), 1.0)
        even = is_even(pieces)
        step = max(1.0 if even else 1 / (_CELLS_PER_WAVE * highest), longest / _MAX_CELLS)
        n_cells = int(longest / step) + 2
        size = fft.next_fast_len(n_cells * (4 if n_cells < 2**16 else 2), real=True)
        self.power = np.zeros(size // 2 + 1)
        for times, values in list(pieces)[: max(1, 4 * _MAX_CELLS // size)]:
            cells, share = np.divmod((times - times[0]) / step, 1.0)
            for column in _detrended(times, _gaps_filled(times, values) if even else values, tapered).T:
                grid = np.bincount(cells.astype(int), column * (1 - share), n_cells)
                grid[1:] += np.bincount(cells.astype(int), column * share, n_cells)[:-1]
                self.power += np.abs(fft.rfft(grid, size)) ** 2
        self.spacing = 1 / (size * step)
        self.has_aliases = highest > 0.5 or len(pieces.times) < _SPARSE_DENSITY * pieces.durations.sum()
        self.frequencies = self.spacing * np.arange(min(len(self.power), int(highest / self.spacing) + 1))
        self.power = self.power[: len(self.frequencies)] / (1.0 if even else np.sinc(self.frequencies * step) ** 4)
        self.power += 1e-14 * len(pieces.values)  # rounding errors are no rhythm
        weights = pieces.lengths / pieces.lengths.sum()
        self.duration = max(float(weights @ pieces.durations), 1.0)
        self.n_series = float(1 / (weights @ weights))
        self._above = np.concatenate([np.cumsum(self.power[::-1])[::-1], [0]])  # from where a steep spectrum is least

    def mean(self, low: Array, high: Array) -> Array:
        """The mean power in each band of frequencies."""
        first = np.rint(low / self.spacing).astype(int).clip(0, len(self.power) - 1)
        end = np.maximum(np.rint(high / self.spacing).astype(int) + 1, first + 1).clip(0, len(self.power))
        return np.maximum(self._above[first] - self._above[end], 1e-14 * self._above[first]) / (end - first)

    def centre(self, low: float, high: float) -> float:
        """The mean frequency of what stands above a band's median. By Rice's formula, it counts the cycles there."""
        band = slice(min(int(low / self.spacing), len(self.power) - 1), int(high / self.spacing) + 2)
        power = self.power[band]
        ranked = np.sort(power)
        twice_the_median = ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]
        excess = np.maximum(power - twice_the_median, 1e-300)
        return float(excess @ self.frequencies[band] / excess.sum())

    def significance(self, periods: Array) -> Array:
        """For each period and its first harmonics, minus the log chance that a smooth spectrum has such a peak.

        The peak is held against the higher of the troughs on its two sides, so that no falling spectrum passes.
        Periodograms scatter in the same way under any stationary noise, so this needs no Gaussian data.
        """
        f = 1 / periods[:, None, None]
        k = np.arange(1, N_HARMONICS + 1)[:, None]
        widths, near, far = _PEAKS_AND_TROUGHS.T
        half = f * np.minimum(np.maximum(k * widths, 0.4 / (f * self.duration)), near / 1.5)
        trough = np.maximum(self.mean((k - far) * f, (k - near) * f), self.mean((k + near) * f, (k + far) * f))
        in_peak = 2 * self.n_series * np.maximum(self.duration * 2 * half, 1)
        in_trough = 2 * self.n_series * np.maximum(self.duration * (far - near) * f, 1)
        p_values = special.fdtrc(in_peak, in_trough, self.mean(k * f - half, k * f + half) / trough).min(axis=2)
        return -np.log(np.maximum(p_values, _MIN_P_VALUE)) * (k * f <= self.frequencies[-1])[..., 0]

    def _within(self, band: tuple[float, float], log_step: float = 0.0) -> Array:
        f = self.frequencies[(self.frequencies >= band[0]) & (self.frequencies <= band[1])]
        return np.exp(np.arange(np.log(f[0]), np.log(f[-1]), log_step)) if log_step and len(f) else f

    def tallest(self, n: int, band: tuple[float, float]) -> Array:
        """The frequencies of the tallest peaks in the band, tallest first."""
        f = self._within(band)
        frequencies, heights = _maxima(f, self.mean(f, f))
        return frequencies[np.argsort(-heights)[:n]]

    def peaks(self, width: float, n: int, band: tuple[float, float]) -> Array:
        """The frequencies in the band at which the power, smoothed over this relative width, stands out most."""
        f = self._within(band, width / 2)
        f, heights = _maxima(f, self.mean(f * (1 - width), f * (1 + width)))
        near = np.maximum(3 * width * f, 1.5 / self.duration)
        far = near + np.maximum(0.2 * f, 3 / self.duration)
        ratios = heights / np.maximum(self.mean(f - far, f - near), self.mean(f + near, f + far))
        tall = np.argsort(-heights * (1 - 1 / ratios).clip(0) ** 4)[:n]
        clear = np.argsort(-ratios)[: (n + 1) // 2]
        return f[np.concatenate([tall, np.setdiff1d(clear, tall)])]

    def combs(self, n: int, band: tuple[float, float]) -> Array:
        """The fundamentals in the band whose harmonics stand out most together."""
        f = self._within(band, _COMB_SPACING)
        teeth = np.outer(f, np.arange(1, _COMB_TEETH + 1))
        half = f[:, None] / 8
        peaks = self.mean(teeth - half, teeth + half)
        troughs = np.maximum(
            self.mean(teeth - 5 * half, teeth - 3 * half), self.mean(teeth + 3 * half, teeth + 5 * half)
        )
        frequencies, contrasts = _maxima(f, np.sum(np.log(peaks / troughs) * (teeth < self.frequencies[-1]), axis=1))
        return frequencies[np.argsort(-contrasts)[:n]]


def _maxima(places: Array, heights: Array) -> tuple[Array, Array]:
    """The place of each local maximum, by a parabola, and its height."""
    tops = 1 + np.flatnonzero((heights[1:-1] >= heights[:-2]) & (heights[1:-1] > heights[2:]))
    left = heights[tops - 1]
    top = heights[tops]
    right = heights[tops + 1]
    shifts = 0.5 * (left - right) / (left - 2 * top + right)
    return places[tops] + shifts * (places[tops + 1] - places[tops - 1]) / 2, top


def _gaps_filled(times: Array, values: Array) -> Array:
    """The values with short gaps interpolated. Gaps that recur, as when channels take turns, would raise aliases."""
    out = values.copy()
    for column in out.T:
        missing = np.isnan(column)
        if missing.any() and not missing.all():
            known = np.flatnonzero(~missing)
            rows = np.flatnonzero(missing)
            rows = rows[np.diff(known, prepend=-np.inf, append=np.inf)[np.searchsorted(known, rows)] <= _MAX_FILLED_GAP]
            column[rows] = np.interp(times[rows], times[known], column[known])
    return out


def _detrended(times: Array, values: Array, tapered: float) -> Array:
    """The values less a straight line, winsorised and tapered, with zero for what is missing."""
    observed = ~np.isnan(values)
    n = np.maximum(observed.sum(axis=0), 1)
    along = ((times - times[0]) / max(times[-1] - times[0], 1e-300))[:, None]
    centred = np.where(observed, values - np.nansum(values, axis=0) / n, 0.0)
    slope = (along - (along * observed).sum(axis=0) / n) * observed
    centred -= slope * (slope * centred).sum(axis=0) / ((slope * slope).sum(axis=0) + 1e-300)
    limit = _WINSOR_LIMIT * np.abs(centred).sum(axis=0) / n
    edge = (np.minimum(along, 1 - along) + 0.5 / len(times)) / tapered
    return centred.clip(-limit, limit) * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
