"""Fits one waveform to all trajectories, from the one that the judge chose."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._data import levels
from .._data.series import Series, binned, channel_means, moving_mean, spread_over
from .._filters.event_trains import trains_in
from .._filters.grid_passes import STUDENT_SCALE, Grid, Waveforms, log_likelihoods
from .._filters.grid_states import N_OFFSETS
from .._model.noise import RED, RED_TIME, WHITE
from .._model.waveform import MOST_BINS, on_grid
from .._periods.views import winsorise, without_drift
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .._waveform_em import em
from .._waveform_em.cycles import Cycles, count_cycles
from .._waveform_em.em import Pass, Problems
from .settings import Settings

_MAX_ROWS = 2**17  # that are fitted, to bound the time
_HALVED_ROWS = 2**13  # from this many, and from the next many cycles, a lone trajectory is halved
_HALVED_CYCLES = 50
_MAX_PER_CYCLE = 1024  # rows; more are binned, unless that would average a rhythm in the variance away
_ENVELOPE_DEGREE = 9  # higher harmonics of the mean would follow the carrier
_FURTHEST = 1.3  # the factor by which the period may move
_MEMORIES = np.array([0.002, 0.006, 0.02, 0.06, 0.2, 0.6, 1.5])  # of red noise, in periods
_DRIFT_MEMORY = 1e4  # periods; a level is red noise that forgets nothing
_LEVEL_VARIANCE = 100.0  # of its start, which is all but flat
_DIFFERENT_GAINS = 0.15  # SD of the log amplitudes, beyond which each trajectory gets its own
_NOISE_FLOOR = 1e-4  # share of the variance, about what rounding the phase to the grid adds
_QUIETEST_PHASE = 0.02  # of the mean noise, so that an exact floor does not make every other value impossible
_VALUES_PER_SPREAD = 60  # behind each stretch of the noise's curve
_SPREAD_PRIOR = 0.15  # that curve's shrinkage
_CVS = np.array([1e-5, 0.002, 0.008, 0.025, 0.06, 0.13, 0.3])  # of the cycles' lengths, which are tried first
_CV_FACTORS = np.array([0.5, 0.7, 1.0, 1.4, 2.0])  # and then these, on the best
_LOOSER = 2.5  # the factor on the judge's CV, beyond which the phase would chase bouts of activity
_SMOOTHLY = 0.9  # the CV that a smoothly wandering phase needs, over that which overlapping cycles show
_MIN_JUDGED_CV = 0.02  # below it, a phase counts as steady
_REFITS = 0, 2, 5  # the iterations in which the noise and the diffusion are chosen anew
_EVENINGS = 1, 3  # and those in which the phase is made to turn evenly
_GRID_ERROR = 0.4  # bins; the SD of the difference between two phases that are rounded to the grid
_WARP_DEGREE = 4  # harmonics of the correction that makes the phase turn evenly
_WARP_POINTS = 1024  # at which the waveform is then resampled
_USUAL_SHARE = 0.98  # with less of the time in usual cycles, the period is their mean
# A phase has stalled if, for this share of the time, it turns at less than this share of its speed for so many cycles.
_STALLED_SHARE, _STALLED_SPEED, _STALL_LENGTH = 0.25, 0.3, 1 / 8
_STALLING_COST = 5.0  # nats for each row in which a steadied phase stands still; a row's own value seldom gains as much
_STEADIED_DEGREE = 9  # the most harmonics of a steadied fit


class FittedWaveform(NamedTuple):
    problems: Problems
    grid: Grid
    last: Pass
    drifts: bool
    scales: Array  # (n_trajectories, n_channels), by which the data were divided
    log_jacobian: float
    log_omega_error: float
    cycles: Cycles | None
    history: list[float]
    converged: bool

    @property
    def models(self) -> Waveforms:
        return self.last.models

    @property
    def has_stalled(self) -> bool:
        """Whether the phase has stopped following the rhythm, and picks whichever value suits each row.

        Bouts of activity on a floor of zeros lead it there.
        """
        omega = self.models.omega[0]
        stretch = _STALL_LENGTH * 2 * np.pi / omega
        clock = self.problems.series.joined_times(4 * stretch)
        later = np.searchsorted(clock, clock + stretch).clip(0, len(clock) - 1)
        durations = clock[later] - clock
        is_stalled = self.last.lags[later] - self.last.lags < (_STALLED_SPEED - 1) * omega * durations
        return bool(np.mean(is_stalled & (durations < 2 * stretch)) > _STALLED_SHARE)


def _resolution(samples_per_cycle: float, n_values: float) -> tuple[Grid, int]:
    """The grid, and the highest harmonic. Sparse times still fill the cycle, so there the values alone limit it."""
    grid = Grid(MOST_BINS if samples_per_cycle >= 48 else MOST_BINS // 2, N_OFFSETS)
    return grid, int(
        np.clip(0.75 * samples_per_cycle if samples_per_cycle >= 4 else 12, 2, min(grid.n_bins // 2, n_values / 8 + 2))
    )


def _problems(series: Series, period: float, in_variance: bool, wanders: bool) -> Problems:
    """A phase that wanders is soon forgotten, so a long trajectory can be halved for the workers."""
    width = 1 if in_variance else max(1, int(period / _MAX_PER_CYCLE))
    piece = int(max(_MAX_ROWS * width / 4, 8 * period))
    spans = spread_over(series.slices(), _MAX_ROWS * width, piece)
    n_rows = spans[0].stop - spans[0].start
    if wanders and len(spans) == 1 and n_rows > max(_HALVED_ROWS * width, _HALVED_CYCLES * period):
        spans = [slice(0, n_rows // 2), slice(n_rows // 2, n_rows)]
    trains = trains_in(sample := series.take(spans), period)
    rows = binned(sample, width)
    targets = without_drift(rows, np.full(len(rows), period))
    if all(events is None for events in trains):
        targets = winsorise(targets, rows.offsets[:1], rows.durations.sum(keepdims=True) / period)
    return Problems(rows, np.zeros(len(rows), dtype=int), targets, trains)


def _with_spread(problems: Problems, done: Pass, grid: Grid, degree: int) -> Array:
    """The M-step for how the noise varies with the phase."""
    weights, _, scores = done.tracked.sums
    variances = scores * np.exp(on_grid(done.models.log_spread, grid.size))
    orders = np.arange(grid.size // 2 + 1)
    n = weights.sum(axis=-1, keepdims=True) + 1e-9
    blur = np.exp(-0.5 * (orders / np.clip(n / (2.5 * _VALUES_PER_SPREAD), 0.3, degree / 2)) ** 2)
    weights, variances = (np.fft.irfft(np.fft.rfft(part) * blur).clip(0) for part in (weights, variances))
    mean = variances.sum(axis=-1, keepdims=True) / n
    pseudo = _SPREAD_PRIOR * n / grid.size / np.maximum(n / 1000, 1) + 1e-9
    least = _NOISE_FLOOR * problems.variances * problems.row_counts[:, None]
    floor = (least / done.models.sizes[..., WHITE])[..., None]
    curve = np.log((variances + pseudo * mean) / (weights + pseudo) + np.maximum(_QUIETEST_PHASE * mean, floor))
    harmonics = 2 * np.fft.rfft(curve, norm="forward")[..., : degree + 1]
    harmonics[..., 0] /= 2
    return harmonics


def _with_even_phase(problems: Problems, done: Pass, models: Waveforms) -> Waveforms:
    """A wandering phase can hurry through one part of every cycle and linger in another, which EM is slow to undo."""
    series = problems.series
    period = 2 * np.pi / models.omega[0]
    ahead = done.lags - moving_mean(series.joined_times(period), done.lags[:, None], period, series.offsets)[:, 0]
    orders = np.arange(1, _WARP_DEGREE + 1)
    even = np.linspace(0, 2 * np.pi, _WARP_POINTS, endpoint=False)
    waves = np.exp(1j * np.outer(done.phases(problems), orders)).view(float)
    warp = np.linalg.solve(waves.T @ waves + 0.1 * len(waves) * np.eye(2 * _WARP_DEGREE) / 2, waves.T @ ahead)
    evened = even - np.exp(1j * np.outer(even, orders)).view(float) @ warp
    if np.any(np.diff(evened) <= 0):
        return models
    sources = even + np.interp(even, evened, even - evened, period=2 * np.pi)

    def resampled(harmonics: Array) -> Array:
        curves = polyval(np.exp(1j * sources), np.moveaxis(harmonics, -1, 0)).real
        spectrum = 2 * np.fft.rfft(curves, norm="forward")[..., : harmonics.shape[-1]]
        spectrum[..., 0] /= 2
        return spectrum

    return models._replace(harmonics=resampled(models.harmonics), log_spread=resampled(models.log_spread))


def _cv(models: Waveforms) -> float:
    return float(np.sqrt(models.diffusion[0] / (2 * np.pi * models.omega[0])))


def _best_diffusion(problems: Problems, models: Waveforms, grid: Grid, cvs: Array, settings: Settings) -> Array:
    period = 2 * np.pi / models.omega[0]
    priors = settings.priors
    options = (2 * np.pi * np.unique(cvs)) ** 2 / period
    log_prior: Array | float = 0.0
    if priors.process is not None:
        options = np.append(options, priors.process / period)
        log_prior = priors.strength * (np.log(ratios := priors.process / (period * options)) - ratios)
    tried = models.take([0] * len(options))._replace(diffusion=options)
    return options[[np.argmax(log_likelihoods(tried, grid, problems.series) + log_prior)]]


def _best_frequency(problems: Problems, models: Waveforms, grid: Grid) -> tuple[Array, float]:
    """The top of a parabola through the likelihood, and its relative standard error."""
    omega = models.omega[0]
    duration = max(problems.series.durations.max(), 1.0)
    step = 1.5 * np.sqrt(
        models.diffusion[0] / max(problems.durations[0], 1.0) + (2 * np.pi / grid.n_bins / duration) ** 2
    )
    rounding = _GRID_ERROR * 2 * np.pi / grid.n_bins / duration
    for _ in range(3):
        slower, here, faster = log_likelihoods(
            models.take([0] * 3)._replace(omega=omega + step * np.arange(-1, 2)), grid, problems.series
        )
        if (bend := 2 * here - slower - faster) > 0.2:
            shift = np.clip((faster - slower) / (2 * bend), -2, 2)
            error = np.hypot(step / np.sqrt(bend), rounding) / omega
            return np.array([max(omega + shift * step, omega / 2)]), float(error)
        step *= 4
    return models.omega, np.inf


def _memories(period: float, drifts: bool | None) -> Array:
    return period * np.concatenate([_MEMORIES[: 0 if drifts else None], [_DRIFT_MEMORY] * (drifts is not False)])[None]


def _with_noise(problems: Problems, done: Pass, models: Waveforms, drifts: bool) -> Waveforms:
    series = problems.series
    expected = done.tracked.expected
    offset = channel_means(series.values - expected) * (not drifts)
    sizes = problems.background(expected + offset, _memories(2 * np.pi / models.omega[0], drifts), _NOISE_FLOOR)[0]
    if drifts:
        sizes[..., [RED, RED_TIME]] *= np.maximum(_LEVEL_VARIANCE / sizes[..., [RED]], 1)
    log_spread = models.log_spread.copy()
    log_spread[..., 0] += np.log(STUDENT_SCALE / np.exp(on_grid(log_spread, 512)).mean(axis=-1))
    return models._replace(sizes=sizes, log_spread=log_spread)


def _under_prior(models: Waveforms, settings: Settings, unit: Array, n_values: float) -> Waveforms:
    priors = settings.priors
    log_spread = models.log_spread.copy()
    if priors.observation is not None:
        variances = models.sizes[0, :, WHITE] * np.exp(on_grid(log_spread[0], 512)).mean(axis=-1) / STUDENT_SCALE
        log_spread[0, :, 0] += np.log(
            (n_values + priors.strength * priors.observation / unit**2 / variances) / (n_values + priors.strength)
        )
    return models._replace(log_spread=log_spread)


def _drifts(problems: Problems, expected: Array, period: float) -> bool:
    offset = channel_means(problems.series.values - expected)
    fits = problems.background(expected + offset, _memories(period, None), _NOISE_FLOOR)[1][0]
    return bool(np.argmax(fits) >= len(fits) - 2)


def fit_waveform(
    series: Series, start: Waveforms, in_variance: bool, settings: Settings, mapper: Mapper, steadied: bool = False
) -> FittedWaveform:
    """A `steadied` fit has a smooth shape, the same noise at every phase, and a phase that cannot afford to stall.

    It keeps the period of its start, unless all the cycles that it counts are regular.
    """
    period = float(2 * np.pi / start.omega[0])
    scales = levels.known_amplitudes(series, period)
    differ = bool(np.std(np.log(scales), axis=0).max() > _DIFFERENT_GAINS)
    drifts = settings.baseline == "drift" or (differ and settings.baseline == "auto")
    halved = _cv(start) > _MIN_JUDGED_CV
    problems = _problems(series, period, in_variance, halved)
    n_values = problems.series.n_observed / series.values.shape[1]
    grid, degree = _resolution(period / problems.series.usual_step, n_values)
    grid = grid._replace(mapper=mapper)
    degree = min(degree, _ENVELOPE_DEGREE) if in_variance else degree
    shortest, longest = settings.allowed_periods
    slowest, fastest = allowed = 2 * np.pi / np.clip([period * _FURTHEST, period / _FURTHEST], shortest, longest)
    most_cv = min(_LOOSER * max(_cv(start), _MIN_JUDGED_CV), _CVS[-1])
    if steadied:
        slowest = fastest = start.omega[0]
        degree = min(degree, _STEADIED_DEGREE)
        most_cv = min(most_cv, (2 * _STALLING_COST * period / problems.row_steps[0]) ** -0.5)
        start = start._replace(diffusion=np.minimum(start.diffusion, (2 * np.pi * most_cv) ** 2 / period))
    models = em.loosened(problems, start)
    done = em.expect(problems.steadied, models, grid, degree, initial_shrinkage=True)
    if not drifts and settings.baseline == "auto":
        drifts = _drifts(problems, done.tracked.expected, period)
    harmonics = done.shape.harmonics
    log_jacobian = 0.0
    if drifts:
        log_jacobian = levels.log_jacobian(series, scales)
        series = levels.level_off(series, scales)[0]
        problems = _problems(series, period, in_variance, halved)
        harmonics = harmonics / levels.typical(scales)[:, None]
        models = em.loosened(problems, start._replace(harmonics=harmonics))
        done = em.expect(problems.steadied, models, grid, degree, initial_shrinkage=True)
    else:
        scales = np.ones(scales.shape)

    history: list[float] = []
    report = partial(settings.report, "waveform")
    converged = False
    tolerance = max(settings.tol * 30 * n_values, 0.5 * (settings.tol > 0))
    for iteration in range(settings.max_iter):
        cycles = count_cycles(problems.series, done.phases(problems), period)
        harmonics = done.shape.harmonics.copy()
        if not drifts:
            harmonics[0, :, 0] += channel_means(problems.series.values - problems.targets)
        wanders = cycles is not None and models.diffusion[0] * problems.durations[0] > 1
        omega = np.clip([2 * np.pi / cycles.period], slowest, fastest) if cycles and wanders else models.omega
        models = models._replace(omega=omega, harmonics=harmonics)
        if iteration and not steadied:
            models = models._replace(log_spread=_with_spread(problems, done, grid, degree))
        if wanders and iteration in _EVENINGS:
            models = _with_even_phase(problems, done, models)
        if iteration in _REFITS[:2]:
            models = _with_noise(problems, done, models, drifts)
        models = _under_prior(models, settings, levels.typical(scales), n_values)
        if iteration in _REFITS[1:] or (not iteration and settings.max_iter <= _REFITS[1]):
            cvs = _cv(models) * _CV_FACTORS if iteration == _REFITS[-1] else _CVS
            # Real phases wander smoothly, so the likelihood asks for less than the cycles' lengths show.
            cvs = np.maximum(cvs, _SMOOTHLY * cycles.cv if cycles else 0).clip(_CVS[0], most_cv)
            models = models._replace(diffusion=_best_diffusion(problems, models, grid, cvs, settings))
            if not wanders:
                models = models._replace(omega=_best_frequency(problems, models, grid)[0].clip(slowest, fastest))
        # A wandering phase is blurred, which damps the leaks and would hide the sharpest harmonics from their test.
        done = em.expect(problems, models, grid, degree, known=None if wanders else models.harmonics)
        history.append(float(done.tracked.log_likelihoods[0]))
        report(len(history), history[-1])
        if converged := iteration > _REFITS[-1] and history[-1] - history[-2] < tolerance and settings.tol > 0:
            break

    cycles = count_cycles(problems.series, done.phases(problems), period)
    omega, error = _best_frequency(problems, models, grid)
    if steadied:
        is_regular = cycles is not None and cycles.usual_share > _USUAL_SHARE
        omega = np.array([2 * np.pi / (cycles.period if cycles and is_regular else period)])
    elif cycles and models.diffusion[0] * problems.durations[0] > 1:
        counted = np.array([2 * np.pi / cycles.period])
        error = max(error if np.isfinite(error) else 0, cycles.error)
        disagree = abs(omega[0] / counted[0] - 1) > cycles.error
        omega = counted if cycles.usual_share < _USUAL_SHARE or disagree else omega
    else:  # the grid makes the likelihood bumpy, which shows in how far its top still moves
        error = float(np.hypot(error, omega[0] / models.omega[0] - 1))
    omega = omega.clip(*allowed)
    shift = (models.omega - omega) * problems.elapsed
    done = done._replace(models=models._replace(omega=omega), lags=done.lags + shift)
    return FittedWaveform(problems, grid, done, drifts, scales, log_jacobian, error, cycles, history, converged)
