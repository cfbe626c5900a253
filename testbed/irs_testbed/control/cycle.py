"""One cycle: capture, estimate, optimise, push, refine."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from irs_testbed.control.planner import Planner
from irs_testbed.control.probing import Prober
from irs_testbed.control.results import Cycle, Design
from irs_testbed.devices.rig import Devices
from irs_testbed.devices.terminal import reading_warnings
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.refinement.task import Refiner

_NO_READINGS = "No power was read, so the design is open loop. That needs user.radio and radio.allow_transmit."


class Controller:
    def __init__(self, planner: Planner, devices: Devices, refiner: Refiner | None, seed: int) -> None:
        self._planner, self._devices, self._refiner, self._seed = planner, devices, refiner, seed
        self._held: Design | None = None

    def cycle(self, number: int, recorded: Sequence[Capture] | None = None, read_parked: bool = False) -> Cycle:
        """With `recorded` captures the user is not there to read power, so the cycle is open loop."""
        planner, timing = self._planner, dict[str, float]()
        with _timed(timing, "capture"):
            captures = tuple(recorded or self.capture())
        with _timed(timing, "estimate"):
            observation = planner.observe(captures)
            estimate = planner.estimate(observation, captures[0])
            location = planner.locate(estimate)
        with _timed(timing, "optimize"):
            design = planner.design(location)
        if self._held:  # what the last cycle's readings found is a better start than the open loop
            design = replace(design, weights=self._held.weights, states=self._held.states)
        with _timed(timing, "push"):
            self.apply(design)
        prober, reading, parked = Prober(planner, self._devices, design), None, None
        with _timed(timing, "refine"):
            if self._devices.can_read and not recorded and planner.config.method.probes:
                prober.align(design)
                parked = prober.read(replace(design, states=planner.parked[0])) if read_parked else None
                design, reading = prober.refine(self._refiner, design, location, [self._seed, number])
                self._held = design if self._refiner and planner.config.method.probes > 2 else None

        warnings = [*estimate.warnings, *location.warnings]
        warnings += [_NO_READINGS] * (not self._devices.can_read and not recorded)
        warnings += reading_warnings(reading, *prober.readings) + prober.warnings
        readings = tuple(prober.readings)
        return Cycle(
            number,
            captures,
            observation,
            estimate,
            location,
            design,
            reading,
            readings,
            timing,
            tuple(warnings),
            parked,
        )

    def capture(self) -> list[Capture]:
        """One capture under each parked pattern."""
        captures = []
        for states in self._planner.parked:
            self._devices.show(states)
            captures.append(self._devices.capture()[0])
        return captures

    def apply(self, design: Design, *, align: bool = False) -> None:
        self._devices.show(design.states)
        self._devices.send(design.weights)
        if align and self._devices.can_read:
            Prober(self._planner, self._devices, design).align(design)


@contextmanager
def _timed(timing_ms: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    timing_ms[stage] = (time.perf_counter() - start) * 1e3
