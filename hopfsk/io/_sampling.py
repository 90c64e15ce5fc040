"""Puts rows in time order, tells replicates from the ticks of a coarse clock, and finds the sampling interval."""

import numpy as np

from .._data.series import Series, channel_means, without_replicates
from .._runtime.arrays import Array

# Empirical choices.
_MAX_REPEAT_SHARE = 0.05  # of the rows; more come from a coarse clock, or from several trajectories
_MIN_ORDERED_RATIO = 0.8  # the `_step_over_scatter` below which rows do not follow each other in time
_MIN_REPLICATE_RATIO = 0.5  # the same, below which they are no replicates either
_MAX_FIGURES = 7  # significant figures; times with fewer may have been rounded
_N_SAMPLED = 1000  # times, which rule most numbers of figures out
_CLOCK_SLACK = 4.0  # in ticks of a coarse clock
_MIN_GAP = 6.0  # in ticks, of a real gap
_MAX_TIMES = 100  # of a usual experiment with replicates
_MAX_REPLICATES = 24
_PRIOR_LOG_ODDS = 4.0  # of replicates in such an experiment, and against them in a larger one
_ORDERED_Z = 4.0  # standard errors of the correlation between neighbouring rows


def _log_odds_of_order(times: Array, column: Array) -> float:
    """The log odds that rows which share a time follow each other, and are no replicates.

    Under a coarse clock, the rows of a tick follow the slope between the ticks, and resemble their neighbours.
    """
    _, firsts, ticks, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
    places = np.arange(len(times)) - firsts[ticks]
    means = np.bincount(ticks, column) / counts
    deviations = column - means[ticks]
    deviations -= (np.bincount(places, deviations) / np.bincount(places))[places]  # a replicate may have an offset
    n_free = len(times) - len(counts)
    variance = deviations @ deviations / n_free + 1e-300

    slopes = np.gradient(means)
    slopes -= slopes.mean()
    real_share = max(1 - variance / counts.mean() / 2 / (np.mean(slopes**2) + 1e-300), 0)
    expected = real_share * slopes[ticks] * ((places + 0.5) / counts[ticks] - 0.5)
    by_slope = (deviations @ expected - expected @ expected / 2) / variance

    within = np.flatnonzero(places)
    correlation = 1 - np.mean((deviations[within] - deviations[within - 1]) ** 2) / (2 * variance)
    return np.inf if correlation * np.sqrt(n_free) > _ORDERED_Z else float(by_slope)


def _is_small_experiment(times: Array) -> bool:
    counts = np.unique(times, return_counts=True)[1]
    return bool(3 <= len(counts) <= _MAX_TIMES and counts.max() <= _MAX_REPLICATES)


