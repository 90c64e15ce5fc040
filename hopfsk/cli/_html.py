"""The parts of a self-contained HTML page."""

import argparse
import base64
import io
import re
import warnings
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from .. import __version__
from ..io._times import SECONDS
from ..io.recordings import Recording, _printable
from ._folder import Draft

_MOST_MARKERS = 500  # in a line of an SVG file, beyond which it is an image; a choice that bounds the file's size
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
img { max-width: 100% } table { border-collapse: collapse } h1, code { overflow-wrap: anywhere }
td, th { padding: .15rem .9rem .15rem 0; text-align: left; border-bottom: 1px solid #ddd; vertical-align: top }
.warnings li { background: #fff4e0; margin: .3rem 0; padding: .3rem .6rem } p { color: #555 }
td:first-child, .sortable td { white-space: nowrap } .wide { overflow-x: auto }
.answer { font-size: 1.2rem; color: #222; overflow-wrap: anywhere }
th button { all: unset; cursor: pointer }
th button:focus-visible { outline: 1px solid } [aria-sort=ascending]::after { content: " ▲" }
[aria-sort=descending]::after { content: " ▼" }
"""
# On the table itself, so that the page needs no script element. Numbers sort as numbers, and the rest after them.
_SORT = """const head = event.target.closest('th'); if (head) {
const sign = head.ariaSort == 'ascending' ? -1 : 1, text = row => row.cells[head.cellIndex].textContent;
for (const cell of head.parentNode.cells) cell.ariaSort = null;
head.ariaSort = sign > 0 ? 'ascending' : 'descending';
this.tBodies[0].append(...[...this.tBodies[0].rows].sort((p, q) => { const a = text(p), b = text(q);
return isNaN(a) - isNaN(b) || sign * (isNaN(a) ? a.localeCompare(b, 'en', {numeric: true}) : a - b) })) }"""


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


class Section(NamedTuple):
    title: str
    caption: str
    figure: Figure


Part = str | Section  # a text is HTML


def _rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"svg.hashsalt": "hopfsk"}):  # so that a rerun writes the same file
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout")  # odd or very long column names
        figure.savefig(buffer, format=kind, dpi=100 if kind == "png" else 200, metadata={"Date": None})
    return buffer.getvalue()


def _as_html(part: Part) -> str:
    if isinstance(part, str):
        return part
    image = base64.b64encode(_rendered(part.figure, "png")).decode()
    heading = f"<h2>{escape(part.title)}</h2><p>{escape(part.caption)}</p>"
    return f'{heading}<img alt="{escape(part.title)}" src="data:image/png;base64,{image}">'


def _as_svg(figure: Figure) -> bytes:
    figure.set_layout_engine("none")  # it is laid out already
    for ax in figure.axes:
        for mesh in ax.findobj(QuadMesh):
            mesh.set_rasterized(True)
        for line in ax.lines:
            line.set_rasterized(line.get_marker() != "None" and np.size(line.get_xdata()) > _MOST_MARKERS)
    return _rendered(figure, "svg")


def bullets(texts: Iterable[str], kind: str = "notes") -> str:
    return f'<ul class="{kind}">' + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def answer(sentence: str) -> str:
    return f'<p class="answer">{escape(sentence)}</p>'


def write_report(
    draft: Draft,
    arguments: argparse.Namespace,
    on_units: str,
    notes: list[str],
    parts: list[Part],
    with_figures: bool = False,
) -> None:
    """Write report.html, and if asked each of its figures as SVG."""
    files = arguments.files
    title = escape(", ".join(_printable(path.name) for path in files[:5]) + ", ..." * (len(files) > 5))
    draft.write_text(
        "report.html",
        f'<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>hopfsk: {title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>"
        f"{''.join(map(_as_html, parts))}<h2>How the data were read</h2>{bullets([*notes, on_units])}"
        f"<p>hopfsk {__version__}, from <code>{escape(_printable(arguments.typed))}</code></p></body></html>",
    )
    for part in parts if with_figures else ():
        if isinstance(part, Section):
            name = "-".join(re.findall(r"\w+", part.title.lower()))
            draft.place_for(f"figures/{name}.svg").write_bytes(_as_svg(part.figure))


def sortable(table: pd.DataFrame) -> str:
    """An HTML table that sorts on a click. Its cells must be text already."""
    head = "".join(f"<th><button>{escape(name)}</button></th>" for name in table.columns)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in table.to_numpy())
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    opening = f'<div class="wide"><table class="sortable" onclick="{escape(_SORT)}">'
    return f"{opening}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"


def day_near(recording: Recording, period: float) -> float | None:
    """The length of a day in the recording's unit, if the period is near it. An unnamed unit may be hours."""
    day = SECONDS["d"] / SECONDS.get(recording.unit or "h", np.nan)
    return day if 2 / 3 < period / day < 1.5 else None
