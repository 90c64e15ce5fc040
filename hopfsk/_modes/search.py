"""Chooses the number of oscillators: one is added, split or dropped while the evidence grows."""

import math

import numpy as np

from .._data.series import Series, spread_over
from .._runtime.arrays import Array
from .._runtime.workers import Mapper, in_turn
from .bank import DECAY, FORCE, OMEGA, VARIANCES, Bank
from .grouping import n_fillers
from .proposals import best_band, with_another, with_shared_force, with_split
from .scoring import Data, Point, log_likelihoods

MAX_OSCILLATORS = 12  # the cost grows as the cube of their number
_MOST_FILLERS = 3  # a rhythm that is not linear could use any number, so after these only new peaks are sought
_SEARCH_VALUES = 2**13  # on which the search begins, in a longer record
_ROUGH, _FINE = 0.5, 0.05  # in log-likelihood: the gains at which a trial and the last fit stop
_LEFT_OVER = 0.05  # of the gain that the next oscillator promises
_PROMISING = 0.6  # of its price, from which an oscillator is tried
_N_ITERATIONS = 12
_N_NEAR = 3
_OCCAM = 3.0  # nats for an oscillator's rate and sizes, beside those for the places that its frequency could have
_SPLIT_OCCAM = 6.5  # the same in all for the second half of a split, whose frequency has little choice
_SHAPE_OCCAM = 2.5  # for each further channel
_FORCE_OCCAM = 2.0  # for each oscillator that a shared force pushes
_DOUBTFUL = 12.0  # times those nats; an oscillator whose loss costs less, before a refit, may be needless
_PATCH_ROWS = 200  # over which the innovations' variance is taken for constant
_MAX_INFLATION = 4.0


