"""A sum of Gaussians over the state, which starts spread over the plane and collapses as data come in."""

import math
from typing import NamedTuple

import numpy as np

from .._model.model import Parts
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, pasted
from .._runtime.lanes import load, store
from .kalman import COV, MEAN, UPDATE_SIZE, WITH_X, WITH_Y, Plane, empty_rules, rest_shape, start_rest
from .seeds import Seeds

_PRUNED = -16.0  # log weight; a hypothesis this unlikely has never come back
N_RIVALS = 24  # after an outlier
_RESET_CHANCE = 1e-4  # the prior chance of a reset at any one row
_OVERLAP = 0.5  # squared distance, in SDs, within which two hypotheses are one


class Bank(NamedTuple):
    planes: Array
    rests: Array
    log_weights: Array
    origins: Array  # the seed behind each hypothesis
    rules: Array
    updates: Array
    log_gains: Array


def make_bank(parts: Parts, size: int) -> Bank:
    n_channels = len(parts.noise.sizes)
    return Bank(
        planes=np.zeros((size, len(Plane._fields))),
        rests=np.zeros((size, *rest_shape(parts.noise))),
        log_weights=np.zeros(size),
        origins=np.zeros(size, dtype=np.int64),
        rules=empty_rules(parts.noise),
        updates=np.zeros((n_channels, UPDATE_SIZE + parts.noise.n_states)),
        log_gains=np.zeros(n_channels),
    )


@pasted
def initialise(seeds: Seeds, bank: Bank, values: Array, t: int) -> int:
    """Start afresh from the seeds that suit row t, and return their number."""
    size = 0
    for g in range(len(seeds.planes)):
        suits = True
        for c in range(values.shape[1]):
            suits &= not (values[t, c] < seeds.windows[g, c, 0] or values[t, c] > seeds.windows[g, c, 1])
        if suits:
            store(bank.planes[size], load(Plane, seeds.planes[g]))
            start_rest(bank.rests[size], bank.rules)
            bank.log_weights[size], bank.origins[size] = seeds.log_weights[g], g
            size += 1
    return size


@inlined
def likeliest_of(log_weights: Array, size: int) -> int:
    best = 0
    for g in range(1, size):
        best = g if log_weights[g] > log_weights[best] else best
    return best


@inlined
def remember(bank: Bank, source: int) -> None:
    """Keep a hypothesis in the last place, as it is before a row."""
    store(bank.planes[-1], load(Plane, bank.planes[source]))
    bank.origins[-1] = bank.origins[source]
    for i in range(bank.rests.shape[1]):
        for j in range(bank.rests.shape[2]):
            bank.rests[-1, i, j] = bank.rests[source, i, j]


@pasted
def add_rivals(bank: Bank, size: int) -> int:
    """The remembered hypothesis at phases all round the cycle, with its radius and its noise. Returns the new size."""
    old = load(Plane, bank.planes[-1])
    for k in range(N_RIVALS):
        cos = math.cos(2 * math.pi * k / N_RIVALS)
        sin = math.sin(2 * math.pi * k / N_RIVALS)
        x = cos * old.x - sin * old.y
        y = sin * old.x + cos * old.y
        around = old.xx + old.yy
        along = (math.pi / N_RIVALS) ** 2
        store(bank.planes[size + k], Plane(x, y, around + along * y * y, -along * x * y, around + along * x * x))
        bank.log_weights[size + k], bank.origins[size + k] = math.log(_RESET_CHANCE / N_RIVALS), bank.origins[-1]
        for i in range(bank.rests.shape[1]):
            for j in range(bank.rests.shape[2]):
                bank.rests[size + k, i, j] = 0.0 if j in (WITH_X, WITH_Y) else bank.rests[-1, i, j]
    return size + N_RIVALS


@inlined
def _overlap(a: Plane, b: Plane) -> bool:
    dx = a.x - b.x
    dy = a.y - b.y
    xx = a.xx + b.xx
    xy = a.xy + b.xy
    yy = a.yy + b.yy
    return dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx < _OVERLAP * (xx * yy - xy * xy)


@inlined
def _blend(a: Plane, b: Plane, share: float) -> Plane:
    """The moments of a mixture in which `a` has this share."""
    other = 1 - share
    dx = a.x - b.x
    dy = a.y - b.y
    return Plane(
        share * a.x + other * b.x,
        share * a.y + other * b.y,
        share * a.xx + other * (b.xx + share * dx * dx),
        share * a.xy + other * (b.xy + share * dx * dy),
        share * a.yy + other * (b.yy + share * dy * dy),
    )


@inlined
def _merge(planes: Array, rests: Array, source: int, target: int, share: float) -> None:
    a = load(Plane, planes[source])
    b = load(Plane, planes[target])
    rest = rests[source]
    into = rests[target]
    store(planes[target], a if share == 1 else _blend(a, b, share))
    for i in range(len(rest)):
        apart = share * (rest[i, MEAN] - into[i, MEAN])
        for j in range(rest.shape[1] - 1, -1, -1):
            if j >= COV + i:
                beside = rest[j - COV, MEAN] - into[j - COV, MEAN]
            else:
                beside = a.x - b.x if j == WITH_X else a.y - b.y if j == WITH_Y else 0.0
            into[i, j] = rest[i, j] if share == 1 else share * rest[i, j] + (1 - share) * (into[i, j] + apart * beside)


@inlined
def reduce(bank: Bank, scales: Array, size: int) -> int:
    """Drop hopeless hypotheses and merge those that overlap. Returns the number left."""
    log_weights = bank.log_weights
    origins = bank.origins
    kept = 0
    for g in range(size):
        if not log_weights[g] > _PRUNED:
            continue
        target = kept
        share = 1.0
        plane = load(Plane, bank.planes[g])
        for other in range(kept - 1, -1, -1):
            if scales[origins[other]] != scales[origins[g]]:
                break
            if _overlap(plane, load(Plane, bank.planes[other])):
                target = other
                share = 1 / (1 + math.exp(log_weights[other] - log_weights[g]))
                break
        if target != g:
            _merge(bank.planes, bank.rests, g, target, share)
            log_weights[target] = log_weights[g] - (math.log(share) if share < 1 else 0.0)
            origins[target] = origins[g] if share > 0.5 else origins[target]
        kept += target == kept
    return kept


@inlined
def mix(planes: Array, log_weights: Array, size: int) -> Plane:
    """The oscillator's moments over all hypotheses."""
    if size == 0:  # every hypothesis broke down
        return Plane(1.0, 0.0, 10.0, 0.0, 10.0)
    mixed = load(Plane, planes[0])
    total = math.exp(log_weights[0])
    for g in range(1, size):
        weight = math.exp(log_weights[g])
        total += weight
        mixed = _blend(load(Plane, planes[g]), mixed, weight / total)
    return mixed
