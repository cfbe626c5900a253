"""The base station's radios, worked as one array."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_drivers.bank import on_each
from irs_drivers.errors import DeviceError, InputError
from irs_drivers.radio import ADC_FULL_SCALE, Radio, samples_from
from irs_testbed.devices.leak import LoLeakage
from irs_testbed.files.bench import Config, array_of
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.ndarrays import Complex, Samples

DRIVE = 0.5
"""The share of the DAC's full scale that a weight of 1 gets."""
_NO_SERIALS = (
    "These radios have no serial numbers of their own, so the calibration cannot tell if one is swapped: {}. "
    "Label them, and calibrate again after any change."
)


@dataclass
class _Talker:
    radio: Radio
    antennas: list[int]
    """On each transmit port."""
    sent: list[complex] | None = None
    """None if that is unknown."""
    started_at: int | None = None
    """The radio's `tunings` when its transmit LO last started."""


class RadioArray:
    """It has no radios where a generator or an analyser is the source, or only the surface is open."""

    def __init__(self, config: Config, radios: Sequence[Radio], *, parallel: bool = True) -> None:
        self.antennas, self.radios = array_of(config), radios
        self._config, self._parallel = config, parallel
        self._talkers = [
            _Talker(radio, list(ports)) for radio, ports in zip(radios, self.antennas.ports, strict=False) if ports
        ]
        self._keeps_phase = len(self._talkers) > 1
        for talker in self._talkers:
            if self._keeps_phase and hasattr(talker.radio, "keep_phase"):
                talker.radio.keep_phase()
        self._leak: LoLeakage | None = None
        self._leak_is_known, self._has_listened = True, False
        self._weights: Complex = np.zeros(len(self.antennas.panel.local_m), complex)
        self._turns, self._aligned_at, self._aligning = np.ones_like(self._weights), 0, False
        self.rx_corrections: Complex | None = None
        """For each channel."""
        self.tx_corrections = np.ones_like(self._weights)
        """For each antenna."""
        self._warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Repeated with every capture: those that it was given, and its own."""
        serials = [radio.serial for radio in self.radios]
        if unknown := [radio.name for radio in self.radios if not radio.serial or serials.count(radio.serial) > 1]:
            return (*self._warnings, _NO_SERIALS.format(", ".join(unknown)))
        return self._warnings

    @warnings.setter
    def warnings(self, warnings: tuple[str, ...]) -> None:
        self._warnings = warnings

    @property
    def tunings(self) -> int:
        """Of the radios that transmit. It changes whenever one of them has lost its settings."""
        return sum(talker.radio.tunings for talker in self._talkers)

    def aim(self, weights: Complex) -> None:
        """The weights to `talk` with: one for each antenna."""
        if weights.shape != self._weights.shape or not np.linalg.norm(weights) <= 1 + 1e-6:
            raise InputError(
                f"Expected {len(self._weights)} finite weights, one for each antenna, with a norm up to 1."
            )
        if np.delete(weights, self.antennas.tx_antennas).any():
            raise InputError(f"Only antennas {self.antennas.tx_antennas} transmit; the other weights must be 0.")
        self._weights = weights

    def talk(self) -> None:
        self._transmit(DRIVE * self._weights * self.tx_corrections * self._turns)

    def mute(self) -> None:
        """Call it before a terminal begins to talk, so that an LO which must run on can be heard alone."""
        self._transmit(np.zeros_like(self._weights))
        if not self._leak_is_known:
            self._leak, self._leak_is_known = LoLeakage.heard_in(self._samples(), self._tone_frequency), True

    def check(self) -> bool:
        """Whether the radios kept their settings through the last measurement. If not, they have been put right."""
        radios = self.radios if self._has_listened else [talker.radio for talker in self._talkers]
        held = all(on_each(radios, has_held, parallel=self._parallel))
        self._has_listened = False
        return held

    def capture(self, samples: int | None = None) -> Capture:
        """Of the usual length, or a recording of so many samples. It counts only once `check` has passed."""
        if not self.radios:
            raise InputError("No radio of the base station is open, so it cannot capture.")
        self._has_listened = True
        iq, warnings, radio = self._samples(samples), self.warnings, self._config.radio
        if self._leak:
            warnings += self._leak.warnings_for(iq)
            iq = self._leak.removed_from(iq)
        return Capture(
            iq,
            self.antennas.panel.local_m,
            self._config.carrier_hz,
            self.antennas.channels,
            radio.sample_rate_hz,
            radio.tone_offset_hz,
            ADC_FULL_SCALE,
            self.rx_corrections,
            warnings,
        )

    def begin_alignment(self) -> list[list[int]]:
        """The antennas of each transmitting radio, if the phases between those radios are unknown."""
        if len(self._talkers) < 2 or (self._aligned_at == self.tunings and not self._aligning):
            return []
        self._aligned_at = self.tunings  # from before the readings, so that a reconnect among them shows
        self._aligning = True
        return [talker.antennas for talker in self._talkers]

    def align(self, turns: Complex) -> None:
        """From now on, multiply each antenna's weight by these as well."""
        self._turns, self._aligning = self._turns * turns, False

    def expect_aligned(self) -> None:
        if self._aligned_at not in (0, self.tunings):
            raise DeviceError(
                "A transmitting radio has reconnected, so its phase against the others is lost. "
                "Run the cycle or apply the design again, which aligns them anew."
            )

    @property
    def _tone_frequency(self) -> float:
        """Of the carrier, in cycles per sample."""
        return self._config.radio.tone_offset_hz / self._config.radio.sample_rate_hz

    def _samples(self, count: int | None = None) -> Samples:
        counts = on_each(self.radios, lambda radio: samples_from(radio, count), parallel=self._parallel)
        if len(lengths := {each.shape[1] for each in counts}) > 1:
            raise DeviceError(f"The radios returned captures of different lengths: {sorted(lengths)} samples.")
        return np.concatenate(counts, dtype=np.float32).view(np.complex64)[..., 0]

    def _transmit(self, values: Complex) -> None:
        def transmit(talker: _Talker) -> None:
            own, talker.sent = values[talker.antennas], None
            talker.radio.transmit(own)
            talker.sent = own.tolist()
            if self._keeps_phase and own.any() and talker.started_at != talker.radio.tunings:
                talker.started_at, self._leak_is_known = talker.radio.tunings, False

        changed = [talker for talker in self._talkers if talker.sent != values[talker.antennas].tolist()]
        on_each(changed, transmit, parallel=self._parallel)


def has_held(radio: Radio) -> bool:
    """Check it, and tell whether it needed no putting right."""
    before = radio.tunings
    radio.check()
    return radio.tunings == before
