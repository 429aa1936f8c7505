"""What commands say beside their results."""

import sys

from station.wording import printable


def tell(message: str) -> None:
    """On standard error, so that standard output holds only the results."""
    print(printable(message), file=sys.stderr)
