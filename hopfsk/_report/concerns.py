"""What a fit must warn of."""

from collections.abc import Sequence
from math import isfinite

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._inference.fitted import Fitted
from .._inference.response_curves import response_errors, responses
from .._model.regime_names import IRREGULAR, LIMIT_CYCLE, NONE, UNDECIDED
from .._periods.significance import SIGNIFICANCE_LEVEL
from ..exceptions import DataWarning, NoOscillationWarning, PoorFitWarning, UndeterminedWarning
from .determination import (
    HIGH_DEGREE,
    NO_EXPONENT,
    VAGUE_LOG_ERROR,
    growth_of,
    is_stiff,
    relative_errors,
    why_no_sensitivities,
)

_UNLIKE_TRAJECTORIES = (
    " A trajectory that is unlike the others, as with a steep trend under a weak rhythm, can get a wrong entry in "
    "periods_. Check them with fit_each."
)
_PHASES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_SLIGHT_SHIFT = 0.1  # radians from a typical dose; a response that is known so well is known, even if it is zero
_TOO_LOW = "That degree is probably too low, as it leaves a pattern in the residuals. Use degree='auto'."
_LEAVES_THE_CYCLE = 0.25  # radii; steady recordings of known oscillators stay nearer, at most degrees
_MIN_VARIETY = 0.02  # as from pulses whose phases scatter by a third of a radian
_NEARLY_WHOLE = 0.75  # of a cycle, which with a range of periods is enough


def input_verdicts(fitted: Fitted) -> list[tuple[bool, bool]]:
    """For each input, whether it acts on the rhythm, and whether the data determine its phase response."""
    if (forcing := fitted.model.forcing.for_kernels) is None:
        return []
    curves = responses(fitted, _PHASES)[0]
    errors = response_errors(fitted, _PHASES)[0]
    sizes, errors = (np.sqrt(np.mean(each**2, axis=0)) * forcing.doses * fitted.step for each in (curves, errors))
    varied = np.array(fitted.varieties) > _MIN_VARIETY
    usable = varied & (errors < np.maximum(VAGUE_LOG_ERROR * sizes, _SLIGHT_SHIFT))
    acts = np.array(fitted.fit.uncertainty.input_p_values) < 0.05
    return list(zip(acts.tolist(), (usable & (fitted.verdict.regime != NONE)).tolist(), strict=True))


def _why_no_exponent(fitted: Fitted, degree_given: bool) -> str:
    diagnostics = fitted.fit.diagnostics
    if not degree_given or diagnostics.excursion <= _LEAVES_THE_CYCLE:
        return NO_EXPONENT
    degree = fitted.model.observation.degree
    finding = (
        f"The data do not determine the Floquet exponent at degree={degree}, nor therefore the sensitivity functions."
    )
    leaves_structure = diagnostics.constrained or not diagnostics.white or fitted.model.noise.red
    if (leaves_structure or fitted.fit.underfitted) and degree <= HIGH_DEGREE:
        stacked = " Stacked recordings leave such a pattern too, unless they come with their groups."
        return f"{finding} {_TOO_LOW}{stacked * (fitted.counts.trajectories == 1)}"
    return f"{finding} They do leave the cycle, so try degree='auto', or add more such recordings."


def _of_a_waveform(fitted: Fitted) -> list[tuple[bool, type[Warning], str]]:
    return [
        (
            fitted.verdict.oscillates and not fitted.fit.diagnostics.keeps_the_rhythm,
            PoorFitWarning,
            "The model fits badly: its cycles differ greatly in length, or the rhythm often stops. The period is the "
            "mean of the usual ones. Look at `crossings`, or choose with period=(shortest, longest).",
        )
    ]


