"""The times at which a phase passes zero."""

import numpy as np

from .._data.times import on_clock
from .._data.trajectories import Trajectories
from .._learning.waveforms.cycles import crossing_times
from .._runtime.arrays import Array


def passing_times(trajectories: Trajectories, phases: Array, dt: float, omega: float) -> list[Array]:
    """Each turn counts once, when it is first reached. Between samples far apart, the phase turns at about omega."""
    passed = []
    for i, part in enumerate(np.split(phases, trajectories.offsets[1:-1])):
        times = dt * np.arange(len(part)) if trajectories.times is None else trajectories.times[i]
        turned = omega * (times - times[0])
        path = np.unwrap(part - turned) + turned
        marks = 2 * np.pi * np.arange(np.ceil(path[0] / (2 * np.pi)), path.max() / (2 * np.pi))
        passed.append(
            on_clock(crossing_times(times, path, marks), trajectories.origins[i] if trajectories.origins else 0.0)
        )
    return passed
