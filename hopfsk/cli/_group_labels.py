"""Which group each trace is in."""

import csv
from pathlib import Path

from ..each import _ONE_GROUP
from ..io._formats.text import decode
from ..io.recordings import Recording
from ._terminal import tell

_UNLISTED = "no group"
_FEW_GROUPS = 200  # more names that seldom repeat are those of genes with several probes


def _rows(path: Path) -> list[list[str]]:
    lines = [line for line in decode(path.read_bytes(), None, []).splitlines() if line.strip() and line[0] != "#"]
    delimiter = next((mark for mark in "\t;," if lines and all(mark in line for line in lines)), "\t")
    return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]


def find_groups(recording: Recording, path: Path | None) -> list[str]:
    """From a file of names and groups, or of one group for each trace in order. Without one, from repeated names."""
    labels = recording.groups
    n = len(recording.groups)
    if path is None:
        n_labels = len(set(labels))
        return labels if n_labels < n and n_labels <= max(_FEW_GROUPS, n / 4) else [_ONE_GROUP] * n
    try:
        rows = _rows(path)
    except (ValueError, csv.Error):
        raise ValueError(
            f"{path} is not a table of text. Save it as CSV, with a trace's name and its group in each row."
        ) from None
    if rows and all(len(row) == 1 for row in rows):
        if len(rows) not in (n, n + 1):
            raise ValueError(f"{path} has {len(rows)} groups for {n} traces. Give one for each, or a name before each.")
        return [row[0] for row in rows[-n:]]
    heads = [cell.casefold() for cell in rows[0]] if rows else []
    group_at = heads.index("group") if "group" in heads else 1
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
