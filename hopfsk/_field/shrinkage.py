"""Chooses the groups of terms, and the prior variance of each, by the evidence in the likelihood's quadratic model."""

import numpy as np

from .._learning.candidate import DECISIVE
from .._learning.quadratic import Quadratic
from .._runtime.arrays import Array

BROAD = 100.0  # prior variance of a weight, in units of omega squared
_VARIANCES = np.geomspace(1e-9, BROAD, 45)  # of a group's prior, which are tried
_MAX_CHANGES = 40  # of groups, in one search
_SEARCH_COST = 2.0  # in log evidence, for having many groups to choose from


def _best_variance(gradient: Array, information: Array) -> tuple[float, float]:
    """The gain in log evidence of weights that start from zero, and the variance that gives it."""
    values, vectors = np.linalg.eigh(information)
    scaled = _VARIANCES[:, None] * values.clip(1e-13 * abs(values[-1]))
    gains = 0.5 * np.sum(_VARIANCES[:, None] * (gradient @ vectors) ** 2 / (1 + scaled) - np.log1p(scaled), axis=1)
    return float(gains.max()), float(_VARIANCES[gains.argmax()])


def posterior(quadratic: Quadratic, variances: Array) -> tuple[Array, Array]:
    """The best weights, and the covariance of those whose prior variance is not zero."""
    weights, gradient, information = quadratic
    on = variances > 0
    root = np.sqrt(variances[on])
    covariance = (
        root[:, None] * np.linalg.inv(root[:, None] * information[np.ix_(on, on)] * root + np.eye(len(root))) * root
    )
    out = np.zeros(len(weights))
    out[on] = weights[on] + covariance @ (
        gradient[on] + information[np.ix_(on, ~on)] @ weights[~on] - weights[on] / variances[on]
    )
    return out, covariance


def chosen_variances(quadratic: Quadratic, groups: Array, variances: Array, free: Array) -> Array:
    """Add the group that earns most, or drop one that does not earn its place, or retune one, until none is left.

    This is Tipping and Faul's search (2003), by blocks. A variance of zero leaves a weight out.
    """
    variances = variances.copy()
    start, gradient, information = quadratic
    members = [np.flatnonzero(groups == group) for group in np.unique(groups[~free])]
    for _ in range(_MAX_CHANGES):
        on = variances > 0
        weights, covariance = posterior(quadratic, variances)
        changes = []
        left = gradient - information @ (weights - start)
        carried = information[:, on] @ covariance
        places = np.cumsum(on) - 1
        for rows in members:
            if on[rows[0]]:
                precision = np.linalg.inv(covariance[np.ix_(places[rows], places[rows])])
                pull = precision @ weights[rows]
                own = precision - np.diag(1 / variances[rows])
                present = (
                    0.5 * (pull @ weights[rows] - np.linalg.slogdet(precision * variances[rows[0]])[1])
                    - DECISIVE
                    - _SEARCH_COST
                )
            else:
                pull = left[rows]
                own = information[np.ix_(rows, rows)] - carried[rows] @ information[np.ix_(on, rows)]
                present = 0.0
            gain, variance = _best_variance(pull, own)
            changes.append(max((gain - DECISIVE - _SEARCH_COST - present, variance), (-present, 0.0)))
        best = int(np.argmax([gain for gain, _ in changes]))
        if changes[best][0] < 1:
            break
        variances[members[best]] = changes[best][1]
    return variances
