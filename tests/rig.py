"""Real processes on loopback for tests of the whole service: simulators, Mosquitto, a station.

The fixture `rig` in conftest.py gives a Rig that ends whatever it started.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from itertools import count

from station.log import LogReader
from tests.support import ROOT, require

JOINTS = ROOT / "config" / "joints"
MAPS = ROOT / "config" / "maps"
PATIENCE_S = 45  # only ever used up by a failing test
# Slow and wide, so that a machine which stalls for a tenth of a second rejects no good bolt.
PATIENT = {
    "torque": {"speed_rpm": 8, "torque_nm": 45, "tolerance": 0.3, "accept_findings": ["slip"]},
    "angle": {"speed_rpm": 10, "angle_deg": 45, "tolerance": 0.3},
    "yield": {"speed_rpm": 20},
}
STATION = [sys.executable, "-m", "station"]


def wait_for(look, what="the condition"):
    """Poll until `look` gives something true, and return that."""
    deadline = time.monotonic() + PATIENCE_S
    while not (found := look()):
        assert time.monotonic() < deadline, (
            f"waited in vain for {what() if callable(what) else what}"
        )
        time.sleep(0.01)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


def toml(content):
    """A dict as TOML, with every table inline."""

    def value(item):
        if isinstance(item, dict):
            return "{ " + ", ".join(pairs(item)) + " }"
        if isinstance(item, list | tuple):
            return "[" + ", ".join(map(value, item)) + "]"
        return json.dumps(os.fspath(item) if isinstance(item, os.PathLike) else item)

    def pairs(table):
        return [f"{json.dumps(str(key))} = {value(item)}" for key, item in table.items()]

    return "\n".join(pairs(content)) + "\n"


class Process:
    """A child whose lines of output are collected as they come."""

    def __init__(self, command, folder, **options):
        pipe = subprocess.PIPE
        self.popen = subprocess.Popen(
            list(map(str, command)), cwd=folder, stdin=pipe, stdout=pipe, stderr=pipe, **options
        )
        self.lines, self.errors = [], []
        self._readers = [
            threading.Thread(target=self._collect, args=pair, daemon=True)
            for pair in ((self.popen.stdout, self.lines), (self.popen.stderr, self.errors))
        ]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _collect(stream, lines):
        with stream:
            for line in stream:
                lines.append(line.decode(errors="replace").rstrip("\n"))

    @property
    def records(self):
        """The lines so far, as JSON."""
        return [json.loads(line) for line in list(self.lines)]

    def wait_for(self, look):
        return wait_for(look, lambda: "\n".join(["this:", *self.lines[-20:], *self.errors[-40:]]))

    def wait_for_all(self, find, at_least):
        """What `find` gives, once that is enough."""
        self.wait_for(lambda: len(find()) >= at_least)
        return find()

    def type(self, line):
        self.popen.stdin.write(f"{line}\n".encode())
        self.popen.stdin.flush()

    def children(self):
        listed = subprocess.run(
            ["pgrep", "-P", str(self.popen.pid)], capture_output=True, text=True
        )
        return [int(pid) for pid in listed.stdout.split()]

    def wait(self):
        """The exit status, once all the output is in."""
        status = self.popen.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join(PATIENCE_S)
        return status

    def stop(self, by=signal.SIGTERM):
        self.popen.send_signal(by)
        return self.wait()

    def close(self):
        self.stop(signal.SIGKILL)
        with suppress(OSError):
            self.popen.stdin.close()
        assert not any("Traceback" in line for line in self.errors), "\n".join(self.errors)


class Simulator(Process):
    """`station simulate`. It keeps its own record of what was tightened."""

    @property
    def address(self):
        return json.loads(self.wait_for(lambda: self.lines)[0])["address"]

    @property
    def truths(self):
        return self.records[1:]

    def inject(self, fault):
        self.type(fault)


class Station(Process):
    """A command that prints its records as JSON: `run`, `record` or `demo`."""

    def results(self, at_least=0):
        def found():
            return [record for record in self.records if record["kind"] == "result"]

        return self.wait_for_all(found, at_least)

    def events(self, name, at_least=0):
        def found():
            return [record for record in self.records if record.get("event") == name]

        return self.wait_for_all(found, at_least)


class Rig:
    def __init__(self, folder):
        self.folder = folder
        self.config, self.db = folder / "station.toml", folder / "station.db"
        self._cleanup = ExitStack()
        self._numbers = count(1)

    def close(self):
        self._cleanup.close()

    def start(self, *command, kind=Process, **options):
        process = kind(command, self.folder, **options)
        self._cleanup.callback(process.close)
        return process

    def simulate(self, driver, *options, interval=0.05, **how):
        """On a free port, unless the options ask for a pty or a port."""
        placed = {"--pty", "--link", "--port"} & set(map(str, options))
        options = [*options, *([] if placed else ["--port", 0]), "--interval", interval]
        return self.start(
            *STATION, "simulate", driver, *options, "--json", "--attached", kind=Simulator, **how
        )

    def mosquitto(self, *settings, port=None):
        """A broker, with its port as the attribute `port`."""
        program = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
        require(program, "Mosquitto is not installed")
        port, config = port or free_port(), self.folder / f"mosquitto-{next(self._numbers)}.conf"
        usual = ["allow_anonymous true", "set_tcp_nodelay true", "max_queued_messages 0"]
        given = {setting.split()[0] for setting in settings}
        usual = [line for line in usual if line.split()[0] not in given]
        as_us = ["user root"] if os.geteuid() == 0 else []  # or it could not read our files
        config.write_text("\n".join([f"listener {port} 127.0.0.1", *as_us, *usual, *settings, ""]))
        broker = self.start(program, "-c", config)
        broker.port = port
        broker.wait_for(lambda: is_listening(port))
        return broker

    def subscribe(self, port, topic="tightening/#", *options, lasting=False):
        """`mosquitto_sub`, whose `messages(leaf)` gives the payloads so far."""
        require(shutil.which("mosquitto_sub"), "mosquitto-clients is not installed")
        place = ["-h", "127.0.0.1", "-p", port, "-q", 1, *options]
        mark = f"ready/{next(self._numbers)}"
        session = ["-c", "-i", mark] if lasting else []
        subscriber = self.start(
            "mosquitto_sub", *place, *session, "-v", "-t", topic, "-t", mark, kind=Subscriber
        )

        def hears():
            subprocess.run(list(map(str, ["mosquitto_pub", *place, "-t", mark, "-m", "{}"])))
            return any(line.startswith(mark) for line in subscriber.lines)

        subscriber.wait_for(hears)
        return subscriber

    def configure(self, **content):
        """Write the station's file. Its programs are `torque`, `angle` and `yield` by default."""
        programs = {
            strategy: {"joint": JOINTS / "flange-m10.toml", "strategy": strategy} | patient
            for strategy, patient in PATIENT.items()
        }
        self.config.write_text(toml({"name": "test", "programs": programs} | content))

    def run(self, **content):
        """`station run`, on a new configuration if one is given."""
        if content:
            self.configure(**content)
        return self.station("run", self.config)

    def station(self, *arguments, **options):
        return self.start(*STATION, *arguments, "--json", kind=Station, **options)

    def log(self):
        return self._cleanup.enter_context(LogReader(self.db))


class Subscriber(Process):
    def messages(self, leaf, at_least=0):
        def found():
            pairs = (line.partition(" ")[::2] for line in list(self.lines))
            return [json.loads(payload) for topic, payload in pairs if topic.endswith(f"/{leaf}")]

        return self.wait_for_all(found, at_least)


def line_tool(simulator, **settings):
    """A patient watchdog, so that a busy machine fails no test."""
    usual = {"driver": "line", "address": simulator.address, "baud": 921600, "watchdog_s": 2}
    return usual | settings


def modbus_tool(simulator, register_map="buffered-spindle", **settings):
    modbus = {"driver": "modbus", "map": MAPS / f"{register_map}.toml", "timeout_s": 2}
    return line_tool(simulator, **modbus | settings)
