"""The period, the waveform and their errors in each short trace, under its likeliest noise and number of harmonics."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._model.waveform import Waveform, derivative
from .._periods.rhythm import PERIOD_RTOL
from .._runtime.arrays import Array
from .._statistics.populations import Z95, student_factor
from .design import N_PLAIN, Averages, Design, NoiseModel, harmonic_columns
from .evidence import Evidence

_N_NEWTON_STEPS = 3  # empirical
_PHASES = np.linspace(0, 2 * np.pi, 128, endpoint=False)  # the grid from which the search for a peak starts
_OUTSIDE_Z = 3.0  # empirical; standard errors by which the best frequency must lie outside its range


class Estimates(NamedTuple):
    """The estimates of one standardised trace, in steps from its middle. An error times 1.96 gives a 95% interval."""

    p_value: float
    omega: float
    omega_error: float
    share_near: float  # of the frequency's posterior, within 10% of the estimate
    share_in_peak: float  # of it, within the estimate's own spectral peak
    is_outside: bool  # the rhythm's period seems to lie beyond its range
    peak: float  # the time of the one nearest to the middle
    peak_error: float
    peak_by_omega: float  # how that time follows an error of omega
    half_range: float
    half_range_error: float
    level_error: float
    coef: Array  # on 1, cos θ, sin θ, cos 2θ, ..., with the peak at θ = 0
    directions: Array  # (n, n_terms): independent errors of those, of one SD each
    noise: NoiseModel
    variance: float  # of one replicate
    slope: float
    correlation: float  # of successive whitened residuals
    log_likelihood: float


class _Solution(NamedTuple):
    """The generalised least-squares fit at given frequencies. Each array runs over the traces."""

    coef: Array
    unit_directions: Array  # under noise of unit variance
    coef_by_omega: Array
    residuals: Array  # whitened
    variances: Array
    information: Array  # on omega
    score: Array  # the slope of the log-likelihood by omega


def _solve(design: Design, noise: int, averages: Averages, omegas: Array, n_harmonics: int) -> _Solution:
    whitening = design.whitenings[noise]
    columns = harmonic_columns(np.outer(omegas, design.times), n_harmonics)
    bases, triangles = np.linalg.qr(whitening @ columns)
    inverses = np.linalg.inv(triangles)

    def regressed(values: Array) -> tuple[Array, Array]:
        projections = (values @ whitening.T)[:, None] @ bases
        left = values @ whitening.T - (projections @ bases.swapaxes(1, 2))[:, 0]
        return (projections @ inverses.swapaxes(1, 2))[:, 0], left

    coef, residuals = regressed(averages.means)
    taken_up, by_omega = regressed(design.times * np.einsum("ntk,nk->nt", columns, derivative(coef)))
    variances = (np.sum(residuals**2, axis=1) + averages.scatter) / (design.n_values - coef.shape[1]) + 1e-14
    information, score = (np.sum(by_omega * each, axis=1) / variances for each in (by_omega, residuals))
    return _Solution(coef, inverses.swapaxes(1, 2), -taken_up, residuals, variances, information + 1e-300, score)


def _peak_of(coef: Array) -> tuple[Array, Array]:
    """The phase of each curve's maximum, between -π and π, and the curvature there."""
    n_harmonics = coef.shape[1] // 2
    slopes = derivative(coef)
    phases = _PHASES[np.argmax(coef @ harmonic_columns(_PHASES, n_harmonics).T, axis=1)]
    for _ in range(_N_NEWTON_STEPS):
        columns = harmonic_columns(phases, n_harmonics)
        curvatures = np.maximum(-np.sum(columns * derivative(slopes), axis=1), 1e-300)
        phases = phases + np.clip(np.sum(columns * slopes, axis=1) / curvatures, -_PHASES[1], _PHASES[1])
    return (phases + np.pi) % (2 * np.pi) - np.pi, curvatures


def _inflations(design: Design, evidence: Evidence, noise: int, n_harmonics: int) -> Array:
    """The fundamental's variance, averaged over the noise models, over that under the likeliest."""
    spreads = np.sum(np.linalg.inv(design.triangles[..., 1:N_PLAIN, 1:N_PLAIN]) ** 2, axis=(-1, -2))
    weights = evidence.weights[..., n_harmonics - 1] + 1e-300
    variances = evidence.variances[..., n_harmonics - 1] * spreads
    averaged = np.average(variances, axis=(1, 2), weights=weights)
    return averaged / np.average(variances[:, noise], axis=1, weights=weights[:, noise])


