"""A SoapySDR radio's settings, and silencing it. The guardian loads this in a hurry, so it imports no NumPy.

A setter that a module lacks succeeds and does nothing, and others round or clamp without a word. So each setting is
read back at once, and again after every measurement.
"""

import time
from contextlib import closing
from typing import Any, NamedTuple

from irs_drivers.errors import DeviceError, LinkError
from irs_drivers.soapy.address import SoapyAddress, plain_serial
from irs_drivers.soapy.library import RX, TX, SoapyDevice

_SIDES = {RX: "receive", TX: "transmit"}
_SERIAL_KEYS = ("serial", "mboard_serial", "boardSerialNumber")  # of most modules, of UHD's, and of the LimeSDR's
_ONE_LO_FOR_ALL = ("B210",)
_LO_TOLERANCE_HZ, _RATE_TOLERANCE_HZ, _GAIN_TOLERANCE_DB = 100, 5, 0.05
_WHOLE_DB = 1  # a bladeRF's weakest gain is -23.75 dB, and its gains are whole numbers
_LONGEST_LOCKING_S, _POLL_S = 1.0, 0.001


class _Expected(NamedTuple):
    what: str
    value: float | str
    within: float = 0

    def is_met_by(self, found: Any) -> bool:
        return found == self.value if isinstance(self.value, str) else abs(found - self.value) <= self.within

    def against(self, found: Any) -> str:
        found, value = (each if isinstance(each, str) else f"{each:.10g}" for each in (found, self.value))
        return f"its {self.what} reads {found} and should be {value}"


