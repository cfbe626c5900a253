"""The state behind a `Bench`: its devices, what it believes of them, and the record that it keeps."""

from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from irs_drivers.stopping import one_run
from irs_testbed.control.calibrating import calibrate, install, known_field, load_calibration
from irs_testbed.control.cycle.controller import Controller, CycleRequest
from irs_testbed.control.cycle.own_algorithms import OwnAlgorithms
from irs_testbed.control.cycle.probing import Prober
from irs_testbed.control.cycle.results import Cycle
from irs_testbed.control.cycle.stopwatch import Stopwatch
from irs_testbed.control.measuring import Measurer, Progress
from irs_testbed.control.recorder import Recorder
from irs_testbed.control.scoring import scored
from irs_testbed.control.survey.measuring import survey_at
from irs_testbed.devices.opening import open_devices, prepare
from irs_testbed.devices.shutdown import Teardown
from irs_testbed.devices.sources import Mode, OwnDevices
from irs_testbed.files.bench import Config, load_config
from irs_testbed.files.bench_model import model_of
from irs_testbed.files.calibration import Calibration
from irs_testbed.files.records.folder import bench_sha256
from irs_testbed.files.records.survey import SurveyFolder
from irs_testbed.files.survey.stored import Survey, stored_survey
from irs_testbed.method.model import BenchModel
from irs_testbed.method.ndarrays import Real
from irs_testbed.method.threads import one_thread


