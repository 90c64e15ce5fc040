"""Cells to numbers, however they are spelled."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

# Empirical choices.
_MANY_CELLS = 1000  # in a column, from which plain numbers are worth reading apart
_SAMPLED_CELLS = 50_000
_SAMPLED_ROWS = 200
_MIN_SAMPLED_ROWS = 20
_WIDE_COLUMNS = 50  # beyond which a table is read row by row
_LEADING_COLUMNS = 5  # which may hold times and labels
_MISSING_WORDS = {"na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "none", "nil", "missing", "nd", "n.d.", "nat"}
_MISSING_MARKS = {"", "-", "--", "---", "–", "—", ".", "?", "*", "<na>", "\\n"}
_SPREADSHEET_ERRORS = {"#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "#name?", "#null!"}
MISSING = _MISSING_WORDS | _MISSING_MARKS | _SPREADSHEET_ERRORS
_GROUPED = {".": r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", ",": r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"}
_PLAIN = {".": r"[-+]?\d*\.\d+([eE][-+]?\d+)?", ",": r"[-+]?\d*,\d+([eE][-+]?\d+)?"}


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, and "" for an empty cell."""
    text = column.astype(object).where(column.notna(), "").astype(str)
    return text.str.strip(" \t\n\u00a0\u202f\u200b").astype(object)


def is_missing(text: pd.Series) -> pd.Series:
    return text.str.lower().isin(MISSING)


def _blank_rows(values: np.ndarray) -> np.ndarray:
    """Whether each row is blank. The first few cells settle most rows, so they are checked first."""
    blank = np.ones(len(values), dtype=bool)
    for part in np.split(values, [1, 2, 8], axis=1):
        doubtful = part[blank]
        is_empty = as_text(pd.Series(doubtful.ravel(), dtype=object)) == ""
        blank[blank] = is_empty.to_numpy(bool).reshape(doubtful.shape).all(axis=1)
    return blank


def without_blanks(cells: pd.DataFrame) -> pd.DataFrame:
    values = cells.to_numpy()
    rows, columns = _blank_rows(values), _blank_rows(values.T)
    return cells.loc[~rows, ~columns] if rows.any() or columns.any() else cells


def plain_numbers(cells: pd.DataFrame) -> np.ndarray:
    """A quick first parse of a wide table. It is NaN in the leading columns, and in rows with anything but numbers."""
    numbers = np.full(cells.shape, np.nan)
    if cells.shape[1] > _WIDE_COLUMNS:
        for out, row in zip(numbers, cells.to_numpy(), strict=True):
            with suppress(TypeError, ValueError, OverflowError):
                out[_LEADING_COLUMNS:] = np.array(row[_LEADING_COLUMNS:], dtype=float)
    return numbers


