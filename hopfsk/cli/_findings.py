"""What `hopfsk fit --each` says, as sentences and as tables of text."""

import argparse
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._periods.significance import SIGNIFICANCE_LEVEL
from .._report.determination import NO_EXPONENT
from .._trace_fits import Regressed
from ..each import TraceFits
from ._advice import as_flags
from ._units import ShownUnit, unit_for

MANY_TRACES = 500  # of more, only those with the smallest p-values are listed; a choice of layout
_HEADS = {"q_value": "q", "period": "period", "period_lower": "lower", "period_upper": "upper", "peak_in_cycle": "peak"}
_HEADS |= {"half_range": "half range", "mean_level": "mean"}
_WORDS = {"period": "period", "peak_time": "peak time", "half_range": "half range", "mean_level": "mean level"}
_CHANGES = "same", "changed", "lost", "gained", "arrhythmic"
_MOST_SENTENCES = 12  # on differences; a choice of layout


class Results(NamedTuple):
    fits: TraceFits
    groups: pd.DataFrame | None  # as from `by_group`
    comparison: pd.DataFrame | None  # as from `compare`
    conditions: pd.DataFrame | None  # as from `compare_rhythms`

    @property
    def is_screen(self) -> bool:
        """Whether it only asks which traces are rhythmic, and nothing of their dynamics."""
        is_regressed = all(isinstance(fit, Regressed) for fit in self.fits._fits.values())
        is_of_genes = self.groups is None and len(self.fits.table) > 1
        return len(self.fits.table) > MANY_TRACES or is_regressed or is_of_genes


class Findings(NamedTuple):
    answer: list[str]
    warnings: list[str]
    tables: dict[str, pd.DataFrame]  # by title
    notes: list[str]
    unit: ShownUnit


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: Any, column: str) -> str:
        digits = 2 if column in ("q", "p") else 4
        return "-" if pd.isna(value) else f"{value:.{digits}g}" if isinstance(value, float) else str(value)

    return pd.DataFrame({column: [text(value, str(column)) for value in values] for column, values in table.items()})


def _in_unit(table: pd.DataFrame, unit: ShownUnit) -> pd.DataFrame:
    table = table.copy()
    table[table.filter(regex="^(period|peak_)").columns] *= unit.factor
    table[table.filter(regex="^floquet").columns] /= unit.factor
    if "quantity" in table:
        table.loc[table["quantity"].isin(["period", "peak_time"]), ["difference", "lower", "upper"]] *= unit.factor
    return table


def _counts(results: Results, unit: ShownUnit) -> list[str]:
    together = {} if results.groups is None else {row.group: row for row in results.groups.itertuples()}
    sentences = []
    for group, rows in _in_unit(results.fits.table, unit).groupby("group", sort=False):
        periods = rows["period"][rows["rhythmic"]].dropna()
        sentence = (
            f"{group}: {rows['rhythmic'].sum()} of {len(rows)} traces are rhythmic at a false-discovery rate of 5%"
        )
        sentence += f", with a median period of {periods.median():.4g}{unit.suffix}." if len(periods) else "."
        if (row := together.get(group)) and row.n > 1 and 2 * row.n_rhythmic <= row.n and np.isfinite(row.p_value):
            verdict = "is rhythmic" if row.rhythmic else "shows no rhythm"
            peak = f", with its first peak at {row.peak_time * unit.factor:.4g}{unit.suffix}"
            sentence += f" As a group it {verdict} (p = {row.p_value:.2g}){peak * int(np.isfinite(row.peak_time))}."
        sentences.append(sentence)
    n_failed = len(results.fits.table) - len(results.fits._fits)
    return sentences + [f"{n_failed} traces could not be fitted."] * bool(n_failed)


def _differences(comparison: pd.DataFrame, unit: ShownUnit) -> list[str]:
    sentences = []
    strata = comparison.get("within", pd.Series("", comparison.index))
    for (stratum, group), rows in _in_unit(comparison, unit).groupby([strata, "group"], sort=False):
        reference, finding = rows["reference"].iloc[0], "".join(rows["finding"])
        clear = [
            f"{_WORDS[row.quantity]} {row.difference:+.3g}{unit.suffix * (row.quantity in ('period', 'peak_time'))}"
            for row in rows[rows["q_value"] < SIGNIFICANCE_LEVEL].itertuples()
        ]
        found = [f"the rhythm is {finding}"] * bool(finding) + clear
        otherwise = "no clear difference" if rows["p_value"].count() else "too few traces for a test"
        is_untested = rows["p_value"].count() > 0 and rows["p_value"][rows["quantity"] == "peak_time"].isna().all()
        sentences.append(
            f"{group} against {reference}{f' in {stratum}' * bool(stratum)}: {', '.join(found) or otherwise}."
            + " Their peak times were not compared, as one group has no common peak."
            * bool(is_untested and not finding)
        )
    return sentences[:_MOST_SENTENCES] + ["The table has the other comparisons."] * (len(sentences) > _MOST_SENTENCES)


