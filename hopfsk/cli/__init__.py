"""The command line. Each command is imported only when it runs, so that --help answers at once."""

import shlex
import sys
from collections.abc import Sequence
from importlib import import_module

from .._runtime.extras import is_installed, missing_package
from ._advice import as_flags
from ._arguments import build_parser
from ._terminal import escape_unprintable_names, warnings_told_once

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command of the `hopfsk` command line.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments, without the program's name. By default those of the process.

    Returns
    -------
    int
        The exit code: 0 on success, 1 after an error, and 130 after an interrupt.

    Raises
    ------
    SystemExit
        With code 2 if the arguments are not valid, and with 0 after `--help`.
    """
    arguments = build_parser().parse_args(argv)
    arguments.typed = shlex.join(["hopfsk", *(sys.argv[1:] if argv is None else argv)])
    escape_unprintable_names()
    try:
        with warnings_told_once(lambda text: as_flags(text, arguments)):
            import_module(f"._{arguments.command}", __name__).run(arguments)
    except KeyboardInterrupt:
        print("hopfsk: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 1
    except ImportError as error:
        package = (error.name or "").partition(".")[0]
        is_missing = package in ("pandas", "matplotlib") and not is_installed(package)
        return _fail(missing_package(package, "The command line", "cli") if is_missing else str(error))
    except MemoryError:
        return _fail("Out of memory. Fit fewer files or columns at once.")
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except ValueError as error:
        return _fail(as_flags(str(error), arguments))
    return 0


def _fail(message: str) -> int:
    print(f"hopfsk: error: {' '.join(message.split())}", file=sys.stderr)
    return 1
