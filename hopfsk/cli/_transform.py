"""hopfsk transform."""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._data.trajectories import read_trajectories
from .._smoother import warn_of_findings
from ..io.models import load
from ..modes import OscillatorModes
from ..pipeline import _parts
from ._csv import as_csv, write_csv
from ._folder import Folder
from ._inputs import input_files, read_files
from ._outputs import samples_table
from ._terminal import print_as_a_file, tell


def run(arguments: argparse.Namespace) -> None:
    try:
        front, ssm, _ = _parts(load(arguments.model))
    except TypeError:
        raise ValueError(f"{arguments.model} holds no smoother. Pass a model that `hopfsk fit` wrote.") from None
    if any(isinstance(step, OscillatorModes) for step in front):
        raise ValueError(f"{arguments.model} takes out other modes first. Apply it in Python, with hopfsk.load.")
    names = ssm._schema.channel_names or []
    n_channels = ssm._schema.n_channels
    arguments.input = arguments.input or list(ssm._schema.input_names)
    if len(arguments.input) != len(ssm._schema.input_names):
        raise ValueError(
            f"--input must name one column for each of the model's inputs, {list(ssm._schema.input_names)}."
        )
    recording = read_files(arguments)
    if names and set(names) <= set(recording.channels):
        order = [recording.channels.index(name) for name in names]
    else:
        if n_channels == 1 and arguments.layout is None:
            recording = read_files(arguments, layout="traces")
        if len(recording.channels) != n_channels:
            raise ValueError(
                f"The model needs {n_channels} channels{f' ({names})' * bool(names)}, but the file has "
                f"{len(recording.channels)}. Choose them with --columns."
            )
        order = list(range(n_channels))
    tell("\n".join(recording.notes))
    channels = [recording.channels[c] for c in order]
    step = ssm.sampling_interval_
    stretch = 1.0
    if n_channels > 1 and names and channels != names:
        tell(f"Warning: the channels {channels} stand in, by position, for the model's {names}.")
    if recording.unit == "samples":
        stretch = step / recording.dt
        tell(f"The model's interval of {step:g} is assumed.")
    elif not np.isclose(recording.dt, step, rtol=0.3, atol=0):
        tell(
            f"Warning: the model was fitted at an interval of {step:g}, not {recording.dt:g}. "
            "The file's times must be in the model's unit."
        )
    order += range(len(recording.channels), len(recording.channels) + len(recording.inputs))
    pairs = zip(recording.times, recording.trajectories, strict=True)
    rows = [np.column_stack([stretch * times, values[:, order]]) for times, values in pairs]
    trajectories = read_trajectories(rows, 0, None, range(-len(recording.inputs), 0))
    findings = []

    def tables() -> Iterator[pd.DataFrame]:
        for i, name in enumerate(recording.names):
            findings.append((view := ssm._view(trajectories, i)).finding)
            yield samples_table(name, channels, view)

    if arguments.out is None:
        print_as_a_file(as_csv(tables()))
    else:
        folder = Folder(arguments.out, "transform", ["samples.csv"], input_files(arguments))
        with folder.rewritten() as draft:
            write_csv(draft.place_for("samples.csv"), tables())
    warn_of_findings(np.array(findings, dtype=object), recording.names)
