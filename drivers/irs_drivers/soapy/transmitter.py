"""A SoapySDR radio's transmit side: a waveform on each port, which the computer repeats."""

from functools import partial

import numpy as np

from irs_drivers.errors import DeviceError, LinkError
from irs_drivers.radio import DAC_FULL_SCALE, SILENCE, Baseband, RadioSettings, dac_codes
from irs_drivers.soapy.control import SoapyControl
from irs_drivers.soapy.feeder import Feeder
from irs_drivers.soapy.library import TX
from irs_drivers.soapy.stream import Integers, SoapyStream

_LEADS_S = (0.005, 0.02, 0.05, 0.1)  # how far ahead a burst begins, at each try
_PARKING_RATES = 2  # how far from the carrier an idle LO waits, in sample rates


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
        self._waveform = self._before_pause = SILENCE

    @property
    def sending(self) -> bool:
        return bool(self._waveform.any())

    def configure(self) -> None:
        """Tuning may send bursts whatever the gain, so it waits until sending is wanted."""
        control, settings = self._control, self._settings
        for port in self._ports:
            control.require_band(TX, settings.tx_lo_hz)
            control.own_tx_gain_db(port, settings.tx_gain_db)
            control.choose_antenna(TX, port)
            control.set_rate(TX, port, settings.sample_rate_hz)
            control.widen_tx_filter(port, settings.sample_rate_hz)

    def send(self, waveform: Baseband) -> None:
        if waveform.any():
            self._play(waveform)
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
        self._before_pause, self._was_interrupted = self._waveform, not self.has_held()
        self.send(SILENCE)

    def resume(self) -> None:
        self.send(self._before_pause)

    def stop(self) -> None:
        self._control.silence()
        self._waveform = SILENCE
        self._end_burst()

    def release(self) -> None:
        if self._feeder:
            self._feeder.join()
        if self._stream:
            self._stream.close()

    def _play(self, waveform: Baseband) -> None:
        control, settings = self._control, self._settings
        if len(waveform) > len(self._ports):
            raise DeviceError(
                f"a {control.model} has {len(self._ports)} of the {len(waveform)} transmit ports that are needed. "
                "Change base_station.tx_antennas, or set radio.allow_transmit = false."
            )
        if not self._is_tuned:
            control.tune(TX, self._ports, settings.tx_lo_hz)
            self._is_tuned = True
        if not self.sending:
            for port in range(len(waveform)):
                control.set_tx_gain(port, settings.tx_gain_db)
        self._waveform = waveform
        if self._feeder:
            self._feeder.play(self._in_own_integers(waveform))
        else:
            self._begin_burst()

    def _mute(self) -> None:
        control, settings = self._control, self._settings
        if self._keeps_phase and self._feeder:
            control.silence()
            self._waveform = SILENCE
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
            feeder.play(self._in_own_integers(self._waveform))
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

    def _in_own_integers(self, waveform: Baseband) -> Integers:
        """Rounded to 12 bits, as on every other radio."""
        stream, (ports, samples) = self._opened_stream(), waveform.shape
        parts = dac_codes(waveform).view(np.float64).reshape(ports, samples, 2) * (stream.full_scale / DAC_FULL_SCALE)
        integers = np.zeros((stream.channels, samples, 2), stream.dtype)
        integers[:ports] = np.minimum(np.rint(parts), stream.full_scale - 1)
        return integers
