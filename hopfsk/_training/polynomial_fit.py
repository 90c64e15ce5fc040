"""Fits the polynomial: searches for the model's form on thinned data, then polishes it on every sample."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data import levels
from .._data.series import Series
from .._filters.passes import Passes
from .._inference.solution import Fit
from .._learning.candidate import Candidate
from .._learning.fitter import DENSE, SPARSE, Fitter
from .._learning.rehearsal import rehearsal
from .._learning.settings import Settings
from .._model.dynamics import Focus
from .._model.model import WIDEST_REACH, Model
from .._periods.rhythm import Rhythm
from .._periods.significance import SIGNIFICANCE_LEVEL
from .._runtime.arrays import Array
from .._runtime.helper_process import compiling_meanwhile
from .._runtime.workers import Mapper
from .._statistics.diagnostics import diagnose
from .._statistics.uncertainty import Uncertainty, estimate, rate_error
from .solvers import SOLVERS

_MIN_VALUES = 2000  # that `tol` is multiplied by, so that a short trace is not fitted to needless precision
_SOME_CHANCE = 0.1  # the confidence in a period, from which its shape is worth fitting
_UNSEEN_FLOW = 1.0  # a relative error of the rate; beyond it a looser map only trades a twist for omega
_PLENTY = 20_000  # values, with which shrinkage hides nothing from the next degree
_REACH_MARGIN = 1.15  # over the largest radius that was seen
_MIN_REACH = 1.5  # so that new data may start further out


class PolynomialFit(NamedTuple):
    fit: Fit
    follows_transients: bool


def _at_typical_radius(
    model: Model, focus: Focus, uncertainty: Uncertainty, searched: Candidate
) -> tuple[Model, Uncertainty]:
    """Without a cycle, radius 1 is the typical amplitude. The linear terms show how the scale moved in the polish."""
    before, after = (np.linalg.norm(each.observation.coef[:, 1:3]) + 1e-300 for each in (searched.model, model))
    radius = max(float(searched.path.usual_radius * before / after), 1e-6)
    change = model.observation.substitution(radius * np.eye(2))
    model = model.with_coef(model.observation.coef @ change)._replace(dynamics=focus.scaled(1 / radius))
    model = model.with_process(diffusion=model.process.diffusion / radius**2)
    if forcing := model.forcing.for_kernels:
        # A larger map with smaller kicks is the same model, so that is no error.
        linear = model.observation.coef[:, 1:3] / radius
        growth = np.sum(uncertainty.coef_directions[..., 1:3] * linear, axis=(1, 2)) / (np.sum(linear**2) + 1e-300)
        kicks = forcing._replace(direct=0 * forcing.direct).flat
        uncertainty = uncertainty._replace(
            response_directions=uncertainty.response_directions + np.outer(growth, kicks)
        )
        model = model._replace(forcing=forcing._replace(radius=1 / radius))
    return model, uncertainty._replace(coef_directions=uncertainty.coef_directions @ change)


def fit_polynomial(
    series: Series,
    rhythm: Rhythm,
    regime: str,
    settings: Settings,
    first_channel: Array,
    mapper: Mapper,
    previous: Fit | None,
) -> PolynomialFit | None:
    """None if `previous` is no start for these data."""
    may_oscillate = rhythm.p_value < SIGNIFICANCE_LEVEL or rhythm.confidence(rhythm.period) > _SOME_CHANCE
    settings = replace(settings, has_shape=may_oscillate or len(series.inputs) > 0)
    fitter = Fitter(series, 2 * np.pi / rhythm.period, settings, mapper, SPARSE if rhythm.sparse else DENSE)
    solver = SOLVERS[settings.solver](fitter, settings)
    with compiling_meanwhile("forced" if fitter.has_inputs else "unforced", partial(rehearsal, series, rhythm.period)):
        selection = solver.search(regime) if previous is None else solver.resume(previous)
    if selection is None:
        return None
    stage = selection.best.stage
    priors = settings.priors
    unit = levels.typical(stage.scales)
    if priors.observation is not None:
        priors = priors._replace(observation=priors.observation / unit**2)

    passes = Passes.over(stage.segments, mapper)
    tolerance = settings.tol * max(stage.segments.n_observed, _MIN_VALUES)
    selection, final, model, history, converged, whiteness = solver.finish(selection, passes, priors, tolerance)
    best = selection.best

    shrunk = fitter.n_values < _PLENTY or not any(rival.degree > best.degree for rival in selection.rivals)
    if shrunk and rate_error(best) < _UNSEEN_FLOW:
        selection = selection._replace(rivals=[*selection.rivals, fitter.loosened(best)])
    uncertainty = estimate(final, selection, whiteness, first_channel * unit)
    radius = max(best.path.largest_radius, *np.hypot(*final.own[:, :2].T))
    if isinstance(model.dynamics, Focus):
        model, uncertainty = _at_typical_radius(model, model.dynamics, uncertainty, best)
        radius = WIDEST_REACH
    diagnostics = diagnose(model, final, best, whiteness)
    observation = model.observation._replace(reach=float(np.clip(_REACH_MARGIN * radius, _MIN_REACH, WIDEST_REACH)))
    spread = float(np.sqrt(np.mean(np.log(stage.scales / unit) ** 2)))
    model = model._replace(observation=observation).with_noise(gain_spread=spread)
    history = [value + stage.log_jacobian for value in history or [final.point.log_likelihood]]
    fit = Fit(
        model,
        unit,
        final.variances,
        history,
        converged,
        uncertainty,
        diagnostics,
        selection.regime,
        selection.underfitted,
    )
    return PolynomialFit(fit, best.follows_transients)
