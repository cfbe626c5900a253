"""One connection to a Pluto. After any error it is worthless: its replies may be out of step for good."""

import errno
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import DeviceError
from irs_drivers.pluto.control import Control, LinkError
from irs_drivers.pluto.receiver import ReceiveChain
from irs_drivers.pluto.transmitter import TransmitChain
from irs_drivers.radio import Counts, RadioSettings
from irs_drivers.worker import Worker

Result = TypeVar("Result")
_LONGEST_RELEASE_S = 0.3
_USB_IS_TAKEN = "another program has it open, and over USB only one can; end that program"


class Connection:
    """libiio's objects are made, used and freed by one thread of the connection's own, one step after another.

    So nothing is freed while it is in use, however the caller is interrupted. And since libiio can block for ever
    despite its own timeout, the caller can leave that thread behind.
    """

    _control: Control
    _receiver: ReceiveChain
    _transmitter: TransmitChain

    def __init__(self, address: str, settings: RadioSettings, keeps_phase: bool) -> None:
        self._address, self._settings, self._keeps_phase = address, settings, keeps_phase
        self._worker = Worker()
        self._parts: tuple[Control, ReceiveChain, TransmitChain] | None = None
        self._has_captured = False

    def connect(self) -> str:
        """Gives the radio's serial number."""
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

    def transmit(self, values: NDArray[np.complex128]) -> None:
        self._step(lambda: self._transmitter.transmit(values))

    def verify(self) -> None:
        """Read back what the last measurement relied on. A reboot shows too, as it ends every connection."""
        self._step(self._verify)

    def pause(self) -> None:
        self._step(lambda: self._transmitter.pause())

    def resume(self) -> None:
        self._step(lambda: self._transmitter.resume())

    def leave(self, *, as_holder: bool) -> None:
        """Silence the radio, and leave it fit for the next program."""
        if not self._parts:
            self.connect()
        self._step(self._leave)
        if as_holder:
            self._step(lambda: self._control.mend_calibration_mode())

    def close(self) -> None:
        """Stop whatever is under way, and disconnect without another word to the radio."""
        self._give_up()
        released = self._worker.submit(self._release)
        self._worker.retire()
        released.wait(min(_LONGEST_RELEASE_S, self._settings.timeout_s / 4))  # USB admits no other until then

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

    def _step(self, work: Callable[[], Result], samples: int = 0) -> Result:
        limit_s = 2 * self._settings.timeout_for(max(samples, self._settings.samples))
        job = self._worker.submit(partial(self._in_words, work))
        if not job.wait(limit_s):
            raise LinkError(f"it hung for {limit_s:.1f} s")
        return job.result()

    def _in_words(self, work: Callable[[], Result]) -> Result:
        """Only the words of an error are kept: its traceback would keep libiio's objects alive."""
        failure: Exception
        try:
            return work()
        except DeviceError as error:
            failure = DeviceError(f"Radio {self._address}: {error}")
        except (BrokenPipeError, TimeoutError):
            failure = LinkError("it did not answer in time, or dropped the connection")
        except OSError as error:
            is_taken = error.errno == errno.EBUSY and self._address.startswith("usb:")
            failure = LinkError(_USB_IS_TAKEN if is_taken else error.strerror or str(error))
        except Exception as error:
            failure = LinkError(str(error))
        raise failure
