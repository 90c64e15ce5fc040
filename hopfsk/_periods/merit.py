"""The one criterion by which tracked candidates compete: the variance that each explains, as far as it is sure.

Its constants were set on `datasets.random_rhythm`, seeds 0 to 599, and on real recordings.
"""

import numpy as np

from .._runtime.arrays import Array
from .contest import Entries
from .spectrum import N_HARMONICS, Spectrum

TONE_CYCLES = 50  # a pure, steady tone of more cycles may be mains hum or an instrument's own line
_TONE_DISCOUNT = 0.95
_HALF_SURPRISE, _HALF_GAIN = 2.0, 150.0  # the scales on which each kind of evidence saturates
# A real rhythm of many cycles has a clear peak, so more is asked of one, by this much for each rad² of wander.
_SURPRISE_PER_WANDER, _MOST_ASKED = 0.1, 40.0
_FREE_GAIN, _FREE_GAIN_PER_CYCLE = 3.0, 0.15  # what tracking wins on noise
_PRESENT = 0.08  # share of the rhythm's variance in a harmonic whose spectral peak speaks for it
_LEAN = 0.1  # towards the faster of two equals, as wander and breathing are slow


def sureness(evidence: Array, half: Array | float) -> Array:
    evidence = np.maximum(evidence, 0) + 1e-3 * half
    return evidence / (evidence + half)


def surprise(shares: Array, surprises: Array) -> Array:
    """That of the clearest spectral peak among a rhythm's harmonics."""
    present = shares[..., :N_HARMONICS] > np.minimum(_PRESENT, shares.max(axis=-1, keepdims=True) / 2)
    return np.max(surprises[..., : present.shape[-1]] * present, axis=-1)


def merit(entries: Entries, gains: Array, surprises: Array, n_tracked: Array, spectrum: Spectrum) -> Array:
    """`gains` are in log evidence over noise alone, which spiky or smooth noise also yields. The spectrum's
    `surprises` tell those from a rhythm, but are slow to see one that is irregular. So both must speak for it.
    """
    periods, shares = entries.periods, entries.shares
    variance = np.minimum(entries.explained, entries.powers.sum(axis=1))
    tone = entries.steady * (spectrum.duration > TONE_CYCLES * periods) * shares.max(axis=1) ** 2
    wander = entries.models.diffusion * spectrum.duration * spectrum.n_series
    asked = np.minimum(_HALF_SURPRISE + _SURPRISE_PER_WANDER * wander, _MOST_ASKED)
    by_spectrum = sureness(surprise(shares, surprises), asked) ** 3
    earned = gains - _FREE_GAIN - _FREE_GAIN_PER_CYCLE * n_tracked * ~entries.steady
    by_tracking = sureness(2 * np.logaddexp(0, earned / 2), _HALF_GAIN) ** 1.5  # doubtful candidates keep their order
    return variance * (1 - _TONE_DISCOUNT * tone) * by_spectrum * by_tracking / periods**_LEAN
