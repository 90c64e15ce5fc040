"""Finds the episodes of a rhythm and the course of its clock, by alternating between the clock and the phase."""

import numpy as np

from .._data.events import one_in_each_cycle
from .._data.series import Series, binned, moving_mean, paced
from .._filters.best_path import best_path
from .._runtime.arrays import Array
from .._runtime.workers import Mapper, in_threads, in_turn
from .pace_smoother import LAG, PACE, SmoothedClock, Steps, fit_clock
from .quarters import Quarters, is_present, measure_quarters
from .template import Template, as_signal, follow_phase, gains_at, without_drift
from .timing import Timing

# Empirical choices.
_LOOSE_CV = 0.12  # of the cycles' lengths, as for the judge's loose candidates
_MIN_CV = 0.04
_N_ROUNDS = 4
_MIN_CYCLES = 8  # in which a rhythm can be seen to start or stop
_MIN_PAUSE = 3.5  # cycles between two events; in less, one or two were missed
_GRID_STEP = 0.09  # in log period
_FIRST_BINS = 24  # in the shortest cycle
_STIFFNESS = 10.0  # in nats, of changing the period e-fold
_STIFFNESS_BY_CYCLES = 0.2  # its growth with the root of the number of cycles
_FIRST_WINDOW = 2.0  # cycles over which the first paces are smoothed
_FILTER_DELAY = 0.5  # in cycles
_MIN_INFORMATION = 0.01  # on a phase
_MAX_PACE_STEP = 1.0  # in one round; the linearised phase does not hold beyond it
_LONGEST_GAP = 2.0  # cycles without data, across which they are still counted


def _by_row(quarters: Quarters, by_quarter: Array, times: Array) -> Array:
    return by_quarter[np.searchsorted(quarters.edges[1:-1], times)]


def _quarters(signal: Series, template: Template, cv: float) -> Quarters:
    rows = without_drift(signal, template)
    return measure_quarters(rows, template, follow_phase(rows, template, cv))


def _is_too_short(signal: Series, template: Template, n_cycles: float) -> bool:
    return bool(signal.durations[0] < n_cycles * template.period or signal.n_observed < 3 * max(n_cycles, 2))


def _between_events(times: Array, events: Array, period: float) -> Array:
    """For each row of a train, whether it is outside any long pause."""
    edges = np.r_[times[0], events, times[-1]]
    following = np.searchsorted(events, times)
    is_near = np.minimum(times - edges[following], edges[following + 1] - times) < period / 2
    return (np.diff(edges)[following] < _MIN_PAUSE * period) | is_near


def find_episodes(series: Series, template: Template, cv: float, least_size: float = 0.0) -> Array:
    """For each row on a steady clock, whether the rhythm is present."""
    present = np.ones(len(series.times), dtype=bool)
    for rows in series.slices():
        one = series.take([rows])
        if (events := one_in_each_cycle(one.times, one.values, template.period)) is not None:
            present[rows] = _between_events(one.times, events, template.period)
        elif not _is_too_short(one, template, _MIN_CYCLES):
            signal = as_signal(one, template)
            quarters = _quarters(signal, template, max(cv, _LOOSE_CV))
            present[rows] = _by_row(quarters, is_present(quarters, least_size), signal.times)
    return present


