"""Causal filters for an unknown pace: a mixture of filters, each on a clock of its own."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import softmax

from .._filters.causal import COVARIANCES, DENSITY, MEANS, Belief
from .._runtime.arrays import Array
from .._timing.timing import PeriodRange
from .paces import NODES, is_settled, node_moments

_CHECK_GROWTH = 1.5  # a steady pace's nodes move each time that the filter's age grows by this factor
_PACE_SPACING = 0.09  # between the paces of a changing clock
_HOPS_IN_CYCLE = 2  # times that weight moves between the paces
_MIN_WANDER = 0.03  # in a cycle
_JUMP_CHANCE = 0.01  # in a cycle


class _Mixture:
    """A subclass says when the filters next change their paces or places, and how."""

    def __init__(self, new_filter: Callable[[], Any], paces: Array, log_weights: Array, first_check: float) -> None:
        self._filters = [new_filter() for _ in paces]
        self._paces = paces
        self._log_weights = log_weights
        self._origin = np.nan
        self._next_check = first_check
        self._checked_at = 0.0
        self._readings = np.zeros(len(paces))  # of the clocks, at the last check

    def _check(self, now: float) -> None:
        raise NotImplementedError

    def update(self, values: Array, times: Array, inputs: Array) -> Array:
        """The same rows as `CausalFilter.update`."""
        self._origin = times[0] if np.isnan(self._origin) else self._origin
        elapsed = times - self._origin
        first = 0
        parts = []
        while first < len(times):
            rows = slice(first, int(np.searchsorted(elapsed, self._next_check)) + 1)
            parts.append(self._mixed(values[rows], elapsed[rows], inputs[rows]))
            first = rows.stop
            now = elapsed[rows][-1]
            if now >= self._next_check:
                self._check(now)
        return np.concatenate(parts)

    def _read_clocks(self, elapsed: Array | float) -> Array:
        return self._readings[:, None] + np.exp(self._paces)[:, None] * (elapsed - self._checked_at)

    def _mixed(self, values: Array, elapsed: Array, inputs: Array) -> Array:
        pairs = zip(self._filters, self._read_clocks(elapsed), strict=True)
        rows = np.array([each.update(values, clock, inputs) for each, clock in pairs])
        log_weights = np.cumsum(np.column_stack([self._log_weights, rows[..., DENSITY]]), axis=1)
        totals = np.logaddexp.reduce(log_weights)
        self._log_weights = log_weights[:, -1]
        weights = np.exp(log_weights - totals)[:, 1:, None]
        out = np.sum(weights * rows, axis=0)
        apart = rows[..., MEANS] - out[:, MEANS]
        out[:, COVARIANCES] += np.sum(weights * apart[..., [0, 0, 1, 1]] * apart[..., [0, 1, 0, 1]], axis=0)
        out[:, DENSITY] = np.diff(totals)
        return out

    def _take_over(self, sources: Array, now: float) -> None:
        """Each filter goes on from the state and the clock of its source."""
        self._readings = self._read_clocks(now)[sources, 0]
        self._checked_at = now
        moved = np.flatnonzero(sources != np.arange(len(sources)))
        states = {source: [array.copy() for array in self._filters[source].state] for source in set(sources[moved])}
        for i in moved:
            for array, saved in zip(self._filters[i].state, states[sources[i]], strict=True):
                array[...] = saved

    def belief(self) -> Belief:
        return self._filters[int(np.argmax(self._log_weights))].belief()


class SteadyPaceFilter(_Mixture):
    """Its paces close in on the trajectory's own as it goes on."""

    def __init__(self, new_filter: Callable[[], Any], prior_sd: float, period: float) -> None:
        super().__init__(new_filter, prior_sd * NODES, -0.5 * NODES**2, period)
        self._centre = 0.0
        self._width = prior_sd

    @property
    def pace(self) -> tuple[float, float]:
        """Its posterior mean and SD."""
        mean, sd = node_moments(self._log_weights)
        return self._centre + self._width * mean, self._width * sd

    def _check(self, now: float) -> None:
        self._next_check = _CHECK_GROWTH * now
        mean, sd = node_moments(self._log_weights)
        if not is_settled(mean, sd):
            self._take_over(np.abs((mean + sd * NODES)[:, None] - NODES).argmin(axis=1), now)
            self._centre, self._width = self.pace
            self._paces = self._centre + self._width * NODES
            self._log_weights = -0.5 * NODES**2


class ChangingPaceFilter(_Mixture):
    """Its paces stay on a grid. Weight moves between them, and each takes over its likeliest source's state."""

    def __init__(self, new_filter: Callable[[], Any], clock: PeriodRange, period: float) -> None:
        fastest, slowest = np.log(period / np.array(clock.band))
        paces = _PACE_SPACING * np.arange(np.floor(slowest / _PACE_SPACING), np.ceil(fastest / _PACE_SPACING) + 1)
        unseen = np.abs(paces - paces.clip(*np.log(period / np.array(clock.seen))[::-1]))
        super().__init__(new_filter, paces, -unseen / _PACE_SPACING, clock.seen[0] / _HOPS_IN_CYCLE)
        self._period = period
        self._wander = max(clock.wander, _MIN_WANDER)
        self._anywhere = softmax(self._log_weights)

    @property
    def pace(self) -> tuple[float, float]:
        """Its posterior mean and SD."""
        weights = softmax(self._log_weights)
        mean = float(weights @ self._paces)
        return mean, float(np.sqrt(weights @ (self._paces - mean) ** 2))

    def _check(self, now: float) -> None:
        period = self._period * np.exp(-self._paces[np.argmax(self._log_weights)])
        n_cycles = (now - self._checked_at) / period
        n = len(self._paces)
        hop = min(n_cycles * (self._wander / _PACE_SPACING) ** 2 / 2, 1 / 3)
        moves = (1 - 2 * hop) * np.eye(n) + hop * (np.eye(n, k=1) + np.eye(n, k=-1))
        moves += min(n_cycles * _JUMP_CHANCE, 1) * self._anywhere[:, None]
        flows = moves * softmax(self._log_weights)
        self._take_over(flows.argmax(axis=1), now)
        self._log_weights = np.log(flows.sum(axis=1))
        self._next_check = now + period / _HOPS_IN_CYCLE
