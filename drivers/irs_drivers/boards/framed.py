"""A board that speaks the project's own framed protocol."""

import math
import secrets
import time
from contextlib import suppress

import numpy as np

from irs_drivers.board import BoardOptions, BoardSize, Codes, apply_confirmed
from irs_drivers.boards import frames, playing
from irs_drivers.boards.port import Unconfirmed
from irs_drivers.boards.serial_board import ATTEMPTS, SerialBoard
from irs_drivers.errors import DeviceError, UnknownStateError
from irs_drivers.sequence import PatternSequence

_BOOTLOADER_S = 2.0  # of silence: any byte keeps the bootloader of a Mega 2560 waiting for a program
_BOOT_TIMEOUTS = 6  # 3 s by default: an Arduino reboots when its port opens, and is deaf for up to 2 s
_FRAMING_BYTES = 20  # of a request and its reply


class _Refused(Unconfirmed):
    def __init__(self, reason: bytes) -> None:
        super().__init__(f"it refused the request, with reason {reason.hex()}")
        self.reason = int.from_bytes(reason[:1])


class FramedBoard(SerialBoard):
    def __init__(self, link: str, options: BoardOptions) -> None:
        super().__init__(link, options)
        self._sequence = secrets.randbelow(1 << 16)  # so that no reply to an earlier program passes for ours
        self._bits, self._has_check = 0, False
        self._shortest_us: tuple[int, ...] | None = None
        self._columns = b""
        """The Hadamard columns that the board is known to have."""
        self._playing: PatternSequence | None = None
        self._may_be_playing = False
        """Also after a `play` or an `end_play` that failed."""

    def shortest_slot_s(self, *, grouped: bool) -> float:
        if type(self).apply is not SerialBoard.apply and type(self).play is FramedBoard.play:
            return math.inf  # a lab's subclass must see every pattern
        with self._lock:
            if self._shortest_us is None:
                self._shortest_us = self._ask_limits()
            return self._shortest_us[grouped] * 1e-6 or math.inf

    def play(self, sequence: PatternSequence) -> None:
        with self._lock:
            shortest_s = self.shortest_slot_s(grouped=sequence.columns is not None)
            playing.check_sequence(self, sequence, shortest_s)
            held = self._wanted if self._in_step else None
            # With no pattern wanted, `check` leaves the board alone and `apply_unchecked` skips nothing.
            self._wanted = self._playing = None

            def start() -> None:
                nonlocal held
                if held is None or not np.array_equal(held, sequence.first):
                    self._set(sequence.first)
                held = None
                self._start(sequence)

            try:
                self._retried(start, ATTEMPTS)
            except Unconfirmed as reason:
                raise UnknownStateError(
                    f"Board {self.link} did not start the sequence in {ATTEMPTS} attempts ({reason}), "
                    "so its state is unknown. Check its cable and power."
                ) from None
            self._playing = sequence

    def end_play(self, sequence: PatternSequence) -> bool:
        with self._lock:
            started, self._playing = self._playing, None
            # A lab's own `play` may have passed on another sequence than it was given.
            if started and (type(self).play is not FramedBoard.play or playing.same(started, sequence)):
                with suppress(Unconfirmed):
                    report = self._retried(lambda: self._exchange(frames.STOP, b"", frames.STOP_REPORT.size), ATTEMPTS)
                    if playing.confirms(report, started, self._bits):
                        self._wanted, self._may_be_playing = started.first.copy(), False
                        return True
            apply_confirmed(self, sequence.first)
            return False

    def _before_closing(self) -> None:
        if self._may_be_playing:
            with suppress(Unconfirmed):
                self._exchange(frames.STOP, b"", frames.STOP_REPORT.size)
        self._playing, self._may_be_playing = None, False

    def _ask_limits(self) -> tuple[int, ...]:
        """An old board refuses the question or ignores it. One silence may also be the cable's."""
        unanswered = 0

        def ask() -> bytes:
            nonlocal unanswered
            try:
                return self._exchange(frames.LIMITS, b"", frames.SHORTEST_SLOTS.size)
            except _Refused:
                return b""
            except Unconfirmed:
                if (unanswered := unanswered + 1) == 1:
                    raise
                return b""

        try:
            limits = self._retried(ask, ATTEMPTS)
        except Unconfirmed as reason:
            raise DeviceError(f"Board {self.link}: {reason}. Check its cable and power.") from None
        return frames.SHORTEST_SLOTS.unpack_from(limits) if len(limits) >= frames.SHORTEST_SLOTS.size else (0, 0)

    def _start(self, sequence: PatternSequence) -> None:
        if (columns := playing.packed_columns(sequence)) and columns != self._columns:
            self._columns = b""
            for body in playing.columns_requests(columns):
                self._exchange(frames.COLUMNS, body, 0)
            self._columns = columns
        self._may_be_playing = True
        try:
            self._exchange(frames.PLAY, playing.play_request(sequence, self._bits), 0)
        except _Refused as refusal:
            if refusal.reason == frames.OTHER_COLUMNS:
                self._columns = b""
            raise

    def _greet(self, *, just_opened: bool) -> BoardSize:
        if just_opened and self._port.has_modem_lines:
            time.sleep(_BOOTLOADER_S)
        for remaining in reversed(range(_BOOT_TIMEOUTS if just_opened else 1)):
            try:
                greeting = self._exchange(frames.HELLO, b"", frames.GREETING.size)
                break
            except Unconfirmed:
                if not (remaining and self._port.is_open):
                    raise
        if len(greeting) < frames.GREETING.size or greeting[0] != frames.VERSION:
            raise DeviceError(f"Board {self.link} does not speak version {frames.VERSION} of the framed protocol.")
        _, rows, columns, self._bits = frames.GREETING.unpack_from(greeting)
        if not (1 <= self._bits <= 8 and rows * columns):
            raise DeviceError(
                f"Board {self.link} claims {rows} x {columns} elements of {self._bits} bits. Check its firmware."
            )
        self.identity = f"framed protocol {frames.VERSION}"
        if just_opened:
            self._has_check = self._knows_check()
            self._columns = b""
            if self._shortest_us == (0, 0):
                self._shortest_us = None  # it may have come back with new firmware
        return BoardSize(rows, columns, self._bits)

    def _knows_check(self) -> bool:
        """CHECK is optional. Without it, the whole pattern is read back."""
        try:
            return len(self._exchange(frames.CHECK, b"", frames.CRC_BYTES)) == frames.CRC_BYTES
        except Unconfirmed:
            return False

    def _set(self, codes: Codes) -> None:
        packed, self._playing = frames.pack(codes, self._bits), None
        if self._exchange(frames.SET, packed, frames.CRC_BYTES) != frames.digest(packed):
            raise Unconfirmed("it latched another pattern")
        self._may_be_playing = False

    def _holds(self, codes: Codes) -> bool:
        packed = frames.pack(codes, self._bits)
        kind, wanted = (frames.CHECK, frames.digest(packed)) if self._has_check else (frames.GET, packed)
        return self._exchange(kind, b"", len(wanted)) == wanted

    def _exchange(self, kind: int, body: bytes, reply_length: int) -> bytes:
        """Every try has a new number, so a late reply never confirms a later request."""
        self._sequence = (self._sequence + 1) % (1 << 16)
        deadline = self._deadline(len(body) + reply_length + _FRAMING_BYTES)
        self._port.write(frames.Frame(kind, self._sequence, body).encode())
        while (data := self._port.read_until(b"\0", deadline)) is not None:
            reply = frames.decode(data)
            if reply and reply.sequence == self._sequence:
                if reply.kind == kind | frames.REPLY:
                    return reply.body
                if reply.kind == frames.REFUSED:
                    raise _Refused(reply.body)
            if time.monotonic() > deadline + self.options.timeout_s:
                break  # a board that babbles without end
        raise Unconfirmed("it did not answer")
