"""A recorded run through the pipeline again, with the record in place of the devices."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.cycle import Controller
from irs_testbed.control.planner import Estimator, Optimizer, Planner
from irs_testbed.control.results import Cycle
from irs_testbed.files.records.run import Line, Run
from irs_testbed.method.estimation.capture import Capture, sha256
from irs_testbed.method.geometry import angle_between_deg
from irs_testbed.method.measurement import Reading
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.methods import refiner_named
from irs_testbed.method.refinement.task import Refiner
from irs_testbed.method.threads import one_thread

_RECORDED = re.compile(
    r"carrier_hz|(radio|sim)\..*|surface\.(rows|columns)"
    r"|base_station\.(rows|columns|spacing_m|positions|wiring|channels|calibration)"
)


@dataclass(frozen=True, eq=False)
class Replayed:
    cycle: Cycle
    recorded: dict[str, Any]
    """The cycle's line in the record."""
    missing_reading: bool
    """It needed a reading that was never taken, so `cycle` is the open-loop design."""

    @property
    def changed_elements(self) -> int:
        before, now = np.array(self.recorded["states"]), self.cycle.design.states
        return int((before != now).sum()) if before.shape == now.shape else now.size

    @property
    def same(self) -> bool:
        return not self.changed_elements and not self.missing_reading

    def to_json(self) -> dict[str, Any]:
        return self.cycle.to_json() | {
            "same": self.same,
            "changed_elements": self.changed_elements,
            "direction_change_deg": angle_between_deg(self.cycle.estimate.direction, self.recorded["direction"]),
            "missing_reading": self.missing_reading,
        }


class _NeverTaken(Exception):
    pass


class _Tape:
    """Gives a reading only for the very states and weights under which it was taken."""

    can_read = False

    def load(self, context: Line, captures: list[Capture], readings: list[Line]) -> None:
        self.can_read, self._unaligned = context["can_read"], context["unaligned"]
        self._captures, self._readings = iter(captures), readings

    def begin_alignment(self) -> list[list[int]]:
        return self._unaligned

    def align(self, turns: Complex) -> None:
        """The recorded readings have that in them already."""

    def show(self, states: Integers) -> None:
        self._states = states.tolist()

    def send(self, weights: Complex) -> None:
        self._weights = weights

    def capture(self) -> Capture:
        if (capture := next(self._captures, None)) is None:
            raise InputError("method.captures asks for more captures than were recorded.")
        return [capture]

    def read(self) -> Reading:
        for line in self._readings:
            weights = np.array(line["weights"]) @ [1, 1j]
            if line["states"] == self._states and np.allclose(weights, self._weights, rtol=0, atol=1e-6):
                self._readings.remove(line)
                return [Reading(line["power_db"], line["unit"], line["snr_db"], line["clipped"], line["found"])]
        raise _NeverTaken


def replay(
    folder: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    estimator: Estimator | None = None,
    optimizer: Optimizer | None = None,
    refiner: Refiner | None = None,
) -> Iterator[Replayed]:
    """Each finished cycle of the run in `folder`. No device is opened, and no code that the record names is run."""
    if fixed := [key for key in overrides or {} if _RECORDED.fullmatch(key.lower())]:
        raise InputError(f"{fixed[0]} is fixed by what was recorded, so a replay cannot change it.")
    run = Run(Path(folder))
    config, tape, seed = run.config(overrides), _Tape(), run.manifest["seed"]
    planner = Planner(config, estimator, optimizer)
    controller = Controller(planner, tape, refiner or refiner_named(config.method.refine), seed)
    for line, readings in run.cycles():
        number, context, captures = line["cycle"], line["context"], run.captures(line["cycle"])
        if sha256(captures) != line["capture_sha256"]:
            raise InputError(f"The captures of cycle {number} in {folder} are not the ones that were recorded.")
        tape.load(context, captures, readings)
        with one_thread():
            try:
                cycle = controller.cycle(
                    number, captures if context["given"] else None, line["snr_db"]["parked"] is not None
                )
                missing = False
            except _NeverTaken:
                controller = Controller(planner, tape, refiner or refiner_named(config.method.refine), seed)
                cycle, missing = controller.cycle(number, captures[: config.method.captures]), True
        yield Replayed(cycle, line, missing)
