"""The link between a station and a simulator, with the means to spoil it."""

import os
import re
import select
import socket
import threading
import time
import tty
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from random import Random

_LOOK_S = 0.02
_SPLIT_PAUSE_S = 0.0005


@dataclass(frozen=True)
class Flaw:
    cut: bool = False
    delay_s: float = 0.0
    split: bool = False
    damage: tuple = ()  # functions of (chunk, random), of which one spoils a share of the chunks
    damage_share: float = 0.0
    spares_commands: bool = False


class Cable:
    """A thread carries the bytes. It alone touches the descriptors, or a caller with the lock."""

    def __init__(self, seed):
        self.flaw = Flaw()
        self._random, self._lock = Random(seed), threading.RLock()
        self._near = self._far = self._peer = None
        self._under_way = deque()
        self._open = True
        self._thread = threading.Thread(target=self._carry, daemon=True)

    def attach(self, address):
        """Lead to this simulator, or with None to nothing: its address may soon be another's."""
        with self._lock:
            self._peer = address
            self._reattach()

    def close(self):
        self._open = False
        self._thread.join()
        self.attach(None)

    def _listening(self):
        return []

    def _carry(self):
        while self._open:
            wait_s = self._under_way[0][0] - time.monotonic() if self._under_way else _LOOK_S
            with suppress(OSError):  # an end was closed meanwhile
                select.select(self._ends(), [], [], min(max(wait_s, 0), _LOOK_S))
            with self._lock:
                for end in select.select(self._ends(), [], [], 0)[0][:1]:
                    self._serve(end)
                self._deliver()

    def _ends(self):
        ends = [end for end in (self._near, self._far) if end is not None]
        return self._listening() + ends

    def _serve(self, end):
        try:
            data = os.read(end, 65536)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._lose(end)
        elif not self.flaw.cut:
            self._post(data, is_command=end == self._near)

    def _post(self, data, *, is_command):
        flaw, random = self.flaw, self._random
        if random.random() < flaw.damage_share and not (is_command and flaw.spares_commands):
            data = random.choice(flaw.damage)(data, random)
        cuts = sorted(random.randint(0, len(data)) for _ in range(3 * flaw.split))
        due = time.monotonic() + flaw.delay_s
        for number, (start, end) in enumerate(zip([0, *cuts], [*cuts, len(data)], strict=True)):
            self._under_way.append((due + number * _SPLIT_PAUSE_S, is_command, data[start:end]))

    def _deliver(self):
        while self._under_way and self._under_way[0][0] <= time.monotonic():
            _, is_command, data = self._under_way.popleft()
            if (end := self._far if is_command else self._near) is not None:
                self._write(end, data)

    def _write(self, end, data):
        with suppress(OSError):  # as on a real line, what no one reads is lost
            while data and select.select([], [end], [], _LOOK_S)[1]:
                data = data[os.write(end, data) :]


class TcpCable(Cable):
    """One connection at a time: a new one replaces the old."""

    def __init__(self, seed):
        super().__init__(seed)
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self._thread.start()

    def close(self):
        super().close()
        self._server.close()

    def hang_up(self):
        with self._lock:
            for end in (self._near, self._far):
                if end is not None:
                    os.close(end)
            self._near = self._far = None
            self._under_way.clear()

    _reattach = hang_up

    def _listening(self):
        return [self._server.fileno()]

    def _lose(self, _end):
        self.hang_up()

    def _serve(self, end):
        if end != self._server.fileno():
            return super()._serve(end)
        self.hang_up()
        with self._server.accept()[0] as near, suppress(OSError):
            if self._peer:
                far = socket.create_connection(("127.0.0.1", int(self._peer.split(":")[1])), 1)
                self._near, self._far = _descriptor(near), _descriptor(far)
        return None


class SerialCable(Cable):
    """A pty under a fixed name, like an adapter that can be unplugged."""

    def __init__(self, seed, link):
        super().__init__(seed)
        self.address, self._link = str(link), link
        self.plug_in()
        self._thread.start()

    def close(self):
        super().close()
        self.unplug()

    def plug_in(self):
        with self._lock:
            self._near, self._device = os.openpty()
            tty.setraw(self._device)
            os.set_blocking(self._near, False)
            self._link.symlink_to(os.ttyname(self._device))

    def unplug(self):
        with self._lock:
            if self._near is not None:
                self._link.unlink()
                os.close(self._near)
                os.close(self._device)
                self._near = None

    def hang_up(self):
        """There is no hanging up on a serial line."""

    def _reattach(self):
        if self._far is not None:
            os.close(self._far)
        self._far = self._peer and os.open(self._peer, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)

    def _lose(self, _end):
        self.attach(None)


def _descriptor(connection):
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setblocking(False)
    return connection.detach()


def lose_a_byte(data, random):
    return _splice(data, random, 1, b"")


def garble_a_byte(data, random):
    """Into one that is no ASCII, so that it shows also where there is no checksum."""
    return _splice(data, random, 1, bytes([random.randrange(0x80, 0x100)]))


def flip_a_bit(data, random):
    at = random.randrange(len(data))
    return data[:at] + bytes([data[at] ^ 1 << random.randrange(8)]) + data[at + 1 :]


def add_noise(data, random):
    return _splice(data, random, 0, random.randbytes(random.randint(1, 8)))


def lose_the_stops(data, _random):
    """Those of the line protocol. What feeds the watchdog still gets through."""
    return re.sub(rb"STOP\*\w{4}\n", b"", data)


def _splice(data, random, removed, added):
    at = random.randrange(len(data))
    return data[:at] + added + data[at + removed :]
