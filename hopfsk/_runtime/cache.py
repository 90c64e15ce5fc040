"""Where compiled kernels are kept.

Numba's own choice is inside the package, where files outlive an uninstall, and it notices a change only in a
kernel's own file. So each state of the sources and libraries gets a folder of its own in the user's cache.
"""

import hashlib
import os
import pickle
import sys
import tempfile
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


def _fingerprint() -> str:
    versions = __version__, sys.version, numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr((versions, numba.config.BOUNDSCHECK)).encode())  # type: ignore[attr-defined]
    for path in sorted(_PACKAGE.rglob("*.py")):  # a kernel may read a constant or a tuple's layout from any
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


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
    return folder


class _Checked(caching.CompileResultCacheImpl):
    """Machine code is run as it is found, so a checksum must vouch for it."""

    def reduce(self, result: Any) -> tuple[int, bytes]:
        pickled = serialize.dumps(super().reduce(result))
        return zlib.crc32(pickled), pickled

    def rebuild(self, context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, pickled = payload
        if zlib.crc32(pickled) != checksum:
            raise OSError("The cached kernel is damaged.")
        return super().rebuild(context, pickle.loads(pickled))


class _ForgivingCache(caching.FunctionCache):
    """A kernel that cannot be read is compiled afresh, and one that cannot be written is only not kept."""

    _impl_class = _Checked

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
