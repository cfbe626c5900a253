"""A Pluto that never hangs: every call has a deadline, and a lost link is made again a bounded number of times."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from irs_drivers.bank import start_thread
from irs_drivers.errors import DeviceError, InputError
from irs_drivers.pluto.connection import Connection
from irs_drivers.pluto.library import check_address, load_libiio
from irs_drivers.radio import Counts, RadioSettings

Result = TypeVar("Result")
ATTEMPTS = 3


class _Failure(Exception):
    """One attempt failed; another may not."""


class PlutoRadio:
    def __init__(self, address: str, settings: RadioSettings) -> None:
        check_address(address)
        self.name, self.serial, self.tunings = address, "", 0
        self._settings = settings
        self._connection: Connection | None = None
        self._values = np.zeros(0, np.complex128)
        self._closing, self._reached = False, False
        self._verdict = ""
        """A fault that no new connection would mend."""
        self._worker: threading.Thread | None = None
        self._lock = threading.Lock()  # two threads on one radio tear its captures

    def open(self) -> None:
        load_libiio()
        self._closing, self._verdict = False, ""
        self._call(lambda connection: None)

    def capture(self) -> Counts:
        return self._call(Connection.capture)

    def check(self) -> None:
        self._call(Connection.verify)

    def transmit(self, values: NDArray[np.complex128]) -> None:
        if values.any() and not self._settings.allow_transmit:
            raise InputError(f"Radio {self.name} may not transmit. Set radio.allow_transmit = true if that is lawful.")
        self._values = np.zeros(0, np.complex128)
        self._call(lambda connection: connection.transmit(values))
        self._values = values

    def close(self) -> None:
        self._closing = True
        if self._reached:
            self.silence()

    def silence(self) -> None:
        """Stop the transmitter and disconnect, whatever came before. No setting is touched."""
        load_libiio()
        with self._lock:  # an attempt that is under way ends by its deadline, and starts no other
            self._values, self._reached = np.zeros(0, np.complex128), False
            for _ in range(2):
                try:
                    connection = self._connection or self._connect()
                    return self._within_deadline(connection.silence)
                except _Failure as failure:
                    reason = str(failure)
                finally:
                    self._drop()
        raise DeviceError(
            f"Radio {self.name} could not be silenced ({reason}) and may still be transmitting. "
            "Unplug it, or run `irs-testbed safe` once it answers."
        )

    def _call(self, action: Callable[[Connection], Result]) -> Result:
        for attempt in range(ATTEMPTS):
            time.sleep(attempt * min(0.5, self._settings.timeout_s / 4))
            with self._lock:
                if self._closing or self._verdict:
                    raise DeviceError(self._verdict or f"Radio {self.name} is closed.")
                try:
                    return self._attempt(action)
                except _Failure as failure:
                    reason = str(failure)
                    self._drop()
                except BaseException as error:
                    self._verdict = str(error) if isinstance(error, DeviceError) else ""
                    self._drop()
                    raise
        raise DeviceError(
            f"Radio {self.name}: {reason}, in {ATTEMPTS} attempts. Check its address, cable and power, "
            "and that no other program is using it."
        )

    def _attempt(self, action: Callable[[Connection], Result]) -> Result:
        connection = self._connection
        if connection is None:
            connection, self._reached = self._connect(), True
            self._within_deadline(connection.silence)  # a killed program could not
            if self.serial and connection.serial != self.serial:
                raise DeviceError(f"Radio {self.name} was {self.serial} and is now another, {connection.serial}.")
            self.serial, self.tunings = connection.serial, self.tunings + 1
            self._within_deadline(connection.configure)
            if self._values.any():
                self._within_deadline(lambda: connection.transmit(self._values))
        return self._within_deadline(lambda: action(connection))

    def _connect(self) -> Connection:
        self._connection = self._within_deadline(lambda: Connection(self.name, self._settings))
        return self._connection

    def _drop(self) -> None:
        if self._connection:
            self._connection.abandon()
            if self._worker:
                self._worker.join(min(0.3, self._settings.timeout_s / 4))
            if not (self._worker and self._worker.is_alive()):
                self._connection.release()
        self._connection = None

    def _within_deadline(self, work: Callable[[], Result]) -> Result:
        """libiio can block for ever despite its own timeout, so it runs in a thread that can be left behind."""
        results: list[Result] = []
        errors: list[Exception] = []

        def run() -> None:
            # Only the words are kept: a traceback would keep the radio's buffers open.
            try:
                results.append(work())
            except DeviceError as error:
                errors.append(DeviceError(f"Radio {self.name}: {error}"))
            except (BrokenPipeError, TimeoutError):
                errors.append(_Failure("it did not answer in time, or dropped the connection"))
            except Exception as error:
                errors.append(_Failure(getattr(error, "strerror", None) or str(error)))

        limit_s = 2 * self._settings.reply_timeout_s
        self._worker = start_thread(run)
        if self._worker:
            self._worker.join(limit_s)
        else:
            run()
        if results:
            return results[0]
        raise errors.pop() if errors else _Failure(f"it hung for {limit_s:.1f} s")
