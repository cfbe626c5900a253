"""One simulated world, as a bench uses it from cycle to cycle."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.board import Codes
from irs_sim import exact
from irs_testbed.devices.simulated.room import build_world, told_range_m, walk
from irs_testbed.devices.simulated.scoring import best_gain, true_cells
from irs_testbed.devices.simulated.truth import Truth
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import array_of
from irs_testbed.files.bench.places import checked_user
from irs_testbed.files.bench.surface import Wiring, layout_of
from irs_testbed.method.ndarrays import Integers
from irs_testbed.method.units import decibels


class Simulation:
    def __init__(self, config: Config, seed: int) -> None:
        self._config, array, self._layout = config, array_of(config), layout_of(config)
        self.world = build_world(config, array, self._layout, seed)
        self._antennas, self._cells = array.tx_antennas, true_cells(self.world, self._layout.cells)
        self._noise_dbm = config.model.noise_dbm if config.sim.noise_dbm is None else config.sim.noise_dbm
        self._start_m, self._start_cycle, self._cycle = self.world.user_m, 0, 0
        self._best: float | None = None
        self._changed()

    def overrides(self) -> dict[str, object]:
        """What a person would have measured and written into the bench file. Nothing real is on the air."""
        config = self._config
        told: dict[str, object] = {"radio.allow_transmit": True}
        told["user.full_scale_dbm"] = self.world.terminal_full_scale_dbm(config.user.rx_gain_db)
        told["user.full_scale_gain_db"] = config.user.rx_gain_db
        if config.sim.range_error is not None:
            range_m = told_range_m(config, self.world)
            told |= {"user.range_m": range_m, "user.range_std_m": range_m * config.sim.range_error}
        return told

    def latch(self, wiring: Wiring) -> Callable[[Codes], None]:
        """What happens in the room when this board's outputs change."""
        states = np.zeros(256, np.int64)
        states[self._layout.codes] = np.arange(len(self._layout.codes))
        return lambda codes: self.world.set_states(wiring.elements, states[codes])

    def begin_cycle(self, cycle: int) -> None:
        sim, self._cycle = self._config.sim, cycle
        if cycle and (sim.step_m or sim.propagation == "paper"):
            steps = cycle - self._start_cycle
            self.world.place_user(
                walk(self._config, self._start_m, self.world.seed, steps) if sim.step_m else self._start_m, cycle
            )
            self._changed()

    def move_user(self, position_m: ArrayLike) -> None:
        position = checked_user(self._config, position_m)
        self._start_m, self._start_cycle = position, self._cycle
        self.world.place_user(position, self._cycle)
        self._changed()

    @contextmanager
    def visiting(self, position_m: ArrayLike) -> Iterator[None]:
        """The terminal is carried to a known place, as for a calibration, and then back."""
        before_m = self.world.user_m
        self.world.place_user(np.asarray(position_m, float), self._cycle)
        try:
            yield
        finally:
            self.world.place_user(before_m, self._cycle)

    @contextmanager
    def on_splitter(self) -> Iterator[None]:
        self.world.on_splitter = True
        try:
            yield
        finally:
            self.world.on_splitter = False

    def truth(self, parked: Integers) -> Truth:
        world, antennas = self.world, self._antennas
        budget_db, reflections = world.setup.tx_power_dbm - self._noise_dbm, world.scene.reflections
        snr_db = world.user_power_dbm() - self._noise_dbm
        polished = best_gain(world, self._cells, antennas, [reflections[world.states]])
        parked_gains = world.channel.through(
            np.where(self._cells.switches < 0, self._cells.fixed, reflections[parked.ravel()])
        )
        return Truth(
            direction=world.scene.base_station.direction_to(world.user_m),
            user_position_m=world.user_m,
            snr_db=snr_db,
            # The DAC's rounding can lift the power that is sent by a few thousandths of a decibel.
            optimum_snr_db=max(snr_db, budget_db + decibels(max(self._best_gain(), polished))),
            without_surface_snr_db=budget_db + decibels(np.sum(np.abs(world.channel.direct[antennas]) ** 2)),
            parked_snr_db=budget_db + decibels(np.sum(np.abs(parked_gains[antennas]) ** 2)),
        )

    def _best_gain(self) -> float:
        if self._best is None:
            self._best = best_gain(self.world, self._cells, self._antennas)
        return self._best

    def _changed(self) -> None:
        self._best = None
        noise_dbm, below_db = self._noise_dbm, self._config.sim.reading_snr_db
        if below_db is not None:  # rounded, since the optimum is not bit-exact and the samples must be
            noise_dbm = self.world.setup.tx_power_dbm + round(decibels(self._best_gain()), 1) - below_db
        self.world.reading_noise = exact.amplitude(noise_dbm)
