"""The plain text of activity monitors: Actiwatch's AWD, and TriKinetics' DAM."""

import re

import numpy as np
import pandas as pd

from .grid import Grid, Refusal, check_cells

_AWD_HEADER = re.compile(
    r".*\n\s*\d{1,2}[-/ .]\w{1,9}[-/ .]\d{2,4}\s*\n\s*\d{1,2}:\d\d.*\n\s*(\w{1,2})\s*\n.*\n[ \t]*(.?).*\n.*\n"
)
_AWD_EPOCHS = {"1": 15, "2": 30, "4": 60, "8": 120, "20": 300, "81": 2, "C1": 5, "C2": 10}  # in seconds
_AWD_SENSORS = {"I": "pressure", "S": "sound", "T": "temperature"}  # by the serial number; the others sense light
_DAM_ROW = re.compile(r"\s*\d+\t\d{1,2} [A-Za-z]{3} \d\d\t\d{1,2}:\d\d:\d\d(\t[^\t\n]*){39}\t?(\n|$)")
_DAM_STATUS = 3  # the format's position of that column, as are the next two
_DAM_KIND = 7
_DAM_LIGHT = 9
_DAM_TUBES = 32  # in a monitor


def read_awd(text: str) -> Grid | None:
    """Read an AWD file. None if the text has no such header."""
    if not (header := _AWD_HEADER.match(text)):
        return None
    if not (epoch := _AWD_EPOCHS.get(header[1].upper())):
        raise Refusal(f"Its epoch code {header[1]!r} is not known. Give --skip-rows 7, and the epoch with --dt.")
    rows = [[cell.strip() for cell in line.split(",")] for line in text[header.end() :].rstrip().split("\n")]
    check_cells(len(rows) * max(map(len, rows)))
    cells = pd.DataFrame(rows, index=range(8, 8 + len(rows)))
    unit, step = ("min", epoch / 60) if epoch >= 60 else ("s", epoch)
    names = ["activity", _AWD_SENSORS.get(header[2].upper(), "light"), *[""] * cells.shape[1]][: cells.shape[1]]
    cells[len(names)] = step * np.arange(len(cells))
    notes = [f"It is an AWD file that starts at {' '.join(line.strip() for line in text.splitlines()[1:3])}."]
    return Grid(cells, notes, None, [*names, f"time ({unit})"], len(names), optional=tuple(range(1, len(names))))


def read_dam(text: str) -> Grid | None:
    """Read a DAM file. None if the first line is no monitor's."""
    if not _DAM_ROW.match(text):
        return None
    lines = {number: line.strip().split("\t") for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    check_cells(len(lines) * _DAM_TUBES)
    rows = pd.DataFrame(list(lines.values()), index=list(lines))
    notes = ["It is a DAM monitor file."]
    if len(kinds := list(rows[_DAM_KIND].dropna().unique())) > 1:
        kind = next((kind for kind in kinds if kind.upper() == "CT"), kinds[0])
        rows = rows[rows[_DAM_KIND] == kind]
        notes = [*notes, f"Of its kinds of reading, {', '.join(kinds)}, only {kind} was kept."]
    cells = rows.loc[:, [*range(_DAM_LIGHT + 1, _DAM_LIGHT + 1 + _DAM_TUBES), _DAM_LIGHT]].set_axis(
        range(_DAM_TUBES + 1), axis=1
    )
    if (failed := (rows[_DAM_STATUS] != "1") | cells.isna().any(axis=1)).any():
        cells.loc[failed, : _DAM_TUBES - 1] = "NaN"
        notes.append(f"{failed.sum()} readings that failed or were cut short count as missing.")
    stamps = pd.to_datetime(rows[1] + " " + rows[2], format="%d %b %y %H:%M:%S", errors="coerce")
    cells[_DAM_TUBES + 1] = stamps.dt.strftime("%Y-%m-%d %H:%M:%S")
    names = [*(f"tube {i + 1}" for i in range(_DAM_TUBES)), "light", "date"]
    return Grid(cells, notes, None, names, _DAM_TUBES + 1, optional=(_DAM_TUBES,))
