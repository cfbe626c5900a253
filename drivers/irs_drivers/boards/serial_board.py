"""What both serial protocols share: bounded retries, reopening the port, and restoring after a reboot."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from irs_drivers.board import Board, BoardOptions, BoardSize, Codes
from irs_drivers.boards.port import Port, Unconfirmed
from irs_drivers.errors import DeviceError, InputError, UnknownStateError

Result = TypeVar("Result")
ATTEMPTS = 5


class SerialBoard(Board, ABC):
    runs_in_parallel = True

    def __init__(self, link: str, options: BoardOptions) -> None:
        super().__init__(link, options)
        self._port = Port(link, options.baud)
        self._in_step = False
        """Whether the last exchange ended well, so that no command or reply is still on its way."""
        self._wanted: Codes | None = None
        self._lock, self._closing = threading.RLock(), False  # Ctrl-C may leave a thread at work here

    @abstractmethod
    def _greet(self, *, just_opened: bool) -> BoardSize:
        """Get back in step with the board, leaving no earlier reply on its way."""

    @abstractmethod
    def _set(self, codes: Codes) -> None:
        """Send the codes once, and have them confirmed."""

    def _switch(self, codes: Codes) -> None:
        """Send the codes once, and wait until the board has switched to whatever reached it."""
        self._set(codes)

    @abstractmethod
    def _holds(self, codes: Codes) -> bool:
        """Whether the board says that it holds these codes."""

    def _before_closing(self) -> None:
        """Send any last request, once."""

    def open(self) -> None:
        try:
            self._retried(lambda: None, attempts=2)
        except Unconfirmed as reason:
            self.close()
            raise DeviceError(
                f"Board {self.link}: {reason}. Check the cable, surface.link, surface.protocol and surface.baud."
            ) from None

    def apply(self, codes: Codes) -> None:
        self._push(codes, self._set)

    def apply_unchecked(self, codes: Codes) -> None:
        if type(self).apply is not SerialBoard.apply:  # a lab's subclass must see every pattern
            super().apply_unchecked(codes)
            return
        with self._lock:
            if not (self._in_step and self._wanted is not None and np.array_equal(codes, self._wanted)):
                self._push(codes, self._switch)

    def check(self) -> bool:
        with self._lock:
            if (codes := self._wanted) is None:
                return True
            # Out of step, a late command may have brought the pattern only just now. And a reboot leaves all zeros,
            # so for that pattern only an answer at the first attempt shows that there was none.
            with suppress(Unconfirmed):
                if self._in_step and self._retried(lambda: self._holds(codes), attempts=2 if codes.any() else 1):
                    return True
            try:
                self._push(codes, self._set)
            finally:
                self._wanted = codes  # so that the next check tries again
            return False

    def close(self) -> None:
        self._closing = True
        with self._lock:
            self._before_closing()
            self._port.close()
            self._closing = False

    def _push(self, codes: Codes, send: Callable[[Codes], None]) -> None:
        with self._lock:
            if self.size is None:
                self.open()
            if self.size:
                self.size.check(codes)
            self._wanted = None
            try:
                self._retried(lambda: send(codes), ATTEMPTS)
            except Unconfirmed as reason:
                raise UnknownStateError(
                    f"Board {self.link} did not confirm the pattern in {ATTEMPTS} attempts ({reason}), "
                    "so its state is unknown. Check its cable and power."
                ) from None
            self._wanted = codes.copy()

    def _deadline(self, wire_bytes: int) -> float:
        return time.monotonic() + self.options.timeout_s + self._port.wire_s(wire_bytes)

    def _retried(self, exchange: Callable[[], Result], attempts: int) -> Result:
        while not self._closing:
            in_step, self._in_step = self._in_step and self._port.is_open, False
            try:
                if not in_step:
                    self._resume()
                result = exchange()
            except Unconfirmed:
                if not (attempts := attempts - 1):
                    raise
                if not self._port.is_open:
                    time.sleep(self.options.timeout_s)  # a replugged bridge takes a moment to return
            else:
                self._in_step = True
                return result
        raise Unconfirmed("it is being closed")

    def _resume(self) -> None:
        if just_opened := not self._port.is_open:
            self._port.open()
        size = self._greet(just_opened=just_opened)
        expect_size(self.link, size, self.options.size or self.size)
        self.size = size


def expect_size(link: str, found: BoardSize, wanted: BoardSize | None) -> None:
    if wanted and found != wanted:
        raise InputError(
            f"Board {link} has {found}, but the bench file describes {wanted}. "
            "Check surface.rows, columns, bits, codes and rotation_deg."
        )
