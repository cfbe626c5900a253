"""A scan's readings: what is tuned, moved and shown for each, and what the model expects of it."""

import itertools
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from irs_drivers.errors import DeviceError, InputError, IrsError, NeedsSimulatorError
from irs_testbed.control.cycle.results import Design
from irs_testbed.control.measuring import of_user
from irs_testbed.control.open_bench import OpenBench
from irs_testbed.control.scan.beams import Beams
from irs_testbed.control.scan.plan import COORDINATES, Function, Pattern, ScanPlan, Step
from irs_testbed.devices.terminal import reading_warnings
from irs_testbed.files.bench import cell_warnings, checked_pattern, checked_user
from irs_testbed.files.bench.meter import family_of
from irs_testbed.files.patterns import given_pattern
from irs_testbed.files.records.folder import Line
from irs_testbed.method.model import Reading
from irs_testbed.method.ndarrays import Real

if TYPE_CHECKING:
    from irs_testbed.control.bench import Bench

_BESIDE_DB = 7  # under a focus; side lobes lie lower


class Scanner:
    """Everything is checked before anything is shown or sent. Steps may be read in any order."""

    def __init__(self, bench: "Bench", opened: OpenBench, plan: ScanPlan) -> None:
        self._bench, self._opened, self.plan, config = bench, opened, plan, opened.described
        self._nominal = nominal = Beams(config, opened.survey)
        self._user = nominal.user
        self._configs = {hz: nominal.config_at(hz) for hz in [config.carrier_hz, *plan.axes.get("carrier_hz", ())]}
        self._beams_at = lru_cache(1)(lambda carrier_hz: nominal.at(self._configs[carrier_hz]))
        self._stated_m = None if plan.user is None else checked_user(config, plan.user, ("surface",))
        self.receiver_m = nominal.stated_m if self._stated_m is None else self._stated_m
        """Where the model takes the receiver to be."""
        self._focus_m = nominal.assumed_m if self.receiver_m is None else self.receiver_m
        self.held = None if plan.pattern is None else self._design_of(plan.pattern)
        self.warnings: tuple[str, ...] = ()
        """Of the cycle that found the pattern, if one did."""
        self._check()
        self._carrier_hz: float | None = config.carrier_hz
        """At which the devices are open, if they all are."""
        self._is_tuned_away = False
        self._last: int | None = None
        self._shown: Design | None = None

    def choose_pattern(self) -> None:
        """Unless one was given or the beam is steered. It is chosen at the bench's own carrier."""
        plan, config = self.plan, self._opened.described
        self._carry_to(self._stated_m)
        if self.held or plan.steers:
            return
        if self.receiver_m is not None and not plan.refine:
            self.held = self._nominal.focused(self.receiver_m)
            return
        _run(plan.tune, config.carrier_hz)
        is_stated = self._stated_m is not None and not config.users
        cycle = self._bench.refine(self._focus_m) if is_stated else self._bench.cycle()
        self.held, self.warnings, found = cycle.design, cycle.warnings, cycle.refined or cycle.location
        self.receiver_m = found.position_m if found else self.receiver_m

    def read(self, number: int) -> Line:
        """The row of this step."""
        step, parked = self._go_to(number), None
        if self.plan.read_parked:  # first, so that the pattern is what stays
            self._shown, parked = None, of_user(self._opened.prober().read_parked(), self._user)
        if (design := self._design_at(step)) is not self._shown:
            self._bench.apply(design)
            self._shown = design
        reading = self._bench.measure(self._user)
        return step | {
            "power_db": reading.power_db,
            "unit": reading.unit,
            "phase_deg": reading.phase_deg,
            "model_db": self._model_db(step, design, reading.unit),
            "clipped": reading.clipped,
            "found": reading.found,
            **({"parked_db": parked.power_db} if parked else {}),
            "warnings": self._warnings_at(step, reading, *[parked] if parked else []),
        }

    def return_to_own_carrier(self, error: BaseException | None) -> None:
        """Nothing is sent there. If it fails, the bench is closed, and an `error` that came first is not hidden."""
        carrier_hz = self._opened.described.carrier_hz
        try:
            if self._carrier_hz != carrier_hz:
                self._reopen(carrier_hz)
                if self.held:
                    self._bench.apply(self.held.states)
            if self._is_tuned_away:
                _run(self.plan.tune, carrier_hz)
        except BaseException as failure:
            self._bench.close()
            if not (error and isinstance(failure, IrsError)):
                raise

    def with_model(self, rows: list[Line]) -> list[Line]:
        """If nobody has said where the receiver is, it is taken to be where a steered beam read highest."""
        if self.receiver_m is not None or not self.plan.steers:
            return rows
        self.receiver_m = self._aim_m(max(rows, key=lambda row: row["power_db"]))
        return [row | {"model_db": self._model_db(row, self._design_at(row), row["unit"])} for row in rows]

    def misses_the_beam(self, rows: list[Line]) -> bool:
        """Whether, by the model, the beam and the receiver never met."""
        plan = self.plan
        if self.receiver_m is None or not (plan.steers or plan.moves_receiver) or plan.pattern is not None:
            return False
        best_db = self._nominal.level_db(self._nominal.focused(self.receiver_m), self.receiver_m, rows[0]["unit"])
        return all(row["model_db"] is not None and row["model_db"] < best_db - _BESIDE_DB for row in rows)

    def _design_of(self, pattern: Pattern) -> Design:
        model = self._nominal.model
        if isinstance(pattern, Design):
            if pattern.weights.shape != (model.downlink.array_size,):
                raise InputError(f"That design is for {len(pattern.weights)} antennas, and so for another bench.")
            return replace(pattern, states=checked_pattern(model.layout, pattern.states))
        return self._nominal.lighting(given_pattern(pattern, model.layout, model.parked[0]))

    def _check(self) -> None:
        plan = self.plan
        if not self._bench.can_measure:
            raise InputError(
                "A scan needs readings: a [meter] or a terminal (user.radio), "
                "and radio.allow_transmit = true if the bench's own radios or analyser send."
            )
        if "carrier_hz" in plan.axes and not (plan.tune or self._sets_the_carrier()):
            raise InputError(
                "This bench does not control its source, so it cannot step the carrier. "
                "Give --tune FILE.py:FUNCTION, which sets your instruments to the frequency that it is given."
            )
        if plan.values and not (plan.call or self._opened.parts.sources.is_all_simulated):
            raise InputError("Only a simulated receiver moves by itself. Give --call, a function that carries yours.")
        ends = {axis: (min(steps), max(steps)) for axis, steps in plan.axes.items() if axis in COORDINATES}
        for corner in itertools.product(*ends.values()) if ends else ():
            place_m = self._receiver_at(dict(zip(ends, corner, strict=True)), self._focus_m)
            checked_user(self._opened.described, place_m, ("surface",))

    def _sets_the_carrier(self) -> bool:
        sources, meter = self._opened.parts.sources, self._opened.described.every_user[self._user].meter
        if "own" in (sources.radios, *sources.terminals):
            return False
        is_analyser = sources.meters[self._user] == "real" and meter and meter.address and family_of(meter).transmits
        return bool(sources.radios or sources.has_world or is_analyser)

    def _go_to(self, number: int) -> Step:
        plan, step, last = self.plan, self.plan.step(number), self._last

        def has_stepped(*axes: str) -> bool:
            return bool(axes) and (last is None or plan.turn_of(axes, last) != plan.turn_of(axes, number))

        if "carrier_hz" in step and has_stepped("carrier_hz"):
            self._is_tuned_away = step["carrier_hz"] != self._opened.described.carrier_hz
            _run(plan.tune, step["carrier_hz"])
            if step["carrier_hz"] != self._carrier_hz:
                self._reopen(step["carrier_hz"])
        if has_stepped(*plan.values):
            self._carry_to(self._receiver_at(step, self._focus_m) if plan.moves_receiver else None)
            _run(plan.call, *(step[axis] for axis in plan.values))
        self._last = number
        return step

    def _reopen(self, carrier_hz: float) -> None:
        self._carrier_hz = self._shown = None
        self._opened.reopen(self._configs[carrier_hz])
        self._carrier_hz = carrier_hz

    def _carry_to(self, place_m: Real | None) -> None:
        """A simulated receiver goes where a real one is said to be."""
        if place_m is not None:
            with suppress(NeedsSimulatorError):
                self._bench.move_user(place_m, self._user)

    def _receiver_at(self, step: Step, otherwise_m: Real) -> Real:
        if self.plan.orbit:
            return self._nominal.turned(otherwise_m, step["value"])
        return np.array([step.get(axis, kept) for axis, kept in zip(COORDINATES, otherwise_m, strict=True)])

    def _aim_m(self, step: Step) -> Real:
        angles = step.get("azimuth_deg"), step.get("elevation_deg")
        return self._nominal.turned(self._focus_m, *angles, self.plan.distance_m)

    def _design_at(self, step: Step) -> Design:
        return self.held or self._nominal.focused(self._aim_m(step))

    def _model_db(self, step: Step, design: Design, unit: str) -> float | None:
        if self.receiver_m is None:
            return None
        beams = self._beams_at(step.get("carrier_hz", self._opened.described.carrier_hz))
        return beams.level_db(design, self._receiver_at(step, self.receiver_m), unit)

    def _warnings_at(self, step: Step, reading: Reading, *others: Reading) -> list[str]:
        """Outside the beam, hearing nothing is a result and no fault. So are alike states, at another carrier."""
        own = self._opened.described
        config = self._configs[step.get("carrier_hz", own.carrier_hz)]
        moot = () if config is own else cell_warnings(config)
        of_bench = [each for each in self._bench.warnings if each not in moot]
        of_readings = reading_warnings(replace(reading, found=True), *others)
        return list(dict.fromkeys([*self.warnings, *of_bench, *of_readings, *reading.warnings]))


def _run(function: Function | None, *arguments: float) -> None:
    try:
        if function:
            function(*arguments)
    except Exception as error:
        name, given = getattr(function, "__name__", "The function"), ", ".join(f"{each:.12g}" for each in arguments)
        raise DeviceError(f"{name}({given}) raised {type(error).__name__}: {error}") from error
