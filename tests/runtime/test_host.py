import asyncio

from station.log import LogWriter
from station.runtime import _host
from station.settings import load_setup
from tests.rig import PATIENCE_S, free_port


async def test_a_change_that_is_saved_during_a_reload_takes_effect_too(rig, monkeypatch):
    monkeypatch.setattr(_host, "_LOOK_S", 0.01)
    tool = {"driver": "open-protocol", "address": f"127.0.0.1:{free_port()}"}
    served = []

    def save(serial_number):
        rig.configure(tools={"a": tool | {"serial_number": serial_number}})

    async def save_while_it_runs(_service):
        await asyncio.sleep(0.1)
        save("second")

    def attend(setup):
        served.append(setup.tools["a"].settings.serial_number)
        if served[-1] == "second":
            save("the third")  # after the files were read, and before they are watched again
        elif served[-1] == "the third":
            host.stop()
        return [save_while_it_runs] if served == ["one"] else []

    save("one")
    setup, host = load_setup(rig.config), _host.Host(attend, lambda _: None)
    with LogWriter(rig.db, setup.settings.name) as log:
        async with asyncio.timeout(PATIENCE_S):
            await host.serve(setup, log)
    assert served == ["one", "second", "the third"]
