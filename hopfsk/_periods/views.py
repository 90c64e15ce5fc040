"""The data as each candidate period sees them: a few stretches, binned, without drift or dead runs."""

import math

import numpy as np

from .._data.artefacts import runs_of, usual_run
from .._data.series import Series, moving_mean, spread_over
from .._runtime.arrays import Array
from .._runtime.compiling import kernel
from .._waveform_em.em import Problems

# Empirical choices, unless a comment gives another source.
_DRIFT_CYCLES = 2  # in the moving mean that stands for the drift
_MIN_DRIFT_ROWS = 16  # in that mean
DEAD_CYCLES = 2.5  # a channel that stays at one value for longer is dead
_N_PIECES = 4  # stretches of a long record that a candidate sees
_EDGE_TOLERANCE = 2e-6  # of a bin, for rounding error; a time this near its end belongs to the next
_MAX_HARMONIC = 6.5  # a tone over this many times as fast as a steady candidate is none of its harmonics
_WINSOR_FACTOR = 1.5  # values are winsorised at this many times the size that one cycle in four reaches


@kernel
def _bin(
    values: Array, times: Array, runs: Array, spans: Array, scales: Array, out: tuple[Array, Array, Array, Array]
) -> None:
    """Sum the values of each span in bins.

    `scales` holds each span's bin width, and the run of equal values that is a dead sensor there.
    """
    sums, counts, clock, offsets = out
    row = 0
    for s in range(len(spans)):
        origin = times[spans[s, 0]]
        width = scales[s, 0]
        t = spans[s, 0]
        while t < spans[s, 1] and row < len(clock):
            end = origin + width * (math.floor((times[t] - origin) / width + 2 * _EDGE_TOLERANCE) + 1 - _EDGE_TOLERANCE)
            first = t
            while t < spans[s, 1] and (t == first or times[t] < end):
                clock[row] += times[t] - origin
                for c in range(values.shape[1]):
                    if not (math.isnan(values[t, c]) or runs[t, c] > scales[s, 1]):
                        sums[row, c] += values[t, c]
                        counts[row, c] += 1
                t += 1
            clock[row], row = clock[row] / (t - first), row + 1
        offsets[s + 1] = row


def run_durations(series: Series) -> Array:
    """For each value, how long its channel stays at it; forever if the run is unlike any that recur."""
    out = np.zeros(series.values.shape, dtype=np.float32)
    for column, into in zip(series.values.T, out.T, strict=True):
        firsts, lasts = (runs := runs_of(column, series.offsets)).T
        lengths = lasts - firsts + 1
        durations = series.times[lasts] - series.times[firsts]
        rows = np.arange(lengths.sum()) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)
        into[rows] = np.repeat(np.where(lengths > usual_run(runs), np.inf, durations), lengths)
    return out


def without_drift(series: Series, periods: Array) -> Array:
    """The values less their moving mean, given each trajectory's period."""
    steps = np.diff(series.times, prepend=0) / np.repeat(periods, series.lengths)
    steps = steps.clip(0, _DRIFT_CYCLES / _MIN_DRIFT_ROWS)
    steps[series.offsets[:-1]] = 2 * _DRIFT_CYCLES
    return series.values - moving_mean(np.cumsum(steps), series.values, _DRIFT_CYCLES, series.offsets)


def _tone(values: Array, clock: Array, offsets: Array, frequencies: Array) -> Array:
    """The best sinusoid in each span, at that span's frequency; none at zero."""
    lengths, valid = np.diff(offsets), ~np.isnan(values)
    wave = np.exp(2j * np.pi * clock * np.repeat(frequencies, lengths))[:, None] * valid
    n, folded, match = (
        np.add.reduceat(part, offsets[:-1]) for part in (valid * 1.0, wave**2, np.where(valid, values, 0) * wave.conj())
    )
    n = 1.001 * n + 1  # a ridge, for a tone that the bins fold on to zero or the Nyquist frequency
    amplitudes = 2 * (n * match - (folded * match).conj()) / (n**2 - np.abs(folded) ** 2) * (frequencies[:, None] > 0)
    return (np.repeat(amplitudes, lengths, axis=0) * wave).real


def is_removed(tones: Array, periods: Array, steady: Array) -> Array:
    """Whether each tone is removed for each period. A tone competes once, as a steady candidate, unseen by the rest."""
    return tones * periods[:, None] > _MAX_HARMONIC * steady[:, None]


def winsorise(values: Array, first_rows: Array, n_cycles: Array) -> Array:
    """Winsorise the values in place. Only what recurs can belong to the rhythm, so rarer extremes are clipped."""
    for part, n in zip(np.split(values, first_rows[1:]), n_cycles.tolist(), strict=True):
        sizes = np.fmax(np.abs(part), 0)
        rank = max(len(part) - 2 - int(min(n, len(part) / 4) / 4), 0)
        limit = _WINSOR_FACTOR * np.partition(sizes, rank, axis=0)[rank]
        np.minimum(np.maximum(part, -limit, out=part), limit, out=part)
    return values


def view(series: Series, runs: Array, periods: Array, bins_per_cycle: Array, budgets: Array, tones: Array) -> Problems:
    """The binned, detrended data for each period.

    Each gets about `budgets` rows. `tones` holds a row of frequencies to remove for each, or zeros.
    """
    widths = periods / bins_per_cycle
    widths = np.where(widths > 1, np.floor(widths), widths)
    whole = series.slices()
    spans, owners = [], []
    for i, budget in enumerate((budgets * np.maximum(widths, 1)).astype(int).tolist()):
        pieces = spread_over(whole, budget, budget // _N_PIECES)
        spans += [(piece.start, piece.stop) for piece in pieces]
        owners += [i] * len(pieces)
    rows = np.array(spans)
    scales = np.column_stack([widths, DEAD_CYCLES * periods])[owners]
    durations = series.times[rows[:, 1] - 1] - series.times[rows[:, 0]]
    size = int(np.minimum(rows[:, 1] - rows[:, 0], durations / scales[:, 0] + 2).sum())
    sums, counts = np.zeros((2, size, series.values.shape[1]))
    clock = np.zeros(size)
    offsets = np.zeros(len(rows) + 1, dtype=np.int64)
    _bin(series.values, series.times, runs, rows, scales, (sums, counts, clock, offsets))
    sums = sums[: offsets[-1]]
    counts = counts[: offsets[-1]]
    clock = clock[: offsets[-1]]
    binned = Series(np.where(counts > 0, sums, np.nan) / np.maximum(counts, 1), clock, offsets, counts)
    values = without_drift(binned, periods[owners])
    for frequencies in tones[owners].T:
        values -= _tone(values, clock, offsets, frequencies)
    problems = Problems(Series(values, clock, offsets, counts), np.array(owners), values)
    winsorise(values, problems.first_rows, problems.durations / periods)
    return problems
