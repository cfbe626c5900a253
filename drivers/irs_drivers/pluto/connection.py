"""One connection to a Pluto. After any error it is worthless: its replies may be out of step for good."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import DeviceError
from irs_drivers.pluto.library import load_libiio, resolve
from irs_drivers.radio import ADC_FULL_SCALE, MUTE_GAIN_DB, Counts, RadioSettings, dac_codes

_LO_TOLERANCE_HZ = 10  # the synthesiser steps by about 2.4 Hz
_RATE_TOLERANCE_HZ = 5
_CYCLIC_SAMPLES = 1024
_RX_LO, _TX_LO = "altvoltage0", "altvoltage1"


class LinkError(Exception):
    """The radio did not do what it was told. A new connection may put that right."""


class Connection:
    def __init__(self, address: str, settings: RadioSettings) -> None:
        iio, adi = load_libiio()
        self._settings, self._abandoned, self._lo_running = settings, False, False
        context = iio.Context(resolve(address))  # pyadi-iio would turn every errno into "No device found"
        context.set_timeout(round(settings.reply_timeout_s * 1000))
        receiver = context.find_device("cf-ad9361-lpc")
        if receiver is None or context.find_device("ad9361-phy") is None:
            raise DeviceError("it is not a Pluto: it has no AD9361. Check the address.")
        self.serial: str = context.attrs.get("hw_serial", "")
        self._ports = 2 if receiver.find_channel("voltage2") else 1
        self._sdr: Any = (adi.ad9361 if self._ports == 2 else adi.ad9364)(uri_ctx=context)

    def abandon(self) -> None:
        """From any thread: stop work that is under way, and free the radio's buffers without a word to it."""
        self._abandoned = True
        for buffer in (self._sdr._rxbuf, self._sdr._txbuf):
            if buffer:
                buffer.cancel()
        self._sdr.tx_destroy_buffer()

    def release(self) -> None:
        """Once no thread is using it. USB admits no new connection while this one's context lives."""
        self._sdr = None

    def silence(self) -> None:
        """Nothing less will do: a Pluto keeps sending after its program has gone."""
        self._write(_TX_LO, "powerdown", 1, output=True)  # first, so that a run which is going on sees why
        self._set_tx_gain(MUTE_GAIN_DB)
        self._sdr.tx_destroy_buffer()
        self._sdr.dds_scales = [0.0] * (4 * self._ports)

    def configure(self) -> None:
        settings, sdr = self._settings, self._sdr
        if settings.channels > self._ports:
            raise DeviceError(
                "it has one receive channel, and two are needed. On a rev C or later, set mode 2r2t "
                "and compatible ad9361 with fw_setenv, then reboot it."
            )
        self._require(_RX_LO, "frequency", settings.rx_lo_hz, "the receive LO", "carrier_hz", output=True)
        if abs(sdr.sample_rate - settings.sample_rate_hz) > _RATE_TOLERANCE_HZ:
            sdr.sample_rate = int(settings.sample_rate_hz)  # pyadi-iio loads the filter that this rate needs
        self._write("voltage0", "rf_bandwidth", settings.sample_rate_hz)
        self._write(_RX_LO, "frequency", settings.rx_lo_hz, output=True, within=_LO_TOLERANCE_HZ)
        for channel in self._rx_channels():
            self._write(channel, "gain_control_mode", "manual")  # in any other mode, a gain is ignored
            self._require(channel, "hardwaregain", settings.rx_gain_db, "the receive gain", "rx_gain_db")
            self._write(channel, "hardwaregain", settings.rx_gain_db)
        sdr.rx_enabled_channels = list(range(settings.channels))
        sdr.rx_buffer_size = int(settings.samples)
        sdr.tx_cyclic_buffer = True
        sdr._rxadc.set_kernel_buffers_count(1)
        self.verify()

    def verify(self) -> None:
        """Samples still arrive after a reboot or a lost control socket, but with other settings."""
        settings = self._settings
        self._expect(_RX_LO, "frequency", settings.rx_lo_hz, output=True, within=_LO_TOLERANCE_HZ)
        self._expect("voltage0", "sampling_frequency", settings.sample_rate_hz, within=_RATE_TOLERANCE_HZ)
        for channel in self._rx_channels():
            self._expect(channel, "hardwaregain", settings.rx_gain_db)
        if self._sdr._txbuf:
            try:
                self._expect("voltage0", "hardwaregain", settings.tx_gain_db, output=True)
            finally:
                self._heed_safe()

    def capture(self) -> Counts:
        settings = self._settings
        try:
            received = np.atleast_2d(self._sdr.rx())
        finally:
            self._flush()
        if received.shape != (settings.channels, settings.samples):
            raise LinkError(f"it sent {received.shape[1]} of {settings.samples} samples")
        counts = np.stack([received.real, received.imag], axis=2).astype(np.int16)
        if counts.min() < -ADC_FULL_SCALE or counts.max() >= ADC_FULL_SCALE:
            raise LinkError("it sent samples of more than 12 bits")
        self.verify()
        return counts

    def transmit(self, values: NDArray[np.complex128]) -> None:
        """The gain goes down first and up last, so a call that is cut short leaves the radio mute."""
        settings = self._settings
        self._set_tx_gain(MUTE_GAIN_DB)
        self._sdr.tx_destroy_buffer()
        if not values.any():
            return  # the LO runs on: stopping it would lose its phase against the other radios'
        if self._lo_running:
            self._heed_safe()
        else:
            # Tuning sends calibration bursts whatever the gain, so it waits until sending is wanted.
            self._require(_TX_LO, "frequency", settings.tx_lo_hz, "the transmit LO", "carrier_hz", output=True)
            self._write(_TX_LO, "powerdown", 0, output=True)
            self._write(_TX_LO, "frequency", settings.tx_lo_hz, output=True, within=_LO_TOLERANCE_HZ)
            self._lo_running = True
        # Constant values have no phase that depends on when the buffer starts. Every port gets some,
        # since pyadi-iio garbles the waveform if the number of ports changes.
        waves = np.zeros((self._ports, _CYCLIC_SAMPLES), np.complex128)
        waves[: len(values)] = dac_codes(values)[:, None]
        self._sdr.tx(list(waves) if self._ports > 1 else waves[0])
        self._set_tx_gain(settings.tx_gain_db)

    def _heed_safe(self) -> None:
        if self._read(_TX_LO, "powerdown", True) != "0":
            raise DeviceError("another program has silenced it, as `irs-testbed safe` does, so it stays off.")

    def _flush(self) -> None:
        """An open buffer keeps old samples queued in the kernel, however long one waits."""
        self._sdr.rx_destroy_buffer()

    def _rx_channels(self) -> list[str]:
        return [f"voltage{n}" for n in range(self._settings.channels)]

    def _set_tx_gain(self, gain_db: float) -> None:
        for port in range(self._ports):
            self._write(f"voltage{port}", "hardwaregain", gain_db, output=True)

    def _attribute(self, channel: str, name: str, output: bool) -> Any:
        if self._abandoned:
            raise LinkError("the connection was given up")
        return self._sdr._ctrl.find_channel(channel, output).attrs[name]

    def _read(self, channel: str, name: str, output: bool) -> str:
        return self._attribute(channel, name, output).value.strip()

    def _write(
        self, channel: str, name: str, value: float | str, *, output: bool = False, within: float = 0.01
    ) -> None:
        self._attribute(channel, name, output).value = str(value)
        self._expect(channel, name, value, output=output, within=within)

    def _expect(
        self, channel: str, name: str, value: float | str, *, output: bool = False, within: float = 0.01
    ) -> None:
        found = self._read(channel, name, output)
        if not (found == value if isinstance(value, str) else abs(float(found.split()[0]) - value) <= within):
            raise LinkError(f"{name} of {channel} reads {found} and should be {value}")

    def _require(self, channel: str, name: str, value: float, what: str, key: str, *, output: bool = False) -> None:
        low, _, high = map(float, self._read(channel, f"{name}_available", output).strip("[]").split())
        if not low <= value <= high:
            wider = " Setting compatible to ad9361 with fw_setenv widens the range." if name == "frequency" else ""
            raise DeviceError(
                f"{what}, {value:.10g}, is outside its range of {low:.10g} to {high:.10g}. Change {key}.{wider}"
            )
