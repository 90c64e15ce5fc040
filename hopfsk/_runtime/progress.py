"""One line in the terminal that says what a slow fit is doing. Nothing is shown elsewhere, or for a quick one."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import parent_process

DELAY = 2.0  # seconds
_INTERVAL = 0.5


class _Line:
    """The outermost task owns it, so the fits within `fit_each` or a grid search do not write over each other."""

    owner = threading.Lock()
    depth = threading.local()
    status = ""


def show_status(text: str) -> None:
    if getattr(_Line.depth, "value", 0) == 1:
        _Line.status = text


def _keep_showing(task: str, done: threading.Event) -> None:
    began = time.monotonic()
    width = 0
    done.wait(DELAY)
    while not done.is_set():
        text = f"hopfsk: {task}, {time.monotonic() - began:.0f} s{_Line.status and ': '}{_Line.status}"
        width = max(width, len(text))
        print(f"\r{text:<{width}}", end="", file=sys.stderr, flush=True)
        done.wait(_INTERVAL)
    if width:
        print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def progress(task: str, wanted: bool = True) -> Iterator[None]:
    is_watched = wanted and getattr(sys.stderr, "isatty", bool)() and parent_process() is None
    shows = is_watched and _Line.owner.acquire(blocking=False)
    outer = getattr(_Line.depth, "value", 0)
    _Line.depth.value = 1 if shows else 2
    done = threading.Event()
    writer = threading.Thread(target=_keep_showing, args=(task, done), daemon=True)
    if shows:
        _Line.status = ""
        writer.start()
    try:
        yield
    finally:
        _Line.depth.value = outer
        if shows:
            done.set()
            writer.join()
            _Line.owner.release()
