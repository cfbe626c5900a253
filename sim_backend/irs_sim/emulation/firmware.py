"""What the two kinds of board do with the bytes that reach them."""

import re
import time
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from irs_drivers.board import BoardSize, Codes
from irs_drivers.boards import frames
from irs_sim.emulation.slots import FRAME_SLOTS, round_of, running_sums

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

    def tick(self) -> None:
        """Do what is due by the board's own clock."""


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

    def tick(self) -> None:
        """It does nothing unasked."""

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


@dataclass(frozen=True)
class _Round:
    codes: Codes
    slot_s: float
    limit: int
    started_s: float

    def slots_begun(self) -> int:
        return int((time.monotonic() - self.started_s) / self.slot_s) + 1


class _Objection(Exception):
    """Its argument is the reason that goes on the wire."""


class FramedFirmware:
    codes: Codes
    """The pattern that it holds, which is the first one while it plays."""
    _packed: bytes
    _round: _Round | None
    wants_reset = False
    shortest_slot_us = 100
    """With columns and without. At 0 it says that it cannot play."""

    def __init__(self, latch: Latch, size: BoardSize, play: Play | None = None) -> None:
        """Without `play`, it is a board that knows no sequences."""
        self._latch, self._size, self._play = latch, size, play
        self._outputs = size.rows * size.columns
        self._length = frames.packed_length(self._outputs, size.bits)
        self._longest = max(self._length, frames.GREETING.size)
        self._requests: dict[int, tuple[Callable[[bytes], bytes], Container[int]]] = {
            frames.HELLO: (lambda _: frames.GREETING.pack(frames.VERSION, size.rows, size.columns, size.bits), [0]),
            frames.SET: (self._set, [self._length]),
            frames.GET: (lambda _: self._packed, [0]),
            frames.CHECK: (lambda _: frames.digest(self._packed), [0]),
        }
        """For each type: what makes the reply's body from the request's, and the lengths that the latter may have."""
        if play:
            self._longest = max(frames.PLAY_HEAD.size + self._length, 2 + 2 * frames.COLUMNS_PER_REQUEST)
            self._requests |= {
                frames.LIMITS: (lambda _: frames.SHORTEST_SLOTS.pack(*[self.shortest_slot_us] * 2), [0]),
                frames.COLUMNS: (self._store_columns, range(2, self._longest + 1, 2)),
                frames.PLAY: (self._start, [frames.PLAY_HEAD.size + self._length]),
                frames.STOP: (self._stop, [0]),
            }
        self.reset()

    def reset(self) -> bytes:
        self._pending, self._columns = b"", bytearray(2 * self._outputs)
        self._set(bytes(self._length))
        return b""

    def feed(self, data: bytes) -> bytes:
        self.tick()
        *whole, rest = (self._pending + data).split(b"\0")
        self._pending = rest[: 2 * self._longest + 64]
        requests = [frame for frame in map(frames.decode, whole) if frame]
        return b"".join(self._obey(frame).encode() for frame in requests if self._heeds(frame))

    def tick(self) -> None:
        if (playing := self._round) and playing.slots_begun() > playing.limit:
            self.end_play(frames.TIMED_OUT)

    def end_play(self, state: int) -> None:
        """Go back to the first pattern. With `frames.LATE`, it stands for a board that could not keep up."""
        if playing := self._round:
            played, self._round = min(playing.slots_begun(), playing.limit), None
            self._latch(self.codes)
            self._report = (state, played, *running_sums(playing.codes, self._size.bits, played))

    def _heeds(self, frame: frames.Frame) -> bool:
        """Not an echo of a reply, and no longer than a small board's buffer."""
        return not frame.kind & frames.REPLY and len(frame.body) <= self._longest

    def _obey(self, request: frames.Frame) -> frames.Frame:
        try:
            if request.kind not in self._requests:
                raise _Objection(frames.UNKNOWN_TYPE)
            answer, lengths = self._requests[request.kind]
            if len(request.body) not in lengths:
                raise _Objection(frames.WRONG_LENGTH)
            return frames.Frame(request.kind | frames.REPLY, request.sequence, answer(request.body))
        except _Objection as objection:
            return frames.Frame(frames.REFUSED, request.sequence, bytes(objection.args))

    def _set(self, packed: bytes) -> bytes:
        self._round = None
        self._packed, self._report = packed, (frames.IDLE, 0, 0, 0)
        self.codes = frames.unpack(packed, self._outputs, self._size.bits)
        self._latch(self.codes)
        return frames.digest(packed)

    def _store_columns(self, body: bytes) -> bytes:
        start, columns = 2 * int.from_bytes(body[:2], "little"), body[2:]
        if start + len(columns) > len(self._columns):
            raise _Objection(frames.WRONG_VALUE)
        self.end_play(frames.IDLE)
        self._columns[start : start + len(columns)] = columns
        return b""

    def _start(self, body: bytes) -> bytes:
        seed, first_row, slots, slot_us, limit, first_crc, grouped, columns_crc = frames.PLAY_HEAD.unpack_from(body)
        is_round = seed and 0 < slots <= limit and not slots % FRAME_SLOTS and grouped <= 1
        if not (self._play and is_round and 0 < self.shortest_slot_us <= slot_us):
            raise _Objection(frames.WRONG_VALUE)
        if first_crc != frames.digest(self._packed):
            raise _Objection(frames.OTHER_PATTERN)
        if grouped and columns_crc != frames.digest(bytes(self._columns)):
            raise _Objection(frames.OTHER_COLUMNS)
        second = frames.unpack(body[frames.PLAY_HEAD.size :], self._outputs, self._size.bits)
        columns = np.frombuffer(self._columns, "<u2") if grouped else np.arange(self._outputs).astype(np.uint16)
        codes = round_of(self.codes, second, columns, seed, first_row, slots)
        self._play(codes, slot_us * 1e-6)
        self._round = _Round(codes, slot_us * 1e-6, limit, time.monotonic())
        return b""

    def _stop(self, _: bytes) -> bytes:
        self.end_play(frames.STOPPED)
        return frames.STOP_REPORT.pack(*self._report, frames.digest(self._packed))
