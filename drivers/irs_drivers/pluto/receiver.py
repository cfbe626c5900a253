"""A Pluto's receive side: undoing what other programs left, applying our settings, and fresh samples."""

from typing import Any

import numpy as np

from irs_drivers.errors import DeviceError, LinkError
from irs_drivers.pluto.control import ADC, DAC, LO_TOLERANCE_HZ, Control, Setting
from irs_drivers.pluto.library import load_libiio
from irs_drivers.radio import ADC_FULL_SCALE, Counts, RadioSettings

_RATE_TOLERANCE_HZ = 5
_LO = Setting("frequency", "altvoltage0", output=True)
_RATE = Setting("sampling_frequency", "voltage0")
_BANDWIDTH = Setting("rf_bandwidth", "voltage0")
_TX_BANDWIDTH = _BANDWIDTH._replace(output=True)
_FPGA_RATES = (_RATE._replace(device=ADC), _RATE._replace(device=DAC, output=True))
_AS_POWERED_UP = {
    _LO._replace(name="powerdown"): 0,  # SoapySDR leaves it set, and the radio deaf
    Setting("loopback"): 0,
    # Whether tracking moves the phase is not known, so a calibration and its use must at least agree on it.
    **{Setting(f"{name}_tracking_en", "voltage0"): 1 for name in ("quadrature", "rf_dc_offset", "bb_dc_offset")},
}


class ReceiveChain:
    def __init__(self, control: Control, settings: RadioSettings) -> None:
        self._control, self._settings = control, settings
        self._gains = [Setting("hardwaregain", f"voltage{n}") for n in range(settings.channels)]
        self._lo_hz = settings.rx_lo_hz
        self.buffer: Any = None

    def configure(self) -> None:
        control, settings = self._control, self._settings
        if settings.channels > control.ports:
            raise DeviceError(
                "it has one receive channel, and two are needed. On a rev C or later, set mode 2r2t "
                "and compatible ad9361 with fw_setenv, then reboot it."
            )
        control.require(_LO, self._lo_hz, "the receive LO", "carrier_hz")
        for setting, value in _AS_POWERED_UP.items():
            if control.has(setting) and not control.reads_as(setting, value):
                control.set(setting, value)
        with control.without_calibration():
            self._set_rate()
            self._set_bandwidth()
        control.write(_LO, self._lo_hz)
        for gain in self._gains:
            control.set(gain._replace(name="gain_control_mode"), "manual")  # in any other mode, a gain is ignored
            control.require(gain, settings.rx_gain_db, "the receive gain", "rx_gain_db")
            control.write(gain, settings.rx_gain_db)
        self.verify()
        control.devices[ADC].set_kernel_buffers_count(1)
        self._open(settings.samples)

    def tune(self, lo_hz: int) -> None:
        self._control.require(_LO, lo_hz, "the receive LO", "carrier_hz")
        self._control.set(_LO, lo_hz, LO_TOLERANCE_HZ)
        self._lo_hz = lo_hz

    def verify(self) -> None:
        """Samples still arrive after another program has changed a setting."""
        control, settings = self._control, self._settings
        control.expect(_LO, self._lo_hz, LO_TOLERANCE_HZ)
        control.expect(_RATE, settings.sample_rate_hz, _RATE_TOLERANCE_HZ)
        for gain in self._gains:
            control.expect(gain, settings.rx_gain_db)

    def capture(self) -> Counts:
        if self.buffer is None:
            self._open(self._settings.samples)
        else:
            self._flush()
        return self._counts(self._settings.samples)

    def record(self, samples: int) -> Counts:
        """In a buffer of its own: one block has no gaps, and a new buffer has no stale one."""
        self._control.set_timeout(self._settings.timeout_for(samples))
        self._open(samples)
        counts = self._counts(samples)
        self.buffer = None
        self._control.set_timeout(self._settings.reply_timeout_s)
        return counts

    def _flush(self) -> None:
        """The kernel's one block may have been filled long ago. It is filled anew only once it has been read."""
        self._next_block(self._settings.samples)

    def _open(self, samples: int) -> None:
        self.buffer = None  # a device has one buffer at a time
        self.buffer = self._control.buffer(ADC, self._settings.channels, samples)

    def _counts(self, samples: int) -> Counts:
        pairs = np.frombuffer(self._next_block(samples), "<i4").reshape(samples, -1)
        counts = np.ascontiguousarray(pairs.T)[..., None].view("<i2")
        if counts.min() < -ADC_FULL_SCALE or counts.max() >= ADC_FULL_SCALE:
            raise LinkError("it sent samples of more than 12 bits")
        return counts

    def _next_block(self, samples: int) -> bytearray:
        self.buffer.refill()
        if len(data := self.buffer.read()) != len(self.buffer):
            raise LinkError(f"it sent {samples * len(data) // len(self.buffer)} of {samples} samples")
        return data

    def _set_rate(self) -> None:
        control, rate_hz = self._control, int(self._settings.sample_rate_hz)
        if not control.reads_as(_RATE, rate_hz, _RATE_TOLERANCE_HZ):
            load_libiio()[1].ad9364(uri_ctx=control.context).sample_rate = rate_hz  # with the filter that it needs
        for setting in filter(control.has, _FPGA_RATES):  # the FPGA may have been left dividing the rate by 8
            if not control.reads_as(setting, rate_hz, _RATE_TOLERANCE_HZ):
                control.set(setting, int(control.read(_RATE)), _RATE_TOLERANCE_HZ)

    def _set_bandwidth(self) -> None:
        """An AD9363A stops at 20 MHz without a word. That does no harm so long as the tone passes."""
        control, settings = self._control, self._settings
        if settings.allow_transmit and float(control.read(_TX_BANDWIDTH)) < settings.sample_rate_hz:
            control.write(_TX_BANDWIDTH, settings.sample_rate_hz)  # a filter that was left narrow would cut a waveform
        control.write(_BANDWIDTH, settings.sample_rate_hz)
        if (found_hz := float(control.read(_BANDWIDTH))) < 2 * abs(settings.tone_offset_hz):
            raise DeviceError(
                f"its bandwidth stops at {found_hz / 1e6:g} MHz, which cuts off the tone. "
                f"Keep radio.tone_offset_hz within {found_hz / 2:.10g}."
            )
