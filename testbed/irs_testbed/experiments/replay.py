"""A recorded run through the cycle again, with the record in place of the devices."""

import math
import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.cycle.controller import Controller, CycleRequest
from irs_testbed.control.cycle.own_algorithms import Estimator, Optimizer, OwnAlgorithms
from irs_testbed.control.cycle.results import Cycle
from irs_testbed.control.measuring import Measurer
from irs_testbed.devices.array import CARRIER
from irs_testbed.devices.rig import Preview
from irs_testbed.devices.surface import Work
from irs_testbed.files.bench import Config, checked_user
from irs_testbed.files.bench.algorithms import ROLES, named_algorithms
from irs_testbed.files.bench.loading import flattened
from irs_testbed.files.bench_model import load_model, model_of
from irs_testbed.files.records.run import Recorded, Run
from irs_testbed.files.survey.stored import Survey
from irs_testbed.method.brief import brief
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.geometry import angle_between_deg
from irs_testbed.method.model import BenchModel, Excitation, Reading
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.task import Refiner
from irs_testbed.method.threads import one_thread
from irs_testbed.method.trial import Trial

_RECORDED = re.compile(
    r"carrier_hz|users|(radio|sim|meter)\..*|surface\.(rows|columns)"
    r"|base_station\.(rows|columns|spacing_m|positions|wiring|channels|calibration)"
)


@dataclass(frozen=True, eq=False)
class Replayed:
    """One recorded cycle, worked out again.

    Attributes:
        cycle: The result now.
        recorded: The cycle's JSON line in the record.
        missing_reading: It needed a measurement that was never taken, so `cycle` is the open-loop design.
        recorded_version: The version of irs-testbed that made the record. Another one may search differently.
    """

    cycle: Cycle
    recorded: dict[str, Any]
    missing_reading: bool
    recorded_version: str | None = None

    __repr__ = brief

    @property
    def changed_elements(self) -> int:
        """How many elements have another state than they had."""
        before, now = np.array(self.recorded["states"]), self.cycle.design.states
        return int((before != now).sum()) if before.shape == now.shape else now.size

    @property
    def same(self) -> bool:
        """Whether it ends on the recorded pattern, from recorded measurements alone."""
        return not self.changed_elements and not self.missing_reading

    def to_json(self) -> dict[str, Any]:
        """The line that `replay --json` prints."""
        estimate, before = self.cycle.estimate, self.recorded["direction"]
        return self.cycle.to_json() | {
            "same": self.same,
            "changed_elements": self.changed_elements,
            "direction_change_deg": estimate and before and angle_between_deg(estimate.direction, before),
            "missing_reading": self.missing_reading,
            "recorded_version": self.recorded_version,
        }


class _NeverTaken(Exception):
    pass


class _Tape:
    """Gives a measurement only for the very states and weights under which it was taken, and only once."""

    can_read = False
    _states: Integers

    def load(self, recorded: Recorded) -> None:
        context = recorded.line["context"]
        self.can_read, self._unaligned, self._left = context["can_read"], context["unaligned"], list(recorded.trials)
        self._shortest_slots_s = context.get("shortest_slots_s", {})

    def begin_alignment(self) -> list[list[int]]:
        radios, self._unaligned = self._unaligned, []
        return radios

    def align(self, turns: Complex) -> None:
        """The recorded readings have that in them already."""

    def show(self, states: Integers | None, meanwhile: Sequence[Work] = ()) -> None:
        self._states = self._states if states is None else states
        for work in meanwhile:
            work()

    def send(self, weights: Complex, waveform: Complex = CARRIER) -> None:
        self._weights = weights

    def capture(self, states: Integers | None = None, preview: Preview | None = None) -> list[Capture | None]:
        self.show(states)
        return list(self._play(lambda trial: bool(trial.captures)).captures)

    def read(self, states: Integers | None = None) -> list[Reading | None]:
        self.show(states)
        return list(self._play(self._has_these_weights).readings)

    def shortest_slot_s(self, *, uplink: bool) -> float:
        return self._shortest_slots_s.get("uplink" if uplink else "downlink", math.inf)

    def record(self, excitation: Excitation, samples: int, *, uplink: bool) -> list[Capture | None]:
        self.show(excitation.first)
        trial = self._play(lambda each: bool(each.captures) if uplink else self._has_these_weights(each), excitation)
        return list(trial.captures or trial.recordings)

    def receive(self, states: Integers, samples: int, user: int) -> list[Capture | None]:
        """Data are sent between cycles, and a tape holds only what was measured within one."""
        raise _NeverTaken

    def _play(self, fits: Callable[[Trial], bool], excitation: Excitation | None = None) -> Trial:
        for trial in self._left:
            if excitation or trial.excitation:
                is_same = bool(excitation and trial.excitation and excitation.is_like(trial.excitation))
            else:
                is_same = trial.states is None or trial.shows(self._states)
            if is_same and fits(trial):
                self._left.remove(trial)
                return trial
        raise _NeverTaken

    def _has_these_weights(self, trial: Trial) -> bool:
        sent, now = trial.weights, self._weights
        return sent is not None and sent.shape == now.shape and np.allclose(sent, now, rtol=0, atol=1e-6)


