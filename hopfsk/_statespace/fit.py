"""The whole fit: find the rhythm, search for the model's form on binned data, then polish on every sample."""

from dataclasses import dataclass, replace

import numpy as np

from . import drift, polynomial
from .baseline import choose_baseline, prepare
from .cycle import peak_phase
from .diagnostics import Diagnostics, diagnose, finds_oscillation
from .em import run_em
from .frequency import find_rhythm
from .jit import Array
from .model import Model
from .passes import Passes
from .polish import polish, raw_colour
from .series import Mapper, Series
from .settings import Settings
from .uncertainty import Uncertainty, estimate


@dataclass(frozen=True)
class Fit:
    model: Model
    unit: Array  # the model's channels are the data's divided by this
    variances: Array  # of the Zernike coefficients, by order
    history: list[float]  # log-likelihood of the data, per iteration on all samples
    converged: bool
    uncertainty: Uncertainty
    diagnostics: Diagnostics


def _turned(model: Model, uncertainty: Uncertainty, first_channel: Array) -> tuple[Model, Uncertainty]:
    """Turn the latent plane to put phase zero where the first channel peaks."""
    angle = peak_phase(first_channel @ model.coef)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    substitution = polynomial.substitute(np.eye(model.coef.shape[1]), turn)
    process_cov = None if model.process_cov is None else turn.T @ model.process_cov @ turn
    model = replace(model, coef=model.coef @ substitution, process_cov=process_cov)
    return model, uncertainty._replace(coef_directions=uncertainty.coef_directions @ substitution)


def fit_model(
    series: Series, settings: Settings, first_channel: Array, mapper: Mapper, previous: Fit | None = None
) -> Fit:
    """Fit a model. `first_channel` weighs the channels into the one whose peak is phase zero."""
    band = None if settings.periods is None else (1 / settings.periods[1], 1 / settings.periods[0])
    peak = find_rhythm(series, band, settings.strict_periods)
    if previous is None:
        candidate = choose_baseline(series, 2 * np.pi * peak.frequency, settings, mapper)
        found = candidate.search.found
    else:
        candidate = prepare(series, previous.model.omega, previous.model.slope_sd, settings, mapper)
        found = candidate.search.resume(previous.model, previous.variances, previous.diagnostics.held)
    unit = drift.typical(candidate.scales)
    priors = settings.priors
    if priors.observation is not None:
        priors = replace(priors, observation=priors.observation / unit**2)

    passes = Passes.over(candidate.segments, mapper)
    tolerance = settings.tol * max(candidate.segments.n_observed, 2000)
    final = polish(passes, found, priors, settings)
    if settings.plain_em:
        own = final.point.statistics.own
        model, history, converged = run_em(
            passes, final.model, own, priors, settings.max_iter, tolerance, settings.report
        )
    else:
        final.run(
            settings.max_iter,
            tolerance * (1 if found.colour.white else 10 * found.colour.inflation),
            adapt=False,
            report=lambda: settings.report("all samples", len(final.history), final.log_likelihood),
        )
        model, history, converged = final.model, final.history, final.converged
        if model.red and not found.climb.model.red:
            found = replace(found, colour=raw_colour(model, passes, final.point.statistics.own))

    diagnostics, radius = diagnose(model, final, found, finds_oscillation(peak, candidate.search, found))
    spread = float(np.sqrt(np.mean(np.log(candidate.scales / unit) ** 2)))
    model = replace(model, reach=float(np.clip(1.15 * radius, 1.5, Model.reach)), gain_spread=spread)
    model, uncertainty = _turned(model, estimate(final, found), first_channel * unit)
    history = [value + candidate.log_jacobian for value in history or [final.log_likelihood]]
    return Fit(model, unit, final.variances, history, converged, uncertainty, diagnostics)
