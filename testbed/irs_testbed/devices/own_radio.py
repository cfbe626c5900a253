"""A script's own radio, with a clear error wherever it breaks the rules of `Radio`."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import DeviceError, InputError
from irs_drivers.pausing import Pausable
from irs_drivers.radio import ADC_FULL_SCALE, Baseband, Counts, can_record, can_send, full_scale_of, phase_draws_of

_METHODS = ("open", "capture", "check", "transmit", "close")
_FEWEST_SAMPLES = 64


class OwnRadio(Pausable):
    def __init__(self, radio: Any, channels: int) -> None:
        """`channels` is how many the bench needs of it."""
        self._radio, self._channels = radio, channels
        if isinstance(radio, type):
            raise InputError(f"An own radio is an object, not a class: write {radio.__name__}(...).")
        if missing := [name for name in _METHODS if not callable(getattr(radio, name, None))]:
            raise InputError(
                f"An own radio has the methods {', '.join(_METHODS)}, and this {type(radio).__name__} lacks "
                f"{', '.join(missing)}. See help(irs_testbed.Radio)."
            )
        self.name, self.serial, self.tunings = str(self._member("name")), "", 0
        self.full_scale: float = ADC_FULL_SCALE
        self.phase_draws = 0
        self._is_closed, self._sent = False, np.zeros(0, np.complex128)
        """What `transmit` or `send` was last given."""
        if can_record(radio):
            self.record = self._record
        if can_send(radio):
            self.send = self._send
        super().__init__()

    def open(self) -> None:
        self._call("open")

    def capture(self) -> Counts:
        return self._checked("capture()", "radio.samples", self._call("capture"))

    def check(self) -> None:
        self._call("check")

    def transmit(self, values: NDArray[np.complex128]) -> None:
        self._call("transmit", values)

    def pause(self) -> None:
        if self._sent.any() and not self._is_closed:
            self._radio.transmit(np.zeros(len(self._sent), np.complex128))

    def resume(self) -> None:
        if self._sent.any() and not self._is_closed:
            (self._radio.transmit if self._sent.ndim == 1 else self._radio.send)(self._sent)

    def close(self) -> None:
        self._is_closed = True
        with self.lock:
            self._radio.close()

    def _call(self, method: str, *arguments: Any) -> Any:
        """One at a time, and none after `close`: after a Ctrl-C, another thread may still be about to transmit."""
        with self.lock:
            if self._is_closed:
                raise DeviceError(f"Radio {self.name} is closed.")
            self._sent = arguments[0] if method in ("transmit", "send") else self._sent
            returned = getattr(self._radio, method)(*arguments)
            self._update()
        return returned

    def _update(self) -> None:
        self.serial, self.tunings = str(self._member("serial") or ""), self._member("tunings")
        self.full_scale, self.phase_draws = full_scale_of(self._radio), phase_draws_of(self._radio)
        for name, count in (("tunings", self.tunings), ("phase_draws", self.phase_draws)):
            if not isinstance(count, int | np.integer):
                raise InputError(f"Radio {self.name}: `{name}` must be a whole number, not {count!r}.")
        if not (isinstance(self.full_scale, Real) and 1 < self.full_scale < np.inf):
            raise InputError(
                f"Radio {self.name}: `full_scale` must be a count, such as 32768 for 16 bits, not {self.full_scale!r}."
            )
        self.full_scale = float(self.full_scale)

    def _member(self, name: str) -> Any:
        if not hasattr(self._radio, name):
            raise InputError(
                f"An own radio has a name, a serial and tunings, and this {type(self._radio).__name__} lacks "
                f"`{name}`. See help(irs_testbed.Radio)."
            )
        return getattr(self._radio, name)

    def _send(self, waveform: Baseband) -> None:
        self._call("send", waveform)

    def _record(self, samples: int) -> Counts:
        counts = self._checked(f"record({samples})", str(samples), self._call("record", samples))
        if counts.shape[1] < samples:
            raise DeviceError(f"Radio {self.name}: record({samples}) returned only {counts.shape[1]} samples.")
        return counts[:, :samples]

    def _checked(self, call: str, length: str, returned: Any) -> Counts:
        def refusal(what: str) -> DeviceError:
            return DeviceError(
                f"Radio {self.name}: {call} must return int16 counts of shape ({self._channels}, {length}, 2), "
                f"which is channels x samples x (I, Q). It returned {what}."
            )

        try:
            counts = np.asarray(returned)
        except ValueError:
            raise refusal("rows of different lengths") from None
        if np.iscomplexobj(counts):
            raise refusal("complex numbers; convert them with np.stack([iq.real, iq.imag], axis=-1)")
        if counts.dtype.kind not in "if":
            raise refusal(f"values of type {counts.dtype}" if counts.ndim else repr(returned)[:60])
        layouts = [(self._channels, 2), (max(2, self._channels), 2)]  # a second channel that is not needed may come too
        if counts.ndim != 3 or counts.shape[::2] not in layouts or counts.shape[1] < _FEWEST_SAMPLES:
            raise refusal(f"the shape {counts.shape}")
        if not np.isfinite(counts).all():
            raise refusal("values that are not finite")
        return np.ascontiguousarray(counts[: self._channels])
