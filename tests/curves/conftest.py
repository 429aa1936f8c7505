import pytest

from station.curves import Hints, read_curve


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text or bytes as the file `curve.txt`."""
    path = tmp_path_factory.mktemp("curves") / "curve.txt"

    def read(content, **hints):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_curve(path, Hints(**hints))

    return read
