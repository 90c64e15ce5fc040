"""What a fit found, how sure it is, and what to be wary of."""

import textwrap
from dataclasses import asdict, dataclass, field
from math import floor, log10
from typing import Any

from ._model.regime_names import DAMPED, IRREGULAR, LIMIT_CYCLE, NONE, UNDECIDED
from ._periods.significance import SIGNIFICANT

__all__ = ["Estimate", "InputEffect", "Summary"]

_LABELS = {"period": "period", "omega": "omega", "floquet_exponent": "Floquet exponent", "alpha": "alpha"}
_LABELS |= {"peak_time": "peak time", "half_range": "half range", "mean_level": "mean level"}
_MEASURES = "peak_time", "half_range", "mean_level"
_BOUNDED = "period", *_MEASURES  # a table of traces gives their intervals
_VERDICTS = {
    LIMIT_CYCLE: "a self-sustained rhythm (a limit cycle)",
    DAMPED: "a damped rhythm: it dies away, or only noise or an input keeps it up",
    UNDECIDED: "a rhythm is present; only its kind, self-sustained or damped, is left open",
    IRREGULAR: "an irregular rhythm with no single cycle: chaos, or two rhythms that beat",
    NONE: "no evidence of an oscillation",
}
_NO_SINGLE_PERIOD = "not plain noise, but with no single period"
_NOTABLE_RIVAL = 0.05  # the probability from which another candidate is printed


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95% interval. All are None if the data do not determine it."""

    value: float | None
    standard_error: float | None
    interval: tuple[float, float] | None

    def __str__(self) -> str:
        if self.value is None or self.standard_error is None or self.interval is None:
            return "not determined"
        if self.standard_error == 0:
            return f"{self.value:.10g}  (given)"
        digits = min(8, max(2, floor(log10(abs(self.value) + 1e-300)) - floor(log10(self.standard_error + 1e-300)) + 2))
        value, low, high = (f"{number:#.{digits}g}".rstrip(".") for number in (self.value, *self.interval))
        return f"{value}  (95% interval {low} to {high})"


@dataclass(frozen=True)
class InputEffect:
    """Whether an input acts on the rhythm, at p < 0.05, and whether the data determine its response curve.

    To show in a channel directly, as an artefact does, is not to act.
    """

    name: str
    acts: bool
    p_value: float
    determined: bool

    def __str__(self) -> str:
        verdict = "acts on the rhythm" if self.acts else "no evidence that it acts"
        caveat = "" if self.determined else "; its response is not determined"
        return f"{verdict} (p {_p_text(self.p_value, '= ')}){caveat}"


def _p_text(p_value: float, equals: str = "") -> str:
    return f"{equals}{p_value:.2g}" if p_value > 1e-6 else "below 1e-06"


_UNKNOWN = Estimate(None, None, None)


@dataclass(frozen=True, repr=False)
class Summary:
    """Estimates, intervals and diagnostics. Print it, or use `to_dict`.

    `half_range` is the size of the rhythm: half the first channel's height from trough to peak, in its units.
    `mean_level` is that channel's mean over a cycle, and `peak_time` its first peak, on the data's clock or, for dates,
    in seconds from the first. Among several trajectories each is a mean, that of the peak times on the circle.
    """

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
    alpha: Estimate = _UNKNOWN
    peak_time: Estimate = _UNKNOWN
    half_range: Estimate = _UNKNOWN
    mean_level: Estimate = _UNKNOWN
    period_spread: float | None = None  # under partial pooling
    inputs: list[InputEffect] = field(default_factory=list)
    confidence: float | None = None
    candidates: list[tuple[float, float]] = field(default_factory=list)  # periods and their probabilities
    in_variance: bool = False  # the rhythm is one of loudness, as of muscle bursts, and not of the mean
    clock: str = "steady"
    period_range: tuple[float, float] | None = None  # under a changing clock
    time_present: float | None = None  # the share of the time with a rhythm
    n_replicates: int = 0  # samples that repeat a time

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. What the data do not determine is None."""
        out = asdict(self)
        out["standard_errors"] = {name: out[name]["standard_error"] for name in _LABELS}
        out["intervals"] = {name: out[name]["interval"] for name in _LABELS}
        return out | {name: out[name]["value"] for name in _LABELS}

    def _verdict(self) -> str:
        if self.observation == "field":
            return "the field has no stable cycle" if self.regime == NONE else _VERDICTS[self.regime]
        significant = self.p_value is not None and self.p_value < SIGNIFICANT
        if significant and self.period.value is None and self.regime != IRREGULAR:
            return _NO_SINGLE_PERIOD
        return _VERDICTS[self.regime]

    def _certainty(self) -> list[tuple[str, str]]:
        rows = []
        if self.p_value is not None:
            rows.append(("p, against noise", _p_text(self.p_value)))
        if self.confidence is not None:
            rows.append(("confidence in period", f"{self.confidence:.2f}" if self.confidence < 0.99 else "over 0.99"))
        notable = [f"{period:.5g} ({chance:.0%})" for period, chance in self.candidates if chance > _NOTABLE_RIVAL]
        if len(notable) > 1 or (notable and self.period.value is None):
            rows.append(("candidates", ", ".join(notable)))
        return rows

    def _over_time(self) -> list[tuple[str, str]]:
        rows = []
        if self.period_range is not None and self.period.value is not None:
            rows.append(("changing period", "from {:.4g} to {:.4g}; the period is its mean".format(*self.period_range)))
        if self.time_present is not None and self.regime != NONE:
            rows.append(("rhythm present", f"{self.time_present:.0%} of the time"))
        return rows

    def rows(self) -> list[tuple[str, str]]:
        """The printed table, as labels and texts."""
        trajectories = "1 trajectory" if self.n_trajectories == 1 else f"{self.n_trajectories} trajectories"
        replicates = f" (replicates at {self.n_samples - self.n_replicates} times)" * bool(self.n_replicates)
        cycles = ""
        if self.period.value is not None:
            cycles = f", {self.n_cycles:.1f} cycles, {self.samples_per_cycle:.1f} samples per cycle"
        rate = {DAMPED: ["alpha"], IRREGULAR: [], NONE: []}.get(self.regime, ["floquet_exponent"])
        form = f"{self.normal_form} form, degree {self.degree}"
        form = f"waveform of {self.degree} harmonics" if self.observation == "waveform" else form
        field = self.observation == "field"
        form = f"vector field with monomials up to degree {self.degree}" if field else form
        return [
            ("verdict", self._verdict()),
            *[("rhythm", "in the variance, and not in the mean")] * self.in_variance,
            *self._certainty(),
            *((_LABELS[name], str(getattr(self, name))) for name in ("period", "omega", *rate, *_MEASURES)),
            *self._over_time(),
            *([] if self.period_spread is None else [("spread of periods", f"{self.period_spread:.3g} (SD)")]),
            *((f"input {effect.name.removeprefix('input ')}", str(effect)) for effect in self.inputs),
            *[("other periods", ", ".join(f"{period:.5g}" for period in self.other_periods))]
            * bool(self.other_periods),
            ("data", f"{trajectories}, {self.n_samples} samples{replicates}{cycles}"),
            *[("ignored", f"{self.n_ignored} value{'s' * (self.n_ignored > 1)} in spikes and flat stretches")]
            * (self.n_ignored > 0),
            (
                "model",
                f"{form}, {self.baseline} baseline, {self.residuals} noise",
            ),
            ("signal to noise", f"{self.signal_to_noise:.3g} (in variance)"),
            ("residual correlation", f"{self.residual_correlation:.2f}"),
            ("converged", "yes" if self.converged else "no"),
        ]

    def __repr__(self) -> str:
        lines = [
            "Vector field fit" if self.observation == "field" else "Hopf normal form fit",
            *(f"  {label:<21} {text}" for label, text in self.rows()),
        ]
        lines += ["Warnings"] * bool(self.warnings)
        lines += [textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    ") for text in self.warnings]
        return "\n".join(lines)
