"""Reads the files of one command as one recording."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import START
from .._data.gaps import note_on_gaps
from ..io._table import unique_names
from ..io._times import SECONDS
from ..io.recordings import Recording, _printable, read_recording

_FLAGS = (
    "time_column",
    "columns",
    "dt",
    "rate",
    "trajectory_column",
    "decimal",
    "date_order",
    "encoding",
    "sheet",
    "variable",
    "input",
    "skip_rows",
    "header_row",
    "transpose",
    "from_",
    "to",
    "missing",
    "table",
    "time_zone",
    "samples",
)


def frames_of(recording: Recording) -> list[pd.DataFrame]:
    """A frame for each trajectory, with the times in front unless they are even."""
    names = [*recording.channels, *recording.inputs]
    if not recording.regular:
        time = "time" + "_" * max(map(len, names)) * ("time" in names)
        return [pd.DataFrame(values, columns=[time, *names]) for values in recording.with_times()]
    columns = pd.Index(names)  # built once, for thousands of frames
    frames = [pd.DataFrame(values, columns=columns) for values in recording.trajectories]
    for frame, times in zip(frames, recording.times, strict=True):
        frame.attrs[START] = float(times[0])
    return frames


def clock_of(recording: Recording) -> dict[str, Any]:
    """The parameter that gives an estimator the times of those frames."""
    return {"dt": recording.dt} if recording.regular else {"time_column": 0}


def _read_file(path: Path, options: dict[str, Any]) -> Recording:
    recording = read_recording(path, **options)
    note = None if recording.regular else note_on_gaps([(times, 0.0) for times in recording.times])
    return replace(recording, notes=[*recording.notes, note]) if note else recording


def input_files(arguments: argparse.Namespace) -> list[Path]:
    """All that a command reads, which it must not overwrite."""
    tables = (getattr(arguments, name, None) for name in ("model", "samples", "groups", "within"))
    return [*arguments.files, *(Path(each) for each in tables if each and Path(each).is_file())]


def read_each(arguments: argparse.Namespace, **overrides: Any) -> list[Recording]:
    options: dict[str, Any] = (
        {name: getattr(arguments, name) for name in _FLAGS} | {"layout": arguments.layout or "channels"} | overrides
    )
    return [_read_file(path, options) for path in arguments.files]


def read_files(arguments: argparse.Namespace, **overrides: Any) -> Recording:
    return joined(arguments.files, read_each(arguments, **overrides))


def joined(files: list[Path], recordings: list[Recording]) -> Recording:
    first = recordings[0]
    if len(recordings) == 1:
        return first
    parts = []
    for path, recording in zip(files, recordings, strict=True):
        same_names = sorted(recording.channels) == sorted(first.channels)
        if not same_names and not len(recording.channels) == len(first.channels) == 1:
            raise ValueError(
                f"{path} has the channels {recording.channels}, but {files[0]} has {first.channels}. "
                "Choose common ones with --columns."
            )
        if recording.unit != first.unit and not (recording.unit in SECONDS and first.unit in SECONDS):
            units = [unit or "an unnamed unit" for unit in (recording.unit, first.unit)]
            raise ValueError(
                f"{path} counts time in {units[0]}, but {files[0]} in {units[1]}. "
                "Name the unit in each header, as in 'time (h)', or fit them apart."
            )
        factor = 1.0 if recording.unit == first.unit else SECONDS[str(recording.unit)] / SECONDS[str(first.unit)]
        order = [recording.channels.index(name) for name in first.channels] if same_names else [0]
        order += range(len(order), len(order) + len(recording.inputs))
        stem = _printable(path.stem)
        prefix = "" if recording.names == [stem] else f"{stem}: "
        parts.append(
            replace(
                recording,
                trajectories=[values[:, order] for values in recording.trajectories],
                times=[times * factor for times in recording.times],
                dt=recording.dt * factor,
                names=[prefix + name for name in recording.names],
                groups=[prefix + group for group in recording.groups],
                times_of_day=[time * factor for time in recording.times_of_day],
                notes=[f"{_printable(path.name)}: {note}" for note in recording.notes],
            )
        )
    lists = {
        name: [item for part in parts for item in getattr(part, name)]
        for name in ("trajectories", "times", "names", "groups", "problems", "notes", "times_of_day")
    }
    for name in ("conditions", "measured"):
        is_told = all(getattr(part, name) for part in parts)
        lists[name] = [item for part in parts for item in getattr(part, name)] * is_told
    regular = all(part.regular and np.isclose(part.dt, first.dt, atol=0) for part in parts)
    return replace(first, **lists | {"names": unique_names(lists["names"]), "regular": regular})  # type: ignore[arg-type]
