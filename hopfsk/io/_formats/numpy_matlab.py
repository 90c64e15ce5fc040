"""NumPy's and MATLAB's files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat, whosmat

from .grid import Grid, Interval, Refusal, check_cells, check_unpacked, choose, library

# Names of sampling scalars, from the least ambiguous. A bare "rate" may be that of a stimulus, or of a heart.
_OWN_RATE = r"fs|sr|srate|sfreq|sampl(e|ing)_?(rate|freq\w*)"
_STEP = r"dt|sampl(e|ing)_?(interval|period)"
_SCALARS = _OWN_RATE, _STEP, "rate"


def _columns(name: str, array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """The named columns of an array. A complex column becomes two."""
    named = (
        [(name, array)]
        if array.ndim == 1
        else [(f"{name} {i + 1}" * bool(name), each) for i, each in enumerate(array.T)]
    )
    if array.dtype.kind != "c":
        return named
    return [(f"{label} {part}".strip(), getattr(each, part)) for label, each in named for part in ("real", "imag")]


def _grid(columns: list[tuple[str, np.ndarray]], notes: list[str]) -> Grid:
    cells = pd.DataFrame({i: values for i, (_, values) in enumerate(columns)}, copy=False)
    return Grid(cells.set_axis(cells.index + 1), notes, names=[name for name, _ in columns])


def from_array(array: np.ndarray, notes: list[str]) -> Grid:
    if array.dtype.names:
        return _grid([pair for name in array.dtype.names for pair in _columns(name, array.ravel()[name])], notes)
    if array.dtype.kind not in "fiubc" or not 1 <= array.ndim <= 3:
        raise Refusal(f"It holds {array.dtype} in the shape {array.shape}. Save numbers as (n_times, n_channels).")
    if array.ndim == 3:
        labels = np.repeat(np.arange(len(array)), array.shape[1])
        return _grid([("trajectory", labels), *_columns("column", array.reshape(len(labels), -1))], notes)
    array = array.reshape(-1, 1) if array.size == max(array.shape) else array
    if array.dtype.kind == "c":
        return _grid(_columns("", array), notes)
    return Grid(pd.DataFrame(array, index=range(1, len(array) + 1), copy=False), notes, names=[""] * array.shape[1])


def _flattened(contents: dict[str, Any], prefix: str = "") -> dict[str, np.ndarray]:
    out: dict[str, np.ndarray] = {}
    for name, value in contents.items():
        if isinstance(value, dict):
            out |= _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            out[prefix + name] = (
                np.squeeze(value) if isinstance(value, np.ndarray | int | float | np.number) else np.array("")
            )
    return out


def _stated_intervals(variables: dict[str, np.ndarray], signal: str) -> dict[str, Interval]:
    """The intervals that scalars state, by name, from the likeliest.

    First come those in or around the signal's own struct, and then the least ambiguous names.
    """
    ranked = []
    for name, value in variables.items():
        struct, dot, field = name.rpartition(".")
        kinds = [i for i, pattern in enumerate(_SCALARS) if re.fullmatch(pattern, field, re.IGNORECASE)]
        if kinds and value.ndim == 0 and value.dtype.kind in "fiu" and 0 < value < np.inf:
            is_around = signal.startswith(struct + dot)
            rank = field.lower() == "rate", not is_around, -len(struct) * is_around, kinds[0], name
            step, unit = (float(value), None) if _SCALARS[kinds[0]] == _STEP else (1 / float(value), "s")
            ranked.append((rank, name, Interval(step, unit, f"the variable {name!r} = {value:g}")))
    return {name: interval for _, name, interval in sorted(ranked)}


def _from_variables(contents: dict[str, Any], variable: str | None) -> Grid:
    """A grid from the variables of a file.

    Variables that share a length become columns. A matrix that has it in its rows is turned.
    """
    every = _flattened(contents)
    arrays = {name: a for name, a in every.items() if a.dtype.kind in "fiubc" and a.size > 3}
    if variable is not None or not arrays:
        arrays |= {name: a for name, a in every.items() if a.dtype.names and a.size > 3}
    lengths = set.intersection(*(set(a.shape) if a.ndim < 3 else set() for a in arrays.values())) if arrays else set()
    if variable is None and len(arrays) > 1 and lengths and not any(a.dtype.names for a in arrays.values()):
        pairs = ((name, a if len(a) == max(lengths) else a.T) for name, a in arrays.items())
        grid = _grid(
            [column for pair in pairs for column in _columns(*pair)], [f"The variables are {', '.join(arrays)}."]
        )
    else:
        name, array = choose(arrays, variable, "variable")
        grid = from_array(array, [f"The variable is {name!r}."])
        arrays = {name: array}
    used = list(arrays)
    if stated := _stated_intervals(every, used[0]):
        (name, first), *rest = stated.items()
        rivals = tuple(other.source for _, other in rest if not np.isclose(other.step, first.step, 1e-6, 0))
        grid.interval = first._replace(rivals=rivals)
        used.append(name)
    left = [name for name in every if name not in used]
    grid.notes += [f"Left out: the variables {', '.join(left[:12])}{', ...' * (len(left) > 12)}."] * bool(left)
    return grid


def read_npy(path: Path) -> Grid:
    return from_array(np.load(path, mmap_mode="r", allow_pickle=False), [])


def read_npz(path: Path, variable: str | None) -> Grid:
    with np.load(path, allow_pickle=False) as archive:
        return _from_variables(dict(archive), variable)


def read_matlab(path: Path, variable: str | None) -> Grid:
    check_cells(sum(np.prod(shape, dtype=float) for _, shape, _ in whosmat(str(path), appendmat=False)))
    return _from_variables(loadmat(path, appendmat=False, simplify_cells=True), variable)


def read_matlab_hdf5(path: Path, variable: str | None) -> Grid:
    h5py = library("h5py", "MATLAB 7.3")
    reader = library("pymatreader", "MATLAB 7.3")
    sizes = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    check_unpacked(sum(sizes))
    return _from_variables(dict(sorted(reader.read_mat(path).items())), variable)  # its own order is that of a set
