"""The causal filter: a bank of hypotheses that starts afresh after a long gap or a lost lock.

An outlier may also be the first sample after a phase reset, so it adds rivals at every other phase.
"""

import math
from typing import NamedTuple

import numpy as np

from .._data.series import NO_ROWS, Samples
from .._model.interfaces import Step
from .._model.model import Model, Parts
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel, pasted
from .._runtime.lanes import load, store
from .bank import N_RIVALS, Bank, add_rivals, initialise, likeliest_of, make_bank, mix, reduce, remember
from .kalman import COV, MEAN, WITH_X, WITH_Y, Plane, carry_rest, confined, finish_rest, predict
from .pushes import pushed_step
from .row_update import Anchor, add_outliers, is_observed, observe, phase_is_forgotten, read_gains
from .seeds import Seeds, make_seeds

_PINNED_VARIANCE = 2e-3  # a state this sure no longer needs its rivals
# After both, a state that is not pinned down never will be.
_PATIENCE_ANGLE = 4 * math.pi
_PATIENCE_ROWS = 30
_LOST_DENSITY = -1e3  # of a row under which every hypothesis broke down
# Columns of a filtered row.
MEANS = slice(0, 2)
COVARIANCES = slice(2, 6)
DENSITY = 6

STATUS = np.dtype(
    [
        ("size", np.int64),
        ("last_time", float),
        ("last_seen", float),
        ("started", float),
        ("outlier_count", float),
        ("stop", np.int64),  # the first row that was not taken in
        ("origin", np.int64),  # the likeliest seed
        ("doubt", float),  # the variance that rival hypotheses add
    ]
)


def fresh_status(n_spans: int) -> Array:
    status = np.zeros(n_spans, STATUS)
    status["last_seen"] = np.nan
    return status


@pasted
def _take_in(
    parts: Parts, seeds: Seeds, bank: Bank, first: int, size: int, samples: Samples, t: int, step: Step, dt: float
) -> float:
    """Move some hypotheses by dt and update them on row t. Returns the likeliest one's share of outliers."""
    best = -math.inf
    outlier_share = 0.0
    log_weights = bank.log_weights
    for g in range(first, size):
        plane = load(Plane, bank.planes[g])
        rest = bank.rests[g]
        scale = seeds.scales[bank.origins[g]]
        if dt > 0:
            move = pushed_step(
                parts.forcing, parts.process, step, plane.x, plane.y, samples.inputs, t, parts.dynamics.omega * dt
            )
            carry_rest(rest, bank.rules)
            finish_rest(rest, bank.rules, move)
            plane = predict(plane, move)
        read_gains(parts.noise, rest, bank.log_gains)
        anchor = Anchor(plane.x, plane.y, True, True)
        plane, density, share = observe(
            parts, samples, t, scale, plane, rest, bank.rules, anchor, bank.log_gains, bank.updates
        )
        x, y = confined(plane.x, plane.y, parts.observation.reach)
        store(bank.planes[g], Plane(x, y, plane.xx, plane.xy, plane.yy))
        # To a rival, the row must be no outlier: the tails would favour it merely for being vague.
        log_weights[g] += -math.inf if first > 0 and share > 0 else density
        if log_weights[g] > best:
            best = log_weights[g]
            outlier_share = share
    return outlier_share


@inlined
def _normalise(log_weights: Array, size: int) -> float:
    """Returns the log of their sum before."""
    total = 0.0
    best = log_weights[likeliest_of(log_weights, size)]
    for g in range(size):
        total += math.exp(log_weights[g] - best) if log_weights[g] < best else log_weights[g] == best
    total = best + math.log(total) if total != 1 else best
    for g in range(size):
        log_weights[g] -= total
    return total


