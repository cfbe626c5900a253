"""One opening of a SoapySDR radio."""

from typing import NamedTuple

from irs_drivers.connection import Connection
from irs_drivers.radio import Baseband, Counts, RadioSettings
from irs_drivers.soapy.address import SoapyAddress
from irs_drivers.soapy.control import SoapyControl
from irs_drivers.soapy.library import RX, TX, SoapyDevice
from irs_drivers.soapy.receiver import SoapyReceiver
from irs_drivers.soapy.transmitter import SoapyTransmitter

_OPENING_TIMEOUTS = 20  # a USRP may first have to load its FPGA
_SETTING_UP_TIMEOUTS = 5  # and calibrates as it is tuned


class RadioTraits(NamedTuple):
    """What a radio has told of itself."""

    full_scale: int
    holds_phase: bool
    summary: str


class SoapyConnection(Connection):
    traits: RadioTraits
    """Once it is configured."""
    _control: SoapyControl

    def __init__(self, address: str, settings: RadioSettings, keeps_phase: bool) -> None:
        super().__init__(address, settings, keeps_phase)
        self._parsed = SoapyAddress.of(address)
        self._device: SoapyDevice | None = None
        self._chains: tuple[SoapyReceiver, SoapyTransmitter] | None = None
        self._is_connected = self._has_captured = self._must_retune = False
        self._is_half_duplex, self._rx_lo_hz = False, settings.rx_lo_hz

    def connect(self) -> str:
        device = self._step(self._open, timeouts=_OPENING_TIMEOUTS)
        self._control, self._is_connected = self._step(lambda: SoapyControl(device, self._parsed)), True
        return self._control.serial

    def silence(self) -> None:
        self._step(self._control.silence)

    def configure(self) -> None:
        self._step(self._configure, timeouts=_SETTING_UP_TIMEOUTS)

    def capture(self) -> Counts:
        return self.record(self._settings.samples)

    def record(self, samples: int) -> Counts:
        return self._step(lambda: self._record(samples), samples)

    def tune_receiver(self, lo_hz: int) -> None:
        self._rx_lo_hz = lo_hz
        self._step(lambda: self._receiver.tune(lo_hz), timeouts=_SETTING_UP_TIMEOUTS)

    def send(self, waveform: Baseband) -> None:
        self._must_retune |= self._is_half_duplex and (bool(waveform.any()) or self._transmitter.sending)
        self._step(lambda: self._transmitter.send(waveform), waveform.shape[1])

    def verify(self) -> bool:
        return self._step(self._verify)

    def pause(self) -> None:
        self._step(self._transmitter.pause)

    def resume(self) -> None:
        self._step(self._transmitter.resume)

    def leave(self, *, as_holder: bool) -> None:
        if not self._is_connected:
            self.connect()
        self._step(self._transmitter.stop if self._chains else self._control.silence)

    @property
    def _receiver(self) -> SoapyReceiver:
        assert self._chains
        return self._chains[0]

    @property
    def _transmitter(self) -> SoapyTransmitter:
        assert self._chains
        return self._chains[1]

    def _open(self) -> SoapyDevice:
        self._device = SoapyDevice(self._parsed)
        return self._device

    def _configure(self) -> None:
        control, settings = self._control, self._settings
        control.choose_clock()
        is_timed = control.has_clock()
        receiver = SoapyReceiver(control, settings, is_timed=is_timed)
        transmitter = SoapyTransmitter(control, settings, self._keeps_phase, is_timed=is_timed)
        self._chains = receiver, transmitter
        transmitter.configure()
        receiver.configure()
        control.verify(RX)  # one channel's setting may have moved another's
        self._is_half_duplex = not control.device.call("getFullDuplex", RX, 0)
        self.traits = RadioTraits(receiver.stream.full_scale, control.holds_phase(settings.channels), self._summary())

    def _summary(self) -> str:
        control, device = self._control, self._control.device
        ends_hz = [end for span in device.spans("getFrequencyRange", RX, 0) for end in span]
        facts = [control.model, f"{min(ends_hz) / 1e6:g} to {max(ends_hz) / 1e6:g} MHz"]
        facts += [f"receive gain {device.gains_db(RX, 0)} dB", f"full scale {self._receiver.stream.full_scale}"]
        if control.channels[TX]:
            weakest_db, strongest_db = device.gains_db(TX, 0)
            facts.append(f"tx_gain_db down to {weakest_db - strongest_db:g}")
        return ", ".join(facts)

    def _record(self, samples: int) -> Counts:
        if self._must_retune:  # a HackRF has one LO and one amplifier for both directions, and does not put them back
            self._receiver.tune(self._rx_lo_hz)
        self._has_captured, self._must_retune = True, False
        return self._receiver.record(samples)

    def _verify(self) -> bool:
        if self._has_captured or not self._transmitter.sending:
            self._control.verify(RX)
        self._has_captured = False
        return self._transmitter.has_held()

    def _give_up(self) -> None:
        if self._device:
            self._device.given_up = True

    def _release(self) -> None:
        self._give_up()  # it may have been opened since
        if self._chains:
            self._transmitter.release()
            self._receiver.stream.close()
        if self._device:
            self._device.close()

    def _longest_release_s(self) -> float:
        """Only closing the device ends a LimeSDR's carrier for certain."""
        return self._settings.timeout_s
