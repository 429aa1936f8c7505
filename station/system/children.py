"""Child processes that end with their parent: each exits when its standard input closes."""

import subprocess
import sys
from contextlib import suppress

_EXIT_S = 1.5


def spawn(module: str, *arguments: str) -> subprocess.Popen[bytes]:
    """Run a module. It inherits no socket or lock, and Ctrl-C reaches only the parent."""
    # -P keeps a user's folder named `drivers` or `station` from standing in for ours.
    command = [sys.executable, "-P", "-m", module, *arguments]
    group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    pipe = subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, start_new_session=True, creationflags=group
    )


def reap(process: subprocess.Popen[bytes]) -> None:
    """Ask the child to end, and wait until it has."""
    assert process.stdin
    with suppress(OSError):
        process.stdin.close()
    try:
        process.wait(_EXIT_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
