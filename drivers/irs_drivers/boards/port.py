"""A serial port with one deadline for each message, and one kind of error."""

import errno
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from irs_drivers.errors import BusyError

_PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)
if sys.platform != "win32":
    import termios

    _PORT_ERRORS += (termios.error,)  # which is no OSError

_LONGEST_MESSAGE = 70_000
_POLL_S = 0.005
_BITS_PER_BYTE = 10  # 8N1


class Unconfirmed(Exception):
    """The board did not answer as it should. Trying again may help."""


class Port:
    def __init__(self, path: str, baud: int) -> None:
        self._path, self._baud = path, baud
        self._serial: serial.Serial | None = None
        self._pending = b""

    @property
    def is_open(self) -> bool:
        return self._serial is not None

    @property
    def has_modem_lines(self) -> bool:
        """A real port has, and a pseudo-terminal has not."""
        with suppress(*_PORT_ERRORS):
            return self._opened().cts in (True, False)
        return False

    def wire_s(self, count: int) -> float:
        return _BITS_PER_BYTE * count / self._baud

    def open(self) -> None:
        """pyserial asserts RTS, which OpenSourceRIS needs, and DTR, which reboots an Arduino."""
        with self._guarded():
            try:
                write_s = 2 + self.wire_s(_LONGEST_MESSAGE) / 10
                self._serial = serial.Serial(
                    self._path, self._baud, timeout=_POLL_S, write_timeout=write_s, exclusive=True
                )
            except OSError as error:
                if error.errno == errno.EAGAIN:
                    raise BusyError(f"Board {self._path} is in use by another program.") from None
                raise
            # Only some bridges have this mode, and pyserial offers it only on Linux.
            with suppress(*_PORT_ERRORS, AttributeError, NotImplementedError):
                self._serial.set_low_latency_mode(True)

    def close(self) -> None:
        """Also after an error: while the old handle is open, the port would return under a new name."""
        if self._serial is not None:
            with suppress(*_PORT_ERRORS):
                self._serial.close()
        self._serial, self._pending = None, b""

    def write(self, data: bytes) -> None:
        with self._guarded():
            self._opened().write(data)

    def has_input(self) -> bool:
        with self._guarded():
            return bool(self._pending or self._opened().in_waiting)

    def read_until(self, end: bytes, deadline: float) -> bytes | None:
        """The next whole message without its end, or None if there is none by the monotonic `deadline`."""
        late = False
        while end not in self._pending:
            if late:
                return None
            late = time.monotonic() >= deadline  # one more look, in case this process was the slow one
            with self._guarded():
                port = self._opened()
                self._pending = self._pending[-_LONGEST_MESSAGE:] + port.read(max(1, port.in_waiting))
        message, _, self._pending = self._pending.partition(end)
        return message

    def _opened(self) -> serial.Serial:
        if self._serial is None:
            raise Unconfirmed("the port is closed")
        return self._serial

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except _PORT_ERRORS as error:
            self.close()
            advice = {errno.EACCES: "no permission for the port; join its group", errno.ENOENT: "there is no such port"}
            raise Unconfirmed(advice.get(getattr(error, "errno", 0), f"the port failed ({error})")) from None
