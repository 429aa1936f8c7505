import os

import pytest

from station.runtime._console import Console


@pytest.mark.parametrize(("code_page", "encoding"), [("cp850", "cp850"), (None, "utf-8")])
def test_a_console_gets_its_own_code_page_and_a_pipe_that_of_its_stream(
    tmp_path, monkeypatch, code_page, encoding
):
    path = tmp_path / "output"
    monkeypatch.setattr(os, "device_encoding", lambda _: code_page)
    with path.open("w", encoding="utf-8") as stream, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", stream)
        with Console(as_json=False) as console:
            console.say("45 N·m, 90°")

    assert path.read_text(encoding) == "45 N·m, 90°\n"
