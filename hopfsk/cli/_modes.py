"""hopfsk modes."""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._runtime.silence import ignoring
from .._trace_fits import IN_SUMMARY
from ..io.models import save
from ..io.recordings import Recording
from ..modes import OscillatorModes
from ..plotting import ModesDisplay
from ..summary import ModesSummary
from ._advice import with_flags
from ._arguments import period_of
from ._csv import Table, write_csv
from ._folder import Folder
from ._html import Part, Section, answer, bullets, new_figure, sortable, write_report
from ._inputs import clock_of, frames_of, input_files, read_files
from ._outputs import as_inert_text, as_json, rounded
from ._terminal import tell
from ._units import unit_for

_FILES = ["modes.csv", "parts.csv", "model.hopfsk", "report.html"]


def _modes_table(model: OscillatorModes) -> pd.DataFrame:
    columns = {"mode": np.arange(model.n_modes_)}
    for name in ("period", "growth_rate"):
        columns |= {name: getattr(model, f"{name}s_"), f"{name}_error": model.standard_errors_[name]}
    harmonic_of = pd.Series(model.harmonic_of_, dtype="Int64").mask(model.harmonic_of_ < 0)
    return pd.DataFrame(columns).assign(
        damping_ratio=model.damping_ratios_, share=model.shares_, harmonic_of=harmonic_of
    )


def _parts_tables(recording: Recording, model: OscillatorModes, frames: list[pd.DataFrame]) -> Iterator[Table]:
    for name, times, frame in zip(recording.names, recording.times, frames, strict=True):
        columns = {"trajectory": np.full(len(times), as_inert_text(name), dtype=object), "time": times}
        for k, part in enumerate(model.components(frame)):
            pairs = zip(recording.channels, part.T, strict=True)
            columns |= {f"mode {k} of {channel}": rounded(values, np.ptp(values)) for channel, values in pairs}
        yield columns


def _report(
    recording: Recording, model: OscillatorModes, summary: ModesSummary, frames: list[pd.DataFrame]
) -> list[Part]:
    trajectory = int(np.argmax([np.isfinite(values).sum() for values in recording.trajectories]))
    sizes = np.nan_to_num(np.abs(model.shapes_) / model._fitted.channels.scale, nan=0.0)
    is_seen = np.isfinite(recording.trajectories[trajectory]).any(axis=0)
    channel = int(np.argmax(is_seen * (1 + np.sum(sizes / sizes.max(axis=1, keepdims=True), axis=0))))
    n_parts = min(model.n_modes_, 6)
    figure = new_figure(9.5, 3.5 + 1.1 * n_parts)
    axes = figure.subplots(1 + n_parts, height_ratios=[3.5] + [1] * n_parts)
    ModesDisplay.from_estimator(
        model, frames, trajectory=trajectory, channel=channel, time_unit=recording.unit, ax=axes
    )
    shown = f"{recording.channels[channel]} in {recording.names[trajectory]}"
    table = _modes_table(model).astype(object).map(lambda cell: "-" if pd.isna(cell) else f"{cell:.5g}")
    parts: list[Part] = [
        answer(summary._headline()),
        bullets(summary.warnings, "warnings"),
        Section("Modes", f"The spectrum of {shown}, with that of each mode's part. Below it are the parts.", figure),
        "<h2>Estimates</h2><p>Errors are standard errors. A share is of the variance.</p>",
        sortable(table.rename(columns=lambda name: name.replace("_", " "))),
    ]
    return parts


def run(arguments: argparse.Namespace) -> None:
    if arguments.input:
        raise ValueError("--input belongs to `hopfsk fit`. Leave it out, and choose the signals with --columns.")
    n_modes = "auto" if arguments.modes is None else arguments.modes
    model = OscillatorModes(n_modes=n_modes, period=period_of(arguments), n_jobs=arguments.jobs)
    model._check_parameters()
    recording = read_files(arguments)
    folder = arguments.out and Folder(arguments.out, "modes", _FILES, input_files(arguments))
    tell("\n".join(recording.notes))
    frames = frames_of(recording)
    with ignoring(*IN_SUMMARY):
        summary = with_flags(model.set_params(**clock_of(recording)).fit(frames).summary(), arguments)
    unit = unit_for(summary.modes[0].period.value if summary.modes else None, recording.unit)
    if arguments.json:
        print(as_json(summary.to_dict() | {"time_unit": recording.unit, "channels": recording.channels}))
    else:
        print(f"{unit.converted(summary)}\n{unit.sentence()}")
    if folder:
        with folder.rewritten() as draft:
            write_csv(draft.place_for("modes.csv"), [_modes_table(model)])
            write_csv(draft.place_for("parts.csv"), _parts_tables(recording, model, frames))
            save(model, draft.place_for("model.hopfsk"))
            parts = _report(recording, model, summary, frames)
            write_report(draft, arguments, unit_for(None, recording.unit).sentence(), recording.notes, parts)
