"""Any supported file to a grid of cells: text, numbers or dates, with None where a cell is empty."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

try:
    import pandas as pd
except ImportError as error:
    raise ImportError("Reading files needs pandas. Install hopfsk with its `files` extra.", name="pandas") from error

MAX_FILE_BYTES = 2**31
_MAX_CELLS = 2 * 10**8
_SNIFFED_LINES = 400
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]


@dataclass
class Grid:
    cells: pd.DataFrame  # indexed by the line or row of the file, from 1
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None
    names: list[str] | None = None  # where the format keeps them apart from the cells


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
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
        raise ValueError("It is not a table of text. hopfsk reads CSV, TSV, whitespace tables, xlsx, npy and mat.")
    return re.sub(r"\r+\n|\r|\x85|\u2028", "\n", text)


def _split(lines: Any, delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(text: str) -> str:
    """The delimiter that splits the most lines into equally many cells, of which some are numbers."""
    lines = [line for line in islice(io.StringIO(text), _SNIFFED_LINES) if line.strip() and line[0] != "#"]

    def merit(delimiter: str) -> tuple[bool, float]:
        rows = list(_split(lines, delimiter))
        numeric = [row for row in rows if len(row) > 1 and any(_NUMBER.fullmatch(cell.strip()) for cell in row)]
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
    return best if merits[best][1] > 2 and best != " " else "\t"


def _may_be_decimal_commas(rows: list[list[str]]) -> bool:
    """Whether two columns of whole numbers, with no two names over them and no count of rows, could be one."""
    body = [",".join(row) for row in rows[1:_SNIFFED_LINES]]
    named = len(rows[0]) > 1 and not _NUMBER.fullmatch(rows[0][-1]) if rows else True
    if named or len(body) < 3 or not all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in body):
        return False
    return not np.all(np.diff([float(line.partition(",")[0]) for line in body]) > 0)


def _read_text(path: Path, encoding: str | None, decimal: str | None) -> Grid:
    notes: list[str] = []
    text, delimiter = decode(path.read_bytes(), encoding, notes), None
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = text[declared.end() - 1 :], declared[1]
    try:
        delimiter = delimiter or _find_delimiter(text)
        if delimiter == "," and decimal == "," and '"' not in text:
            delimiter = "\t"  # one column of decimal commas
        reader = _split(io.StringIO(text), delimiter)
        numbered = [(reader.line_num, row) for row in reader if row]
    except csv.Error as error:
        raise ValueError(f"It is not a readable table ({error}). Look for an unclosed quote.") from None
    width = max((len(row) for _, row in numbered), default=0)
    if len(numbered) * width > _MAX_CELLS:
        raise ValueError(f"It has over {_MAX_CELLS:,} cells. Save the numbers as .npy, which is read without copying.")
    if swallowed := next((line for line, row in numbered if any(cell.count("\n") > 3 for cell in row)), None):
        raise ValueError(f"A quote that ends on line {swallowed} spans many lines. Remove the stray quote.")
    cells = pd.DataFrame(
        [row + [""] * (width - len(row)) for _, row in numbered], index=[line for line, _ in numbered], dtype=object
    )
    if delimiter == "," and decimal is None and _may_be_decimal_commas([row for _, row in numbered]):
        raise ValueError(
            f"Lines such as {','.join(numbered[-1][1])!r} may be one number with a decimal comma, or two numbers. "
            "Say which mark is the decimal one with --decimal , or --decimal ."
        )
    if cells.shape[1] > 1:
        notes.append(f"Cells are separated by {_DELIMITERS.get(delimiter, repr(delimiter))}.")
    return Grid(cells, notes, delimiter)


def _choose(options: dict[str, Any], wanted: str | None, kind: str) -> tuple[str, Any]:
    if wanted is None and len(options) == 1:
        return next(iter(options.items()))
    if wanted not in options:
        found = f"It has the {kind}s {', '.join(map(repr, options))}. Choose one with --{kind}."
        raise ValueError(found if options else f"It has no {kind} with a table of numbers.")
    return str(wanted), options[str(wanted)]


def _read_workbook(path: Path, sheet: str | None) -> Grid:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise ValueError("It unpacks to over 2 GB, which is the limit. Save the sheet as CSV or npy.")
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
        sheets = pd.read_excel(file, None, header=None, dtype=object, engine="openpyxl", keep_default_na=False)
    if sheet is None:
        with_digits = {
            name: cells.head(200).map(lambda cell: bool(_NUMBER.fullmatch(str(cell)))) for name, cells in sheets.items()
        }
        sheets = {
            name: cells for name, cells in sheets.items() if with_digits[name].to_numpy().sum(axis=0).max(initial=0) > 3
        }
    name, cells = _choose(sheets, sheet, "sheet")
    return Grid(cells.set_axis(cells.index + 1), [f"The sheet is {name!r}."])


def _from_array(array: np.ndarray, notes: list[str]) -> Grid:
    if array.dtype.names:
        return Grid(
            pd.DataFrame(array.ravel()).set_axis(range(len(array.dtype.names)), axis=1),
            notes,
            names=list(array.dtype.names),
        )
    if array.dtype.kind not in "fiub" or not 1 <= array.ndim <= 3:
        raise ValueError(
            f"It holds {array.dtype} in the shape {array.shape}. Save real numbers as (n_times, n_channels)."
        )
    if array.ndim == 3:
        labels = np.repeat(np.arange(len(array)), array.shape[1])
        names = ["trajectory", *(f"column {i + 1}" for i in range(array.shape[2]))]
        return Grid(pd.DataFrame(np.column_stack([labels, array.reshape(len(labels), -1)])), notes, names=names)
    array = array.reshape(-1, 1) if array.size == max(array.shape) else array
    return Grid(pd.DataFrame(array, index=range(1, len(array) + 1), copy=False), notes, names=[""] * array.shape[1])


def _read_matlab(path: Path, variable: str | None) -> Grid:
    try:
        contents = loadmat(path, appendmat=False, simplify_cells=True)
    except NotImplementedError:
        raise ValueError("It is a MATLAB v7.3 file. Save it again with save(..., '-v7').") from None
    for name, struct in list(contents.items()):
        contents |= {f"{name}.{key}": value for key, value in struct.items()} if isinstance(struct, dict) else {}
    arrays = {
        name: a for name, a in contents.items() if isinstance(a, np.ndarray) and a.dtype.kind in "fiub" and a.size > 3
    }
    if (
        variable is None
        and len(arrays) > 1
        and len({len(a) for a in arrays.values()}) == 1
        and all(a.ndim < 3 for a in arrays.values())
    ):
        names = [name if a.ndim == 1 else f"{name} {i + 1}" for name, a in arrays.items() for i in range(a[0].size)]
        return Grid(
            pd.DataFrame(np.column_stack(list(arrays.values()))),
            [f"The variables are {', '.join(arrays)}."],
            names=names,
        )
    name, array = _choose(arrays, variable, "variable")
    return _from_array(array, [f"The variable is {name!r}."])


def read_grid(path: Path, encoding: str | None, decimal: str | None, sheet: str | None, variable: str | None) -> Grid:
    """The format is told by the content, as files are often misnamed."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError("It is above the limit of 2 GB. Split it, or pass a memory-mapped array to the estimator.")
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("It is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    binary = {b"PK\x03\x04": "xlsx", b"\x93NUMPY": "npy", b"MATLAB 5": "mat", b"MATLAB 7": "mat"}
    kind = next(
        (kind for magic, kind in binary.items() if head.startswith(magic)), "mat" if path.suffix == ".mat" else ""
    )
    if not kind:
        return _read_text(path, encoding, decimal)
    try:
        if kind == "npy":
            return _from_array(np.load(path, mmap_mode="r", allow_pickle=False), [])
        return _read_workbook(path, sheet) if kind == "xlsx" else _read_matlab(path, variable)
    except ImportError:
        raise
    # These parsers fail on a damaged file in nearly any way.
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith("It "):
            raise
        raise ValueError(f"It is not a readable {kind} file ({error}). Save it again.") from error
