"""A Pluto's attributes, and silencing it. The guardian loads this in a hurry, so it imports no NumPy."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from irs_drivers.errors import DeviceError, LinkError
from irs_drivers.holding import read_note, remove_note, write_note
from irs_drivers.pluto.library import load_iio, radio_identity, resolve

PHY, ADC, DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
MUTE_GAIN_DB = -89.75
LO_TOLERANCE_HZ = 10  # the synthesiser steps by about 2.4 Hz
_USUAL_KERNEL_BUFFERS = 4
_TONES_PER_PORT = 4
_RESCUE_TIMEOUT_S = 1.0


class Setting(NamedTuple):
    """Where an attribute is. One with no channel is the device's own, or one of its debug attributes."""

    name: str
    channel: str = ""
    output: bool = False
    device: str = PHY


TX_LO_OFF = Setting("powerdown", "altvoltage1", output=True)
CALIBRATION_MODE = Setting("calib_mode")
NO_CALIBRATION = "manual_tx_quad"


def tx_gain(port: int) -> Setting:
    return Setting("hardwaregain", f"voltage{port}", output=True)


class Control:
    """One libiio context. Each read or write is a round trip, and after an error its replies may be out of step."""

    def __init__(self, address: str, timeout_s: float) -> None:
        self.context = load_iio().Context(resolve(address))  # pyadi-iio would turn every errno into "No device found"
        self.set_timeout(timeout_s)
        self.devices: dict[str, Any] = {name: self.context.find_device(name) for name in (PHY, ADC, DAC)}
        if not all(self.devices.values()):
            raise DeviceError("it is not a Pluto: it has no AD9361. Check the address.")
        self.serial: str = self.context.attrs.get("hw_serial", "").strip()
        self._identity = f"{radio_identity(address)} {self.serial}"
        self.ports = 2 if self.devices[ADC].find_channel("voltage2") else 1
        self.given_up = False
        """Any thread may set it, so that work which is under way sends nothing more."""
        self._attributes: dict[Setting, Any] = {}

    def set_timeout(self, timeout_s: float) -> None:
        self.context.set_timeout(round(timeout_s * 1000))

    def silence(self) -> None:
        """Nothing less will do: a Pluto keeps sending after its program has gone."""
        for port in range(self.ports):
            self.set(tx_gain(port), MUTE_GAIN_DB)
        self.set(TX_LO_OFF, 1)
        for tone in range(_TONES_PER_PORT * self.ports):
            self.write(Setting("scale", f"altvoltage{tone}", output=True, device=DAC), 0.0)

    def hand_back(self) -> None:
        """The number of kernel buffers outlasts us, and with one the next script's stream would have gaps."""
        with suppress(OSError):  # it is refused while a run has its buffer open, and that run will see to it
            self.devices[ADC].set_kernel_buffers_count(_USUAL_KERNEL_BUFFERS)

    @contextmanager
    def without_calibration(self) -> Iterator[None]:
        """A new filter, rate or bandwidth would calibrate the transmitter, on the air, wherever its LO was left.

        After an error or a kill, a note keeps the next connection from taking this mode for the lab's own choice.
        """
        self.mend_calibration_mode()
        if (found := self.read(CALIBRATION_MODE)) == NO_CALIBRATION:
            yield
            return
        write_note(self._identity, CALIBRATION_MODE.name, found)
        self.set(CALIBRATION_MODE, NO_CALIBRATION)
        yield
        self._restore_calibration_mode(found)

    def mend_calibration_mode(self) -> None:
        """Put back what an unfinished `without_calibration` found. Only for whoever holds the radio."""
        if (found := read_note(self._identity, CALIBRATION_MODE.name)) in ("auto", "manual"):
            self._restore_calibration_mode(found)

    def has(self, setting: Setting) -> bool:
        return setting.name in self._beside(setting)

    def read(self, setting: Setting) -> str:
        """The first word, since a gain reads as "20.000000 dB"."""
        return self._attribute(setting).value.split()[0]

    def reads_as(self, setting: Setting, value: float, within: float = 0.01) -> bool:
        return abs(float(self.read(setting)) - value) <= within

    def write(self, setting: Setting, value: float | str) -> None:
        self._attribute(setting).value = str(value)

    def set(self, setting: Setting, value: float | str, within: float = 0.01) -> None:
        """Write it and read it back."""
        self.write(setting, value)
        self.expect(setting, value, within)

    def expect(self, setting: Setting, value: float | str, within: float = 0.01) -> None:
        found = self.read(setting)
        if not (found == value if isinstance(value, str) else abs(float(found) - value) <= within):
            raise LinkError(
                f"{setting.name} of {setting.channel or setting.device} reads {found} and should be {value}"
            )

    def require(self, setting: Setting, value: float, what: str, key: str) -> None:
        """Refuse a value outside the range that the radio states; `key` is the one to change in the bench file."""
        available = self._attribute(setting._replace(name=f"{setting.name}_available")).value
        low, _, high = map(float, available.strip().strip("[]").split())
        if not low <= value <= high:
            advice = f"Change {key}."
            if setting.name == "frequency":
                advice += " Setting compatible to ad9361 with fw_setenv widens the range."
            raise DeviceError(f"{what}, {value:.10g}, is outside its range of {low:.10g} to {high:.10g}. {advice}")

    def buffer(self, device: str, channels: int, samples: int) -> Any:
        """A buffer with I and Q of the first `channels`, interleaved. The transmitter's repeats until it is dropped."""
        output = device == DAC
        for index in range(2 * channels):
            self.devices[device].find_channel(f"voltage{index}", output).enabled = True
        return load_iio().Buffer(self.devices[device], samples, output)

    def _restore_calibration_mode(self, mode: str) -> None:
        self.write(CALIBRATION_MODE, "auto")  # nothing else is sure to undo manual_tx_quad
        self.write(CALIBRATION_MODE, mode)
        remove_note(self._identity, CALIBRATION_MODE.name)

    def _attribute(self, setting: Setting) -> Any:
        if self.given_up:
            raise LinkError("the connection was given up")
        if setting not in self._attributes:
            if not self.has(setting):
                raise DeviceError(f"its {setting.device} has no attribute {setting.name}. Update its firmware.")
            self._attributes[setting] = self._beside(setting)[setting.name]
        return self._attributes[setting]

    def _beside(self, setting: Setting) -> dict[str, Any]:
        device = self.devices[setting.device]
        if not setting.channel:
            return device.debug_attrs | device.attrs
        channel = device.find_channel(setting.channel, setting.output)
        return channel.attrs if channel else {}


def rescue(address: str) -> None:
    """What the guardian does to a radio whose program has died."""
    control = Control(address, _RESCUE_TIMEOUT_S)
    control.silence()
    control.hand_back()
    control.mend_calibration_mode()
