"""Standard output and standard error."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..exceptions import HopfWarning


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def escape_unprintable_names() -> None:
    """Print letters that the terminal's code page lacks as escapes, so that different names stay different."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def print_as_a_file(pieces: Iterable[str]) -> None:
    """Print text. If it is redirected, it gets the bytes of the file in --out, whatever the system's code page."""
    if hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="")
    sys.stdout.writelines(pieces)


@contextmanager
def warnings_told_once() -> Iterator[None]:
    """Print each warning once, without the file and the line of source that Python would add."""
    told = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in told:
            told.add(str(message))
            tell(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", HopfWarning)
        warnings.showwarning = show
        yield
