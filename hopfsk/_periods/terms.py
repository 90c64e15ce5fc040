"""The named terms of the score. `weights.txt` holds the weight of each, which benchmarks/fit_scores.py fits.

A candidate's score is its merit less its doubts. Each doubt is a sum of terms that counts only once it is positive. The
scores give the odds among the candidates, and the evidence of those that lead gives the odds against "no rhythm".
"""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .chaos import Swings
from .measurements import Candidates
from .proposals import LOOSE, STEADY
from .scores import Terms
from .signals import ENVELOPE, RANKS, VALUES
from .spectrum import N_HARMONICS

_REPEATS = np.arange(2, 10)  # the factors by which a period may be a multiple of the true one


class Record(NamedTuple):
    """What is measured of the data as a whole."""

    n_values: float  # in a channel
    n_trajectories: float
    uneven: bool
    steep: bool  # an exponential was taken off
    narrowing: float  # the log of all periods' range over the range that was allowed
    roughness: float
    swings: Swings


def _switch(value: Array, halfway: float) -> Array:
    """From 0 to 1."""
    return value**2 / (value**2 + halfway**2)


def _most(among: Array, values: Array) -> Array:
    """For each candidate, the largest of these values, none negative, among the others that its row marks."""
    return np.max(among * values, axis=1)


def _own_part(c: Candidates) -> tuple[Array, Array]:
    """What a waveform has that a shorter one, repeated, would not: its share of the variance, and its -log p."""
    own = 1 - np.array([c.shares[:, k - 1 :: k].sum(axis=1) for k in _REPEATS])
    is_own = np.arange(1, N_HARMONICS + 1) % _REPEATS[own.argmin(axis=0), None] != 0
    return own.min(axis=0).clip(0), np.max(c.significance * is_own, axis=1)


def features(c: Candidates, record: Record) -> Terms:
    ratios = c.period / c.period[:, None]
    same_signal = c.signal == c.signal[:, None]
    neighbours = same_signal & (np.abs(np.log(ratios)) < 0.45)
    multiples = same_signal & (np.abs(ratios / np.rint(ratios).clip(2, 9) - 1) < 0.05)
    in_values = c.signal != ENVELOPE
    steady, loose = (c.cv == STEADY) * 1.0, (c.cv == LOOSE) * 1.0
    all_cycles = np.maximum(c.n_cycles * record.n_trajectories, 1)
    sparse = record.uneven / (1 + (record.n_values / all_cycles / 2) ** 2)
    size = c.explained / c.signal_variance
    local_share = np.minimum(c.explained / c.local_variance, 1)
    heard = c.shares[:, :N_HARMONICS] > np.minimum(0.08, c.shares.max(axis=1, keepdims=True) / 2)
    peak = np.max(c.significance * heard, axis=1)
    tracked = np.tanh(c.gain.clip(0) / 10)
    credible = np.tanh(peak / 5) * tracked
    gain_per_row = np.arcsinh(10 * c.gain / c.n_rows)
    regularity = np.arcsinh(c.regularity / c.n_tracked) + 20  # positive, for `_most`
    own_share, own_peak = _own_part(c)
    has_own = _switch(own_share, 0.05)
    alternation = np.log(c.alternation_ratio + 0.5)
    steadiness = c.explained / _most(neighbours, c.explained)
    tone = steady * (c.shares[:, 0] * steadiness) ** 4 * np.tanh(c.n_cycles / 60) * np.tanh(peak / 10)
    slower = _most((ratios > 5) & in_values, size * np.tanh(peak / 6) ** 2 * np.tanh(c.gain.clip(0) / 30))
    rivals = same_signal * np.where(ratios < 0.2, 1 - tone, 1) * c.explained  # a fast tone may be hum
    carrier = _most((ratios < 0.25) & in_values, steady * local_share * np.tanh(peak / 10))
    on_swing = np.exp(-0.5 * (np.log(c.period / record.swings.period) / 0.1) ** 2)
    one = np.ones(len(c.period))
    return {
        "constant": one,
        "loose": loose,
        "steady": steady,
        "of the ranks": (c.signal == RANKS) * one,
        "of the envelope": (c.signal == ENVELOPE) * one,
        "of a steep trend": record.steep * (c.signal == VALUES) * one,
        "certainty": c.certainty,
        "slips": np.minimum(c.slip, 0.5),
        "gain": np.arcsinh(c.gain.clip(0) / 10),
        "steady gain": steady * np.arcsinh(c.gain.clip(0) / 5),
        "gain in a row": gain_per_row,
        "gain in a sparse row": gain_per_row * sparse,
        "regularity": np.tanh(c.regularity / c.n_tracked),
        "a more regular neighbour": _most(neighbours, regularity) - regularity,
        "recurrence": c.recurrence,
        "exact recurrence": -np.log(1.02 - c.recurrence),
        "exact fit": -np.log(1.02 - local_share),
        "regular cycles": np.arcsinh(c.regularity / c.n_tracked),
        "autocorrelation": c.autocorrelation,
        "local share": np.log(local_share + 0.01),
        "size among rivals": np.log(c.explained / rivals.max(axis=1) + 1e-3),
        "power in its peaks": c.peak_share,
        "peaks": np.log1p(c.significance.sum(axis=1)),
        "peak": np.log1p(peak),
        "peak in many values": np.log1p(peak) * np.log(record.n_values),
        "few cycles in many values": np.log(record.n_values) / all_cycles,
        "peak and gain": credible,
        "contrast": np.arcsinh(c.contrast),
        "sure prominence": np.tanh((c.prominence - 4 / np.sqrt(all_cycles)).clip(0)),
        "narrowness": c.narrowness.clip(-1.5),
        "miscount": np.log(np.abs(c.miscount) + 0.02),
        "few cycles": 1 / all_cycles,
        "few cycles on a steep trend": record.steep / all_cycles,
        "cycles": np.log(c.n_cycles.clip(0.5)),
        "values": np.log(record.n_values) * one,
        "a narrow range": record.narrowing * one,
        "roughness": record.roughness * one,
        "chaotic swings": max(np.log(0.7 / record.swings.unpredicted), 0) * on_swing,
        "fold gain": sparse * np.arcsinh((c.fold_gain - 14).clip(0) / 5),
        "a better fold": sparse * np.log1p(_most(same_signal, c.fold_gain) - c.fold_gain),
        "sparse": sparse,
        "a tone": tone,
        "a tone on a slower rhythm": tone * np.log1p(10 * slower / size),
        "a slower rhythm": _most((ratios > 5) & in_values, np.tanh(peak / 8) ** 2 * np.tanh(c.gain.clip(0) / 30)),
        "size of a slower rhythm": np.log(slower / size + 0.003),
        "beats of tones": carrier * ~in_values,
        "alternation": _switch(c.alternation / c.explained, 0.06) * alternation,
        "alternation over chance": alternation,
        "a multiple with more": _most(
            multiples, has_own * tracked * np.minimum(c.explained / c.explained[:, None], 1.2)
        ),
        "a part of its own": has_own,
        "a peak of its own": has_own * np.tanh(own_peak / 5),
        "fundamental": np.log(c.shares[:, 0] + 0.02),
    }
