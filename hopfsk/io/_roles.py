"""Decides what each column is for: time, the labels of a long table, a signal, or nothing."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._runtime.arrays import Array
from ._numbers import as_text
from ._table import MIN_LABELLED_ROWS, Column
from ._times import Clock, is_time_name, read_clock, runs_like_time, unit_in

_MAX_LISTED = 50  # columns in a note; a choice of layout
_LABEL_WORDS = "id|trajectory|traj|trace|track|trial|well|cell|subject|run|rep|replicate|roi|series|animal"
_ERROR_WORDS = r"(?i)(^|[\W_]|mag|flux)(err|error|uncertainty)($|[\W_])|^e_"
# The name of such a column, that of the signals beside it, and what it is.
_INSTRUMENT_COLUMNS = (
    (r"(?i)temp(erature)?(?![a-z])|t ?°|t \(°", r"\b[A-P](0?[1-9]|1\d|2[0-4])\b", "the reader's temperature"),
    (r"Temp\. \[°C\]$|T° ", r"", "the reader's temperature"),
    (r"(?i)base ?line$", r"(?i)count|cps|rlu|lumin", "the luminometer's baseline"),
)
_GROUP_WORDS = rf"(?i)(^|[\W_])({_LABEL_WORDS})($|[\W_])"


def select(columns: list[Column], wanted: str | int, flag: str) -> list[Column]:
    """The columns that bear a name, or else the one at that position from 0."""
    text = str(wanted).strip()
    for key in (
        lambda c: c.label,
        lambda c: c.name,
        lambda c: c.label.casefold(),
        lambda c: c.label.rpartition(" (")[0],
    ):
        if isinstance(wanted, str) and text and (matches := [c for c in columns if key(c) in (text, text.casefold())]):
            return matches
    if re.fullmatch(r"-?\d+", text) and -len(columns) <= int(text) < len(columns):
        return [columns[int(text)]]
    known = ", ".join(repr(column.name) for column in columns[:12]) + ", ..." * (len(columns) > 12)
    raise ValueError(f"{flag} {wanted!r} is no column's name or position. The columns are {known}.")


def _label_of_each_row(column: Column) -> pd.Series:
    """Each row's label, filled downwards, as a label may be written only on the first of its rows."""
    codes, distinct = pd.factorize(column.spelled, use_na_sentinel=False)
    text = as_text(pd.Series(distinct, dtype=object))
    if column.numeric:
        text = text.str.removesuffix(".0")
    is_written = (text != "").to_numpy(bool)[codes]
    last_written = np.maximum.accumulate(np.where(is_written, np.arange(len(codes)), 0))
    return pd.Series(text.to_numpy()[codes[last_written]], dtype=object)


def label_codes(columns: list[Column], n_rows: int) -> tuple[Array, list[str]]:
    if not columns:
        return np.zeros(n_rows, dtype=int), []
    texts = [_label_of_each_row(column) for column in columns]
    codes, labels = pd.factorize(texts[0].str.cat(texts[1:], sep=" ") if len(texts) > 1 else texts[0])
    return codes, list(labels)


def _numbers_groups(column: Column) -> bool:
    """Whether a column of numbers labels groups.

    Labels such as 1, 1, 2, 2 rise as a coarse clock does, so only the name tells them from one.
    """
    is_named = bool(re.search(_GROUP_WORDS, column.label)) and not is_time_name(column.label)
    return is_named and column.numbers.nunique() <= len(column.numbers) / MIN_LABELLED_ROWS


def find_groups(columns: list[Column], time: list[Column]) -> list[Column]:
    """The label column of a long table: it has few values, and time runs anew within each."""
    n_rows = len(columns[0].cells)
    together = np.zeros(n_rows, dtype=int)
    candidates = [c for c in columns if not any(c is t for t in time)]
    candidates = [c for c in candidates if not runs_like_time(c, together) or _numbers_groups(c)]
    candidates = [
        c
        for c in candidates
        if (c.n_foreign and not c.numeric) or (re.search(_GROUP_WORDS, c.label) and not (c.numbers % 1 > 0).any())
    ]
    options = [[c] for c in candidates] + [candidates] * (len(candidates) > 1)
    # Labels within which times repeat, as those of replicates do, are the last resort.
    tries = [(option, 0.05) for option in options] + [([c], 0.95) for c in candidates if not c.numeric]
    for option, most_repeats in tries:
        codes, labels = label_codes(option, n_rows)
        if not 1 < len(labels) <= n_rows / MIN_LABELLED_ROWS:
            continue
        clocks = time or [c for c in columns if not any(c is o for o in option) and runs_like_time(c, codes)]
        if not clocks and re.search(_GROUP_WORDS, option[0].label):
            return option
        for clock in clocks:
            stamps = pd.DataFrame({"group": codes, "time": pd.factorize(clock.cells)[0]})
            named = re.search(_GROUP_WORDS, option[0].label) and option[0].label == "trajectory"
            restarts = stamps.drop_duplicates().time.duplicated().mean() > 0.2
            if (restarts or named or not runs_like_time(clock, together)) and stamps.duplicated().mean() < most_repeats:
                return option
    return []


