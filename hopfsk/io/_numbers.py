"""Cells to numbers, however they are spelled."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_MANY_CELLS = 1000  # from which the plain ones are worth reading apart
_MISSING_WORDS = {"na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "none", "nil", "missing", "nd", "n.d.", "nat"}
_MISSING_MARKS = {"", "-", "--", "---", "–", "—", ".", "?", "*", "<na>", "\\n"}
_SPREADSHEET_ERRORS = {"#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!"}
_MISSING = _MISSING_WORDS | _MISSING_MARKS | _SPREADSHEET_ERRORS
_GROUPED = {".": r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", ",": r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"}
_PLAIN = {".": r"[-+]?\d*\.\d+([eE][-+]?\d+)?", ",": r"[-+]?\d*,\d+([eE][-+]?\d+)?"}


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, and "" for an empty cell."""
    text = column.astype(object).where(column.notna(), "").astype(str)
    return text.str.strip(" \t\n\u00a0\u202f\u200b").astype(object)


def is_missing(text: pd.Series) -> pd.Series:
    return text.str.lower().isin(_MISSING)


def split_unit(column: pd.Series) -> tuple[pd.Series, str]:
    """The column without a unit that most of its cells end in, such as "2.5 h", and that unit."""
    pattern = r"^([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*([^\W\d][^\s\d]{0,9}|%|°[CF]?)$"
    units = as_text(column.iloc[:: 1 + len(column) // 200]).str.extract(pattern)[1]
    if units.nunique() != 1 or units.notna().mean() < 0.5:
        return column, ""
    unit = str(units.dropna().iloc[0])
    parts = as_text(column).str.extract(pattern)
    return column.where(parts[1] != unit, parts[0]), unit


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
    text = as_text(column)
    return column.mask(
        text.isin(texts) | pd.to_numeric(text.str.replace(",", "."), errors="coerce").isin(values), "NaN"
    )


def find_decimal_mark(cells: pd.DataFrame, delimiter: str | None) -> str:
    """The mark that some cell proves, such as 0,25 does. 1,234 alone proves nothing."""
    sample = cells.iloc[:: max(1, cells.size // 50_000)].to_numpy().ravel()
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
    if decimal == ".":
        try:
            return column.astype(float), pd.Series(False, index=column.index)
        except (TypeError, ValueError, OverflowError):
            pass
        is_plain = pd.to_numeric(column, errors="coerce").notna().to_numpy() if column.dtype == object else None
        if is_plain is not None and len(column) > _MANY_CELLS and 0.5 < is_plain.mean() < 1:
            numbers, foreign = np.empty(len(column)), np.zeros(len(column), dtype=bool)
            numbers[is_plain] = column[is_plain].astype(float)
            numbers[~is_plain], foreign[~is_plain] = to_numbers(column[~is_plain], decimal)
            return pd.Series(numbers, column.index), pd.Series(foreign, column.index)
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
