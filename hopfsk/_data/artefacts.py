"""Finds spikes and stuck or saturated stretches, which then count as missing."""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel

# Empirical choices, unless a comment gives another source.
_WINDOW = 7  # samples in the running median
_LOCAL_SPREADS = 3  # a spike also exceeds its neighbours' own spread, which spares steep transients
_SPIKE_FACTOR = 4  # a spike is this many times a usual step: 7 SDs of white noise
_STEP_QUANTILE = 0.8  # defines a usual step
_MIN_STUCK_RUN = 4  # samples
_STUCK_FACTOR = 3  # a stuck stretch is this many times a usual run
_RUN_QUANTILE = 0.98  # defines a usual run of equal values
_MIN_CHANGES = 10  # of value in a channel; with fewer, it gets no limits


class Limits(NamedTuple):
    jump: Array  # by channel: a spike stands at least this far from its neighbours' median
    run: Array  # by channel: this many equal values in a row are a stuck sensor


def find_limits(values: Array) -> Limits:
    """Each channel's thresholds for spikes and stuck stretches, from its usual steps and runs."""
    jumps, runs = [], []
    for column in values.T:
        steps = np.abs(np.diff(column[~np.isnan(column)]))
        changes = np.flatnonzero(steps)
        if len(changes) < _MIN_CHANGES:
            jumps.append(np.inf)
            runs.append(np.inf)
            continue
        jumps.append(_SPIKE_FACTOR * np.quantile(steps[changes], _STEP_QUANTILE))
        # Coarsely rounded data repeat values all the time, and not only at their limits.
        levels = column[~np.isnan(column)][changes[1:]]
        inner = np.diff(changes)[(levels > levels.min()) & (levels < levels.max())]
        runs.append(max(_MIN_STUCK_RUN, _STUCK_FACTOR * np.quantile(inner, _RUN_QUANTILE)) if len(inner) else np.inf)
    return Limits(np.array(jumps, dtype=float), np.array(runs, dtype=float))


def runs_of(column: Array, offsets: Array) -> Array:
    """The first and the last row of each run of equal values."""
    repeats = np.concatenate([[False], column[1:] == column[:-1], [False]])
    repeats[offsets[:-1]] = False
    return np.flatnonzero(repeats[1:] != repeats[:-1]).reshape(-1, 2)


def usual_run(runs: Array) -> float:
    """The length beyond which a run is unlike those that recur, such as nights or saturated peaks."""
    return _STUCK_FACTOR * float(np.sort(np.append(runs[:, 1] - runs[:, 0] + 1, [2] * 3))[-3])


@inlined
def _is_spike(column: Array, t: int, jump: float, window: Array) -> bool:
    start = max(0, min(t - _WINDOW // 2, len(column) - _WINDOW))
    n = 0
    for i in range(start, min(start + _WINDOW, len(column))):
        if not math.isnan(column[i]):
            window[n] = column[i]
            n += 1
    if n <= _WINDOW // 2:
        return False
    median = 0.0
    for stage in range(2):  # the median, then the median distance from it
        for i in range(n):
            value = abs(window[i] - median) if stage else window[i]
            j = i
            while j > 0 and value < window[j - 1]:
                window[j], j = window[j - 1], j - 1
            window[j] = value
        median = median if stage else window[n // 2]
    return abs(column[t] - median) > jump + _LOCAL_SPREADS * window[n // 2]


@kernel
def _blank(values: Array, offsets: Array, jumps: Array, runs: Array, window: Array) -> tuple[int, int]:
    n_spikes = n_stuck = 0
    for s in range(len(offsets) - 1):
        for c in range(values.shape[1]):
            column = values[offsets[s] : offsets[s + 1], c]
            n = len(column)
            run = 1
            for t in range(1, n + 1):
                if t < n and column[t] == column[t - 1]:
                    run += 1
                    continue
                if run >= runs[c]:
                    n_stuck += run
                    for i in range(t - run, t):
                        column[i] = math.nan
                run = 1
            for t in range(n):
                before = column[t - 1 if t else min(3, n - 1)]
                after = column[min(t + 1, n - 1)]
                calm = abs(column[t] - before) <= jumps[c] and abs(column[t] - after) <= jumps[c]
                if not calm and _is_spike(column, t, jumps[c], window):
                    n_spikes += 1
                    column[t] = math.nan
    return n_spikes, n_stuck


def blank_artefacts(values: Array, offsets: Array, limits: Limits) -> tuple[int, int]:
    """Set spikes and stuck stretches to NaN in place, and count the values of each kind."""
    if not values.shape[1] == len(limits.jump) == len(limits.run) or offsets[-1] != len(values):
        raise ValueError("The limits and the data do not match.")
    return _blank(values, offsets, limits.jump, limits.run, np.empty(_WINDOW))


@kernel
def _blank_runs(values: Array, longest: Array, last: Array, runs: Array) -> None:
    for t in range(len(values)):
        for c in range(len(last)):
            runs[c], last[c] = runs[c] + 1 if values[t, c] == last[c] else 1, values[t, c]
            if runs[c] >= longest[c]:
                values[t, c] = math.nan


class StuckSensor:
    """Blanks stuck stretches causally: a run counts as missing once it has grown long enough."""

    def __init__(self, limits: Limits) -> None:
        self._longest = limits.run
        self._last = np.full(len(limits.run), np.nan)
        self._runs = np.zeros(len(limits.run))

    def blank(self, values: Array) -> None:
        if values.shape[1] != len(self._last):
            raise ValueError("The limits and the data do not match.")
        _blank_runs(values, self._longest, self._last, self._runs)
