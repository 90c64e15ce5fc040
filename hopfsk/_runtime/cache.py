"""Where compiled kernels are kept.

Numba's own choice is inside the package, where files outlive an uninstall, and it notices a change only in a
kernel's own file. So each state of the sources and libraries gets a folder of its own in the user's cache.
"""

import hashlib
import os
import pickle
import shutil
import sys
import tempfile
import time
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from platformdirs import user_cache_dir

from .. import __version__

_PACKAGE = Path(__file__).parents[1]
_FOLDER_NAMES = "kernels-" + 16 * "[0-9a-f]"
_MAX_FOLDERS = 10  # of kernels that are kept, to bound the disk's use
_LONGEST_UNUSED = 30 * 86400  # seconds


def _fingerprint() -> str:
    versions = __version__, sys.version, numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr((versions, numba.config.BOUNDSCHECK)).encode())  # type: ignore[attr-defined]
    for path in sorted(_PACKAGE.rglob("*.py")):  # a kernel may read a constant or a tuple's layout from any
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _prune(in_use: Path) -> None:
    """Remove the folders of other versions that are long unused, or too many. At worst, one is compiled again."""
    os.utime(in_use)
    others = [folder for folder in in_use.parent.glob(_FOLDER_NAMES) if folder != in_use]
    by_last_use = sorted(((folder.stat().st_mtime, folder) for folder in others), reverse=True)
    for n_newer, (last_use, folder) in enumerate(by_last_use, 1):
        if n_newer >= _MAX_FOLDERS or last_use < time.time() - _LONGEST_UNUSED:
            shutil.rmtree(folder, ignore_errors=True)


@cache
def cache_folder() -> Path | None:
    """None if it cannot be written to. Every process then compiles for itself."""
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("hopfsk", appauthor=False)
    folder = Path(root) / f"kernels-{_fingerprint()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    with suppress(OSError):  # another process may be pruning too
        _prune(folder)
    return folder


class _CheckedFiles:
    """Machine code is run as it is found, so each file carries a checksum and says what it was compiled for.

    Numba's index cannot be trusted for that: two processes that compile at once may give one file two meanings.
    A key holds the signature and the CPU.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def flush(self) -> None:
        self._files.flush()

    def save(self, key: Any, code: Any) -> None:
        pickled = serialize.dumps((key, code))
        self._files.save(key, (zlib.crc32(pickled), pickled))

    def load(self, key: Any) -> Any:
        if (payload := self._files.load(key)) is None:
            return None
        checksum, pickled = payload
        if zlib.crc32(pickled) != checksum:
            raise OSError("The cached kernel is damaged.")
        compiled_for, code = pickle.loads(pickled)
        return code if compiled_for == key else None


class _ForgivingCache(caching.FunctionCache):
    """A kernel that cannot be read is compiled afresh, and one that cannot be written is only not kept."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle fails in nearly any way
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def keep_on_disk(dispatcher: Any) -> None:
    """Numba reads its setting only here, so other libraries keep their own."""
    if (folder := cache_folder()) is None:
        return
    settings = vars(numba.config)
    before = settings["CACHE_DIR"]
    settings["CACHE_DIR"] = str(folder)
    try:
        with suppress(RuntimeError):  # a frozen program has no source file to cache by
            dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    finally:
        settings["CACHE_DIR"] = before
