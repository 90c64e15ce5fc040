"""Partial pooling. Each trajectory runs the one model on its own clock, whose log speed is its pace."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.series import Series
from .._filters.causal import DENSITY
from .._filters.pushes import departures
from .._filters.sweep import Smoothed
from .._runtime.arrays import Array
from .._timing.timing import Timing

if TYPE_CHECKING:
    from .fitted import Fitted

NODES = np.linspace(-3, 3, 7)  # the paces that are tried, in SDs
FREE_PHASE = 3.0  # rad² in a trajectory; far more than the error of any phase that can be followed
_EM_STEPS = 2  # on a pace, after its likelihood's peak is found
_MAX_ZOOMS = 6  # of the nodes on to that peak
_RESOLVED = 0.55  # the least SD that the nodes can show, in spacings
_CENTRED = 1.0  # how far off the mean may lie, in spacings
_STRONGEST_ZOOM = 8.0  # the factor by which the nodes may close in at once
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


def _find_pace(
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


def slips(fitted: "Fitted", series: Series, smoothed: Smoothed) -> tuple[Array, Array]:
    """By trajectory, the time in which the phase counts, and how far it ran ahead of omega, over omega."""
    dynamics = fitted.model.dynamics
    state = fitted.state(smoothed.means)
    steps = np.diff(series.times)
    before = fitted.state(departures(fitted.model, series, smoothed.means))
    squares = np.abs(state[1:] * before)
    weights = dynamics.phase_weights(squares)
    weights[series.offsets[1:-1] - 1] = 0
    ahead = np.angle(state[1:] * before.conj() * np.exp(-1j * dynamics.frequency_at(squares) * steps))
    owners = np.repeat(np.arange(len(series)), series.lengths)[1:]
    spans = np.bincount(owners, weights * steps, len(series))
    return spans, np.bincount(owners, weights * ahead, len(series)) / dynamics.omega


def find_paces(standardised: Series, fitted: "Fitted", prior_sd: float, starts: Array) -> Array:
    """The posterior mean and SD of each trajectory's pace, from guesses at them.

    A misfit pulls the likelihood's peak off the rate at which the phase turns, and steps of EM draw it back. Where the
    phase wanders far, they do all the work.
    """
    working = fitted.unsettled(standardised)
    dynamics = fitted.model.dynamics
    paces = starts[:, 0].copy()
    wanders = fitted.model.phase_diffusion * working.durations
    sds = 1 / np.hypot(dynamics.omega * working.durations / np.sqrt(wanders + 1e-300), 1 / prior_sd)
    for i in np.flatnonzero(wanders < FREE_PHASE):
        one = working.take([slice(*working.spans[i])])
        paces[i], sds[i] = _find_pace(partial(fitted.new_causal_filter, settled=True), one, prior_sd, *starts[i])
    for _ in range(_EM_STEPS):
        spans, ahead = slips(
            fitted, *fitted.smooth_at(standardised, Timing.at_paces(working, paces), covariances=False)
        )
        paces = (spans * paces + ahead) / (spans + fitted.model.phase_diffusion / (dynamics.omega * prior_sd) ** 2)
    return np.column_stack([paces, sds])