@kernel
def filter_spans(
    parts: Parts, seeds: Seeds, bank: Bank, samples: Samples, spans: Array, statuses: Array, out: Array
) -> None:
    """Filter each span of rows into out. Without room in out, stop as soon as the state is pinned down."""
    dynamics = parts.dynamics
    values = samples.values
    times = samples.times
    last_dt = -1.0
    step = dynamics.step(0.0)
    for s in range(len(spans)):
        status = statuses[s]
        first = spans[s, 0]
        size = statuses[s].size
        status.stop = first
        for t in range(first, spans[s, 1]):
            dt = times[t] - status.last_time
            observed = is_observed(values, t)
            forgotten = observed and phase_is_forgotten(parts.process, times[t] - status.last_seen)
            if not len(out) and t > first:
                likeliest = load(Plane, bank.planes[0])
                pinned = size == 1 and likeliest.xx + likeliest.yy < _PINNED_VARIANCE
                overdue = (times[t] - times[first]) * dynamics.omega > _PATIENCE_ANGLE and t - first > _PATIENCE_ROWS
                if pinned or overdue or forgotten or size == 0:
                    break
            lost = observed and status.outlier_count > 1 and len(out) > 0
            afresh = size == 0 or math.isnan(status.last_seen) or forgotten or lost
            dt = 0.0 if afresh else dt
            if dt != last_dt:
                last_dt = dt
                step = dynamics.step(dt)
                parts.noise.fill_rules(dt, bank.rules)
            if afresh:
                size = initialise(seeds, bank, values, t)
                status.outlier_count = 0.0
                status.started = times[t]
            watching = len(out) > 0 and not afresh and size + N_RIVALS < len(bank.planes)
            if watching:
                remember(bank, likeliest_of(bank.log_weights, size))
            taken = 0 * size
            outlier_share = 0.0
            while taken < size:  # a second time for the rivals, if the row may be the first after a reset
                share = _take_in(parts, seeds, bank, taken, size, samples, t, step, dt)
                outlier_share = share if taken == 0 else outlier_share
                watching = watching and taken == 0
                taken = size
                size = add_rivals(bank, size) if watching and share > 0 else size
            density = _normalise(bank.log_weights, size)
            size = reduce(bank, seeds.scales, size)
            if len(out):
                x, y, xx, xy, yy = mix(bank.planes, bank.log_weights, size)
                store(out[t], (x, y, xx, xy, xy, yy, _LOST_DENSITY if size == 0 else density if observed else 0.0))
            status.last_time = times[t]
            status.stop = t + 1
            if observed:
                status.outlier_count = add_outliers(
                    dynamics, status.outlier_count, outlier_share, dt, times[t] - status.started
                )
                status.last_seen = times[t]
        best = likeliest_of(bank.log_weights, size)
        mixed = mix(bank.planes, bank.log_weights, size)
        likeliest = load(Plane, bank.planes[best])
        status.size = size
        status.origin = bank.origins[best]
        status.doubt = max(0.0, mixed.xx + mixed.yy - 2 * (likeliest.xx + likeliest.yy))


class Belief(NamedTuple):
    """A sum of Gaussians over the whole state. The data are the model's output divided by `scales`."""

    weights: Array
    means: Array
    covs: Array
    scales: Array


class CausalFilter:
    """Filters one trajectory in as many pieces as it arrives in."""

    def __init__(self, model: Model, seeds: Seeds | None = None) -> None:
        self._parts = model.parts()
        self._seeds = seeds or make_seeds(model, unknown_scale=model.noise.drifts)
        self._bank = make_bank(self._parts, len(self._seeds.planes) + 2 * N_RIVALS)
        self._status = fresh_status(1)
        self._model = model
        self._span = np.zeros((1, 2), dtype=np.int64)

    def update(self, values: Array, times: Array, inputs: Array = NO_ROWS) -> Array:
        """Rows of MEANS, COVARIANCES, and the one-step predictive log DENSITY."""
        self._model.check_data(values, inputs, len(times))
        out = np.empty((len(values), DENSITY + 1))
        self._span[0, 1] = len(values)
        samples = Samples(values, NO_ROWS, times, inputs)
        filter_spans(self._parts, self._seeds, self._bank, samples, self._span, self._status, out)
        return out

    @property
    def state(self) -> list[Array]:
        """The arrays that hold all it knows."""
        return [self._bank.planes, self._bank.rests, self._bank.log_weights, self._bank.origins, self._status]

    def belief(self) -> Belief:
        size = max(1, int(self._status["size"][0]))
        bank = self._bank
        planes = bank.planes[:size]
        rests = bank.rests[:size]
        weights = np.exp(bank.log_weights[:size])
        upper = np.zeros((size, 2 + rests.shape[1], 2 + rests.shape[1]))
        upper[:, [0, 0, 1], [0, 1, 1]] = planes[:, 2:]
        upper[:, 0, 2:], upper[:, 1, 2:], upper[:, 2:, 2:] = rests[..., WITH_X], rests[..., WITH_Y], rests[..., COV:]
        covs = np.triu(upper) + np.triu(upper, 1).transpose(0, 2, 1)
        means = np.hstack([planes[:, :2], rests[..., MEAN]])
        return Belief(weights / weights.sum(), means, covs, self._seeds.scales[bank.origins[:size]])
