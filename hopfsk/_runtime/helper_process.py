"""Compiles kernels in a second process, while this one compiles others.

Numba compiles one function at a time in a process. The helper makes a small call, which leaves its kernels in the
cache on disk, and this process later loads them from there. If anything stops the helper, they are compiled here.
It is a new interpreter that imports only hopfsk, so it needs no main guard, and works from a notebook or a worker.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from joblib import cpu_count

from .cache import cache_folder

_RUN_THE_CALL = "import pickle, sys; pickle.load(sys.stdin.buffer)()"
_LONGEST_WAIT = 60  # seconds

Call = Callable[[], object]


def _claim(name: str) -> bool:
    """True once for each cache. Workers that start together share one helper, and a failure is not repeated."""
    if (folder := cache_folder()) is None:
        return False
    try:
        (folder / f"{name}.claimed").touch(exist_ok=False)
    except OSError:
        return False
    return True


def _can_start_python() -> bool:
    """In a frozen or an embedding program, `sys.executable` would start that program again."""
    return not getattr(sys, "frozen", False) and Path(sys.executable or "").name.lower().startswith("python")


def _start(call: Call) -> "subprocess.Popen[bytes] | None":
    with suppress(OSError), tempfile.TemporaryFile() as pickled:
        pickle.dump(call, pickled)
        pickled.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _RUN_THE_CALL],
            stdin=pickled,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    return None


@contextmanager
def compiling_meanwhile(name: str, make_call: Callable[[], Call]) -> Iterator[None]:
    """While the block runs, a helper makes a call that can be pickled. `name` stands for the kernels that it needs."""
    helper = _start(make_call()) if _claim(name) and cpu_count() > 1 and _can_start_python() else None
    if helper is None:
        yield
        return
    try:
        yield
        with suppress(subprocess.TimeoutExpired):
            helper.wait(_LONGEST_WAIT)
    finally:
        helper.kill()
        helper.wait()
