"""What the smoothed training data add to a fit: the rhythm's timing and size, and whether the periods differ."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._data.series import Series, spread_over
from .._filters.sweep import Smoothed
from .._inference.clocks import Clock
from .._inference.crossings import unwrapped
from .._inference.fitted import Fitted, Measures
from .._inference.paces import slips
from .._inference.smoothing import state_estimate
from .._learning.path import FAINT
from .._model.cycle import on_circle
from .._runtime.arrays import Array
from .._statistics.populations import mean_on_circle, student_factor
from .._timing.timing import Timing
from .._waveform_em.cycles import crossing_times
from .measures import measure_cycle, plateau_error

_N_PIECES = 4  # of a long record, which are smoothed to stand for it
_PIECE_ROWS = 2**13
_PIECE_CYCLES = 4  # which a piece holds, however many rows they take
_CLEARLY = 0.01  # a p-value
_NOTABLE_SPREAD = 0.005  # a relative SD that a slight misfit does not reach


def _first_peak(fitted: Fitted, times: Array, means: Array, covs: Array, phase: float) -> tuple[float, float]:
    """The time from the start to that phase, and its error. Where the phase is unseen, it turns at omega."""
    omega = fitted.model.dynamics.omega
    head = slice(int(np.searchsorted(times, times[0] + 6 * np.pi / omega)) + 1)
    state = state_estimate(fitted, means[head], covs[head][:, [0, 1, 1, 2]])
    times = times[head] - times[0]
    clear = state.radius >= FAINT * np.median(state.radius)
    turn = 4 * np.pi
    if not clear.any():  # the smoother lost the state
        return np.nan, np.nan
    known = times[clear]
    path = unwrapped(times[clear], state.phase[clear] - phase, omega)
    ends = np.r_[0, known, known[-1] + turn / omega], np.r_[path[0] - omega * known[0], path, path[-1] + turn]
    (peak,) = crossing_times(*ends, 2 * np.pi * np.ceil(ends[1][:1] / (2 * np.pi)))
    return peak, np.interp(peak, times, state.phase_std) / omega


def _peak_time(
    fitted: Fitted, sample: Series, clocks: Series, timing: Timing, smoothed: Smoothed, starts: Array, phase: float
) -> tuple[float, float]:
    """The first in an episode. `starts` are on the data's clock, and NaN for a piece from within a trajectory."""
    first = np.flatnonzero(~np.isnan(starts))
    peaks = []
    for whole in (sample.slices()[i] for i in first):
        rows = slice(whole.start + int(np.argmax(timing.present[whole])), whole.stop)
        readings = clocks.times[rows]
        unit = np.exp(-timing.paces[rows.start])
        peak, error = _first_peak(fitted, readings, smoothed.means[rows], smoothed.covs[rows], phase)
        beyond = max(peak - np.ptp(readings), 0) * unit
        time = np.interp(readings[0] + peak, readings, sample.times[rows]) + beyond - sample.times[whole.start]
        peaks.append((time, error * unit, unit))
    times, errors, units = np.transpose(peaks) * fitted.step
    origin = np.nanmin(starts)
    mean = mean_on_circle(times + starts[first] - origin, errors, fitted.model.dynamics.period * units)
    dynamics = fitted.model.dynamics
    duration = sample.durations.max()
    if len(first) > 1:  # the error of phase zero is common to all, so their scatter does not show it
        return origin + mean.value, float(
            np.hypot(mean.widened_error, fitted.origin_std * fitted.step / dynamics.omega)
        )
    # The period's error is carried back to the start from as far on as the smoother remembers.
    memory = min(duration / 2, (errors[0] / fitted.step * dynamics.omega) ** 2 / fitted.model.process.diffusion)
    return origin + mean.value, float(np.hypot(mean.error, memory * fitted.step * fitted.period_error))


