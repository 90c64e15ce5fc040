"""The output folder, which holds the results of one run."""

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ._csv import Table, as_csv
from ._terminal import tell

# How each result begins. A file of the same name that begins otherwise is the user's own.
_OPENINGS = {
    "samples.csv": rb"trajectory,time,phase,phase_lower,",
    "cycles.csv": rb"trajectory,start,length,half_range\n",
    "responses.csv": rb"input,phase,phase_response,",
    "traces.csv": rb"name,period,period_lower,period_upper,omega,",
    "comparison.csv": rb"quantity,group,reference,difference,lower,",
    "links.csv": rb"source,target,p_value,q_value,",
    "functions.csv": rb"source,target,phase_difference,",
    "estimates.json": rb'(?s).*"omega": .*"floquet_exponent": ',
    "report.html": rb"<!doctype html>.*<title>hopfsk: ",
    "model.hopfsk": rb"PK",
    "models/*.hopfsk": rb"PK",
}
_OPENING_BYTES = 2000


def _results_in(folder: Path) -> Iterator[Path]:
    for pattern, opening in _OPENINGS.items():
        for path in folder.glob(pattern):
            if path.is_file() and not path.is_symlink() and ("*" not in pattern or path.stem.isdecimal()):
                with path.open("rb") as file:
                    is_ours = re.match(opening, file.read(_OPENING_BYTES))
                if is_ours:
                    yield path


class Draft:
    """Results on their way to the folder."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def place_for(self, name: str) -> Path:
        path = self._path / name
        path.parent.mkdir(exist_ok=True)
        return path

    def write_text(self, name: str, text: str) -> None:
        self.place_for(name).write_bytes(text.encode("utf-8", "replace"))

    def write_tables(self, name: str, tables: Iterable[Table]) -> None:
        with self.place_for(name).open("w", encoding="utf-8", errors="replace", newline="") as file:
            file.writelines(as_csv(tables))


class Folder:
    """It checks every name before the work begins, so that no input is overwritten."""

    def __init__(self, path: Path, names: Sequence[str], inputs: Sequence[Path]) -> None:
        self._path = path
        self._inputs = inputs
        if path.exists() and not path.is_dir():
            raise ValueError(f"--out {path} is a file. Name a folder.")
        for target in (path / name for name in names):
            if self._is_input(target):
                raise ValueError(f"{target} is an input and would be overwritten. Choose another folder with --out.")
        path.mkdir(parents=True, exist_ok=True)

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(path.samefile(source) for source in self._inputs)

    @contextmanager
    def rewritten(self) -> Iterator[Draft]:
        """The earlier results stay as they are until all the new ones have been written."""
        staging = Path(tempfile.mkdtemp(prefix=".hopfsk-", dir=self._path))
        try:
            yield Draft(staging)
            self._take_over(staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def _take_over(self, staging: Path) -> None:
        names = sorted(path.relative_to(staging) for path in staging.rglob("*") if path.is_file())
        for name in names:
            (self._path / name).parent.mkdir(exist_ok=True)
            if (self._path / name).is_dir():
                raise ValueError(f"{self._path / name} is a folder. Move it, or choose another with --out.")
        earlier = [path for path in _results_in(self._path) if not self._is_input(path)]
        for path in earlier:
            path.unlink()
        for name in names:
            (staging / name).replace(self._path / name)
        if any(path.parent != self._path for path in earlier):
            with suppress(OSError):  # it is not empty
                (self._path / "models").rmdir()
        tell(f"Wrote {_listed(names)} to {self._path}")
        if removed := sorted({path.relative_to(self._path) for path in earlier} - set(names)):
            tell(f"Removed what an earlier run left there: {_listed(removed)}")


def _listed(names: list[Path]) -> str:
    return ", ".join(dict.fromkeys(name.parts[0] + "/" * (len(name.parts) > 1) for name in names))
