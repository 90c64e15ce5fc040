"""Whether a rhythm sustains itself, is damped or is irregular: one comparison, by a fitted score."""

import numpy as np
from scipy.special import softmax

from .._data.series import Series
from .._model.regime_names import DAMPED, IRREGULAR, LIMIT_CYCLE, UNDECIDED
from .._periods.others import unmirrored_power
from .._periods.rhythm import Rhythm
from .._periods.scores import Terms, Weights, fitted_weights, weighted_sum
from .._runtime.arrays import Array
from .size_changes import Sizes, measure_sizes

REGIMES = LIMIT_CYCLE, DAMPED, IRREGULAR
_CLAIMED = 0.8  # the least probability of a regime that is given
_BEATING = 0.3  # relative distance in frequency


def _beat(rhythm: Rhythm) -> float:
    """The size of a second steady tone beside the rhythm's own, as far as the two hold all the power there."""
    near = [line for line in rhythm.lines if abs(line.frequency * rhythm.period - 1) < _BEATING]
    if len(near) < 2 or not rhythm.is_near(1 / near[0].frequency):
        return 0.0
    own, other = near[:2]
    frequencies = np.array([own.frequency, other.frequency])
    resolution = 1 / rhythm.spectrum.duration
    peaks = rhythm.spectrum.mean(frequencies - resolution / 2, frequencies + resolution / 2)
    flanks = [
        rhythm.spectrum.mean(frequencies + a * resolution, frequencies + b * resolution)
        for a, b in ((-3, -1.5), (1.5, 3))
    ]
    purity = np.clip(1 - 4 * np.min(flanks, axis=0) / peaks, 0, 1).prod()
    return float(
        np.tanh(4 * np.sqrt(other.variance / own.variance)) * unmirrored_power(rhythm, other, own.frequency) * purity
    )


def _of_its_size(sizes: Sizes, rhythm: Rhythm) -> dict[str, float]:
    fall = sizes.early_fall + sizes.late_fall
    error = sizes.fall_error + 0.01
    clear = 1 / (1 + (sizes.noise / 0.3) ** 2) * sizes.n_cycles / (sizes.n_cycles + 10)
    return {
        "fall": np.arcsinh(max(fall, 0) / 0.2),
        "sure steady fall": np.arcsinh(max(min(sizes.early_fall, sizes.late_fall), 0) / error),
        "sure growth": np.arcsinh(max(-fall, 0) / error),
        "vague fall": np.log(error),
        "scatter": min(sizes.scatter, 0.5),
        "clear scatter": clear * np.tanh((sizes.scatter - 0.3) / 0.15),
        "cycles": np.log1p(sizes.n_cycles),
        "harmonics": np.sqrt(max(1 - rhythm.shares[0], 0)),
        "faint": np.tanh(sizes.noise / 0.5),
        "faint in many cycles": np.tanh(sizes.noise / 0.5) * np.log1p(sizes.n_cycles),
    }


def regime_terms(series: Series, rhythm: Rhythm) -> Terms | None:
    """None if too little was seen. A rhythm in the variance has no waveform whose size could be followed."""
    sizes = Sizes(*np.ones(len(Sizes._fields))) if rhythm.in_variance else measure_sizes(series, rhythm)
    if sizes is None:
        return None
    swings = rhythm.record.swings
    is_a_swing = 0.75 < rhythm.period / swings.period < 2.3  # or a pair, as tall and short ones may take turns
    terms = {name: value * (not rhythm.in_variance) for name, value in _of_its_size(sizes, rhythm).items()}
    terms |= {
        "constant": 1.0,
        "in the variance": float(rhythm.in_variance),
        "narrowness": np.clip(rhythm.candidates.narrowness[rhythm.winner], 0, 2),
        "chaos at the period": max(np.log(0.8 / swings.unpredicted), 0) * is_a_swing,
        "beat": _beat(rhythm),
    }
    return {name: np.nan_to_num([value]) for name, value in terms.items()}


def regime_probabilities(terms: Terms, weights: Weights) -> Array:
    """In the order of `REGIMES`. The cycle's score is zero."""
    damped, irregular = (weighted_sum(terms, weights[name]) for name in REGIMES[1:])
    return softmax(np.column_stack([0 * damped, damped, irregular]), axis=1)


def judge_regime(series: Series, rhythm: Rhythm) -> str:
    terms = regime_terms(series, rhythm) if rhythm.is_present else None
    if terms is None:
        return UNDECIDED
    (probabilities,) = regime_probabilities(terms, fitted_weights())
    return REGIMES[int(probabilities.argmax())] if probabilities.max() > _CLAIMED else UNDECIDED
