"""The causal filter: a sum of Gaussians that starts spread over the plane and collapses as data come in."""

import math
from typing import NamedTuple

import numpy as np

from .flow import OMEGA, make_step
from .jit import NO_COUNTS, Array, inlined, kernel, pasted
from .kalman import confine, set_nuisance_moves
from .model import Layout, Model
from .seeds import LOG_WEIGHT, SCALE, VARIANCE, WINDOWS, make_seeds
from .tracking import CROSS, add_trouble, is_observed, move, observe, phase_is_forgotten, read_gains

# Columns of a status row.
SIZE, LAST_TIME, LAST_SEEN, TROUBLE, SOWN, STOP, ORIGIN, DOUBT = range(8)
_PRUNED = -16.0


class Bank(NamedTuple):
    seeds: Array
    means: Array
    covs: Array
    log_weights: Array
    origins: Array  # the seed behind each hypothesis
    moves: Array
    basis: Array
    updates: Array
    log_gains: Array


def make_bank(layout: Layout, seeds: Array) -> Bank:
    size, n, (n_channels, _, n_terms) = len(seeds), len(layout.start_variance), layout.table.shape
    hypotheses = np.zeros((size, n)), np.zeros((size, n, n)), np.zeros(size), np.zeros(size, dtype=np.int64)
    work = np.zeros((n // 2, 7)), np.zeros(n_terms), np.zeros((n_channels, CROSS + n)), np.zeros(n_channels)
    return Bank(seeds, *hypotheses, *work)


@inlined
def start_from(layout: Layout, x: float, y: float, variance: float, mean: Array, cov: Array) -> None:
    for i in range(len(mean)):
        mean[i] = 0.0
        for j in range(len(mean)):
            cov[i, j] = layout.start_variance[i] if i == j else 0.0
    mean[0], mean[1], cov[0, 0], cov[1, 1] = x, y, variance, variance


@inlined
def _sow(layout: Layout, bank: Bank, values: Array, t: int) -> int:
    """Start afresh from the seeds that suit row t, and return their number."""
    size = 0
    for g in range(len(bank.seeds)):
        seed, suits = bank.seeds[g], True
        for c in range(values.shape[1]):
            low, high = seed[WINDOWS + 2 * c], seed[WINDOWS + 2 * c + 1]
            suits &= not (values[t, c] < low or values[t, c] > high)
        if suits:
            start_from(layout, seed[0], seed[1], seed[VARIANCE], bank.means[size], bank.covs[size])
            bank.log_weights[size], bank.origins[size] = seed[LOG_WEIGHT], g
            size += 1
    return size


@inlined
def _overlap(means: Array, covs: Array, a: int, b: int) -> bool:
    dx, dy = means[a, 0] - means[b, 0], means[a, 1] - means[b, 1]
    xx, xy, yy = covs[a, 0, 0] + covs[b, 0, 0], covs[a, 0, 1] + covs[b, 0, 1], covs[a, 1, 1] + covs[b, 1, 1]
    return dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx < 0.5 * (xx * yy - xy * xy)


@inlined
def _reduce(bank: Bank, size: int) -> int:
    """Drop hopeless hypotheses and merge those that overlap. Returns the number left."""
    means, covs, log_weights, origins = bank.means, bank.covs, bank.log_weights, bank.origins
    n, kept = means.shape[1], 0
    if size == 1:
        return int(log_weights[0] > _PRUNED)
    for g in range(size):
        if not log_weights[g] > _PRUNED:
            continue
        target, share = kept, 1.0
        for other in range(kept - 1, -1, -1):
            if bank.seeds[origins[other], SCALE] != bank.seeds[origins[g], SCALE]:
                break
            if _overlap(means, covs, g, other):
                target, share = other, 1 / (1 + math.exp(log_weights[other] - log_weights[g]))
                break
        for i in range(n):
            for j in range(n):
                apart = (means[g, i] - means[target, i]) * (means[g, j] - means[target, j])
                mixed = covs[target, i, j] + share * apart
                covs[target, i, j] = covs[g, i, j] if target == kept else share * covs[g, i, j] + (1 - share) * mixed
        for i in range(n):
            means[target, i] = means[g, i] if target == kept else share * means[g, i] + (1 - share) * means[target, i]
        log_weights[target] = log_weights[g] - math.log(share)
        if share > 0.5:
            origins[target] = origins[g]
        kept += target == kept
    return kept


@pasted
def _step_bank(
    layout: Layout, bank: Bank, size: int, data: tuple[Array, Array, Array], t: int, dt: float
) -> tuple[int, float, float]:
    """Move by dt and take in row t. Returns the new size, the log density and the likeliest outlier share."""
    n, step = bank.means.shape[1], make_step(layout.dynamics, dt)
    set_nuisance_moves(layout.noise, layout.slots, dt, bank.moves)
    best, outlier_share = -math.inf, 0.0
    for g in range(size):
        mean, cov, scale = bank.means[g], bank.covs[g], bank.seeds[bank.origins[g], SCALE]
        if dt > 0:
            move(mean, cov, mean[0], mean[1], step, bank.moves, n)
        read_gains(layout, mean, bank.log_gains)
        anchor = mean[0], mean[1]
        density, share = observe(
            layout, data, t, scale, mean, cov, anchor, bank.log_gains, n > 0, n > 0, bank.basis, bank.updates, n
        )
        confine(mean, layout.reach)
        bank.log_weights[g] += density
        if bank.log_weights[g] > best:
            best, outlier_share = bank.log_weights[g], share
    total = 0.0
    for g in range(size):
        total += math.exp(bank.log_weights[g] - best) if bank.log_weights[g] <= best else 0.0
    total = best + math.log(total)
    for g in range(size):
        bank.log_weights[g] -= total
    return _reduce(bank, size), total, outlier_share


@inlined
def mix(bank: Bank, size: int) -> tuple[float, float, float, float, float]:
    """The oscillator's mean and covariance (xx, xy, yy) over all hypotheses."""
    if size == 0:  # every hypothesis broke down
        return 1.0, 0.0, 10.0, 0.0, 10.0
    total = x = y = xx = xy = yy = 0.0
    for g in range(size):
        weight = math.exp(bank.log_weights[g])
        total, x, y = total + weight, x + weight * bank.means[g, 0], y + weight * bank.means[g, 1]
    x, y = x / total, y / total
    for g in range(size):
        weight, dx, dy = math.exp(bank.log_weights[g]) / total, bank.means[g, 0] - x, bank.means[g, 1] - y
        xx += weight * (bank.covs[g, 0, 0] + dx * dx)
        xy += weight * (bank.covs[g, 0, 1] + dx * dy)
        yy += weight * (bank.covs[g, 1, 1] + dy * dy)
    return x, y, xx, xy, yy


@kernel
def filter_spans(
    layout: Layout, bank: Bank, data: tuple[Array, Array, Array], spans: Array, status: Array, out: Array
) -> None:
    """Filter each span of rows into out. Without room in out, stop as soon as the state is pinned down.

    A row of status carries SIZE, LAST_TIME, LAST_SEEN, TROUBLE and the time SOWN from call to call, and gets STOP,
    ORIGIN (the likeliest seed) and DOUBT (the variance that rival hypotheses add).
    """
    values, _, times = data
    for s in range(len(spans)):
        size, last_time, last_seen, trouble = (
            int(status[s, SIZE]),
            status[s, LAST_TIME],
            status[s, LAST_SEEN],
            status[s, TROUBLE],
        )
        first, stop = spans[s, 0], spans[s, 0]
        for t in range(first, spans[s, 1]):
            dt, seen = times[t] - last_time, is_observed(values, t)
            forgotten = seen and phase_is_forgotten(layout, times[t] - last_seen)
            if not len(out) and t > first:
                pinned = size == 1 and bank.covs[0, 0, 0] + bank.covs[0, 1, 1] < 2e-3
                overdue = (times[t] - times[first]) * layout.dynamics[OMEGA] > 4 * math.pi and t - first > 30
                if pinned or overdue or forgotten or size == 0:
                    break
            if size == 0 or math.isnan(last_seen) or forgotten or (seen and trouble > 1 and len(out)):
                size, dt, trouble = _sow(layout, bank, values, t), 0.0, 0.0
                status[s, SOWN] = times[t]
            size, density, outlier_share = _step_bank(layout, bank, size, data, t, dt)
            if len(out):
                out[t, 0], out[t, 1], out[t, 2], out[t, 3], out[t, 4] = mix(bank, size)
                out[t, 5] = -1e3 if size == 0 else density if seen else 0.0
            last_time, stop = times[t], t + 1
            if seen:
                last_seen, trouble = (
                    times[t],
                    add_trouble(layout, trouble, outlier_share, dt, times[t] - status[s, SOWN]),
                )
        best = 0
        for g in range(size):
            best = g if bank.log_weights[g] > bank.log_weights[best] else best
        _, _, xx, _, yy = mix(bank, size)
        status[s, SIZE], status[s, LAST_TIME], status[s, LAST_SEEN], status[s, TROUBLE] = (
            size,
            last_time,
            last_seen,
            trouble,
        )
        status[s, STOP], status[s, ORIGIN] = stop, bank.origins[best]
        status[s, DOUBT] = max(0.0, xx + yy - 2 * (bank.covs[best, 0, 0] + bank.covs[best, 1, 1]))


def fresh_status(n_spans: int) -> Array:
    status = np.zeros((n_spans, DOUBT + 1))
    status[:, LAST_SEEN] = np.nan
    return status


class Belief(NamedTuple):
    """A sum of Gaussians over the whole state. The data are the model's output divided by `scales`."""

    weights: Array
    means: Array
    covs: Array
    scales: Array


class CausalFilter:
    """Filters one trajectory in as many pieces as it arrives in."""

    def __init__(self, model: Model) -> None:
        self._layout = model.layout(gain_states=True)
        self._bank = make_bank(self._layout, make_seeds(model, unknown_scale=model.drift))
        self._status = fresh_status(1)

    def update(self, values: Array, times: Array) -> Array:
        """Rows of mean (2), covariance xx, xy, yy (3) and one-step predictive log density (1)."""
        out = np.empty((len(values), 6))
        filter_spans(
            self._layout, self._bank, (values, NO_COUNTS, times), np.array([[0, len(values)]]), self._status, out
        )
        return out

    def belief(self) -> Belief:
        size, bank = max(1, int(self._status[0, SIZE])), self._bank
        weights = np.exp(bank.log_weights[:size])
        scales = bank.seeds[bank.origins[:size], SCALE]
        return Belief(weights / weights.sum(), bank.means[:size].copy(), bank.covs[:size].copy(), scales)
