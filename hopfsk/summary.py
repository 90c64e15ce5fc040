"""What a fit found, how sure it is, and what to be wary of."""

import textwrap
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from math import floor, log10
from typing import Any

from ._model.regime_names import DAMPED, IRREGULAR, LIMIT_CYCLE, NONE, UNDECIDED
from ._periods.significance import SIGNIFICANCE_LEVEL

__all__ = ["Estimate", "InputEffect", "ModeEstimate", "ModesSummary", "OnsetSummary", "StepEstimate", "Summary"]

_LABELS = {
    "period": "period",
    "omega": "omega",
    "floquet_exponent": "Floquet exponent",
    "alpha": "alpha",
    "growth_rate": "growth rate",
}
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
_BISTABLE = "a bistable rhythm: it dies away below a threshold, and sustains itself above it"
_NO_SINGLE_PERIOD = "not plain noise, but with no single period"
_SEE_MODES = "  (OscillatorModes fits them all)"
_NOTABLE_RIVAL = 0.05  # the probability from which another candidate is printed


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95% interval.

    All three are None if the data do not determine it.

    Attributes
    ----------
    value : float or None
        The estimate.
    standard_error : float or None
        In the same unit. Zero for a value that was given.
    interval : (float, float) or None
        The lower and the upper bound.
    """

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
    """The verdict on whether one input acts on the rhythm.

    To show in a channel directly, as an artefact does, is not to act.

    Attributes
    ----------
    name : str
        The input's name.
    acts : bool
        Whether it acts on the rhythm, at p < 0.05.
    p_value : float
        For "the input does not act".
    determined : bool
        Whether the data determine its response curve.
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


