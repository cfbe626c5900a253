"""One process at a time for each piece of hardware. The system frees a lock when its holder dies."""

import gc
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
_FOLDER = _SHARED / "irs-testbed-locks"
CLOSE_THE_FIRST = "Close the Bench that has it first, as with `bench.close()`, or restart the notebook."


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
    lock = FileLock(note_path(identity, "lock"), mode=0o666, thread_local=False)
    try:
        _make_folder()
        if names_self(read_note(identity, "holder")):
            gc.collect()  # the holder may be a Bench that was dropped, and that closes once it is collected
        lock.acquire(blocking=False)
    except Timeout:
        holder = read_note(identity, "holder") or "another process"
        if names_self(holder):
            raise BusyError(f"{name} is held by this very process. {CLOSE_THE_FIRST}") from None
        raise BusyError(f"{name} is held by {holder}. It is free once that ends.") from None
    except OSError as error:
        raise DeviceError(f"Cannot lock {name} in {_FOLDER}: {error.strerror}.") from None
    try:
        write_note(identity, "holder", describe_self())
        yield
    finally:
        remove_note(identity, "holder")
        lock.release()


def note_path(identity: str, subject: str) -> Path:
    """Notes lie beside a device's lock, where every process on this computer finds them."""
    return _FOLDER / f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.{subject}"


def write_note(identity: str, subject: str, text: str) -> None:
    """As a new file, since the old one may be another user's."""
    remove_note(identity, subject)
    with suppress(OSError):
        _make_folder()
        with note_path(identity, subject).open("x", encoding="utf-8") as file:
            file.write(text)


def read_note(identity: str, subject: str) -> str:
    with suppress(OSError):
        return note_path(identity, subject).read_text("utf-8", "replace")[:300]
    return ""


def remove_note(identity: str, subject: str) -> None:
    with suppress(OSError):
        note_path(identity, subject).unlink()


def _make_folder() -> None:
    with suppress(FileExistsError):
        _FOLDER.mkdir()
        _FOLDER.chmod(0o777)  # a lab's users share the hardware
