"""hopfsk couple."""

import argparse

import numpy as np
import pandas as pd

from .._runtime.silence import ignoring
from ..coupling import Coupling, _check_names, _couple, _couple_fits, coupling_from_events
from ..each import _fit_traces
from ..exceptions import HopfWarning
from ..io._events import read_events
from ..io._table import Layout, unique_names
from ..io.recordings import Recording
from ..ssm import HopfNormalFormSSM
from ._arguments import period_of
from ._couple_report import couple_report, shown_links
from ._csv import write_csv
from ._folder import Draft, Folder
from ._html import unit_of
from ._inputs import clock_of, frames_of, read_files
from ._outputs import as_inert_text, as_json
from ._terminal import tell

_FILES = ["links.csv", "functions.csv", "report.html"]
_DIFFERENCES = np.linspace(0, 2 * np.pi, 100, endpoint=False)  # the phase differences in functions.csv
_ONLY_FOR_TRACES = "time_column", "trajectory_column", "layout", "date_order", "time_zone", "variable", "period"
_SEED = 0  # so that a rerun prints the same p-values


def _from_traces(arguments: argparse.Namespace, recording: Recording) -> Coupling:
    if len(recording.names) < 2:
        raise ValueError("Coupling needs at least two rhythms, and there is one. Give a column or a file for each.")
    estimator = HopfNormalFormSSM(period=period_of(arguments))
    estimator.set_params(**clock_of(recording))
    fits = _fit_traces(estimator, frames_of(recording), recording.names, recording.groups, arguments.jobs)
    return _couple(*_couple_fits(fits, arguments.jobs, _SEED))


def _bound(value: str | None, flag: str, default: float) -> float:
    try:
        return default if value is None else float(value)
    except ValueError:
        raise ValueError(f"{flag} {value!r} must be a number, as the times of events are.") from None


def _events(arguments: argparse.Namespace) -> tuple[list[str], list[np.ndarray]]:
    missing = arguments.missing or []
    layout = Layout(arguments.decimal, arguments.header_row, bool(arguments.transpose), missing, arguments.table)
    options = {name: getattr(arguments, name) for name in ("columns", "encoding", "sheet", "skip_rows")}
    events = [pair for path in arguments.files for pair in read_events(path, layout=layout, **options)]
    names = unique_names([name for name, _ in events])
    _check_names(names)
    step = arguments.dt or 1 / (arguments.rate or 1)
    first = _bound(arguments.from_, "--from", -np.inf)
    last = _bound(arguments.to, "--to", np.inf)
    trains = (step * times for _, times in events)
    return names, [times[~((times < first) | (times > last))] for times in trains]


def _notes_on_events(arguments: argparse.Namespace, names: list[str], trains: list[np.ndarray]) -> list[str]:
    unused = [f"--{name.replace('_', '-')}" for name in _ONLY_FOR_TRACES if getattr(arguments, name) is not None]
    counts = [f"{name}: {len(times)} events." for name, times in zip(names, trains, strict=True)]
    return counts + [f"Warning: {flag} does nothing with --events." for flag in unused]


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{name: table[name].map(as_inert_text) for name in ("source", "target")})


def _write_tables(draft: Draft, coupling: Coupling) -> None:
    write_csv(draft.place_for("links.csv"), [_without_formulas(coupling.table)])
    curves = []
    for link in shown_links(coupling).query("has_function").itertuples():
        band = coupling.function(link.source, link.target, _DIFFERENCES)
        columns = {"source": link.source, "target": link.target, "phase_difference": _DIFFERENCES} | band._asdict()
        curves.append(_without_formulas(pd.DataFrame(columns)))
    if curves:
        write_csv(draft.place_for("functions.csv"), curves)


def run(arguments: argparse.Namespace) -> None:
    if arguments.input:
        raise ValueError("--input belongs to `hopfsk fit`. Here, a rhythmic driver is one more column: leave it out.")
    recording = None if arguments.events else read_files(arguments, layout=arguments.layout or "traces")
    events = _events(arguments) if recording is None else ([], [])
    folder = arguments.out and Folder(arguments.out, "couple", _FILES, arguments.files)
    notes = recording.notes if recording else _notes_on_events(arguments, *events)
    tell("\n".join(notes))
    with ignoring(HopfWarning):  # the result carries them
        if recording:
            coupling = _from_traces(arguments, recording)
        else:
            coupling = coupling_from_events(events[1], names=events[0], n_jobs=arguments.jobs, random_state=_SEED)
    unit = recording.unit if recording else "s" if arguments.rate else None
    if arguments.json:
        links = coupling.table.astype(object).where(coupling.table.notna(), None).to_dict("records")
        print(as_json({"links": links, "warnings": coupling.warnings, "time_unit": unit}))
    else:
        print(f"{coupling}\nTimes and rates are in {unit_of(unit)}.")
    if folder:
        with folder.rewritten() as draft:
            _write_tables(draft, coupling)
            draft.write_text("report.html", couple_report(arguments.files, coupling, events[1], unit, notes))
