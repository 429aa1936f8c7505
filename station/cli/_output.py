"""What commands say beside their results."""

import sys

from station._terminal import printable

BAD_INPUT = 2  # the exit status


def tell(message: str) -> None:
    """On standard error, so that standard output holds only the results."""
    print(printable(message), file=sys.stderr)
