"""An open bench: run whole cycles, or take their steps one at a time."""

import atexit
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.board import Board
from irs_drivers.errors import InputError, NeedsSimulatorError
from irs_drivers.radio import Radio
from irs_testbed.control.cycle import Controller
from irs_testbed.control.planner import Estimator, Optimizer, Planner
from irs_testbed.control.recorder import Recorder
from irs_testbed.control.results import Cycle, Design
from irs_testbed.devices.calibrating import calibrate, install, known_field
from irs_testbed.devices.opening import OwnDevices, load_calibration, open_devices, prepare
from irs_testbed.devices.rig import Devices
from irs_testbed.devices.shutdown import terminate_as_interrupt, uninterrupted
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.devices.simulated.truth import Truth
from irs_testbed.files.bench import Config, load_config
from irs_testbed.files.bench.surface import checked_pattern
from irs_testbed.files.calibration import Calibration
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.estimation.direction import Estimate
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.measurement import Reading
from irs_testbed.method.refinement.methods import refiner_named
from irs_testbed.method.refinement.task import Refiner
from irs_testbed.method.threads import one_thread


class Bench:
    """Use it in a `with` block: leaving that, in any way, silences every radio."""

    def __init__(
        self,
        bench: str | Path | Config = "paper",
        overrides: Mapping[str, Any] | None = None,
        *,
        seed: int = 0,
        mode: Literal["configured", "simulated", "emulated"] = "configured",
        out: str | Path | None = None,
        surface_only: bool = False,
        estimator: Estimator | None = None,
        optimizer: Optimizer | None = None,
        refiner: Refiner | None = None,
        radios: Sequence[Radio] = (),
        terminal: Radio | None = None,
        boards: Sequence[Board] = (),
    ) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"A seed is a whole number from 0 up, not {seed!r}.")
        if not all(each is None or callable(each) for each in (estimator, optimizer, refiner)):
            raise InputError(
                'An estimator, optimizer or refiner is a function. Name a built-in one as {"method.estimator": "ml"}.'
            )
        config, self.seed = load_config(bench, overrides), int(seed)
        self._stack, self._signals, self._cycles, self._closed = ExitStack(), ExitStack(), 0, False
        self._recorder = Recorder(Path(out)) if out is not None else None
        atexit.register(self.close)
        try:
            self._signals.enter_context(terminate_as_interrupt())
            own = OwnDevices(radios, terminal, boards)
            self._parts = parts = prepare(config, self.seed, mode, own, self._stack, with_radios=not surface_only)
            self.config, self._planner = parts.config, Planner(parts.config, estimator, optimizer)
            open_devices(parts)
            if not surface_only:
                with one_thread():
                    load_calibration(parts)
            self._devices: Devices = parts.rig
            if self._recorder:
                custom = {"estimator": estimator, "optimizer": optimizer, "refiner": refiner}
                self._devices = self._recorder.begin(parts, self.seed, mode, custom)
            refiner = refiner or refiner_named(config.method.refine)
            self._controller = Controller(self._planner, self._devices, refiner, self.seed)
        except BaseException as error:
            self._finish(error)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._finish(error)

    def close(self) -> None:
        self._finish(None)

    @property
    def can_measure(self) -> bool:
        return self._devices.can_read

    @property
    def warnings(self) -> tuple[str, ...]:
        """About the bench itself, such as a missing calibration. Each cycle repeats them."""
        return self._parts.rig.array.warnings

    def health(self) -> dict[str, str]:
        """For each device, "ok" or the trouble that it has recovered from."""
        return self._parts.rig.health()

    def cycle(self, captures: Sequence[Capture] | None = None, *, read_parked: bool = False) -> Cycle:
        """Capture, estimate, design, apply and refine. Given `captures`, it uses those and runs open loop."""
        captures = None if captures is None else _listed(captures)
        simulation = None if captures else self._parts.simulation
        controller, number = self._ready(), self._cycles
        self._cycles += 1
        with one_thread():
            if self._recorder:
                self._recorder.begin_cycle(number)
            if simulation:
                simulation.begin_cycle(number)
            cycle = controller.cycle(number, captures, read_parked)
            cycle = replace(cycle, truth=self.truth() if simulation else None)
        if self._recorder:
            self._recorder.end_cycle(cycle, given=bool(captures))
        return cycle

    def capture(self) -> list[Capture]:
        """Listen to the user, once under each parked pattern. The surface is left parked."""
        return self._ready().capture()

    def estimate(self, captures: Sequence[Capture]) -> Estimate:
        captures = _listed(captures)
        return self._planner.estimate(self._planner.observe(captures), captures[0])

    def design(self, user: Estimate | Location | ArrayLike) -> Design:
        """For an estimate, or for a known position in the room."""
        with one_thread():
            if isinstance(user, Estimate):
                return self._planner.design(self._planner.locate(user))
            return self._planner.design(user) if isinstance(user, Location) else self._planner.design_for(user)

    def apply(self, design: Design | ArrayLike) -> None:
        """A design, or states alone (rows x columns). Returns once the board has confirmed them."""
        controller = self._ready()
        if isinstance(design, Design):
            controller.apply(design, align=True)
        else:
            self._devices.show(checked_pattern(self._planner.layout, design))

    def measure(self) -> Reading:
        """The power at the user's terminal, under what was last applied."""
        self._ready()
        return self._devices.read()[0]

    def calibrate(self, source_m: ArrayLike | None = None) -> Calibration:
        """From a source at this position in the room or, without one, from a splitter. It is used at once."""
        self._ready()
        rig, simulation, parked = self._parts.rig, self._parts.simulation, self._planner.parked
        field, source = known_field(self.config, source_m)
        with ExitStack() as stack:
            if simulation and source_m is None:
                stack.enter_context(simulation.on_splitter())
            elif simulation and source_m is not None:
                stack.enter_context(simulation.visiting(source_m))
            calibration = calibrate(rig, field, source, () if source_m is None else parked)
        install(rig, calibration, self._parts.warnings)
        return calibration

    def truth(self) -> Truth | None:
        """How good the applied design really is. Only the simulator knows."""
        return self._parts.simulation.truth(self._planner.parked[0]) if self._parts.simulation else None

    def move_user(self, position_m: ArrayLike) -> None:
        self._simulated().move_user(position_m)

    def inject(self, device: str, kind: str, after: int = 0) -> None:
        """Make a simulated or emulated device misbehave, once it has served `after` more requests."""
        from irs_testbed.devices.simulated.emulation import inject

        inject(self._parts.fakes, device, kind, after)

    def heal(self) -> None:
        """End every injected fault."""
        for device in self._parts.fakes.values():
            device.heal()

    def _simulated(self) -> Simulation:
        if not self._parts.simulation:
            raise NeedsSimulatorError("Only a simulated user can be moved, and this bench has real radios.")
        return self._parts.simulation

    def _ready(self) -> Controller:
        if self._closed:
            raise InputError("This bench is closed.")
        return self._controller

    def _finish(self, error: BaseException | None) -> None:
        if self._closed:
            return
        self._closed = True
        atexit.unregister(self.close)
        with self._signals, uninterrupted():
            try:
                self._stack.close()
            except Exception as failure:
                if error is None:
                    error = failure
                    raise
                error.add_note(str(failure))  # the first error stays the one that is raised
            finally:
                if self._recorder:
                    self._recorder.end(error)


def _listed(captures: Any) -> list[Capture]:
    listed = list(captures) if isinstance(captures, list | tuple) else [captures]
    if not listed or not all(isinstance(each, Capture) for each in listed):
        raise InputError("Expected a Capture, or the list of them that `capture` gives.")
    return listed
