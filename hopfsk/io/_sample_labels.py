"""The time and the condition that a sample's label holds, as in "KO_ZT4_rep2"."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.arrays import Array

MIN_TIMES = 4  # in a series; an empirical choice
SHEET = "give --samples, a table with each sample's name, time and condition"
_NUMBER = r"(?P<sign>[-−]?)(?P<time>\d+(?:(?-i:[.p])\d+)?)"
_ALONE = r"(?<![a-z])"
_MINUTES = r"(?::(?P<minutes>[0-5]\d)|h(?P<after>[0-5]\d)(?:m|min)?(?![a-z\d]))?"
_HOURS = r"(?:h|hrs?|hours?)(?![a-z])"
_GAP = "|"  # stands where the time was
_START = r"(?<![\d.])"


class _Form(NamedTuple):
    pattern: str
    unit: str | None
    is_plain: bool = True  # or else a name, such as ACT1, may look the same


# In the order in which they are tried.
_FORMS = (
    _Form(rf"{_ALONE}(?P<clock>zt|ct)[ _.]?{_NUMBER}{_MINUTES}(?:{_HOURS})?", "h"),
    _Form(
        rf"{_START}(?:(?P<days>\d+)[ _]?d(?:ays?)?[ _]?)?{_NUMBER}(?::(?P<minutes>[0-5]\d))?[ _]?(?:h|hrs?|hours?)"
        r"(?:(?P<after>[0-5]\d)(?:m|min)?|[ _]?(?P<spelt>\d\d?)[ _]?(?:min|m(?![a-z\d])))?(?![a-z\d])",
        "h",
    ),
    _Form(rf"{_START}{_NUMBER}[ _]?min(?![a-z])", "min"),
    _Form(rf"{_START}{_ALONE}{_NUMBER}[ _]?(?:d|days?)(?![a-z\d])", "d"),
    _Form(rf"(?:zt|ct)[ _.]?{_NUMBER}{_MINUTES}", "h", is_plain=False),
    _Form(rf"{_ALONE}(?:time|tp|t|x)[ _]?{_NUMBER}(?!:|\d)", None, is_plain=False),
    _Form(rf"^{_NUMBER}(?=$|[ _-]|\.\d$)", None),
)
_IN_HOURS = {"min": 1 / 60, "d": 24.0}
_DAY = rf"{_ALONE}(?:day|d)[ _]?(\d+)(?![a-z\d])"
_REPLICATE_WORDS = r"(?:bio|tech)?[ _]?(?:replicate|repl|rep)|sample|mouse|animal|donor|subject|bio|tech|run|batch|lane"
_REPLICATE = rf"{_ALONE}(?:(?:{_REPLICATE_WORDS})[ _.-]?(?:\d+|[a-e](?![a-z]))?|(?:r|s|br|n)\d+)(?![a-z\d])"
_WORD = r"(?:\d+\.\d+(?=[^\W\d_])|[^\W_]|[+°%]|-/[-+]|/-)+"
_NUMBERED_ANIMAL = r"(wt|ko|het|mut|ctrl|control|m|f|male|female)\d\d?"


class SampleLabels(NamedTuple):
    places: Array  # of the labels that have a time
    times: Array
    unit: str | None
    rests: list[str]  # of those labels, without their times
    is_plain: bool = True
    doubt: str = ""  # why the times cannot be told, if they cannot


def _signs(matches: list[re.Match[str]]) -> Array:
    """A hyphen after a word is a minus only if the same word also stands without one, as in ZT-4 and ZT4."""
    before = pd.Series([match.string[: match.start("sign")] for match in matches])
    has_hyphen = pd.Series([bool(match["sign"]) for match in matches])
    separates = has_hyphen.groupby(before).transform("all") & before.str.contains(r"[^\W_]$")
    return np.where(has_hyphen & ~separates, -1.0, 1.0)


def _without_copy_numbers(texts: list[str]) -> tuple[list[str], str]:
    """Without suffixes that number the replicates of 4 as 4.1, 4.2 and so on. Also says if that cannot be told."""
    wholes, _, suffixes = np.array([text.partition(".") for text in texts]).T
    table = pd.DataFrame({"whole": wholes.astype(float), "suffix": suffixes})
    steps = np.diff(np.unique(table["whole"]))
    if table.groupby("whole")["suffix"].nunique().median() < 1.5 or not len(steps):
        return texts, ""
    numbers = {int(suffix or 0) for suffix in suffixes}
    counts_up = min(numbers) <= 1 and len(numbers) == max(numbers) - min(numbers) + 1
    counts_up &= not any(len(suffix) > 1 and suffix[0] == "0" for suffix in suffixes)
    if counts_up and (max(numbers) < 9 or steps.min() > 1):
        return wholes.tolist(), ""
    is_clustered = steps.min() > 1 and max(numbers) < 10 and numbers != {0, 5}
    example = max(texts, key=lambda text: ("." in text, float(text)))
    doubt = f"{example} may be that time, or a replicate at {example.partition('.')[0]}"
    return texts, doubt * bool(is_clustered)


def _in_hours(labels: list[str], found: dict[int, re.Match[str]]) -> dict[int, tuple[re.Match[str], float]]:
    """The labels beside those in hours that are in another unit, as "30min" is beside "2h"."""
    others = {}
    for form in (form for form in _FORMS if form.unit in _IN_HOURS):
        for i, label in enumerate(labels):
            if i not in found and (match := re.search(form.pattern, label, re.IGNORECASE)):
                others[i] = match, _IN_HOURS[str(form.unit)]
    return others


def _with_days(times: Array, rests: list[str]) -> tuple[Array, list[str]]:
    """Hours of the day count on from the first day. Beside longer times, a day only repeats what they say."""
    days = [re.search(_DAY, rest, re.IGNORECASE) for rest in rests]
    if not all(days):
        return times, rests
    numbers = np.array([int(day[1]) for day in days if day])
    if np.ptp(times) <= 24:
        times = times + 24 * (numbers - numbers.min())
    elif pd.Series(numbers).groupby(times).nunique().max() > 1:
        return times, rests
    return times, [re.sub(_DAY, " ", rest, flags=re.IGNORECASE) for rest in rests]


def _read_as(form: _Form, labels: list[str]) -> SampleLabels | None:
    found = {i: match for i, label in enumerate(labels) if (match := re.search(form.pattern, label, re.IGNORECASE))}
    scaled = {i: (match, 1.0) for i, match in found.items()}
    if form.unit == "h" and found:
        scaled = dict(sorted((scaled | _in_hours(labels, found)).items()))
    if 2 * len(scaled) <= len(labels):
        return None
    matches = [match for match, _ in scaled.values()]
    rests = [f"{match.string[: match.start()]}{_GAP}{match.string[match.end() :]}" for match in matches]
    texts, doubt = _without_copy_numbers([match["time"].replace("p", ".") for match in matches])
    if form.unit == "h" and all(re.fullmatch(r"[0-2]\d[0-5]\d", text) for text in texts):
        doubt = f"{matches[-1].string!r} may be that many hours, or a time of day"

    def part(*names: str) -> Array:
        return np.array([sum(float(match.groupdict().get(name) or 0) for name in names) for match in matches])

    times = np.array(texts, dtype=float) * [factor for _, factor in scaled.values()]
    times = _signs(matches) * (times + part("minutes", "after", "spelt") / 60) + 24 * part("days")
    for rest, match in zip(rests, matches, strict=True):
        if form.unit and form.is_plain and re.search(form.pattern, rest, re.IGNORECASE):
            doubt = f"{match.string!r} holds two times"
    if form.unit == "h":
        times, rests = _with_days(times, rests)
    clocks = pd.Series([(match.groupdict().get("clock") or "").upper() for match in matches])
    if (clocks.groupby(times).nunique() > 1).sum() > 1:  # ZT is under light and dark, and CT in constant conditions
        rests = [f"{clock} {rest}" for clock, rest in zip(clocks, rests, strict=True)]
    return SampleLabels(np.array(list(scaled)), times, form.unit, rests, form.is_plain, doubt)


def read_labels(labels: list[str]) -> SampleLabels | None:
    """None unless most of them hold a time, in one form."""
    readings = (reading for form in _FORMS if (reading := _read_as(form, labels)))
    first = next(readings, None)
    if first is None or len(np.unique(first.times)) >= MIN_TIMES:
        return first
    return next((reading for reading in readings if len(np.unique(reading.times)) >= MIN_TIMES), first)


def _marks_replicates(words: pd.Series, times: Array, letters_may: bool) -> bool:
    """Whether the words at one place in the labels only count the replicates, or name each sample."""
    distinct = sorted(set(words.str.lower()) - {""})
    if pd.Series(times).groupby(words.to_numpy()).nunique().max() < MIN_TIMES:
        return True
    if all(word.isdecimal() for word in distinct):
        numbers = [int(word) for word in distinct]
        return min(numbers, default=0) <= 1 and max(numbers, default=0) <= len(numbers) + 1
    is_lettered = "".join(distinct) in ("abcdefghijklmnop"[: len(distinct)], "iiiiii", "iiiiiiiv")
    return (is_lettered and letters_may) or (set(distinct) == {"l", "d"} and words.groupby(times).nunique().max() == 1)


def conditions_in(labels: SampleLabels) -> list[str] | None:
    """What differs between the labels, beyond their times and the marks of replicates. None if nothing does."""
    bare = [re.sub(_REPLICATE, " ", rest, flags=re.IGNORECASE) for rest in labels.rests]
    split = [re.findall(_WORD, rest) for rest in bare]
    # Letters count replicates only after the time, and where no other mark does.
    marks = {tuple(re.findall(_REPLICATE, rest.lower())) for rest in labels.rests}
    first_letter = min(len(re.findall(_WORD, rest.partition(_GAP)[0])) for rest in bare) if len(marks) < 2 else np.inf
    words = pd.DataFrame(split, dtype=object).fillna("")
    words = words.map(lambda word: match[1] if (match := re.fullmatch(_NUMBERED_ANIMAL, word, re.IGNORECASE)) else word)
    if len({len(each) for each in split}) > 1:  # the last words, which mark the replicates, must line up
        lasts = pd.Series([each[-1] if each else "" for each in split], dtype=object)
        if _marks_replicates(lasts, labels.times, len(marks) < 2):
            words = pd.DataFrame(
                [row[: len(each) - 1] for row, each in zip(words.to_numpy().tolist(), split, strict=True)]
            ).fillna("")
    varying = [place for place in range(words.shape[1]) if words[place].nunique() > 1]
    kept = [place for place in varying if not _marks_replicates(words[place], labels.times, place >= first_letter)]
    return [" ".join(filter(None, row)) or "other" for row in words[kept].to_numpy()] if kept else None