class SoapyControl:
    def __init__(self, device: SoapyDevice, address: SoapyAddress) -> None:
        """It changes nothing, since SoapySDR may have opened another radio than the one that was asked for."""
        self.device, self._address = device, address
        info = device.hardware_info()
        self.serial = next((info[key].strip() for key in _SERIAL_KEYS if key in info), "")
        if address.serial and plain_serial(address.serial) != plain_serial(self.serial):
            found = f"has the serial number {self.serial}" if self.serial else "tells no serial number"
            raise DeviceError(f"the radio that answered {found}. Check `serial` in the address, and the cable.")
        self.model: str = device.call("getHardwareKey")
        self.channels: dict[int, int] = {side: device.call("getNumChannels", side) for side in _SIDES}
        self._expected: dict[int, dict[tuple[Any, ...], _Expected]] = {side: {} for side in _SIDES}
        """For each direction, by the call that reads it."""

    def holds_phase(self, channels: int) -> bool:
        """Whether the phase between so many channels is known to be the same after every tuning."""
        return channels == 1 or self.model in _ONE_LO_FOR_ALL

    def has_clock(self) -> bool:
        """Whether a stream can start at a stated time. A LimeSDR has a time too, but it runs only with a stream."""
        if not self.device.call("hasHardwareTime", ""):
            return False
        before_ns = self.time_ns()
        time.sleep(_POLL_S)
        return self.time_ns() > before_ns

    def time_ns(self) -> int:
        return self.device.call("getHardwareTime", "")

    def silence(self) -> None:
        """The weakest gain on every port. The carrier itself ends with its stream, or when the device is closed."""
        for port in range(self.channels[TX]):
            weakest = _Expected("transmit gain", self.device.gains_db(TX, port).low, _WHOLE_DB)
            self._set("Gain", TX, port, weakest, "It may still be transmitting, so unplug it.")

    def choose_clock(self) -> None:
        if not (source := self._address.clock_source):
            return
        _expect_among(source, self.device.names("listClockSources"), "clock_source")
        self.device.call("setClockSource", source)
        self._confirm(RX, ("getClockSource",), _Expected("clock source", source), "Change clock_source.")
        if source != "internal" and "ref_locked" in self.device.names("listSensors"):
            if not self._locks(RX, ("readSensor", "ref_locked"), "lock to its reference"):
                raise DeviceError(f"it does not lock to the {source} clock. Check that cable, or change clock_source.")
            self._expected[TX] |= self._expected[RX]  # so far only the clock, which serves both

    def choose_antenna(self, side: int, channel: int) -> None:
        key, name = ("rx_antenna", self._address.rx_antenna) if side == RX else ("tx_antenna", self._address.tx_antenna)
        listed = [each for each in self.device.names("listAntennas", side, channel) if each != "NONE"]
        if name or listed:
            name = name or self.device.call("getAntenna", side, channel)
            _expect_among(name, listed, key)
            self._set("Antenna", side, channel, _Expected(f"{_SIDES[side]} antenna", name), f"Change {key}.")

    def set_rate(self, side: int, channel: int, rate_hz: float) -> None:
        """Only trying tells: a B210 lists the rates of its present master clock, and changes that clock as needed."""
        rate = _Expected(f"{_SIDES[side]} sample rate", rate_hz, _RATE_TOLERANCE_HZ)
        self._set("SampleRate", side, channel, rate, "Set radio.sample_rate_hz to a rate that it has, such as that.")

    def set_bandwidth(self, channel: int, wanted_hz: float, least_hz: float) -> None:
        """The receiver's narrowest filter that is wide enough, or else its widest."""
        if not self._choose_filter(RX, channel, wanted_hz):
            return
        if (found_hz := self.device.call("getBandwidth", RX, channel)) < least_hz:
            raise DeviceError(
                f"its bandwidth stops at {found_hz / 1e6:g} MHz, which cuts off the tone. "
                f"Keep radio.tone_offset_hz within {found_hz / 2:.10g}."
            )
        self._expected[RX]["getBandwidth", RX, channel] = _Expected("bandwidth", found_hz)

    def widen_tx_filter(self, port: int, wanted_hz: float) -> None:
        """One that was left narrow would cut a waveform."""
        if self.device.call("getBandwidth", TX, port) < wanted_hz:
            self._choose_filter(TX, port, wanted_hz)

    def reaches(self, side: int, frequency_hz: float) -> bool:
        return any(span.holds(frequency_hz) for span in self.device.spans("getFrequencyRange", side, 0))

    def require_band(self, side: int, frequency_hz: float) -> None:
        if not self.reaches(side, frequency_hz):
            band = " and ".join(map(str, self.device.spans("getFrequencyRange", side, 0)))
            raise DeviceError(
                f"the {_SIDES[side]} LO, {frequency_hz:.10g}, is outside its range of {band}. Change carrier_hz."
            )

    def tune(self, side: int, channels: range, frequency_hz: float) -> None:
        self.require_band(side, frequency_hz)
        lo = _Expected(f"{_SIDES[side]} LO", frequency_hz, _LO_TOLERANCE_HZ)
        for channel in channels:
            self._set("Frequency", side, channel, lo, "Change carrier_hz.", None)
        for channel in channels:
            has_sensor = "lo_locked" in self.device.names("listChannelSensors", side, channel)
            if has_sensor and not self._locks(side, ("readChannelSensor", side, channel, "lo_locked"), "LO's lock"):
                raise LinkError(f"its {lo.what} did not lock")

    def set_rx_gain(self, channel: int, gain_db: float) -> None:
        if self.device.call("hasGainMode", RX, channel):
            self._set("GainMode", RX, channel, _Expected("automatic gain", False), "Its phase needs a fixed gain.")
        if not (gains_db := self.device.gains_db(RX, channel)).holds(gain_db):
            raise DeviceError(f"the receive gain, {gain_db:g}, is outside its range of {gains_db}. Change rx_gain_db.")
        gain = _Expected("receive gain", gain_db, _GAIN_TOLERANCE_DB)
        self._set("Gain", RX, channel, gain, "Set rx_gain_db to a step that it has, such as that.")

    def own_tx_gain_db(self, port: int, tx_gain_db: float) -> float:
        """From dB against its strongest setting to its own scale, on which 0 may well be the weakest."""
        weakest_db, strongest_db = self.device.gains_db(TX, port)
        if not weakest_db <= strongest_db + tx_gain_db <= strongest_db:
            raise DeviceError(
                f"it sends at most {strongest_db - weakest_db:g} dB below its strongest setting, so it cannot reach "
                f"radio.tx_gain_db = {tx_gain_db:g}. Raise that, and put an attenuator in the cable."
            )
        return strongest_db + tx_gain_db

    def set_tx_gain(self, port: int, tx_gain_db: float) -> None:
        gain = _Expected("own transmit gain", self.own_tx_gain_db(port, tx_gain_db), _GAIN_TOLERANCE_DB)
        self._set("Gain", TX, port, gain, "Move radio.tx_gain_db by the difference, onto a step that it has.")

    def verify(self, side: int) -> None:
        for call, expected in self._expected[side].items():
            if not expected.is_met_by(found := self.device.call(*call)):
                raise LinkError(expected.against(found))

    def _choose_filter(self, side: int, channel: int, wanted_hz: float) -> bool:
        """False if there is none to choose."""
        if spans := self.device.spans("getBandwidthRange", side, channel):
            enough_hz = [max(span.low, wanted_hz) for span in spans if span.high >= wanted_hz]
            self.device.call("setBandwidth", side, channel, min(enough_hz, default=max(span.high for span in spans)))
        return bool(spans)

    def _set(self, name: str, side: int, channel: int, expected: _Expected, advice: str, *more: Any) -> None:
        self.device.call(f"set{name}", side, channel, expected.value, *more)
        self._confirm(side, (f"get{name}", side, channel), expected, advice)

    def _confirm(self, side: int, call: tuple[Any, ...], expected: _Expected, advice: str) -> None:
        if not expected.is_met_by(found := self.device.call(*call)):
            raise DeviceError(f"{expected.against(found)}. {advice}")
        self._expected[side][call] = expected

    def _locks(self, side: int, call: tuple[Any, ...], what: str) -> bool:
        """Waits for a sensor."""
        self._expected[side][call] = locked = _Expected(what, "true")
        for _ in range(round(_LONGEST_LOCKING_S / _POLL_S)):
            if locked.is_met_by(self.device.call(*call)):
                return True
            time.sleep(_POLL_S)
        return False


def _expect_among(name: str, listed: list[str], key: str) -> None:
    if name not in listed:
        advice = f"Set {key} in its address to one of: {', '.join(listed)}." if listed else f"Leave {key} out."
        raise DeviceError(f"it lists no {key} {name}. {advice}")


def rescue(address: str) -> None:
    """What the guardian does to a radio whose program has died."""
    parsed = SoapyAddress.of(address)
    with closing(SoapyDevice(parsed)) as device:
        SoapyControl(device, parsed).silence()
