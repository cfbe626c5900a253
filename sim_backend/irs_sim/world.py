"""The simulated bench at one moment: the room, the surface's pattern, and the field at each user."""

import math
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from irs_sim import exact
from irs_sim.channel import Propagation
from irs_sim.chip import REFERENCE_GAIN_DB, Chip, Flaws
from irs_sim.exact import Complex, Real
from irs_sim.frontend import Buffer
from irs_sim.listener import TERMINAL_HEADROOM, Listener
from irs_sim.playing import Play
from irs_sim.scene import Scene
from irs_sim.surface import Elements
from irs_sim.user import SimulatedUser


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
    noise_dbm: float = -100.0
    """In each of a terminal's samples of a waveform."""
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
        self.playing: Play | None = None
        self.tx_antennas = [antenna for antennas in setup.tx_antennas for antenna in antennas]
        self.tx_field = exact.amplitude(setup.tx_power_dbm)

        strengths = [links.unscattered(place_m).strengths(scene.reflections) for place_m in scene.users_m]
        self.users = [self._new_user(n, direct + reflected) for n, (direct, reflected) in enumerate(strengths)]
        self.terminals = [user.terminal for user in self.users]
        self.uplink_reference = max(
            (direct + reflected if scene.physical else direct) or reflected for direct, reflected in strengths
        )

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
            if self.playing and self.playing.elements[0] in elements:
                self.playing = None

    def play(self, board: int, elements: NDArray[np.int64], states: NDArray[np.uint8], slot_s: float) -> None:
        """A board's elements go round these states (slots x elements) until they are set. One board plays at a time."""
        flaws = self.setup.flaws
        error = 2 * float(exact.uniform((flaws.hardware_seed, "board", board, "clock"), 1)[0]) - 1
        with self.lock:
            self.playing = Play(self.elements, elements, states, slot_s * (1 + flaws.board_clock_ppm * 1e-6 * error))

    def gains(self, user: int = 0) -> Complex:
        """Each antenna's gain to the user now."""
        return self.users[user].gains(self.elements.reflection(self._now_s()))

    def terminal_full_scale_dbm(self, rx_gain_db: int, user: int = 0) -> float:
        """The power that reads as 0 dBFS at this gain."""
        return 20 * math.log10(self.users[user].full_scale) + REFERENCE_GAIN_DB - rx_gain_db

    def user_power_dbm(self, user: int = 0) -> float:
        """What reaches the user without noise, once the cells have settled."""
        with self.lock:
            fields = self._tones(user, self.users[user].gains(self.elements.settled))
        return 10 * math.log10(max(sum(abs(arriving) ** 2 for arriving in fields.values()), 1e-30))

    def field(self, user: int = 0) -> complex:
        """What an instrument at the user would measure now, in square roots of a milliwatt. Its phase holds."""
        with self.lock:
            return sum(self._tones(user, self.gains(user)).values(), self.noise(user))

    def tones(self, user: int = 0) -> dict[float, complex]:
        """The `field` by its true frequency, as a spectrum analyser sees it. There is none if nothing sends."""
        with self.lock:
            fields, noise = self._tones(user, self.gains(user)), self.noise(user)
        return {frequency_hz: arriving + noise for frequency_hz, arriving in fields.items()}

    def s21(self, user: int = 0) -> complex:
        """The `field` over the outside source's."""
        return self.field(user) / self.tx_field

    def noise(self, user: int = 0) -> complex:
        """The part of the `field` that is noise."""
        if self.on_splitter:
            return 0j
        return complex(self.users[user].noise.draw(self.seed, exact.numbered("reading", user), self.time, 1)[0])

    def block(self, chip: Chip) -> Buffer:
        """What a chip would put in a buffer now."""
        with self.lock:
            return Listener(self, chip).buffer()

    def response(self, user: int, sender: Chip) -> tuple[Complex, float]:
        """Frequencies x antennas across the sender's band, and the longest delay in seconds."""
        each, reflection = self.users[user], self.elements.reflection(self._now_s())
        gains, delay_s = each.response(self.links, reflection, sender.sample_rate_hz)
        return (np.full_like(gains, each.strongest), 0.0) if self.on_splitter else (gains, delay_s)

    def waveform_gains(self, user: int) -> Iterator[tuple[Chip, Complex, float]]:
        """Each radio that sends a waveform, the user's field for a code of 1 (frequencies x ports), and its delay."""
        for chip, antennas in zip(self.radios, self.setup.tx_antennas, strict=False):
            if antennas and chip.modulates:
                gains, delay_s = self.response(user, chip)
                per_code = chip.emission_per_code()[: len(antennas)] * (self.tx_field / self.setup.nominal_emission)
                yield chip, exact.times(gains[:, list(antennas)], per_code), delay_s

    def downlink(self, user: int, gains: Complex, *, carriers_only: bool = False) -> dict[float, Complex]:
        """The field beyond these gains (... x antennas), by frequency: radios on different clocks do not add up."""
        if self.on_splitter:
            gains = np.full_like(gains, self.users[user].strongest)
        if not self.radios:
            return {self.scene.carrier_hz: gains[..., self.tx_antennas[0]] * self.tx_field}
        fields: dict[float, Complex] = {}
        for chip, antennas in zip(self.radios, self.setup.tx_antennas, strict=True):
            if (sent := chip.emission()[: len(antennas)]).any() and not (carriers_only and chip.modulates):
                arriving = exact.total(exact.times(sent, gains[..., list(antennas)]), axis=-1)
                arriving = arriving * (self.tx_field / self.setup.nominal_emission)
                fields[chip.carrier_hz] = fields.get(chip.carrier_hz, 0) + arriving
        return fields

    def _new_user(self, number: int, strongest: float) -> SimulatedUser:
        place_m = self.scene.users_m[number]
        terminal = Chip(exact.numbered("terminal", number), 2, replace(self.setup.flaws, channel_offsets=False))
        full_scale = TERMINAL_HEADROOM * strongest * self.tx_field * math.sqrt(len(self.tx_antennas))
        return SimulatedUser(terminal, place_m, self.links.channel(place_m, 0, number), strongest, full_scale)

    def _now_s(self) -> float:
        return time.monotonic() if self.real_time else self._clock_s

    def _tones(self, user: int, gains: Complex) -> dict[float, complex]:
        return {frequency_hz: complex(field) for frequency_hz, field in self.downlink(user, gains).items()}
