"""Standard errors: the largest of what the model claims and what its scores show, plus the sway of its form."""

from typing import NamedTuple

import numpy as np

from . import polynomial
from .flow import OMEGA, RATE
from .jit import Array
from .scoring import Climb, inverse
from .search import Found

_MIN_BLOCKS = 8
# Fast attraction bends the true observation map more than a polynomial can follow, which biases the rate.
_STIFFNESS_RATE_ERROR, _LOW_DEGREE_RATE_ERROR = 0.08, 0.2
_MISFIT_RATE_ERROR = 0.08  # about the bias that a model with coloured residuals has on known oscillators


class Uncertainty(NamedTuple):
    log_omega: float
    log_rate: float
    coef_directions: Array  # (n, n_channels, n_terms): independent errors of the coefficients, of one SD each


def _influence(climb: Climb) -> Array:
    """The covariance of the free coordinates. Noise parameters that the data ignore get a wide prior."""
    curvature = climb.quadratic()[1]
    n = len(climb.coordinates.free_scalars)
    curvature[np.arange(2, n), np.arange(2, n)] += 0.25
    return inverse(curvature)[0]


def _sandwich_ratios(climb: Climb) -> Array:
    """How far the scatter of the scores over blocks of a few cycles exceeds the model's own claim."""
    series, coordinates = climb.passes.series, climb.coordinates
    rows_per_cycle = 2 * np.pi / climb.model.omega * len(series.values) / max(series.durations.sum(), 1)
    length = max(2, int(min(3 * rows_per_cycle, len(series.values) / _MIN_BLOCKS)))
    blocks = climb.passes.filter(climb.model, climb.point.statistics.own, block_length=length).block_gradients
    scores = coordinates.pull_back(blocks - blocks.mean(axis=0), climb.point.jacobian)[:, coordinates.free]
    covariance = _influence(climb)
    effects = scores @ covariance[:, [OMEGA, RATE]]
    ratios = np.sum(effects**2, axis=0) / np.diag(covariance)[[OMEGA, RATE]]
    # Discounted by the ratio's own sampling error, so that a right model keeps its right errors.
    return np.maximum(1, ratios / (1 + np.sqrt(2 / len(blocks))))


def estimate(final: Climb, found: Found) -> Uncertainty:
    covariance, ratios = _influence(final), _sandwich_ratios(found.climb)
    variances = np.diag(covariance)[[OMEGA, RATE]] * np.maximum(
        ratios, 1 if found.colour.white else found.colour.inflation
    )
    here = found.climb.model
    variances += np.max(
        [np.log([rival.omega / here.omega, rival.rate / here.rate]) ** 2 for rival in [here, *found.rivals]], axis=0
    )
    if not found.colour.white:
        variances[1] += _MISFIT_RATE_ERROR**2
    if found.underfitted:
        variances[1] += (_LOW_DEGREE_RATE_ERROR * here.rate / here.omega) ** 2
    if here.degree > 7:
        variances[1] += (_STIFFNESS_RATE_ERROR * (here.rate / here.omega) ** 2) ** 2

    n, model = len(final.coordinates.free_scalars), final.model
    values, vectors = np.linalg.eigh(covariance[n:, n:] * max(found.colour.inflation, ratios.min()))
    directions = (vectors * np.sqrt(np.maximum(values, 0))).T.reshape(-1, *model.coef.shape)
    log_omega, log_rate = np.sqrt(variances)
    return Uncertainty(float(log_omega), float(log_rate), directions @ polynomial.zernike(model.degree))
