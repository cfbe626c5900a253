"""The world's devices behind the drivers' interfaces, with no wire in between."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from irs_drivers.board import Board, BoardOptions, Codes
from irs_drivers.errors import DeviceError, UnknownStateError
from irs_drivers.radio import ADC_FULL_SCALE, Counts, RadioSettings, dac_codes
from irs_drivers.sequence import PatternSequence
from irs_sim.chip import Chip
from irs_sim.world import World

FULL_SCALES = {"pluto": ADC_FULL_SCALE, "soapy": 32768}
"""For each kind of radio, that of the model which is emulated by default."""


class _Losable:
    """Without a wire, the only faults are the lasting ones. The drivers recover from the others unseen."""

    _left: float = math.inf

    def inject(self, kind: str, after: int = 0) -> None:
        if kind in ("hang", "vanish", "one-channel"):
            self._left = after or -1

    def heal(self) -> None:
        self._left = math.inf

    def _is_lost(self) -> bool:
        self._left -= 1
        return self._left < 0


class SimulatedRadio(_Losable):
    def __init__(self, world: World, chip: Chip, settings: RadioSettings, full_scale: int = ADC_FULL_SCALE) -> None:
        """The chip's 12 bits are the top ones of a larger `full_scale`."""
        self._world, self._chip, self._settings, self.full_scale = world, chip, settings, full_scale
        self.name, self.serial = f"simulated {chip.name}", chip.serial
        self.tunings, self._keeps_phase = 0, False

    def keep_phase(self) -> None:
        self._keeps_phase = True

    def open(self) -> None:
        chip, settings = self._chip, self._settings
        self.close()
        chip.sample_rate_hz = settings.sample_rate_hz
        chip.tune_rx(settings.rx_lo_hz)
        chip.tune_tx(settings.tx_lo_hz)
        chip.gain_modes = ["manual"] * chip.channels
        chip.rx_gains_db = [settings.rx_gain_db] * chip.channels
        chip.tx_gains_db = [settings.tx_gain_db] * chip.channels
        self.tunings += 1

    def capture(self) -> Counts:
        return self.record(self._settings.samples)

    def record(self, samples: int) -> Counts:
        if self._is_lost():
            raise DeviceError(f"Radio {self.name} does not answer.")
        counts = self._world.block(self._chip).samples(samples)[: self._settings.channels]
        return counts * np.int16(self.full_scale // ADC_FULL_SCALE)

    def check(self) -> None:
        """There is no link that could have been lost unnoticed."""

    def transmit(self, values: NDArray[np.complex128]) -> None:
        self.send(values[:, None])

    def send(self, waveform: NDArray[np.complex128]) -> None:
        if self._left < 0 and waveform.any():  # a terminal may never be asked for a capture
            raise DeviceError(f"Radio {self.name} does not answer.")
        chip = self._chip
        chip.load(dac_codes(waveform))
        chip.power_tx(bool(waveform.any()) or (chip.tx_powered and self._keeps_phase))

    def tune_receiver(self, lo_hz: float) -> None:
        self._chip.tune_rx(round(lo_hz))

    def close(self) -> None:
        self.transmit(np.zeros(0, np.complex128))
        self._chip.power_tx(False)


class SimulatedBoard(Board, _Losable):
    def __init__(self, latch: Callable[[Codes], None], play: Callable[[Codes, float], None] | None = None) -> None:
        """Without `play`, it stands in for a board that knows no sequences."""
        super().__init__("sim", BoardOptions())
        self.identity, self._latch, self._play = "simulated", latch, play

    def apply(self, codes: Codes) -> None:
        self._expect_answer()
        self._latch(codes)

    def play(self, sequence: PatternSequence) -> None:
        assert self._play
        self._expect_answer()
        self._play(sequence.codes, sequence.slot_s)

    def shortest_slot_s(self, *, grouped: bool) -> float:
        return 0.0 if self._play else math.inf

    def _expect_answer(self) -> None:
        if self._is_lost():
            raise UnknownStateError("The simulated board does not answer, so its state is unknown.")
