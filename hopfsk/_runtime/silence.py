"""Ignoring warnings in code that may run on several threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


class _Shared:
    lock = threading.Lock()
    n_users = 0
    restorer = ExitStack()


@contextmanager
def ignoring(*categories: type[Warning]) -> Iterator[None]:
    """The filters belong to the process, so the first thread to come saves them and the last to leave restores them.

    With a `catch_warnings` in each, one thread would restore the filters of another, for good.
    """
    with _Shared.lock:
        if not _Shared.n_users:
            _Shared.restorer.enter_context(warnings.catch_warnings())
        _Shared.n_users += 1
        for category in categories:
            warnings.simplefilter("ignore", category)
    try:
        yield
    finally:
        with _Shared.lock:
            _Shared.n_users -= 1
            if not _Shared.n_users:
                _Shared.restorer.close()
