"""Where compiled kernels are kept.

Numba's own choice is inside the package, where files outlive an uninstall, and it notices a change only in a
kernel's own file. So each state of the sources and libraries gets a folder of its own in the user's cache.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np
from platformdirs import user_cache_dir

from .. import __version__

_PACKAGE = Path(__file__).parents[1]


def kernel_sources() -> Iterator[bytes]:
    """This folder, and every module that uses its compiler. A kernel may read constants only from these."""
    for path in sorted(_PACKAGE.glob("_*/**/*.py")):
        source = path.read_bytes()
        if path.parent.name == "_runtime" or b"_runtime.compiling import" in source:
            yield source


def _fingerprint() -> str:
    versions = __version__, sys.version, numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr((versions, numba.config.BOUNDSCHECK)).encode())  # type: ignore[attr-defined]
    for source in kernel_sources():
        digest.update(source)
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


@contextmanager
def caching_in(folder: Path) -> Iterator[None]:
    """Numba reads its setting when a function is decorated, so other libraries keep their own."""
    settings = vars(numba.config)
    before, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder)
    try:
        yield
    finally:
        settings["CACHE_DIR"] = before