def split_units(cells: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Each column without a unit that most of its cells end in, such as "2.5 h", and those units."""
    pattern = r"^([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*([^\W\d][^\s\d]{0,9}|%|°[CF]?)$"
    n_sampled = max(min(_SAMPLED_ROWS, _SAMPLED_CELLS // max(cells.shape[1], 1)), _MIN_SAMPLED_ROWS)
    sample = cells.iloc[:: 1 + len(cells) // n_sampled].to_numpy()
    is_lettered = np.isnan(plain_numbers(pd.DataFrame(sample, dtype=object)))
    is_lettered[is_lettered] = [isinstance(cell, str) and not cell[-1:].isdigit() for cell in sample[is_lettered]]
    units = [""] * cells.shape[1]
    for i in np.flatnonzero(is_lettered.mean(axis=0) >= 0.5):
        suffixes = as_text(pd.Series(sample[:, i], dtype=object)).str.extract(pattern)[1]
        if suffixes.nunique() == 1 and suffixes.notna().mean() >= 0.5:
            units[i] = str(suffixes.dropna().iloc[0])
            parts = as_text(column := cells.iloc[:, i]).str.extract(pattern)
            cells = cells.copy(deep=False)
            cells.isetitem(i, column.where(parts[1] != units[i], parts[0]))
    return cells, units


def without_marks(column: pd.Series, foreign: pd.Series) -> tuple[pd.Series, list[str]]:
    """The column without the flags that follow some of its values, as in "59 M" or "1.2*", and those flags."""
    parts = (
        as_text(column[foreign])
        .str.extract(r"^([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)(?:\s+([A-Z])|\s*([*?!#†]{1,2}))$")
        .dropna(subset=0)
    )
    return column.mask(column.index.isin(parts.index), parts[0]), sorted(set(parts[1].fillna(parts[2])))


def as_missing(column: pd.Series, codes: Sequence[object]) -> pd.Series:
    """Blank the cells that hold a code, as text or as a number."""
    texts = [str(code).strip() for code in codes]
    values = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce").dropna()
    if column.dtype.kind in "fiub":
        return column.mask(column.isin(values))
    if column.dtype.kind in "mM":
        return column
    text = as_text(column)
    return column.mask(
        text.isin(texts) | pd.to_numeric(text.str.replace(",", "."), errors="coerce").isin(values), "NaN"
    )


def find_decimal_mark(cells: pd.DataFrame, delimiter: str | None) -> str:
    """The decimal mark that some cell proves, as 0,25 does. 1,234 alone proves nothing."""
    sample = cells.iloc[:: max(1, cells.size // _SAMPLED_CELLS)].to_numpy().ravel()
    text = as_text(pd.Series([cell for cell in sample if isinstance(cell, str)], dtype=object))
    plain, grouped = (
        {mark: text.str.fullmatch(patterns[mark]).astype(bool) for mark in ".,"} for patterns in (_PLAIN, _GROUPED)
    )
    votes = {
        mark: int(((plain[mark] & ~grouped[other]) | (grouped[mark] & ~plain[other])).sum())
        for mark, other in (".,", ",.")
    }
    if votes[","] or votes["."]:
        return "," if votes[","] > votes["."] else "."
    if plain[","].any() and delimiter != ";":
        raise ValueError(
            f"{text[plain[',']].iloc[0]!r} may have a decimal comma or a thousands separator. Say which mark is the "
            "decimal one with --decimal , or --decimal ."
        )
    return "," if plain[","].any() else "."


def to_numbers(column: pd.Series, decimal: str) -> tuple[pd.Series, pd.Series]:
    """The numbers, with NaN for the rest, and which cells hold something that is neither a number nor missing."""
    if column.dtype.kind in "fiub":
        return column.astype(float), pd.Series(False, index=column.index)
    if column.dtype.kind in "mM":
        return pd.Series(np.nan, index=column.index), column.notna()
    if decimal == ".":
        with suppress(TypeError, ValueError, OverflowError):
            return column.astype(float), pd.Series(False, index=column.index)
    if decimal == "." and len(column) > _MANY_CELLS and column.dtype == object:
        is_plain = pd.to_numeric(column, errors="coerce").notna().to_numpy()
        if 0.5 < is_plain.mean() < 1:
            numbers: Any = np.empty(len(column))
            foreign: Any = np.zeros(len(column), dtype=bool)
            numbers[is_plain] = column[is_plain].astype(float)
            numbers[~is_plain], foreign[~is_plain] = to_numbers(column[~is_plain], decimal)
            return pd.Series(numbers, column.index), pd.Series(foreign, column.index)
    if len(column) > _MANY_CELLS and column.iloc[:_MANY_CELLS].nunique() < _MANY_CELLS / 2:  # such as labels
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        numbers, foreign = _parse_text(pd.Series(distinct, dtype=object), decimal)
        return numbers.take(codes).set_axis(column.index), foreign.take(codes).set_axis(column.index)
    return _parse_text(column, decimal)


def _parse_text(column: pd.Series, decimal: str) -> tuple[pd.Series, pd.Series]:
    native = column.map(lambda cell: isinstance(cell, int | float)).astype(bool)
    text = as_text(column)
    digits = (
        text.str.normalize("NFKC")
        .str.replace("−", "-")
        .str.replace(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(\D|$))|^'", "", regex=True)
    )
    grouped = digits.str.fullmatch(_GROUPED[decimal]).astype(bool) & ~native
    digits = digits.where(~grouped, digits.str.replace("," if decimal == "." else ".", ""))
    if decimal == ",":
        digits = digits.where(native, digits.str.replace(",", "."))
    digits = digits.str.replace(r"(?<=\d)[dD](?=[-+]\d)", "e", regex=True)
    valid = digits.str.fullmatch(r"(?i)[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf(inity)?)").astype(bool)
    return digits.where(valid).astype(float), ~valid & ~is_missing(text)
