"""One self-contained HTML page about a fit."""

from html import escape
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline

from .. import plotting
from .._inference.trajectory_view import View
from .._model.regime_names import DAMPED, IRREGULAR, LIMIT_CYCLE, NONE, UNDECIDED
from ..field import VectorFieldSSM
from ..gp import ComplexGPRegressor
from ..io.recordings import Recording
from ..plotting._base import MAX_CHANNELS, SmoothedViews
from ..summary import InputEffect, Summary
from ._advice import in_flags
from ._html import Part, Section, answer, bullets, day_near, new_figure
from ._units import ShownUnit

_SHOWN_CYCLES = 15  # a choice of layout
_KINDS = {
    LIMIT_CYCLE: "A self-sustained rhythm",
    DAMPED: "A damped rhythm",
    UNDECIDED: "A rhythm",
    IRREGULAR: "An irregular rhythm",
}


def _with_gp(model: Any, frames: list[pd.DataFrame]) -> Pipeline:
    output = model.output
    model.output = "joint"
    try:
        return Pipeline(
            [("ssm", model), ("gp", ComplexGPRegressor(target="joint", random_state=0).fit(model.transform(frames)))]
        )
    finally:
        model.output = output


def _in_a_sentence(summary: Summary, unit: str | None) -> str:
    if summary.regime == NONE or summary.period.value is None:
        verdict = summary._verdict()
        return f"{verdict[0].upper()}{verdict[1:]}." + " No period can be given." * (summary.regime != NONE)
    value, _, interval = str(summary.period).partition("  ")
    period = "mean period" if summary.clock == "changing" else "period"
    return f"{_KINDS[summary.regime]} with a {period} of {value}{f' {unit}' if unit else ''} {interval}."


def _input_in_a_sentence(effect: InputEffect) -> str:
    return f"{effect.name!r} acts on it." if effect.acts else f"There is no evidence that {effect.name!r} acts on it."


def pooled_report(
    recording: Recording,
    model: Any,
    summary: Summary,
    unit: ShownUnit,
    frames: list[pd.DataFrame],
    views: dict[str, View],
) -> list[Part]:
    """`summary` is in the `unit`. `views` are those of the first trajectories, by name."""
    sentences = [_in_a_sentence(summary, unit.name), *map(_input_in_a_sentence, summary.inputs)]
    parts: list[Part] = [answer(" ".join(sentences))]

    def add(
        title: str, caption: str, display: Any, size: tuple[float, float], estimator: Any = model, **options: Any
    ) -> None:
        figure = new_figure(*size)
        display.from_estimator(estimator, SmoothedViews(list(views.values())), ax=figure.subplots(), **options)
        parts.append(Section(title, caption, figure))

    timed = {"max_cycles": _SHOWN_CYCLES, "time_unit": recording.unit}
    shown = "The recording" if len(frames) == 1 else f"Trajectory {next(iter(views))!r}"
    height = 1 + 1.8 * min(len(recording.channels), MAX_CHANNELS)
    add("Data and fit", f"{shown}, or its start if it is long.", plotting.FitDisplay, (9.5, height), **timed)
    rows = "".join(
        f"<tr><th>{escape(label)}</th><td>{escape(in_flags(text))}</td></tr>" for label, text in summary.rows()
    )
    parts += [bullets(summary.warnings, "warnings"), f"<h2>Estimates</h2><table>{rows}</table>"]
    if summary.inputs:
        caption = "By the phase at which the input arrives, with 95% bands. Phase 0 is the first channel's peak."
        add("Response to the input", caption, plotting.ResponseDisplay, (9.5, 3.2 * len(summary.inputs)))
    for effect in summary.inputs:
        if effect.acts and effect.determined and summary.regime != "damped":
            caption = f"Where a sine wave of {effect.name} would lock the fitted rhythm."
            add("Entrainment", caption, plotting.EntrainmentDisplay, (7, 4), input=effect.name)
    add(
        "Phase and radius",
        "The column “amplitude” in samples.csv is 1 − radius. The size of the rhythm is the half range, above.",
        plotting.PhaseDisplay,
        (9.5, 4.5),
        **timed,
    )
    if summary.period.value is not None:
        caption = f"{shown}: the fitted period in red, with its 95% band. It should follow a bright ridge of the data."
        add("Period over time", caption, plotting.ScalogramDisplay, (9.5, 3.8), time_unit=recording.unit)
        if day := day_near(recording, model.period_):
            caption = f"{shown}: each day with the next beside it. The dots are the fitted peaks."
            add("Actogram", caption, plotting.ActogramDisplay, (7, 4.5), day=day, time_unit=recording.unit)
    add(
        "Latent plane",
        "The dashed circle is " + ("the typical amplitude." if model.regime_ == "damped" else "the limit cycle."),
        plotting.LatentDisplay,
        (5.5, 4.5),
    )
    planar = isinstance(model, VectorFieldSSM) or (
        model._fitted.model.n_channels > 1 and not model._fitted.fit.diagnostics.folded
    )
    if planar and summary.floquet_exponent.value is not None:
        add(
            "Sensitivity functions",
            "The response to a small kick, with 95% bands.",
            plotting.SensitivityDisplay,
            (9.5, 3.5),
        )
        if len(recording.channels) == 2 and not isinstance(model, VectorFieldSSM):
            caption = "White lines join points of equal phase. The picture fades where there were no data."
            add("Isochrons", caption, plotting.IsochronDisplay, (6, 5), _with_gp(model, frames))
    add(
        "Residuals",
        "A pattern against phase means misfit. Correlation means misfit or red noise.",
        plotting.ResidualDisplay,
        (9.5, 3.2),
    )
    add("Convergence", "The last steps of the fit.", plotting.ConvergenceDisplay, (5, 3.2))
    return parts
