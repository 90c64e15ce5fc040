"""Advice in the words of the command line: as flags, and without those that were already given."""

import argparse
import re
from dataclasses import replace
from typing import Any

_RANGE = "--period SHORTEST LONGEST"
_AS_FLAGS = {
    r"(?<=widen )period=\(shortest, longest\)": "--period",
    r"period=\(shortest, longest\)": _RANGE,
    r"period=\(([^,]+), ([^)]+)\)": r"--period \1 \2",
    r"([Uu]se|try) degree='auto'": r"\1 the default --degree",
    r"Use n_modes='auto'": "Leave out --modes",
    r"[Ss]et artefacts='keep'": "give --keep-artefacts",
    r"\bSet (?=\w+=')": "Give ",
    r"\bset (?=\w+=')": "give ",
    r"\b(baseline|clock|observation|pooling|regime)='(\w+)'": r"--\1 \2",
    r"\b(degree|period)=(?=\d)": r"--\1 ",
    r"a higher degree": "a higher --degree",
    r"solver='accelerated', discretization='exact' and ": "",
    r"Raise max_iter or tol\.": "Its estimates may be rough.",
    r"Look at `crossings`": "Look at the fitted phase",
    r"in periods_": "among the periods",
    r"growth_rate_ of HopfNormalFormSSM": "the growth rate of `hopfsk fit`",
    r"(hopfsk\.)?fit_each": "--each",
    r"\bVectorFieldSSM": "--model field",
    r"\bHopfNormalFormSSM": "`hopfsk fit` with its default model",
    r"\bOscillatorModes": "`hopfsk modes`",
    r"\binput_columns": "--input",
    r"\bn_modes\b": "--modes",
    r"\bn_jobs\b": "--jobs",
    r"\b(time|trajectory)_column\b": r"--\1-column",
}
# By the flag that was given, the words that would ask for it.
_ASKING = {
    "period": (rf",? (or|and) (give|choose with) {_RANGE}( if you expect a weak \w+)?", rf"(?<=Try ){_RANGE}, "),
    "drift": (r", or --baseline drift", r"--baseline drift, "),
    "each": (r" Check them with --each\.",),
}


def in_flags(text: str) -> str:
    for pattern, flag in _AS_FLAGS.items():
        text = re.sub(pattern, flag, text)
    return text


def as_flags(text: str, arguments: argparse.Namespace) -> str:
    """Also drops the advice to give what was given."""
    text, options = in_flags(text), vars(arguments)
    given = {"period": len(options.get("period") or ()) == 2, "drift": options.get("baseline") == "drift"}
    for name, patterns in _ASKING.items():
        for pattern in patterns if given.get(name, options.get(name)) else ():
            text = re.sub(pattern, "", text)
    if given["period"]:
        text = text.replace(f" If you expect a rhythm, give {_RANGE}.", "")
    return text.replace("Try or ", "Try ")


def with_flags(summary: Any, arguments: argparse.Namespace) -> Any:
    return replace(summary, warnings=[as_flags(text, arguments) for text in summary.warnings])