def replay(
    folder: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    estimator: Estimator | None = None,
    optimizer: Optimizer | None = None,
    refiner: Refiner | None = None,
) -> Iterator[Replayed]:
    """Each finished cycle of a recorded run, again. No device is opened, and no code that the record names is run.

    Args:
        folder: What `run --out` or `Bench(out=...)` wrote.
        overrides: Keys of the recorded bench to change, such as {"method.estimator": "music"}. If the record names
            an algorithm as "file.py:name", name it or another here, or give it as a function.
        estimator: As for `Bench`.
        optimizer: As for `Bench`.
        refiner: As for `Bench`.
    """
    if fixed := [key for key, _ in flattened(overrides or {}) if _RECORDED.fullmatch(key.lower())]:
        raise InputError(f"{fixed[0]} is fixed by what was recorded, so a replay cannot change it.")
    run, tape = Run(Path(folder)), _Tape()
    config, own = run.config(overrides), OwnAlgorithms(estimator, optimizer, refiner)
    _refuse_recorded_code(config, overrides or {}, own)
    model, survey = load_model(config, None), None

    def afresh() -> Controller:
        return Controller(config, model, Measurer(tape), own, run.manifest["seed"])

    controller = afresh()
    for recorded in run.recorded(len(model.users)):
        line, context, missing = recorded.line, recorded.line["context"], False
        if context.get("survey") != survey:
            survey = context["survey"]
            model = model_of(config, Survey.load(run.path / Path(survey).name))
            controller = afresh()
        tape.load(recorded)
        places_m = [each and checked_user(config, each) for each in context.get("places") or ()]
        given = recorded.captures if context["given"] else None
        request = CycleRequest(given, places_m or None, line["snr_db"]["parked"] is not None)
        with one_thread():
            try:
                cycle = controller.cycle(line["cycle"], request)
            except _NeverTaken:
                controller, missing = afresh(), True
                cycle = controller.cycle(line["cycle"], replace(request, captures=_parked(recorded, model)))
        cycle = replace(cycle, simulated_devices=run.simulated_devices)
        yield Replayed(cycle, line, missing, run.manifest["versions"].get("irs-testbed"))


def _refuse_recorded_code(config: Config, overrides: Mapping[str, Any], own: OwnAlgorithms) -> None:
    """A record may come from anyone, so only what the caller names is run."""
    chosen = {key.lower() for key, _ in flattened(overrides)}
    recorded = {
        f"method.{key}": name
        for key, name in named_algorithms(config).items()
        if f"method.{key}" not in chosen and not getattr(own, ROLES[key])
    }
    if recorded:
        settings = " ".join(f"--set {shlex.quote(f'{key}={name}')}" for key, name in recorded.items())
        raise InputError(
            f"The run used a lab's own code, and a replay runs none that a record names. If you trust it, name it "
            f"yourself, here or among a script's overrides: {settings}\nOr give {' and '.join(recorded)} a built-in "
            "value in the same way."
        )


def _parked(recorded: Recorded, model: BenchModel) -> list[list[Capture]]:
    """Each user's captures under the parked patterns; or the first alone, if the search chose the patterns."""
    heard = (trial for trial in recorded.trials if trial.captures)
    parked = all(
        not trial.excitation and (trial.states is None or trial.shows(each))
        for trial, each in zip(heard, model.parked, strict=False)
    )
    return [captures[: len(model.parked) if parked else 1] for captures in recorded.captures]
