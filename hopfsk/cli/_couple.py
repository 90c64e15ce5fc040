"""hopfsk couple."""

import argparse

import numpy as np
import pandas as pd

from .._runtime.silence import ignoring
from ..coupling import Coupling, _check_names, _couple, _couple_fits, coupling_from_events
from ..each import _fit_traces
from ..exceptions import HopfWarning
from ..io.recordings import Recording
from ..ssm import HopfNormalFormSSM
from ._advice import as_flags
from ._arguments import period_of
from ._couple_report import couple_report, shown_links
from ._csv import write_csv
from ._folder import Draft, Folder
from ._html import write_report
from ._inputs import clock_of, frames_of, input_files, read_files
from ._outputs import as_inert_text, as_json
from ._terminal import tell
from ._trains import Trains, read_trains
from ._units import unit_for

_FILES = ["links.csv", "functions.csv", "report.html"]
_DIFFERENCES = np.linspace(0, 2 * np.pi, 100, endpoint=False)  # the phase differences in functions.csv
_SEED = 0  # so that a rerun prints the same p-values


def _from_traces(arguments: argparse.Namespace, recording: Recording) -> Coupling:
    if len(recording.names) < 2:
        raise ValueError("Coupling needs at least two rhythms, and there is one. Give a column or a file for each.")
    estimator = HopfNormalFormSSM(period=period_of(arguments))
    estimator.set_params(**clock_of(recording))
    fits = _fit_traces(estimator, frames_of(recording), recording.names, recording.groups, arguments.jobs)
    return _couple(*_couple_fits(fits, arguments.jobs, _SEED))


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
    data = read_trains(arguments) if arguments.events else read_files(arguments, layout=arguments.layout or "traces")
    if isinstance(data, Trains):
        _check_names(data.names)
    folder = arguments.out and Folder(arguments.out, "couple", _FILES, input_files(arguments))
    tell("\n".join(data.notes))
    with ignoring(HopfWarning):  # the result carries them
        if isinstance(data, Trains):
            coupling = coupling_from_events(data.times, names=data.names, n_jobs=arguments.jobs, random_state=_SEED)
        else:
            coupling = _from_traces(arguments, data)
    coupling.warnings = [as_flags(text, arguments) for text in coupling.warnings]
    unit, on_units = data.unit, unit_for(None, data.unit).sentence()
    if arguments.json:
        links = coupling.table.astype(object).where(coupling.table.notna(), None).to_dict("records")
        print(as_json({"links": links, "warnings": coupling.warnings, "time_unit": unit}))
    else:
        print(f"{coupling}\n{on_units}")
    if folder:
        with folder.rewritten() as draft:
            _write_tables(draft, coupling)
            parts = couple_report(coupling, data.times if arguments.events else [], unit)
            write_report(draft, arguments, on_units, data.notes, parts)
