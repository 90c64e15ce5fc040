"""The whole fit: find the rhythm, search for the model's form on binned data, then polish on every sample."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._data import levels
from .._data.series import Series
from .._filters.passes import Passes
from .._judging.diagnostics import Diagnostics, diagnose, finds_oscillation
from .._judging.uncertainty import Uncertainty, estimate
from .._learning.em import run_em
from .._learning.fitter import Fitter
from .._learning.frequency import find_rhythm
from .._learning.polish import polish, raw_colour
from .._learning.search import Found, resume, search
from .._learning.settings import Settings
from .._model.cycle import peak_phase
from .._model.model import Model
from .._model.polynomial import WIDEST_REACH
from .._runtime.arrays import Array
from .._runtime.workers import Mapper

_FEWEST_VALUES = 2000  # that `tol` is multiplied by, so that a short trace is not fitted to needless precision
_MISFIT_TOLERANCE = 10  # times looser: the last nats of a misfitting model's likelihood mean nothing
_REACH_MARGIN, _LEAST_REACH = 1.15, 1.5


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
    observation, full = model.observation, model.covariances
    angle = peak_phase(observation.with_coef(first_channel[None] @ observation.coef))
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    substitution, full = observation.substitution(turn), full and full._replace(process=turn.T @ full.process @ turn)
    model = model.with_coef(observation.coef @ substitution)._replace(covariances=full)
    return model, uncertainty._replace(coef_directions=uncertainty.coef_directions @ substitution)


def fit_model(
    series: Series, settings: Settings, first_channel: Array, mapper: Mapper, previous: Fit | None = None
) -> Fit | None:
    """Fit a model, or go on from `previous`; None if that does not describe these data.

    `first_channel` weighs the channels into the one whose peak is phase zero.
    """
    band = None if settings.periods is None else (1 / settings.periods[1], 1 / settings.periods[0])
    peak = find_rhythm(series, band, settings.strict_periods)
    fitter = Fitter(series, 2 * np.pi * peak.frequency, settings, mapper)
    if previous is None:
        found: Found | None = search(fitter, settings, series.values.shape[1])
    else:
        held = previous.diagnostics.held or not previous.diagnostics.white
        found = resume(fitter, fitter.unchanged(previous.model, previous.variances, held), settings)
    if found is None:
        return None
    best, stage, priors = found.best, found.best.stage, settings.priors
    unit = levels.typical(stage.scales)
    if priors.observation is not None:
        priors = priors._replace(observation=priors.observation / unit**2)

    passes, tolerance = (
        Passes.over(stage.segments, mapper),
        settings.tol * max(stage.segments.n_observed, _FEWEST_VALUES),
    )
    final, seen = polish(passes, best, priors, settings), best.colour
    if settings.plain_em:
        model, history, converged = run_em(
            passes, final.model, final.own, priors, settings.max_iter, tolerance, settings.report
        )
    else:
        tolerance *= 1 if best.colour.white else _MISFIT_TOLERANCE * best.colour.inflation
        final.run(settings.max_iter, tolerance, adapt=False, report=partial(settings.report, "all samples"))
        model, history, converged = final.model, final.history, final.converged
        if model.noise.red and not best.model.noise.red:
            seen = raw_colour(model, passes, final.own)

    diagnostics = diagnose(model, final, best, seen, finds_oscillation(peak, fitter, best))
    radius = max(best.path.largest_radius, float(np.hypot(*final.own[:, :2].T).max()))
    observation = model.observation._replace(reach=min(max(_REACH_MARGIN * radius, _LEAST_REACH), WIDEST_REACH))
    spread = float(np.sqrt(np.mean(np.log(stage.scales / unit) ** 2)))
    model = model._replace(observation=observation).with_noise(gain_spread=spread)
    model, uncertainty = _turned(model, estimate(final, found, seen), first_channel * unit)
    history = [value + stage.log_jacobian for value in history or [final.point.log_likelihood]]
    return Fit(model, unit, final.variances, history, converged, uncertainty, diagnostics)
