"""The output folder. A command replaces only what it wrote there itself, and does so wholly or not at all."""

import hashlib
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from ._terminal import tell

RECORD = ".hopfsk-written.json"  # for each command, the name and the checksum of every file of its last run
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_MAX_NOTES = 10  # on renamed files; a choice of layout

Record = dict[str, dict[str, str]]
Move = tuple[Path, Path]


class Draft:
    """A staging folder, in which results are written before they replace the earlier ones."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def place_for(self, name: str) -> Path:
        path = self._path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def write_text(self, name: str, text: str) -> None:
        self.place_for(name).write_bytes(text.encode("utf-8", "replace"))

    def names(self) -> list[str]:
        return sorted(path.relative_to(self._path).as_posix() for path in self._path.rglob("*") if path.is_file())


class Folder:
    """The folder of --out.

    It checks the names of the main results before the work begins, so that no input passes for one of them.
    """

    def __init__(self, path: Path, command: str, main_names: Sequence[str], inputs: Sequence[Path]) -> None:
        self._path = path
        self._command = command
        self._inputs = inputs
        if path.exists() and not path.is_dir():
            raise ValueError(f"--out {path} is a file. Name a folder.")
        for target in (path / name for name in main_names):
            if self._is_input(target):
                raise ValueError(f"{target} is an input and would be overwritten. Choose another folder with --out.")
        path.mkdir(parents=True, exist_ok=True)

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(source.exists() and path.samefile(source) for source in self._inputs)

    @contextmanager
    def rewritten(self) -> Iterator[Draft]:
        """Yield a draft, and commit it. The earlier results stay as they are until all the new ones are written."""
        staging = Path(tempfile.mkdtemp(prefix=".hopfsk-", dir=self._path))
        try:
            yield (draft := Draft(staging))
            self._commit(draft)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def _read_record(self) -> Record:
        """The record of what earlier runs wrote. Without a sound one, every file counts as the user's."""
        try:
            return {command: dict(files) for command, files in json.loads((self._path / RECORD).read_bytes()).items()}
        except (OSError, ValueError, TypeError, AttributeError):
            return {}

    def _has_content(self, name: str, checksum: str) -> bool:
        path = self._path / name
        is_inside = not Path(name).anchor and ".." not in Path(name).parts
        with suppress(PermissionError):  # another program holds it
            return is_inside and path.is_file() and not path.is_symlink() and _checksum(path) == checksum
        return False

    def _free_name(self, name: str, mark: str, reusable: Sequence[str] = ()) -> str:
        path = Path(name)
        marks = (mark if i == 1 else f"{mark}-{i}" for i in count(1))
        names = (path.with_stem(f"{path.stem}-{each}").as_posix() for each in marks)
        return next(each for each in names if each in reusable or not os.path.lexists(self._path / each))

    def _commit(self, draft: Draft) -> None:
        record = self._read_record()
        earlier = [
            name
            for name, checksum in record.get(self._command, {}).items()
            if self._has_content(name, checksum) and not self._is_input(self._path / name)
        ]
        sources, notes = {}, []
        for name in draft.names():
            if self._is_input(self._path / name):
                sources[beside := self._free_name(name, "hopfsk", earlier)] = draft.place_for(name)
                notes.append(f"{name} is an input, so the result of that name is in {beside}.")
            else:
                sources[name] = draft.place_for(name)
        record[self._command] = written = {name: _checksum(source) for name, source in sources.items()}
        kept = {name: self._free_name(name, "kept") for name in self._conflicts(written.keys() - earlier)}
        notes += [f"{name} was in the way, and is kept as {new_name}." for name, new_name in kept.items()]

        for command in record.keys() - {self._command}:  # what is kept aside is the user's from now on
            record[command] = {name: checksum for name, checksum in record[command].items() if name not in kept}
        draft.write_text(RECORD, json.dumps(record, indent=2))
        sources[RECORD] = draft.place_for(RECORD)
        self._swap([*earlier, *[RECORD] * os.path.lexists(self._path / RECORD)], kept, sources)

        tell(f"Wrote {_listed(written)} to {self._path}")
        if removed := sorted(set(earlier) - written.keys()):
            tell(f"Removed what an earlier run left there: {_listed(removed)}")
        for note in notes[:_MAX_NOTES]:
            tell(note)
        if len(notes) > _MAX_NOTES:
            tell(f"So are {len(notes) - _MAX_NOTES} more files.")

    def _conflicts(self, names: set[str]) -> list[str]:
        for path in (self._path / name for name in names):
            if path.is_dir():
                raise ValueError(f"{path} is a folder. Move it, or choose another with --out.")
            if os.path.lexists(path.parent) and not path.parent.is_dir():
                raise ValueError(f"{path.parent} is a file. Move it, or choose another folder with --out.")
        return sorted(name for name in names if os.path.lexists(self._path / name))

    def _swap(self, replaced: list[str], kept: dict[str, str], sources: dict[str, Path]) -> None:
        """Move the new files in, and undo that on any failure.

        All the old files leave before a new one comes, so that not even a power cut can mix two runs.
        """
        with _stop_signals_held():
            aside = Path(tempfile.mkdtemp(prefix="hopfsk-earlier-", dir=self._path))
            moves = [(self._path / name, aside / name) for name in replaced]
            moves += [(self._path / name, self._path / new_name) for name, new_name in kept.items()]
            moves += [(source, self._path / name) for name, source in sources.items()]
            try:
                for source, target in moves:
                    self._move(source, target)
            except BaseException:
                _undo(moves, aside)
                shutil.rmtree(aside, ignore_errors=True)
                raise
            shutil.rmtree(aside, ignore_errors=True)
            for parent in {(self._path / name).parent for name in replaced} - {self._path}:
                with suppress(OSError):  # it is not empty
                    parent.rmdir()

    def _move(self, source: Path, target: Path) -> None:
        try:
            target.parent.mkdir(exist_ok=True)
            source.replace(target)
        except OSError as error:
            raise OSError(
                f"{source.name} in {self._path} cannot be replaced ({error.strerror or error}), so the folder was left "
                "as it was. If another program has it open, close that and run again."
            ) from error


def _undo(moves: list[Move], aside: Path) -> None:
    try:
        for source, target in reversed(moves):
            if os.path.lexists(target) and not os.path.lexists(source):
                target.replace(source)
    except OSError as error:
        raise OSError(f"The earlier results could not all be put back ({error}). The rest are in {aside}.") from error


@contextmanager
def _stop_signals_held() -> Iterator[None]:
    """Defer the stop signals until the block ends. Only the main thread gets any."""
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in _STOP_SIGNALS if is_main and signal.getsignal(number) is not None]
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _listed(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys("".join(name.partition("/")[:2]) for name in names))
