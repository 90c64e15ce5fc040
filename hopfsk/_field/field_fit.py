"""From trajectories in the data's units to a fitted field, with its errors and what it must warn of."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from sklearn.exceptions import ConvergenceWarning

from .._data.channels import describe_channels
from .._data.gaps import split_trajectories
from .._data.series import Series, spread_over
from .._data.trajectories import Trajectories
from .._inference.fitted import MAX_ISOCHRON_STD, Measures
from .._learning.residuals import check_whiteness, has_memory, is_patchy
from .._model.orbits import Cycle
from .._periods.judge import Judge
from .._report.determination import NO_EXPONENT, VAGUE_LOG_ERROR
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .._statistics.populations import mean_on_circle
from .._training.training import in_canonical_order, start_times
from ..exceptions import DataWarning, NoOscillationWarning, PoorFitWarning, UndeterminedWarning
from ..results import StateEstimate
from .fitted_field import N_PHASES, FieldDiagnostics, FittedField
from .learning import Learner
from .limit_cycle import amplitude_scale, find_cycle
from .paths import filtered, smoothed

_N_DRAWS = 32  # of the weights' errors; a power of two
_N_STARTS = 3  # from which a cycle is sought
_N_TIMED = 24  # trajectories whose peak is timed
_SHORTEST_PERIOD = 4.0  # steps
_JUDGED_ROWS = 2**16  # from which the period is chosen, to bound the time
_LEAVES = 0.15  # SDs of a channel from the cycle
_NEGLIGIBLE = 1e-3  # variance gained in a cycle, over that of a channel
_TOO_NOISY = 3.0  # in the same unit
_ROUGH = 0.1  # the phase sensitivity's relative error; errors three times as large leave an R² of 0.9
_VAGUE_SENSITIVITIES = (
    "The data do not determine the sensitivity functions, as they show too little of the field beside the cycle. "
    "Record for longer, or add finely sampled transients that start near the cycle, at every phase."
)
_NOT_A_WHOLE_STATE = (
    "The channels are not a whole state, or their noise is not white: no field of them predicts where they go "
    "next. Do not use the Floquet exponent, the sensitivities or the phase's intervals. "
    "Add the missing variables, or use HopfNormalFormSSM."
)


def _isochron_std(fitted: FittedField, cycles: list[Cycle]) -> float:
    """The RMS error of the phase's slope along the slowest deviation, for each unit of the radius."""
    own = cycles[0]
    gradients = np.stack([own.psf, np.nan_to_num(own.asf) * amplitude_scale(own)], axis=1)
    deviations = np.linalg.pinv(gradients)[..., 1]
    slopes = np.sum(np.array([cycle.psf for cycle in cycles]) * deviations, axis=-1)
    return float(min(np.hypot(np.sqrt(np.mean(fitted.errors_of(slopes) ** 2)), fitted.bias), MAX_ISOCHRON_STD))


def _with_errors(fitted: FittedField) -> FittedField:
    cycles = [cycle for cycle in fitted.nearby_cycles if cycle]
    if len(cycles) < len(fitted.nearby_cycles):
        return fitted
    turns = [np.mean(np.sum(cycles[0].psf * cycle.orbit, axis=1)) for cycle in cycles]
    rates = np.log([[cycle.omega, -cycle.floquet_exponent] for cycle in cycles])
    omega, rate, origin = fitted.errors_of(np.column_stack([rates, turns])).tolist()
    orbits = np.array([fitted.in_channels(cycle.orbit)[:, fitted.channels.active][:, 0] for cycle in cycles])
    sizes = np.column_stack([np.ptp(orbits, axis=1) / 2, orbits.mean(axis=1)])
    measures = Measures(np.nan, np.inf, *np.column_stack([sizes[0], fitted.errors_of(sizes)]).ravel().tolist())
    psfs = np.array([cycle.psf for cycle in cycles])
    psf_error = float(np.linalg.norm(fitted.errors_of(psfs)) / np.linalg.norm(psfs[0]))
    diagnostics = fitted.diagnostics._replace(
        log_omega_error=omega,
        log_rate_error=float(np.hypot(rate, fitted.bias)),
        origin_std=origin,
        isochron_std=_isochron_std(fitted, cycles),
        psf_error=psf_error,
    )
    return replace(fitted, diagnostics=diagnostics, measures=measures)