def _first_paces(signal: Series, template: Template, band: tuple[float, float], mapper: Mapper) -> Array:
    """The first guess at the paces: the best path through a grid of steady clocks."""
    grid = np.exp(np.arange(np.log(band[0]), np.log(band[1]) + _GRID_STEP, _GRID_STEP))
    rows = binned(signal, int(band[0] / _FIRST_BINS))
    firsts = np.flatnonzero(np.diff(rows.times // (band[0] / 2), prepend=-np.inf))

    def gains_of_period(period: float) -> Array:
        return np.add.reduceat(gains_at(rows, template, period, _LOOSE_CV), firsts)

    gains = np.column_stack(in_threads(mapper)(gains_of_period, grid.tolist(), [()] * len(grid)))
    # Where the template fits far better than noise, it is also too sure of a harmonic that is loud for a while.
    path = best_path(gains, np.full(len(grid) - 1, _STIFFNESS * _GRID_STEP))
    n_cycles = signal.durations[0] * np.mean(1 / grid[path])
    cycle_gain = gains[np.arange(len(path)), path].sum() / n_cycles
    stiffness = max(_STIFFNESS, cycle_gain * (1 + _STIFFNESS_BY_CYCLES * np.sqrt(n_cycles)))
    periods = grid[best_path(gains, np.full(len(grid) - 1, stiffness * _GRID_STEP))]
    times = rows.times[firsts]
    cycles = np.cumsum(np.minimum(np.diff(times, prepend=times[0]) / periods, 0.5))
    paces = moving_mean(cycles, np.log(template.period / periods)[:, None], _FIRST_WINDOW)[:, 0]
    # A filter learns of a change a little late.
    return np.interp(signal.times + np.interp(signal.times, times, periods) * _FILTER_DELAY, times, paces)


def _unknown(n_rows: int) -> Timing:
    return Timing.steady(n_rows)._replace(pace_sds=np.ones(n_rows))


def _pace_sds(times: Array, measured_at: Array, smoothed: SmoothedClock, period: float) -> Array:
    """The SD of the pace at each time.

    Away from the measurements, the pace goes on changing as it did, and is soon unknown.
    """
    nearest = np.rint(np.interp(times, measured_at, np.arange(len(measured_at)))).astype(int)
    distances = np.abs(measured_at[nearest] - times)
    slopes = np.gradient(smoothed.means[:, PACE], measured_at)[nearest]
    outside = (times < measured_at[0]) | (times > measured_at[-1])
    variances = np.interp(times, measured_at, smoothed.variances[:, PACE])
    variances += (slopes * np.maximum(distances * outside, 0.5)) ** 2
    variances += (_LOOSE_CV * np.maximum(distances / period - 1, 0)) ** 2
    return np.sqrt(variances).clip(0, 1)


def _refined(signal: Series, template: Template, paces: Array, cv: float, least_size: float) -> tuple[Timing, float]:
    """The timing after one round of refinement, and the CV of the cycles around its clock."""
    omega = 2 * np.pi / template.period
    clock = paced(signal, paces)
    quarters = _quarters(clock, template, cv)
    present = is_present(quarters, least_size)
    used = np.flatnonzero(present & (quarters.phase_information > _MIN_INFORMATION))
    if len(used) < 3:
        return _unknown(len(paces))._replace(present=_by_row(quarters, present, clock.times), paces=paces), cv
    readings = quarters.times[used]
    times = np.interp(readings, clock.times, signal.times)
    turns = omega * np.diff(readings, prepend=readings[0])
    durations = np.diff(times, prepend=times[0]) / template.period
    reference = np.log((turns + 1e-12) / (2 * np.pi * durations + 1e-12))
    reference[0] = reference[1]
    steps = Steps(
        durations, turns, reference, quarters.phases[used] - omega * readings, quarters.phase_information[used]
    )
    smoothed, roughness = fit_clock(steps, breaks=turns > 2 * np.pi * _LONGEST_GAP)

    moved = np.clip(smoothed.means[:, PACE], reference - _MAX_PACE_STEP, reference + _MAX_PACE_STEP)
    pace_sds = _pace_sds(signal.times, times, smoothed, template.period)
    phase_sds = np.sqrt(np.interp(signal.times, times, smoothed.variances[:, LAG]))
    timing = Timing(_by_row(quarters, present, clock.times), np.interp(signal.times, times, moved), pace_sds, phase_sds)
    return timing, float(np.sqrt(roughness.jitter / (2 * np.pi)))


def find_clocks(
    series: Series, template: Template, band: tuple[float, float], least_size: float = 0.0, mapper: Mapper = in_turn
) -> Timing:
    """The timing of every row. `band` holds the shortest and the longest period that are tried."""
    parts = []
    for rows in series.slices():
        signal = as_signal(series.take([rows]), template)
        if _is_too_short(signal, template, band[0] / template.period):
            parts.append(_unknown(len(signal.times)))
            continue
        paces = _first_paces(signal, template, band, mapper)
        cv = _LOOSE_CV
        for done in range(_N_ROUNDS):
            timing, scatter = _refined(signal, template, paces, cv, least_size)
            timing = timing._replace(paces=timing.paces.clip(*np.log(template.period / np.array(band))[::-1]))
            paces = timing.paces
            cv = np.clip(2 * scatter, _MIN_CV, 2 * _LOOSE_CV) if done else cv
        parts.append(timing)
    return Timing.joined(parts)
