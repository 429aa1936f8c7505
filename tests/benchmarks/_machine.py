"""The machine that a figure comes from, and what its processes use. Linux only."""

import os
import platform
import sqlite3
from contextlib import suppress
from pathlib import Path

_DEVICE_PRIORITY = 2  # above the control process


def describe():
    model = _fields("/proc/cpuinfo").get("model name", platform.machine())
    memory_gb = _megabytes("/proc/meminfo", "MemTotal") / 1000
    return (
        f"{len(os.sched_getaffinity(0))} logical CPUs ({model}), {memory_gb:.0f} GB, "
        f"Linux {platform.release()}, Python {platform.python_version()}, "
        f"SQLite {sqlite3.sqlite_version}"
    )


def run_like_hardware(pid):
    """A real tool does not wait for the station's CPU. This needs the right to real time."""
    with suppress(PermissionError):
        os.sched_setscheduler(pid, os.SCHED_FIFO, os.sched_param(_DEVICE_PRIORITY))


def cpu_s(pid):
    after_name = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, after_name[11:13])) / os.sysconf("SC_CLK_TCK")


def stolen_s():
    """CPU time that a hypervisor has given to other machines, averaged over this one's CPUs."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()


def resident_mb(pid, *, peak=False):
    return _megabytes(f"/proc/{pid}/status", "VmHWM" if peak else "VmRSS")


def verdict(is_met):
    return "met" if is_met else "MISSED"


def _megabytes(path, name):
    return int(_fields(path)[name].split()[0]) * 1024 / 1e6


def _fields(path):
    pairs = (line.partition(":") for line in Path(path).read_text().splitlines())
    return {name.strip(): value.strip() for name, _, value in pairs}