def _unwrapped_clock(columns: list[Column], timelike: list[Column], codes: Array, notes: list[str]) -> Clock | None:
    """Hours of the day that start afresh at midnight, if another column proves that the days follow each other."""
    order = np.argsort(codes, kind="stable")
    goes_on = np.diff(codes[order]) == 0
    for hours in (c for c in columns[:_MAX_LISTED] if c.numeric and unit_in(c.label) == "h"):
        values = hours.values[order]
        steps = np.diff(values)
        if not (values.min() >= 0 and values.max() <= 24 and np.any(wraps := goes_on & (steps < -12))):
            continue
        for other in (c for c in timelike if c.numeric and c is not hours):
            ratios = ((steps + 24 * wraps) / np.where(goes_on, np.diff(other.values[order]), 1))[goes_on]
            if ratios.min() > 0 and ratios.max() < 1.05 * ratios.min():
                firsts = np.maximum.accumulate(np.arange(len(order)) * np.r_[False, ~goes_on])
                days = np.r_[0, np.cumsum(wraps)]
                # Trajectories that begin on different days keep their distance.
                lags = np.median(ratios) * (other.values[order] - other.values.min()) - values
                days += np.round((lags - lags.min()) / 24).astype(int)[firsts] - days[firsts]
                notes.append(f"{hours.name!r} starts afresh each day, so the days were counted by {other.name!r}.")
                return Clock(hours, (values + 24 * days)[np.argsort(order)], "h", False)
    return None


def find_clock(
    columns: list[Column], time: list[Column], codes: Array, date_order: str | None, notes: list[str]
) -> tuple[Clock | None, list[Column]]:
    """The time column, and every column that only tells time."""
    timelike = [c for c in columns if runs_like_time(c, codes)]
    if sum(c.numeric for c in columns) == sum(c.numeric for c in timelike) and not time:
        timelike = timelike[:-1] if timelike and timelike[-1].numeric else timelike  # something must be the signal
    if time:
        return read_clock(time[0], timelike, date_order, notes), [*time, *timelike]
    if unwrapped := _unwrapped_clock(columns, timelike, codes, notes):
        return unwrapped, [*timelike, unwrapped.column]

    def rank(column: Column) -> tuple[bool, ...]:
        if len(timelike) == 1:
            return ()
        repeats = bool(column.cells.duplicated().mean() > 0.5)
        if not column.numeric:
            return False, repeats, False, True
        clock = read_clock(column, [], None, [])
        return clock.counter, repeats, clock.unit is None, False

    return read_clock(min(timelike, key=rank), timelike, date_order, notes) if timelike else None, timelike


def bad_cell(column: Column) -> str | None:
    infinite = np.isinf(column.values)
    if not (column.n_foreign or infinite.any()):
        return None
    for bad, problem in ((column.foreign.to_numpy(), "is not a number"), (infinite, "is infinite")):
        if bad.any():
            line = column.cells.index[bad][0]
            cell = column.spelled[bad].iloc[0]
            return (
                f"Line {line} of column {column.name!r} holds {str(cell)!r}, which {problem}. "
                "If it stands for no value, give it to --missing. Or leave the column out with --columns."
            )
    return None


def _why_no_signal(column: Column, keep_bad: bool) -> str | None:
    if not column.numeric and column.foreign.any():
        return "text"
    if keep_bad and column.label:
        return None
    values = column.values
    return "empty" if not column.numeric else "constant" if np.nanmin(values) == np.nanmax(values) else None


def _is_error_bar(column: Column, value: Column, sparse: bool) -> bool:
    """Whether a column is the error of `value`. Light curves come as a time, a value and its error, often unnamed."""
    small = column.numbers.min() > 0 and column.numbers.median() < value.numbers.std()
    return bool(small and (re.search(_ERROR_WORDS, column.label) if column.label else sparse))


def _instrument_columns(columns: list[Column]) -> dict[str, str]:
    """The columns that an instrument writes of itself, and what each is.

    Beside other signals, a temperature may be a body's.
    """
    reasons: dict[str, str] = {}
    for own, signal, reason in _INSTRUMENT_COLUMNS:
        named = [c.name for c in columns if re.match(own, c.label)]
        if named and 2 * sum(bool(re.search(signal, c.label)) for c in columns) > len(columns) - len(named):
            reasons |= dict.fromkeys(named, reason)
    return reasons if len(reasons) < len(columns) else {}


def _is_uneven(column: Column) -> bool:
    steps = column.numbers.diff().dropna()
    return bool(len(steps) and steps.quantile(0.9) > 2.5 * steps.quantile(0.1) > 0)


def find_signals(
    columns: list[Column], reserved: list[Column], wanted: Sequence[str | int] | None, keep_bad: bool, notes: list[str]
) -> list[Column]:
    if wanted is not None:
        chosen = list({c.position: c for name in wanted for c in select(columns, name, "--columns")}.values())
    else:
        taken = {other.position for other in reserved}
        rest = [c for c in columns if c.position not in taken]
        reasons = {c.name: _why_no_signal(c, keep_bad) for c in rest}
        chosen = [c for c in rest if not reasons[c.name]]
        if settings := _instrument_columns(chosen):
            reasons |= settings
            chosen = [c for c in chosen if c.name not in settings]
        if len(chosen) == 2 and _is_error_bar(chosen[1], chosen[0], any(map(_is_uneven, reserved))):
            reasons[chosen.pop().name] = "the error of each value"
        if left := [f"{name!r} ({reason})" for name, reason in reasons.items() if reason]:
            notes.append(f"Left out: {', '.join(left[:_MAX_LISTED])}{', ...' * (len(left) > _MAX_LISTED)}.")
    if not chosen:
        raise ValueError("It has no column of varying numbers beside the time. Name the signal with --columns.")
    if not keep_bad and (problem := next(filter(None, map(bad_cell, chosen)), None)):
        raise ValueError(problem)
    return chosen
