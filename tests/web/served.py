"""A station's web side as a client sees it, and a service on a thread of the test's own."""

import asyncio
import http.client
import inspect
import json
import sqlite3
import threading
from base64 import b64encode
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import cache
from typing import NamedTuple

from station.log import Event, LogWriter
from station.runtime._service import Service
from station.settings import load_setup
from station.web.screen import Screen
from station.web.users import Role, new_user, write_users
from tests.log import samples
from tests.rig import PATIENCE_S, wait_for

PASSWORD = "correct horse"
HOSTILE = "<img src=x onerror=alert(1)>\"'&/../{{7*7}}</script>"


@cache
def _users():
    user = new_user(Role.SUPERVISOR, PASSWORD)
    names = {"Süpervisor": Role.SUPERVISOR, "olga": Role.OPERATOR, "vic": Role.VIEWER}
    return {name: user.model_copy(update={"role": role}) for name, role in names.items()}


def add_users(folder):
    write_users(folder / "users.toml", _users())


def basic(name, password=PASSWORD):
    return {"Authorization": "Basic " + b64encode(f"{name}:{password}".encode()).decode()}


def job(tool, bolts=2, **settings):
    return {"pattern": "[P<]*", "bolts": [{"tool": tool, "program": "torque"}] * bolts} | settings


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


class Client:
    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}"

    def connect(self):
        return closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S))

    def ask(self, method, path, body=None, headers=None):
        with self.connect() as connection:
            connection.request(method, path, body, headers or {})
            answer = connection.getresponse()
            return Answer(answer.status, answer.headers, answer.read().decode())

    def get(self, path, headers=None):
        return self.ask("GET", path, headers={"Accept": "text/html"} | (headers or {}))

    def command(self, command, headers=None, **fields):
        headers = {"Content-Type": "application/json"} | (headers or {})
        return self.ask("POST", "/command", json.dumps({"command": command} | fields), headers)

    @contextmanager
    def live(self):
        """The views that /live sends."""
        with self.connect() as connection:
            connection.request("GET", "/live")
            with connection.getresponse() as answer:
                assert answer.status == 200
                yield (json.loads(line[5:]) for line in answer if line.startswith(b"data:"))

    def view(self, wanted=lambda _: True):
        """The first view of which `wanted` is true."""
        with self.live() as views:
            for view, _ in zip(views, range(PATIENCE_S), strict=False):
                if wanted(view):
                    return view
        raise AssertionError(f"the screen stays at {view}")


class Site(Client):
    """A running service, into whose journal a test can write as a tool would."""

    def __init__(self, config):
        self.setup, ready = load_setup(config), Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(ready)])
        self._thread.start()
        super().__init__(ready.result(PATIENCE_S))

    async def _serve(self, ready):
        self._loop, screen = asyncio.get_running_loop(), Screen(self.setup)
        with LogWriter(self.setup.log_path, self.setup.settings.name) as log:
            self.service = Service(self.setup, log)
            await self.service.run([lambda service: screen.run(service, ready.set_result)])

    def call(self, function):
        """Run a function of the service on its loop."""

        async def run():
            outcome = function(self.service)
            return await outcome if inspect.isawaitable(outcome) else outcome

        return asyncio.run_coroutine_threadsafe(run(), self._loop).result(PATIENCE_S)

    def tighten(self, signature=None, **fields):
        result = samples.result(**{"tool": "a", "pass_number": 1, "attempt_id": None} | fields)
        self.call(lambda service: service.journal.add_result(result, signature, None))

    def log_event(self, name, **fields):
        event = Event(event=name, message=name, simulated=True, **fields)
        self.call(lambda service: service.journal.add_event(event))

    @contextmanager
    def unwritable_log(self):
        with closing(sqlite3.connect(self.setup.log_path, timeout=PATIENCE_S)) as holder:
            holder.execute("BEGIN IMMEDIATE")
            self.call(lambda service: service.sign_in("someone"))
            wait_for(lambda: self.service.journal.problem)
            yield

    def close(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self.service.close)
            self._thread.join(PATIENCE_S)
        assert not self._thread.is_alive()
