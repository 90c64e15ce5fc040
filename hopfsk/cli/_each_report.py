"""The HTML page about traces that were fitted one by one."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import plotting
from .._data.spans import even_times, main_rows
from .._runtime.arrays import Array
from .._trace_groups import by_time
from ..each import TraceFits
from ..io.recordings import Recording
from ..plotting._base import phase_colourbar, phase_colours, plain, with_unit, without_strays
from ._findings import Findings, Results
from ._html import Part, Section, answer, bullets, day_near, new_figure, sortable
from ._terminal import shortened

# Choices of layout, which keep the page readable and quick to draw.
_SHOWN_TRACES = 24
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
        ax.set_yticks(starts, list(map(plain, shortened([str(groups[code]) for code in present], 40))), va="top")
    ax.set(xlabel=with_unit("time", unit), ylabel="trace")
    return figure


def _grid(n_panels: int, most_columns: int, height: float) -> tuple[Figure, list[Any]]:
    """Panels with fixed margins, as a layout engine is slow on so many."""
    n_columns = min(most_columns, n_panels)
    n_rows = -(-n_panels // n_columns)
    figure = Figure(figsize=(9.5, total := height * n_rows + 0.4))
    margins = {"left": 0.085, "right": 0.985, "bottom": 0.55 / total, "top": 1 - 0.25 / total}
    cells = figure.add_gridspec(n_rows, n_columns, wspace=0.3, hspace=0.55 / (height - 0.55), **margins)
    axes = [figure.add_subplot(cells[divmod(place, n_columns)]) for place in range(n_panels)]
    for ax in axes:
        ax.tick_params(labelsize=7, length=2)
        ax.locator_params(nbins=4)
        ax.yaxis.get_offset_text().set(fontsize=7, ha="right")
        ax.xaxis.get_offset_text().set(fontsize=7)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _start_of(times: Array, period: float) -> slice:
    span = np.nan_to_num(_SHOWN_CYCLES * period, nan=np.inf)
    return slice(min(_SHOWN_TIMES, max(np.searchsorted(times, times[0] + span), _MIN_TIMES)))


def fits_section(fits: TraceFits, unit: str | None, is_screen: bool = False) -> Section:
    table = fits.table.iloc[list(fits._views)]
    n_shown = min(len(table), _SHOWN_TRACES)
    spread = table.index[np.linspace(0, len(table) - 1, n_shown).astype(int)]
    is_cut = n_shown < len(table)
    shown = table.sort_values("p_value", kind="stable").index[:n_shown] if is_screen and is_cut else spread
    codes = pd.factorize(fits.table["group"])[0]
    figure, axes = _grid(n_shown, 2 if n_shown <= 6 else 4, 2.2 if n_shown <= 6 else 1.5)
    names = shortened([str(name) for name in table["name"][shown]], 28)
    for ax, i, name in zip(axes, shown, names, strict=True):
        view = without_strays(fits._views[i])
        rows = _start_of(view.numeric_times, fits._numbers["period"][i])
        ax.plot(view.numeric_times[rows], view.observed[rows, 0], ".", color="0.4", markersize=2)
        ax.plot(view.numeric_times[rows], view.denoised[rows, 0], f"C{codes[i]}", linewidth=0.9)
        ax.set_title(plain(name), fontsize=8, pad=3, y=1)
    figure.supxlabel(with_unit("time", unit), fontsize=9)
    figure.supylabel("value", x=0.005, fontsize=9)
    which = "with the smallest p-values" if is_screen else f"from all over the {len(table)}"
    traces = f"the {n_shown} traces {which}" if is_screen else f"{n_shown} traces {which}"
    caption = (
        f"The first channel of {traces if is_cut else 'each trace'}, or its start if it is long. The data are grey."
    )
    return Section("Data and fits", caption, figure)


def _profiles_section(fits: TraceFits, unit: str | None) -> Section | str:
    labels = {label: code for code, (label, group) in enumerate(fits._groups.items()) if len(group.traces) > 1}
    if not (shown := list(labels)[:_SHOWN_TRACES]):
        return ""
    figure, axes = _grid(len(shown), 2 if len(shown) <= 4 else 3, 2.2)
    for ax, label, name in zip(axes, shown, shortened(list(map(str, shown)), 30), strict=True):
        group = fits._groups[label]
        values = by_time(group.traces)
        values = values.iloc[main_rows(values.index.to_numpy())]
        values = values.iloc[_start_of(values.index.to_numpy(), group.cycle)]
        mean, error = values.mean(axis=1), values.sem(axis=1)
        ax.fill_between(values.index, mean - error, mean + error, color=f"C{labels[label]}", alpha=0.3, linewidth=0)
        ax.plot(values.index, mean, f"C{labels[label]}", linewidth=1)
        ax.set_title(plain(f"{name} (n = {len(group.traces)})"), fontsize=9, y=1)
    for ax in axes[1:]:
        ax.sharey(axes[0])
    axes[0].autoscale(axis="y")
    figure.supxlabel(with_unit("time", unit), fontsize=9)
    figure.supylabel("value", x=0.005, fontsize=9)
    groups = "each group" if len(shown) == len(labels) else f"each of the first {len(shown)} groups"
    caption = f"The mean of the data in {groups}, with one standard error on either side, or its start if it is long."
    return Section("Group profiles", caption, figure)


def _actograms(recording: Recording, fits: TraceFits, frames: list[pd.DataFrame], day: float) -> Figure:
    typical = [rows["period"].sort_values().index[len(rows) // 2] for rows in fits._rhythmic().values() if len(rows)]
    n_columns = min(3, len(typical := typical[:_SHOWN_GROUPS]))
    n_rows = -(-len(typical) // n_columns)
    figure = new_figure(min(9.5, 6 * n_columns), 3.4 * n_rows)
    names = shortened([recording.names[i] for i in typical], 30)
    for place, i in enumerate(typical):
        ax = figure.add_subplot(n_rows, n_columns, 1 + place)
        plotting.ActogramDisplay.from_estimator(
            fits._fits[i].model(), frames[i], day=day, time_unit=recording.unit or "h", ax=ax
        )
        ax.set_title(plain(names[place]), fontsize="medium")
    return figure


def each_report(recording: Recording, results: Results, frames: list[pd.DataFrame], found: Findings) -> list[Part]:
    fits, is_screen = results.fits, results.is_screen
    n_groups = fits.table["group"].nunique()
    parts: list[Part] = [*map(answer, found.answer), bullets(found.warnings, "warnings")]

    def add(title: str, caption: str, display: Any, width: float, height: float) -> None:
        figure = new_figure(width, height)
        display.from_fits(fits, time_unit=recording.unit, ax=figure.subplots())
        parts.append(Section(title, caption, figure))

    parts.append(fits_section(fits, recording.unit, is_screen))
    n_periods = sum(map(len, fits._rhythmic().values()))
    if is_screen and n_periods:
        add("By peak time", "The rhythmic traces, each in units of its own SD.", plotting.HeatMapDisplay, 9.5, 6)
    if results.groups is not None:
        parts.append(_profiles_section(fits, recording.unit))
        caption = "A dot for each trace that counts in its group's mean. The bars are the means' 95% intervals."
        add("Period, peak time and size", caption, plotting.GroupDisplay, 9.5, min(12, 2 + 0.4 * n_groups))
    if n_periods:
        caption = "A dot for each rhythmic trace. A group's hand is long if their peaks agree."
        add("Peak times", caption, plotting.PeakTimeDisplay, 7, 4.5)
    if n_periods and not is_screen:
        if max(map(len, fits._rhythmic().values())) > 1:
            add("Synchrony", "Kuramoto's order parameter of the rhythmic traces.", plotting.SynchronyDisplay, 9.5, 3.2)
        caption = "The median and the middle half of each group's rhythmic traces, over two cycles at a time."
        add("Period over time", caption, plotting.PeriodDisplay, 9.5, 3.2)
        if day := day_near(recording, fits.table["period"][fits.table["rhythmic"]].median()):
            caption = (
                f"The trace with the median period in each of up to {_SHOWN_GROUPS} groups, with each day beside the "
                "next. The dots are fitted peaks."
            )
            parts.append(Section("Actograms", caption, _actograms(recording, fits, frames, day)))
    if not is_screen:
        caption = "A row for each trace. The phase of one without a rhythm means nothing."
        parts.append(Section("Phases", caption, _phases_figure(fits, recording.unit)))
    return [
        *parts,
        *(f"<h2>{escape(title)}</h2>{sortable(table)}" for title, table in found.tables.items()),
        "<p>Click a heading to sort. q is the false-discovery rate. The peak is a time of the cycle. The half range is "
        "the size of the rhythm; “amplitude” in samples.csv is 1 − radius.</p>",
        ("<h2>Notes</h2>" + bullets(found.notes, "warnings")) * bool(found.notes),
    ]
