"""Tables and the folder that they go to."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from .._inference.trajectory_view import View
from ..io._atomic import atomic_write

CYCLES = "cycles.csv"
RESPONSES = "responses.csv"
_ROWS_AT_ONCE = 50_000

Table: TypeAlias = pd.DataFrame | dict[str, Any]  # or its columns, by name


def as_inert_text(text: object) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if str(text).lstrip()[:1] in ("=", "+", "-", "@") else str(text)


def samples_table(name: str, channels: list[str], seen: View) -> Table:
    state = seen.state
    columns = {"trajectory": np.full(len(seen.times), as_inert_text(name), dtype=object)}
    columns |= {"time": seen.numeric_times, "phase": state.phase}
    columns |= dict(zip(("phase_lower", "phase_upper"), state.phase_interval(), strict=True))
    columns |= {"radius": state.radius} | dict(
        zip(("radius_lower", "radius_upper"), state.radius_interval(), strict=True)
    )
    columns |= {"amplitude": state.amplitude}
    return columns | {f"denoised {channel}": seen.denoised[:, c] for c, channel in enumerate(channels)}


def cycles_table(cycles: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """With the trajectories by name."""
    return cycles.assign(trajectory=np.array([as_inert_text(name) for name in names])[cycles["trajectory"]])


def responses_table(model: Any) -> pd.DataFrame:
    phases, names = np.linspace(0, 2 * np.pi, 100, endpoint=False), model._schema.input_names
    columns = {"input": np.repeat(list(map(as_inert_text, names)), len(phases)), "phase": np.tile(phases, len(names))}
    for label, band in model.response_bands(phases)._asdict().items():
        for end, curve in zip(
            ("", "_lower", "_upper"), band or [np.full((len(phases), len(names)), np.nan)] * 3, strict=True
        ):
            columns[label + end] = curve.T.ravel()
    return pd.DataFrame(columns)


def _joined(tables: Iterable[Table]) -> Iterator[pd.DataFrame]:
    """Small tables are joined, as each costs far more to write than its rows do."""
    waiting: list[Table] = []
    n_rows = 0
    for table in chain(tables, [None]):
        if table is not None:
            waiting.append(table)
            n_rows += len(table[next(iter(table))])
        if waiting and (table is None or n_rows > _ROWS_AT_ONCE):
            yield pd.DataFrame({name: np.concatenate([each[name] for each in waiting]) for name in waiting[0]})
            waiting, n_rows = [], 0


def write_tables(tables: Iterable[Table], file: IO[Any]) -> None:
    for i, table in enumerate(_joined(tables)):
        table.to_csv(file, index=False, header=i == 0, lineterminator="\n")


class Folder:
    """The output folder. It checks every name before the work begins, so that no input is overwritten."""

    def __init__(self, path: Path, names: Sequence[str], inputs: Sequence[Path]) -> None:
        if path.exists() and not path.is_dir():
            raise ValueError(f"--out {path} is a file. Name a folder.")
        for target in (path / name for name in names):
            if target.exists() and any(target.samefile(source) for source in inputs):
                raise ValueError(f"{target} is an input and would be overwritten. Choose another folder with --out.")
        for parent in {path, *((path / name).parent for name in names)}:
            parent.mkdir(parents=True, exist_ok=True)
        self.path = path

    def write_text(self, name: str, text: str) -> None:
        with atomic_write(self.path / name) as file:
            file.write(text.encode("utf-8"))

    def write_tables(self, name: str, tables: Iterable[Table]) -> None:
        with atomic_write(self.path / name) as file:
            write_tables(tables, file)


def as_json(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False)
