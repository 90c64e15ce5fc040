"""Standard output and standard error."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..exceptions import HopfWarning


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def shortened(names: Sequence[str], width: int) -> list[str]:
    """Each name within the width, with a ~ for what is cut. The cut goes where the most names stay distinct."""
    if max(map(len, names), default=0) <= width:
        return list(names)

    def cut(start: int, n_last: int) -> list[str]:
        def one(name: str) -> str:
            head = ("~" * bool(start) + name[start:])[: width - n_last - 1]
            return f"{head}~{name[len(name) - n_last :]}"

        return [name if len(name) <= width else one(name) for name in names]

    tails = sorted(range(width), key=lambda n_last: abs(n_last - (width - 1) // 2))
    cuts = [*((0, n_last) for n_last in tails), *((start, 0) for start in range(1, max(map(len, names)) - width + 2))]
    return max((cut(*each) for each in cuts), key=lambda texts: len(set(texts)))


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
def warnings_told_once(reworded: Callable[[str], str] = str) -> Iterator[None]:
    """Print each warning once, without the file and the line of source that Python would add."""
    told = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in told:
            told.add(str(message))
            tell(f"Warning: {reworded(str(message))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", HopfWarning)
        warnings.showwarning = show
        yield
