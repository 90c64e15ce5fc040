"""The parts of a self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import __version__
from ..io._times import SECONDS
from ..io.recordings import Recording, _printable

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
img { max-width: 100% } table { border-collapse: collapse } h1 { overflow-wrap: anywhere }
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


def section(title: str, caption: str, figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout")  # odd or very long column names
        figure.savefig(buffer, format="png", dpi=100)
    image = base64.b64encode(buffer.getvalue()).decode()
    heading = f"<h2>{escape(title)}</h2><p>{escape(caption)}</p>"
    return f'{heading}<img alt="{escape(title)}" src="data:image/png;base64,{image}">'


def bullets(texts: Iterable[str], kind: str = "notes") -> str:
    return f'<ul class="{kind}">' + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def answer(sentence: str) -> str:
    return f'<p class="answer">{escape(sentence)}</p>'


def page(files: Sequence[Path], unit: str | None, notes: list[str], parts: list[str]) -> str:
    title = escape(", ".join(_printable(path.name) for path in files[:5]) + ", ..." * (len(files) > 5))
    return (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>hopfsk: {title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>{''.join(parts)}"
        f"<h2>How the data were read</h2>{bullets([*notes, f'Times and rates are in {unit_of(unit)}.'])}"
        f"<p>hopfsk {__version__}</p></body></html>"
    )


def unit_of(unit: str | None) -> str:
    return unit or "the time unit of the input"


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
