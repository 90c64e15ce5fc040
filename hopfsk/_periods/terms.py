"""The named terms of the score. `weights.txt` holds the weight of each, which benchmarks/fit_scores.py fits.

The numbers here are empirical choices that only shape the terms, as by saying where one levels off. None of them
decides anything alone.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .chaos import Swings
from .measurements import Candidates
from .proposals import LOOSE, STEADY
from .ridges import Ridge
from .ringing import Ringing
from .scores import Terms
from .signals import DETRENDED, ENVELOPE, RANKS
from .spectrum import N_HARMONICS

MAX_VALUES = 16_000  # in the simulations on which the weights are fitted, beyond which no term follows their number
_MULTIPLES = np.arange(2, 10)  # the factors by which a period may be a multiple of the true one
_MIN_SWEEP = 0.15  # in log period
_MIN_SHARE = 0.01  # of the winner's odds; with less, the ridge follows something else
_MAX_SHEAR = 0.3  # in log period, from rest to the full size
_BORROWED = 3.4, 12.0  # ratios of two periods: beyond a shape's strong harmonics, but within reach of the tracked ones
_RIDER_RATIO = 5  # of two periods, from which the faster rhythm rides on the slower


class Record(NamedTuple):
    """What is measured of the data as a whole."""

    n_values: float  # in a channel
    n_trajectories: float
    has_aliases: bool
    steep: bool  # an exponential was taken off
    shoulder: float  # NaN unless the data are one short trace
    narrowing: float  # the log of all periods' range over the range that was allowed
    roughness: float
    sweep: float  # the range of the ridge's log period
    swings: Swings
    ringing: tuple[Ringing, ...]


def _switch(value: Array, halfway: float) -> Array:
    """A smooth step from 0 to 1, which is 1/2 at `halfway`."""
    return value**2 / (value**2 + halfway**2)


def _row_max(among: Array, values: Array) -> Array:
    """For each candidate, the largest of these values, none negative, among the others that its row marks."""
    return np.max(among * values, axis=1)


def _own_part(c: Candidates) -> tuple[Array, Array]:
    """Whether a waveform has a part that a shorter one, repeated, would not, from 0 to 1; and that part's -log p."""
    own = 1 - np.array([c.shares[:, k - 1 :: k].sum(axis=1) for k in _MULTIPLES])
    is_own = np.arange(1, N_HARMONICS + 1) % _MULTIPLES[own.argmin(axis=0), None] != 0
    return _switch(own.min(axis=0).clip(0), 0.05), np.max(c.significance * is_own, axis=1)


def _peak(c: Candidates) -> Array:
    """The -log p of the clearest spectral peak among the harmonics that the waveform has."""
    is_strong = c.shares[:, :N_HARMONICS] > np.minimum(0.08, c.shares.max(axis=1, keepdims=True) / 2)
    return np.max(c.significance * is_strong, axis=1)


def _fundamental(c: Candidates) -> Array:
    """The fundamental's share of the variance. Under a wandering phase, harmonics past Nyquist may be its aliases."""
    orders = np.arange(1, c.shares.shape[1] + 1)
    counted = (orders <= np.maximum(c.period[:, None] / 2, 1)) | (c.cv == STEADY)[:, None]
    return c.shares[:, 0] / (np.sum(c.shares * counted, axis=1) + 1e-300)


def _local_share(c: Candidates) -> Array:
    return np.minimum(c.explained / c.local_variance, 1)


def _all_cycles(c: Candidates, record: Record) -> Array:
    return np.maximum(c.n_cycles * record.n_trajectories, 1)


def _log_values(record: Record) -> float:
    return float(np.log(min(record.n_values, MAX_VALUES)))


