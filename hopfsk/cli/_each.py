"""hopfsk fit --each."""

import argparse
import csv
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._report.determination import NO_EXPONENT
from .._runtime.progress import progress
from .._training.arguments import is_known
from ..each import _ONE_GROUP, TraceFits, _fit_traces
from ..io._formats.text import decode
from ..io.models import save
from ..io.recordings import Recording
from ..summary import _LABELS
from ._csv import write_csv
from ._each_report import MANY_TRACES, each_report
from ._folder import Draft, Folder
from ._inputs import frames_of
from ._outputs import RESPONSES, as_inert_text, as_json, responses_table, samples_table
from ._terminal import tell

EACH_FILES = ["traces.csv", "samples.csv", "estimates.json", "report.html"]
_FIRST_COLUMNS = ["name", "period", "period_lower", "period_upper", "omega", "floquet_exponent", "floquet_exponent_se"]
_FIRST_COLUMNS += ["warnings", "model"]
_LINE_WIDTH = 120  # characters; this and the next two are choices of layout
_PRINTED_ROWS = 20  # of a large table, in the terminal
_REPORTED_ROWS = 1000  # and in the report
_HEADS = {"q_value": "q", "period": "period", "period_lower": "lower", "period_upper": "upper", "peak_time": "peak"}
_HEADS |= {"half_range": "half range", "mean_level": "mean", "floquet_exponent": "Floquet"}
_UNLISTED = "no group"
_MAX_GROUPS = 200  # empirical; more names that seldom repeat are those of genes with several probes


def _read_group_rows(path: Path) -> list[list[str]]:
    lines = [line for line in decode(path.read_bytes(), None, []).splitlines() if line.strip() and line[0] != "#"]
    delimiter = next((mark for mark in "\t;," if lines and all(mark in line for line in lines)), "\t")
    return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]


def find_groups(recording: Recording, path: Path | None) -> list[str]:
    """The group of each trace.

    The file has names and groups, or one group for each trace in order. Without a file, repeated names form the groups.
    """
    labels = recording.groups
    n = len(recording.groups)
    if path is None:
        n_labels = len(set(labels))
        return labels if n_labels < n and n_labels <= max(_MAX_GROUPS, n / 4) else [_ONE_GROUP] * n
    try:
        rows = _read_group_rows(path)
    except (ValueError, csv.Error):
        raise ValueError(
            f"{path} is not a table of text. Save it as CSV, with a trace's name and its group in each row."
        ) from None
    if rows and all(len(row) == 1 for row in rows):
        if len(rows) not in (n, n + 1):
            raise ValueError(f"{path} has {len(rows)} groups for {n} traces. Give one for each, or a name before each.")
        return [row[0] for row in rows[-n:]]
    heads = [cell.casefold() for cell in rows[0]] if rows else []
    group_at = heads.index("group") if "group" in heads else 1
    listed: dict[str, str] = {}
    for name, group in ((row[int(group_at == 0)], row[group_at]) for row in rows if len(row) > max(group_at, 1)):
        if listed.setdefault(name, group) != group:
            raise ValueError(f"{path} puts {name!r} in both {listed[name]!r} and {group!r}. Keep one of them.")
    groups = [
        listed.get(name) or listed.get(label) or _UNLISTED for name, label in zip(recording.names, labels, strict=True)
    ]
    if set(groups) == {_UNLISTED}:
        raise ValueError(f"{path} names none of the traces. Begin each row with a name such as {recording.names[0]!r}.")
    if left := [name for name, group in zip(recording.names, groups, strict=True) if group == _UNLISTED]:
        tell(f"{len(left)} traces, such as {left[0]!r}, are not in {path.name}. Their group is {_UNLISTED!r}.")
    known = {*recording.names, *labels}
    if unused := [name for name in list(listed)[1:] if name not in known]:
        tell(f"{len(unused)} names in {path.name}, such as {unused[0]!r}, match no trace.")
    return groups


def _has_model_files(estimator: Any, n_traces: int) -> bool:
    """Whether to save each trace's model. In a screen at a known period, that takes far longer than the fits."""
    return n_traces <= MANY_TRACES or not is_known(getattr(estimator, "period", None))


def _estimates(fits: TraceFits, recording: Recording) -> list[dict[str, Any]]:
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
        entry["warnings"] = [text for text in entry["warnings"] if text != NO_EXPONENT]
        extras = {
            "group": row.group,
            "q_value": None if np.isnan(row.q_value) else row.q_value,
            "time_unit": recording.unit,
        }
        entries.append({"name": row.name} | entry | extras | {"error": None if fit else row.error})
    return entries


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: Any, column: str) -> str:
        digits = 2 if column in ("q", "p") else 4
        return "-" if pd.isna(value) else f"{value:.{digits}g}" if isinstance(value, float) else str(value)

    return pd.DataFrame({column: [text(value, str(column)) for value in values] for column, values in table.items()})


