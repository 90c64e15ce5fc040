"""Partial pooling. Each trajectory runs the one model on its own clock, whose log speed is its pace."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.series import Series
from .._filters.causal import DENSITY
from .._runtime.arrays import Array

NODES = np.linspace(-3, 3, 7)  # the paces that are tried, in SDs
_MAX_ZOOMS = 6
_RESOLVED = 0.55  # the least SD that the nodes can show, in spacings
_CENTRED = 1.0  # how far off the mean may lie, in spacings
_STRONGEST_ZOOM = 8.0
_FLATTEST = 0.01  # the least precision of a likelihood, as a share of the prior's


def node_moments(log_weights: Array) -> tuple[float, float]:
    """The mean and SD on the nodes' scale. A peak that is narrower than their spacing is read from a parabola."""
    weights = np.exp(log_weights - log_weights.max())
    top = int(np.argmax(log_weights))
    mean = weights @ NODES / weights.sum()
    sd = np.sqrt(weights @ (NODES - mean) ** 2 / weights.sum())
    if top in (0, len(NODES) - 1):  # the peak may lie further out
        return float(mean), max(float(sd), 1.0)
    before, here, after = log_weights[top - 1 : top + 2]
    if (bend := 2 * here - before - after) > 1:
        return float(NODES[top] + (after - before) / (2 * bend)), max(float(bend**-0.5), 1 / _STRONGEST_ZOOM)
    return float(mean), float(sd)


def is_settled(mean: float, sd: float) -> bool:
    return sd > _RESOLVED and abs(mean) < _CENTRED


def find_pace(
    new_filter: Callable[[float], Any], one: Series, prior_sd: float, centre: float, width: float
) -> tuple[float, float]:
    """The posterior mean and SD of one trajectory's pace, from a guess at each.

    Only the turning is sped up here. A faster clock would also gather more noise, and so suit any noisy trajectory.
    """
    for _ in range(_MAX_ZOOMS):
        paces = centre + width * NODES
        fits = [new_filter(pace).update(one.values, one.times, one.inputs)[:, DENSITY].sum() for pace in paces]
        mean, sd = node_moments(np.nan_to_num(fits, nan=-1e300) - 0.5 * (paces / prior_sd) ** 2)
        centre = centre + width * mean
        width = width * sd
        if is_settled(mean, sd):
            break
    return centre, width


def without_prior(means: Array, sds: Array, prior_sd: float) -> tuple[Array, Array]:
    """The centre and variance of each likelihood."""
    variances = 1 / np.maximum(sds**-2 - prior_sd**-2, _FLATTEST / prior_sd**2)
    return means * np.minimum(variances / sds**2, 1 / _FLATTEST**0.5), variances
