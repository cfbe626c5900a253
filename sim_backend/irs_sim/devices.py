"""The world's devices behind the drivers' interfaces, with no wire in between."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from irs_drivers.board import Codes
from irs_drivers.radio import MUTE_GAIN_DB, Counts, RadioSettings, dac_codes
from irs_sim.chip import Chip
from irs_sim.world import World


class SimulatedRadio:
    def __init__(self, world: World, chip: Chip, settings: RadioSettings) -> None:
        self._world, self._chip, self._settings = world, chip, settings
        self.name, self.serial = f"simulated {chip.name}", chip.serial
        self.tunings = 0

    def open(self) -> None:
        chip, settings = self._chip, self._settings
        self.close()
        chip.sample_rate_hz = settings.sample_rate_hz
        chip.tune_rx(settings.rx_lo_hz)
        chip.tune_tx(settings.tx_lo_hz)
        chip.gain_modes = ["manual"] * chip.channels
        chip.rx_gains_db = [settings.rx_gain_db] * chip.channels
        self.tunings += 1

    def capture(self) -> Counts:
        return self._world.block(self._chip).samples(self._settings.samples)[: self._settings.channels]

    def check(self) -> None:
        """There is no link to lose."""

    def transmit(self, values: NDArray[np.complex128]) -> None:
        chip = self._chip
        chip.dac = np.zeros(chip.channels, np.complex128)
        chip.dac[: len(values)] = dac_codes(values)
        chip.tx_gains_db = [self._settings.tx_gain_db if values.any() else MUTE_GAIN_DB] * chip.channels
        chip.power_tx(chip.tx_powered or bool(values.any()))

    def close(self) -> None:
        self.transmit(np.zeros(0, np.complex128))
        self._chip.power_tx(False)


@dataclass(frozen=True, eq=False)
class SimulatedBoard:
    world: World
    elements: NDArray[np.int64]
    """The element of the surface that each of the board's outputs drives."""
    state_of_code: NDArray[np.int64]

    def apply(self, codes: Codes) -> None:
        self.world.set_states(self.elements, self.state_of_code[codes])

    def close(self) -> None:
        """There is no link to let go of."""