def _inflation(point: Point) -> float:
    """Noise that comes in bursts makes neighbouring frequencies alike, so that chance gains this many times more."""
    squares = point.residuals.ravel() ** 2
    squares = squares[~np.isnan(squares)]
    n = _PATCH_ROWS * point.residuals.shape[1]
    if len(squares) < 2 * n:
        return 1.0
    patches = squares[: len(squares) // n * n].reshape(-1, n).mean(axis=1)
    return float(np.clip(np.mean(patches**2) / (np.mean(patches) ** 2 + 1e-300), 1.0, _MAX_INFLATION))


def _price_of_frequency(point: Point) -> float:
    limits = point.data.limits
    return _OCCAM + math.log(max(limits.duration * limits.highest_omega / np.pi, 8.0))


def _price(point: Point, is_split: bool = False) -> float:
    """The gain in log-likelihood that earns an oscillator its place."""
    own = min(_SPLIT_OCCAM if is_split else np.inf, _price_of_frequency(point))
    return own + _SHAPE_OCCAM * (len(point.bank.channels) - 1) + _FORCE_OCCAM * point.bank.is_coupled


def _near(bank: Bank, oscillator: Array) -> Array:
    """The oscillators that a change to this one would move most. A trial holds the others, which saves most lanes."""
    own = bank.oscillators
    distances = np.abs(own[:, OMEGA] - oscillator[OMEGA]) / (
        np.abs(own[:, DECAY]) + abs(oscillator[DECAY]) + 1e-3 * oscillator[OMEGA] + 1e-12
    )
    return np.argsort(distances)[:_N_NEAR]


def _tried(point: Point, starts: list[Bank], is_split: bool) -> Point | None:
    """The fit from the best of these starts, if it earns its place."""
    price = _price(point, is_split)
    start = Point.likeliest(point.data, starts)
    if is_split and start.log_likelihood < point.log_likelihood:
        return None
    trial = start.improved(
        _ROUGH, _N_ITERATIONS, _near(start.bank, start.bank.oscillators[-1]), point.log_likelihood + price
    )
    gain = trial.log_likelihood - point.log_likelihood
    return trial if gain > price and gain > price * _inflation(trial) else None


def _pruned(point: Point) -> Point:
    """Without any oscillator that later ones have made needless."""
    while len(point.bank.oscillators):
        bank = point.bank
        silenced = np.tile(bank.oscillators, (len(bank.oscillators), 1, 1))
        for k, oscillators in enumerate(silenced):
            oscillators[k, [*VARIANCES, FORCE, FORCE + 1]] = 0.0
        values = log_likelihoods(point.data, bank, np.array([Bank(each, bank.channels).vector for each in silenced]))
        price = _price(point, is_split=True)
        if point.log_likelihood - values.max() > _DOUBTFUL * price:
            break
        least = point.log_likelihood - price
        rest = bank.without(weakest := int(values.argmax()))
        fewer = Point(point.data, rest).improved(_ROUGH, _N_ITERATIONS, _near(rest, bank.oscillators[weakest]), least)
        if fewer.log_likelihood < least:
            break
        point = fewer
    return point


def _split_somewhere(point: Point) -> Point | None:
    own = point.bank.oscillators
    resonant = np.flatnonzero(own[:, DECAY] < own[:, OMEGA] / 2)
    trials = (_tried(point, with_split(point, k), is_split=True) for k in resonant[np.argsort(-own[resonant, DECAY])])
    return next(filter(None, trials), None)


def _coupled(point: Point) -> Point | None:
    """Oscillators that one force drives interfere, and further ones would otherwise stand in for that."""
    n_oscillators = len(point.bank.oscillators)
    if n_oscillators < 2 or point.bank.is_coupled:
        return None
    least = point.log_likelihood + _OCCAM + _FORCE_OCCAM * n_oscillators
    start = with_shared_force(point)
    if start.log_likelihood < (point.log_likelihood + least) / 2:
        return None
    trial = start.improved(_ROUGH, _N_ITERATIONS, to_beat=least)
    return trial if trial.log_likelihood > least else None


def _grown(point: Point, most: int) -> Point:
    """A fit need only converge as far as the next oscillator's gain could be confused with what it has left."""
    point = point.improved(_ROUGH + len(point.data.series.values) / 100, _N_ITERATIONS)
    for _ in range(2 * most):
        is_ragged = n_fillers(point.bank, point.data.limits.duration) >= _MOST_FILLERS
        band = best_band(point, only_new_peaks=is_ragged)
        point = point.improved(max(_ROUGH, _LEFT_OVER * band.gain), _N_ITERATIONS // 2)
        if len(point.bank.oscillators) >= most:
            break
        richer = None if is_ragged else _coupled(point)
        if richer is None and band.gain > _PROMISING * _price_of_frequency(point):
            richer = _tried(point, with_another(point, band), is_split=False)
        if richer is None and not is_ragged:
            richer = _split_somewhere(point := point.improved(_ROUGH, _N_ITERATIONS))
        if richer is None:
            break
        point = _pruned(richer)
    return point


def with_one_more(point: Point) -> Point:
    """With one more oscillator, whether or not it earns its place."""
    options = [
        with_another(point, best_band(point)),
        *(with_split(point, k) for k in range(len(point.bank.oscillators))),
    ]
    trials = [Point.likeliest(point.data, starts).improved(_ROUGH, _N_ITERATIONS) for starts in options if starts]
    return max(trials, key=lambda trial: trial.log_likelihood, default=point).improved(_FINE, _N_ITERATIONS)


def search(series: Series, highest_omega: float, mapper: Mapper = in_turn, most: int = MAX_OSCILLATORS) -> Point:
    """The channels of `series` are standardised, and each trajectory is centred."""
    n_channels = series.values.shape[1]
    most = min(most, series.n_observed // (3 * (3 + 2 * n_channels)))
    bank = Bank.of_background(np.ones(n_channels))
    budget = _SEARCH_VALUES // n_channels
    if len(series.values) > 2 * budget:
        heads = [slice(rows.start, min(rows.stop, rows.start + budget)) for rows in series.slices()]
        sample = Data.of(series.take(spread_over(heads, budget, budget)), highest_omega, mapper)
        bank = _grown(Point(sample, bank), most).bank
    data = Data.of(series, highest_omega, mapper)
    bank = bank.with_vector(np.clip(bank.vector, *bank.bounds(data.limits)))
    return _pruned(_grown(Point(data, bank), most)).improved(_FINE, _N_ITERATIONS)
