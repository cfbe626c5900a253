"""The simulated bench at one moment: the room, the surface's pattern, and what every radio hears."""

import math
import threading
import time
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from irs_drivers.radio import ADC_FULL_SCALE
from irs_sim import exact
from irs_sim.channel import Propagation
from irs_sim.chip import REFERENCE_GAIN_DB, Chip, Flaws
from irs_sim.exact import Complex, Real
from irs_sim.frontend import Buffer, Carrier
from irs_sim.playing import Envelope, Play
from irs_sim.scene import Scene
from irs_sim.surface import Elements
from irs_sim.user import Noise, SimulatedUser

_ARRAY_COUNTS = 256.0  # carrier plus noise at the reference gain: 18 dB under full scale
_TERMINAL_HEADROOM = 6.0  # full scale over the strongest field that the bench could deliver
_CABLE_NOISE_COUNTS = 1.0  # all that a converter adds by itself
_START_SPREAD_S = 0.01  # between radios that are asked to record at once

Arrivals = list[tuple[float, Complex, Envelope | None]]
"""Each carrier's frequency, its counts in each channel at the reference gain, and what multiplies them meanwhile."""


@dataclass(frozen=True)
class Setup:
    """How the radios are cabled, and the levels at which they work."""

    rx_antennas: tuple[tuple[int, ...], ...]
    """For each radio, the antenna on each receive channel. With no radio, an outside source is always on."""
    tx_antennas: tuple[tuple[int, ...], ...]
    """For each radio or the outside source, the antenna on each transmit port that has one."""
    nominal_emission: float
    """The `Chip.emission` at which the two levels below hold."""
    snr_db: float
    """For one sample, of the strongest carrier that can reach an antenna."""
    tx_power_dbm: float
    measurement_s: float = 0.0
    """How long a capture or a reading lasts."""
    noisy_captures: bool = False
    """Whether the field at each antenna has the noise of that at the user."""
    shared_clock: bool = False
    flaws: Flaws = field(default_factory=Flaws)


