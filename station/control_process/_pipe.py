"""Messages between the service and its control process, pickled over private pipes."""

import pickle
from collections.abc import Iterator
from typing import IO, Any


def write(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def read_all(pipe: IO[bytes]) -> Iterator[Any]:
    """Every message until the other side is gone, even if it died in mid-message."""
    while True:
        try:
            yield pickle.load(pipe)
        except (EOFError, OSError, pickle.UnpicklingError):
            return
