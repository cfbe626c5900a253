"""A chip as the Linux driver shows it: IIO devices and attributes, refusing what the hardware refuses."""

import errno
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from irs_drivers.errors import InputError
from irs_drivers.pluto.control import MUTE_GAIN_DB
from irs_sim.chip import Chip
from irs_sim.emulation.description import Address, describe
from irs_sim.exact import Complex
from irs_sim.frontend import Buffer

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"

_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_RX_LO_OFF, _LOOPBACK = (PHY, "OUTPUT", "altvoltage0", "powerdown"), (PHY, "DEBUG", "", "loopback")
_CALIBRATION_MODES = ("auto", "manual", "manual_tx_quad")
_RECALIBRATING_STEP_HZ = 100_000_000
_WIDEST_AD9363_HZ = 20_000_000
_FPGA_DIVIDER = 8
_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
_LOWEST_UNFILTERED_HZ = 2_083_333
_DIVIDED = "The simulator carries only a bare carrier through the FPGA's rate divider. Sample at the chip's own rate."
_NO_TONES = "An emulated radio does not put its DDS tones on the air. Send the tone from a cyclic buffer."


def _read_only(text: str) -> None:
    raise OSError(errno.EACCES, "read-only")


@dataclass(frozen=True)
class Attribute:
    read: Callable[[], object]
    write: Callable[[str], None] = _read_only


def _within(text: str, low: float, high: float, kind: Callable[[str], float] = int) -> float:
    if not low <= (value := kind(text)) <= high:
        raise ValueError(text)
    return value


def _stored(initial: object, low: float | None = None, high: float = 0) -> Attribute:
    """A setting that the chip itself does not know of."""
    held = [initial]

    def write(text: str) -> None:
        if low is not None:
            _within(text, low, high, float)
        held[0] = text

    return Attribute(lambda: held[0], write)


def _tone_scale() -> Attribute:
    held = _stored("0.250000", -1, 1)

    def write(text: str) -> None:
        held.write(text)
        if float(text):
            logging.getLogger(__name__).error(_NO_TONES)

    return Attribute(held.read, write)


