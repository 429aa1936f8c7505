from contextlib import closing

import pytest

from tests.drivers.live_bench import Bench


@pytest.fixture
def bench():
    with closing(Bench()) as opened:
        yield opened
