"""What a fit found, how sure it is, and what to be wary of."""

import textwrap
from dataclasses import asdict, dataclass, field
from math import exp, floor, hypot, inf, isfinite, log10, pi
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from ._fitted.fitted import Fitted
from ._judging.regimes import DAMPED, IRREGULAR, LIMIT_CYCLE, NONE, UNDECIDED
from .exceptions import DataWarning, NoOscillationWarning, PoorFitWarning, UndeterminedWarning

__all__ = ["Estimate", "Summary"]

_Z95 = 1.959964
_VAGUE_LOG_ERROR = 0.4  # a 95% interval that spans a factor of five
_LABELS = {"period": "period", "omega": "omega", "floquet_exponent": "Floquet exponent", "alpha": "alpha"}
_VERDICTS = {
    LIMIT_CYCLE: "a self-sustained rhythm (a limit cycle)",
    DAMPED: "a damped rhythm: it dies away, or only noise or an input keeps it up",
    UNDECIDED: "a rhythm; the data cannot tell whether it is self-sustained or damped",
    IRREGULAR: "an irregular rhythm with no single cycle: chaos, or two rhythms that beat",
    NONE: "no evidence of an oscillation",
}


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95% interval. All are None if the data do not determine it."""

    value: float | None
    standard_error: float | None
    interval: tuple[float, float] | None

    def __str__(self) -> str:
        if self.value is None or self.standard_error is None or self.interval is None:
            return "not determined"
        digits = min(8, max(2, floor(log10(abs(self.value))) - floor(log10(self.standard_error + 1e-300)) + 2))
        value, low, high = (f"{number:#.{digits}g}".rstrip(".") for number in (self.value, *self.interval))
        return f"{value}  (95% interval {low} to {high})"


@dataclass(frozen=True, repr=False)
class Summary:
    """Estimates, intervals and diagnostics. Print it, or use `to_dict`."""

    period: Estimate
    omega: Estimate
    floquet_exponent: Estimate
    n_trajectories: int
    n_samples: int
    n_cycles: float
    samples_per_cycle: float
    degree: int
    baseline: str
    normal_form: str
    residuals: str
    signal_to_noise: float
    residual_correlation: float
    n_ignored: int
    converged: bool
    warnings: list[str]
    observation: str = "polynomial"
    other_periods: list[float] = field(default_factory=list)
    regime: str = LIMIT_CYCLE
    p_value: float | None = None
    alpha: Estimate = Estimate(None, None, None)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. What the data do not determine is None."""
        out = asdict(self)
        out["standard_errors"] = {name: out[name]["standard_error"] for name in _LABELS}
        out["intervals"] = {name: out[name]["interval"] for name in _LABELS}
        return out | {name: out[name]["value"] for name in _LABELS}

    def rows(self) -> list[tuple[str, str]]:
        """The printed table, as labels and texts."""
        trajectories = "1 trajectory" if self.n_trajectories == 1 else f"{self.n_trajectories} trajectories"
        cycles = f", {self.n_cycles:.1f} cycles, {self.samples_per_cycle:.1f} samples per cycle" * (
            self.period.value is not None
        )
        rate = {DAMPED: ["alpha"], IRREGULAR: [], NONE: []}.get(self.regime, ["floquet_exponent"])
        form = f"{self.normal_form} form, degree {self.degree}"
        form = f"waveform of {self.degree} harmonics" if self.observation == "waveform" else form
        return [
            ("verdict", _VERDICTS[self.regime]),
            *(
                []
                if self.p_value is None
                else [("p, against noise", f"{self.p_value:.2g}" if self.p_value > 1e-6 else "below 1e-06")]
            ),
            *((_LABELS[name], str(getattr(self, name))) for name in ("period", "omega", *rate)),
            *[("other periods", ", ".join(f"{period:.5g}" for period in self.other_periods))]
            * bool(self.other_periods),
            ("data", f"{trajectories}, {self.n_samples} samples{cycles}"),
            *[("ignored", f"{self.n_ignored} values in spikes and flat stretches")] * (self.n_ignored > 0),
            (
                "model",
                f"{form}, {self.baseline} baseline, {self.residuals} noise",
            ),
            ("signal to noise", f"{self.signal_to_noise:.3g} (in variance)"),
            ("residual correlation", f"{self.residual_correlation:.2f}"),
            ("converged", "yes" if self.converged else "no"),
        ]

    def __repr__(self) -> str:
        lines = ["Hopf normal form fit", *(f"  {label:<22}{text}" for label, text in self.rows())]
        lines += ["Warnings"] * bool(self.warnings)
        lines += [textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    ") for text in self.warnings]
        return "\n".join(lines)


def _relative_errors(fitted: Fitted) -> tuple[float, float]:
    """Of the frequency and of the radial rate; infinite where the data do not determine them."""
    seen, errors = fitted.fit.diagnostics, fitted.fit.uncertainty
    vague = (
        not seen.oscillates
        or not seen.confirmed
        or seen.period_at_bound
        or seen.longest_cycles < 0.75
        and seen.n_cycles < 5
    )
    omega = errors.log_omega if errors.log_omega < _VAGUE_LOG_ERROR and not vague else inf
    # Where the model misses detail, small wobbles of the radius are its errors and not the oscillator's.
    clear_transient = seen.excursion > 0.4 and seen.signal_to_noise > 50
    misled = ((seen.held or not seen.white) and not clear_transient) or not seen.sane or seen.off_plane
    misled = fitted.regime != DAMPED and (misled or fitted.regime != LIMIT_CYCLE)
    known = isfinite(omega) and errors.log_rate < _VAGUE_LOG_ERROR and not seen.rate_at_bound and not misled
    return omega, errors.log_rate if known else inf


def _values(fitted: Fitted) -> dict[str, tuple[float, float]]:
    omega, (omega_error, rate_error) = fitted.model.dynamics.omega / fitted.step, _relative_errors(fitted)
    dynamics, alpha_error = fitted.model.dynamics, hypot(rate_error, fitted.fit.uncertainty.log_exponent)
    return {
        "period": (2 * pi / omega, omega_error),
        "omega": (omega, omega_error),
        "floquet_exponent": (dynamics.floquet_exponent / fitted.step, inf if dynamics.damped else rate_error),
        "alpha": (dynamics.alpha / fitted.step, alpha_error),
    }


def _standard_errors(fitted: Fitted) -> dict[str, float]:
    return {name: abs(value) * error if isfinite(error) else inf for name, (value, error) in _values(fitted).items()}


def _concerns(fitted: Fitted) -> list[tuple[type[Warning], str]]:
    seen, (omega_error, rate_error) = fitted.fit.diagnostics, _relative_errors(fitted)
    misfit = (not seen.white and seen.correlation > 0.3) or seen.outlier_share > 0.05
    planar = fitted.engine.name == "polynomial"
    found: list[tuple[type[Warning], str]] = []

    def add(applies: bool, category: type[Warning], text: str) -> None:
        if applies:
            found.append((category, text))

    add(
        fitted.regime == IRREGULAR,
        PoorFitWarning,
        "The rhythm is irregular: its cycles differ by a rule, as in chaos or when two rhythms beat. The period and "
        "the phase describe it on average. It has no Floquet exponent or sensitivity functions.",
    )
    add(
        fitted.regime == NONE,
        NoOscillationWarning,
        "There is no evidence of an oscillation: white and red noise explain the data about as well. Do not use the "
        "period or the phase. Record for longer, or give period=(shortest, longest) if you expect a weak rhythm.",
    )
    add(
        seen.oscillates and not seen.confirmed,
        UndeterminedWarning,
        "The data do not determine the period: the spectrum counts another number of cycles, or shows a rhythm at a "
        "multiple of it. Look at the data, and choose with period=(shortest, longest).",
    )
    add(
        seen.oscillates and seen.confirmed and not isfinite(omega_error),
        UndeterminedWarning,
        "The data do not determine the period. Record more cycles, or widen period=(shortest, longest).",
    )
    add(
        planar and fitted.regime in (LIMIT_CYCLE, UNDECIDED) and isfinite(omega_error) and not isfinite(rate_error),
        UndeterminedWarning,
        "The data do not determine the Floquet exponent, nor therefore the sensitivity functions. That takes "
        "recordings that leave the cycle and return to it, such as transients after a perturbation.",
    )
    add(
        seen.n_cycles < 3 or seen.longest_cycles < 1,
        DataWarning,
        f"There are too few cycles: about {seen.n_cycles:.1f} in all, and {seen.longest_cycles:.1f} in the longest "
        "trajectory. Record at least three, with a whole one in a trajectory.",
    )
    add(
        seen.oscillates and seen.samples_per_cycle < 5.5 and not seen.sparse,
        DataWarning,
        f"There are too few samples per cycle ({seen.samples_per_cycle:.1f}), so the waveform is poorly known and the "
        "period may be an alias of a faster one. Sample at least six times per cycle.",
    )
    add(
        not planar and seen.oscillates and not seen.sane,
        PoorFitWarning,
        "The model fits badly: its cycles differ greatly in length, or the rhythm often stops. The period is the mean "
        "of the usual ones. Look at `crossings`, or choose with period=(shortest, longest).",
    )
    add(
        planar and seen.oscillates and not seen.sane,
        PoorFitWarning,
        f"The model fits badly: its phase turns {seen.rate_error:+.0%} off the period, and its radius is typically "
        f"{seen.radius:.2g} rather than 1. The rhythm may be irregular or mixed with another. Try "
        "period=(shortest, longest), baseline='drift', or logarithms of skewed data.",
    )
    add(
        planar and seen.oscillates and seen.sane and misfit and seen.signal_to_noise < 1e6,
        PoorFitWarning,
        f"The model fits badly in detail: its residuals are correlated ({seen.correlation:.2f}) or often large "
        f"({seen.outlier_share:.0%} outliers). The period and phase are usually still good, but phase intervals are "
        "too narrow. Try a higher degree, baseline='drift' or normal_form='extended'.",
    )
    add(
        isfinite(rate_error) and seen.folded and fitted.regime != DAMPED,
        UndeterminedWarning,
        "The data do not determine the sensitivity functions: the fitted surface folds over on the cycle. The rhythm "
        "may be too spiky for a polynomial, or the channels too much alike. Try another degree or other channels.",
    )
    add(
        seen.oscillates and seen.off_plane,
        PoorFitWarning,
        "The data leave the plane: trajectories start in more directions than the model's two, so the phase of their "
        "early samples is biased. Leave out the start of each trajectory.",
    )
    flat = fitted.counts[3] / (fitted.counts[1] * len(fitted.channels.active))
    add(
        flat > 0.05,
        DataWarning,
        f"{flat:.0%} of the values lie in flat or saturated stretches, which count as missing. If the same part of "
        "every cycle is clipped, the waveform and the sensitivities there are guesses, and so may be phase zero.",
    )
    add(
        len(fitted.channels.active) > fitted.counts[1] and not seen.oscillates,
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
    return found


def _summarise(fitted: Fitted) -> Summary:
    estimates = {}
    for name, (value, error) in _values(fitted).items():
        if isfinite(error):
            low, high = sorted([value * exp(-_Z95 * error), value * exp(_Z95 * error)])
            estimates[name] = Estimate(value, abs(value) * error, (low, high))
        else:
            estimates[name] = Estimate(None, None, None)
    model, seen = fitted.model, fitted.fit.diagnostics
    return Summary(
        **estimates,
        n_trajectories=fitted.counts[0],
        n_samples=fitted.counts[1],
        n_cycles=seen.n_cycles,
        samples_per_cycle=seen.samples_per_cycle,
        degree=model.observation.degree,
        baseline="drift" if model.noise.drifts else "constant",
        normal_form="extended" if model.dynamics.extended else "standard",
        residuals="red" if model.noise.red else "white",
        signal_to_noise=seen.signal_to_noise,
        residual_correlation=seen.correlation,
        n_ignored=fitted.counts[2] + fitted.counts[3],
        converged=fitted.fit.converged,
        warnings=[text for _, text in _concerns(fitted)],
        observation=fitted.engine.name,
        regime=fitted.regime,
        p_value=fitted.fit.p_value if isfinite(fitted.fit.p_value) else None,
        other_periods=[fitted.step * period for period in fitted.fit.other_periods],
    )
