"""One process at a time for each piece of hardware. The system frees a lock when its holder dies."""

import getpass
import hashlib
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from irs_drivers.errors import BusyError, DeviceError

# Not the temporary folder, which each process may set for itself.
_SHARED = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/tmp")
CLOSE_THE_FIRST = "Close the Bench that has it first: call close(), leave its `with` block, or restart the notebook."


def describe_self() -> str:
    user = "someone"
    with suppress(OSError, KeyError):
        user = getpass.getuser()
    program = " ".join([Path(sys.argv[0]).name, *sys.argv[1:3]])
    return f"{user}{_this_process()}({program}), since {time.strftime('%H:%M:%S')}"


def names_self(text: str) -> bool:
    """Whether it holds this process's `describe_self`."""
    return _this_process() in text


def _this_process() -> str:
    return f"@{socket.gethostname()}, process {os.getpid()} "


@contextmanager
def hold(name: str, identity: str) -> Iterator[None]:
    """`identity` is the same for every way of naming the device."""
    folder = _SHARED / "irs-testbed-locks"
    path = folder / hashlib.sha256(identity.encode()).hexdigest()[:24]
    note, lock = (path.with_suffix(".holder"), FileLock(path.with_suffix(".lock"), mode=0o666, thread_local=False))
    try:
        with suppress(FileExistsError):
            folder.mkdir()
            folder.chmod(0o777)  # a lab's users share the hardware
        lock.acquire(blocking=False)
    except Timeout:
        holder = "another process"
        with suppress(OSError):
            holder = note.read_text("utf-8", "replace")[:300]
        if names_self(holder):
            raise BusyError(f"{name} is held by this very process. {CLOSE_THE_FIRST}") from None
        raise BusyError(f"{name} is held by {holder}. It is free once that ends.") from None
    except OSError as error:
        raise DeviceError(f"Cannot lock {name} in {folder}: {error.strerror}.") from None
    try:
        with suppress(OSError):
            note.unlink(missing_ok=True)
            with note.open("x", encoding="utf-8") as file:
                file.write(describe_self())
        yield
    finally:
        with suppress(OSError):
            note.unlink()
        lock.release()
