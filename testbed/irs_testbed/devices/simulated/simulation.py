"""One simulated world, as a bench uses it from cycle to cycle."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.board import Codes
from irs_sim import exact
from irs_sim.chip import REFERENCE_GAIN_DB
from irs_sim.user import Noise
from irs_sim.waveform import BINS, FREQUENCIES
from irs_testbed.devices.simulated.room import build_world
from irs_testbed.devices.simulated.scoring import likely_beams, matched_gain, optimum_gain, true_channel
from irs_testbed.devices.simulated.surface import TrueSurface
from irs_testbed.devices.simulated.truth import Truth
from irs_testbed.files.bench import Config, Place, checked_user
from irs_testbed.method.model import Channel
from irs_testbed.method.ndarrays import Integers, Real
from irs_testbed.method.units import decibels


class Simulation:
    """Users are numbered from 0, in the bench file's order."""

    def __init__(self, config: Config, seed: int) -> None:
        self._config, self._users = config, config.every_user
        self.surface = TrueSurface(config, seed)
        self.cells = self.surface.cells
        self.world, self._floor = build_world(config, self.surface.elements, seed)
        self._noise_dbm = self.world.setup.noise_dbm
        self._cycle = 0
        self._starts = [(place_m, 0) for place_m in self.world.users_m]
        """Where each user's walk began, and in which cycle."""
        self._best_gains: dict[int, float] = {}
        for user in range(len(self._users)):
            self._set_noise(user)
            self._set_full_scale(user)

    def overrides(self, own_terminal: bool = False) -> dict[str, object]:
        """What a person would have measured and written into the bench file.

        With `own_terminal`, the first user's terminal is a lab's and not the simulator's, so it is told nothing.
        """
        config = self._config
        told: dict[str, object] = {"radio.allow_transmit": True}  # simulated radios put nothing on the air
        for number, user in enumerate(self._users):
            key = config.user_key(number)
            if user.full_scale_dbm is None and not user.meter and not (own_terminal and number == 0):
                told[f"{key}.full_scale_dbm"] = self.world.terminal_full_scale_dbm(user.rx_gain_db, number)
                told[f"{key}.full_scale_gain_db"] = user.rx_gain_db
            if config.sim.range_error is not None and config.has_array:
                range_m = self._told_range_m(number, config.sim.range_error)
                told |= {f"{key}.range_m": range_m, f"{key}.range_std_m": range_m * config.sim.range_error}
        return told

    def latch(self, board: int) -> Callable[[Codes], None]:
        """What happens in the room when the outputs of the board with this number change."""
        elements = self.surface.layout.boards[board].elements
        return lambda codes: self.world.set_states(elements, self.surface.states_of(codes))

    def play(self, board: int) -> Callable[[Codes, float], None]:
        """Likewise when it begins to go round slots x outputs of codes, with slots of so many seconds."""
        elements = self.surface.layout.boards[board].elements
        states = self.surface.states_of(np.arange(256, dtype=np.uint8)).astype(np.uint8)
        return lambda codes, slot_s: self.world.play(board, elements, states.take(codes), slot_s)

    def sleep(self, seconds: float) -> None:
        """Wait in real time too, and let just that much pass for the cells, however late the sleep ends."""
        time.sleep(seconds)
        self.world.wait(seconds)

    def begin_cycle(self, cycle: int) -> None:
        step_m, self._cycle = self._config.sim.step_m, cycle
        if cycle and (step_m or not self.world.scene.physical):
            for user, (start_m, since) in enumerate(self._starts):
                self._place(user, self._floor.walked(user, start_m, step_m * (cycle - since)) if step_m else start_m)

    def move_user(self, place: Place, user: int = 0) -> None:
        place_m = self._floor.reached(checked_user(self._config, place))
        self._place(user, place_m)
        self._starts[user] = place_m, self._cycle

    @contextmanager
    def visiting(self, position_m: ArrayLike, user: int = 0) -> Iterator[None]:
        """The terminal is carried to a known place, as for a calibration or a survey, and then back."""
        before_m = self.world.users_m[user]
        self._place(user, self._floor.visited(np.asarray(position_m, float)))
        try:
            yield
        finally:
            self._place(user, before_m)

    @contextmanager
    def on_splitter(self) -> Iterator[None]:
        self.world.on_splitter = True
        try:
            yield
        finally:
            self.world.on_splitter = False

    def truth(self, parked: Integers, user: int = 0) -> Truth:
        """The optimum is that of serving this user alone."""
        world, elements, antennas = self.world, self.world.elements, self.world.tx_antennas
        each = world.users[user]
        snr_db = world.user_power_dbm(user) - self._noise_dbm
        present_beam = each.gains(elements.settled)[antennas].conj()
        polished = optimum_gain(true_channel(world, self.cells, user), self.cells, [present_beam])
        parked_gains = each.channel.through(elements.coupled(elements.reflections[self.surface.states_under(parked)]))
        return Truth(
            direction=world.scene.base_station.direction_to(each.place_m),
            user_position_m=each.place_m,
            snr_db=snr_db,
            # The DAC's rounding can lift the power that is sent by a few thousandths of a decibel.
            optimum_snr_db=max(snr_db, self._budget_db + decibels(max(self._best_gain(user), polished))),
            without_surface_snr_db=self._budget_db + decibels(matched_gain(each.channel.direct[antennas])),
            parked_snr_db=self._budget_db + decibels(matched_gain(parked_gains[antennas])),
        )

    def subcarrier_snrs(self, frequencies: Real, user: int = 0) -> Real:
        """Of the waveform that is on the air, at these shares of the sample rate. Each subcarrier is 1/128 of it wide.

        The subcarriers are taken to share the power evenly.
        """
        powers, bins = np.zeros(len(frequencies)), np.rint((frequencies - FREQUENCIES[0]) * BINS).astype(int)
        for chip, gains, _ in self.world.waveform_gains(user):
            assert chip.waveform is not None
            codes = chip.waveform[: gains.shape[1]]
            powers += np.einsum(
                "fp,pq,fq->f", gains[bins], codes @ codes.conj().T / codes.shape[1], gains[bins].conj()
            ).real
        return powers * BINS / len(frequencies) / 10 ** (self._noise_dbm / 10)

    def channels(self) -> list[Channel]:
        """Each user's whole channel, on the groups of `cells`. With weights of unit norm, |field|^2 is the SNR."""
        scale = 10 ** (self._budget_db / 20)
        gains = (true_channel(self.world, self.cells, user) for user in range(len(self._users)))
        return [Channel(each.direct * scale, each.cascaded * scale) for each in gains]

    @property
    def _budget_db(self) -> float:
        return self.world.setup.tx_power_dbm - self._noise_dbm

    def _place(self, user: int, place_m: Real) -> None:
        self.world.place_user(place_m, self._cycle, user)
        self._best_gains.pop(user, None)
        self._set_noise(user)

    def _best_gain(self, user: int) -> float:
        if user not in self._best_gains:
            channel = true_channel(self.world, self.cells, user)
            self._best_gains[user] = optimum_gain(channel, self.cells, likely_beams(channel))
        return self._best_gains[user]

    def _set_noise(self, user: int) -> None:
        sim, noise = self._config.sim, Noise(exact.amplitude(self._noise_dbm))
        if sim.reading_snr_db is not None or sim.wild_share:
            # Rounded, since the optimum is not bit-exact and the samples must be.
            best_dbm = self.world.setup.tx_power_dbm + round(decibels(self._best_gain(user)), 1)
            usual = noise.usual if sim.reading_snr_db is None else exact.amplitude(best_dbm - sim.reading_snr_db)
            noise = Noise(usual, exact.amplitude(best_dbm), sim.wild_share)
        self.world.users[user].noise = noise

    def _set_full_scale(self, number: int) -> None:
        """A terminal has the full scale that the bench file states, so its readings are true."""
        user = self._users[number]
        if user.full_scale_dbm is None or user.full_scale_gain_db is None:
            return
        own_dbm = self.world.terminal_full_scale_dbm(user.full_scale_gain_db, number)
        if not math.isclose(own_dbm, user.full_scale_dbm, abs_tol=1e-9):  # a record's bench file repeats to the bit
            level_dbm = user.full_scale_dbm + user.full_scale_gain_db - REFERENCE_GAIN_DB
            self.world.users[number].full_scale = exact.amplitude(level_dbm)

    def _told_range_m(self, user: int, error: float) -> float:
        """What a user's range would have been measured as."""
        true_m = float(exact.length(self.world.users_m[user] - self.world.scene.base_station.centre_m))
        draw = float(exact.normal((self.world.seed, exact.numbered("range", user)), 1)[0])
        return true_m * max(0.2, 1 + draw * error)
