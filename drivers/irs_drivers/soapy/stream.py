"""Samples to or from the first channels of a SoapySDR radio, in its own integers."""

import math
from ctypes import byref, c_double, c_int, c_longlong, c_size_t, c_void_p
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import LinkError
from irs_drivers.soapy.library import SoapyDevice, keywords

TIMEOUT, NOT_SUPPORTED = -1, -5
_END_BURST, _HAS_TIME = 2, 4
_TROUBLES = {
    TIMEOUT: "a timeout",
    -2: "a late start or a broken stream",
    -3: "corrupt or misaligned samples",
    -4: "an overflow",
    NOT_SUPPORTED: "a request that it does not support",
    -6: "a late start",
    -7: "an underflow",
}
_TRANSFERS = 4  # that a HackRF keeps under way, each of the stream's MTU
_FORMATS = {"CS8": np.int8, "CS16": np.int16}
# Other modules ignore these. A LimeSDR would leave its receivers' phases to chance, and calibrate on the air.
_ARGUMENTS = {"alignPhase": "true", "skipCal": "true"}

Integers = NDArray[np.signedinteger[Any]]
"""Channels x samples x (I, Q), in one block of memory."""


class Packet(NamedTuple):
    samples: int
    """How many were read; or below 0, what went wrong."""
    time_ns: int | None
    is_last: bool


def trouble(code: int) -> str:
    return _TROUBLES.get(code, f"the error {code}")


class SoapyStream:
    """One that `is_timed` starts at a stated time, and stays set up. Any other is set up anew for each use, since
    nothing else is sure to empty a bladeRF's buffers, or to switch its transmitter off.
    """

    def __init__(self, device: SoapyDevice, direction: int, channels: int, *, is_timed: bool) -> None:
        self._device, self._direction, self.channels, self.is_timed = device, direction, channels, is_timed
        self._handle: int | None = None
        scale = c_double()
        native = device.call("getNativeStreamFormat", direction, 0, byref(scale))
        self._format: str = native if native in _FORMATS else "CS16"
        largest = scale.value if native in _FORMATS else 32768
        self.full_scale: int = 2 ** math.ceil(math.log2(largest))  # a LimeSDR says 32767 of the same integers
        self.dtype = _FORMATS[self._format]

    def set_up(self) -> None:
        if self._handle is None:
            numbers = (c_size_t * self.channels)(*range(self.channels))
            arguments = (self._direction, self._format, numbers, self.channels, keywords(_ARGUMENTS))
            self._handle = self._device.call("setupStream", *arguments)

    @property
    def in_transit(self) -> int:
        """How many samples may lie between the module's queue and the radio. A USRP counts them as queued."""
        return 0 if self.is_timed else _TRANSFERS * self._device.call("getStreamMTU", self._handle)

    def expect_wanted(self) -> None:
        self._device.expect_wanted()

    def start(self, time_ns: int | None = None, samples: int = 0) -> None:
        """At once and without end; or one burst of so many samples, from that time."""
        self.set_up()
        flags = 0 if time_ns is None else _HAS_TIME | _END_BURST
        if code := self._device.call("activateStream", self._handle, flags, time_ns or 0, samples):
            raise LinkError(f"it answered the start of a stream with {trouble(code)}")

    def stop(self) -> None:
        self._device.call("deactivateStream", self._handle, 0, 0)
        if not self.is_timed:
            self.close()

    def read(self, into: Integers, first: int, timeout_s: float) -> Packet:
        """From sample `first` on. It may read fewer than there is room for."""
        flags, time_ns, room = c_int(), c_longlong(), into.shape[1] - first
        arguments = (_rows(into, first), room, byref(flags), byref(time_ns), round(timeout_s * 1e6))
        count = self._device.call("readStream", self._handle, *arguments)
        return Packet(count, time_ns.value if flags.value & _HAS_TIME else None, bool(flags.value & _END_BURST))

    def write(
        self, samples: Integers, first: int, count: int, timeout_s: float, time_ns: int | None, *, is_last: bool
    ) -> int:
        """Gives how many it took, which may be fewer. It waits while the radio's queue is full.

        It works even once the device has been given up, so that a burst can still end on zeros.
        """
        flags = c_int((0 if time_ns is None else _HAS_TIME) | (_END_BURST if is_last else 0))
        arguments = (_rows(samples, first), count, byref(flags), time_ns or 0, round(timeout_s * 1e6))
        if (taken := self._device.call_anyway("writeStream", self._handle, *arguments)) <= 0:
            raise LinkError(f"its transmitter answered samples with {trouble(taken or TIMEOUT)}")
        return taken

    def troubles(self) -> list[str]:
        """What the transmitter has reported since it was last asked."""
        codes, unused = list[int](), (byref(c_size_t()), byref(c_int()), byref(c_longlong()))
        while (code := self._device.call("readStreamStatus", self._handle, *unused, 0)) not in (TIMEOUT, NOT_SUPPORTED):
            codes.append(code)
        return [trouble(code) for code in codes if code]

    def close(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None:
            self._device.free(handle)


def _rows(samples: Integers, first: int) -> Any:
    row, sample, _ = samples.strides
    start = samples.ctypes.data + first * sample
    return (c_void_p * len(samples))(*(start + channel * row for channel in range(len(samples))))
