"""The group and the stratum of each trace, from its name or from a file."""

import argparse
import csv
import re
from pathlib import Path

from ..each import _ONE_GROUP
from ..io._formats.text import decode, delimiter_in_every
from ..io._sample_sheet import CONDITION_WORDS
from ..io.recordings import Recording
from ._terminal import tell

_UNLISTED = "no group"
_MAX_GROUPS = 200  # empirical; more names that seldom repeat are those of genes with several probes


def _read_rows(path: Path) -> list[list[str]]:
    try:
        lines = [line for line in decode(path.read_bytes(), None, []).splitlines() if line.strip() and line[0] != "#"]
        return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter_in_every(lines))]
    except (ValueError, csv.Error):
        raise ValueError(
            f"{path} is not a table of text. Save it as CSV, with a trace's name and its group in each row."
        ) from None


def _from_file(recording: Recording, path: Path, column: str = "group", stratum: str = "") -> list[str]:
    """The file has names and labels, or one label for each trace in order."""
    labels, n, rows = recording.groups, len(recording.groups), _read_rows(path)
    if rows and all(len(row) == 1 for row in rows):
        if len(rows) not in (n, n + 1):
            raise ValueError(f"{path} has {len(rows)} groups for {n} traces. Give one for each, or a name before each.")
        return [row[0] for row in rows[-n:]]
    heads = [cell.casefold() for cell in rows[0]] if rows else []
    others = [i for i, head in enumerate(heads) if i and head != stratum]
    named = [i for i in others if re.search(CONDITION_WORDS, heads[i])]
    group_at = heads.index(column) if column in heads else [*named, *others, 1][0]
    if column not in heads and len(others) > 1:
        tell(f"The column {rows[0][group_at]!r} of {path.name} was used. To use another, name it {column!r}.")
    listed: dict[str, str] = {}
    for name, group in ((row[int(group_at == 0)], row[group_at]) for row in rows if len(row) > max(group_at, 1)):
        if listed.setdefault(name, group) != group:
            raise ValueError(f"{path} puts {name!r} in both {listed[name]!r} and {group!r}. Keep one of them.")
    groups = [
        listed.get(name) or listed.get(label) or _UNLISTED for name, label in zip(recording.names, labels, strict=True)
    ]
    if set(groups) == {_UNLISTED}:
        raise ValueError(f"{path} names none of the traces. Begin each row with a name such as {recording.names[0]!r}.")
    if left := [name for name, group in zip(recording.names, groups, strict=True) if group == _UNLISTED]:
        tell(f"{len(left)} traces, such as {left[0]!r}, are not in {path.name}. Their group is {_UNLISTED!r}.")
    known = {*recording.names, *labels}
    if unused := [name for name in list(listed)[1:] if name not in known]:
        tell(f"{len(unused)} names in {path.name}, such as {unused[0]!r}, match no trace.")
    return groups


def _from_names(recording: Recording) -> list[str]:
    """Conditions form the groups, or else repeated names do."""
    labels, n = recording.groups, len(recording.groups)
    if len(set(recording.conditions)) > 1:
        return recording.conditions
    return labels if len(set(labels)) < n and len(set(labels)) <= max(_MAX_GROUPS, n / 4) else [_ONE_GROUP] * n


def _split(groups: list[str], place: int) -> tuple[list[str], list[str]]:
    """Each label without one of its words, and that word."""
    split = [group.replace("_", " ").split() if " " not in group else group.split() for group in groups]
    for group, words in zip(groups, split, strict=True):
        if len(words) < 2 or not -len(words) <= place < len(words):
            raise ValueError(
                f"--within finds no stratum in the group {group!r}. Name the groups as in 'mutant Per2', or give the "
                "name of a column in the file of --groups."
            )
    strata = [words.pop(place) for words in split]
    return [" ".join(words) for words in split], strata


def find_groups(recording: Recording, arguments: argparse.Namespace) -> tuple[list[str], list[str] | None]:
    """The group of each trace, and with --within its stratum."""
    stratum = (arguments.within or "").casefold()
    groups = _from_file(recording, arguments.groups, stratum=stratum) if arguments.groups else _from_names(recording)
    if (within := arguments.within) is None:
        return groups, None
    if arguments.groups and within.casefold() in map(str.casefold, _read_rows(arguments.groups)[0]):
        return groups, _from_file(recording, arguments.groups, within.casefold())
    if within.removeprefix("-").isdecimal():
        return _split(groups, int(within))
    if not Path(within).is_file():
        raise ValueError(
            f"--within {within!r} is no column in a file of --groups, no file, and no position of a word in the "
            "groups' names. Leave out its value to take the last word."
        )
    return groups, _from_file(recording, Path(within), "within")
