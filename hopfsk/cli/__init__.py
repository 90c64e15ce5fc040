"""The command line. Each command is imported only when it runs, so that --help answers at once."""

import sys
from collections.abc import Sequence
from importlib import import_module

from ._arguments import build_parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    arguments = build_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console cannot show every column name
    try:
        import_module(f"._{arguments.command}", __name__).run(arguments)
    except KeyboardInterrupt:
        print("hopfsk: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 1
    except ImportError as error:
        return _fail(f"{error.name} is missing. Run: pip install 'hopfsk[cli]'" if error.name else str(error))
    except MemoryError:
        return _fail("Out of memory. Fit fewer files or columns at once.")
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except ValueError as error:
        return _fail(str(error))
    return 0


def _fail(message: str) -> int:
    print(f"hopfsk: error: {' '.join(message.split())}", file=sys.stderr)
    return 1
