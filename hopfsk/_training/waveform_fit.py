"""A fitted waveform as a model, with its errors and diagnostics."""

from dataclasses import replace

import numpy as np

from .._data import levels
from .._data.series import Series
from .._filters.grid_passes import STUDENT_SCALE
from .._filters.grid_states import GridSmoother, cycle_sizes
from .._inference.solution import Fit
from .._learning.interval_response import fit_response, intervals
from .._learning.residuals import Whiteness, check_whiteness
from .._learning.settings import Settings
from .._learning.waveform import FittedWaveform, fit_waveform
from .._model.cycle import steepest_phase
from .._model.dynamics import LimitCycle
from .._model.forcing import FORWARD
from .._model.forcing_guess import first_forcing, without_direct
from .._model.model import WIDEST_REACH, Model
from .._model.noise import RED, WHITE, Noise
from .._model.process_noise import ProcessNoise
from .._model.waveform import Waveform, from_harmonics, on_grid
from .._periods.proposals import LOOSE
from .._periods.rhythm import Rhythm
from .._periods.tracking import diffusion
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .._statistics.diagnostics import Diagnostics, coverage
from .._statistics.populations import hotelling
from .._statistics.uncertainty import Uncertainty

_SIZE_MEMORY = 0.05, 0.95  # bounds on the correlation of successive cycles' sizes
_MAX_PAUSES = 0.25  # share of the time in unusual cycles, in a regular rhythm
_MAX_CV = 0.35  # of its cycles' lengths


def _as_model(refined: FittedWaveform, degree: int) -> Model:
    """With the noise's sizes as its real variances, and the spread's mean that of Student's scale."""
    models = refined.models
    sizes = refined.models.sizes[0].copy()
    factor = np.exp(on_grid(models.log_spread[0], refined.grid.size)).mean(axis=-1) / STUDENT_SCALE
    sizes[:, [WHITE, RED]] *= factor[:, None]
    log_spread = from_harmonics(models.log_spread[0])
    log_spread[:, 0] -= np.log(factor)
    waveform = Waveform(
        from_harmonics(models.harmonics[0, :, : degree + 1]), degree, WIDEST_REACH, log_spread, refined.grid.n_bins
    )
    spread = float(np.sqrt(np.mean(np.log(refined.scales / levels.typical(refined.scales)) ** 2)))
    noise = Noise(sizes, red=not refined.drifts, slope_sd=float(refined.drifts), gain_spread=spread)
    return Model(LimitCycle(float(models.omega[0]), 1.0), ProcessNoise(float(models.diffusion[0])), waveform, noise)


def _with_sizes(model: Model, refined: FittedWaveform) -> Model:
    """How much the size varies from cycle to cycle, and how long it stays."""
    problems = refined.problems
    period = model.dynamics.period
    sizes, precisions, _ = cycle_sizes(model, problems.series, refined.last.tracked.expected)
    known = precisions > 0.25 * np.median(precisions) + 1e-12
    excess = np.where(known, sizes.clip(-1, 4) - 1, 0.0)
    lag = min(max(1, round(period / problems.row_steps[0])), len(sizes))
    variance = max((excess @ excess - np.sum(1 / precisions[known])) / max(known.sum(), 1), 0.0)
    memory = np.clip(excess[lag:] @ excess[:-lag] / len(excess) / (variance + 1e-12), *_SIZE_MEMORY)
    model = model._replace(observation=model.observation._replace(size_variance=float(variance)))
    return model.with_dynamics(rate=float(-np.log(memory) / period))


def _directions(errors: Array) -> Array:
    """Independent errors of the coefficients, from the variance of each complex amplitude."""
    sds = np.sqrt(np.repeat(errors, 2, axis=1)[:, 1:] / 2)
    return np.diag(sds.ravel()).reshape(-1, *sds.shape)


def _diagnose(model: Model, series: Series, refined: FittedWaveform, whiteness: Whiteness) -> Diagnostics:
    cycles = refined.cycles
    power = refined.last.shape.powers.sum()
    # Without a whole cycle, either the data are too short for one or the phase has stalled.
    stalled = (
        cycles is None
        and refined.last.phases(refined.problems).max() < np.pi * series.durations.max() / model.dynamics.period
    )
    return Diagnostics(
        *coverage(series, model.dynamics.period),
        constrained=False,
        correlation=whiteness.correlation,
        white=whiteness.white,
        outlier_share=whiteness.outlier_share,
        rate_error=-1.0 * stalled if cycles is None else model.dynamics.period / cycles.period - 1,
        radius=1.0,
        keeps_the_rhythm=cycles is None or (cycles.usual_share > 1 - _MAX_PAUSES and cycles.cv < _MAX_CV),
        excursion=0.0,
        signal_to_noise=float(power / model.noise.variances.sum()),
        period_at_bound=False,
        rate_at_bound=True,
        folded=False,
    )