def _tracking_terms(c: Candidates) -> Terms:
    """The terms from each candidate's tracked phase."""
    steady = c.cv == STEADY
    regularity = np.tanh(c.regularity / c.n_tracked)
    local_share = np.log(_local_share(c) + 0.01)
    fundamental = np.log(_fundamental(c) + 0.02)
    gain_in_a_row = np.arcsinh(10 * c.gain / c.n_rows)
    return {
        "loose": c.cv == LOOSE,
        "steady": steady,
        "changing": c.changing,
        "of the ranks": c.signal == RANKS,
        "certainty": c.certainty,
        "slips": np.minimum(c.slip, 0.5),
        "steady gain": steady * np.arcsinh(c.gain.clip(0) / 5),
        "gain in a row": gain_in_a_row,
        "any gain": np.tanh(3 * c.gain / c.n_rows),
        "great gain": gain_in_a_row.clip(0) ** 2,
        "regularity": regularity,
        "regular ranks": regularity * (c.signal == RANKS),
        "recurrence": c.recurrence,
        "local share": local_share,
        "share when changing": c.changing * _local_share(c),
        "clean fit": -np.log(1.02 - _local_share(c)),
        "fundamental": fundamental,
        "faint, with a faint fundamental": local_share * fundamental,
        "alternation": np.log(c.alternation_ratio + 0.5),
    }


def _spectral_terms(c: Candidates, record: Record) -> Terms:
    """The terms from each candidate's spectral peaks."""
    has_own, own_peak = _own_part(c)
    second_peak = np.log1p(np.sort(c.significance, axis=1)[:, -2])
    return {
        "peaks": np.log1p(c.significance.sum(axis=1)),
        "peak": np.log1p(_peak(c)),
        "peak in many values": np.log1p(_peak(c)) * _log_values(record),
        "second peak when changing": second_peak * c.changing,
        "second peak in few cycles": second_peak / _all_cycles(c, record),
        "a peak of its own": has_own * np.tanh(own_peak / 5),
        "contrast": np.arcsinh(c.contrast),
        "miscount": np.log(np.abs(c.miscount) + 0.02),
    }


def _record_terms(c: Candidates, record: Record) -> Terms:
    chaos = max(np.log(0.7 / record.swings.unpredicted), 0)
    swings = np.log(c.period / record.swings.period)
    one = np.ones(len(c.period))
    all_cycles = _all_cycles(c, record)
    return {
        "constant": one,
        "chaotic swings": chaos * np.exp(-0.5 * (swings / 0.1) ** 2),
        "several chaotic swings": chaos * (swings > 0.5),
        "cycles": np.log(c.n_cycles.clip(0.5)),
        "few cycles": 1 / all_cycles,
        "few cycles in many values": _log_values(record) / all_cycles,
        "few cycles on a steep trend": (c.signal == DETRENDED) / all_cycles,
        "values": _log_values(record) * one,
        "a narrow range": record.narrowing * one,
        "roughness": record.roughness * one,
    }


def _wave_terms(c: Candidates, record: Record) -> Terms:
    """The terms from the smooth waves that were fitted to the whole record, as far as they have this period."""
    periods, n_cycles, n_spare, over_trend, over_curve, roughness = np.array(record.ringing).T[..., None]
    offsets = np.log(c.period / periods)
    is_a_wave = _switch(n_cycles**4, 1.5**4)
    is_its_own = is_a_wave * np.exp(-0.5 * (offsets / 0.1) ** 2)
    is_beside = (is_a_wave * np.exp(-0.5 * (offsets / 0.5) ** 4) - is_its_own) * ~c.changing
    closeness = _switch(n_spare, 4.0) * over_curve.clip(0)
    fits = is_its_own * _switch(n_spare, 4.0) * np.log1p(over_curve.clip(0))
    by_form = {
        "a wave": fits,
        "a close wave": is_its_own**4 * closeness,
        "beside a close wave": is_beside * closeness,
        "a wave in white noise": fits * roughness**2 * _switch(n_spare, 20.0),
        "a wave on a flat trend": is_its_own * np.log1p(over_trend.clip(0)),
    }
    return {name: values.max(axis=0) for name, values in by_form.items()}


