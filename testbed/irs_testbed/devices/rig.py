"""The bench's devices working together: whose turn it is to talk, and what was heard."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from irs_drivers.bank import on_each
from irs_drivers.errors import DeviceError, InputError
from irs_drivers.radio import ADC_FULL_SCALE, Radio
from irs_testbed.devices.surface import Surface
from irs_testbed.devices.terminal import reading_of
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import Array
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.measurement import Reading
from irs_testbed.method.ndarrays import Complex, Integers, Samples

DRIVE = 0.5
"""The share of the DAC's full scale that a weight of 1 gets."""


class Devices(Protocol):
    """All that the controller sees of a bench, whether real, simulated or replayed."""

    @property
    def can_read(self) -> bool:
        """Whether there is a terminal, and leave to transmit to it."""

    def begin_alignment(self) -> list[list[int]]:
        """The antennas of each transmitting radio, if the phases between those radios are unknown."""

    def show(self, states: Integers) -> None: ...
    def capture(self) -> Capture: ...
    def send(self, weights: Complex) -> None: ...
    def read(self) -> Reading: ...

    def align(self, turns: Complex) -> None:
        """From now on, multiply each antenna's weight by these as well."""


class Rig:
    """Both directions use one carrier, so the array is mute while it listens, and so is the terminal."""

    def __init__(
        self,
        config: Config,
        array: Array,
        radios: Sequence[Radio],
        terminal: Radio | None,
        surface: Surface,
        *,
        parallel: bool = True,
        on_measure: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_measure` is called once for each capture or reading, however often that is retried."""
        self.config, self.array, self.radios, self.terminal, self.surface = (config, array, radios, terminal, surface)
        self.parallel, self._on_measure = parallel, on_measure
        self._talkers = [radio for radio, ports in zip(radios, array.ports, strict=False) if ports]
        self.every_radio = [*radios, *filter(None, [terminal])]
        self._sent: dict[str, list[complex]] = {}
        self._weights = np.zeros(len(array.panel.local_m), complex)
        self._turns, self._aligned_at, self._aligning = np.ones_like(self._weights), 0, False
        self.rx_corrections: Complex | None = None
        self.tx_corrections = np.ones_like(self._weights)
        """For each antenna."""
        self.warnings: tuple[str, ...] = ()
        """Repeated with every capture."""

    @property
    def can_read(self) -> bool:
        return self.terminal is not None and self.config.radio.allow_transmit

    def begin_alignment(self) -> list[list[int]]:
        if len(self._talkers) == 1 or (self._aligned_at == _tunings(self._talkers) and not self._aligning):
            return []
        self._aligned_at = _tunings(self._talkers)  # from before the readings, so that a reconnect among them shows
        self._aligning = True
        return [list(ports) for ports in self.array.ports if ports]

    def health(self) -> dict[str, str]:
        radios = {
            radio.name: f"reconnected {radio.tunings - 1} times" if radio.tunings > 1 else "ok"
            for radio in self.every_radio
        }
        losses = zip(self.surface.boards, self.surface.losses, strict=True)
        return radios | {
            f"board {board.link}": f"lost its pattern {count} times" if count else "ok" for board, count in losses
        }

    def align(self, turns: Complex) -> None:
        self._turns, self._aligning = self._turns * turns, False

    def show(self, states: Integers) -> None:
        self.surface.show(states)

    def send(self, weights: Complex) -> None:
        if weights.shape != self._weights.shape or not np.linalg.norm(weights) <= 1 + 1e-6:
            raise InputError(
                f"Expected {len(self._weights)} finite weights, one for each antenna, with a norm up to 1."
            )
        if np.delete(weights, self.array.tx_antennas).any():
            raise InputError(f"Only antennas {self.array.tx_antennas} transmit; the other weights must be 0.")
        self._weights = weights
        if self.config.radio.allow_transmit:
            self._talk(array=True)

    def capture(self) -> Capture:
        if not self.radios:
            raise InputError("This bench was opened with its surface only, so it cannot capture.")
        if self.config.radio.allow_transmit:
            self._talk(array=False)
        config = self.config
        return Capture(
            self._listen(self.radios, [self.terminal] if self.terminal else []),
            self.array.panel.local_m,
            config.carrier_hz,
            self.array.channels,
            config.radio.sample_rate_hz,
            config.radio.tone_offset_hz,
            ADC_FULL_SCALE,
            self.rx_corrections,
            self.warnings,
        )

    def read(self) -> Reading:
        if not (self.terminal and self.can_read):
            raise InputError("A power reading needs a terminal (user.radio) and radio.allow_transmit = true.")
        self._talk(array=True)
        iq = self._listen([self.terminal], self._talkers)
        if self._aligned_at not in (0, _tunings(self._talkers)):
            raise DeviceError(
                "A transmitting radio has reconnected, so its phase against the others is lost. "
                "Run the cycle or apply the design again, which aligns them anew."
            )
        return reading_of(iq, self.config)

    def _talk(self, *, array: bool) -> None:
        """Give the turn to the array or to the terminal. The other side is muted first."""
        weights = np.multiply(self._weights * self.tx_corrections * self._turns, DRIVE * array)
        values = {radio.name: weights[list(ports)] for radio, ports in zip(self.radios, self.array.ports, strict=True)}
        terminal = [self.terminal] if self.terminal else []
        values |= {radio.name: np.array([DRIVE * (not array)], complex) for radio in terminal}

        def transmit(radio: Radio) -> None:
            self._sent.pop(radio.name, None)  # unknown, should this fail
            radio.transmit(values[radio.name])
            self._sent[radio.name] = values[radio.name].tolist()

        for side in (terminal, self._talkers) if array else (self._talkers, terminal):
            changed = [radio for radio in side if self._sent.get(radio.name) != values[radio.name].tolist()]
            on_each(changed, transmit, parallel=self.parallel)

    def _listen(self, listeners: Sequence[Radio], talkers: Sequence[Radio]) -> Samples:
        """Samples count only if the talkers and the surface confirm afterwards that nothing has changed."""
        self._on_measure()
        for _ in range(3):
            before = _tunings(talkers)
            counts = on_each(listeners, lambda radio: radio.capture(), parallel=self.parallel)
            on_each(talkers, lambda radio: radio.check(), parallel=self.parallel)
            if self.surface.check() and _tunings(talkers) == before:
                return np.concatenate(counts, dtype=np.float32).view(np.complex64)[..., 0]
        names = ", ".join(radio.name for radio in talkers)
        raise DeviceError(
            f"The surface or {names} lost its settings in three measurements in a row. Check their power."
        )


def _tunings(radios: Sequence[Radio]) -> int:
    return sum(radio.tunings for radio in radios)
