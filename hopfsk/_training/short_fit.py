"""Short series in a given range of periods. A harmonic regression is their test, and for few samples their model."""

from dataclasses import replace
from functools import cache
from math import comb

import numpy as np
from scipy.stats import combine_pvalues

from .._data.artefacts import Limits
from .._data.channels import Channels
from .._data.gaps import far_gaps
from .._data.series import Series
from .._data.times import as_number, to_steps
from .._data.trajectories import Trajectories
from .._inference.fitted import Counts, Fitted, Measures
from .._inference.solution import Fit, PeriodErrors, Verdict
from .._inference.trajectory_view import View
from .._learning.settings import Settings
from .._model.cycle import on_circle, tangential
from .._model.dynamics import LimitCycle
from .._model.model import Model
from .._model.noise import Noise
from .._model.process_noise import ProcessNoise
from .._paper.monomials import n_terms
from .._paper.observation_map import Polynomial
from .._periods.rhythm import MIN_CONFIDENCE, Rhythm
from .._periods.significance import SIGNIFICANCE_LEVEL
from .._runtime.arrays import Array
from .._short.design import harmonic_columns
from .._short.estimates import Estimates
from .._short.evidence import presence
from .._short.regression import Regression, Trace, regress
from .._statistics.diagnostics import Diagnostics
from .._statistics.uncertainty import Uncertainty
from ..results import StateEstimate
from .verdict import decide_regime

_MAX_TIMES = 50  # with more, the full model can show a fading size or a bending trend
_STEADY_DIFFUSION = 1e-5  # in a cycle
_PULL = 12.0  # towards the cycle, over omega
_REACH = 1.5  # of the map, as for any rhythm that stays on its cycle
_MIN_WHITE = 0.02  # share of red noise, which keeps the filters well conditioned
_STRAIGHT = 1e-14  # the diffusion of the trend's slope


def short_trace(trajectories: Trajectories, step: float, settings: Settings) -> Trace | None:
    """None unless the regression is all the model that these data can determine, and the user asks for no other."""
    is_alone = len(trajectories.values) == trajectories.n_channels == 1
    if not (is_alone and settings.strict_periods and settings.allows("regression") and not settings.priors.given):
        return None
    times = trajectories.clock(0, step)[0]
    if len(far_gaps(times)):
        return None
    trace = Trace(
        to_steps(times - times[0], step),
        trajectories.values[0][:, 0],
        settings.allowed_periods,
        settings.keep_artefacts,
    )
    return trace if trace.is_short and trace.n_times <= _MAX_TIMES else None


def with_regressions_test(rhythm: Rhythm, series: Series, settings: Settings) -> Rhythm:
    """The judge needs several cycles to tell a rhythm from a bend of the trend. A range of periods does without."""
    if not settings.strict_periods:
        return rhythm
    options = settings.allowed_periods, settings.keep_artefacts
    traces = [Trace(times - times[0], column, *options) for times, values in series for column in values.T]
    if not all(trace.is_short for trace in traces):
        return rhythm
    p_values = np.reshape([each.estimates.p_value if each else 1.0 for each in regress(traces)], (len(series), -1))
    by_trajectory = np.clip(p_values.min(axis=1) * p_values.shape[1], 1e-300, 1)
    p_value = float(combine_pvalues(by_trajectory).pvalue)
    if rhythm.is_present and p_value > rhythm.p_value:
        return rhythm
    odds = (rhythm.probabilities + 1e-300) / (rhythm.probabilities + 1e-300).sum()
    chance = max(presence(p_value), rhythm.probabilities.sum() * rhythm.is_present)
    return replace(rhythm, p_value=p_value, is_present=p_value < SIGNIFICANCE_LEVEL, probabilities=odds * chance)


@cache
def _to_monomials(degree: int) -> Array:
    """Rows of coefficients for 1, Re z, Im z, Re z², ..., which on the cycle are a Fourier series."""
    rows = np.zeros((degree + 1, n_terms(degree)), dtype=complex)
    for k in range(degree + 1):
        rows[k, n_terms(k - 1) : n_terms(k)] = [comb(k, j) * 1j**j for j in range(k + 1)]
    return np.delete(np.stack([rows.real, rows.imag], axis=1).reshape(-1, n_terms(degree)), 1, axis=0)


