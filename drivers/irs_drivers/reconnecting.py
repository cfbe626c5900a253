"""A radio that never hangs: every call has a deadline, and a lost link is made again a bounded number of times."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from irs_drivers.connection import Connection
from irs_drivers.errors import DeviceError, InputError, LinkError
from irs_drivers.pausing import Pausable
from irs_drivers.radio import SILENCE, Baseband, Counts, RadioSettings
from irs_drivers.stopping import STOPPED, watch_for_stop

Result = TypeVar("Result")
Connected = TypeVar("Connected", bound=Connection)
ATTEMPTS = 3
_PAUSE_S = 0.1


class ReconnectingRadio(Pausable, ABC, Generic[Connected]):
    """A `Radio`. Its samples count only once `check` has passed after them."""

    silencing_s = 0.0
    """For how long `silence` begins further attempts, beyond its first two."""

    def __init__(self, address: str, identity: str, settings: RadioSettings) -> None:
        self.name, self.serial, self.tunings = address, "", 0
        self._settings, self._keeps_phase = settings, False
        self._connection: Connected | None = None
        self._is_ready = False
        """Whether that connection has been set up to the end."""
        self._waveform = SILENCE
        self._was_reached = False
        self._refusal = ""
        """Why it takes no more calls: it is closed, or has a fault that no new connection would mend."""
        self._is_stopped = watch_for_stop(identity)
        super().__init__()  # its lock also keeps two threads from tearing a capture

    def keep_phase(self) -> None:
        """Before `open`: let the transmit LO run on while mute, so that its phase against other radios holds."""
        self._keeps_phase = True

    def open(self) -> None:
        self._call(lambda connection: None)

    def capture(self) -> Counts:
        return self._call(lambda connection: connection.capture())

    def record(self, samples: int) -> Counts:
        return self._call(lambda connection: connection.record(samples))

    def check(self) -> None:
        if not self._call(lambda connection: connection.verify()):
            self.tunings += 1

    def tune_receiver(self, lo_hz: int) -> None:
        """A radio whose link is lost is not waited for: it is tuned so as it connects again."""
        self._settings = replace(self._settings, tone_offset_hz=self._settings.carrier_hz - lo_hz)
        if self._is_ready:
            self._call(lambda connection: connection.tune_receiver(lo_hz))

    def transmit(self, values: NDArray[np.complex128]) -> None:
        self.send(values[:, None])

    def send(self, waveform: Baseband) -> None:
        if waveform.any() and not self._settings.allow_transmit:
            raise InputError(f"Radio {self.name} may not transmit. Set radio.allow_transmit = true if that is lawful.")
        self._waveform = SILENCE
        self._call(lambda connection: connection.send(waveform))
        self._waveform = waveform

    def close(self) -> None:
        self._refusal = f"Radio {self.name} is closed."
        with self.lock:  # an attempt that is under way ends by its deadline, and starts no other
            if self._was_reached:
                self._was_reached = False
                self.silence()
            self._drop()

    def pause(self) -> None:
        if self._is_ready:
            with suppress(LinkError, DeviceError):
                self._attempt(lambda connection: connection.pause())
                return
        if self._was_reached:
            self.silence()

    def resume(self) -> None:
        if self._is_ready:
            with suppress(LinkError, DeviceError):  # the next call connects anew, or says why not
                self._attempt(lambda connection: connection.resume())

    def silence(self) -> None:
        """Stop the transmitter and disconnect, whatever came before. It needs no `open`."""
        deadline = time.monotonic() + self.silencing_s
        for attempt in count():
            self._connection = self._connection or self._new_connection()
            try:
                return self._connection.leave(as_holder=self.tunings > 0)
            except LinkError as failure:
                reason = str(failure)
            finally:
                self._drop()
            if attempt and time.monotonic() >= deadline:
                break
            time.sleep(min(attempt, 2) * _PAUSE_S)
        raise DeviceError(
            f"Radio {self.name} could not be silenced ({reason}) and may still be transmitting. "
            "Unplug it, or run `irs-testbed safe` once it answers."
        )

    def _call(self, action: Callable[[Connected], Result]) -> Result:
        """An interrupt leaves the connection as it is: the step goes on, and the silence queues up behind it."""
        for attempt in range(ATTEMPTS):
            if attempt:
                time.sleep(attempt * min(0.5, self._settings.timeout_s / 4))
            try:
                with self.lock:
                    return self._attempt(action)
            except LinkError as failure:
                reason = str(failure)
        raise DeviceError(
            f"Radio {self.name}: {reason}, in {ATTEMPTS} attempts. Check its address, cable and power, "
            "and that no other program is using it."
        )

    def _attempt(self, action: Callable[[Connected], Result]) -> Result:
        if self._refusal:
            raise DeviceError(self._refusal)
        try:
            self._heed_safe()
            result = action(self._ready_connection())
            self._heed_safe()
            return result
        except LinkError:
            self._drop()
            raise
        except DeviceError as error:
            self._refusal = str(error)
            self._drop()
            if self._was_reached and self._is_stopped():  # it may have come just before the transmitter went on
                self.silence()
            raise

    def _heed_safe(self) -> None:
        """A radio that only listens may go on doing so, once it is open."""
        if (self._settings.allow_transmit or not self.tunings) and self._is_stopped():
            raise DeviceError(f"Radio {self.name}: {STOPPED}")

    def _ready_connection(self) -> Connected:
        if self._connection and self._is_ready:
            return self._connection
        self._drop()
        self._connection = connection = self._new_connection()
        serial, self._was_reached = connection.connect(), True
        connection.silence()  # a killed program could not
        if self.serial and serial != self.serial:
            raise DeviceError(f"Radio {self.name} was {self.serial} and is now another, {serial or 'with no number'}.")
        self.serial, self.tunings = serial, self.tunings + 1
        connection.configure()
        self._heed_safe()  # setting up takes a while
        connection.send(self._waveform)
        self._is_ready = True
        return connection

    @abstractmethod
    def _new_connection(self) -> Connected:
        """Not yet connected. A missing library is an error here."""

    def _drop(self) -> None:
        connection, self._connection, self._is_ready = self._connection, None, False
        if connection:
            connection.close()
