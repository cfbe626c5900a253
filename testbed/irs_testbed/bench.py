"""An open bench. This is the one place that picks real, emulated or simulated devices."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.errors import CalibrationError, InputError
from irs_sim.devices import SimulatedRadio
from irs_testbed.calibration.measure import calibrate, install
from irs_testbed.config import Config, load_config
from irs_testbed.config.array import radio_settings
from irs_testbed.controller import Controller
from irs_testbed.estimation.direction import Estimate
from irs_testbed.planner import Planner
from irs_testbed.results import Capture, Cycle, Design
from irs_testbed.rig import Rig
from irs_testbed.simulation.simulation import Simulation
from irs_testbed.surface import Surface


class Bench:
    def __init__(self, bench: str | Path | Config = "paper", overrides: Mapping[str, Any] | None = None, *, seed: int = 0) -> None:
        config = load_config(bench, overrides)
        self.simulation = Simulation(config, seed)
        self.config = config = load_config(config, self.simulation.overrides())
        self.planner = planner = Planner(config)
        world = self.simulation.world
        settings = radio_settings(config, len(planner.array.channels[0]), config.radio.rx_gain_db)
        radios = [SimulatedRadio(world, chip, settings) for chip in world.radios]
        terminal = SimulatedRadio(world, world.terminal, radio_settings(config, 1, config.user.rx_gain_db))
        for radio in [*radios, terminal]:
            radio.open()
        surface = Surface(planner.layout, [self.simulation.board(each) for each in planner.layout.boards])
        self.rig = Rig(config, planner.array, radios, terminal, surface, parallel=False, on_measure=world.tick)
        with self.simulation.on_splitter():
            install(self.rig, calibrate(self.rig, np.ones(len(planner.array.panel.local_m), complex), "splitter"))
        self._controller, self._cycles = Controller(planner, self.rig, None, seed), 0

    def cycle(self) -> Cycle:
        self.simulation.begin_cycle(self._cycles)
        cycle = self._controller.cycle(self._cycles)
        self._cycles += 1
        return replace(cycle, truth=self.simulation.truth(self.planner.parked[0]))
