"""The least that stops a tool: a blocking read, one comparison, a write.

python -m tests.benchmarks._bare_loop ADDRESS TARGET_COUNTS
"""

import os
import socket
import sys

from drivers import Endpoint
from drivers.line import codec


def connect(address):
    if peer := Endpoint(address).tcp:
        connection = socket.create_connection(peer)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection.detach()
    return os.open(address, os.O_RDWR | os.O_NOCTTY)


def watch(descriptor, target):
    stop, rest, was_above = codec.encode(codec.Stop()), b"", False
    while data := os.read(descriptor, 65536):
        *lines, rest = (rest + data).split(b"\n")
        for line in lines:
            if line.startswith(b"S,"):
                is_above = int(line[line.rindex(b",") + 1 : -5]) >= target
                if is_above and not was_above:
                    os.write(descriptor, stop)
                was_above = is_above


def main():
    try:
        watch(connect(sys.argv[1]), int(sys.argv[2]))
    except OSError:  # the tool has gone
        return


if __name__ == "__main__":
    main()
