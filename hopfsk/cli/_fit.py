"""hopfsk fit."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._inference.trajectory_view import View
from .._runtime.progress import progress
from .._runtime.silence import ignoring
from .._trace_fits import IN_SUMMARY
from ..field import VectorFieldSSM
from ..io.models import save
from ..io.recordings import Recording
from ..ssm import HopfNormalFormSSM
from ._advice import as_flags, with_flags
from ._arguments import period_of
from ._csv import Table, write_csv
from ._each import EACH_FILES, run_each
from ._folder import Draft, Folder
from ._html import write_report
from ._inputs import clock_of, frames_of, input_files, read_files
from ._outputs import CYCLES, RESPONSES, as_json, cycles_table, responses_table, samples_table
from ._report import pooled_report
from ._terminal import tell
from ._trains import as_recording, read_trains
from ._units import unit_for

_REPORTED_TRAJECTORIES = 30  # a choice of layout, as is the next
_MIN_REPORTED_VALUES = 8
_POOLED_FILES = ["samples.csv", "estimates.json", "model.hopfsk", "report.html"]


def _reported(recording: Recording) -> list[int]:
    """The first trajectories that have enough values to show something."""
    counts = np.array([np.isfinite(values[:, 0]).sum() for values in recording.trajectories])
    return list(np.flatnonzero(counts >= min(_MIN_REPORTED_VALUES, counts.max()))[:_REPORTED_TRAJECTORIES])


def _write_pooled(draft: Draft, recording: Recording, model: Any, frames: list[pd.DataFrame]) -> dict[str, View]:
    """Write the tables and the model, and return the views for the report. Each trajectory is smoothed once."""
    trajectories = model._read(frames)
    has_cycles = isinstance(model, HopfNormalFormSSM)
    reported = _reported(recording)
    views, cycles = {}, []

    def samples() -> Iterator[Table]:
        for i, name in enumerate(recording.names):
            if has_cycles and np.ptp(recording.times[i]):
                view = model._view(trajectories, i, with_sizes=True)
                cycles.append(cycles_table(name, view, model.omega_))
            else:
                view = model._view(trajectories, i)
            if i in reported:
                views[name] = view
            yield samples_table(name, recording.channels, view)

    write_csv(draft.place_for("samples.csv"), samples())
    if has_cycles:
        write_csv(draft.place_for(CYCLES), cycles)
    if recording.inputs:
        write_csv(draft.place_for(RESPONSES), [responses_table(model)])
    save(model, draft.place_for("model.hopfsk"))
    return views


def _run_pooled(arguments: argparse.Namespace, recording: Recording, model: Any, folder: Folder | None) -> None:
    frames = frames_of(recording)
    with ignoring(*IN_SUMMARY):
        model.set_params(n_jobs=arguments.jobs).fit(frames)
    summary = with_flags(model.summary(), arguments)
    unit = unit_for(summary.period.value, recording.unit)
    estimates = summary.to_dict() | {
        "time_unit": recording.unit,
        "channels": recording.channels,
        "reading": recording.notes,
    }
    estimates |= (
        {"periods": dict(zip(recording.names, model.periods_.tolist(), strict=True))}
        if arguments.pooling == "partial"
        else {}
    )
    shown = unit.converted(summary)
    print(as_json(estimates) if arguments.json else f"{as_flags(str(shown), arguments)}\n{unit.sentence()}")
    if folder:
        with folder.rewritten() as draft, progress("writing"):
            draft.write_text("estimates.json", as_json(estimates))
            parts = pooled_report(recording, model, shown, unit, frames, _write_pooled(draft, recording, model, frames))
            write_report(draft, arguments, unit.sentence(), recording.notes, parts)


def _estimator(arguments: argparse.Namespace) -> Any:
    parameters = {
        name: getattr(arguments, name)
        for name in ("baseline", "normal_form", "observation", "regime", "pooling", "clock")
    }
    parameters |= {"period": period_of(arguments), "degree": "auto" if arguments.degree is None else arguments.degree}
    parameters |= {"artefacts": "keep" if arguments.keep_artefacts else "auto", "input_columns": arguments.input}
    if arguments.model == "normal-form":
        return HopfNormalFormSSM(**parameters)
    defaults = HopfNormalFormSSM().get_params()
    for name in (name for name, value in parameters.items() if value not in (defaults[name], "standard")):
        flag = {"artefacts": "keep-artefacts", "input_columns": "input"}.get(name, name.replace("_", "-"))
        raise ValueError(f"--{flag} belongs to the normal form. Leave it out with --model field.")
    return VectorFieldSSM()


def run(arguments: argparse.Namespace) -> None:
    estimator = _estimator(arguments)
    clone(estimator).set_params(n_jobs=arguments.jobs)._check_parameters()
    if not arguments.each and (arguments.groups or arguments.reference or arguments.within):
        raise ValueError("--groups, --reference and --within compare traces that are fitted one by one. Add --each.")
    if arguments.each and arguments.pooling == "partial":
        raise ValueError("--each fits every trace alone, so there is nothing to pool. Leave out --each or --pooling.")
    if (has_events := arguments.events or arguments.intervals) and arguments.input:
        raise ValueError("--input needs a sampled signal beside the stimulus. Leave it out with a list of events.")
    recording = (
        as_recording(read_trains(arguments)) if has_events else read_files(arguments, keep_bad_traces=arguments.each)
    )
    names = EACH_FILES if arguments.each else _POOLED_FILES
    folder = arguments.out and Folder(arguments.out, "fit", names, input_files(arguments))
    tell("\n".join(recording.notes))
    if arguments.period and min(arguments.period) > 2 * (longest := max(np.ptp(t) for t in recording.times if len(t))):
        lasts = f"{longest:.4g} {recording.unit or 'in the unit of its times'}"
        tell(f"Warning: --period is in the file's unit, and the record lasts only {lasts}.")
    if arguments.layout is None and len(recording.channels) > 1 and (arguments.each or len(recording.channels) > 12):
        tell("If each column is its own well or cell, give --layout traces.")
    estimator.set_params(**clock_of(recording))
    estimator.set_params(**{"input_columns": recording.inputs} if recording.inputs else {})
    (run_each if arguments.each else _run_pooled)(arguments, recording, estimator, folder)
