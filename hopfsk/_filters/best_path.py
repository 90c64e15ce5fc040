"""Viterbi's best path through states on a line, where a move costs the distance moved."""

import numpy as np

from .._runtime.arrays import Array
from .._runtime.compiling import kernel


@kernel
def _viterbi(rewards: Array, gaps: Array, leap: float, totals: Array, origins: Array, path: Array) -> None:
    n_steps, n_states = rewards.shape
    for t in range(n_steps):
        origins[t, 0] = 0
        for s in range(1, n_states):
            origins[t, s] = s
            if totals[s - 1] - gaps[s - 1] > totals[s]:
                totals[s] = totals[s - 1] - gaps[s - 1]
                origins[t, s] = origins[t, s - 1]
        for s in range(n_states - 2, -1, -1):
            if totals[s + 1] - gaps[s] > totals[s]:
                totals[s] = totals[s + 1] - gaps[s]
                origins[t, s] = origins[t, s + 1]
        for s in range(1, n_states):
            if totals[s] - leap > totals[0]:
                totals[0] = totals[s] - leap
                origins[t, 0] = origins[t, s]
        for s in range(1, n_states):
            if totals[0] - leap > totals[s]:
                totals[s] = totals[0] - leap
                origins[t, s] = origins[t, 0]
        for s in range(n_states):
            totals[s] += rewards[t, s]
    state = 0
    for s in range(n_states):
        if totals[s] >= totals[state]:
            state = s
    for t in range(n_steps - 1, -1, -1):
        path[t] = state
        state = origins[t, state]


def best_path(rewards: Array, gaps: Array, leap: float = np.inf) -> Array:
    """The state at each step, from rewards of shape (n_steps, n_states) and the cost between neighbouring states.

    `leap` is the cost between the first state and any other.
    """
    if len(gaps) != rewards.shape[1] - 1:
        raise ValueError("The rewards and the gaps do not match.")
    path = np.empty(len(rewards), dtype=np.int64)
    origins = np.empty(rewards.shape, dtype=np.int16)
    _viterbi(
        np.ascontiguousarray(rewards, dtype=float), gaps.astype(float), leap, np.zeros(rewards.shape[1]), origins, path
    )
    return path
