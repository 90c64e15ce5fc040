"""The size, the level and the peak of the rhythm in the first channel, on the fitted path through the data's cycles.

The map alone cannot give them. Unless the data show the pull towards a cycle, a large state and a trend that cancels it
fit as well as a small state does. And a phase that lingers makes the mean over phases differ from that over time.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._data.series import Series, moving_mean
from .._filters.sweep import Smoothed
from .._inference.crossings import unwrapped
from .._inference.fitted import Fitted
from .._model.cycle import on_circle, peak_phase
from .._model.model import Map
from .._model.noise import RED, RED_TIME, WHITE
from .._model.waveform import Waveform, to_harmonics
from .._report.determination import relative_errors
from .._runtime.arrays import Array
from .._statistics.populations import mean_of, student_factor
from .._waveform_em.harmonics import noise_spectrum

_CIRCLE = on_circle(np.linspace(0, 2 * np.pi, 512, endpoint=False))
_MIN_ROWS = 5  # in a moving mean, however sparse the times
_RIDGE = 1e-4  # on the harmonics above the first, which whole numbers of samples in a cycle cannot tell apart
_QUIET = 0.3  # of the usual radius; smaller cycles say less of the shape
_MAY_BE_TOP = 2.0  # standard errors beneath the highest point
_BUMP_CYCLES = 4  # a swelling that lasts fewer may be a bump of the baseline
_MAX_BLOCKS = 12  # of the record, whose sizes show the scatter


class Cycle(NamedTuple):
    """In the units of the standardised channel."""

    half_range: float
    half_range_error: float
    level: float
    level_error: float
    peak_phase: float = 0.0


class _Folded(NamedTuple):
    shape: Map  # of one channel, with a mean of zero
    sizes: Array  # by row: the factor on that shape
    wave: Array  # by row: their product
    misfit: float  # the RMS of what that leaves of the path's swings, relative to theirs


class _FittedPath:
    """The first channel as the model has it, with its trend, at the rows where it was observed."""

    def __init__(self, fitted: Fitted, sample: Series, smoothed: Smoothed, present: Array) -> None:
        model = fitted.model
        self._map = fitted.standard_map.with_coef(fitted.standard_map.coef[:1])
        self._sample = sample
        self._omega = model.dynamics.omega
        self._window = max(model.dynamics.period, _MIN_ROWS * sample.usual_step)
        self._clock = sample.joined_times(self._window)
        self._missing = np.where(np.isnan(sample.values[:, :1]), np.nan, 0.0)
        self.counted = present & ~np.isnan(sample.values[:, 0])
        trend, gains = smoothed.baseline_at()
        values = self._map.values(smoothed.means)[:, 0] * gains[:, 0] + trend @ fitted.loadings[0]
        state = fitted.state(smoothed.means)
        self._radius = np.abs(state) * gains[:, 0]
        self._swings = self._less_trend(values[:, None])[:, 0]
        self.phases = np.angle(state)

    def _mean(self, values: Array) -> Array:
        return moving_mean(self._clock, values + self._missing, self._window, self._sample.offsets)

    def _less_trend(self, values: Array) -> Array:
        return values - self._mean(values)

    def even_phases(self) -> Array:
        """Without what they gain and lose again within a cycle, so that each phase takes the same time."""
        sample = self._sample
        paths = [unwrapped(sample.times[rows], self.phases[rows], self._omega) for rows in sample.slices()]
        turned = self._omega * sample.elapsed
        return turned + self._mean((np.concatenate(paths) - turned)[:, None])[:, 0]

    def _shape(self, points: Array) -> Map:
        """A waveform has one shape at every size. A polynomial's is fitted, as it may be wild where no data lie."""
        if isinstance(self._map, Waveform):
            return self._map.with_coef(self._map.coef * (np.arange(self._map.coef.shape[1]) > 0))
        degree = self._map.degree
        series = Waveform(np.zeros((1, 2 * degree + 1)), degree, np.inf, np.zeros((1, 1)), 0)
        quiet = _QUIET * np.quantile(self._radius, 0.75) + 1e-150
        columns = self._less_trend(series.terms(points)[:, 1:])
        weighted = columns.T * (self.counted / (self._radius**2 + quiet**2))
        gram = weighted @ columns
        ridge = (_RIDGE * (np.arange(2 * degree) // 2) ** 2 + 1e-12) * gram.diagonal()[:2].mean() + 1e-300
        return series.with_coef(np.r_[0, np.linalg.solve(gram + np.diag(ridge), weighted @ self._swings)][None])

    def fold(self, phases: Array) -> _Folded:
        """The trend is taken off the path and off the shape alike, which therefore distorts neither."""
        points = self._radius[:, None] * on_circle(phases)
        shape = self._shape(points)
        wave = shape.values(points)
        swings = self._less_trend(wave)[:, 0]
        match, power = self._mean(np.column_stack([swings * self._swings, swings**2])).T
        factors = np.maximum(match, 0) / (power + 1e-9 * power.mean() + 1e-300)
        left = (self._swings - factors * swings)[self.counted]
        misfit = np.linalg.norm(left) / (np.linalg.norm(self._swings[self.counted]) + 1e-300)
        return _Folded(shape, factors * self._radius, factors * wave[:, 0], float(misfit))


def _lasting(sizes: Array, rows_per_cycle: float) -> Array:
    """Their running median. It keeps a decay as it is, and cuts a bump of the baseline."""
    width = max(int(rows_per_cycle / 2), 1)
    firsts = np.arange(0, len(sizes), width)
    blocks = np.add.reduceat(sizes, firsts) / np.diff(firsts, append=len(sizes))
    medians = median_filter(blocks, 2 * _BUMP_CYCLES * 2 + 1)
    for i in range(min(2 * _BUMP_CYCLES, (len(blocks) + 1) // 2)):
        medians[i], medians[-1 - i] = np.median(blocks[: 2 * i + 1]), np.median(blocks[-1 - 2 * i :])
    return np.interp(np.arange(len(sizes)), firsts + width / 2, medians)


def _typical(sizes: Array, weights: Array) -> float:
    return float(np.quantile(sizes, 0.5, weights=weights + 1e-300, method="inverted_cdf"))


def _scatter(sizes: Array, n_cycles: float) -> float:
    """The relative error of the typical size, from how far stretches differ beyond a steady growth or decay."""
    n_blocks = int(min(n_cycles, _MAX_BLOCKS, len(sizes)))
    if n_blocks < 4:
        return 0.0
    means = np.array([block.mean() for block in np.array_split(sizes, n_blocks)]) + 1e-150
    bends = means[1:-1] - np.sqrt(means[2:] * means[:-2])
    return float(np.sqrt(np.mean(bends**2) / 1.5 / np.sum(means**2)) * student_factor(n_blocks - 2))


def _error_from_noise(fitted: Fitted, shape: Map, step: float, n_rows: float) -> float:
    """Of the half range of a shape in the data's size. A harmonic that the noise drowns was shrunk, and adds little."""
    model = fitted.model
    sizes = model.noise.sizes.copy()
    sizes[:, RED] *= model.noise.red or model.observation.trend_size == RED  # a waveform's level is red noise too
    spectra = noise_spectrum(sizes[None], np.array([model.dynamics.omega]), np.array([step]), np.ones(1), shape.degree)
    variances = 2 * (fitted.loadings[0] ** 2 @ spectra[0])[1:] / n_rows
    powers = np.abs(to_harmonics(shape.coef)[0, 1:]) ** 2
    variances[1:] *= powers[1:] / (powers[1:] + 2 * variances[1:])
    curve = shape.values(_CIRCLE)[:, 0]
    peak, trough = shape.terms(_CIRCLE[[curve.argmax(), curve.argmin()]])[:, 1:]
    return float(np.sqrt(np.repeat(variances, 2) @ ((peak - trough) / 2) ** 2))


def _gain(sample: Series, smoothed: Smoothed, present: Array) -> tuple[float, float]:
    totals, counts = (
        np.add.reduceat(each, sample.offsets[:-1]) for each in (smoothed.gains[:, 0] * present, present * 1.0)
    )
    gain = mean_of(totals[counts > 0] / counts[counts > 0], np.zeros(1))
    return gain.value, gain.widened_error


def _on_the_cycle(fitted: Fitted) -> Cycle:
    """The map's own, at the usual gain."""
    terms = fitted.standard_map.terms(_CIRCLE)
    curve = terms @ fitted.standard_map.coef[0]
    directions = fitted.loadings[0] @ fitted.fit.uncertainty.coef_directions
    half_error = np.linalg.norm(directions @ (terms[curve.argmax()] - terms[curve.argmin()])) / 2
    return Cycle(
        np.ptp(curve) / 2, float(half_error), curve.mean(), float(np.linalg.norm(directions @ terms.mean(axis=0)))
    )


def plateau_error(fitted: Fitted) -> float:
    """Of a waveform's peak, in radians, from the furthest phase that may be as high. A flat top has no sharp time."""
    shape = fitted.standard_map
    if not isinstance(shape, Waveform) or fitted.fit.diagnostics.in_variance:
        return 0.0
    terms = shape.terms(_CIRCLE)
    top = np.argmax(terms @ shape.coef[0])
    falls = terms[top] - terms
    errors = np.linalg.norm(fitted.loadings[0] @ fitted.fit.uncertainty.coef_directions @ falls.T, axis=0)
    may_be_top = falls @ shape.coef[0] <= _MAY_BE_TOP * errors
    # At a sinusoid's peak, those phases reach twice as many standard errors from it.
    return float(np.arccos(np.clip(_CIRCLE[may_be_top] @ _CIRCLE[top], -1, 1)).max() / (2 * _MAY_BE_TOP))


def _size(fitted: Fitted, sample: Series, folded: _Folded, counted: Array) -> tuple[float, float]:
    model = fitted.model
    weights = np.ones(len(counted))
    if not model.dynamics.has_cycle:  # each row counts by its power, so that the silence after it does not
        rows_per_cycle = model.dynamics.period / sample.usual_step
        weights = np.concatenate([_lasting(folded.sizes[rows], rows_per_cycle) for rows in sample.slices()]) ** 2
    groups = fitted.baseline.groups(sample)
    each = [_typical(folded.sizes[rows], (weights * counted)[rows]) for rows in groups if counted[rows].any()]
    sizes = folded.sizes[counted]
    n_cycles = sample.durations.sum() / model.dynamics.period * counted.mean()
    size = mean_of(np.array(each), np.array([each[0] * _scatter(sizes, n_cycles)]))
    n_rows = np.sum(np.minimum(sizes / (size.value + 1e-150), 1) ** 2) + 1e-9  # smaller cycles say less
    shape = folded.shape.with_coef(folded.shape.coef * size.value)
    half = np.ptp(folded.shape.values(_CIRCLE)) / 2
    if not half * size.value > 0:  # the whole waveform was shrunk away, as under a rhythm in the variance
        return 0.0, np.inf
    return half * size.value, np.hypot(
        half * size.widened_error, _error_from_noise(fitted, shape, sample.usual_step, n_rows)
    )


def _level(fitted: Fitted, sample: Series, wave: Array, relative_error: float) -> tuple[float, float]:
    """The data's mean, less what the parts of cycles add to it. `relative_error` is that of their size."""
    model = fitted.model
    levels = sample.values[:, 0] - wave
    levels = levels - np.sum(model.forcing.on_channels(sample.inputs) * fitted.loadings[0], axis=-1)
    firsts = [rows.start for rows in fitted.baseline.groups(sample)]
    counts = np.add.reduceat(~np.isnan(levels), firsts, dtype=int)
    means = (np.add.reduceat(np.nan_to_num(levels), firsts) / np.maximum(counts, 1))[counts > 0]
    sizes = model.noise.sizes
    memories = np.minimum(2 * sizes[:, RED_TIME] / sample.usual_step, counts.sum()).clip(1)
    noise = fitted.loadings[0] ** 2 @ (sizes[:, WHITE] + model.noise.red * sizes[:, RED] * memories)
    level = mean_of(means, np.hypot(np.sqrt([noise / max(counts.sum(), 1)]), relative_error * wave.mean()))
    return level.value, level.widened_error


def measure_cycle(fitted: Fitted, sample: Series, smoothed: Smoothed, present: Array) -> Cycle:
    """`sample` is standardised, and on the rhythm's own clock.

    Where the data show the pull towards a cycle, the path may be mostly on its way there, and the cycle is what counts.
    """
    is_cycle_known = fitted.model.dynamics.has_cycle and np.isfinite(relative_errors(fitted)[1])
    path = _FittedPath(fitted, sample, smoothed, present)
    if is_cycle_known or not path.counted.any():
        own = _on_the_cycle(fitted)
        if not fitted.model.noise.drifts:
            return own
        gain, gain_error = _gain(sample, smoothed, present)
        wave = smoothed.gains[:, 0] * (fitted.standard_map.values(smoothed.means)[:, 0] - own.level)
        half_error = np.hypot(own.half_range_error * gain, own.half_range * gain_error)
        return Cycle(own.half_range * gain, half_error, *_level(fitted, sample, wave, 0.0))
    folded = path.fold(path.phases)
    half, half_error = _size(fitted, sample, folded, path.counted)
    even = path.fold(path.even_phases())
    level = _level(fitted, sample, even.wave, min(np.hypot(half_error / (half + 1e-300), even.misfit), 1))
    peak = 0.0 if isinstance(fitted.standard_map, Waveform) else peak_phase(folded.shape)
    return Cycle(half, half_error, *level, peak)