class Ad9361:
    def __init__(self, chip: Chip, channels: int = 2) -> None:
        """With one channel it is a Pluto as it leaves the factory, with an AD9363's narrower band."""
        self._chip, self.channels = chip, channels
        self._band_hz = (70_000_000, 6_000_000_000) if channels == 2 else (325_000_000, 3_800_000_000)
        self._filter, self._filtering = "", False
        self._calibration_mode, self._calibrated_at_hz = "auto", chip.tx_lo_hz
        self._dividers = {ADC: 1, DAC: 1}
        self.tones_hz: list[int] = []
        """Where the transmit LO was each time that a calibration sent tones."""
        self.attributes: dict[Address, Attribute] = {
            (PHY, "", "", "filter_fir_config"): Attribute(lambda: self._filter, self._load_filter),
            (PHY, "", "", "tx_path_rates"): Attribute(self._path_rates),
            (PHY, "", "", "calib_mode"): Attribute(self._read_calibration_mode, self._set_calibration_mode),
            _LOOPBACK: _stored(0, 0, 2),
            (ADC, "DEBUG", "", "direct_reg_access"): Attribute(lambda: "0x0", lambda text: None),
            (PHY, "INPUT", "out", "voltage_filter_fir_en"): Attribute(
                lambda: int(self._filtering), self._switch_filter
            ),
            (PHY, "INPUT", "voltage0", "sampling_frequency"): Attribute(lambda: chip.sample_rate_hz, self._set_rate),
            (ADC, "INPUT", "voltage0", "sampling_frequency"): self._fpga_rate(ADC),
            (DAC, "OUTPUT", "voltage0", "sampling_frequency"): self._fpga_rate(DAC),
            (PHY, "INPUT", "voltage0", "rf_bandwidth"): self._bandwidth(56_000_000),
            (PHY, "OUTPUT", "voltage0", "rf_bandwidth"): self._bandwidth(40_000_000),
            _RX_LO_OFF: _stored(0, 0, 1),
            (PHY, "OUTPUT", "altvoltage1", "powerdown"): Attribute(
                lambda: int(not chip.tx_powered), lambda text: chip.power_tx(not _within(text, 0, 1))
            ),
        }
        self._add_oscillator("altvoltage0", lambda: chip.rx_lo_hz, chip.tune_rx)
        self._add_oscillator("altvoltage1", lambda: chip.tx_lo_hz, self._tune_tx)
        for channel in range(channels):
            self._add_gains(channel)
        for tone in range(4 * channels):
            synthesiser = {
                "raw": _stored(1, 0, 1),
                "scale": _tone_scale(),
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
        facts = {"hw_model": "Emulated PlutoSDR", "hw_serial": self._chip.serial}
        streams = [(ADC, "INPUT", 12), (DAC, "OUTPUT", 16)]
        return describe(facts, _NAMES, streams, self.channels, self.attributes)

    def received(self, block: Buffer) -> Buffer:
        """What is left of the air's tones, under the settings that other programs may have left."""
        if any(int(str(self.attributes[each].read())) for each in (_RX_LO_OFF, _LOOPBACK)):
            return replace(block, tones=())
        if (divider := self._dividers[ADC]) == 1:
            return block
        if any(tone.envelope for tone in block.tones):
            raise InputError(_DIVIDED)
        faster = (replace(tone, cycles_per_sample=divider * tone.cycles_per_sample) for tone in block.tones)
        return replace(block, tones=tuple(tone for tone in faster if abs(tone.cycles_per_sample) < 0.5))

    def expect_carried(self, codes: Complex, *, is_cyclic: bool) -> None:
        """Refuse a transmit buffer (ports x samples) that the simulator would not put on the air as a Pluto does."""
        if (codes == codes[:, :1]).all():
            return
        if not is_cyclic:
            raise InputError("The simulator carries a waveform only from a cyclic buffer. Set tx_cyclic_buffer = True.")
        if self._dividers[DAC] != 1:
            raise InputError(_DIVIDED)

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
        self._recalibrate()

    def _fpga_rate(self, device: str) -> Attribute:
        def write(text: str) -> None:
            dividers = {self._chip.sample_rate_hz // divider: divider for divider in (1, _FPGA_DIVIDER)}
            if int(text) not in dividers:
                raise ValueError(text)
            self._dividers[device] = dividers[int(text)]

        return Attribute(lambda: self._chip.sample_rate_hz // self._dividers[device], write)

    def _bandwidth(self, widest_hz: int) -> Attribute:
        held = _stored(18_000_000)

        def write(text: str) -> None:
            wanted_hz = int(_within(text, 200_000, widest_hz))
            held.write(str(wanted_hz if self.channels == 2 else min(wanted_hz, _WIDEST_AD9363_HZ)))
            self._recalibrate()

        return Attribute(held.read, write)

    def _load_filter(self, text: str) -> None:
        self._filter = text
        self._recalibrate()

    def _switch_filter(self, text: str) -> None:
        wanted = bool(_within(text, 0, 1))
        if not (self._filter if wanted else self._chip.sample_rate_hz >= _LOWEST_UNFILTERED_HZ):
            raise ValueError(text)
        self._filtering = wanted
        self._recalibrate()

    def _tune_tx(self, frequency_hz: int) -> None:
        self._chip.tune_tx(frequency_hz)
        if self._calibration_mode == "auto" and abs(frequency_hz - self._calibrated_at_hz) > _RECALIBRATING_STEP_HZ:
            self._calibrate()

    def _read_calibration_mode(self) -> str:
        """The driver adds the phase that its last calibration found."""
        return "manual_tx_quad 26" if self._calibration_mode == "manual_tx_quad" else self._calibration_mode

    def _set_calibration_mode(self, text: str) -> None:
        if text == "tx_quad":
            self._calibrate()
        else:
            self._calibration_mode = _CALIBRATION_MODES[_CALIBRATION_MODES.index(text)]

    def _recalibrate(self) -> None:
        if self._calibration_mode != "manual_tx_quad":
            self._calibrate()

    def _calibrate(self) -> None:
        """The transmit quadrature calibration sends tones whatever the gain, and powers the LO up to do so."""
        self._chip.power_tx(True)
        self._calibrated_at_hz = self._chip.tx_lo_hz
        self.tones_hz.append(self._chip.tx_lo_hz)

    def _path_rates(self) -> str:
        factors = {"BBPLL": 32, "DAC": 8, "T2": 8, "T1": 4, "TF": 4, "TXSAMP": 1}
        return " ".join(f"{name}:{factor * self._chip.sample_rate_hz}" for name, factor in factors.items())