def _with_peak_time(fitted: FittedField, series: Series, starts: Array) -> FittedField:
    assert fitted.cycle is not None
    chosen = range(0, len(series), 1 + len(series) // _N_TIMED)
    omega = fitted.cycle.omega
    ends = [np.searchsorted(times, times[0] + 3 * fitted.period) for times, _ in series]
    heads = series.take([slice(series.offsets[i], series.offsets[i] + ends[i]) for i in chosen])
    path, covs, _ = smoothed(heads, fitted.field, fitted.noise, fitted.period, True)
    first = heads.offsets[:-1]
    unit = fitted.step / omega
    moments = fitted.moments(fitted.states(heads.take([slice(i, i + 1) for i in first]), path[first]), covs[first])
    state = StateEstimate(moments[:, :2], moments[:, 2:].reshape(-1, 2, 2))
    times = unit * (-state.phase % (2 * np.pi)) + starts[chosen] - starts.min()
    mean = mean_on_circle(times, unit * state.phase_std, np.full(len(times), 2 * np.pi * unit))
    error = float(np.hypot(mean.widened_error, unit * fitted.diagnostics.origin_std))
    return replace(
        fitted, measures=fitted.measures._replace(peak_time=float(starts.min() + mean.value), peak_time_error=error)
    )


def train(
    trajectories: Trajectories, step: float, mapper: Mapper, report: Callable[[str, int, float], None]
) -> FittedField:
    n_trajectories = len(trajectories.values)
    trajectories = in_canonical_order(split_trajectories(trajectories)[0])[0]
    channels = describe_channels(
        trajectories.values, trajectories.channel_names or list(range(trajectories.n_channels))
    )
    if channels.loadings.shape[1] < 2:
        raise ValueError(
            "A vector field needs two to four independent channels that are the whole state, and X has 1 feature(s). "
            "Fit one channel with HopfNormalFormSSM."
        )
    series = channels.series(trajectories.batch(0, len(trajectories.values)), step)
    n_ignored = sum(channels.blank(series))
    series = replace(series, values=np.ascontiguousarray(channels.project(series.values)))
    rhythm = Judge(series.take(spread_over(series.slices(), _JUDGED_ROWS, _JUDGED_ROWS))).verdict()
    period = max(rhythm.period, _SHORTEST_PERIOD)
    learner = Learner(series, period, mapper, report).run()
    field = learner.point.field
    noise = learner.noise
    path = np.concatenate(learner.point.paths)
    thin = learner.series
    cycle = find_cycle(field, path[thin.offsets[1:][np.argsort(-thin.durations)[:_N_STARTS]] - 1], period, N_PHASES)
    tape = filtered(thin, field, noise, period, path)
    whiteness = check_whiteness(tape.innovations)
    eighth = max(1, round(period / 8 / thin.usual_step))
    n_cycles = float(series.durations.sum() / (cycle.period if cycle else period))
    distances = KDTree(cycle.orbit).query(path[:: 1 + len(path) // 20_000])[0] if cycle else np.zeros(1)
    diagnostics = FieldDiagnostics(
        n_cycles,
        len(series.values) / max(n_cycles, 1e-9),
        whiteness.correlation,
        whiteness.white and not (is_patchy(tape.innovations) or has_memory(tape.innovations, eighth)),
        float(np.quantile(distances, 0.998)),
        float((cycle.orbit if cycle else path).var(axis=0).sum() / noise.observation.sum()),
        rhythm.p_value,
    )
    counts = (n_trajectories, len(series.values), n_ignored)
    errors = learner.errors(_N_DRAWS) * np.sqrt(whiteness.inflation)
    fitted = FittedField(
        field, noise, errors, cycle, period, channels, step, counts, learner.history, learner.converged, diagnostics
    )
    return _with_peak_time(_with_errors(fitted), series, start_times(trajectories)) if cycle else fitted


def _is_whole_state(fitted: FittedField) -> bool:
    """A hidden variable shows as process noise that is correlated, or comes in patches, or swamps the field."""
    gained = np.diag(fitted.noise.covariance).mean() * fitted.period
    return bool(gained < _NEGLIGIBLE or (fitted.diagnostics.white and gained < _TOO_NOISY))


def _leaves_the_cycle(fitted: FittedField) -> bool:
    return fitted.diagnostics.excursion > _LEAVES or fitted.noise.is_driving


def relative_errors(fitted: FittedField) -> tuple[float, float]:
    """Of the frequency and of the Floquet exponent; infinite where the data do not determine them."""
    diagnostics = fitted.diagnostics
    known = diagnostics.log_rate_error < VAGUE_LOG_ERROR and _leaves_the_cycle(fitted) and _is_whole_state(fitted)
    return (
        diagnostics.log_omega_error if diagnostics.log_omega_error < VAGUE_LOG_ERROR else np.inf,
        diagnostics.log_rate_error if known else np.inf,
    )


def concerns(fitted: FittedField) -> list[tuple[type[Warning], str]]:
    whole = _is_whole_state(fitted)
    cycle = fitted.cycle
    listed: list[tuple[bool, type[Warning], str]] = [
        (
            cycle is None,
            NoOscillationWarning,
            "The fitted field has no stable cycle among the data, so there is no period, and the phase is only the "
            "angle of the first two channels. The rhythm may be damped, chaotic or absent: see HopfNormalFormSSM.",
        ),
        (
            not whole,
            PoorFitWarning,
            _NOT_A_WHOLE_STATE,
        ),
        (
            cycle is not None and not _leaves_the_cycle(fitted),
            UndeterminedWarning,
            "The data never leave the cycle, so they do not determine the field around it, the Floquet exponent or the "
            "sensitivity functions. Record transients, such as after a perturbation.",
        ),
        (
            cycle is not None and whole and _leaves_the_cycle(fitted) and relative_errors(fitted)[1] == np.inf,
            UndeterminedWarning,
            NO_EXPONENT,
        ),
        (why_no_sensitivities(fitted) == _VAGUE_SENSITIVITIES, UndeterminedWarning, _VAGUE_SENSITIVITIES),
        (
            why_no_sensitivities(fitted) is None and fitted.diagnostics.psf_error > _ROUGH,
            UndeterminedWarning,
            "The phase sensitivity is only roughly known: its 95% band reaches over a fifth of its size to either "
            "side. It may be further off where the data seldom leave the cycle. Record more transients.",
        ),
        (
            cycle is not None and not np.isfinite(cycle.asf).all(),
            UndeterminedWarning,
            "The slowest deviations spiral round the cycle or flip at each turn, so they have no one direction. The "
            "amplitude is therefore given as zero, and its sensitivity as NaN. The phase is not affected.",
        ),
        (
            fitted.channels.mixing is not None,
            DataWarning,
            f"The channels were reduced to {len(fitted.field.weights)} principal components, as a field takes two to "
            "four independent ones. Pass just the variables of the state.",
        ),
        (
            not fitted.converged,
            ConvergenceWarning,
            "The fit of the field had not converged. Use its figures with care.",
        ),
    ]
    return [(category, text) for applies, category, text in listed if applies]


def why_no_sensitivities(fitted: FittedField) -> str | None:
    if np.isfinite(relative_errors(fitted)[1]):
        return None if fitted.diagnostics.psf_error < VAGUE_LOG_ERROR else _VAGUE_SENSITIVITIES
    return NO_EXPONENT if _is_whole_state(fitted) else _NOT_A_WHOLE_STATE
