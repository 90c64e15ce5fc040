"""hopfsk modes."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from .._runtime.silence import ignoring
from .._trace_fits import IN_SUMMARY
from ..io.models import save
from ..io.recordings import Recording
from ..modes import OscillatorModes
from ..plotting import ModesDisplay
from ._arguments import period_of
from ._csv import Table, write_csv
from ._folder import Folder
from ._html import answer, bullets, new_figure, page, section, sortable, unit_of
from ._inputs import clock_of, frames_of, read_files
from ._outputs import as_inert_text, as_json, rounded
from ._terminal import tell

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


def _report(files: list[Path], recording: Recording, model: OscillatorModes, frames: list[pd.DataFrame]) -> str:
    summary = model.summary()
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
    parts = [
        answer(summary._headline()),
        bullets(summary.warnings, "warnings"),
        section("Modes", f"The spectrum of {shown}, with that of each mode's part. Below it are the parts.", figure),
        "<h2>Estimates</h2><p>Errors are standard errors. A share is of the variance.</p>",
        sortable(table.rename(columns=lambda name: name.replace("_", " "))),
    ]
    return page(files, recording.unit, recording.notes, parts)


def run(arguments: argparse.Namespace) -> None:
    if arguments.input:
        raise ValueError("--input belongs to `hopfsk fit`. Leave it out, and choose the signals with --columns.")
    n_modes = "auto" if arguments.modes is None else arguments.modes
    model = OscillatorModes(n_modes=n_modes, period=period_of(arguments), n_jobs=arguments.jobs)
    model._check_parameters()
    recording = read_files(arguments)
    folder = arguments.out and Folder(arguments.out, "modes", _FILES, arguments.files)
    tell("\n".join(recording.notes))
    frames = frames_of(recording)
    with ignoring(*IN_SUMMARY):
        summary = model.set_params(**clock_of(recording)).fit(frames).summary()
    if arguments.json:
        print(as_json(summary.to_dict() | {"time_unit": recording.unit, "channels": recording.channels}))
    else:
        print(f"{summary}\nTimes and rates are in {unit_of(recording.unit)}.")
    if folder:
        with folder.rewritten() as draft:
            write_csv(draft.place_for("modes.csv"), [_modes_table(model)])
            write_csv(draft.place_for("parts.csv"), _parts_tables(recording, model, frames))
            save(model, draft.place_for("model.hopfsk"))
            draft.write_text("report.html", _report(arguments.files, recording, model, frames))
