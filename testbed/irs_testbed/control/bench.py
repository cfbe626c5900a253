"""An open bench: run whole cycles, or take their steps one at a time."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.board import Board
from irs_drivers.errors import InputError, NeedsSimulatorError
from irs_drivers.radio import Radio
from irs_drivers.stopping import one_run
from irs_testbed.control.calibrating import calibrate, install, known_field, load_calibration
from irs_testbed.control.cycle.controller import Controller, CycleRequest
from irs_testbed.control.cycle.designing import Designer
from irs_testbed.control.cycle.direction_finding import observe_parked
from irs_testbed.control.cycle.own_algorithms import Estimator, Optimizer, OwnAlgorithms
from irs_testbed.control.cycle.probing import Prober
from irs_testbed.control.cycle.results import Cycle, Design
from irs_testbed.control.cycle.stopwatch import Stopwatch
from irs_testbed.control.link.plan import USUAL_BITS, plan_link
from irs_testbed.control.link.receiving import CaseRunner
from irs_testbed.control.link.result import LinkResult
from irs_testbed.control.link.running import expect_own_cycle, own_pattern, run_link
from irs_testbed.control.measuring import Measurer, Progress, of_user
from irs_testbed.control.recorder import Recorder
from irs_testbed.control.scan.plan import Function, Pattern, Steps, plan_of
from irs_testbed.control.scan.result import Scan
from irs_testbed.control.scan.running import ScanWatchers, run_scan
from irs_testbed.control.scan.scanner import ScannedBench
from irs_testbed.control.scoring import scored
from irs_testbed.control.survey.measuring import survey_at
from irs_testbed.devices.opening import open_devices, prepare
from irs_testbed.devices.shutdown import Teardown
from irs_testbed.devices.simulated.truth import Truth
from irs_testbed.devices.sources import Mode, OwnDevices
from irs_testbed.files.bench import Config, Place, checked_pattern, checked_user, load_config
from irs_testbed.files.bench.places import avoided_positions, one_or_several
from irs_testbed.files.bench_model import model_of
from irs_testbed.files.calibration import Calibration
from irs_testbed.files.records.folder import bench_sha256
from irs_testbed.files.records.link import LinkFolder
from irs_testbed.files.records.survey import SurveyFolder
from irs_testbed.files.survey.stored import Survey, stored_survey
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
        config: Every key of the bench file as an attribute, such as `config.surface.rows`.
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
        self._described, self.seed, self._mode = load_config(bench, overrides), int(seed), mode
        self._recorder = Recorder(Path(out)) if out is not None else None
        self._stack = Teardown(last=self._recorder.end) if self._recorder else Teardown()
        self._own, self._cycles = OwnAlgorithms(estimator, optimizer, refiner), 0
        self._own_devices, self._with_radios = OwnDevices(radios, terminal, boards, meter), not surface_only
        self._stops: dict[str, int] = {}
        self._calibration: Calibration | None = None
        try:
            self._hold(self._described)
            self._survey, self._survey_warnings = stored_survey(self.config, self._parts.sources.simulated)
            self._open(model_of(self.config, self._survey, self._survey_warnings))
            if self._recorder:
                self._begin_record(self._recorder, mode)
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
        return (*self._parts.all_warnings(), *self._model.warnings, *self._controller.designer.warnings)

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
        return [of_user(self._measurer.listen(states).captures, self._model.served[0]) for states in self._model.parked]

    def estimate(self, captures: Sequence[Capture]) -> Estimate:
        """The direction from the array of the first user who is served.

        Args:
            captures: What `capture` gave, or a single one.
        """
        captures = _listed(captures)
        return self._controller.finder.estimate(self._model.served[0], observe_parked(captures), captures[0])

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
        designer = Designer(model, self.config.method.optimizer, self._own.optimizer)
        with one_thread():
            if isinstance(user, Estimate):
                user = self._controller.finder.locate(model.served[0], user)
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
            prober = self._prober()
            prober.align(design)
            prober.apply(design)
        else:
            self._measurer.show(checked_pattern(self._model.layout, design))

    def measure(self, user: int = 0) -> Reading:
        """One reading under what was last applied.

        Args:
            user: Whose terminal or meter to read.
        """
        self._expect_open()
        return of_user(self._measurer.read().readings, self._numbered(user))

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
        scanned = ScannedBench(
            self, self._described, self._survey, self._parts.sources, self._reopen, lambda: self._prober().read_parked()
        )
        self._parts.rig.lost.clear()
        folder = None if out is None else Path(out)
        return run_scan(scanned, plan, self._identity(), folder, resume, ScanWatchers(progress, on_reading))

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
            facts = {"seed": self.seed, "mode": self._mode, "simulated_devices": parts.simulated}
            folder.begin("link", self.config, **facts, devices=self._devices(), planned=plan.size)
        true_snrs = parts.scorer.subcarrier_snrs if parts.scorer else None
        runner = CaseRunner(self.config, plan, self._measurer, true_snrs, folder)
        with one_thread():
            return run_link(parts, self._model, runner, cycle, own, progress)

    def calibrate(self, source_m: Place | None = None) -> Calibration:
        """Measure each channel's phase and gain. The result is used at once, and has `save(path)`.

        Args:
            source_m: The place of the first user's terminal. None says that it is cabled to a splitter.
        """
        self._expect_open()
        rig, simulation, parked = self._parts.rig, self._parts.simulation, self._model.parked
        position_m = None if source_m is None else checked_user(self.config, source_m, ("base_station",))
        field, source = known_field(self.config, position_m)
        with ExitStack() as stack:
            if simulation:
                stack.enter_context(simulation.on_splitter() if position_m is None else simulation.visiting(position_m))
            calibration = calibrate(self._measurer, rig, field, source, () if position_m is None else parked)
        install(rig, calibration, self._parts.warnings)
        self._calibration = calibration
        if self._recorder:
            self._recorder.keep_calibration(calibration)
        return calibration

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
        place_m, simulation = checked_user(self.config, position_m, ("surface",)), self._parts.simulation
        self._parts.rig.lost.clear()
        if resume and not journal:
            raise InputError("A survey resumes from its journal, so it needs that.")
        folder, plan = SurveyFolder(Path(journal)) if journal else None, self._identity() | {"place": place_m.tolist()}
        with (
            folder.taken(self._described, plan, resume=resume) if folder else nullcontext(),
            one_thread(),
            simulation.visiting(place_m) if simulation else nullcontext(),
        ):
            survey = survey_at(self._measurer, self._parts, place_m, self._survey, self.seed, progress, folder)
        self._survey, self._survey_warnings = survey, []
        self._follow(model_of(self.config, survey))
        self._measurer.show(self._model.parked[0])  # the last pattern's states were those of the old wiring
        if self._recorder:
            self._recorder.keep_survey(survey)
        return survey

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

    def _hold(self, config: Config) -> None:
        with one_run(self._stops):  # what `safe` has silenced stays so, however often this bench opens it
            self._parts = prepare(
                config, self.seed, self._mode, self._own_devices, self._stack, with_radios=self._with_radios
            )
        self.config, self._measurer = self._parts.stated_config, Measurer(self._parts.rig, self._recorder)

    def _open(self, model: BenchModel) -> None:
        open_devices(self._parts)
        with one_thread():
            load_calibration(self._parts)
        self._follow(model)

    def _reopen(self, config: Config) -> None:
        """At another carrier, where neither a survey nor a calibration holds; or back at its own, where they do."""
        before, is_own = self._parts.simulation, config is self._described
        self._stack.pop_all().finish(None)
        self._hold(config)
        if before and (simulation := self._parts.simulation):
            for user, (was_m, is_m) in enumerate(zip(before.world.users_m, simulation.world.users_m, strict=True)):
                if not np.array_equal(was_m, is_m):
                    simulation.move_user(was_m, user)
        self._open(model_of(self.config, self._survey, self._survey_warnings) if is_own else model_of(self.config))
        if is_own and self._calibration:
            install(self._parts.rig, self._calibration, self._parts.warnings)

    def _prober(self) -> Prober:
        return Prober(self._model, self.config.method, self._measurer, Stopwatch())

    def _devices(self) -> dict[str, str]:
        devices = {device.name: device.serial for device in self._parts.transmitters}
        return devices | {board.link: board.identity for board in self._parts.rig.surface.boards}

    def _identity(self) -> dict[str, Any]:
        """What must be as it was, for a job to go on after an interruption."""
        return {
            "seed": self.seed,
            "mode": self._mode,
            "bench_sha256": bench_sha256([self._described]),
            "serials": list(self._devices().values()),
            "survey": self._survey and self._survey.created,
            "calibration": self._calibration and self._calibration.created,
        }

    def _begin_record(self, recorder: Recorder, mode: str) -> None:
        parts, devices = self._parts, self._devices()
        own = {role: getattr(each, "__name__", type(each).__name__) for role, each in vars(self._own).items() if each}
        if mode == "configured":
            mode = "simulated" if parts.simulation else "hardware"
        used = self.config if self._survey else load_config(self.config, {"surface.survey": None})
        recorder.begin(used, seed=self.seed, mode=mode, simulated_devices=parts.simulated, devices=devices, custom=own)
        if parts.calibration:
            recorder.keep_calibration(parts.calibration, "calibration.json")

    def _follow(self, model: BenchModel) -> None:
        """Work by this model of the bench from now on, and forget what was learned under another."""
        self._model, surface = model, self._parts.rig.surface
        surface.layout, surface.settle_s = model.layout, model.settle_s
        self._controller = Controller(self.config, model, self._measurer, self._own, self.seed)

    def _run(self, request: CycleRequest) -> Cycle:
        self._expect_open()
        parts, number, live = self._parts, self._cycles, request.captures is None
        self._cycles += 1
        parts.rig.lost.clear()
        with one_thread():
            if self._recorder:
                self._recorder.begin_cycle(number)
            if live and parts.simulation:
                parts.simulation.begin_cycle(number)
            cycle = self._controller.cycle(number, request)
            if live and parts.scorer:
                cycle = scored(cycle, self._model, parts.scorer)
        warnings = tuple(dict.fromkeys([*self.warnings, *cycle.warnings]))
        cycle = replace(cycle, warnings=warnings, simulated_devices=parts.simulated)
        if self._recorder:
            given = {"given": not live, "given_user": self._model.served[0]}
            places = request.places_m and [None if each is None else each.tolist() for each in request.places_m]
            self._recorder.end_cycle(cycle, can_read=self.can_measure, places=places, **given)
        return cycle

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
