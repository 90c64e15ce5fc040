"""hopfsk fit --each."""

import argparse
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from .._report.determination import NO_EXPONENT
from .._runtime.progress import progress
from .._training.arguments import is_known
from ..conditions import compare_rhythms
from ..each import TraceFits, _fit_traces
from ..io._table import TURNED
from ..io.models import save
from ..io.recordings import Recording
from ..summary import _LABELS
from ._advice import as_flags
from ._arguments import period_of
from ._csv import write_csv
from ._each_report import each_report
from ._findings import MANY_TRACES, Findings, Results, findings
from ._folder import Draft, Folder
from ._groups import find_groups
from ._html import write_report
from ._inputs import frames_of
from ._outputs import RESPONSES, as_inert_text, as_json, responses_table, samples_table
from ._terminal import shortened, tell

EACH_FILES = ["traces.csv", "samples.csv", "estimates.json", "report.html"]
_FIRST_COLUMNS = ["name", "period", "period_lower", "period_upper", "omega", "floquet_exponent", "floquet_exponent_se"]
_FIRST_COLUMNS += ["warnings", "model"]
_NAMES = "name", "group", "reference", "condition", "within"
_LINE_WIDTH = 120  # characters; this and the next two are choices of layout
_PRINTED_ROWS = 20  # of a large table, in the terminal
_REPORTED_ROWS = 1000  # and in the report


def _has_model_files(estimator: Any, n_traces: int) -> bool:
    """Whether to save each trace's model. In a screen at a known period, that takes far longer than the fits."""
    return n_traces <= MANY_TRACES or not is_known(getattr(estimator, "period", None))


def _estimates(fits: TraceFits, recording: Recording, arguments: argparse.Namespace) -> list[dict[str, Any]]:
    entries = []
    blank = dict.fromkeys(_LABELS)
    for row, times in zip(fits.table.itertuples(), recording.times, strict=True):
        if (fit := fits._fits.get(row.Index)) is None:
            entry: dict[str, Any] = {
                **blank,
                "standard_errors": blank,
                "intervals": blank,
                "regime": None,
                "p_value": None,
                "confidence": None,
                "candidates": [],
            }
            entry |= {"other_periods": [], "n_trajectories": 1, "n_samples": len(times), "warnings": [row.error]}
        else:
            entry = fit.summary().to_dict()
        entry["warnings"] = [as_flags(text, arguments) for text in entry["warnings"] if text != NO_EXPONENT]
        extras = {
            "group": row.group,
            "q_value": None if np.isnan(row.q_value) else row.q_value,
            "rhythmic": row.rhythmic,
            "time_unit": recording.unit,
        }
        entries.append({"name": row.name} | entry | extras | {"error": None if fit else row.error})
    return entries


def _lines(table: pd.DataFrame) -> list[str]:
    """The table as lines of text. Names are shortened until it fits."""
    cells = [[str(name), *values] for name, values in table.items()]
    widths = [max(map(len, column)) for column in cells]
    names = [i for i, column in enumerate(cells) if column[0] in (*_NAMES, "notes")]
    while sum(widths) + len(widths) > _LINE_WIDTH + 1 and widths[widest := max(names, key=widths.__getitem__)] > 5:
        widths[widest] -= 1
    columns = [
        [text.ljust(width) for text in shortened(each, width)] for each, width in zip(cells, widths, strict=True)
    ]
    return [" ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _printed(found: Findings) -> str:
    def filled(texts: list[str]) -> list[str]:
        return [textwrap.fill(text, _LINE_WIDTH) for text in texts]

    answer = filled([*found.answer, *(f"Warning: {text}" for text in found.warnings)])
    tables = [[f"{title}:", *_lines(table)] for title, table in found.tables.items()]
    return "\n\n".join("\n".join(block) for block in (answer, *tables, filled([*found.notes, found.unit.sentence()])))


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{name: table[name].map(as_inert_text) for name in _NAMES if name in table})


def _write_tables(draft: Draft, results: Results, recording: Recording, with_models: bool) -> None:
    fits = results.fits
    files = [f"models/{i + 1}.hopfsk" if with_models and i in fits._fits else "" for i in range(len(fits.table))]
    for i, fit in fits._fits.items() if with_models else ():
        save(fit.model(), draft.place_for(files[i]))
    table = _without_formulas(fits.table.assign(model=files))
    write_csv(draft.place_for("traces.csv"), [table[[*_FIRST_COLUMNS, *table.columns.drop(_FIRST_COLUMNS)]]])
    for name, other in zip(("group-means.csv", "comparison.csv", "conditions.csv"), results[1:], strict=True):
        if other is not None:
            write_csv(draft.place_for(name), [_without_formulas(other)])
    samples = (samples_table(recording.names[i], recording.channels, view) for i, view in fits._views.items())
    write_csv(draft.place_for("samples.csv"), samples)
    if recording.inputs:
        curves = (responses_table(fits.models[i]).assign(name=as_inert_text(recording.names[i])) for i in fits._views)
        write_csv(draft.place_for(RESPONSES), curves)


