"""The OpenSourceRIS board, firmware 1.0 and 1.1 (github.com/mheinri/OpenSourceRIS)."""

import re
import time

import numpy as np

from irs_drivers.board import BoardSize, Codes
from irs_drivers.boards.port import Unconfirmed
from irs_drivers.boards.serial_board import SerialBoard

SIZE = BoardSize(16, 16, 1)
_PATTERN = re.compile(rb"#0X([0-9A-F]{64})")
_VOLTAGE = re.compile(rb"#[ \d.]+ V")
_SERIAL = re.compile(rb"#SerNo: *(\d+)")


def codes_of_hex(digits: str) -> Codes:
    """The top bit is the top left element, seen from the front."""
    return np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8))


class OpenSourceRis(SerialBoard):
    """Its lines have no checksum and no number, so only a read-back in step shows what it holds."""

    _doubtful = False

    def _greet(self, *, just_opened: bool) -> BoardSize:
        # LF ends a leftover fragment. Replies keep their order, so whatever comes before the
        # voltage is old, and so is a banner. A board that is still booting hears nothing: ask again.
        self._port.write(b"\n?Vext\n")
        deadline = self._deadline(200)
        while not _VOLTAGE.fullmatch(line := self._line(deadline)):
            if line == b"#READY!":
                self._port.write(b"\n?Vext\n")
            if time.monotonic() > deadline + self.options.timeout_s:
                raise Unconfirmed("it talks, but not as an OpenSourceRIS does")
        if just_opened or not self.identity:
            identity = self._identify()
            if identity != self.identity and "no." in identity and "no." in self.identity:
                self._port.close()  # two tiles may have swapped their ports' names
                raise Unconfirmed(f"it was {self.identity} and is now {identity}")
            self.identity = self.identity or identity
        self._doubtful = True
        return SIZE

    def _identify(self) -> str:
        """Firmware 1.0 ignores the question."""
        self._port.write(b"?SerialNo\n")
        reply = self._port.read_until(b"\n", time.monotonic() + min(0.1, self.options.timeout_s))
        number = _SERIAL.fullmatch(reply or b"")
        return f"OpenSourceRIS no. {int(number[1])}" if number else "OpenSourceRIS without a serial number"

    def _set(self, codes: Codes) -> None:
        self._port.write(b"!0x" + np.packbits(codes).tobytes().hex().upper().encode() + b"\n")
        if (line := self._line(self._deadline(72))) != b"#OK":
            raise Unconfirmed(f"it answered {line[:20]!r} in place of #OK")
        # After trouble, an old read-back may still be on its way; a second one cannot be the same old line.
        for _ in range(1 + self._doubtful):
            if not np.array_equal(self._get(), codes):
                raise Unconfirmed("it read back another pattern")
        self._doubtful = False

    def _get(self) -> Codes:
        self._port.write(b"?Pattern\n")
        if not (match := _PATTERN.fullmatch(line := self._line(self._deadline(77)))):
            raise Unconfirmed(f"it answered {line[:20]!r} in place of its pattern")
        return codes_of_hex(match[1].decode())

    def _line(self, deadline: float) -> bytes:
        if (line := self._port.read_until(b"\n", deadline)) is None:
            raise Unconfirmed("it did not answer")
        return line
