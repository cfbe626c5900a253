"""A board that speaks the project's own framed protocol."""

import secrets
import time

from irs_drivers.board import BoardOptions, BoardSize, Codes
from irs_drivers.boards import frames
from irs_drivers.boards.port import Unconfirmed
from irs_drivers.boards.serial_board import SerialBoard
from irs_drivers.errors import DeviceError

_BOOTLOADER_S = 2.0  # of silence: any byte keeps the bootloader of a Mega 2560 waiting for a program
_BOOT_TIMEOUTS = 6  # 3 s by default: an Arduino reboots when its port opens, and is deaf for up to 2 s
_FRAMING_BYTES = 20  # of a request and its reply


class FramedBoard(SerialBoard):
    def __init__(self, link: str, options: BoardOptions) -> None:
        super().__init__(link, options)
        self._sequence = secrets.randbelow(1 << 16)  # so that no reply to an earlier program passes for ours
        self._bits, self._has_check = 0, False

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
        return BoardSize(rows, columns, self._bits)

    def _knows_check(self) -> bool:
        """CHECK is optional. Without it, the whole pattern is read back."""
        try:
            return len(self._exchange(frames.CHECK, b"", frames.CRC_BYTES)) == frames.CRC_BYTES
        except Unconfirmed:
            return False

    def _set(self, codes: Codes) -> None:
        packed = frames.pack(codes, self._bits)
        if self._exchange(frames.SET, packed, frames.CRC_BYTES) != frames.digest(packed):
            raise Unconfirmed("it latched another pattern")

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
                    raise Unconfirmed(f"it refused the request, with reason {reply.body.hex()}")
            if time.monotonic() > deadline + self.options.timeout_s:
                break  # a board that babbles without end
        raise Unconfirmed("it did not answer")
