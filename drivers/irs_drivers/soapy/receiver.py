"""A SoapySDR radio's receive side: its settings, and samples that are fresh, whole and aligned."""

import numpy as np

from irs_drivers.errors import DeviceError, LinkError
from irs_drivers.radio import Counts, RadioSettings
from irs_drivers.soapy.control import SoapyControl
from irs_drivers.soapy.library import RX
from irs_drivers.soapy.stream import TIMEOUT, Integers, SoapyStream, trouble

_LEADS_S = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
"""How far ahead a burst is ordered, at each try. The order must reach the radio first, however busy the computer is."""
_SETTLING_S = 0.001  # thrown away where a stream starts with the receiver itself


class _Spoiled(Exception):
    """These samples will not do, but the next may."""


class SoapyReceiver:
    def __init__(self, control: SoapyControl, settings: RadioSettings, *, is_timed: bool) -> None:
        if settings.channels > control.channels[RX]:
            raise DeviceError(
                f"a {control.model} has {control.channels[RX]} of the {settings.channels} receive channels that are "
                "needed. Change base_station.wiring, or use it as a terminal."
            )
        self._control, self._settings, self._channels = control, settings, range(settings.channels)
        self.stream = SoapyStream(control.device, RX, settings.channels, is_timed=is_timed)
        self._rate_hz = float(settings.sample_rate_hz)

    def configure(self) -> None:
        control, settings = self._control, self._settings
        for channel in self._channels:
            control.choose_antenna(RX, channel)
            control.set_rate(RX, channel, settings.sample_rate_hz)
            control.set_bandwidth(channel, settings.sample_rate_hz, 2 * abs(settings.tone_offset_hz))
        self._rate_hz = control.device.call("getSampleRate", RX, 0)
        self.tune(settings.rx_lo_hz)
        if self.stream.is_timed:
            self.stream.set_up()

    def tune(self, lo_hz: float) -> None:
        """With the gain, whose range and table may depend on the band."""
        self._control.tune(RX, self._channels, lo_hz)
        for channel in self._channels:
            self._control.set_rx_gain(channel, self._settings.rx_gain_db)

    def record(self, samples: int) -> Counts:
        for lead_s in _LEADS_S:
            try:
                return self._take(samples, lead_s).astype(np.int16, order="C", copy=False)
            except _Spoiled as spoiled:
                reason = str(spoiled)
        raise LinkError(f"{len(_LEADS_S)} captures in a row were spoiled, the last by {reason}")

    def _take(self, samples: int, lead_s: float) -> Integers:
        stream = self.stream
        skipped = 0 if stream.is_timed else round(_SETTLING_S * self._rate_hz)
        counts = np.empty((stream.channels, skipped + samples, 2), stream.dtype)
        if stream.is_timed:  # a USRP refuses to start two channels in any other way
            now_ns = self._control.time_ns()
            stream.start(now_ns + round(lead_s * 1e9), samples)
        else:
            now_ns = None
            stream.start()
        try:
            self._fill(counts, now_ns, lead_s + self._settings.timeout_for(samples))
        except _Spoiled:
            stream.stop()
            raise
        if not stream.is_timed:  # a burst ends by itself
            stream.stop()
        return counts[:, skipped:]

    def _fill(self, counts: Integers, fresh_from_ns: int | None, timeout_s: float) -> None:
        filled, began_ns = 0, None
        while filled < counts.shape[1]:
            count, time_ns, is_last = self.stream.read(counts, filled, timeout_s)
            if count == TIMEOUT:
                raise LinkError(f"it sent {filled} of {counts.shape[1]} samples in time")
            if count < 0:
                raise _Spoiled(trouble(count))
            if not filled:
                if fresh_from_ns is not None and time_ns is None:
                    raise _Spoiled("samples of unknown age")
                if fresh_from_ns is not None and time_ns is not None and time_ns < fresh_from_ns:
                    continue  # left from a burst that was not read to its end
                began_ns = time_ns
            elif self._is_after_gap(filled, began_ns, time_ns):
                raise _Spoiled("lost samples")
            filled += count
            if is_last and filled < counts.shape[1]:
                raise _Spoiled("a burst that ended early")

    def _is_after_gap(self, filled: int, began_ns: int | None, time_ns: int | None) -> bool:
        """A LimeSDR tells of lost samples only by their time. With two channels, a bladeRF's time stands still."""
        if began_ns is None or time_ns is None or time_ns == began_ns == 0:
            return False
        return abs((time_ns - began_ns) * 1e-9 * self._rate_hz - filled) > 0.5
