"""What the two kinds of board do with the bytes that reach them."""

import re
from collections.abc import Callable
from typing import Protocol

import numpy as np

from irs_drivers.board import BoardSize, Codes
from irs_drivers.boards import frames

Latch = Callable[[Codes], None]
Play = Callable[[Codes, float], None]
"""Is given slots x outputs, and a slot's length in seconds. The outputs go round them until the next `Latch`."""


class Firmware(Protocol):
    codes: Codes
    wants_reset: bool

    def reset(self) -> bytes:
        """Clear every element; give what is sent once the board is up again."""

    def feed(self, data: bytes) -> bytes:
        """Take bytes from the wire, and give the replies that they complete."""


class OpenSourceRisFirmware:
    """Bad input gets no reply and changes nothing."""

    def __init__(self, latch: Latch, version: str = "1.1", serial: int = 0) -> None:
        self._latch, self._version, self._serial = latch, version, serial
        self.reset()

    def reset(self) -> bytes:
        self._line, self.wants_reset = b"", False
        self._set(np.zeros(256, np.uint8))
        lines = ["", "Open Source RIS", f"Firmware version: {self._version}"]
        if self._version != "1.0":
            lines.append(f"Serial no.: {self._serial:3d}")
        return "\n".join([*lines, "Row count: 16", "Column count: 16", "", "#READY!", ""]).encode()

    def feed(self, data: bytes) -> bytes:
        *lines, rest = (self._line + data).split(b"\n")
        self._line = rest[:100]
        return b"".join(self._obey(line.lower()) for line in lines if not self.wants_reset)

    def _obey(self, line: bytes) -> bytes:
        if re.fullmatch(rb"!0x[0-9a-f]{64}", line):
            top_bit_first = f"{int(line[3:], 16):0256b}".encode()
            self._set(np.frombuffer(top_bit_first, np.uint8) - ord("0"))
            return b"#OK\n"
        if line == b"?pattern":
            return b"#0X%064X\n" % int((self.codes + ord("0")).tobytes(), 2)
        if line == b"?vext":
            return b"#09.14 V\n"
        if line == b"?serialno" and self._version != "1.0":
            return b"#SerNo: %3d\n" % self._serial
        self.wants_reset = line == b"!reset" and self._version != "1.0"
        return b""

    def _set(self, codes: Codes) -> None:
        self.codes = codes
        self._latch(codes)


class FramedFirmware:
    wants_reset = False

    def __init__(self, latch: Latch, size: BoardSize, play: Play | None = None) -> None:
        """Without `play`, it is a board that knows no sequences."""
        self._latch, self._size, self._play = latch, size, play
        self._length = frames.packed_length(size.rows * size.columns, size.bits)
        self.reset()

    def reset(self) -> bytes:
        self._pending = b""
        self._set(bytes(self._length))
        return b""

    def feed(self, data: bytes) -> bytes:
        *whole, rest = (self._pending + data).split(b"\0")
        self._pending = rest[: 2 * self._length + 64]
        requests = [frame for frame in map(frames.decode, whole) if frame]
        return b"".join(self._obey(frame).encode() for frame in requests if self._heeds(frame))

    def _heeds(self, frame: frames.Frame) -> bool:
        """Not an echo of a reply, and no longer than a small board's buffer."""
        return not frame.kind & frames.REPLY and len(frame.body) <= max(self._length, frames.GREETING.size)

    def _obey(self, request: frames.Frame) -> frames.Frame:
        size, lengths = self._size, {frames.HELLO: 0, frames.GET: 0, frames.CHECK: 0, frames.SET: self._length}
        if len(request.body) != lengths.get(request.kind):
            reason = frames.WRONG_LENGTH if request.kind in lengths else frames.UNKNOWN_TYPE
            return frames.Frame(frames.REFUSED, request.sequence, bytes([reason]))
        if request.kind == frames.SET:
            self._set(request.body)
        bodies = {
            frames.HELLO: frames.GREETING.pack(frames.VERSION, size.rows, size.columns, size.bits),
            frames.SET: frames.digest(self._packed),
            frames.GET: self._packed,
            frames.CHECK: frames.digest(self._packed),
        }
        return frames.Frame(request.kind | frames.REPLY, request.sequence, bodies[request.kind])

    def _set(self, packed: bytes) -> None:
        self._packed = packed
        self.codes = frames.unpack(packed, self._size.rows * self._size.columns, self._size.bits)
        self._latch(self.codes)
