"""Delimited text."""

import codecs
import csv
import io
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from .._numbers import MISSING
from .grid import Grid, check_cells

_SNIFFED_LINES = 400  # an empirical sample size, as is the next
_SNIFFED_BYTES = 2000
_BINARY = (
    "It is not a table of text, but a binary file of a format that hopfsk does not know. Export it as CSV, or as "
    "another of the formats that `hopfsk fit --help` lists."
)
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_BOMS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")]
_BOMS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _BOMS if raw.startswith(mark)), None)
    head = raw[:_SNIFFED_BYTES]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        if len(re.findall(r"[ -~\s]", head.decode(encoding, "replace"))) < len(head) / 4:
            raise ValueError(_BINARY)
    elif encoding is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise ValueError(_BINARY)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not known. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"It is not {encoding} text ({error}). Name its encoding with --encoding.") from None
        text = raw.decode("cp1252", errors="replace")  # digits are the same in every code page
        notes.append("The text is not UTF-8 and was read as Windows-1252. If names look wrong, give --encoding.")
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise ValueError(_BINARY)
    has_other_endings = any(ending in text for ending in "\r\x85\u2028")
    return re.sub(r"\r+\n|\r|\x85|\u2028", "\n", text) if has_other_endings else text


def _split(lines: Any, delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _start_of(line: str) -> str:
    """Enough of a long line to tell its delimiter, without a quote left open."""
    start = line[:_SNIFFED_BYTES]
    return start[: start.rfind('"')] if len(start) < len(line) and start.count('"') % 2 else start


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, or a mark for a missing one."""
    return bool((text := cell.strip()) and (NUMBER.fullmatch(text) or text.lower() in MISSING))


def delimiter_in_every(lines: list[str]) -> str:
    """The first that every line holds, or else a tab."""
    return next((mark for mark in "\t;," if all(mark in line for line in lines)), "\t")


def _find_delimiter(text: str) -> str:
    """The delimiter that splits the most lines into equally many cells, of which some are numbers."""
    lines = text.split("\n", 2 * _SNIFFED_LINES)
    if len(lines) > 2 * _SNIFFED_LINES:  # a preamble may be long, and unlike the table
        lines = lines[: _SNIFFED_LINES // 4] + text.rsplit("\n", _SNIFFED_LINES)[1:]
    lines = [_start_of(line) + "\n" for line in lines if line.strip()]
    uncommented = [line for line in lines if line[0] != "#"]
    has_rows = sum(bool(NUMBER.search(line)) for line in uncommented) > 2  # or else they have labels such as #1
    lines = uncommented if has_rows else [line for line in lines if not re.match(r"#\s", line)]

    def merit(delimiter: str) -> tuple[bool, float]:
        rows = list(_split(lines, delimiter))
        numeric = [row for row in rows if len(row) > 1 and any(map(_is_value, row))]
        if delimiter == " ":  # prose has spaces too, and a number here and there
            numeric = [
                row
                for row in numeric
                if 2 * sum(bool(NUMBER.match(cell)) or _is_value(cell) for cell in row[1:]) >= len(row) - 1
                and ":" not in (cell[-1:] for cell in row)
            ]
        # Decimal commas split a line too, so any other delimiter that works on most lines comes first.
        most = len(numeric) > 0.5 * len(rows) and not (delimiter == " " and re.search(r",\s|\s,", "".join(lines[-5:])))
        width = Counter(map(len, numeric)).most_common(1)[0][0] if numeric else 0
        clean = sum(all(not re.search(r"\d[,;\t|]\d.*[,;\t|]|\.\d+,|,\d+\.", cell) for cell in row) for row in numeric)
        return most and (delimiter != " " or clean == len(numeric)), len(numeric) * (width > 1)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    working = [delimiter for delimiter in ("\t", ";", "|", " ", ",") if merits[delimiter][0]]
    if " " in working and "," in working and any(re.search(r"[A-Za-z\"],|,[A-Za-z\"]|:\d", line) for line in lines):
        working.remove(" ")
    if working:
        return working[0]
    best = max(merits, key=lambda delimiter: merits[delimiter][1])
    if not merits[best][1]:  # a table of words, such as a sample sheet
        return delimiter_in_every(lines)
    return best if merits[best][1] > 2 and best != " " else "\t"


def _may_be_decimal_commas(rows: list[list[str]]) -> bool:
    """Whether two columns of whole numbers, with no two names over them and no count of rows, could be one."""
    body = [",".join(row[:3]) for row in rows[1:_SNIFFED_LINES]]
    named = len(rows[0]) > 1 and not NUMBER.fullmatch(rows[0][-1]) if rows else True
    if named or len(body) < 3 or not all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in body):
        return False
    return not np.all(np.diff([float(line.partition(",")[0]) for line in body]) > 0)


def _spans_lines(row: list[str]) -> bool:
    return "\n" in "".join(row) and any(cell.count("\n") > 3 for cell in row)


def read_text(text: str, decimal: str | None, notes: list[str]) -> Grid:
    delimiter = None
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text = text[declared.end() - 1 :]
        delimiter = declared[1]
    try:
        delimiter = delimiter or _find_delimiter(text)
        if delimiter == "," and decimal == "," and '"' not in text:
            delimiter = "\t"  # one column of decimal commas
        reader = _split(io.StringIO(text), delimiter)
        numbered = [(reader.line_num, row) for row in reader if row]
    except csv.Error as error:
        raise ValueError(
            f"It is not a readable table ({error}). Look for an unclosed quote, or pass it with --skip-rows."
        ) from None
    width = max((len(row) for _, row in numbered), default=0)
    check_cells(len(numbered) * width)
    if swallowed := next((line for line, row in numbered if _spans_lines(row)), None):
        raise ValueError(f"A quote that ends on line {swallowed} spans many lines. Remove the stray quote.")
    padded = np.array([row + [""] * (width - len(row)) for _, row in numbered], dtype=object)
    cells = pd.DataFrame(padded.reshape(len(numbered), width), [line for line, _ in numbered], dtype=object)
    if delimiter == "," and decimal is None and _may_be_decimal_commas([row for _, row in numbered]):
        raise ValueError(
            f"Lines such as {','.join(numbered[-1][1])!r} may be one number with a decimal comma, or two numbers. "
            "Say which mark is the decimal one with --decimal , or --decimal ."
        )
    if cells.shape[1] > 1:
        notes.append(f"Cells are separated by {_DELIMITERS.get(delimiter, repr(delimiter))}.")
    return Grid(cells, notes, delimiter)