def _of_a_polynomial(fitted: Fitted) -> list[tuple[bool, type[Warning], str]]:
    diagnostics = fitted.fit.diagnostics
    verdict = fitted.verdict
    has_sensitivities = verdict.regime == LIMIT_CYCLE and fitted.model.n_channels > 1
    reason = why_no_sensitivities(fitted)
    signs = [f"correlated ({diagnostics.correlation:.2f})"] * int(
        not diagnostics.white and diagnostics.correlation > 0.3
    )
    signs += [f"often large ({diagnostics.outlier_share:.0%} outliers)"] * int(diagnostics.outlier_share > 0.05)
    return [
        (
            verdict.oscillates and not diagnostics.keeps_the_rhythm,
            PoorFitWarning,
            f"The model fits badly: its phase turns {diagnostics.rate_error:+.0%} off the period, and its radius is "
            f"typically {diagnostics.radius:.2g} rather than 1. The rhythm may be irregular or mixed with another. "
            "Try period=(shortest, longest), baseline='drift', or logarithms of skewed data.",
        ),
        (
            verdict.oscillates and diagnostics.keeps_the_rhythm and bool(signs) and diagnostics.signal_to_noise < 1e6,
            PoorFitWarning,
            f"The model fits badly in detail: its residuals are {' and '.join(signs)}. The period and phase are "
            "usually still good, but phase intervals are too narrow. Try a higher degree, or baseline='drift'."
            + ("" if fitted.clock.pool is None else _UNLIKE_TRAJECTORIES),
        ),
        (has_sensitivities and reason not in (None, NO_EXPONENT), UndeterminedWarning, str(reason)),
        (
            verdict.regime == LIMIT_CYCLE
            and fitted.model.n_channels > 1
            and is_stiff(fitted)
            and diagnostics.signal_to_noise > 1,
            PoorFitWarning,
            "The attraction is too strong for the normal form, so the Floquet exponent and the sensitivity functions "
            "may be far off. If the channels are the whole state, use VectorFieldSSM.",
        ),
    ]


_OF_THE_MAP = {"waveform": _of_a_waveform, "polynomial": _of_a_polynomial}


