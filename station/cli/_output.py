"""What commands give beside their results: messages, and an exit status."""

import sys

from station.wording import printable

# A NOK, an anomaly or a poor Cpk is data, and no failure.
FAILED_CHECK = 1
BAD_INPUT = 2


def inform(message: str) -> None:
    """On standard error, so that standard output holds only the results."""
    print(printable(message), file=sys.stderr)