def _with_warnings(lines: list[str], warnings: list[str]) -> str:
    listed = [textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    ") for text in warnings]
    return "\n".join([*lines, *["Warnings"] * bool(warnings), *listed])


def _as_dict(summary: Any, estimates: Iterable[str]) -> dict[str, Any]:
    out = asdict(summary)
    out["standard_errors"] = {name: out[name]["standard_error"] for name in estimates}
    out["intervals"] = {name: out[name]["interval"] for name in estimates}
    return out | {name: out[name]["value"] for name in estimates}


_UNKNOWN = Estimate(None, None, None)


@dataclass(frozen=True, repr=False)
class Summary:
    """The estimates, intervals and diagnostics of a fit.

    Print it, or use `to_dict`. Among several trajectories, `peak_time`, `half_range` and `mean_level` are means, that
    of the peak times on the circle.

    Attributes
    ----------
    period, omega : Estimate
        The period and the angular frequency, in the unit of `dt` or of the time column.
    floquet_exponent : Estimate
        The rate at which deviations from the cycle change; negative.
    n_trajectories, n_samples : int
        The size of the training data.
    n_cycles : float
        The cycles that all trajectories span together.
    samples_per_cycle : float
        The mean number of samples in a cycle.
    degree : int
        The degree of the polynomial or of a field's monomials, or a waveform's highest harmonic.
    baseline : {"constant", "drift"}
        Whether each trajectory has its own level, slow trend and gain.
    normal_form : {"standard", "extended"}
        Whether the shear and the radial exponent were free.
    residuals : {"white", "red"}
        The kind of observation noise in the model.
    signal_to_noise : float
        The variance of the rhythm over that of the noise.
    residual_correlation : float
        The autocorrelation of the one-step prediction errors, from one sample to the next.
    n_ignored : int
        The values that were ignored, in spikes and flat stretches.
    converged : bool
        Whether the fit converged.
    warnings : list of str
        What the data cannot support.
    observation : {"polynomial", "waveform", "field"}
        The kind of model. "field" is that of `VectorFieldSSM`.
    other_periods : list of float
        The periods of further rhythms in the data, strongest first.
    regime : {"limit_cycle", "damped", "undecided", "irregular", "none"}
        The kind of rhythm, as in `HopfNormalFormSSM.regime_`.
    p_value : float or None
        The chance that noise or a trend shows as much sign of a rhythm.
    alpha : Estimate
        The fitted model's own rate at the centre; negative for a damped rhythm.
    peak_time : Estimate
        The first channel's first peak, on the data's clock or, for dates, in seconds from the first.
    half_range : Estimate
        The size of the rhythm: half the first channel's height from trough to peak, in its units.
    mean_level : Estimate
        The first channel's mean over a cycle.
    period_spread : float or None
        Under partial pooling, the SD of the trajectories' periods.
    inputs : list of InputEffect
        The verdict on each input.
    confidence : float or None
        The probability that there is a rhythm, and that the period is within 10% of its period.
    candidates : list of (float, float)
        Periods that could be the answer, and their probabilities.
    in_variance : bool
        Whether the rhythm is one of loudness, as of muscle bursts, and not of the mean.
    clock : {"steady", "changing"}
        Whether the period is constant or changes over time.
    period_range : (float, float) or None
        Under a changing clock, the shortest and the longest period in the training data.
    time_present : float or None
        The share of the time with a rhythm.
    n_replicates : int
        The samples that repeat a time.
    growth_rate : Estimate
        Of a small amplitude, as the data show it; negative if the rhythm dies away. Its interval need not be symmetric.
    damping_ratio : float or None
        Minus that rate, over the natural angular frequency.
    large_amplitude_rate : float or None
        The rate of a decay at its largest amplitude, if that clearly differs.
    threshold : float or None
        For a bistable rhythm, the half range above which it grows to its cycle, and below which it dies away.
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
    growth_rate: Estimate = _UNKNOWN
    damping_ratio: float | None = None
    large_amplitude_rate: float | None = None
    threshold: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Convert the summary to plain values, for JSON.

        Returns
        -------
        dict
            An item for each attribute. An `Estimate` gives its value, and the rest of it is under "standard_errors" and
            "intervals". What the data do not determine is None.
        """
        return _as_dict(self, _LABELS)

    def _verdict(self) -> str:
        if self.observation == "field":
            return "the field has no stable cycle" if self.regime == NONE else _VERDICTS[self.regime]
        significant = self.p_value is not None and self.p_value < SIGNIFICANCE_LEVEL
        if significant and self.period.value is None and self.regime != IRREGULAR:
            return _NO_SINGLE_PERIOD
        return _BISTABLE if self.threshold is not None else _VERDICTS[self.regime]

    def _stability(self) -> list[tuple[str, str]]:
        if self.regime in (IRREGULAR, NONE) or self.observation != "polynomial":
            return []
        rows = [("growth rate", str(self.growth_rate))]
        if self.damping_ratio is not None and self.regime == DAMPED:
            rows.append(("damping ratio", f"{self.damping_ratio:.3g}"))
        if self.large_amplitude_rate is not None:
            rows.append(("rate changes", f"with the amplitude, to {self.large_amplitude_rate:.3g} at the largest"))
        if self.threshold is not None:
            rows.append(("threshold", f"a half range of about {self.threshold:.3g}"))
        return rows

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
        """Return the rows of the printed table.

        Returns
        -------
        list of (str, str)
            The label and the text of each row. The warnings are not among them.
        """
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
            *self._stability(),
            *self._over_time(),
            *([] if self.period_spread is None else [("spread of periods", f"{self.period_spread:.3g} (SD)")]),
            *((f"input {effect.name.removeprefix('input ')}", str(effect)) for effect in self.inputs),
            *[("other periods", ", ".join(f"{period:.5g}" for period in self.other_periods) + _SEE_MODES)]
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
        return _with_warnings(lines, self.warnings)


@dataclass(frozen=True)
class ModeEstimate:
    """One mode of a `ModesSummary`.

    Attributes
    ----------
    period, growth_rate : Estimate
        In the unit of `dt` or of the time column. The rate is negative if the mode dies away.
    damping_ratio : float
        The decay rate over the natural angular frequency.
    share : float
        Of the variance, with each channel standardised.
    harmonic_of : int or None
        The mode of which this one is a harmonic.
    """

    period: Estimate
    growth_rate: Estimate
    damping_ratio: float
    share: float
    harmonic_of: int | None


@dataclass(frozen=True, repr=False)
class ModesSummary:
    """The modes that `OscillatorModes` found. Print it, or use `to_dict`.

    Attributes
    ----------
    modes : list of ModeEstimate
        Strongest first.
    p_value : float
        The chance that noise or a trend shows as much sign of a rhythm.
    n_trajectories, n_samples : int
        The size of the training data.
    warnings : list of str
        What the data cannot support.
    """

    modes: list[ModeEstimate]
    p_value: float
    n_trajectories: int
    n_samples: int
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Convert the summary to plain values, for JSON.

        Returns
        -------
        dict
            An item for each attribute. Each mode is a dict, laid out as in `Summary.to_dict`.
        """
        return asdict(self) | {"modes": [_as_dict(mode, ("period", "growth_rate")) for mode in self.modes]}

    def _headline(self) -> str:
        periods = ", ".join(f"{mode.period.value:.5g}" for mode in self.modes)
        count = len(self.modes)
        return {0: "No mode was found.", 1: f"One mode, of period {periods}."}.get(
            count, f"{count} modes, of periods {periods}."
        )

    def __repr__(self) -> str:
        lines = [self._headline()]
        for k, mode in enumerate(self.modes):
            harmonic = "" if mode.harmonic_of is None else f", a harmonic of mode {mode.harmonic_of}"
            lines += [
                f"Mode {k}: {100 * mode.share:.3g}% of the variance{harmonic}",
                f"  period         {mode.period}",
                f"  growth rate    {mode.growth_rate}",
                f"  damping ratio  {mode.damping_ratio:.3g}",
            ]
        return _with_warnings(lines, self.warnings)


@dataclass(frozen=True)
class StepEstimate:
    """One recording of an `OnsetSummary`, or one piece of a ramp, as it was measured alone.

    Attributes
    ----------
    control : float
        The control's mean value in it.
    regime : str
        As for `HopfNormalFormSSM`.
    growth_rate, period : Estimate
        In the unit of `dt` or of the time column.
    size : Estimate
        The RMS amplitude of the rhythm's fundamental, once any transient is over.
    """

    control: float
    regime: str
    growth_rate: Estimate
    period: Estimate
    size: Estimate


_KINDS_OF_ONSET = {
    "supercritical": "The cycle grows from a size of zero (supercritical).",
    "subcritical": "The size jumps, or there is hysteresis (subcritical).",
    "infinite_period": "The period runs to infinity there.",
    "undetermined": "Its kind is not determined, which takes several recordings of the cycle.",
}


@dataclass(frozen=True, repr=False)
class OnsetSummary:
    """What `HopfOnset` found. Print it, or use `to_dict`.

    Attributes
    ----------
    onset : float or None
        The control at which the rhythm sets in. None if no onset is in sight.
    interval : (float or None, float or None)
        Its 95% interval, with None where that has no bound.
    p_value : float
        For the hypothesis that the stability does not change with the control.
    kind : str
        "supercritical", "subcritical", "infinite_period" or "undetermined".
    is_forecast : bool
        Whether the onset lies outside the data, and so is an extrapolation.
    is_bracketed : bool
        Whether the interval is that between the recordings on either side of a jump.
    steps : list of StepEstimate
        In the order of the control.
    n_trajectories, n_samples : int
        The size of the training data.
    warnings : list of str
        What the data cannot support.
    """

    onset: float | None
    interval: tuple[float | None, float | None]
    p_value: float
    kind: str
    is_forecast: bool
    is_bracketed: bool
    steps: list[StepEstimate]
    n_trajectories: int
    n_samples: int
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Convert the summary to plain values, for JSON.

        Returns
        -------
        dict
            An item for each attribute. Each step is a dict, laid out as in `Summary.to_dict`.
        """
        return asdict(self) | {"steps": [_as_dict(step, ("growth_rate", "period", "size")) for step in self.steps]}

    def _headline(self) -> str:
        if self.onset is None:
            return f"No onset is in sight (p {_p_text(self.p_value, '= ')} for a change in stability)."
        spread = self.steps[-1].control - self.steps[0].control
        digits = max(4, 3 + floor(log10(abs(self.onset) / (spread + 1e-300) + 1)) + 1)
        value, low, high = (
            each if each is None else f"{each:.{min(digits, 12)}g}" for each in (self.onset, *self.interval)
        )
        bounds = f"{low} to {high}" if low and high else f"from {low} up" if low else f"up to {high}" if high else "any"
        basis = "between two recordings:" if self.is_bracketed else "95% interval"
        kind = "That is an extrapolation." if self.is_forecast else _KINDS_OF_ONSET[self.kind]
        if self.is_forecast and self.kind != "undetermined":
            kind += f" {_KINDS_OF_ONSET[self.kind]}"
        return f"The rhythm sets in at a control of {value} ({basis} {bounds}). {kind}"

    def _rows(self) -> list[tuple[str, str, str, str, str]]:
        def text(estimate: Estimate, digits: int) -> str:
            return "-" if estimate.value is None else f"{estimate.value:.{digits}g} ± {estimate.standard_error:.1g}"

        return [("control", "regime", "growth rate", "period", "size")] + [
            (f"{step.control:.6g}", step.regime, text(step.growth_rate, 3), text(step.period, 4), text(step.size, 3))
            for step in self.steps
        ]

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        test = [f"p {_p_text(self.p_value, '= ')} for a change in stability."] * (self.onset is not None)
        lines = [textwrap.fill(self._headline(), 100), *test, "Each step alone, with standard errors:", *table]
        return _with_warnings(lines, self.warnings)