def _shown(fits: TraceFits, comparison: pd.DataFrame | None, most_rows: int) -> dict[str, Any]:
    """The results as text. Warnings that differ only in their figures are one numbered note."""
    rows = (
        fits.table if len(fits.table) <= MANY_TRACES else fits.table.sort_values("p_value", kind="stable")[:most_rows]
    )
    notes: dict[str, tuple[int, str]] = {}
    marks = [
        ",".join(
            str(notes.setdefault(re.sub(r"[-+\d.%]+", "", text), (len(notes) + 1, text))[0])
            for text in (fits._fits[i].summary().warnings if i in fits._fits else [error])
            if text != NO_EXPONENT
        )
        for i, error in rows["error"].items()
    ]
    labels = ["name", *["group"] * (comparison is not None), "regime"]
    table = _as_text(rows[[*labels, *_HEADS]].rename(columns=_HEADS)).assign(notes=marks)
    cycles = rows["regime"].isin(["limit_cycle", "undecided"])
    table.loc[(cycles & rows["floquet_exponent"].isna()).to_numpy(), "Floquet"] = "not determined"
    headline = [
        f"{group}: {np.sum(rows['q_value'] < 0.05)} of {len(rows)} traces are rhythmic at a false-discovery rate of 5%"
        + (f", with a median period of {rows['period'].median():.4g}." if rows["period"].count() else ".")
        for group, rows in fits.table.groupby("group", sort=False)
    ]
    if len(rows) < len(fits.table):
        n_failed = len(fits.table) - len(fits._fits)
        headline += [f"{n_failed} traces could not be fitted."] * bool(n_failed)
        headline.append(f"The table has the {len(rows)} smallest p-values. traces.csv in --out has every trace.")
    return {
        "headline": headline,
        "comparison": None if comparison is None else _as_text(comparison.rename(columns={"p_value": "p"})),
        "table": table,
        "notes": [f"{number}. {text}" for number, text in notes.values()],
    }


def _lines(table: pd.DataFrame) -> list[str]:
    """The table as lines of text. Names are cut in their middle until it fits."""
    cells = [[str(name), *values] for name, values in table.items()]
    widths = [max(map(len, column)) for column in cells]
    names = [i for i, column in enumerate(cells) if column[0] in ("name", "group", "reference", "notes")]
    while sum(widths) + len(widths) > _LINE_WIDTH + 1 and widths[widest := max(names, key=widths.__getitem__)] > 3:
        widths[widest] -= 1

    def cut(text: str, width: int) -> str:
        return text.ljust(width) if len(text) <= width else f"{text[: width // 2]}~{text[width // 2 + 1 - width :]}"

    return [" ".join(map(cut, row, widths)).rstrip() for row in zip(*cells, strict=True)]


def _printed(shown: dict[str, Any]) -> str:
    notes, headline = ([textwrap.fill(text, _LINE_WIDTH) for text in shown[part]] for part in ("notes", "headline"))
    blocks = _lines(shown["table"]), notes, headline, [] if shown["comparison"] is None else _lines(shown["comparison"])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _write_tables(
    draft: Draft, fits: TraceFits, recording: Recording, comparison: pd.DataFrame | None, with_models: bool
) -> None:
    files = [f"models/{i + 1}.hopfsk" if with_models and i in fits._fits else "" for i in range(len(fits.table))]
    for i, fit in fits._fits.items() if with_models else ():
        save(fit.model(), draft.place_for(files[i]))
    table = fits.table.assign(model=files, **{name: fits.table[name].map(as_inert_text) for name in ("name", "group")})
    write_csv(draft.place_for("traces.csv"), [table[[*_FIRST_COLUMNS, *table.columns.drop(_FIRST_COLUMNS)]]])
    if comparison is not None:
        inert = {name: comparison[name].map(as_inert_text) for name in ("group", "reference")}
        write_csv(draft.place_for("comparison.csv"), [comparison.assign(**inert)])
    samples = (samples_table(recording.names[i], recording.channels, view) for i, view in fits._views.items())
    write_csv(draft.place_for("samples.csv"), samples)
    if recording.inputs:
        curves = (responses_table(fits.models[i]).assign(name=as_inert_text(recording.names[i])) for i in fits._views)
        write_csv(draft.place_for(RESPONSES), curves)


def run_each(arguments: argparse.Namespace, recording: Recording, estimator: Any, folder: Folder | None) -> None:
    frames = frames_of(recording)
    groups = find_groups(recording, arguments.groups)
    if arguments.reference not in (None, *groups):
        raise ValueError(f"--reference {arguments.reference!r} is not a group. They are {list(dict.fromkeys(groups))}.")
    traces = [problem or frame for problem, frame in zip(recording.problems, frames, strict=True)]
    fits = _fit_traces(estimator, traces, recording.names, groups, arguments.jobs)
    if not fits._fits:
        raise ValueError(f"No trace could be fitted. {recording.names[0]}: {fits.table['error'][0]}")
    estimates = _estimates(fits, recording) if arguments.json or folder else []
    comparison = fits.compare(arguments.reference) if len(set(groups)) > 1 else None
    print(as_json(estimates) if arguments.json else _printed(_shown(fits, comparison, _PRINTED_ROWS)))
    if folder:
        with folder.rewritten() as draft, progress("writing"):
            _write_tables(draft, fits, recording, comparison, _has_model_files(estimator, len(frames)))
            draft.write_text("estimates.json", as_json(estimates))
            shown = _shown(fits, comparison, _REPORTED_ROWS)
            draft.write_text("report.html", each_report(arguments.files, recording, fits, frames, shown))
