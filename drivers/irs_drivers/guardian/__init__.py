"""Silence after a crash or `kill -9`, when no handler can run.

While this process holds any transmitter, a second one waits at the end of a pipe. If the pipe ends with transmitters
still listed, that guardian silences them. It takes each one's lock first, so it never touches a later run.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from irs_drivers.errors import DeviceError
from irs_drivers.guardian.rescue import Ward, take_in_turn


@contextmanager
def guarded(name: str, identity: str, silencer: str, *arguments: str) -> Iterator[None]:
    """Hold a transmitter as `hold` does, and have it silenced should this process die within the block.

    Args:
        name: For messages.
        identity: The same for every way of naming the device.
        silencer: "module:function". The function connects and silences, or raises; it is then tried again.
        arguments: For that function, such as the address.
    """
    ward = Ward(name, identity, silencer, arguments)
    with ExitStack() as stack:
        take_in_turn(ward, stack)
        stack.callback(_guardian.dismiss, ward)
        _guardian.adopt(ward)
        yield


class _Guardian:
    """This process's end of the pipe. Each line on it lists every ward."""

    def __init__(self) -> None:
        self._wards: set[Ward] = set()
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def adopt(self, ward: Ward) -> None:
        with self._lock:
            self._wards.add(ward)
            if self._process and self._process.poll() is not None:
                self._stop()
            self._process = self._process or _start()
            self._report()

    def dismiss(self, ward: Ward) -> None:
        with self._lock:
            self._wards.discard(ward)
            if self._wards:
                self._report()
            else:
                self._stop()

    def disown(self) -> None:
        """In a forked child, which must neither keep the pipe open nor write to it."""
        if self._process and self._process.stdin:
            self._process.stdin.close()
            self._process.poll()  # it is not ours to wait for, which this finds out
        self._wards, self._process, self._lock = set(), None, threading.Lock()

    def _report(self) -> None:
        if self._process and self._process.stdin:
            path = [str(Path(folder).absolute()) for folder in (*sys.path, str(Path(__file__).parents[2]))]
            with suppress(OSError):  # someone has killed it
                self._process.stdin.write(json.dumps({"path": path, "wards": list(self._wards)}).encode() + b"\n")

    def _stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.communicate()
        self._process = None


def _start() -> subprocess.Popen[bytes]:
    """In a session of its own, so that a signal to our whole group, or a closed terminal, passes it by."""
    command = [sys.executable, "-S", "-P", str(Path(__file__).with_name("watch.py"))]
    try:
        return subprocess.Popen(
            command,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        raise DeviceError(f"Cannot start the guardian, which silences transmitters after a crash: {error}.") from None


_guardian = _Guardian()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_guardian.disown)
