"""The OpenSourceRIS board, firmware 1.0 and 1.1 (github.com/mheinri/OpenSourceRIS)."""

import re
import time
from collections.abc import Sequence

import numpy as np

from irs_drivers.board import Board, BoardSize, Codes
from irs_drivers.boards.port import Unconfirmed
from irs_drivers.boards.serial_board import SerialBoard

SIZE = BoardSize(16, 16, 1)
_PATTERN = re.compile(rb"#0X[0-9A-F]{64}")
_VOLTAGE = re.compile(rb"#[ \d.]+ V")
_SERIAL = re.compile(rb"#SerNo: *(\d+)")
_OK = b"#OK"
_NUMBERED, _UNNUMBERED = "OpenSourceRIS no. ", "OpenSourceRIS without a serial number"
_SERIAL_WAIT_S, _QUIET_S = 0.1, 0.005
_GREETING_BYTES = 200  # with room for a banner


def codes_of_hex(digits: str) -> Codes:
    """The top bit is the top left element, seen from the front."""
    return np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8))


def without_own_serial(boards: Sequence[Board]) -> list[Board]:
    """The OpenSourceRIS boards whose serial number is blank or is another's too, as the 0 of stock firmware is."""
    identities = [str(board.identity) for board in boards]
    return [
        board
        for board, identity in zip(boards, identities, strict=True)
        if identity == _UNNUMBERED or (_NUMBERED in identity and identities.count(identity) > 1)
    ]


def _hex(codes: Codes) -> bytes:
    return np.packbits(codes).tobytes().hex().upper().encode()


class OpenSourceRis(SerialBoard):
    """Its lines have no checksum and no number, so only a read-back in step shows what it holds."""

    _doubtful = False

    def _greet(self, *, just_opened: bool) -> BoardSize:
        # LF ends a leftover fragment. Replies keep their order, so whatever comes before the
        # voltage is old, and so is a banner. A board that is still booting hears nothing: ask again.
        self._port.write(b"\n?Vext\n")
        deadline = self._deadline(_GREETING_BYTES)
        while not _VOLTAGE.fullmatch(line := self._line(deadline)):
            if line == b"#READY!":
                self._port.write(b"\n?Vext\n")
            if time.monotonic() > deadline + self.options.timeout_s:
                raise Unconfirmed("it talks, but not as an OpenSourceRIS does")
        while time.monotonic() < deadline and self._port.read_until(b"\n", time.monotonic() + _QUIET_S) is not None:
            pass  # that voltage answered an earlier greeting
        if just_opened or not self.identity:
            identity = self._identify()
            if identity != self.identity and _NUMBERED in identity and _NUMBERED in self.identity:
                self._port.close()  # two tiles may have swapped their ports' names
                raise Unconfirmed(f"it was {self.identity} and is now {identity}")
            self.identity = self.identity or identity
        self._doubtful = True
        return SIZE

    def _identify(self) -> str:
        """Firmware 1.0 ignores the question."""
        self._port.write(b"?SerialNo\n")
        reply = self._port.read_until(b"\n", time.monotonic() + min(_SERIAL_WAIT_S, self.options.timeout_s))
        number = _SERIAL.fullmatch(reply or b"")
        return f"{_NUMBERED}{int(number[1])}" if number else _UNNUMBERED

    def _set(self, codes: Codes) -> None:
        self._send(codes)
        if not self._holds(codes):
            raise Unconfirmed("it read back another pattern")

    def _switch(self, codes: Codes) -> None:
        if self._doubtful:  # the #OK might be an old one
            self._set(codes)
        else:
            self._send(codes)

    def _send(self, codes: Codes) -> None:
        if (line := self._ask(b"!0x" + _hex(codes), len(_OK))) != _OK:
            raise Unconfirmed(f"it answered {line[:20]!r} in place of #OK")

    def _holds(self, codes: Codes) -> bool:
        wanted = b"#0X" + _hex(codes)
        # After trouble, an old read-back may still be on its way; a second one cannot be the same old line.
        for _ in range(2 if self._doubtful else 1):
            if not _PATTERN.fullmatch(line := self._ask(b"?Pattern", len(wanted))):
                raise Unconfirmed(f"it answered {line[:20]!r} in place of its pattern")
            if line != wanted:
                return False
        self._doubtful = False
        return True

    def _ask(self, command: bytes, reply_length: int) -> bytes:
        if self._port.has_input():  # a banner, or a reply that would pass for this command's
            raise Unconfirmed("it spoke unasked")
        self._port.write(command + b"\n")
        return self._line(self._deadline(len(command) + reply_length + 2))

    def _line(self, deadline: float) -> bytes:
        if (line := self._port.read_until(b"\n", deadline)) is None:
            raise Unconfirmed("it did not answer")
        return line
