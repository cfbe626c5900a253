"""A chip as the Linux driver shows it: IIO devices and attributes, refusing what the hardware refuses."""

import errno
from collections.abc import Callable
from dataclasses import dataclass
from xml.etree import ElementTree

from irs_drivers.radio import MUTE_GAIN_DB
from irs_sim.chip import Chip

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
Address = tuple[str, str, str, str]
"""Device; INPUT, OUTPUT, DEBUG or nothing; channel; attribute."""

_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
_LOWEST_UNFILTERED_HZ = 2_083_333
_ELEMENTS = {
    "context": ("(device|context-attribute)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute)*", "id name"),
    "channel": ("(scan-element?,attribute*)", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


@dataclass(frozen=True)
class Attribute:
    read: Callable[[], object]
    write: Callable[[str], None] | None = None


def _within(text: str, low: float, high: float, kind: Callable[[str], float] = int) -> float:
    if not low <= (value := kind(text)) <= high:
        raise ValueError(text)
    return value


def _stored(initial: object, low: float | None = None, high: float = 0) -> Attribute:
    """A setting that the simulator's physics does not depend on."""
    held = [initial]

    def write(text: str) -> None:
        if low is not None:
            _within(text, low, high, float)
        held[0] = text

    return Attribute(lambda: held[0], write)


class Ad9361:
    def __init__(self, chip: Chip, channels: int = 2) -> None:
        """With one channel it is a Pluto as it leaves the factory, with an AD9363's narrower band."""
        self._chip, self.channels = chip, channels
        self._band_hz = (70_000_000, 6_000_000_000) if channels == 2 else (325_000_000, 3_800_000_000)
        self._filter = _stored("")
        self._filtering = False
        self.attributes: dict[Address, Attribute] = {
            (PHY, "", "", "filter_fir_config"): self._filter,
            (PHY, "", "", "tx_path_rates"): Attribute(self._path_rates),
            (PHY, "DEBUG", "", "loopback"): _stored(0, 0, 2),
            (ADC, "DEBUG", "", "direct_reg_access"): Attribute(lambda: "0x0", lambda text: None),
            (PHY, "INPUT", "out", "voltage_filter_fir_en"): Attribute(
                lambda: int(self._filtering), self._switch_filter
            ),
            (PHY, "INPUT", "voltage0", "sampling_frequency"): Attribute(lambda: chip.sample_rate_hz, self._set_rate),
            (PHY, "INPUT", "voltage0", "rf_bandwidth"): _stored(18_000_000, 200_000, 56_000_000),
            (PHY, "OUTPUT", "voltage0", "rf_bandwidth"): _stored(18_000_000, 200_000, 40_000_000),
            (PHY, "OUTPUT", "altvoltage0", "powerdown"): _stored(0, 0, 1),
            (PHY, "OUTPUT", "altvoltage1", "powerdown"): Attribute(
                lambda: int(not chip.tx_powered), lambda text: chip.power_tx(not _within(text, 0, 1))
            ),
        }
        self._add_oscillator("altvoltage0", lambda: chip.rx_lo_hz, chip.tune_rx)
        self._add_oscillator("altvoltage1", lambda: chip.tx_lo_hz, chip.tune_tx)
        for channel in range(channels):
            self._add_gains(channel)
        for tone in range(4 * channels):
            synthesiser = {
                "raw": _stored(1, 0, 1),
                "scale": _stored("0.250000", -1, 1),
                "frequency": _stored(9279985, 0, 30_720_000),
                "phase": _stored(0, 0, 360_000),
            }
            self.attributes |= {(DAC, "OUTPUT", f"altvoltage{tone}", name): each for name, each in synthesiser.items()}

    @property
    def silent(self) -> bool:
        scales = [each.read() for address, each in self.attributes.items() if address[3] == "scale"]
        chip = self._chip
        muted = set(chip.tx_gains_db[: self.channels]) == {MUTE_GAIN_DB}
        return muted and not (chip.tx_powered or chip.dac.any() or any(float(str(scale)) for scale in scales))

    def xml(self) -> bytes:
        context = ElementTree.Element("context", name="network", description="Emulated ADALM-PLUTO")
        for name, value in {"hw_model": "Emulated PlutoSDR", "hw_serial": self._chip.serial}.items():
            ElementTree.SubElement(context, "context-attribute", name=name, value=value)
        devices = {key: ElementTree.SubElement(context, "device", id=key, name=name) for key, name in _NAMES.items()}
        for device, side, bits in ((ADC, "input", 12), (DAC, "output", 16)):
            for index in range(2 * self.channels):
                scanned = ElementTree.SubElement(devices[device], "channel", id=f"voltage{index}", type=side)
                ElementTree.SubElement(scanned, "scan-element", index=str(index), format=f"le:S{bits}/16>>0")
        channels: dict[tuple[str, str, str], ElementTree.Element] = {}
        for device, side, channel, name in self.attributes:
            if channel and (device, side, channel) not in channels:
                channels[device, side, channel] = ElementTree.SubElement(
                    devices[device], "channel", id=channel, type=side.lower()
                )
            parent = channels.get((device, side, channel), devices[device])
            ElementTree.SubElement(parent, "debug-attribute" if side == "DEBUG" else "attribute", name=name)
        rules = "".join(
            f"<!ELEMENT {tag} {content}><!ATTLIST {tag}{''.join(f' {key} CDATA #IMPLIED' for key in keys.split())}>"
            for tag, (content, keys) in _ELEMENTS.items()
        )
        return f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>'.encode() + ElementTree.tostring(
            context
        )

    def _add_oscillator(self, channel: str, read: Callable[[], int], tune: Callable[[int], None]) -> None:
        low, high = self._band_hz
        self.attributes[PHY, "OUTPUT", channel, "frequency"] = Attribute(
            read, lambda text: tune(int(_within(text, low, high)))
        )
        self.attributes[PHY, "OUTPUT", channel, "frequency_available"] = Attribute(lambda: f"[{low} 1 {high}]")

    def _add_gains(self, n: int) -> None:
        chip = self._chip

        def set_mode(text: str) -> None:
            chip.gain_modes[n] = _MODES[_MODES.index(text)]

        def set_rx_gain(text: str) -> None:
            if chip.gain_modes[n] != "manual":
                raise OSError(errno.EOPNOTSUPP, "automatic gain")
            chip.rx_gains_db[n] = int(_within(text, *self._gain_range(), float))

        def set_tx_gain(text: str) -> None:
            chip.tx_gains_db[n] = round(4 * _within(text, MUTE_GAIN_DB, 0, float)) / 4

        receive = {
            "gain_control_mode": Attribute(lambda: chip.gain_modes[n], set_mode),
            "gain_control_mode_available": Attribute(lambda: " ".join(_MODES)),
            "hardwaregain": Attribute(lambda: f"{chip.rx_gains_db[n]:.6f} dB", set_rx_gain),
            "hardwaregain_available": Attribute(lambda: "[{} 1 {}]".format(*self._gain_range())),
            **{f"{name}_tracking_en": _stored(1, 0, 1) for name in ("quadrature", "rf_dc_offset", "bb_dc_offset")},
        }
        transmit = {
            "hardwaregain": Attribute(lambda: f"{chip.tx_gains_db[n]:.6f} dB", set_tx_gain),
            "hardwaregain_available": Attribute(lambda: "[-89.750000 0.250000 0.000000]"),
        }
        for side, attributes in (("INPUT", receive), ("OUTPUT", transmit)):
            self.attributes |= {(PHY, side, f"voltage{n}", name): each for name, each in attributes.items()}

    def _gain_range(self) -> tuple[int, int]:
        lo_hz = self._chip.rx_lo_hz
        return (-1, 73) if lo_hz <= 1.3e9 else (-3, 71) if lo_hz <= 4e9 else (-10, 62)

    def _set_rate(self, text: str) -> None:
        lowest = 520_833 if self._filtering else _LOWEST_UNFILTERED_HZ
        self._chip.sample_rate_hz = int(_within(text, lowest, 61_440_000 // self.channels))

    def _switch_filter(self, text: str) -> None:
        wanted = bool(_within(text, 0, 1))
        if not (self._filter.read() if wanted else self._chip.sample_rate_hz >= _LOWEST_UNFILTERED_HZ):
            raise ValueError(text)
        self._filtering = wanted

    def _path_rates(self) -> str:
        factors = {"BBPLL": 32, "DAC": 8, "T2": 8, "T1": 4, "TF": 4, "TXSAMP": 1}
        return " ".join(f"{name}:{factor * self._chip.sample_rate_hz}" for name, factor in factors.items())