def _at_final_gain(fit: Fit, series: Series) -> Fit:
    """The smoother divides a trajectory by its amplitude at the model's period, and the fit did at the judge's."""
    model = fit.model
    unit = levels.typical(levels.known_amplitudes(series, model.dynamics.period))
    factors = (fit.unit / unit)[:, None]
    sizes = model.noise.sizes.copy()
    sizes[:, [WHITE, RED]] *= factors**2
    uncertainty = fit.uncertainty._replace(coef_directions=fit.uncertainty.coef_directions * factors)
    model = model.with_coef(model.observation.coef * factors).with_noise(sizes=sizes)
    return replace(fit, model=model, unit=unit, uncertainty=uncertainty)


def _with_response(fit: Fit, series: Series, own_rates: bool) -> Fit:
    """`series` has the values as the waveform sees them, with the inputs' direct effects still in."""
    model = fit.model
    period = fit.model.dynamics.period
    mark = steepest_phase(fit.model.observation)
    means = GridSmoother(model)(without_direct(series), covariances=False).means
    turned = model.dynamics.omega * series.elapsed
    cycles = intervals(series, np.unwrap(np.angle(means @ [1, 1j]) - turned) + turned, mark, period)
    still = first_forcing(replace(series, values=series.values - model.observation.values(means)), period, 0)
    forcing = (response := fit_response(cycles, still, own_rates)).forcing.turned(-mark)
    model = (
        model._replace(forcing=forcing).with_dynamics(omega=response.omega).with_process(diffusion=response.diffusion)
    )
    inputs, _, harmonics = (each[forcing.layout()[1] == FORWARD] for each in forcing.layout())
    covariance = response.covariance[1:, 1:]
    tested = [(inputs == j) & (harmonics < 2) for j in range(len(forcing.doses))]
    values, vectors = np.linalg.eigh(covariance)
    rows = (vectors * np.sqrt(values.clip(0))).T @ forcing.to_flat()[forcing.layout()[1] == FORWARD]
    rows = forcing.turn_rows(rows, -mark)
    of_map = fit.uncertainty.coef_directions
    uncertainty = fit.uncertainty._replace(
        log_omega=float(np.sqrt(response.covariance[0, 0])),
        coef_directions=np.concatenate([of_map, np.zeros((len(rows), *of_map.shape[1:]))]),
        response_directions=np.vstack([np.zeros((len(of_map), rows.shape[1])), rows]),
        input_p_values=tuple(
            hotelling(
                response.estimates[1:][which], covariance[np.ix_(which, which)], response.effects[:, 1:][:, which]
            )
            for which in tested
        ),
    )
    keeps_the_rhythm = bool(np.sqrt(response.diffusion * model.dynamics.period) < 2 * np.pi * _MAX_CV)
    return replace(
        fit,
        model=model,
        uncertainty=uncertainty,
        diagnostics=fit.diagnostics._replace(keeps_the_rhythm=keeps_the_rhythm),
    )


def fit_as_waveform(series: Series, rhythm: Rhythm, settings: Settings, mapper: Mapper) -> Fit:
    start = rhythm.waveform
    if len(series.inputs):  # their pushes are not yet known, so the phase must be free to follow them
        start = start._replace(diffusion=diffusion(np.array([rhythm.period]), LOOSE))
    refined = fit_waveform(without_direct(series), start, rhythm.in_variance, settings, mapper)
    steadied = refined.has_stalled and not (len(series.inputs) or rhythm.in_variance)
    if steadied:  # it cannot wander as the rhythm does, so the judge knows the period's error better
        refined = fit_waveform(series, start, rhythm.in_variance, settings, mapper, steadied=True)
        refined = refined._replace(log_omega_error=rhythm.error)
    shape = refined.last.shape
    problems = refined.problems
    degree = max(1, int(np.flatnonzero(shape.kept[0].any(axis=0))[-1]))
    model = _with_sizes(_as_model(refined, degree), refined)
    errors = (shape.errors * np.maximum(shape.kept, 0.5))[0, :, : degree + 1]
    uncertainty = Uncertainty(refined.log_omega_error, np.inf, _directions(errors))
    residuals = problems.targets - refined.last.tracked.expected
    residuals = residuals - problems.mean(residuals)
    whiteness = check_whiteness(residuals / np.sqrt(problems.mean(residuals**2) + 1e-300))
    variances = np.mean(np.abs(shape.harmonics[0, :, : degree + 1]) ** 2, axis=0) + errors.mean(axis=0) + 1e-12
    share = problems.series.n_observed / series.n_observed  # a long record has only some of its values fitted
    history = [value / share + refined.log_jacobian for value in refined.history]
    diagnostics = _diagnose(model, series, refined, whiteness)._replace(
        in_variance=rhythm.in_variance, constrained=steadied
    )
    fit = Fit(
        model,
        levels.typical(refined.scales),
        variances,
        history,
        refined.converged,
        uncertainty,
        diagnostics,
    )
    if len(series.inputs):
        fit = _with_response(
            fit, levels.level_off(series, refined.scales)[0] if refined.drifts else series, settings.partial_pooling
        )
    elif refined.drifts:
        fit = _at_final_gain(fit, series)
    return fit
