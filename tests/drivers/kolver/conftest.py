import pytest

from drivers.kolver import _client, _controller, _poller
from tests.drivers.support import PATIENCE_S


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    """No pauses for real firmware, and no timeout that a loaded machine could reach."""
    for pause in ("_SETTLE_S", "_COMMIT_S", "_LOCK_PAUSE_S"):
        monkeypatch.setattr(_controller, pause, 0.001)
    monkeypatch.setattr(_client, "_BUSY_PAUSE_S", 0.001)
    monkeypatch.setattr(_client, "_BURST_START_S", PATIENCE_S)
    monkeypatch.setattr(_poller, "_POLL_S", 0.001)
    monkeypatch.setattr(_poller, "_UNPROMPTED_S", 0.01)
