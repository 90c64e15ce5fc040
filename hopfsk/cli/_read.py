"""hopfsk read."""

import argparse
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..io.recordings import Recording
from ._groups import find_groups
from ._inputs import read_files
from ._trains import Trains, read_trains

_SHOWN = 6  # names, rows and columns; a choice of layout


def _listed(items: Iterable[object]) -> str:
    texts = [f"{item:.10g}" if isinstance(item, float) else str(item) for item in items]
    return ", ".join(texts if len(texts) <= _SHOWN + 2 else [*texts[:_SHOWN], "...", texts[-1]])


def _first_rows(recording: Recording) -> str:
    """Of the first trajectory, beside the others that share its times."""
    columns = {"time": recording.times[0][:_SHOWN]}
    for name, times, values in list(zip(recording.names, recording.times, recording.trajectories, strict=True))[
        :_SHOWN
    ]:
        if np.array_equal(times, recording.times[0]):
            for channel, column in zip([*recording.channels, *recording.inputs], values[:_SHOWN].T, strict=True):
                label = channel if len(recording.names) == 1 else name if values.shape[1] == 1 else f"{name}: {channel}"
                columns[label + " " * (label in columns)] = column
    return str(pd.DataFrame(columns).iloc[:, : _SHOWN + 1].to_string(index=False, float_format="{:.6g}".format))


def _described(recording: Recording, groups: list[str]) -> str:
    times = np.unique(np.concatenate(recording.times))
    n_missing = sum(np.isnan(values).sum() for values in recording.trajectories)
    replicates = max(np.unique(each, return_counts=True)[1].max() for each in recording.times)
    sizes = pd.Series(groups).value_counts(sort=False)
    rows = {
        "times": f"{len(times)}, in {recording.unit or 'an unnamed unit'}: {_listed(times)}",
        "replicates": f"up to {replicates} at one time" * int(replicates > 1),
        "traces": f"{len(recording.names)}: {_listed(recording.names)}",
        "channels": _listed(recording.channels),
        "inputs": _listed(recording.inputs),
        "groups": _listed(f"{group} ({n})" for group, n in sizes.items()) * (len(sizes) > 1),
        "missing": f"{n_missing} values" * int(n_missing > 0),
        "unreadable": _listed(filter(None, recording.problems)),
    }
    table = "\n".join(f"{label:<11} {text}" for label, text in rows.items() if text)
    return "\n\n".join([table, "\n".join(recording.notes), _first_rows(recording)])


def _described_trains(trains: Trains) -> str:
    rows = [f"{name}: {_listed(times)}" for name, times in zip(trains.names, trains.times, strict=True)]
    return "\n".join([*trains.notes, "", f"The times of the events, in {trains.unit or 'an unnamed unit'}:", *rows])


def run(arguments: argparse.Namespace) -> None:
    if arguments.events or arguments.intervals:
        print(_described_trains(read_trains(arguments)))
    else:
        recording = read_files(arguments, keep_bad_traces=arguments.each)
        print(_described(recording, find_groups(recording, arguments)[0]))
