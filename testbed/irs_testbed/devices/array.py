"""The base station's radios, worked as one array."""

from collections.abc import Sequence

import numpy as np

from irs_drivers.bank import on_each
from irs_drivers.errors import DeviceError, InputError
from irs_drivers.radio import ADC_FULL_SCALE, Radio
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import array_of
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.ndarrays import Complex

DRIVE = 0.5
"""The share of the DAC's full scale that a weight of 1 gets."""


class RadioArray:
    """It has no radios where a generator or an analyser is the source, or only the surface is open."""

    def __init__(self, config: Config, radios: Sequence[Radio], *, parallel: bool = True) -> None:
        self.antennas, self.radios = array_of(config), radios
        self._config, self._parallel = config, parallel
        self._talkers = [
            (radio, list(ports)) for radio, ports in zip(radios, self.antennas.ports, strict=False) if ports
        ]
        self._sent: dict[str, list[complex]] = {}
        self._weights = np.zeros(len(self.antennas.panel.local_m), complex)
        self._turns, self._aligned_at, self._aligning = np.ones_like(self._weights), 0, False
        self.rx_corrections: Complex | None = None
        """For each channel."""
        self.tx_corrections = np.ones_like(self._weights)
        """For each antenna."""
        self.warnings: tuple[str, ...] = ()
        """Repeated with every capture."""

    @property
    def tunings(self) -> int:
        """Of the radios that transmit. It changes whenever one of them has lost its settings."""
        return sum(radio.tunings for radio, _ in self._talkers)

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
        self._transmit(np.zeros_like(self._weights))

    def check(self) -> None:
        """Confirm that the radios which transmit are still set as asked, or put them right."""
        on_each(self._talkers, lambda talker: talker[0].check(), parallel=self._parallel)

    def capture(self) -> Capture:
        if not self.radios:
            raise InputError("No radio of the base station is open, so it cannot capture.")
        counts = on_each(self.radios, lambda radio: radio.capture(), parallel=self._parallel)
        radio = self._config.radio
        return Capture(
            np.concatenate(counts, dtype=np.float32).view(np.complex64)[..., 0],
            self.antennas.panel.local_m,
            self._config.carrier_hz,
            self.antennas.channels,
            radio.sample_rate_hz,
            radio.tone_offset_hz,
            ADC_FULL_SCALE,
            self.rx_corrections,
            self.warnings,
        )

    def begin_alignment(self) -> list[list[int]]:
        """The antennas of each transmitting radio, if the phases between those radios are unknown."""
        if len(self._talkers) < 2 or (self._aligned_at == self.tunings and not self._aligning):
            return []
        self._aligned_at = self.tunings  # from before the readings, so that a reconnect among them shows
        self._aligning = True
        return [ports for _, ports in self._talkers]

    def align(self, turns: Complex) -> None:
        """From now on, multiply each antenna's weight by these as well."""
        self._turns, self._aligning = self._turns * turns, False

    def expect_aligned(self) -> None:
        if self._aligned_at not in (0, self.tunings):
            raise DeviceError(
                "A transmitting radio has reconnected, so its phase against the others is lost. "
                "Run the cycle or apply the design again, which aligns them anew."
            )

    def _transmit(self, values: Complex) -> None:
        def transmit(talker: tuple[Radio, list[int]]) -> None:
            radio, ports = talker
            self._sent.pop(radio.name, None)  # unknown, should this fail
            radio.transmit(values[ports])
            self._sent[radio.name] = values[ports].tolist()

        changed = [each for each in self._talkers if self._sent.get(each[0].name) != values[each[1]].tolist()]
        on_each(changed, transmit, parallel=self._parallel)
