"""hopfsk onset."""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from .._runtime.silence import ignoring
from .._trace_fits import IN_SUMMARY
from ..io.models import save
from ..io.recordings import Recording
from ..onset import HopfOnset
from ..plotting import OnsetDisplay
from ..summary import OnsetSummary
from ._advice import with_flags
from ._arguments import period_of
from ._csv import write_csv
from ._folder import Folder
from ._html import Part, Section, answer, bullets, new_figure, sortable, write_report
from ._inputs import clock_of, frames_of, input_files, joined, read_each, read_files
from ._outputs import as_json
from ._terminal import tell
from ._units import unit_for

_FILES = ["steps.csv", "model.hopfsk", "report.html"]
_CAPTION = (
    "Points are the steps, each measured alone, with 95% intervals. The line and its band are the rate that is fitted "
    "to them together. The shaded stretch is the onset's interval."
)


def _as_numbers(texts: list[str]) -> list[float] | None:
    try:
        return [float(text) for text in texts]
    except ValueError:
        return None


def _with_values(arguments: argparse.Namespace, values: list[float]) -> tuple[Recording, list[float]]:
    recordings = read_each(arguments)
    counts = [len(recording.trajectories) for recording in recordings]
    if len(values) not in (len(counts), sum(counts)):
        raise ValueError(
            f"--control has {len(values)} values, but there are {len(counts)} files with {sum(counts)} recordings. "
            "Give one value for each file, or the name of the control's column."
        )
    return joined(arguments.files, recordings), np.repeat(values, counts if len(values) == len(counts) else 1).tolist()


def _read(arguments: argparse.Namespace) -> tuple[Recording, list[float] | None]:
    """With the control's value for each trajectory, unless that is the recording's input, or time."""
    given = arguments.control or []
    if values := _as_numbers(given):
        return _with_values(arguments, values)
    if len(given) > 1:
        raise ValueError(f"--control takes one column's name, or a number for each file; got {' '.join(given)}.")
    if not given or given[0] != arguments.trajectory_column:
        try:
            return read_files(arguments, input=given or None), None
        except ValueError as error:  # a time that starts afresh at each step
            if not given or arguments.trajectory_column or "--trajectory-column" not in str(error):
                raise ValueError(str(error).replace("--input", "--control")) from None
    recording = read_files(arguments, trajectory_column=given[0])
    if (values := _as_numbers([group.rpartition(": ")[2] for group in recording.groups])) is None:
        raise ValueError(f"The column {given[0]!r} must hold numbers to be the control.")
    return recording, values


def _steps_table(summary: OnsetSummary) -> pd.DataFrame:
    rows = []
    for step in summary.steps:
        row: dict[str, object] = {"control": step.control, "regime": step.regime}
        for name in ("growth_rate", "period", "size"):
            estimate = getattr(step, name)
            numbers = np.array([estimate.value, *(estimate.interval or (None, None))], float)
            row |= dict(zip((name, f"{name}_lower", f"{name}_upper"), numbers, strict=True))
        rows.append(row)
    return pd.DataFrame(rows)


def _report(recording: Recording, model: HopfOnset, summary: OnsetSummary, control: str) -> list[Part]:
    figure = new_figure(9.5, 7.5)
    OnsetDisplay.from_estimator(model, control=control, time_unit=recording.unit, ax=figure.subplots(3, sharex=True))
    head, *rows = summary._rows()
    parts: list[Part] = [
        answer(summary._headline()),
        Section("Bifurcation diagram", _CAPTION, figure),
        bullets(summary.warnings, "warnings"),
        "<h2>Each step alone</h2><p>Errors are standard errors.</p>",
        sortable(pd.DataFrame(rows, columns=head)),
    ]
    return parts


def run(arguments: argparse.Namespace) -> None:
    if arguments.input:
        raise ValueError("--input belongs to `hopfsk fit`. Name the control's column with --control.")
    model = HopfOnset(period=period_of(arguments), n_jobs=arguments.jobs)
    model._check_parameters()
    recording, values = _read(arguments)
    if not arguments.control:
        if len(recording.trajectories) > 1 and len({times[0] for times in recording.times}) == 1:
            raise ValueError("The recordings all start at one time, so time cannot be the control. Give --control.")
        recording = replace(recording, notes=[*recording.notes, "The control is time, as --control was not given."])
    folder = arguments.out and Folder(arguments.out, "onset", _FILES, input_files(arguments))
    tell("\n".join(recording.notes))
    column = recording.inputs[0] if recording.inputs else None
    with ignoring(*IN_SUMMARY):
        model.set_params(**clock_of(recording), control_column=column).fit(frames_of(recording), values)
    summary, on_units = with_flags(model.summary(), arguments), unit_for(None, recording.unit).sentence()
    if arguments.json:
        print(as_json(summary.to_dict() | {"time_unit": recording.unit, "channels": recording.channels}))
    else:
        print(f"{summary}\n{on_units}")
    if folder:
        with folder.rewritten() as draft:
            write_csv(draft.place_for("steps.csv"), [_steps_table(summary)])
            save(model, draft.place_for("model.hopfsk"))
            label = column or ("control" if arguments.control else "time")
            write_report(draft, arguments, on_units, recording.notes, _report(recording, model, summary, label))
