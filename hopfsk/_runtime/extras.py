"""The optional packages, and what a user is told if one is missing."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec


def is_installed(package: str) -> bool:
    try:
        return find_spec(package) is not None
    except (ImportError, ValueError):
        return False


def missing_package(package: str, purpose: str, extra: str) -> str:
    return f"{purpose} needs {package}. Run: pip install 'hopfsk[{extra}]'"


@contextmanager
def needing(package: str, purpose: str, extra: str) -> Iterator[None]:
    """Around the imports of an optional package."""
    try:
        yield
    except ImportError as error:
        cause = f" (its import failed: {error})" if is_installed(package) else ""
        raise ImportError(missing_package(package + cause, purpose, extra), name=package) from error
