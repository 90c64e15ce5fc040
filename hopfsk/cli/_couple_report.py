"""The HTML page about the links between rhythms."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import plotting
from .._periods.significance import SIGNIFICANCE_LEVEL
from .._runtime.arrays import Array
from ..coupling import Coupling
from ._each_report import fits_section
from ._html import Part, Section, answer, bullets, new_figure, sortable

_MAX_CURVES = 12  # this and the next two are choices of layout
_MAX_ROWS = 1000
_MAX_TRAINS = 6
_HEADS = {"p_value": "p", "q_value": "q", "n_cycles": "cycles"}


def shown_links(coupling: Coupling) -> pd.DataFrame:
    """The significant links, from the smallest p-value."""
    return coupling.table[coupling.table["q_value"] < SIGNIFICANCE_LEVEL].sort_values("p_value", kind="stable")


def _functions_figure(coupling: Coupling, links: pd.DataFrame, unit: str | None) -> Figure:
    n_columns = min(3, len(links))
    n_rows = -(-len(links) // n_columns)
    figure = new_figure(min(9.5, 5 * n_columns), 3 * n_rows)
    for place, link in enumerate(links.itertuples(), 1):
        ax = figure.add_subplot(n_rows, n_columns, place)
        plotting.CouplingFunctionDisplay.from_coupling(coupling, link.source, link.target, time_unit=unit, ax=ax)
    return figure


def _as_text(coupling: Coupling) -> pd.DataFrame:
    table = coupling.table.sort_values("p_value", kind="stable")[:_MAX_ROWS].drop(columns="has_function")
    text = table.map(lambda cell: "-" if pd.isna(cell) else f"{cell:.3g}" if isinstance(cell, float) else str(cell))
    return text.rename(columns=_HEADS)


def _intervals_section(names: list[str], trains: list[Array], unit: str | None) -> Section:
    n_shown = min(len(trains), _MAX_TRAINS)
    figure = new_figure(9.5, 0.8 + 1.3 * n_shown)
    axes = figure.subplots(n_shown, sharex=True, squeeze=False)[:, 0]
    for ax, name, train in zip(axes, names, trains, strict=False):
        times = np.sort(train)[:_MAX_ROWS]
        ax.plot(times[1:], np.diff(times), ".", markersize=3)
        ax.set_ylabel(name, parse_math=False)
    axes[-1].set_xlabel(f"time ({unit})" if unit else "time")
    return Section("Data", "The time since the event before, for the first events of the first rhythms.", figure)


def couple_report(coupling: Coupling, trains: list[Array], unit: str | None) -> list[Part]:
    """`trains` has the times of each rhythm's events, if those were the data."""
    parts: list[Part] = [answer(coupling._headline()), bullets(coupling.warnings, "warnings")]
    if coupling.fits is not None and coupling.fits._fits:
        parts.append(fits_section(coupling.fits, unit))
    if trains:
        parts.append(_intervals_section(coupling.names, trains, unit))
    figure = new_figure(*(5.5, 4.2) if len(coupling.names) < 10 else (8, 6.8))
    plotting.LinkDisplay.from_coupling(coupling, time_unit=unit, ax=figure.subplots())
    caption = "A coloured cell is a link from its row to its column. White is no evidence, and hatched is not tested."
    parts.append(Section("Links", caption, figure))
    if len(links := shown_links(coupling).query("has_function")[:_MAX_CURVES]):
        caption = "What each source adds to its target's frequency, with a 95% band. A locked pair has no curve."
        parts.append(Section("Coupling functions", caption, _functions_figure(coupling, links, unit)))
    parts.append(
        "<h2>Directions</h2><p>Click a heading to sort. q is the false-discovery rate. Locking is 0 if the phases "
        "drift freely, and 1 if they keep a fixed relation.</p>" + sortable(_as_text(coupling))
    )
    return parts