def _model(estimates: Estimates) -> Model:
    """The state stays on the cycle, and its phase does not wander."""
    memory, slope, excess = estimates.noise
    shared = estimates.variance * (excess if memory else excess - 1)
    white = estimates.variance * (1 if excess > 1 or not memory else _MIN_WHITE)
    sizes = np.array([[white, max(shared, _MIN_WHITE * white), max(memory, 0.05), _STRAIGHT]])
    noise = Noise(sizes, red=bool(shared), slope_sd=float(abs(estimates.slope) + 1e-9) * bool(slope))
    dynamics = LimitCycle(float(estimates.omega), float(_PULL * estimates.omega))
    process = ProcessNoise(float(_STEADY_DIFFUSION * estimates.omega))
    return Model(
        dynamics, process, Polynomial.of(estimates.coef[None] @ _to_monomials(len(estimates.coef) // 2), _REACH), noise
    )


def _measures(regression: Regression, step: float, start: float) -> Measures:
    estimates = regression.estimates
    scale = regression.scale
    period = 2 * np.pi / estimates.omega
    peak = (regression.middle + estimates.peak) % period
    cycles_on = peak - regression.middle - estimates.peak
    error = np.hypot(
        estimates.peak_error, (estimates.peak_by_omega - cycles_on / estimates.omega) * estimates.omega_error
    )
    sizes = scale * estimates.half_range, scale * estimates.half_range_error
    levels = regression.centre + scale * estimates.coef[0], scale * estimates.level_error
    return Measures(*map(float, (start + step * peak, step * error, *sizes, *levels)))


def _diagnostics(regression: Regression, trace: Trace, model: Model) -> Diagnostics:
    estimates = regression.estimates
    period = model.dynamics.period
    n_cycles = float(trace.times[-1] + 1) / period  # the last sample stands for a step too
    return Diagnostics(
        n_cycles=n_cycles,
        longest_cycles=n_cycles,
        samples_per_cycle=trace.n_times / n_cycles,
        constrained=False,
        correlation=float(estimates.correlation),
        white=True,
        outlier_share=0.0,
        rate_error=0.0,
        radius=1.0,
        keeps_the_rhythm=True,
        excursion=0.0,
        signal_to_noise=float(estimates.coef[1:] @ estimates.coef[1:] / 2 / model.noise.variances[0]),
        period_at_bound=bool(estimates.is_outside),
        rate_at_bound=True,
        folded=False,
        regressed=True,
    )


def as_fitted(regression: Regression, trace: Trace, trajectories: Trajectories, step: float) -> Fitted:
    estimates = regression.estimates
    model = _model(estimates)
    degree = len(estimates.coef) // 2
    diagnostics = _diagnostics(regression, trace, model)
    confidence = min(presence(estimates.p_value) * float(estimates.share_near), 1.0)
    fit = Fit(
        model=model,
        unit=np.ones(1),
        variances=np.ones(degree + 1),
        history=[float(estimates.log_likelihood - regression.n_used * np.log(regression.scale))],
        converged=True,
        uncertainty=Uncertainty(
            float(estimates.omega_error / estimates.omega),
            np.inf,
            (estimates.directions @ _to_monomials(degree))[:, None],
        ),
        diagnostics=diagnostics,
    )
    oscillates = bool(estimates.p_value < SIGNIFICANCE_LEVEL)
    verdict = Verdict(
        regime=decide_regime(oscillates, fit),
        oscillates=oscillates,
        period_errors=PeriodErrors(fit.uncertainty.log_omega),
        period_given=trace.band[0] == trace.band[1],
        period_at_bound=diagnostics.period_at_bound,
        confirmed=bool(estimates.share_in_peak > MIN_CONFIDENCE),
        p_value=float(estimates.p_value),
        confidence=confidence,
        candidates=((model.dynamics.period, confidence),),
    )
    no_limits = Limits(np.full(1, np.inf), np.full(1, np.inf))
    times, origin = trajectories.clock(0, step)
    return Fitted(
        fit=fit,
        verdict=verdict,
        channels=Channels(
            np.array([regression.centre]), np.array([regression.scale]), np.array([True]), no_limits, None
        ),
        step=step,
        counts=Counts(1, len(times), regression.n_outliers, 0, len(times) - trace.n_times),
        measures=_measures(regression, step, times[0] + as_number(origin)),
        time_present=float(oscillates),
    )


def as_view(regression: Regression, trace: Trace, trajectories: Trajectories, step: float) -> View:
    """Of the training data, in closed form. The model's own smoother gives nearly the same, far more slowly."""
    estimates = regression.estimates
    elapsed = trace.times - regression.middle
    phases = estimates.omega * (elapsed - estimates.peak)
    variances = (estimates.omega * estimates.peak_error) ** 2 + (estimates.omega_error * elapsed) ** 2
    means = on_circle(phases)
    along = tangential(means)
    rhythm = harmonic_columns(phases, len(estimates.coef) // 2) @ estimates.coef
    times, origin = trajectories.clock(0, step)
    return View(
        times=times,
        origin=origin,
        state=StateEstimate(means, variances[:, None, None] * along[:, :, None] * along[:, None]),
        observed=trajectories.values[0],
        denoised=regression.centre + regression.scale * (rhythm + estimates.slope * elapsed)[:, None],
        spread=np.full((len(times), 1), regression.scale * np.sqrt(estimates.variance * estimates.noise.excess)),
    )
