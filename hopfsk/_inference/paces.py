"""Partial pooling. Each trajectory runs the one model on its own clock, whose log speed is its pace."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.series import Series
from .._filters.causal import COVARIANCES, DENSITY, MEANS, Belief
from .._runtime.arrays import Array

_NODES = np.linspace(-3, 3, 7)  # the paces that are tried, in SDs
_MAX_ZOOMS = 6
_RESOLVED, _CENTRED = 0.55, 1.0  # in spacings: the least SD that the nodes can show, and how far off its mean may lie
_STRONGEST_ZOOM = 8.0
_FLATTEST = 0.01  # the least precision of a likelihood, as a share of the prior's
_CHECK_GROWTH = 1.5  # the causal filter moves its nodes each time that its age grows by this factor


def paced(series: Series, paces: Array) -> Series:
    return replace(series, times=series.elapsed * np.repeat(np.exp(paces), series.lengths))


def _moments(log_weights: Array) -> tuple[float, float]:
    """The mean and SD on the nodes' scale. A peak that is narrower than their spacing is read from a parabola."""
    weights, top = np.exp(log_weights - log_weights.max()), int(np.argmax(log_weights))
    mean = weights @ _NODES / weights.sum()
    sd = np.sqrt(weights @ (_NODES - mean) ** 2 / weights.sum())
    if top in (0, len(_NODES) - 1):  # the peak may lie further out
        return float(mean), max(float(sd), 1.0)
    before, here, after = log_weights[top - 1 : top + 2]
    if (bend := 2 * here - before - after) > 1:
        return float(_NODES[top] + (after - before) / (2 * bend)), max(float(bend**-0.5), 1 / _STRONGEST_ZOOM)
    return float(mean), float(sd)


def _is_settled(mean: float, sd: float) -> bool:
    return sd > _RESOLVED and abs(mean) < _CENTRED


def find_pace(
    new_filter: Callable[[float], Any], one: Series, prior_sd: float, centre: float, width: float
) -> tuple[float, float]:
    """The posterior mean and SD of one trajectory's pace, from a guess at each.

    Only the turning is sped up here. A faster clock would also gather more noise, and so suit any noisy trajectory.
    """
    for _ in range(_MAX_ZOOMS):
        paces = centre + width * _NODES
        fits = [new_filter(pace).update(one.values, one.times, one.inputs)[:, DENSITY].sum() for pace in paces]
        mean, sd = _moments(np.nan_to_num(fits, nan=-1e300) - 0.5 * (paces / prior_sd) ** 2)
        centre, width = centre + width * mean, width * sd
        if _is_settled(mean, sd):
            break
    return centre, width


def without_prior(means: Array, sds: Array, prior_sd: float) -> tuple[Array, Array]:
    """The centre and variance of each likelihood."""
    variances = 1 / np.maximum(sds**-2 - prior_sd**-2, _FLATTEST / prior_sd**2)
    return means * np.minimum(variances / sds**2, 1 / _FLATTEST**0.5), variances


class PacedFilter:
    """A causal filter for each of several paces, which close in on the trajectory's own as it goes on."""

    def __init__(self, new_filter: Callable[[], Any], prior_sd: float, period: float) -> None:
        self._filters = [new_filter() for _ in _NODES]
        self._centre, self._width, self._log_weights = 0.0, prior_sd, -0.5 * _NODES**2
        # The clocks were last set to `_clocks` at the time `_set_at`.
        self._clocks, self._set_at, self._origin, self._next_check = np.zeros(len(_NODES)), 0.0, np.nan, period

    @property
    def pace(self) -> tuple[float, float]:
        """Its posterior mean and SD."""
        mean, sd = _moments(self._log_weights)
        return self._centre + self._width * mean, self._width * sd

    def update(self, values: Array, times: Array, inputs: Array) -> Array:
        """The same rows as `CausalFilter.update`."""
        self._origin = times[0] if np.isnan(self._origin) else self._origin
        elapsed, first, parts = times - self._origin, 0, []
        while first < len(times):
            rows = slice(first, int(np.searchsorted(elapsed, self._next_check)) + 1)
            parts.append(self._mixed(values[rows], elapsed[rows], inputs[rows]))
            first, now = rows.stop, elapsed[rows][-1]
            if now >= self._next_check:
                self._move_nodes(now)
        return np.concatenate(parts)

    def _read_clocks(self, elapsed: Array | float) -> Array:
        return self._clocks[:, None] + np.exp(self._centre + self._width * _NODES)[:, None] * (elapsed - self._set_at)

    def _mixed(self, values: Array, elapsed: Array, inputs: Array) -> Array:
        pairs = zip(self._filters, self._read_clocks(elapsed), strict=True)
        rows = np.array([each.update(values, clock, inputs) for each, clock in pairs])
        log_weights = np.cumsum(np.column_stack([self._log_weights, rows[..., DENSITY]]), axis=1)
        totals, self._log_weights = np.logaddexp.reduce(log_weights), log_weights[:, -1]
        weights = np.exp(log_weights - totals)[:, 1:, None]
        out = np.sum(weights * rows, axis=0)
        apart = rows[..., MEANS] - out[:, MEANS]
        out[:, COVARIANCES] += np.sum(weights * apart[..., [0, 0, 1, 1]] * apart[..., [0, 1, 0, 1]], axis=0)
        out[:, DENSITY] = np.diff(totals)
        return out

    def _move_nodes(self, now: float) -> None:
        self._next_check, (mean, sd) = _CHECK_GROWTH * now, _moments(self._log_weights)
        if not _is_settled(mean, sd):
            nearest = np.abs((mean + sd * _NODES)[:, None] - _NODES).argmin(axis=1)
            self._filters = [deepcopy(self._filters[i]) for i in nearest]
            self._clocks, self._set_at = self._read_clocks(now)[nearest, 0], now
            (self._centre, self._width), self._log_weights = self.pace, -0.5 * _NODES**2

    def belief(self) -> Belief:
        return self._filters[int(np.argmax(self._log_weights))].belief()
