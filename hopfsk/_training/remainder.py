"""With many channels, what the working ones leave of each is regressed on the smoothed state."""

from dataclasses import replace

import numpy as np

from .._data.series import Series, channel_means, spread_over
from .._inference.fitted import Fitted
from .._inference.remainder import Remainder
from .._learning.scoring import BROAD
from .._learning.search import AUTO_DEGREES
from .._model.cycle import origin_shifts, peak_phase
from .._model.model import Map
from .._runtime.arrays import Array
from .maps import turned

_SAMPLE_ROWS = 2**15  # on which it is regressed, to bound the time
_N_ROUNDS = 4  # in which each channel's shrinkage adapts, by MacKay's rule
_EXPLAINED = 0.8  # a higher degree must leave less than this share of the variance in some channel


def _regressed(like: Map, points: Array, gains: Array, left: Array) -> tuple[Remainder, Array]:
    """Also gives independent errors of the first channel's coefficients, by rows."""
    basis = like.basis
    design = like.terms(points) @ basis.to_terms.T * gains
    gram = design.T @ design
    coef = np.empty((left.shape[1], design.shape[1]))
    for c, column in reversed(list(enumerate(left.T))):
        observed = ~np.isnan(column)
        column = np.where(observed, column, 0)
        own_gram, moments = gram - design[~observed].T @ design[~observed], column @ design
        noise = column @ column / max(observed.sum(), 1) + 1e-6
        variances = np.full(len(gram), BROAD)
        for _ in range(_N_ROUNDS):
            covariance = np.linalg.inv(own_gram / noise + np.diag(1 / variances))
            coef[c] = covariance @ moments / noise
            determined = np.bincount(basis.orders, 1 - np.diag(covariance) / variances).clip(1e-3)
            by_order = np.bincount(basis.orders, coef[c] ** 2) / determined + 1e-10
            variances = np.where(basis.orders < 2, BROAD, by_order[basis.orders])
            noise = (
                max(column @ column - coef[c] @ (2 * moments - own_gram @ coef[c]), 0) / max(observed.sum(), 1) + 1e-6
            )
    values, vectors = np.linalg.eigh(covariance)
    errors = (vectors * np.sqrt(values.clip(0))).T @ basis.to_terms
    return Remainder(coef @ basis.to_terms, channel_means((left - design @ coef.T) ** 2) + 1e-10), errors


def _at_degree(fitted: Fitted, degree: int) -> Fitted:
    """The same model, with zeros for the higher terms."""
    fit = fitted.fit
    like = fit.model.observation
    more = (0, like.with_degree(degree).coef.shape[1] - like.coef.shape[1])
    errors = fit.uncertainty._replace(coef_directions=np.pad(fit.uncertainty.coef_directions, ((0, 0), (0, 0), more)))
    variances = np.pad(fit.variances, (0, degree - like.degree), "edge")
    model = fit.model.with_coef(np.pad(like.coef, ((0, 0), more)))
    return replace(fitted, fit=replace(fit, model=model, uncertainty=errors, variances=variances))


def with_remainder(fitted: Fitted, standardised: Series, may_raise_degree: bool) -> Fitted:
    """This is an M-step, and linear in the channels. Phase zero then moves to the first channel's own peak."""
    sample = standardised.take(spread_over(standardised.slices(), _SAMPLE_ROWS, _SAMPLE_ROWS // 4))
    model = fitted.model
    smoothed = fitted.smooth_at(sample, fitted.find_timing(sample, with_episodes=False), covariances=False)[1]
    trend, gains = smoothed.baseline_at()
    predicted = model.observation.values(smoothed.means) * gains + trend
    working = fitted.working_values(sample.values)
    left = sample.values - np.where(np.isnan(working), predicted, working) @ fitted.loadings.T
    left -= fitted.baseline.trend_of(left, sample, model.dynamics.period)
    data = smoothed.means, gains[:, :1], left
    best, errors = _regressed(model.observation, *data)
    if fitted.channels.unmixing is None or not fitted.engine.knows_the_plane:
        return replace(fitted, remainder=best)

    for degree in (degree for degree in AUTO_DEGREES if degree > model.observation.degree and may_raise_degree):
        higher = _regressed(model.observation.with_degree(degree), *data)
        if np.min(higher[0].variances / best.variances) > _EXPLAINED:
            break
        (best, errors), fitted = higher, _at_degree(fitted, degree)
    whole = replace(fitted, remainder=best).standard_map
    first = whole.with_coef(whole.coef[:1])
    fit = turned(fitted.fit, angle := peak_phase(first))
    shifts = origin_shifts(first.turned(angle), first.turn_terms(errors, angle))
    uncertainty = fit.uncertainty._replace(phase=float(np.linalg.norm([fit.uncertainty.phase, *shifts])))
    remainder = replace(best, coef=first.turn_terms(best.coef, angle))
    return replace(fitted, fit=replace(fit, uncertainty=uncertainty), remainder=remainder)