def _rival_terms(c: Candidates, record: Record) -> Terms:
    """The terms that compare each candidate with the others."""
    ratios = c.period / c.period[:, None]  # a row holds the others' periods over one's own
    same_signal = c.signal == c.signal[:, None]
    same_clock = c.changing == c.changing[:, None]
    neighbours = same_signal & (np.abs(np.log(ratios)) < 0.45)
    multiples = same_signal & same_clock & (np.abs(ratios / np.rint(ratios).clip(2, 9) - 1) < 0.05)
    in_values = c.signal != ENVELOPE
    carriers = ~in_values[:, None] & in_values & (ratios < 0.25)

    size = c.explained / c.signal_variance
    sure_size = size * np.tanh(_peak(c) / 6) ** 2 * np.tanh(c.gain.clip(0) / 30)
    steady_peak = (c.cv == STEADY) * np.tanh(_peak(c) / 10)
    purity = c.shares[:, 0] * c.explained / _row_max(neighbours, c.explained)
    tone = steady_peak * purity**4 * np.tanh(c.n_cycles / 60)
    rivals = same_signal * np.where(ratios < 1 / _RIDER_RATIO, 1 - tone, 1)  # a fast tone may be hum
    # A slower rhythm that is larger than what this one leaves is its alias.
    slower = np.minimum(_row_max((ratios > _RIDER_RATIO) & in_values, sure_size), np.maximum(1 - size, 0)) / size
    more = _own_part(c)[0] * np.tanh(c.gain.clip(0) / 10) * np.minimum(c.explained / c.explained[:, None], 1.2)
    # A slow candidate's harmonics can borrow a part of a faster rhythm. Hum differs from that by its steady phase.
    wandering = sure_size * c.shares[:, 0] * _switch(c.slip**2, 0.07**2)
    faster = _row_max(same_signal & (_BORROWED[0] < 1 / ratios) & (1 / ratios < _BORROWED[1]), wandering) / size
    many_cycles = np.log(c.n_cycles.clip(1))
    sparse = record.has_aliases / (1 + (record.n_values / _all_cycles(c, record) / 2) ** 2)
    return {
        "size among rivals": np.log(c.explained / _row_max(rivals, c.explained) + 1e-3),
        "gain among rivals": np.arcsinh(10 * (c.gain / c.n_rows - _row_max(neighbours, c.gain / c.n_rows))),
        "size of a slower rhythm": np.log1p(slower / 0.03),
        "a larger, slower rhythm": np.log1p(slower),
        "a tone on a slower rhythm": tone * _switch(slower, 0.03) * many_cycles,
        "fast and clean on a slower rhythm": _switch(slower, 0.01) * many_cycles * np.arcsinh(10 * c.gain / c.n_rows),
        "a larger, faster rhythm": _switch(faster**2, 1.0),
        "size of a steady carrier": _row_max(carriers, steady_peak * size),
        "a multiple with more": _row_max(multiples, more),
        "a better fold": sparse * np.log1p((_row_max(same_signal, c.fold_gain) - c.fold_gain) / 3),
    }


def features(c: Candidates, record: Record) -> Terms:
    """Every term of the score, by its name in `weights.txt`."""
    terms = _tracking_terms(c) | _spectral_terms(c, record) | _record_terms(c, record)
    terms |= _wave_terms(c, record) | _rival_terms(c, record)
    return {name: values.astype(float) for name, values in terms.items()}


def _without_shear(ridge: Ridge) -> Ridge:
    """The ridge less the change of period that shear explains.

    Where a rhythm grows from rest or dies away, the normal form itself lets the period follow the power.
    """
    power = np.exp(2 * (ridge.log_sizes - ridge.log_sizes.max()))
    covariance = np.cov(ridge.log_periods, power, aweights=ridge.weights, ddof=0)
    shear = np.clip(covariance[0, 1] / (covariance[1, 1] + 1e-12), -_MAX_SHEAR, _MAX_SHEAR)
    from_rest = 1 - _switch(np.quantile(power, 0.05), 0.14**2)
    return ridge._replace(log_periods=ridge.log_periods - from_rest * shear * power)


def clock_terms(ridge: Ridge | None, share: float) -> Terms | None:
    """The terms of the score for a changing clock.

    `share` is that of the changing candidates in the winner's odds. None if a steady clock will do.
    """
    if ridge is None or share < _MIN_SHARE or (unexplained := _without_shear(ridge)).log_range() < _MIN_SWEEP:
        return None
    window = max(3, ridge.n_cycles / 10)
    ripples = np.abs(ridge.log_periods - ridge.smoothed(window))
    terms = {
        "constant": 1.0,
        "slow sweep": np.log(unexplained.log_range(window) + 0.02),
        "sweep of the winner": share * np.tanh(unexplained.log_range()),
        "scatter": np.log(np.quantile(ripples, 0.5, weights=ridge.weights, method="inverted_cdf") + 0.005),
        "cycles": np.log(ridge.n_cycles),
        "presence": ridge.weights.mean(),
    }
    return {name: np.array([value]) for name, value in terms.items()}
