"""One self-contained HTML page about a fit."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.pipeline import Pipeline

from .. import __version__, plotting
from .._fitted.views import View
from ..gp import ComplexGPRegressor
from ..io.recordings import Recording
from ..plotting._base import MAX_CHANNELS, PHASE_COLOURS, phase_colourbar, plain
from ..ssm import HopfNormalFormSSM

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
img { max-width: 100% } table { border-collapse: collapse } h1 { overflow-wrap: anywhere }
td, th { padding: .15rem .9rem .15rem 0; text-align: left; border-bottom: 1px solid #ddd; vertical-align: top }
.warnings li { background: #fff4e0; margin: .3rem 0; padding: .3rem .6rem } p { color: #555 }
td:first-child { white-space: nowrap }
"""
_SHOWN_CYCLES, _SHOWN_TRACES = 15, 96


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def _section(title: str, caption: str, figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout")  # odd or very long column names
        figure.savefig(buffer, format="png", dpi=100)
    image = base64.b64encode(buffer.getvalue()).decode()
    heading = f"<h2>{escape(title)}</h2><p>{escape(caption)}</p>"
    return f'{heading}<img alt="{escape(title)}" src="data:image/png;base64,{image}">'


def _items(texts: Iterable[str], kind: str = "notes") -> str:
    return f'<ul class="{kind}">' + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def _page(files: Sequence[Path], recording: Recording, parts: list[str]) -> str:
    title = escape(", ".join(path.name for path in files[:5]) + ", ..." * (len(files) > 5))
    return (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>hopfsk: {title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>"
        f"<p>Times and rates are in {escape(_unit(recording))}.</p>{''.join(parts)}"
        f"<h2>How the data were read</h2>{_items(recording.notes)}<p>hopfsk {__version__}</p></body></html>"
    )


def _unit(recording: Recording) -> str:
    return recording.unit or "the time unit of the input"


def _with_gp(model: HopfNormalFormSSM, frames: list[pd.DataFrame]) -> Pipeline:
    output, model.output = model.output, "joint"
    try:
        return Pipeline(
            [("ssm", model), ("gp", ComplexGPRegressor(target="joint", random_state=0).fit(model.transform(frames)))]
        )
    finally:
        model.output = output


def pooled_report(
    files: Sequence[Path], recording: Recording, model: HopfNormalFormSSM, frames: list[pd.DataFrame]
) -> str:
    summary = model.summary()
    rows = "".join(f"<tr><th>{escape(label)}</th><td>{escape(text)}</td></tr>" for label, text in summary.rows())
    parts = [f"<table>{rows}</table>", _items(summary.warnings, "warnings")]

    def add(
        title: str, caption: str, display: Any, size: tuple[float, float], estimator: Any = model, **options: Any
    ) -> None:
        figure = _figure(*size)
        display.from_estimator(estimator, frames, ax=figure.subplots(), **options)
        parts.append(_section(title, caption, figure))

    timed = {"max_cycles": _SHOWN_CYCLES, "time_unit": _unit(recording)}
    which = f"{recording.names[0]}, or its start if it is long."
    add(
        "Data and fit", which, plotting.FitDisplay, (9.5, 1 + 1.8 * min(len(recording.channels), MAX_CHANNELS)), **timed
    )
    add(
        "Phase and radius",
        "The tables also give the amplitude, 1 − radius: positive inside the cycle.",
        plotting.PhaseDisplay,
        (9.5, 4.5),
        **timed,
    )
    add(
        "Latent plane",
        "The dashed circle is " + ("the typical amplitude." if model.regime_ == "damped" else "the limit cycle."),
        plotting.LatentDisplay,
        (5.5, 4.5),
    )
    if (
        model._fitted.model.n_channels > 1
        and summary.floquet_exponent.value is not None
        and not model._fitted.fit.diagnostics.folded
    ):
        add(
            "Sensitivity functions",
            "The response to a small kick, with 95% bands.",
            plotting.SensitivityDisplay,
            (9.5, 3.5),
        )
        if len(recording.channels) == 2:
            caption = "White lines join points of equal phase. The picture fades where there were no data."
            add("Isochrons", caption, plotting.IsochronDisplay, (6, 5), _with_gp(model, frames))
    add(
        "Residuals",
        "A pattern against phase means misfit. Correlation means misfit or red noise.",
        plotting.ResidualDisplay,
        (9.5, 3.2),
    )
    add("Convergence", "The last steps of the fit.", plotting.ConvergenceDisplay, (5, 3.2))
    return _page(files, recording, parts)


def _periods_figure(recording: Recording, table: pd.DataFrame, colours: list[str]) -> Figure:
    """One row for each label, so that replicates stand together, in order of their median period."""
    groups = pd.Series(recording.groups)
    order = list(table["period"].groupby(groups).median().sort_values().index)
    rows = groups.map({group: i for i, group in enumerate(order)})
    rows += 0.6 * ((groups.groupby(groups).cumcount() + 0.5) / groups.map(groups.value_counts()) - 0.5)
    ax = (figure := _figure(9.5, min(14, 1.5 + max(0.2 * len(order), min(0.55 * len(order), 5))))).subplots()
    ax.hlines(rows, table["period_lower"], table["period_upper"], colors=colours, alpha=0.4)
    ax.scatter(table["period"], rows, c=colours, s=18)
    if len(order) <= 70:
        ax.set_yticks(range(len(order)), [plain(group[:40]) for group in order])
    ax.set(xlabel=f"period ({_unit(recording)})", ylim=(len(order) - 0.4, -0.6))
    return figure


def _phases_figure(recording: Recording, views: dict[int, View]) -> Figure:
    ax = (figure := _figure(9.5, 5)).subplots()
    for row, seen in enumerate(views.values()):
        times, phase = seen.times[:3000], seen.state.phase[None, :3000]
        edges = np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]
        mesh = ax.pcolormesh(edges, [row, row + 1], phase, cmap=PHASE_COLOURS, vmin=0, vmax=2 * np.pi)
    groups = [recording.groups[i] for i in views]
    starts = [row for row, group in enumerate(groups) if row == 0 or group != groups[row - 1]]
    starts = starts[:: 1 + len(starts) // 25]
    ax.set_yticks(np.array(starts) + 0.5, [plain(groups[row][:40]) for row in starts])
    ax.set(xlabel=f"time ({_unit(recording)})", ylim=(len(views), 0))
    phase_colourbar(mesh, ax)
    return figure


def _fits_figure(recording: Recording, views: dict[int, View], colours: list[str]) -> Figure:
    shown = list(views.items())[:_SHOWN_TRACES]
    n_columns = min(8, len(shown), 2 + len(shown) // 8)
    n_rows = -(-len(shown) // n_columns)
    figure = Figure(figsize=(9.5, n_rows * min(2, 7.5 / n_columns)))
    axes = figure.subplots(
        n_rows,
        n_columns,
        squeeze=False,
        gridspec_kw={"left": 0.01, "right": 0.99, "bottom": 0.01, "top": 1 - 0.25 / n_rows, "hspace": 0.35},
    )
    for ax in axes.ravel():
        ax.set_axis_off()
    for ax, (i, seen) in zip(axes.ravel(), shown, strict=False):
        ax.plot(seen.times[:3000], seen.observed[:3000, 0], ".", color="0.4", markersize=1.5)
        ax.plot(seen.times[:3000], seen.denoised[:3000, 0], color=colours[i], linewidth=0.9)
        ax.set_title(plain(recording.names[i][:22]), fontsize=7, pad=2)
    return figure


def each_report(
    files: Sequence[Path],
    recording: Recording,
    table: pd.DataFrame,
    views: dict[int, View],
    estimates: list[dict[str, Any]],
) -> str:
    # Labels such as "WT LHY" and "mutant LHY" are coloured by their first word.
    codes, families = pd.factorize(
        pd.Series([(group.replace("_", " ").split() or [""])[0] for group in recording.groups])
    )
    colours = [f"C{code}" if len(families) <= 10 else "C0" for code in codes]
    remarks = dict.fromkeys(text for entry in estimates for text in entry["warnings"])
    parts = [
        _section(
            "Periods", "One dot for each trace, with its 95% interval.", _periods_figure(recording, table, colours)
        ),
        _section("Phases", "One row for each trace.", _phases_figure(recording, dict(list(views.items())[:400]))),
        _section(
            "Fits",
            f"The first channel of up to {_SHOWN_TRACES} traces against time: data in grey.",
            _fits_figure(recording, views, colours),
        ),
        "<h2>Estimates</h2>"
        + table.to_html(index=False, na_rep="-", float_format="{:.4g}".format, border=0, justify="left"),
        ("<h2>Warnings in full</h2>" + _items(list(remarks)[:20], "warnings")) * bool(remarks),
    ]
    return _page(files, recording, parts)
