"""The public face of an open bench: run whole cycles, or take their steps one at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.board import Board
from irs_drivers.errors import InputError, NeedsSimulatorError
from irs_drivers.radio import Radio
from irs_testbed.control.cycle.controller import CycleRequest
from irs_testbed.control.cycle.designing import Designer
from irs_testbed.control.cycle.direction_finding import observe_parked
from irs_testbed.control.cycle.own_algorithms import Estimator, Optimizer, OwnAlgorithms
from irs_testbed.control.cycle.results import Cycle, Design
from irs_testbed.control.link.plan import USUAL_BITS, plan_link
from irs_testbed.control.link.receiving import CaseRunner
from irs_testbed.control.link.result import LinkResult
from irs_testbed.control.link.running import expect_own_cycle, own_pattern, run_link
from irs_testbed.control.measuring import Progress, of_user
from irs_testbed.control.open_bench import OpenBench
from irs_testbed.control.recorder import Recorder
from irs_testbed.control.scan.plan import Function, Pattern, Steps, plan_of
from irs_testbed.control.scan.result import Scan
from irs_testbed.control.scan.running import ScanWatchers, run_scan
from irs_testbed.control.scan.scanner import Scanner
from irs_testbed.devices.opening import Parts
from irs_testbed.devices.shutdown import Teardown
from irs_testbed.devices.simulated.truth import Truth
from irs_testbed.devices.sources import Mode, OwnDevices
from irs_testbed.files.bench import Config, Place, checked_pattern, checked_user, load_config
from irs_testbed.files.bench.places import avoided_positions, one_or_several
from irs_testbed.files.calibration import Calibration
from irs_testbed.files.records.link import LinkFolder
from irs_testbed.files.records.survey import SurveyFolder
from irs_testbed.files.survey.stored import Survey
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.model import BenchModel, Location, Reading
from irs_testbed.method.ofdm import MODULATIONS
from irs_testbed.method.refinement.task import Refiner
from irs_testbed.method.threads import one_thread


class Bench:
    """A base station, a surface and their users, real or simulated, open and ready to measure.

    Use it in a `with` block: leaving that, in any way, silences every radio and analyser.

        with Bench("office", {"surface.bits": 1}, seed=3) as bench:
            cycle = bench.cycle()
            print(cycle.refined.position_m, cycle.design.states, cycle.warnings)

    A place is [x, y, z] in the room, in metres; or, from the surface, a dictionary with "azimuth_deg",
    "elevation_deg" and "distance_m"; or text as on the command line, such as "az=20,el=0,d=3". Users count from 0,
    in the bench file's order.

    Args:
        bench: The path of a bench file, the name of a shipped bench, or another bench's `config`.
        overrides: Keys to change, such as {"surface.bits": 1}. None puts a key back to its default.
        seed: Fixes the simulated room and the search.
        mode: "configured" uses the file's addresses, and simulates what has none. "simulated" ignores the addresses.
            "emulated" runs the real drivers against emulated devices on loopback.
        out: A new folder, in which a record of the run is kept.
        surface_only: Open the boards and nothing else.
        estimator: A function of an `Observation` and its `Capture`, which returns an `Estimate`.
        optimizer: A function of a `maths.MeanPower` and the `maths.Cells`, which returns a design for one user:
            complex weights (one for each transmitting antenna) and reflections (one for each element). It makes the
            open-loop design and, under "guided", the final one for the channel that was learned.
        refiner: A function of a `Task`, which returns weights and a setting (a state for each element group).
        radios: Your own `Radio` objects for the array, in the order of `base_station.channels`.
        terminal: Your own `Radio`, with one channel, for the first user.
        boards: Your own `Board` objects, one for each tile.
        meter: A function of no arguments that reads at the first user: a power in dBm, or a complex S21.

    Attributes:
        seed: As given.

    Raises:
        InputError: The bench file or an argument is wrong.
        DeviceError: A device fails, or another program holds it (`BusyError`).
    """

    def __init__(
        self,
        bench: str | Path | Config = "paper",
        overrides: Mapping[str, Any] | None = None,
        *,
        seed: int = 0,
        mode: Mode = "configured",
        out: str | Path | None = None,
        surface_only: bool = False,
        estimator: Estimator | None = None,
        optimizer: Optimizer | None = None,
        refiner: Refiner | None = None,
        radios: Sequence[Radio] = (),
        terminal: Radio | None = None,
        boards: Sequence[Board] = (),
        meter: Callable[[], complex] | None = None,
    ) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"A seed is a whole number from 0 up, not {seed!r}.")
        if not all(each is None or callable(each) for each in (estimator, optimizer, refiner, meter)):
            raise InputError(
                "An estimator, optimizer, refiner or meter is a function. "
                'Name a built-in one, or one in a file, among the overrides, as in {"method.estimator": "ml"}.'
            )
        described, self.seed = load_config(bench, overrides), int(seed)
        recorder = Recorder(Path(out)) if out is not None else None
        self._stack = Teardown(last=recorder.end) if recorder else Teardown()
        own = OwnAlgorithms(estimator, optimizer, refiner), OwnDevices(radios, terminal, boards, meter)
        try:
            self._open = OpenBench(
                described, self.seed, mode, *own, self._stack, recorder, with_radios=not surface_only
            )
            self._stack.finish_when_dropped(self)
        except BaseException as error:
            self._stack.finish(error)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stack.finish(error)

    def close(self) -> None:
        """Silence every transmitter and let go of every device. The boards keep their pattern."""
        self._stack.finish(None)

    @property
    def config(self) -> Config:
        """Every key of the bench file as an attribute, such as `config.surface.rows`."""
        return self._open.config

    @property
    def can_measure(self) -> bool:
        """Whether `measure` works: there is a terminal or a meter, and something may transmit to it."""
        return self._parts.rig.can_read

    @property
    def simulated_devices(self) -> tuple[str, ...]:
        """Which of "radios", "terminal", "meter" and "board" are simulated or emulated. Empty on a real bench."""
        return self._parts.simulated

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences about the bench itself, such as a missing calibration. Each cycle repeats them."""
        return self._open.warnings

    def health(self) -> dict[str, str]:
        """For each device by name, "ok" or the trouble that it has recovered from."""
        return self._parts.rig.health()

    def cycle(
        self, captures: Sequence[Capture] | None = None, *, read_parked: bool = False, progress: Progress | None = None
    ) -> Cycle:
        """Find the users, design, refine, and leave the result on the surface and the transmitter.

        Args:
            captures: Of the first user who is served, in place of the radios' own. The cycle is then open loop.
            read_parked: Also read with the surface parked, and under the final design, on top of `method.probes`.
            progress: As a sounding goes on, is called with how many steps are done, and how many there may be.
        """
        users, first = range(len(self._model.users)), self._model.served[0]
        given = None if captures is None else [_listed(captures) if user == first else () for user in users]
        return self._run(CycleRequest(given, None, read_parked, progress))

    def refine(self, place: Location | Place | Sequence[Place], *, progress: Progress | None = None) -> Cycle:
        """A cycle that starts from a stated place, and not from the array's angle.

        Args:
            place: Where the user is, give or take `user.position_std_m`; or a place for each user who is served.
            progress: As for `cycle`.
        """
        places = [place.position_m] if isinstance(place, Location) else one_or_several(place)
        places_m = self._by_user([checked_user(self.config, each) for each in places])
        return self._run(CycleRequest(places_m=places_m, progress=progress))

    def capture(self) -> list[Capture]:
        """Listen to the first user who is served, once under each parked pattern. The surface is left parked."""
        self._expect_open()
        return [
            of_user(self._open.measurer.listen(states).captures, self._model.served[0]) for states in self._model.parked
        ]

    def estimate(self, captures: Sequence[Capture]) -> Estimate:
        """The direction from the array of the first user who is served.

        Args:
            captures: What `capture` gave, or a single one.
        """
        captures = _listed(captures)
        return self._open.controller.finder.estimate(self._model.served[0], observe_parked(captures), captures[0])

    def design(
        self, user: Estimate | Location | Place | Sequence[Place], *, avoid: Place | Sequence[Place] = ()
    ) -> Design:
        """The open-loop beam and pattern. It touches no device.

        Args:
            user: An `Estimate` or a `Location`; or a place that is known exactly, or one for each user who is served.
            avoid: A place to keep quiet, or several, beside those of `method.avoid_m`. The built-in optimiser is
                then used.
        """
        model = replace(self._model, avoided_m=[*self._model.avoided_m, *avoided_positions(self.config, avoid)])
        designer = Designer(model, self.config.method.optimizer, self._open.own.optimizer)
        with one_thread():
            if isinstance(user, Estimate):
                user = self._open.controller.finder.locate(model.served[0], user)
            is_exact = not isinstance(user, Location)
            given = [Location(checked_user(self.config, each)) for each in one_or_several(user)] if is_exact else [user]
            users = [replace(each, location=at) for each, at in zip(model.users, self._by_user(given), strict=True)]
            return designer.open_loop(users, pose_known=is_exact).design

    def apply(self, design: Design | ArrayLike) -> None:
        """Set the surface and the transmitter. Returns once the board has confirmed the pattern.

        Args:
            design: A `Design`; or states alone (rows x columns, seen from the front), which leave the weights be.
        """
        self._expect_open()
        if isinstance(design, Design):
            prober = self._open.prober()
            prober.align(design)
            prober.apply(design)
        else:
            self._open.measurer.show(checked_pattern(self._model.layout, design))

    def measure(self, user: int = 0) -> Reading:
        """One reading under what was last applied.

        Args:
            user: Whose terminal or meter to read.
        """
        self._expect_open()
        return of_user(self._open.measurer.read().readings, self._numbered(user))

    def scan(
        self, *, azimuth_deg: Steps | None = None, elevation_deg: Steps | None = None, carrier_hz: Steps | None = None,
        values: Steps | Mapping[str, Steps] | None = None, call: Function | str | None = None,
        tune: Function | str | None = None, orbit: bool = False, user: Place | None = None,
        distance_m: float | None = None, pattern: Pattern | None = None, refine: bool = False,
        read_parked: bool = False, out: str | Path | None = None, resume: bool = False,
        progress: Progress | None = None, on_reading: Callable[[dict[str, Any]], object] | None = None,
    ) -> Scan:  # fmt: skip
        """Read the first user who is served along one or two axes, as the command `scan` does.

        With a direction among the axes the beam is steered, and otherwise one pattern is held. The steps of an axis
        are numbers, or text such as "-60:60:2", which is the azimuth's if there is no other axis.

        Args:
            azimuth_deg: Steer to these directions from the surface.
            elevation_deg: The same. The one that is left out stays the receiver's.
            carrier_hz: Step the carrier. Every device is closed and opened again for each, and at the end at the
                bench's own, where nothing is sent until the next `apply` or cycle.
            values: Steps for `call`, or a dictionary of them by name. Those named x_m, y_m and z_m are the receiver's
                place in the room: the model follows, and so does a simulated receiver, which stays at the last.
            call: Is called before a reading with the step of each of `values`, in their order.
            tune: Is called with each carrier, for instruments of your own.
            orbit: The `values` are the receiver's azimuth from the surface.
            user: Where the receiver is, in place of `user.position_m`.
            distance_m: How far away a steered beam is focused, if not at the receiver.
            pattern: Hold this `Design`, these states, the pattern in this file, or "parked".
            refine: Hold what a cycle finds, and not the pattern that is aimed at the receiver.
            read_parked: Also read the parked surface at each step, under the best beam for that.
            out: A new folder, in which each reading is kept at once.
            resume: Go on with the scan in `out`, if nothing about it or the bench has changed.
            progress: Is called with how many steps are done, and how many there are.
            on_reading: Is called with each new reading, as the line that `scan --json` prints.
        """
        self._expect_open()
        plan = plan_of(
            azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, carrier_hz=carrier_hz, values=values, call=call,
            tune=tune, orbit=orbit, user=user, distance_m=distance_m, pattern=pattern, refine=refine,
            read_parked=read_parked,
        )  # fmt: skip
        self._parts.rig.lost.clear()
        scanner, folder = Scanner(self, self._open, plan), None if out is None else Path(out)
        return run_scan(self._open, scanner, folder, resume, ScanWatchers(progress, on_reading))

    def link(
        self, *, modulations: str | Sequence[str] = tuple(MODULATIONS), bits: float = USUAL_BITS,
        pattern: Pattern | None = None, cycle: Cycle | None = None, out: str | Path | None = None,
        progress: Progress | None = None,
    ) -> LinkResult:  # fmt: skip
        """Run a cycle, and send OFDM frames to each user, with the surface parked and with the design.

        The cycle's design is then on the surface and the transmitter again. After an error nothing is sent, until the
        next `apply` or cycle.

        Args:
            modulations: Out of "qpsk", "16qam", "64qam" and "256qam".
            bits: At least so many for each user, pattern and modulation.
            pattern: In place of the design: a `Design`; or states or a pattern's file, under the best beam for them.
            cycle: One that this bench has run, in place of a new one.
            out: A new folder, for the samples, a table and the picture.
            progress: Is called with how many cases are done, and how many there are.
        """
        self._expect_open()
        parts, plan = self._parts, plan_link(self._parts.rig, modulations, bits)
        own = None if pattern is None else own_pattern(self._model, pattern)
        if cycle is not None:
            expect_own_cycle(self._model, cycle)
        if folder := None if out is None else LinkFolder(Path(out)):
            folder.refuse_used()
        parts.rig.lost.clear()
        cycle = cycle or self.cycle()
        if folder:
            folder.begin("link", self.config, **self._open.facts, planned=plan.size)
        true_snrs = parts.scorer.subcarrier_snrs if parts.scorer else None
        runner = CaseRunner(self.config, plan, self._open.measurer, true_snrs, folder)
        with one_thread():
            return run_link(parts, self._model, runner, cycle, own, progress)

    def calibrate(self, source_m: Place | None = None) -> Calibration:
        """Measure each channel's phase and gain. The result is used at once, and has `save(path)`.

        Args:
            source_m: The place of the first user's terminal. None says that it is cabled to a splitter.
        """
        self._expect_open()
        position_m = None if source_m is None else checked_user(self.config, source_m, ("base_station",))
        return self._open.calibrate(position_m)

    def survey(
        self,
        position_m: Place,
        progress: Progress | None = None,
        *,
        journal: str | Path | None = None,
        resume: bool = False,
    ) -> Survey:
        """Measure the bench itself with the first user at a known place, and add that to the survey so far.

        The result is used at once. It has `findings`, `changes`, `open_questions`, `next_place_m` and `save(path)`.
        The surface is left parked.

        Args:
            position_m: Where the user stands. A simulated one is carried there, and back afterwards.
            progress: Is called with how many measurements have been taken, and how many there will be.
            journal: A new folder, which keeps the measurements once there are too many to take again lightly.
            resume: Go on from those in `journal`, if the place and the bench are the same and measure as they did.
        """
        self._expect_open()
        place_m = checked_user(self.config, position_m, ("surface",))
        if resume and not journal:
            raise InputError("A survey resumes from its journal, so it needs that.")
        folder = SurveyFolder(Path(journal)) if journal else None
        return self._open.add_to_survey(place_m, progress, folder, resume=resume)

    def truth(self, user: int = 0) -> Truth | None:
        """How good the applied design really is. None unless the simulator makes every measurement.

        Args:
            user: For whom.
        """
        simulation = self._parts.scorer
        return simulation.truth(self._model.parked[0], self._numbered(user)) if simulation else None

    def move_user(self, position_m: Place, user: int = 0) -> None:
        """Move a simulated user.

        Args:
            position_m: The new place.
            user: Whom to move.
        """
        if not self._parts.simulation:
            raise NeedsSimulatorError("Only a simulated user can be moved, and this bench measures for real.")
        self._parts.simulation.move_user(position_m, self._numbered(user))

    def inject(self, device: str, kind: str, after: int = 0) -> None:
        """Make a simulated or emulated device misbehave.

        Args:
            device: "radio0", "radio1", ..., "terminal", "terminal1", ..., "meter", "meter1", ..., or "board0", ...
            kind: Such as "drop", "reboot" or "hang". An unknown one is refused with the list for that device.
            after: How many more requests it serves first.
        """
        from irs_testbed.devices.simulated.emulation import inject  # which loads ZeroMQ

        inject(self._parts.fakes, device, kind, after)

    def heal(self) -> None:
        """End every injected fault."""
        for device in self._parts.fakes.values():
            device.heal()

    @property
    def _parts(self) -> Parts:
        return self._open.parts

    @property
    def _model(self) -> BenchModel:
        return self._open.model

    def _run(self, request: CycleRequest) -> Cycle:
        self._expect_open()
        return self._open.cycle(request)

    def _by_user(self, given: Sequence[Any]) -> list[Any]:
        """From one entry for each user who is served, to one for each user."""
        served = self._model.served
        if len(given) != len(served):
            raise InputError(
                f"Expected a place for each user who is served, so {len(served)}; got {len(given)}. List the users as "
                '[[users]] in the bench file, or with an override such as {"users": [{}, {}]}.'
            )
        return [given[served.index(user)] if user in served else None for user in range(len(self._model.users))]

    def _numbered(self, user: int) -> int:
        if not isinstance(user, int | np.integer) or not 0 <= user < len(self._model.users):
            raise InputError(f"The users of this bench count from 0 to {len(self._model.users) - 1}; got {user!r}.")
        return int(user)

    def _expect_open(self) -> None:
        if self._stack.closed:
            raise InputError("This bench is closed.")


def _listed(captures: Any) -> list[Capture]:
    listed = list(captures) if isinstance(captures, list | tuple) else [captures]
    if not listed or not all(isinstance(each, Capture) for each in listed):
        raise InputError("Expected a Capture, or the list of them that `capture` gives.")
    return listed