def concerns(
    fitted: Fitted, input_names: Sequence[str] = (), degree_given: bool = False
) -> list[tuple[type[Warning], str]]:
    diagnostics = fitted.fit.diagnostics
    verdict = fitted.verdict
    omega_error, rate_error = relative_errors(fitted)
    warnings: list[tuple[type[Warning], str]] = []

    def add(applies: bool, category: type[Warning], text: str) -> None:
        if applies:
            warnings.append((category, text))

    add(
        verdict.regime == IRREGULAR,
        PoorFitWarning,
        "The rhythm is irregular: its cycles differ by a rule, as in chaos or when two rhythms beat. The period and "
        "the phase describe it on average. It has no Floquet exponent or sensitivity functions.",
    )
    add(
        verdict.growth.is_doubtful and isfinite(growth_of(fitted).error),
        PoorFitWarning,
        "The growth rate may be biased: the noise that drives the rhythm comes in bursts or changes over the record, "
        "or the sensor's gain does. Fit a stretch in which both are steady.",
    )
    add(
        verdict.has_close_mode,
        PoorFitWarning,
        "The data hold several modes, and one is close to this rhythm. The period is that of one mode alone, but the "
        "phase and the size follow their sum. Use OscillatorModes to take them apart.",
    )
    finding = "There is no evidence of an oscillation: noise explains the data about as well."
    if verdict.p_value < SIGNIFICANCE_LEVEL:
        finding = "The data are not plain noise, but they show no oscillation with a single period."
    advice = (
        "Do not use the period or the phase. Record for longer, or give period=(shortest, longest) if you expect a "
        "weak rhythm."
    )
    if verdict.period_given or diagnostics.regressed:
        advice = "Do not use the phase or the peak time. Record for longer, or add replicates."
    add(verdict.regime == NONE, NoOscillationWarning, f"{finding} {advice}")
    needs_cycles = not (verdict.period_given or diagnostics.regressed)
    add(
        verdict.oscillates and not verdict.confirmed and not verdict.period_given,
        UndeterminedWarning,
        "The data do not determine the period: no candidate is likely enough. Look at the data and at the candidates, "
        "and choose with period=(shortest, longest).",
    )
    add(
        verdict.oscillates and verdict.confirmed and not isfinite(omega_error),
        UndeterminedWarning,
        "The data do not determine the period. Record more cycles, or widen period=(shortest, longest).",
    )
    add(
        fitted.engine.knows_the_plane
        and not diagnostics.regressed
        and verdict.regime in (LIMIT_CYCLE, UNDECIDED)
        and isfinite(omega_error)
        and not isfinite(rate_error),
        UndeterminedWarning,
        _why_no_exponent(fitted, degree_given),
    )
    add(
        fitted.fit.underfitted and verdict.oscillates and not any(_TOO_LOW in text for _, text in warnings),
        PoorFitWarning,
        f"degree={fitted.model.observation.degree} is too low for these data, as a higher one fits far better. The "
        "sensitivity functions may be off by more than their bands. Raise it, or use degree='auto'.",
    )
    add(
        (diagnostics.n_cycles < 3 or diagnostics.longest_cycles < 1)
        if needs_cycles
        else diagnostics.longest_cycles < _NEARLY_WHOLE,
        DataWarning,
        f"There are too few cycles: about {diagnostics.n_cycles:.1f} in all, and {diagnostics.longest_cycles:.1f} in "
        "the longest trajectory. Record at least three, with a whole one in a trajectory.",
    )
    add(
        verdict.oscillates and diagnostics.samples_per_cycle < 5.5 and not verdict.sparse and needs_cycles,
        DataWarning,
        f"There are too few samples per cycle ({diagnostics.samples_per_cycle:.1f}), so the waveform is poorly "
        "known and the period may be an alias of a faster one. Sample at least six times per cycle.",
    )
    for concern in _OF_THE_MAP[fitted.engine.name](fitted):
        add(*concern)
    add(
        verdict.oscillates and diagnostics.off_plane,
        PoorFitWarning,
        "The data leave the plane: trajectories start in more directions than the model's two, so the phase of their "
        "early samples is biased. Leave out the start of each trajectory, or use VectorFieldSSM.",
    )
    add(
        verdict.oscillates and verdict.period_spread > 0,
        PoorFitWarning,
        f"The trajectories differ in period, by {verdict.period_spread:.1%} (SD), and the period's error is widened to "
        "match. Set pooling='partial' to give each its own, or compare them with hopfsk.fit_each.",
    )
    for name, (_, determined) in zip(input_names, input_verdicts(fitted), strict=False):
        add(
            not determined and verdict.regime != NONE,
            UndeterminedWarning,
            f"The data do not determine the response to {name!r}. That takes a stimulus that arrives at many phases: "
            "not pulses at one phase, nor one that locks the rhythm throughout. Vary its timing, or record for longer.",
        )
    flat = fitted.counts.stuck / (fitted.counts.samples * len(fitted.channels.active))
    add(
        flat > 0.05,
        DataWarning,
        f"{flat:.0%} of the values lie in flat or saturated stretches, which count as missing. If the same part of "
        "every cycle is clipped, the waveform and the sensitivities there are guesses, and so may be phase zero. "
        "If they are data, set artefacts='keep'.",
    )
    add(
        len(fitted.channels.active) > fitted.counts.samples and not verdict.oscillates,
        DataWarning,
        "There are more channels than samples, so X may be transposed. Time must run along the rows.",
    )
    constant = [i for i, active in enumerate(fitted.channels.active) if not active]
    add(
        bool(constant), DataWarning, f"The channels at positions {constant} are constant, and were left out of the fit."
    )
    add(
        not fitted.fit.converged,
        ConvergenceWarning,
        f"The fit had not converged after {len(fitted.fit.history)} iterations. Raise max_iter or tol.",
    )
    return warnings
