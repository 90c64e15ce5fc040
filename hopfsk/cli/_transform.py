"""hopfsk transform."""

import argparse
import sys

import numpy as np

from .._fitted.views import view
from ..io.models import load
from ..pipeline import _parts
from ._inputs import read_files
from ._outputs import Folder, samples_table, write_tables
from ._terminal import tell


def run(arguments: argparse.Namespace) -> None:
    try:
        ssm = _parts(load(arguments.model))[1]
    except TypeError:
        raise ValueError(f"{arguments.model} holds only a GP. Pass a smoother or a pipeline.") from None
    names, n_channels = ssm._schema.channel_names or [], len(ssm.coef_)
    arguments.input = arguments.input or list(ssm._schema.input_names)
    if len(arguments.input) != ssm._fitted.n_inputs:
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
    channels, step, stretch = [recording.channels[c] for c in order], ssm.sampling_interval_, 1.0
    if n_channels > 1 and names and channels != names:
        tell(f"Warning: the channels {channels} stand in, by position, for the model's {names}.")
    if recording.unit == "samples":
        stretch = step / recording.dt
        tell(f"The model's interval of {step:g} is assumed.")
    elif not np.isclose(recording.dt, step, rtol=0.3, atol=0):
        tell(
            f"Warning: the model was fitted at an interval of {step:g}, not {recording.dt:g}. "
            "If the time units differ, give --dt."
        )
    tables = (
        samples_table(
            name,
            channels,
            view(
                ssm._fitted,
                stretch * times,
                values[:, order],
                inputs=values[:, len(recording.channels) :] if recording.inputs else None,
            ),
        )
        for name, times, values in zip(recording.names, recording.times, recording.trajectories, strict=True)
    )
    if arguments.out is None:
        write_tables(tables, sys.stdout)
    else:
        Folder(arguments.out, ["samples.csv"], [arguments.model, *arguments.files]).write_tables("samples.csv", tables)
        tell(f"Wrote samples.csv to {arguments.out}")