def _pairs_its_traces(recording: Recording, labels: list[str]) -> bool:
    """Whether the traces are different things, such as genes, that are each measured once in every condition."""
    pairs = set(zip(recording.measured, recording.conditions, strict=False))
    n_crossed = len(set(zip(labels, recording.conditions, strict=False)))
    are_conditions = n_crossed == len(set(labels)) == len(set(recording.conditions))
    return are_conditions and len(set(recording.measured)) < len(pairs) == len(labels)


def _by_sample(recording: Recording, labels: list[str]) -> pd.DataFrame:
    """A row for each thing that was measured, and a column for each condition, time and replicate."""
    owners = np.repeat(np.arange(len(recording.times)), list(map(len, recording.times)))
    samples = pd.DataFrame({"condition": np.array(labels)[owners], "time": np.concatenate(recording.times)})
    samples["replicate"] = samples.groupby([owners, "time"]).cumcount()
    columns, heads = pd.factorize(pd.MultiIndex.from_frame(samples))
    rows, names = pd.factorize(pd.Series(recording.measured))
    X = np.full((len(names), len(heads)), np.nan)
    X[rows[owners], columns] = np.concatenate([values[:, 0] for values in recording.trajectories])
    return pd.DataFrame(X, names, heads)


def _between_conditions(
    table: pd.DataFrame, references: dict[str, str], fits: TraceFits, arguments: argparse.Namespace
) -> pd.DataFrame | None:
    """`references` gives, for each condition, the one that it is compared with."""
    period = period_of(arguments)
    if not is_known(period):
        if np.isnan(period := fits.table["period"][fits.table["rhythmic"]].dropna().median()):
            tell("No trace has a period at which to compare the conditions. Give a known one, as in --period 24 24.")
            return None
        tell(f"The conditions are compared at the median period, {period:.4g}.")
    found = []
    for reference in dict.fromkeys(references.values()):
        X = table.loc[:, table.columns.get_level_values(0).map(references) == reference]
        conditions, times = X.columns.get_level_values(0), X.columns.get_level_values(1)
        try:
            found.append(compare_rhythms(X, times, conditions, period=period, reference=reference))
        except ValueError as error:  # the fits still stand
            tell(f"Warning: nothing was compared with {reference!r}. {error}")
    return pd.concat(found, ignore_index=True) if found else None


def _results(
    recording: Recording, frames: list[pd.DataFrame], estimator: Any, arguments: argparse.Namespace
) -> Results:
    groups, strata = find_groups(recording, arguments)
    if arguments.reference not in (None, *groups):
        raise ValueError(f"--reference {arguments.reference!r} is not a group. They are {list(dict.fromkeys(groups))}.")
    if strata and len(set(zip(groups, strata, strict=True))) == len(set(strata)):
        raise ValueError("No stratum of --within holds two groups, so there is nothing to compare. Check --groups.")
    # Strata have their own means, counts and plots.
    labels = [f"{group} {stratum}" for group, stratum in zip(groups, strata, strict=True)] if strata else groups
    traces = [problem or frame for problem, frame in zip(recording.problems, frames, strict=True)]
    fits = _fit_traces(estimator, traces, recording.names, labels, arguments.jobs)
    if not fits._fits:
        raise ValueError(f"No trace could be fitted. {recording.names[0]}: {fits.table['error'][0]}")
    fits._count_cycles_from(np.array(recording.times_of_day or 0.0))
    fits.table["warnings"] = fits.table["warnings"].map(
        {t: as_flags(t, arguments) for t in set(fits.table["warnings"])}
    )
    if _pairs_its_traces(recording, labels):
        first = arguments.reference or groups[0]
        references = {label: f"{first} {strata[i]}" if strata else first for i, label in enumerate(labels)}
        return Results(
            fits, None, None, _between_conditions(_by_sample(recording, labels), references, fits, arguments)
        )
    if len(set(groups)) > 1:
        return Results(fits, fits.by_group(), fits._compared(groups, arguments.reference, strata), None)
    is_a_group = 1 < len(groups) <= MANY_TRACES and not any(TURNED in note for note in recording.notes)  # not genes
    return Results(fits, fits.by_group() if is_a_group else None, None, None)


def run_each(arguments: argparse.Namespace, recording: Recording, estimator: Any, folder: Folder | None) -> None:
    frames = frames_of(recording)
    results = _results(recording, frames, estimator, arguments)
    estimates = _estimates(results.fits, recording, arguments) if arguments.json or folder else []
    print(
        as_json(estimates) if arguments.json else _printed(findings(results, recording.unit, arguments, _PRINTED_ROWS))
    )
    for text in results.fits.warnings if arguments.json else ():
        tell(f"Warning: {text}")
    if folder:
        with folder.rewritten() as draft, progress("writing"):
            _write_tables(draft, results, recording, _has_model_files(estimator, len(frames)))
            draft.write_text("estimates.json", as_json(estimates))
            found = findings(results, recording.unit, arguments, _REPORTED_ROWS)
            parts = each_report(recording, results, frames, found)
            write_report(draft, arguments, found.unit.sentence(), recording.notes, parts, with_figures=True)
