"""Checks of parameters, with errors that name them."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from .._runtime.arrays import Array

_MAX_STEPS = 5_000_000  # a time budget: each is a call in Python, so these take many minutes
_MAX_VALUES = 200_000_000  # a memory budget: 1.6 GB of floats


def check_count(name: str, value: Any, lowest: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise ValueError(f"{name} must be a whole number of at least {lowest}; got {value!r}.")


def check_simulation(name: str, n_steps: Any, n_columns: int) -> None:
    """Check the length of a forecast or a sample that has `n_columns` values at each step."""
    check_count(name, n_steps)
    if n_steps > _MAX_STEPS:
        raise ValueError(f"{name}={n_steps} is above the limit of {_MAX_STEPS:,} steps. Ask for fewer.")
    if int(n_steps) * n_columns > _MAX_VALUES:
        raise ValueError(
            f"{name}={n_steps} would give {int(n_steps) * n_columns:,} values over all trajectories and channels, and "
            f"the limit is {_MAX_VALUES:,}. Ask for fewer steps, or for fewer trajectories at a time."
        )


def check_positive(name: str, value: Any, zero: bool = False) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))
    if not number or not (float(value) >= 0 if zero else float(value) > 0):
        raise ValueError(f"{name} must be a finite number {'of at least' if zero else 'above'} 0; got {value!r}.")


def check_n_jobs(n_jobs: Any) -> None:
    if not isinstance(n_jobs, Integral | None) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}.")


def check_choice(name: str, value: Any, choices: tuple[object, ...]) -> None:
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_phases(phases: Any, name: str = "phases", single: bool = False) -> Array:
    array = np.atleast_1d(np.asarray(phases, dtype=float))
    if single and (array.shape != (1,) or not np.isfinite(array[0])):
        raise ValueError(f"{name} must be one finite angle in radians; got {phases!r}.")
    if array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError(f"phases must be a 1-D array of finite angles in radians; got shape {array.shape}.")
    return array


def as_generator(random_state: Any) -> np.random.Generator:
    """A generator from None, an integer, a RandomState or a Generator."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            f"random_state must be None, a whole number or a NumPy generator; got {random_state!r}."
        ) from None
