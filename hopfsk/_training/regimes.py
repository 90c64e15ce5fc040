"""Whether a rhythm sustains itself, is damped or is irregular.

The sign of its growth rate decides wherever the sizes show it. Far from the onset they do not, and a fitted score does.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._data.series import Series
from .._growth.envelope import envelope_of
from .._growth.growth import Evidence, Growth, measure_growth
from .._model.regime_names import DAMPED, IRREGULAR, LIMIT_CYCLE, UNDECIDED
from .._periods.others import unmirrored_power
from .._periods.rhythm import Rhythm
from .._periods.scores import Terms, Weights, fitted_weights, weighted_sum
from .._runtime.arrays import Array
from .maps import suits_a_polynomial
from .neighbours import Neighbours
from .size_changes import Sizes, measure_sizes

REGIMES = LIMIT_CYCLE, DAMPED, IRREGULAR
_CLAIMED = 0.8  # the least probability of a regime that is given
_BEATING = 0.3  # relative distance in frequency
# The sign's z for each verdict. Together they are wrong in under a tenth of the records at the bifurcation itself.
_SURELY_GROWS, _SURELY_DECAYS = 2.0, -1.35
_STEADY_FALL = 8.0  # the z of a decay too slight to show the rate, from which a cycle is no longer claimed
_REACHES = 0.5  # the smallest size over the largest, below which the data show small amplitudes
_DEEP_FALL = 2 / 3  # the same for a free decay, whose rate is clearly negative at every size
_WEAK_FUNDAMENTAL = 0.3  # share of the variance
_COMES_AND_GOES = 0.35  # the first decile of its sizes over the last, which is 0.21 for Rayleigh's distribution
_BROAD = 0.14  # the forgetting in a cycle, from which a rhythm is far from its onset
_SINUSOIDAL = 0.85  # the fundamental's share of the variance, as near an onset


class Stability(NamedTuple):
    regime: str
    side: str  # the regime whose model is to be fitted
    growth: Growth = Growth()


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
    steady_fall = np.arcsinh(max(min(sizes.early_fall, sizes.late_fall), 0) / error)
    harmonics = np.sqrt(max(1 - rhythm.shares[0], 0))
    return {
        "deep fall": np.tanh(max(fall - 0.4, 0) / 0.4),
        "steady fall of a pure tone": steady_fall * np.exp(-((harmonics / 0.15) ** 2)),
        "steady fall with harmonics": steady_fall * np.tanh(harmonics / 0.3),
        "sure growth": np.arcsinh(max(-fall, 0) / error),
        "vague fall": np.log(error),
        "scatter": min(sizes.scatter, 0.5),
        "clear scatter": clear * np.tanh((sizes.scatter - 0.3) / 0.15),
        "cycles": np.log1p(sizes.n_cycles),
        "harmonics": harmonics,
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
        "narrowness": np.clip(rhythm.candidates.narrowness[rhythm.winner], 0, 2) * (not rhythm.in_variance),
        "chaos at the period": max(np.log(0.8 / swings.unpredicted), 0) * is_a_swing,
        "beat": _beat(rhythm),
    }
    return {name: np.nan_to_num([value]) for name, value in terms.items()}


def regime_probabilities(terms: Terms, weights: Weights) -> Array:
    """In the order of `REGIMES`. The cycle's score is zero."""
    damped, irregular = (weighted_sum(terms, weights[name]) for name in REGIMES[1:])
    return softmax(np.column_stack([0 * damped, damped, irregular]), axis=1)


def _scored_regime(series: Series, rhythm: Rhythm) -> str:
    terms = regime_terms(series, rhythm) if rhythm.is_present else None
    if terms is None:
        return UNDECIDED
    (probabilities,) = regime_probabilities(terms, fitted_weights())
    return REGIMES[int(probabilities.argmax())] if probabilities.max() > _CLAIMED else UNDECIDED


def _by_the_sign(growth: Growth, evidence: Evidence, period: float, is_sinusoidal: bool) -> str | None:
    """None if the sizes say nothing. Those of a sharp rhythm may wander for other reasons than a weak attraction."""
    reaches = evidence.reach < _REACHES
    if evidence.is_driven and not is_sinusoidal:
        return None
    is_broad = evidence.forgetting * period > _BROAD
    if (
        evidence.sign > _SURELY_GROWS * (1 + is_broad / 2)
        or np.isfinite(growth.threshold)
        or (evidence.has_risen and growth.rate > 0)
    ):
        return UNDECIDED if evidence.jumps else LIMIT_CYCLE  # chaos, too, grows from small sizes
    has_fallen = evidence.reach < _DEEP_FALL and growth.upper < 0 and not evidence.is_driven
    if evidence.sign < _SURELY_DECAYS and (reaches or has_fallen):
        return DAMPED
    return UNDECIDED if evidence.is_driven and reaches and not (is_broad and evidence.sign < 1) else None


def _has_borrowed_harmonics(series: Series, rhythm: Rhythm) -> bool:
    """A weak mode that was asked for can take stronger tones for its harmonics. Its own size then comes and goes."""
    if rhythm.shares[0] > _WEAK_FUNDAMENTAL or rhythm.in_variance or rhythm.sparse:
        return False
    sizes = envelope_of(series, rhythm.period).sizes
    return len(sizes) > 0 and np.quantile(sizes, 0.1) < _COMES_AND_GOES * np.quantile(sizes, 0.9)


def judge_stability(
    whole: Series, present: Series, rhythm: Rhythm, neighbours: Neighbours, is_asked: bool
) -> Stability:
    """`present` has only the stretches with the rhythm. `is_asked` says that a period or a range was given."""
    scored = _scored_regime(present, rhythm)
    is_borrowed = is_asked and scored == LIMIT_CYCLE and _has_borrowed_harmonics(present, rhythm)
    scored = UNDECIDED if is_borrowed else scored
    if not (rhythm.is_present and (is_borrowed or suits_a_polynomial(rhythm, whole))) or len(whole.inputs):
        return Stability(scored, scored)
    growth, evidence = measure_growth(neighbours.envelope(whole, rhythm.period))
    is_alone = neighbours.alone is not None
    signed = _by_the_sign(growth, evidence, rhythm.period, is_alone or is_borrowed or rhythm.shares[0] > _SINUSOIDAL)
    if scored == IRREGULAR and not (is_alone and signed == DAMPED):
        return Stability(scored, scored)
    if signed == DAMPED and scored != DAMPED and len(present) > len(whole):
        return Stability(UNDECIDED, UNDECIDED)  # it is switched off between its episodes, and does not fade in them
    if signed is None:
        signed = UNDECIDED if scored == LIMIT_CYCLE and evidence.fall > _STEADY_FALL else scored
    leans_damped = signed == UNDECIDED and scored == DAMPED and evidence.sign < 0
    return Stability(signed, DAMPED if leans_damped else signed, growth)


def in_first_channel(stability: Stability, rhythm: Rhythm, neighbours: Neighbours, loadings: Array) -> Stability:
    """With the threshold as a size in that channel. It was measured on the best mixture, or on the strongest."""
    shape = rhythm.waveform.harmonics[0, :, 1]
    measured = np.linalg.norm(shape, 2 if neighbours.alone is None else np.inf) + 1e-300
    threshold = float(stability.growth.threshold * abs(loadings @ shape) / measured)
    return stability._replace(growth=stability.growth._replace(threshold=threshold))
