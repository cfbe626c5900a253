"""What both serial protocols share: bounded retries, reopening the port, and restoring after a reboot."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from irs_drivers.board import Board, BoardOptions, BoardSize, Codes
from irs_drivers.boards.port import Port, Unconfirmed
from irs_drivers.errors import DeviceError, InputError, UnknownStateError

Result = TypeVar("Result")
ATTEMPTS = 5


class SerialBoard(Board, ABC):
    def __init__(self, link: str, options: BoardOptions) -> None:
        super().__init__(link, options)
        self._port = Port(link, options.baud)
        self._in_step = False
        self._confirmed: Codes | None = None

    @abstractmethod
    def _greet(self, *, just_opened: bool) -> BoardSize:
        """Get back in step with the board, leaving no earlier reply on its way."""

    @abstractmethod
    def _set(self, codes: Codes) -> None:
        """Send the codes once, and have them confirmed."""

    @abstractmethod
    def _get(self) -> Codes:
        """What the board says that it holds."""

    def open(self) -> None:
        try:
            self._retried(lambda: None, attempts=2)
        except Unconfirmed as reason:
            self.close()
            raise DeviceError(
                f"Board {self.link}: {reason}. Check the cable, surface.link, surface.protocol and surface.baud."
            ) from None

    def apply(self, codes: Codes) -> None:
        if self.size is None:
            self.open()
        if self.size:
            self.size.check(codes)
        self._confirmed = None
        try:
            self._retried(lambda: self._set(codes), ATTEMPTS)
        except Unconfirmed as reason:
            raise UnknownStateError(
                f"Board {self.link} did not confirm the pattern in {ATTEMPTS} attempts ({reason}), "
                "so its state is unknown. Check its cable and power."
            ) from None
        self._confirmed = codes.copy()

    def check(self) -> bool:
        if self._confirmed is None:
            return True
        try:
            if np.array_equal(self._retried(self._get, attempts=2), self._confirmed):
                return True
        except Unconfirmed:
            pass
        codes = self._confirmed
        try:
            self.apply(codes)
        finally:
            self._confirmed = codes  # still wanted, so that the next check tries again
        return False

    def close(self) -> None:
        self._port.close()

    def _deadline(self, wire_bytes: int) -> float:
        return time.monotonic() + self.options.timeout_s + self._port.wire_s(wire_bytes)

    def _retried(self, exchange: Callable[[], Result], attempts: int) -> Result:
        while True:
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