def _are_replicates(times: Array, values: Array) -> bool:
    """Whether rows that share a time are replicates. The file must have them in the order of their times."""
    if len(np.unique(times)) < 3:
        return False
    filled = np.where(np.isnan(values), channel_means(values), values)
    log_odds = sum(_log_odds_of_order(times, column) for column in filled.T[:: 1 + values.shape[1] // 50])
    return bool(log_odds < (_PRIOR_LOG_ODDS if _is_small_experiment(times) else -_PRIOR_LOG_ODDS))


def _last_figures(times: Array, n_figures: int) -> Array:
    """The unit of each time's last significant figure."""
    return np.maximum(10 ** np.floor(np.log10(np.abs(times) + 1e-300)) / 10 ** (n_figures - 1), 1e-200)


def _unrounded_times(times: Array) -> Array | None:
    """The even times that give these when rounded to a number of significant figures, if there are such."""
    for figures in range(2, _MAX_FIGURES):
        scaled = times[-_N_SAMPLED:] / _last_figures(times[-_N_SAMPLED:], figures)
        if np.any(np.abs(scaled - np.rint(scaled)) >= 1e-6):
            continue
        units = _last_figures(times, figures)
        if np.all(np.abs(times / units - np.rint(times / units)) < 1e-6):
            units = np.maximum(units, units[times != 0].min(initial=1))
            even = np.polyval(np.polyfit(rows := np.arange(len(times)), times, 1, w=1 / units), rows)
            coarse = units.max() > 0.03 * (even[1] - even[0]) and np.ptp(np.diff(times)) > 1e-6 * (even[1] - even[0])
            return even if coarse and units.max() > units.min() and np.all(np.abs(times - even) < 0.6 * units) else None
    return None


def _spread_over_ticks(times: Array) -> Array | None:
    """Times for rows that share the ticks of a coarse clock. Its real gaps stay."""
    jumps = np.diff(times)
    if np.count_nonzero(jumps) < 3:
        return None
    tick = np.median(jumps[jumps > 0])
    pieces = []
    for piece in np.split(times, 1 + np.flatnonzero(jumps > _MIN_GAP * tick)):
        # Each new value marks an exact time, whereas the first and the last run may be cut short.
        rows = np.arange(len(piece))
        changes = 1 + np.flatnonzero(np.diff(piece))
        if len(changes) < 2:
            pieces.append(piece[0] + (np.ptp(piece) + tick) * rows / len(rows))
            continue
        even = piece[0] + np.polyfit(changes, piece[changes], 1)[0] * rows
        if np.ptp(piece - even) > _CLOCK_SLACK * tick:  # the rate changes
            even = np.interp(rows, [0, *changes, len(piece)], [piece[0], *piece[changes], piece[-1] + tick])
        pieces.append(even)
    return spread if np.all(np.diff(spread := np.concatenate(pieces)) > 0) else None


def in_time_order(times: Array, values: Array, lines: Array, notes: list[str], replicates: bool) -> tuple[Array, Array]:
    """Rows in time order, with times that repeat only through rounding spread out again.

    With `replicates`, those that repeat are known to be such.
    """
    if not np.isfinite(times).all() and np.any(lost := ~np.isfinite(times) & ~np.isnan(values).all(axis=1)):
        raise ValueError(
            f"Line {lines[np.argmax(lost)]} has values but no time. Fill it in, or choose other rows or times "
            "with --skip-rows or --time-column."
        )
    if n_empty := np.sum(~np.isfinite(times)):
        notes.append(f"{n_empty} rows with no time and no signal were skipped.")
        times, values, lines = (array[np.isfinite(times)] for array in (times, values, lines))
    if np.any(np.diff(times) < 0):
        order = np.argsort(times, kind="stable")
        shuffled = bool(np.any(np.diff(times) > 0))
        times = times[order]
        values = values[order]
        lines = lines[order]
        notes.append("Rows were sorted by time.")
    else:
        shuffled = False
    if not (shuffled or replicates) and len(times) > 3 and (even := _unrounded_times(times)) is not None:
        notes.append("Times were rounded to a few figures, and were made even again.")
        return even, values
    if not (repeats := np.diff(times) == 0).any():
        return times, values
    copies = repeats & np.all((values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1])), axis=1)
    if np.array_equal(copies, repeats):
        notes.append(f"{copies.sum()} rows that repeat another exactly were dropped.")
        return times[np.r_[True, ~copies]], values[np.r_[True, ~copies]]
    if not replicates and repeats.sum() <= max(_MAX_REPEAT_SHARE * len(times), 1):
        notes.append(f"{repeats.sum()} rows repeat a time, first in line {lines[1:][repeats][0]}, and were averaged.")
        averaged = without_replicates(Series(values, times, np.array([0, len(times)])))
        return averaged.times, averaged.values
    smoothness = _step_over_scatter(values, repeats)
    unordered = shuffled or smoothness < _MIN_ORDERED_RATIO
    may_replicate = _is_small_experiment(times) and smoothness > _MIN_REPLICATE_RATIO
    if replicates or (may_replicate if unordered else _are_replicates(times, values)):
        notes.append(
            f"Rows that share a time are replicates: {len(times)} rows at {len(times) - repeats.sum()} times."
            + " If they are of several trajectories, name their labels with --trajectory-column." * (not replicates)
        )
        return times, values
    if unordered or (spread := _spread_over_ticks(times)) is None:
        raise ValueError(
            f"Line {lines[1:][repeats][0]} repeats the time of line {lines[:-1][repeats][0]}. If the rows are of "
            "several trajectories, name their labels with --trajectory-column. If they are of several tables, choose "
            "one with --table or --header-row."
        )
    notes.append("Times repeat because they were rounded, and were spread evenly.")
    return spread, values


def _step_over_scatter(values: Array, repeats: Array) -> float:
    """How far rows are from those one time stamp later, over their neighbours. It is low for interleaved traces."""
    run = round(len(values) / (np.count_nonzero(~repeats) + 1))
    near, far = (np.nansum(np.abs(values[lag:] - values[:-lag])) for lag in (1, max(run, 1)))
    return float(far / (near + 1e-300))


def find_interval(times: list[Array]) -> tuple[float, bool]:
    """The typical step, and whether every time lies on an even grid but for rounding."""
    steps = np.concatenate([np.diff(t) for t in times])
    if not steps.all():  # replicates
        return find_interval([np.unique(t) for t in times])[0], False
    mean = float(steps.mean())
    if np.ptp(steps) < 0.01 * mean / max(map(len, times)):  # so they cannot stray from the grid
        return float(f"{mean:.12g}"), True
    # Rounded even times have two neighbouring steps, such as 0.03 and 0.04. A skipped row doubles one instead.
    rounding = np.ptp(steps) if np.ptp(steps) < 0.6 * steps.min() else 0.0
    regular = all(np.ptp(t - mean * np.arange(len(t))) < max(0.03 * mean, 1.5 * rounding) for t in times)
    regular &= not rounding or np.ptp(steps) < 0.03 * mean or len(np.unique(np.round(steps / rounding, 2))) == 2
    return float(f"{mean if regular else np.median(steps):.12g}"), bool(regular)


def with_blank_lines(values: Array, lines: Array, notes: list[str]) -> Array:
    """Without times, a blank line in a lone column is a missing sample, unless the whole file is spaced out."""
    n_blank = int(lines[-1] - lines[0]) + 1 - len(lines)
    if not 0 < n_blank < 0.3 * len(lines):
        return values
    if values.shape[1] > 1:
        notes.append(f"{n_blank} empty rows were skipped. If they are missing samples, write NaN in them.")
        return values
    notes.append(f"{n_blank} empty rows count as missing samples.")
    filled = np.full((len(lines) + n_blank, 1), np.nan)
    filled[lines - lines[0]] = values
    return filled
