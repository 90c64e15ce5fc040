"""Messages and progress, on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm


def tell(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def progress(logger: logging.Logger, unit: str, total: int | None = None) -> Iterator[None]:
    """A bar that counts the logger's records and names their stage. It shows only in a terminal."""

    class Advance(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            bar.set_postfix_str(record.getMessage().partition(":")[0], refresh=False)
            bar.update()

    handler, level = Advance(), logger.level
    with tqdm(desc="Fitting", total=total, unit=unit, delay=1, leave=False, mininterval=0.5, disable=None) as bar:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
