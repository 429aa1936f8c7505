"""Turns what the operating system says about a link into its likely cause, and the fix."""

import errno
import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from drivers._errors import LinkError

_IN_USE = "another program has the port open. Close it"
_NOT_PERMITTED = "permission denied. On Linux, add this user to the group 'dialout'"
_NO_SERIAL_PORT = "this is no serial port. Check its name"
_LIKELY_CAUSES = {
    errno.ENOENT: "there is no such device. Check its name and that the adapter is plugged in",
    errno.EACCES: _IN_USE if os.name == "nt" else _NOT_PERMITTED,
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
    errno.EISDIR: _NO_SERIAL_PORT,
    errno.ENOTTY: _NO_SERIAL_PORT,
    errno.ECONNREFUSED: "connection refused. Check the port, and that the protocol is enabled",
}
_QUOTED_ERRNO = re.compile(r"\[Errno (\d+)\]|\((\d+), ['\"]")


def link_error(address: str, error: Exception) -> LinkError:
    if isinstance(error, TimeoutError):
        return LinkError(f"{address}: no answer. Check the address and the network")
    if isinstance(error, socket.gaierror):
        return LinkError(f"{address}: the host is not known. Check its name, or give its address")
    return LinkError(f"{address}: {_LIKELY_CAUSES.get(_errno_of(error), error)}")


@contextmanager
def as_link_error(address: str) -> Iterator[None]:
    """Between a sample and its stop, use `try` and `link_error` instead: they cost less time."""
    try:
        yield
    except Exception as error:  # pyserial also lets termios.error and ValueError through
        raise link_error(address, error) from error


def _errno_of(error: Exception) -> int:
    """0 when there is none.

    Often it is only quoted in the text: by pyserial on Windows or for a file that is no terminal,
    and by asyncio for a host with several addresses.
    """
    if isinstance(error, ConnectionRefusedError):  # Windows has more than one number for it
        return errno.ECONNREFUSED
    if isinstance(error, OSError) and error.errno:
        return error.errno
    quoted = _QUOTED_ERRNO.search(str(error))
    return int(quoted[1] or quoted[2]) if quoted else 0
