"""Messages on standard error."""

import sys


def tell(message: str) -> None:
    print(message, file=sys.stderr)
