"""A SoapySDR radio's transmit side: a constant value on each port, times the carrier."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import DeviceError, LinkError
from irs_drivers.radio import DAC_FULL_SCALE, RadioSettings, dac_codes
from irs_drivers.soapy.control import SoapyControl
from irs_drivers.soapy.feeder import Feeder
from irs_drivers.soapy.library import TX
from irs_drivers.soapy.stream import Integers, SoapyStream

_LEADS_S = (0.005, 0.02, 0.05, 0.1)  # how far ahead a burst begins, at each try
_PARKING_RATES = 2  # how far from the carrier an idle LO waits, in sample rates
_NOTHING = np.zeros(0, np.complex128)


class SoapyTransmitter:
    """It begins silenced. It mutes by its gain and by zeros, since stopping a stream need not stop a carrier.

    A radio hears its own LO where a user would be, and SoapySDR cannot power one down. So the LO is tuned aside
    meanwhile, unless that might change the phase between the ports. If it `keeps_phase`, even the burst goes on.
    """

    def __init__(self, control: SoapyControl, settings: RadioSettings, keeps_phase: bool, *, is_timed: bool) -> None:
        self._control, self._settings, self._keeps_phase, self._is_timed = control, settings, keeps_phase, is_timed
        # A B210 refuses two channels one way and one the other, so a port that is not needed sends zeros.
        self._ports = range(min(settings.channels, control.channels[TX]) if settings.allow_transmit else 0)
        self._stream: SoapyStream | None = None
        self._feeder: Feeder | None = None
        self._is_tuned = self._was_interrupted = False
        self._values = self._before_pause = _NOTHING

    @property
    def sending(self) -> bool:
        return bool(self._values.any())

    def configure(self) -> None:
        """Tuning may send bursts whatever the gain, so it waits until sending is wanted."""
        control, settings = self._control, self._settings
        for port in self._ports:
            control.require_band(TX, settings.tx_lo_hz)
            control.own_tx_gain_db(port, settings.tx_gain_db)
            control.choose_antenna(TX, port)
            control.set_rate(TX, port, settings.sample_rate_hz)

    def transmit(self, values: NDArray[np.complex128]) -> None:
        if values.any():
            self._send(values)
        elif self.sending:
            self._mute()

    def has_held(self) -> bool:
        """Whether its burst has gone on without a gap since this was last asked. If not, it has begun anew."""
        if self.sending:
            self._control.verify(TX)
        held, self._was_interrupted = not self._was_interrupted, False
        if self._feeder and self._feeder.troubles():
            self._end_burst()  # after a gap, the ports need not be in step
            self._begin_burst()
            return False
        return held

    def pause(self) -> None:
        """It checks first, since afterwards nothing would show what had happened to a measurement."""
        self._before_pause, self._was_interrupted = self._values, not self.has_held()
        self.transmit(_NOTHING)

    def resume(self) -> None:
        self.transmit(self._before_pause)

    def stop(self) -> None:
        self._control.silence()
        self._values = _NOTHING
        self._end_burst()

    def release(self) -> None:
        if self._feeder:
            self._feeder.join()
        if self._stream:
            self._stream.close()

    def _send(self, values: NDArray[np.complex128]) -> None:
        control, settings = self._control, self._settings
        if len(values) > len(self._ports):
            raise DeviceError(
                f"a {control.model} has {len(self._ports)} of the {len(values)} transmit ports that are needed. "
                "Change base_station.tx_antennas, or set radio.allow_transmit = false."
            )
        if not self._is_tuned:
            control.tune(TX, self._ports, settings.tx_lo_hz)
            self._is_tuned = True
        if not self.sending:
            for port in range(len(values)):
                control.set_tx_gain(port, settings.tx_gain_db)
        self._values = values
        if self._feeder:
            self._feeder.play(self._constant(values))
        else:
            self._begin_burst()

    def _mute(self) -> None:
        control, settings = self._control, self._settings
        if self._keeps_phase and self._feeder:
            control.silence()
            self._values = _NOTHING
            self._feeder.hush()
            return
        self.stop()
        if control.holds_phase(settings.channels):
            aside_hz = _PARKING_RATES * settings.sample_rate_hz
            aside_hz *= 1 if control.reaches(TX, settings.tx_lo_hz + aside_hz) else -1
            control.tune(TX, self._ports, settings.tx_lo_hz + aside_hz)
            self._is_tuned = False

    def _begin_burst(self) -> None:
        """On all ports at one stated time, since each burst resets the phase of a USRP's digital mixers."""
        stream, settings = self._opened_stream(), self._settings
        for lead_s in _LEADS_S:
            stream.start()
            start, ahead_s = partial(self._start_ns, lead_s), lead_s * self._is_timed
            self._feeder = feeder = Feeder(stream, settings.sample_rate_hz, settings.timeout_s, start, ahead_s)
            feeder.play(self._constant(self._values))
            troubles = feeder.troubles()
            if not (troubles and self._is_timed):  # any other stream runs dry before its first write
                return
            self._end_burst()
        raise LinkError(f"its transmitter began {len(_LEADS_S)} bursts in vain, the last with {troubles[0]}")

    def _end_burst(self) -> None:
        if self._feeder and self._stream:
            self._feeder.end()
            self._feeder = None
            self._stream.troubles()  # so that they are not laid to the next burst
            self._stream.stop()

    def _start_ns(self, lead_s: float) -> int | None:
        return self._control.time_ns() + round(lead_s * 1e9) if self._is_timed else None

    def _opened_stream(self) -> SoapyStream:
        self._stream = self._stream or SoapyStream(self._control.device, TX, len(self._ports), is_timed=self._is_timed)
        return self._stream

    def _constant(self, values: NDArray[np.complex128]) -> Integers:
        """A waveform of one sample, rounded to 12 bits as on every other radio."""
        stream = self._opened_stream()
        parts = dac_codes(values).view(np.float64).reshape(-1, 1, 2) * (stream.full_scale / DAC_FULL_SCALE)
        waveform = np.zeros((stream.channels, 1, 2), stream.dtype)
        waveform[: len(values)] = np.minimum(np.rint(parts), stream.full_scale - 1)
        return waveform