def _of_group(
    design: Design, averages: Averages, evidence: Evidence, noise: int, n_harmonics: int
) -> Iterator[Estimates]:
    """The estimates of traces that share their noise model and their number of harmonics."""
    grid = design.omegas
    posterior = evidence.weights.sum(axis=(1, 3))
    in_peak = posterior * (np.abs(grid - grid[posterior.argmax(axis=1), None]) < 2 * np.pi / np.ptp(design.times))
    omegas = centres = in_peak @ grid / in_peak.sum(axis=1)
    spacing = np.ptp(grid) / len(grid)
    width = np.ptp(grid)
    for _ in range(_N_NEWTON_STEPS if width else 0):  # where the posterior is narrower than the grid can show
        fit = _solve(design, noise, averages, omegas, n_harmonics)
        step = (spacing**2 * fit.score + centres - omegas) / (spacing**2 * fit.information + 1)
        omegas = np.clip(omegas + step, grid[0], grid[-1])
    fit = _solve(design, noise, averages, omegas, n_harmonics)
    free = omegas + fit.score / fit.information
    overshoots = np.abs(free - free.clip(grid[0], grid[-1])) * np.sqrt(fit.information)

    n_free = design.n_values - fit.coef.shape[1]
    widening = student_factor(n_free) * np.sqrt(_inflations(design, evidence, noise, n_harmonics))
    omega_errors = width / np.sqrt(width**2 * fit.information / widening**2 + 12)  # a uniform prior has a twelfth
    directions = fit.unit_directions * (widening * np.sqrt(fit.variances))[:, None, None]

    def errors(gradients: Array) -> tuple[Array, Array]:
        """The delta method's error at a fixed frequency, and the derivative by the frequency."""
        at_fixed = np.linalg.norm(np.einsum("ndk,nk->nd", directions, gradients), axis=1)
        return at_fixed, np.sum(fit.coef_by_omega * gradients, axis=1)

    def total_errors(gradients: Array) -> Array:
        at_fixed, by_omega = errors(gradients)
        return np.hypot(at_fixed, by_omega * omega_errors)

    phases, curvatures = _peak_of(fit.coef)
    at_peak, at_trough = (harmonic_columns(each, n_harmonics) for each in (phases, _peak_of(-fit.coef)[0]))
    phase_errors, phase_by_omega = errors(-derivative(at_peak) / curvatures[:, None])
    # Fieller's interval on an angle, which is the whole circle once the size may be zero.
    phase_errors = np.where(Z95 * phase_errors < 1, np.arcsin(np.minimum(Z95 * phase_errors, 1)), np.pi) / Z95

    model = design.noises[noise]
    residuals = fit.residuals
    line = design.whitenings[noise] @ design.times
    slope_variance = model.excess * model.slope**2 / design.times.var() / averages.counts.mean()
    log_determinant = np.log(np.abs(np.diag(design.whitenings[noise]))).sum() - np.log(averages.counts).sum() / 2
    columns: dict[str, Any] = {
        "p_value": evidence.p_values,
        "omega": omegas,
        "omega_error": omega_errors,
        "share_near": np.sum(posterior * (np.abs(grid / omegas[:, None] - 1) < PERIOD_RTOL), axis=1),
        "share_in_peak": in_peak.sum(axis=1),
        "is_outside": (overshoots > _OUTSIDE_Z * widening) & (width > 0),
        "peak": phases / omegas,
        "peak_error": phase_errors / omegas,
        "peak_by_omega": (phase_by_omega - phases / omegas) / omegas,
        "half_range": np.sum((at_peak - at_trough) * fit.coef, axis=1) / 2,
        "half_range_error": total_errors((at_peak - at_trough) / 2),
        "level_error": total_errors(np.eye(1, at_peak.shape[1]) + 0 * at_peak),
        "coef": Waveform.turn_terms(fit.coef, phases[:, None]),
        "directions": Waveform.turn_terms(directions, phases[:, None, None]),
        "noise": [model] * len(omegas),
        "variance": fit.variances,
        "slope": slope_variance * residuals @ line,
        "correlation": np.sum(residuals[:, 1:] * residuals[:, :-1], axis=1) / (np.sum(residuals**2, axis=1) + 1e-300),
        "log_likelihood": log_determinant - (design.n_values * np.log(2 * np.pi * fit.variances) + n_free) / 2,
    }
    return map(Estimates._make, zip(*(columns[name] for name in Estimates._fields), strict=True))


def estimate(design: Design, averages: Averages, evidence: Evidence) -> dict[int, Estimates]:
    """The estimates of each trace, by its position."""
    further = evidence.weights.sum(axis=(1, 2)).argmax(axis=1)
    noises = evidence.weights.sum(axis=2)[np.arange(len(further)), :, further].argmax(axis=1)
    results: dict[int, Estimates] = {}
    for noise, n_further in set(zip(noises.tolist(), further.tolist(), strict=True)):
        group = np.flatnonzero((noises == noise) & (further == n_further))
        own = Evidence(*(each[group] for each in evidence))
        results |= zip(group.tolist(), _of_group(design, averages.take(group), own, noise, 1 + n_further), strict=True)
    return results
