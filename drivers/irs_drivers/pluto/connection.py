"""One connection to a Pluto. After any error it is worthless: its replies may be out of step for good."""

import errno

from irs_drivers.connection import Connection
from irs_drivers.pluto.control import Control
from irs_drivers.pluto.receiver import ReceiveChain
from irs_drivers.pluto.transmitter import TransmitChain
from irs_drivers.radio import Baseband, Counts, RadioSettings

_LONGEST_RELEASE_S = 0.3
_USB_IS_TAKEN = "another program has it open, and over USB only one can; end that program"


class PlutoConnection(Connection):
    _control: Control
    _receiver: ReceiveChain
    _transmitter: TransmitChain

    def __init__(self, address: str, settings: RadioSettings, keeps_phase: bool) -> None:
        super().__init__(address, settings, keeps_phase)
        self._parts: tuple[Control, ReceiveChain, TransmitChain] | None = None
        self._has_captured = False

    def connect(self) -> str:
        return self._step(self._connect)

    def silence(self) -> None:
        self._step(lambda: self._control.silence())

    def configure(self) -> None:
        self._step(lambda: self._receiver.configure())

    def capture(self) -> Counts:
        self._has_captured = True
        return self._step(lambda: self._receiver.capture())

    def record(self, samples: int) -> Counts:
        self._has_captured = True
        return self._step(lambda: self._receiver.record(samples), samples)

    def tune_receiver(self, lo_hz: int) -> None:
        self._step(lambda: self._receiver.tune(lo_hz))

    def send(self, waveform: Baseband) -> None:
        self._step(lambda: self._transmitter.send(waveform), waveform.shape[1])

    def verify(self) -> bool:
        """A reboot shows too, as it ends every connection."""
        self._step(self._verify)
        return True

    def pause(self) -> None:
        self._step(lambda: self._transmitter.pause())

    def resume(self) -> None:
        self._step(lambda: self._transmitter.resume())

    def leave(self, *, as_holder: bool) -> None:
        if not self._parts:
            self.connect()
        self._step(self._leave)
        if as_holder:
            self._step(lambda: self._control.mend_calibration_mode())

    def _connect(self) -> str:
        self._control = Control(self._address, self._settings.reply_timeout_s)
        self._receiver = ReceiveChain(self._control, self._settings)
        self._transmitter = TransmitChain(self._control, self._settings, self._keeps_phase)
        self._parts = self._control, self._receiver, self._transmitter
        return self._control.serial

    def _verify(self) -> None:
        if self._transmitter.sending:
            self._transmitter.verify()
        if self._has_captured or not self._transmitter.sending:
            self._receiver.verify()
        self._has_captured = False

    def _leave(self) -> None:
        self._control.silence()
        self._receiver.buffer = self._transmitter.buffer = None
        self._control.hand_back()

    def _give_up(self) -> None:
        if parts := self._parts:
            control, receiver, transmitter = parts
            control.given_up = True
            for buffer in filter(None, (receiver.buffer, transmitter.buffer)):
                buffer.cancel()

    def _release(self) -> None:
        self._give_up()  # a buffer may have been opened since
        if self._parts:
            self._parts = None
            del self._receiver, self._transmitter, self._control

    def _longest_release_s(self) -> float:
        return min(_LONGEST_RELEASE_S, self._settings.timeout_s / 4)

    def _reason(self, error: Exception) -> str:
        if isinstance(error, BrokenPipeError | TimeoutError):
            return "it did not answer in time, or dropped the connection"
        if isinstance(error, OSError):
            is_taken = error.errno == errno.EBUSY and self._address.startswith("usb:")
            return _USB_IS_TAKEN if is_taken else error.strerror or str(error)
        return str(error)
