"""Power readings in one cycle: counting them, and guarding whatever spends them."""

import math
from dataclasses import replace

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.own_algorithms import own_setting
from irs_testbed.control.planner import Planner
from irs_testbed.control.results import Design
from irs_testbed.devices.calibrating import relative_phase
from irs_testbed.devices.rig import Devices
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.measurement import Reading
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.task import Refiner, Task


class Prober:
    def __init__(self, planner: Planner, devices: Devices, applied: Design) -> None:
        self._planner, self._devices, self._applied = planner, devices, applied
        self.readings: list[Reading] = []
        self.warnings: list[str] = []

    def apply(self, design: Design) -> None:
        if not np.array_equal(design.states, self._applied.states):
            self._devices.show(design.states)
        self._devices.send(design.weights)
        self._applied = design

    def read(self, design: Design) -> Reading:
        self.apply(design)
        self.readings.append(self._devices.read()[0])
        return self.readings[-1]

    def align(self, design: Design) -> None:
        """Radios on one clock still lock at unknown phases. Turn each until it adds to the first."""
        if not (radios := self._devices.begin_alignment()):
            return
        turns = np.ones(len(design.weights), complex)
        for antennas in radios[1:]:
            turns[antennas] = self._turn(design, radios[0], antennas)
        self._devices.align(turns)
        self.apply(design)

    def _turn(self, design: Design, first: list[int], other: list[int]) -> complex:
        def power_at(turn: complex) -> float:
            weights = np.zeros_like(design.weights)
            for antennas, factor in ((first, 1), (other, turn)):
                part = design.weights[antennas]
                weights[antennas] = part * factor / (np.sqrt(2) * np.linalg.norm(part) or 1)
            return self.read(replace(design, weights=weights)).power

        return relative_phase(power_at, 3)[0]

    def refine(
        self, refiner: Refiner | None, start: Design, location: Location, seed: list[int]
    ) -> tuple[Design, Reading]:
        """Read the start, let the refiner work, read its answer, and end on the better of the two."""
        planner, config, cells = self._planner, self._planner.config, self._planner.layout.cells
        first, budget = self.read(start), config.method.probes - 2
        if refiner is None or budget < 1:
            return start, first
        before, limit = len(self.readings), len(self.readings) + budget

        def design_of(weights: Complex, setting: Integers) -> Design:
            weights, setting = own_setting((weights, setting), len(planner.array.tx_antennas), cells)
            design = planner.assemble(weights, cells.states(setting))
            return replace(start, weights=design.weights, states=design.states)

        def read(weights: Complex, setting: Integers) -> float:
            if len(self.readings) >= limit:
                raise InputError(f"The refinement asked for more than its budget of {budget} readings.")
            return self.read(design_of(weights, setting)).power

        task = Task(
            planner.site,
            cells,
            start.weights[planner.array.tx_antennas],
            start.states.ravel()[cells.leaders],
            first.power,
            read,
            budget,
            location,
            np.random.default_rng(seed),
            np.array(config.user.region_m) if config.user.region_m else None,
            config.model.reading_snr_db,
            config.user.step_m,
            planner.pose_std_m(location),
        )
        found = design_of(*own_setting(refiner(task), len(task.weights), cells))
        last = self.read(found)
        self._doubt(max(first.power, last.power), max(each.power for each in self.readings[before:]))
        if last.power >= first.power:
            return found, last
        self.apply(start)
        return start, first

    def _doubt(self, final: float, highest: float) -> None:
        """A search that fits noise ends well under its luckiest reading."""
        noise = 10 ** (-self._planner.config.model.reading_snr_db / 20)
        if math.sqrt(final) * (1.3 + 3 * noise) < math.sqrt(highest):
            self.warnings.append(
                "The final pattern read well under one that was tried, so the search may not have settled. Give it "
                "more method.probes or, if readings of one pattern jitter, lower model.reading_snr_db."
            )
