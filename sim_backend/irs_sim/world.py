"""The simulated bench at one moment: the room, the surface's pattern, and what every radio hears."""

import math
import threading
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from irs_drivers.radio import ADC_FULL_SCALE
from irs_sim import exact
from irs_sim.channel import Links
from irs_sim.chip import REFERENCE_GAIN_DB, Chip, Flaws
from irs_sim.exact import Complex, Real
from irs_sim.frontend import Block, Tone
from irs_sim.scene import Scene

_ARRAY_COUNTS = 256.0  # carrier plus noise at the reference gain: 18 dB under full scale
_TERMINAL_HEADROOM = 6.0  # full scale over the strongest field that the bench could deliver
_CABLE_NOISE_COUNTS = 1.0  # all that a converter adds by itself


@dataclass(frozen=True)
class Setup:
    """How the radios are cabled, and the levels at which they work."""

    rx_antennas: tuple[tuple[int, ...], ...]
    """For each radio, the antenna on each receive channel."""
    tx_antennas: tuple[tuple[int, ...], ...]
    """For each radio, the antenna on each transmit port that has one."""
    nominal_emission: float
    """The `Chip.emission` at which the two levels below hold."""
    snr_db: float
    """For one sample, of the strongest carrier that can reach an antenna."""
    tx_power_dbm: float
    shared_clock: bool = False
    flaws: Flaws = field(default_factory=Flaws)


class World:
    """Time is a counter that only `tick` advances, so a flush or a retry sees the same noise again."""

    def __init__(self, scene: Scene, setup: Setup, seed: int) -> None:
        self.scene, self.setup, self.seed = scene, setup, seed
        self.lock = threading.RLock()
        clock = "shared" if setup.shared_clock else None
        self.radios = [
            Chip(f"radio{n}", max(2, len(antennas)), setup.flaws, clock) for n, antennas in enumerate(setup.rx_antennas)
        ]
        self.terminal = Chip("terminal", 2, replace(setup.flaws, channel_offsets=False))
        self.time = 0
        self.on_splitter = False
        """The terminal is cabled to every antenna port, with equal lengths, as for a calibration."""
        self.reading_noise = 0.0
        """Root mean square of the noise on the field at the user, in square roots of a milliwatt."""
        self.stuck: dict[int, int] = {}
        """Elements that keep one state whatever they are told."""
        self.states = np.zeros(len(scene.surface.layout_m), np.int64)
        self._links = Links(scene, seed)
        self.place_user(scene.user_m, cycle=0)

        direct, reflected = self._links.strengths(scene.user_m)
        self._strongest = direct + reflected
        self._uplink_reference = (self._strongest if scene.physical else direct) or reflected
        snr = exact.amplitude(setup.snr_db)
        self._array_noise = _ARRAY_COUNTS / math.sqrt(1 + snr * snr)
        self._array_carrier = self._array_noise * snr
        ports = sum(map(len, setup.tx_antennas))
        self._tx_field = exact.amplitude(setup.tx_power_dbm)
        self._terminal_full_scale = _TERMINAL_HEADROOM * self._strongest * self._tx_field * math.sqrt(ports)

    def tick(self) -> None:
        with self.lock:
            self.time += 1

    def place_user(self, user_m: Real, cycle: int) -> None:
        with self.lock:
            self.user_m, self.channel = user_m, self._links.channel(user_m, cycle)
            self._gains: Complex | None = None

    def set_states(self, elements: NDArray[np.int64], states: NDArray[np.int64]) -> None:
        with self.lock:
            self.states[elements] = states
            self.states[list(self.stuck)] = list(self.stuck.values())
            self._gains = None

    def gains(self) -> Complex:
        """Each antenna's gain to the user under the present pattern."""
        if self._gains is None:
            self._gains = self.channel.through(self.scene.reflections[self.states])
        return self._gains

    def terminal_full_scale_dbm(self, rx_gain_db: int) -> float:
        """The power that reads as 0 dBFS at this gain."""
        return 20 * math.log10(self._terminal_full_scale) + REFERENCE_GAIN_DB - rx_gain_db

    def user_power_dbm(self) -> float:
        """What reaches the user now, without noise."""
        with self.lock:
            power = sum(abs(arriving) ** 2 for arriving in self._downlink().values())
        return 10 * math.log10(max(power, 1e-30))

    def block(self, chip: Chip) -> Block:
        """What a chip would put in a buffer now."""
        with self.lock:
            key = (self.seed, chip.name, self.time)
            if chip is self.terminal:
                arrivals, noise = self._at_terminal(), _CABLE_NOISE_COUNTS
            else:
                arrivals = self._at_array(chip)
                noise = _CABLE_NOISE_COUNTS if self.on_splitter else self._array_noise
            response = chip.rx_response()
            # Each capture starts at an unknown moment, so its phase says nothing about another radio's.
            start_turns = float(exact.uniform((*key, "start"), 1)[0])
            tones = []
            for frequency_hz, counts in arrivals.items():
                step = (frequency_hz / chip.clock_ratio - chip.rx_lo_hz) / chip.sample_rate_hz
                if abs(step) < 0.5:
                    tones.append(Tone(step, start_turns, exact.times(counts, response)))
            return Block(tuple(tones), exact.magnitude(response) * noise, chip.dc_counts, chip.q_axis, key)

    def _cable(self, gain: float) -> Complex:
        return np.full(len(self.channel.direct), gain, np.complex128)

    def _at_array(self, chip: Chip) -> dict[float, Complex]:
        sent = float(exact.magnitude(self.terminal.emission())[0]) / self.setup.nominal_emission
        if self.on_splitter:
            levels = self._cable(_ARRAY_COUNTS)
        else:
            gains = self.gains() if self.scene.physical else self.channel.direct
            levels = gains * (self._array_carrier / self._uplink_reference)
        antennas = list(self.setup.rx_antennas[self.radios.index(chip)])
        counts = np.zeros(chip.channels, np.complex128)
        counts[: len(antennas)] = levels[antennas] * sent
        return {self.terminal.tx_lo_hz * self.terminal.clock_ratio: counts}

    def _downlink(self) -> dict[float, complex]:
        """The field at the user, by frequency: radios on different clocks do not add up."""
        gains = self._cable(self._strongest) if self.on_splitter else self.gains()
        fields: dict[float, complex] = {}
        for chip, antennas in zip(self.radios, self.setup.tx_antennas, strict=True):
            if antennas and (sent := chip.emission()[: len(antennas)]).any():
                frequency_hz = chip.tx_lo_hz * chip.clock_ratio
                arriving = exact.total(exact.times(sent, gains[list(antennas)]))
                arriving = arriving * (self._tx_field / self.setup.nominal_emission)
                fields[frequency_hz] = fields.get(frequency_hz, 0) + complex(arriving)
        return fields

    def _at_terminal(self) -> dict[float, Complex]:
        noise = exact.complex_normal((self.seed, "reading", self.time), 1)
        noise = noise * (0.0 if self.on_splitter else self.reading_noise)
        scale = np.array([ADC_FULL_SCALE / self._terminal_full_scale, 0])
        # The noise is circular, so it may be added to the field's magnitude. That keeps a reading
        # independent of the transmitter's oscillator phase, which a reconnect changes.
        return {
            frequency_hz: (exact.magnitude(np.array([arriving])) + noise) * scale
            for frequency_hz, arriving in self._downlink().items()
        }