class OpenBench:
    """Arguments come checked. Whatever it opens goes onto `stack`, which the caller finishes.

    Attributes:
        described: The bench file as it was given, at its own carrier.
        config: That of the devices which are open now, with what the simulator has stated.
    """

    def __init__(
        self,
        described: Config,
        seed: int,
        mode: Mode,
        own: OwnAlgorithms,
        own_devices: OwnDevices,
        stack: Teardown,
        recorder: Recorder | None,
        *,
        with_radios: bool,
    ) -> None:
        self.described, self.seed, self.mode, self.own = described, seed, mode, own
        self._own_devices, self._with_radios, self._stack, self._recorder = own_devices, with_radios, stack, recorder
        self._cycles, self._stops = 0, dict[str, int]()
        self._calibration: Calibration | None = None
        self._hold(described)
        self.survey, self._survey_warnings = stored_survey(self.config, self.parts.sources.simulated)
        self._open(model_of(self.config, self.survey, self._survey_warnings))
        if recorder:
            self._begin_record(recorder)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.parts.all_warnings(), *self.model.warnings, *self.controller.designer.warnings)

    @property
    def devices(self) -> dict[str, str]:
        """The serial number or other identity of each, by its name."""
        devices = {device.name: device.serial for device in self.parts.transmitters}
        return devices | {board.link: board.identity for board in self.parts.rig.surface.boards}

    @property
    def facts(self) -> dict[str, Any]:
        """For the manifest of a folder of results."""
        mode = ("simulated" if self.parts.simulation else "hardware") if self.mode == "configured" else self.mode
        return {"seed": self.seed, "mode": mode, "simulated_devices": self.parts.simulated, "devices": self.devices}

    @property
    def identity(self) -> dict[str, Any]:
        """What must be as it was, for a job to go on after an interruption."""
        return {
            "seed": self.seed,
            "mode": self.mode,
            "bench_sha256": bench_sha256([self.described]),
            "serials": list(self.devices.values()),
            "survey": self.survey and self.survey.created,
            "calibration": self._calibration and self._calibration.created,
        }

    def prober(self) -> Prober:
        return Prober(self.model, self.config.method, self.measurer, Stopwatch())

    def cycle(self, request: CycleRequest) -> Cycle:
        parts, number, live = self.parts, self._cycles, request.captures is None
        self._cycles += 1
        parts.rig.lost.clear()
        with one_thread():
            if self._recorder:
                self._recorder.begin_cycle(number)
            if live and parts.simulation:
                parts.simulation.begin_cycle(number)
            cycle = self.controller.cycle(number, request)
            if live and parts.scorer:
                cycle = scored(cycle, self.model, parts.scorer)
        warnings = tuple(dict.fromkeys([*self.warnings, *cycle.warnings]))
        cycle = replace(cycle, warnings=warnings, simulated_devices=parts.simulated)
        if self._recorder:
            given = {"given": not live, "given_user": self.model.served[0]}
            places = request.places_m and [None if each is None else each.tolist() for each in request.places_m]
            self._recorder.end_cycle(cycle, can_read=parts.rig.can_read, places=places, **given)
        return cycle

    def calibrate(self, position_m: Real | None) -> Calibration:
        """From a terminal at this place, or else on a splitter."""
        rig, simulation, parked = self.parts.rig, self.parts.simulation, self.model.parked
        field, source = known_field(self.config, position_m)
        with ExitStack() as stack:
            if simulation:
                stack.enter_context(simulation.on_splitter() if position_m is None else simulation.visiting(position_m))
            calibration = calibrate(self.measurer, rig, field, source, () if position_m is None else parked)
        install(rig, calibration, self.parts.warnings)
        self._calibration = calibration
        if self._recorder:
            self._recorder.keep_calibration(calibration)
        return calibration

    def add_to_survey(
        self, place_m: Real, progress: Progress | None, journal: SurveyFolder | None, *, resume: bool
    ) -> Survey:
        simulation, plan = self.parts.simulation, self.identity | {"place": place_m.tolist()}
        self.parts.rig.lost.clear()
        with (
            journal.taken(self.described, plan, resume=resume) if journal else nullcontext(),
            one_thread(),
            simulation.visiting(place_m) if simulation else nullcontext(),
        ):
            survey = survey_at(self.measurer, self.parts, place_m, self.survey, self.seed, progress, journal)
        self.survey, self._survey_warnings = survey, []
        self._follow(model_of(self.config, survey))
        self.measurer.show(self.model.parked[0])  # the last pattern's states were those of the old wiring
        if self._recorder:
            self._recorder.keep_survey(survey)
        return survey

    def reopen(self, config: Config) -> None:
        """At another carrier, where neither a survey nor a calibration holds; or back at its own, where they do."""
        before, is_own = self.parts.simulation, config is self.described
        self._stack.pop_all().finish(None)
        self._hold(config)
        if before and (simulation := self.parts.simulation):
            simulation.world.time = before.world.time  # or every carrier would meet the same noise
            for user, (was_m, is_m) in enumerate(zip(before.world.users_m, simulation.world.users_m, strict=True)):
                if not np.array_equal(was_m, is_m):
                    simulation.move_user(was_m, user)
        self._open(model_of(self.config, self.survey, self._survey_warnings) if is_own else model_of(self.config))
        if is_own and self._calibration:
            install(self.parts.rig, self._calibration, self.parts.warnings)

    def _hold(self, config: Config) -> None:
        with one_run(self._stops):  # what `safe` has silenced stays so, however often this bench opens it
            self.parts = prepare(
                config, self.seed, self.mode, self._own_devices, self._stack, with_radios=self._with_radios
            )
        self.config, self.measurer = self.parts.stated_config, Measurer(self.parts.rig, self._recorder)

    def _open(self, model: BenchModel) -> None:
        open_devices(self.parts)
        with one_thread():
            load_calibration(self.parts)
        self._follow(model)

    def _follow(self, model: BenchModel) -> None:
        """Work by this model of the bench from now on, and forget what was learned under another."""
        self.model, surface = model, self.parts.rig.surface
        surface.layout, surface.settle_s = model.layout, model.settle_s
        self.controller = Controller(self.config, model, self.measurer, self.own, self.seed)

    def _begin_record(self, recorder: Recorder) -> None:
        own = {role: getattr(each, "__name__", type(each).__name__) for role, each in vars(self.own).items() if each}
        used = self.config if self.survey else load_config(self.config, {"surface.survey": None})
        recorder.begin(used, **self.facts, custom=own)
        if self.parts.calibration:
            recorder.keep_calibration(self.parts.calibration, "calibration.json")
