"""The HTML page about traces that were fitted one by one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import plotting
from .._data.spans import even_times
from .._periods.significance import SIGNIFICANCE_LEVEL
from .._trace_fits import Regressed
from ..each import TraceFits
from ..io.recordings import Recording
from ..plotting._base import phase_colourbar, phase_colours, plain, with_unit, without_strays
from ._html import answer, bullets, day_near, new_figure, page, section, sortable

# Choices of layout, which keep the page readable and quick to draw.
MANY_TRACES = 500  # of more, only those with the smallest p-values are listed
_SHOWN_TRACES = 48
_SHOWN_ROWS = 400
_SHOWN_TIMES = 3000
_MIN_TIMES = 200
_SHOWN_CYCLES = 20
_SHOWN_GROUPS = 6


def _phases_figure(fits: TraceFits, unit: str | None) -> Figure:
    """A heat map of phase by trace and time. Traces of one group stand together."""
    ax = (figure := new_figure(9.5, 5)).subplots()
    codes, groups = pd.factorize(fits.table["group"])
    shown = sorted(fits._views, key=lambda i: codes[i])[:: 1 + len(fits._views) // _SHOWN_ROWS]
    clocks = [fits._times(i)[:_SHOWN_TIMES] for i in shown]
    times = even_times(clocks, 900)
    rows = [
        np.interp(times, own, np.unwrap(fits._views[i].state.phase[: len(own)]), np.nan, np.nan) % (2 * np.pi)
        for i, own in zip(shown, clocks, strict=True)
    ]
    extent = times[0], times[-1], len(shown), 0
    phase_colourbar(ax.imshow(rows, aspect="auto", interpolation="nearest", extent=extent, **phase_colours()), ax)
    if 1 < len(groups) <= 25:
        present, starts = np.unique(codes[shown], return_index=True)
        ax.set_yticks(starts, [plain(groups[code])[:40] for code in present], va="top")
    ax.set(xlabel=with_unit("time", unit), ylabel="trace")
    return figure


def _fits_figure(fits: TraceFits) -> Figure:
    """Small plots of the data and fits. All are drawn in one axes, as a grid of them is slow to draw."""
    shown = list(fits._views)[:: -(-len(fits._views) // _SHOWN_TRACES)]
    codes = pd.factorize(fits.table["group"])[0]
    if len(fits.table) > MANY_TRACES:
        shown = list(fits.table["p_value"].dropna().sort_values(kind="stable").index[:_SHOWN_TRACES])
    n_columns = min(6, len(shown), 2 + len(shown) // 8)
    n_rows = -(-len(shown) // n_columns)
    ax = (figure := Figure(figsize=(9.5, n_rows * min(2, 6 / n_columns)))).add_axes((0, 0, 1, 1))
    for place, i in enumerate(shown):
        row, column = divmod(place, n_columns)
        view = without_strays(fits._views[i])
        span = np.nan_to_num(_SHOWN_CYCLES * fits._numbers["period"][i], nan=np.inf)
        rows = slice(min(_SHOWN_TIMES, max(np.searchsorted(view.times, view.times[0] + span), _MIN_TIMES)))
        times = view.times[rows]
        data = view.observed[rows, 0]
        fit = view.denoised[rows, 0]
        low, high = np.nanmin([data, fit]), np.nanmax([data, fit])
        x = column + np.interp(times, times[[0, -1]], [0.04, 0.96])
        ax.plot(x, np.interp(data, [low, high], [0.05, 0.8]) - row, ".", color="0.4", markersize=1.5)
        ax.plot(x, np.interp(fit, [low, high], [0.05, 0.8]) - row, f"C{codes[i]}", linewidth=0.9)
        ax.text(column + 0.5, 0.84 - row, plain(fits.table["name"][i])[:22], fontsize=7, ha="center")
    ax.set(xlim=(0, n_columns), ylim=(1 - n_rows, 1))
    ax.set_axis_off()
    return figure


def fits_section(fits: TraceFits) -> str:
    caption = f"The first channel of up to {_SHOWN_TRACES} traces, or its start if it is long. The data are grey."
    return section("Data and fits", caption, _fits_figure(fits))


def _in_a_sentence(fits: TraceFits, unit: str | None) -> str:
    rhythmic = fits.table[fits.table["q_value"] < SIGNIFICANCE_LEVEL]
    sentence = f"{len(rhythmic)} of {len(fits.table)} traces are rhythmic, at a false-discovery rate of 5%"
    if not rhythmic["period"].count():
        return f"{sentence}."
    medians = rhythmic.groupby("group", sort=False)["period"].median().dropna()
    suffix = f" {unit}" if unit else ""
    if len(medians) == 1:
        return f"{sentence}, with a median period of {medians.iloc[0]:.4g}{suffix}."
    shortest, longest = (f"{medians[group]:.4g}{suffix} in {group}" for group in (medians.idxmin(), medians.idxmax()))
    return f"{sentence}. The median period runs from {shortest} to {longest}."


def _actograms(recording: Recording, fits: TraceFits, frames: list[pd.DataFrame], day: float) -> Figure:
    typical = [rows["period"].sort_values().index[len(rows) // 2] for rows in fits._rhythmic().values() if len(rows)]
    n_columns = min(3, len(typical := typical[:_SHOWN_GROUPS]))
    n_rows = -(-len(typical) // n_columns)
    figure = new_figure(min(9.5, 6 * n_columns), 3.4 * n_rows)
    for place, i in enumerate(typical):
        ax = figure.add_subplot(n_rows, n_columns, 1 + place)
        plotting.ActogramDisplay.from_estimator(
            fits._fits[i].model(), frames[i], day=day, time_unit=recording.unit or "h", ax=ax
        )
        ax.set_title(plain(recording.names[i])[:30], fontsize="medium")
    return figure


def each_report(
    files: Sequence[Path],
    recording: Recording,
    fits: TraceFits,
    frames: list[pd.DataFrame],
    shown: dict[str, Any],
) -> str:
    """The page, as HTML. `shown` has the headline, the comparison, the table and its notes, as they are printed."""
    parts = [answer(_in_a_sentence(fits, recording.unit)), fits_section(fits)]
    n_groups = fits.table["group"].nunique()
    is_screen = len(fits.table) > MANY_TRACES or all(isinstance(fit, Regressed) for fit in fits._fits.values())

    def add(title: str, caption: str, display: Any, width: float, height: float) -> None:
        figure = new_figure(width, height)
        display.from_fits(fits, time_unit=recording.unit, ax=figure.subplots())
        parts.append(section(title, caption, figure))

    if is_screen:
        caption = "The traces that are rhythmic at a false-discovery rate of 5%, each in units of its own SD."
        add("By peak time", caption, plotting.HeatMapDisplay, 9.5, 6)
    if (n_periods := sum(map(len, fits._rhythmic().values()))) > 0:
        caption = "A dot for each trace whose period is determined. The bars are the means' 95% intervals."
        add("Period, peak time and size", caption, plotting.GroupDisplay, 9.5, min(12, 2 + 0.4 * n_groups))
        add("Peak times", "A group's hand is long if its peaks agree.", plotting.PeakTimeDisplay, 7, 4.5)
    if n_periods and not is_screen:
        if n_periods > n_groups:
            add("Synchrony", "Kuramoto's order parameter.", plotting.SynchronyDisplay, 9.5, 3.2)
        caption = "The median of each group and its middle half, over two cycles at a time."
        add("Period over time", caption, plotting.PeriodDisplay, 9.5, 3.2)
        if day := day_near(recording, fits.table["period"].median()):
            caption = "Each group's median trace, double-plotted. The dots are fitted peaks."
            parts.append(section("Actograms", caption, _actograms(recording, fits, frames, day)))
    if not is_screen:
        parts.append(section("Phases", "One row for each trace.", _phases_figure(fits, recording.unit)))
    if n_groups > 1 or len(shown["headline"]) > 1:
        parts.append(f"<h2>Groups</h2>{bullets(shown['headline'])}")
    if shown["comparison"] is not None:
        parts.append("<p>Each group's mean less the reference's, with a 95% interval.</p>")
        parts.append(sortable(shown["comparison"]))
    parts += [
        "<h2>Estimates</h2><p>Click a heading to sort. q is the false-discovery rate. The half range is the "
        "size of the rhythm; “amplitude” in samples.csv is 1 − radius.</p>" + sortable(shown["table"]),
        ("<h2>Notes</h2>" + bullets(shown["notes"], "warnings")) * bool(shown["notes"]),
    ]
    return page(files, recording.unit, recording.notes, parts)
