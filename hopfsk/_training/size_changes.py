"""How the size of a rhythm changes from cycle to cycle, which is what tells a cycle from a focus."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import settling
from .._data.series import Series, binned, moving_mean, spread_over
from .._periods import views
from .._periods.proposals import LOOSE
from .._periods.rhythm import Rhythm
from .._periods.tracking import diffusion
from .._periods.winner import followed
from .._runtime.arrays import Array
from .._waveform_em.em import Problems

_BINS = 24  # in a cycle
_MAX_ROWS = 12_000  # of bins, to bound the time
_N_PIECES = 16  # in which those are spread over the record
_MIN_ROWS = 6  # behind one size, however sparse the times
_N_STAGES = 48  # into which the time since the start is cut
_STARTED = 0.5  # of the largest size, at which a rhythm has begun
_OVER = 0.12  # of the largest size, below which it has ended


class Sizes(NamedTuple):
    """Of the stretch in which the rhythm is present, cut into thirds."""

    early_fall: float  # in log size, from the first third to the second
    late_fall: float  # from the second to the last
    fall_error: float  # the standard error of each
    scatter: float  # the relative SD around that course, less the noise's
    noise: float  # the relative error of one cycle's size
    n_cycles: float


def _sample(series: Series, period: float) -> tuple[Series, Array, Array]:
    """Bins from all over the record, with the trajectory of each and the time since its start."""
    width = max(1, int(period / _BINS))
    piece = int(max(_MAX_ROWS * width / _N_PIECES, 10 * period))
    spans = spread_over(series.slices(), _MAX_ROWS * width, piece)
    rows = binned(replace(series.take(spans), inputs=series.inputs[:0]), width)
    owners = np.searchsorted(series.offsets, [span.start for span in spans], side="right") - 1
    owners = np.repeat(owners, rows.lengths)
    return rows, owners, rows.times - series.times[series.offsets[owners]]


def _local_sizes(rows: Series, rhythm: Rhythm) -> tuple[Array, Array]:
    """The factor on the waveform over a cycle around each row, and its variance. NaN where nothing was seen."""
    period = rhythm.period
    targets = views.without_drift(rows, np.full(len(rows), period))
    problems = Problems(replace(rows, values=targets), np.zeros(len(rows), dtype=int), targets)
    model = rhythm.waveform
    if not rhythm.sparse:
        model = model._replace(diffusion=diffusion(np.array([period]), LOOSE))
    wave = followed(problems, model).tracked.expected + 0 * targets
    products = np.column_stack([np.nansum(each, axis=1) for each in (wave * targets, wave**2, targets**2)])
    window = max(period, _MIN_ROWS * problems.row_steps[0])
    match, power, total = moving_mean(rows.joined_times(window), products, window, rows.offsets).T
    power = np.where(power > 0.3 * np.median(power) + 1e-12, power, np.nan)
    n_values = window / problems.row_steps[0] * targets.shape[1]
    return np.maximum(match / power, 0), np.maximum(total - match**2 / power, 0) / power / (n_values - 2)


def _mean_by(groups: Array, values: Array) -> Array:
    """For each value, the mean of its group."""
    return (np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))[groups]


def _present(sizes: Array, elapsed: Array) -> Array:
    """The rows from the rhythm's start to its end."""
    course = _mean_by((elapsed / (elapsed.max() + 1e-9) * _N_STAGES).astype(int), sizes)
    start = elapsed[course >= _STARTED * course.max()].min()
    end = elapsed[course >= _OVER * course.max()].max()
    return (elapsed >= start) & (elapsed <= end)


def measure_sizes(series: Series, rhythm: Rhythm) -> Sizes | None:
    """None if too little was seen."""
    rows, owners, elapsed = _sample(settling.settled(series, rhythm.period, settling.NOTABLE_SHARE), rhythm.period)
    sizes, variances = _local_sizes(rows, rhythm)
    known = np.isfinite(sizes)
    if np.count_nonzero(sizes[known]) < _MIN_ROWS:
        return None
    gains = np.sqrt(_mean_by(owners[known], sizes[known] ** 2)) + 1e-12  # trajectories may each have their own
    sizes = sizes[known] / gains
    variances = variances[known] / gains**2
    elapsed = elapsed[known]
    present = _present(sizes, elapsed)
    sizes = sizes[present]
    variances = variances[present]
    elapsed = elapsed[present]
    along = (elapsed - elapsed.min()) / (np.ptp(elapsed) + 1e-9)
    thirds = np.minimum((3 * along).astype(int), 2)
    if len(np.unique(thirds)) < 3:
        return None
    means = np.bincount(thirds, sizes) / np.bincount(thirds) + 1e-3
    course = np.exp(np.polynomial.Polynomial.fit([1 / 6, 1 / 2, 5 / 6], np.log(means), 1)(along))
    course *= sizes.sum() / course.sum() + 1e-12
    squared = np.mean(course**2)
    spread = np.mean((sizes - course) ** 2) / squared
    noise = np.mean(variances) / squared
    n_cycles = len(sizes) / len(rows.values) * rows.durations.sum() / rhythm.period
    return Sizes(
        early_fall=np.log(means[0] / means[1]),
        late_fall=np.log(means[1] / means[2]),
        fall_error=np.sqrt(6 * (spread + noise) / max(n_cycles, 1)),
        scatter=np.sqrt(max(spread - noise, 0)),
        noise=np.sqrt(noise),
        n_cycles=n_cycles,
    )