class World:
    """Time is a counter that only `tick` advances, so a flush or a retry sees the same noise again."""

    def __init__(self, scene: Scene, links: Propagation, elements: Elements, setup: Setup, seed: int) -> None:
        self.scene, self.links, self.elements, self.setup, self.seed = scene, links, elements, setup, seed
        self.lock = threading.RLock()
        clock = "shared" if setup.shared_clock else None
        self.radios = [
            Chip(f"radio{n}", max(2, len(antennas)), setup.flaws, clock) for n, antennas in enumerate(setup.rx_antennas)
        ]
        self.time, self._clock_s = 0, 0.0
        self.real_time = False
        """The cells settle by the wall clock, for when no bench is there to say how long it waits."""
        self.on_splitter = False
        """The terminals are cabled to every antenna port, with equal lengths, as for a calibration."""
        self._play: Play | None = None
        self.tx_antennas = [antenna for antennas in setup.tx_antennas for antenna in antennas]
        self._tx_field = exact.amplitude(setup.tx_power_dbm)

        strengths = [links.unscattered(place_m).strengths(scene.reflections) for place_m in scene.users_m]
        self.users = [self._new_user(n, direct + reflected) for n, (direct, reflected) in enumerate(strengths)]
        self.terminals = [user.terminal for user in self.users]
        self._uplink_reference = max(
            (direct + reflected if scene.physical else direct) or reflected for direct, reflected in strengths
        )
        snr = exact.amplitude(setup.snr_db)
        self._array_noise = _ARRAY_COUNTS / math.sqrt(1 + snr * snr)
        self._array_carrier = self._array_noise * snr

    @property
    def terminal(self) -> Chip:
        return self.terminals[0]

    @property
    def users_m(self) -> list[Real]:
        return [user.place_m for user in self.users]

    @property
    def user_m(self) -> Real:
        return self.users[0].place_m

    @property
    def states(self) -> NDArray[np.int64]:
        return self.elements.states

    @property
    def stuck(self) -> dict[int, int]:
        return self.elements.stuck

    def tick(self) -> None:
        """The next measurement begins."""
        with self.lock:
            self.time += 1
            self.wait(self.setup.measurement_s)

    def wait(self, seconds: float) -> None:
        with self.lock:
            self._clock_s += seconds

    def place_user(self, place_m: Real, cycle: int, user: int = 0) -> None:
        with self.lock:
            self.users[user].move(place_m, self.links.channel(place_m, cycle, user))

    def set_states(self, elements: NDArray[np.int64], states: NDArray[np.int64]) -> None:
        with self.lock:
            self.elements.set_states(elements, states, self._now_s())
            if self._play and self._play.elements[0] in elements:
                self._play = None

    def play(self, board: int, elements: NDArray[np.int64], states: NDArray[np.uint8], slot_s: float) -> None:
        """A board's elements go round these states (slots x elements) until they are set. One board plays at a time."""
        flaws = self.setup.flaws
        error = 2 * float(exact.uniform((flaws.hardware_seed, "board", board, "clock"), 1)[0]) - 1
        with self.lock:
            self._play = Play(self.elements, elements, states, slot_s * (1 + flaws.board_clock_ppm * 1e-6 * error))

    def gains(self, user: int = 0) -> Complex:
        """Each antenna's gain to the user now."""
        return self.users[user].gains(self.elements.reflection(self._now_s()))

    def terminal_full_scale_dbm(self, rx_gain_db: int, user: int = 0) -> float:
        """The power that reads as 0 dBFS at this gain."""
        return 20 * math.log10(self.users[user].full_scale) + REFERENCE_GAIN_DB - rx_gain_db

    def user_power_dbm(self, user: int = 0) -> float:
        """What reaches the user without noise, once the cells have settled."""
        with self.lock:
            fields = self._downlink(user, self.users[user].gains(self.elements.settled))
        return 10 * math.log10(max(sum(abs(arriving) ** 2 for arriving in fields.values()), 1e-30))

    def field(self, user: int = 0) -> complex:
        """What an instrument at the user would measure now, in square roots of a milliwatt. Its phase holds."""
        with self.lock:
            return sum(self._downlink(user, self.gains(user)).values(), self.noise(user))

    def tones(self, user: int = 0) -> dict[float, complex]:
        """The `field` by its true frequency, as a spectrum analyser sees it. There is none if nothing sends."""
        with self.lock:
            fields, noise = self._downlink(user, self.gains(user)), self.noise(user)
        return {frequency_hz: arriving + noise for frequency_hz, arriving in fields.items()}

    def s21(self, user: int = 0) -> complex:
        """The `field` over the outside source's."""
        return self.field(user) / self._tx_field

    def noise(self, user: int = 0) -> complex:
        """The part of the `field` that is noise."""
        if self.on_splitter:
            return 0j
        return complex(self.users[user].noise.draw(self.seed, exact.numbered("reading", user), self.time, 1)[0])

    def block(self, chip: Chip) -> Buffer:
        """What a chip would put in a buffer now."""
        with self.lock:
            key = (self.seed, chip.name, self.time)
            if chip in self.terminals:
                arrivals, strongest = self._at_terminal(self.terminals.index(chip)), ADC_FULL_SCALE / _TERMINAL_HEADROOM
                noise = _CABLE_NOISE_COUNTS
            else:
                arrivals, strongest = self._at_array(chip), self._array_carrier
                noise = _CABLE_NOISE_COUNTS if self.on_splitter else self._array_noise
            if (leak := chip.leak(strongest)).any():
                arrivals.append((chip.tx_lo_hz * chip.clock_ratio, leak, None))
            response = chip.rx_response()
            # Each capture starts at an unknown moment, so its phase says nothing about another radio's.
            start_turns = float(exact.uniform((*key, "start"), 1)[0])
            tones = []
            for frequency_hz, counts, envelope in arrivals:
                step = (frequency_hz / chip.clock_ratio - chip.rx_lo_hz) / chip.sample_rate_hz
                if abs(step) < 0.5:
                    tones.append(Carrier(step, start_turns, exact.times(counts, response), envelope))
            return Buffer(tuple(tones), exact.magnitude(response) * noise, chip.dc_counts, chip.q_axis, key)

    def _new_user(self, number: int, strongest: float) -> SimulatedUser:
        place_m = self.scene.users_m[number]
        terminal = Chip(exact.numbered("terminal", number), 2, replace(self.setup.flaws, channel_offsets=False))
        full_scale = _TERMINAL_HEADROOM * strongest * self._tx_field * math.sqrt(len(self.tx_antennas))
        return SimulatedUser(terminal, place_m, self.links.channel(place_m, 0, number), strongest, full_scale)

    def _now_s(self) -> float:
        return time.monotonic() if self.real_time else self._clock_s

    def _cable(self, gain: float) -> Complex:
        return np.full(len(self.scene.base_station.layout_m), gain, np.complex128)

    def _at_array(self, chip: Chip) -> Arrivals:
        antennas, arrivals = list(self.setup.rx_antennas[self.radios.index(chip)]), Arrivals()
        for user, terminal in enumerate(self.terminals):
            if sent := float(exact.magnitude(terminal.emission())[0]) / self.setup.nominal_emission:
                counts, envelope = np.zeros(chip.channels, np.complex128), self._uplink_envelope(chip, user, antennas)
                steady = self._array_carrier / self._uplink_reference if envelope else self._uplink(user)[antennas]
                counts[: len(antennas)] = steady * sent
                arrivals.append((terminal.tx_lo_hz * terminal.clock_ratio, counts, envelope))
        return arrivals

    def _uplink_envelope(self, chip: Chip, user: int, antennas: list[int]) -> Envelope | None:
        if not (self._play and self.scene.physical) or self.on_splitter:
            return None
        gains, cabled = self._play.gains(self.users[user].channel), np.resize(antennas, chip.channels)
        noise_gains = np.eye(gains.shape[1])[:, cabled] * (1 / self._tx_field)
        noise = self.users[user].noise if self.setup.noisy_captures else Noise()
        return self._envelope(chip, gains[:, cabled], noise, exact.numbered("capture", user), noise_gains)

    def _envelope(self, chip: Chip, slots: Complex, noise: Noise, noise_name: str, noise_gains: Real) -> Envelope:
        """The board has played for an unknown time, and each radio starts at a moment of its own."""
        assert self._play
        flaws, slot_s, key = self.setup.flaws, self._play.slot_s, (self.seed, chip.name, self.time)
        begun = float(exact.uniform((self.seed, "round", self.time), 1)[0])
        late, drift = exact.uniform((*key, "recording"), 2).tolist()
        return Envelope(
            slots=slots,
            slot_s=slot_s,
            settle_s=self.elements.settle_s,
            start_s=begun * len(slots) * slot_s + late * _START_SPREAD_S,
            sample_s=1 / (chip.sample_rate_hz * chip.clock_ratio),
            noise=noise,
            noise_key=(self.seed, noise_name, self.time, "slow"),
            noise_gains=noise_gains,
            noise_s=self.setup.measurement_s,
            walk_rad=flaws.phase_walk_rad,
            drift_hz_per_s=flaws.drift_hz_per_s * (2 * drift - 1),
            phase_key=(*key, "walk"),
        )

    def _uplink(self, user: int) -> Complex:
        """The counts at each antenna for the nominal emission."""
        if self.on_splitter:
            return self._cable(_ARRAY_COUNTS)
        gains = self.gains(user) if self.scene.physical else self.users[user].channel.direct
        if self.setup.noisy_captures:
            noise = self.users[user].noise.draw(self.seed, exact.numbered("capture", user), self.time, len(gains))
            gains = gains + noise * (1 / self._tx_field)
        return gains * (self._array_carrier / self._uplink_reference)

    def _downlink(self, user: int, gains: Complex) -> dict[float, complex]:
        """The field at the user, by frequency."""
        if self.on_splitter:
            gains = self._cable(self.users[user].strongest)
        return {frequency_hz: complex(field) for frequency_hz, field in self._sent_through(gains).items()}

    def _sent_through(self, gains: Complex) -> dict[float, Complex]:
        """The field beyond these gains (... x antennas), by frequency: radios on different clocks do not add up."""
        if not self.radios:
            return {self.scene.carrier_hz: gains[..., self.tx_antennas[0]] * self._tx_field}
        fields: dict[float, Complex] = {}
        for chip, antennas in zip(self.radios, self.setup.tx_antennas, strict=True):
            if antennas and (sent := chip.emission()[: len(antennas)]).any():
                frequency_hz = chip.tx_lo_hz * chip.clock_ratio
                arriving = exact.total(exact.times(sent, gains[..., list(antennas)]), axis=-1)
                arriving = arriving * (self._tx_field / self.setup.nominal_emission)
                fields[frequency_hz] = fields.get(frequency_hz, 0) + arriving
        return fields

    def _at_terminal(self, user: int) -> Arrivals:
        """The noise is circular, so the field may be turned as a whole before that is added.

        This keeps the samples independent of the transmitter's oscillator phase, which a reconnect changes.
        """
        each, arrivals = self.users[user], Arrivals()
        scale = np.array([ADC_FULL_SCALE / each.full_scale, 0])
        if not self._play or self.on_splitter:
            for frequency_hz, arriving in self._downlink(user, self.gains(user)).items():
                arrivals.append(
                    (frequency_hz, (exact.magnitude(np.array([arriving])) + self.noise(user)) * scale, None)
                )
            return arrivals
        for frequency_hz, slots in self._sent_through(self._play.gains(each.channel)).items():
            turned = exact.times(slots, slots[:1].conj() * (1 / (float(exact.magnitude(slots)[0]) or 1)))[:, None]
            envelope = self._envelope(
                each.terminal, turned, each.noise, exact.numbered("reading", user), np.ones((1, 1))
            )
            arrivals.append((frequency_hz, scale.astype(np.complex128), envelope))
        return arrivals