def _changes(conditions: pd.DataFrame) -> list[str]:
    return [
        f"{condition} against {rows['reference'].iloc[0]}: the rhythm differs in "
        f"{np.sum(rows['q_value'] < SIGNIFICANCE_LEVEL)} of {len(rows)} traces, at a false-discovery rate of 5% ("
        + ", ".join(f"{np.sum(rows['change'] == change)} {change}" for change in _CHANGES)
        + ")."
        for condition, rows in conditions.groupby("condition", sort=False)
    ]


def _of_groups(groups: pd.DataFrame) -> pd.DataFrame:
    text = _as_text(groups.rename(columns={"p_value": "p"}))
    table = text[["group", "n", "n_rhythmic", "p"]].rename(columns={"n_rhythmic": "rhythmic"})
    for name, word in (_WORDS | {"peak_time": "first peak"}).items():
        margins = groups[f"{name}_upper"] - groups[name]
        table[word] = text[name] + margins.map(" ± {:.2g}".format).where(margins > 0, "")
    return table


def _of_traces(results: Results, rows: pd.DataFrame, arguments: argparse.Namespace) -> tuple[pd.DataFrame, list[str]]:
    """With its notes. Warnings that differ only in their figures are one numbered note."""
    fits, notes = results.fits._fits, dict[str, tuple[int, str]]()

    def marks(i: int) -> str:
        texts = [
            text for text in (fits[i].summary().warnings if i in fits else [rows["error"][i]]) if text != NO_EXPONENT
        ]
        texts = [text for text in texts if not (results.is_screen and "Floquet" in text)]
        return ",".join(str(notes.setdefault(re.sub(r"[-+\d.%]+", "", t), (len(notes) + 1, t))[0]) for t in texts)

    labels = ["name", *["group"] * (results.fits.table["group"].nunique() > 1)]
    table = _as_text(rows[[*labels, *_HEADS]].rename(columns=_HEADS))
    table.insert(len(labels), "rhythmic", np.where(rows["rhythmic"], "yes", "no"))
    if not results.is_screen:
        text = _as_text(rows[["regime", "floquet_exponent"]])
        is_open = (rows["regime"].isin(["limit_cycle", "undecided"]) & rows["floquet_exponent"].isna()).to_numpy()
        table.insert(len(labels) + 1, "regime", text["regime"])
        table["Floquet"] = text["floquet_exponent"].mask(is_open, "not determined")
    table["notes"] = [marks(i) for i in rows.index]
    return table, [f"{number}. {as_flags(text, arguments)}" for number, text in notes.values()]


def findings(results: Results, file_unit: str | None, arguments: argparse.Namespace, most_rows: int) -> Findings:
    fits, groups, comparison, conditions = results
    unit = unit_for(fits.table["period"].dropna().median(), file_unit)
    answer, tables = _counts(results, unit), {}
    heads = {"p_value": "p", "q_value": "q"}
    if groups is not None:
        tables["Groups and their means, with 95% intervals"] = _of_groups(_in_unit(groups, unit))
    if comparison is not None:
        answer += _differences(comparison, unit)
        tables["Each group's mean less the reference's"] = _as_text(_in_unit(comparison, unit).rename(columns=heads))
    if conditions is not None:
        answer += _changes(conditions)
        differing = conditions[conditions["q_value"] < SIGNIFICANCE_LEVEL].sort_values("p_value", kind="stable")
        top = _in_unit(differing[:most_rows], unit)[["name", "condition", "change", "q_value", *list(_WORDS)[1:]]]
        title = f"The {len(top)} clearest differences in rhythm, as the condition less the reference"
        tables |= {title: _as_text(top.rename(columns=heads | _WORDS))} if len(top) else {}
    rows = fits.table
    rows = rows if len(rows) <= MANY_TRACES else rows.sort_values("p_value", kind="stable")[:most_rows]
    title = f"The {len(rows)} smallest p-values; traces.csv in --out has every trace"
    tables["Each trace" if len(rows) == len(fits.table) else title], notes = _of_traces(
        results, _in_unit(rows, unit), arguments
    )
    if groups is not None:
        notes.append("A group's first peak is on the axis of the times. A trace's peak is a time of the cycle.")
    return Findings(answer, fits.warnings, tables, notes, unit)