def _with_period_scatter(fitted: Fitted, sample: Series, smoothed: Smoothed, owners: Array) -> Fitted:
    """One period for all trajectories is known no better than their own periods agree."""
    dynamics = fitted.model.dynamics
    spans, ahead = (np.bincount(owners, each) for each in slips(fitted, sample, smoothed))
    if (n := int(np.count_nonzero(spans > 0))) < 2:
        return fitted
    spans, rates = spans[spans > 0], ahead[spans > 0] / spans[spans > 0]
    squared = spans @ (rates - np.average(rates, weights=spans)) ** 2
    spread = float(np.sqrt(squared / spans.mean() / (n - 1)))
    differ = (
        spread > _NOTABLE_SPREAD
        and chdtrc(n - 1, squared * dynamics.omega**2 / fitted.model.phase_diffusion) < _CLEARLY
    )
    error = spread / np.sqrt(fitted.counts.trajectories) * (student_factor(n - 1) if differ else 1)
    verdict = fitted.verdict.with_period_errors(scatter=float(error))
    return replace(fitted, verdict=verdict._replace(period_spread=spread * bool(differ)))


def _varieties(fitted: Fitted, sample: Series, smoothed: Smoothed) -> tuple[float, ...]:
    """How much each input's mean push and its first harmonic vary from cycle to cycle, in their least varied mix.

    That is near zero if every pulse falls at one phase, or if the rhythm is locked to the input throughout.
    """
    phases = np.angle(fitted.state(smoothed.means))
    varieties = []
    cycles = np.zeros(len(phases), dtype=int)  # zero for what is left over
    for rows in sample.slices():
        path = np.maximum.accumulate(unwrapped(sample.times[rows], phases[rows], fitted.model.dynamics.omega))
        turns = ((path - path[0]) // (2 * np.pi)).astype(int)
        cycles[rows] = np.where(turns < max(turns[-1], 1), cycles[: rows.start].max(initial=0) + 1 + turns, 0)
    terms = np.column_stack([np.ones(len(phases)), on_circle(phases)])
    for doses in sample.inputs[:, fitted.n_inputs :].T:
        sums = np.array([np.bincount(cycles, doses * term)[1:] for term in terms.T])
        sizes = np.sqrt(np.mean(sums[1:] ** 2)), np.sqrt(np.mean(sums[0] ** 2))
        units = np.array([max(sizes), sizes[0], sizes[0]])[:, None] + 1e-300
        scaled = (sums - sums.mean(axis=1, keepdims=True)) / units
        varieties.append(float(np.linalg.eigvalsh(scaled @ scaled.T / sums.shape[1])[0].clip(0, 1)))
    return tuple(varieties)


def surveyed(fitted: Fitted, standardised: Series, timing: Timing, starts: Array) -> Fitted:
    """`starts` has the time of each trajectory's first sample, on the data's own clock."""
    piece = max(_PIECE_ROWS, int(_PIECE_CYCLES * fitted.model.dynamics.period))
    spans = spread_over(standardised.slices(), _N_PIECES * piece, piece)
    firsts = np.array([span.start for span in spans])
    owners = np.searchsorted(standardised.offsets, firsts, side="right") - 1
    sample = standardised.take(spans)
    timing = Timing.joined([timing.take(span) for span in spans])
    clocks, smoothed = fitted.smooth_at(sample, timing, covariances=True)
    if type(fitted.clock) is Clock and len(standardised) > 1:
        fitted = _with_period_scatter(fitted, clocks, smoothed, owners)
    if fitted.n_inputs:
        fitted = replace(fitted, varieties=_varieties(fitted, clocks, smoothed))
    starts = np.where(firsts == standardised.offsets[owners], starts[owners], np.nan)
    present = timing.present | ~timing.present.any()
    # A moving mean would leave the bend of an exponential among the cycles.
    smoothed.trend[:] -= fitted.exponentials.of(fitted.working(sample), fitted.model)
    half, half_error, level, level_error, phase = measure_cycle(fitted, clocks, smoothed, present)
    peak, peak_error = _peak_time(fitted, sample, clocks, timing, smoothed, starts, phase)
    peak_error = np.maximum(peak_error, plateau_error(fitted) * fitted.step / fitted.model.dynamics.omega)
    channels = fitted.channels
    scale = channels.scale[channels.active][0]
    centre = channels.centre[channels.active][0]
    sizes = scale * half, scale * half_error, centre + scale * level, scale * level_error
    return replace(fitted, measures=Measures(*map(float, (peak, peak_error, *sizes))))
