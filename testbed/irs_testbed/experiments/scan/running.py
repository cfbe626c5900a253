"""Reading over directions, carriers, or the steps of a lab's own function."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from irs_drivers.errors import DeviceError, InputError, NeedsSimulatorError
from irs_testbed.control.bench import Bench
from irs_testbed.control.cycle.results import Design
from irs_testbed.devices.sources import Mode, sources_of
from irs_testbed.devices.terminal import reading_warnings
from irs_testbed.experiments.scan.model import Beams
from irs_testbed.files.bench import Config, Place, cell_warnings, checked_user
from irs_testbed.files.bench.meter import family_of
from irs_testbed.files.survey.stored import stored_survey
from irs_testbed.method.model import Reading
from irs_testbed.method.ndarrays import Integers, Real

AXES = ("carrier_hz", "value", "elevation_deg", "azimuth_deg")
"""From the one that changes least often to the one that changes most."""
MOST_STEPS = 100_000
_BESIDE_DB = 7  # under a focus; side lobes lie lower
_DIRECTIONS = {"azimuth_deg", "elevation_deg"}

Step = dict[str, float]
"""Where one reading lies on each axis of the scan."""


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """With an axis of directions the beam is steered along it. Otherwise one pattern is held."""

    axes: Mapping[str, Sequence[float]]
    receiver: Place | None = None
    """Where it stands, if not at `user.position_m`."""
    distance_m: float | None = None
    """At which a steered beam is focused, if not at the receiver's."""
    pattern: Integers | None = None
    refine: bool = False
    call: Callable[[float], object] | None = None
    """Given each step of the axis "value"."""
    orbit: bool = False
    """Whether those steps are the receiver's azimuth from the surface."""
    tune: Callable[[float], object] | None = None
    """Given each carrier."""

    @property
    def steers(self) -> bool:
        return bool(_DIRECTIONS & self.axes.keys())

    @property
    def varying(self) -> list[str]:
        """The axes with more than one step, the fastest first."""
        return [axis for axis in reversed(AXES) if len(self.axes.get(axis, ())) > 1]

    @property
    def distinct_steps(self) -> int:
        return math.prod(len(set(steps)) for steps in self.axes.values())

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))


@dataclass(frozen=True, eq=False)
class ScanRow:
    step: Step
    reading: Reading
    model_db: float | None
    """None for as long as nobody knows where the receiver is."""
    warnings: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        reading = self.reading
        return self.step | {
            "power_db": reading.power_db,
            "unit": reading.unit,
            "phase_deg": reading.phase_deg,
            "model_db": self.model_db,
            "clipped": reading.clipped,
            "found": reading.found,
            "warnings": list(self.warnings),
        }


class Scan:
    """Everything is checked before a device is touched. Each carrier is a bench of its own, opened in turn."""

    def __init__(self, config: Config, plan: ScanPlan, seed: int = 0, mode: Mode = "configured") -> None:
        self.config, self.plan, self.seed, self.mode = config, plan, seed, mode
        self._nominal = Beams(config, stored_survey(config, sources_of(config, mode).simulated)[0])
        self._user = self._nominal.user
        self._check()
        self._carriers_hz = plan.axes.get("carrier_hz", [config.carrier_hz])
        self._configs = {carrier_hz: self._nominal.config_at(carrier_hz) for carrier_hz in self._carriers_hz}
        self._stated_m = None if plan.receiver is None else checked_user(config, plan.receiver, ("surface",))
        self.receiver_m = self._nominal.stated_m if self._stated_m is None else self._stated_m
        """Where the model takes the receiver to be."""
        self._focus_m = self._nominal.assumed_m if self.receiver_m is None else self.receiver_m
        self.held: Design | None = None
        self.simulated_devices: tuple[str, ...] = ()

    def rows(self) -> Generator[ScanRow, None, None]:
        """Close this iterator to stop early: that silences the bench."""
        warnings = self._choose_pattern()
        per_value = math.prod(len(steps) for axis, steps in self.plan.axes.items() if axis in _DIRECTIONS)
        for carrier_hz in self._carriers_hz:
            beams = self._nominal.at(config := self._configs[carrier_hz])
            # Away from the bench's own carrier, states that hardly differ are a result and no fault.
            moot = () if config is self.config else cell_warnings(config)
            _run(self.plan.tune, carrier_hz)
            with self._open(config) as bench:
                if self.held:
                    bench.apply(self.held)
                for number, step in enumerate(self._steps(carrier_hz)):
                    if "value" in step and number % per_value == 0:
                        self._move(bench, step)
                    design = self.held or self._steered(step)
                    if not self.held:
                        bench.apply(design)
                    reading = bench.measure(self._user)
                    # Outside the beam, hearing nothing is a result and no fault.
                    of_bench = [each for each in bench.warnings if each not in moot]
                    said = (*warnings, *of_bench, *reading_warnings(replace(reading, found=True)))
                    model_db = self._model_db(beams, step, design, reading)
                    yield ScanRow(step, reading, model_db, tuple(dict.fromkeys([*said, *reading.warnings])))

    def with_model(self, rows: list[ScanRow]) -> list[ScanRow]:
        """If nobody has said where the receiver is, it is taken to be where a steered beam read highest."""
        if self.receiver_m is not None or not self.plan.steers:
            return rows
        self.receiver_m = self._aim_m(max(rows, key=lambda row: row.reading.power_db).step)
        modelled = []
        for carrier_hz, group in itertools.groupby(rows, lambda row: row.step.get("carrier_hz")):
            beams = self._nominal.at(self._configs[carrier_hz or self.config.carrier_hz])
            modelled += [
                replace(row, model_db=self._model_db(beams, row.step, self._steered(row.step), row.reading))
                for row in group
            ]
        return modelled

    def misses_the_beam(self, rows: list[ScanRow]) -> bool:
        """Whether, by the model, the beam and the receiver never met."""
        if self.receiver_m is None or not (self.plan.steers or self.plan.orbit) or self.plan.pattern is not None:
            return False
        best_db = self._nominal.level_db(self._nominal.focused(self.receiver_m), self.receiver_m, rows[0].reading.unit)
        return all(row.model_db is not None and row.model_db < best_db - _BESIDE_DB for row in rows)

    def _check(self) -> None:
        plan = self.plan
        if not 1 <= len(plan.varying) <= 2:
            raise InputError(f"A scan steps along one or two axes, and this one has {len(plan.varying)}.")
        if len(plan) > MOST_STEPS:
            raise InputError(f"That would be {len(plan):,} readings; the limit is {MOST_STEPS:,}.")
        angles = [*plan.axes.get("azimuth_deg", ()), *plan.axes.get("elevation_deg", ())]
        if any(abs(angle) > 90 for angle in [*angles, *(plan.axes["value"] if plan.orbit else ())]):
            raise InputError("A direction from the surface has an azimuth and an elevation from -90 to 90 degrees.")
        if "carrier_hz" in plan.axes and not (plan.tune or self._sets_the_carrier()):
            raise InputError(
                "This bench does not control its source, so it cannot step the carrier. "
                "Give --tune FILE.py:FUNCTION, which sets your instruments to the frequency that it is given."
            )

    def _sets_the_carrier(self) -> bool:
        config, user = self.config, self.config.every_user[self._user]
        if self.mode != "configured" or not (config.has_outside_source and user.is_real):
            return True
        return bool(user.meter and user.meter.address and family_of(user.meter).transmits)

    def _choose_pattern(self) -> tuple[str, ...]:
        """It is chosen at the bench's own carrier. Gives the warnings of the cycle that found it, if one did."""
        plan = self.plan
        if plan.pattern is not None:
            self.held = self._nominal.lighting(plan.pattern)
        elif plan.steers:
            self.held = None
        elif self.receiver_m is not None and not plan.refine:
            self.held = self._nominal.focused(self.receiver_m)
        else:
            _run(plan.tune, self.config.carrier_hz)
            with self._open(self.config) as bench:
                is_stated = self._stated_m is not None and not self.config.users
                cycle = bench.refine(self._focus_m) if is_stated else bench.cycle()
            self.held, found = cycle.design, cycle.refined or cycle.location
            self.receiver_m = found.position_m if found else self.receiver_m
            return cycle.warnings
        return ()

    def _open(self, config: Config) -> Bench:
        bench = Bench(config, seed=self.seed, mode=self.mode)
        try:
            if not bench.can_measure:
                raise InputError(
                    "A scan needs readings: a [meter] or a terminal (user.radio), "
                    "and radio.allow_transmit = true if the bench's own radios or analyser send."
                )
            self.simulated_devices = bench.simulated_devices
            self._follow(bench, self._stated_m)
        except BaseException:
            bench.close()
            raise
        return bench

    def _steps(self, carrier_hz: float) -> Iterator[Step]:
        axes = {axis: self.plan.axes[axis] for axis in AXES if axis in self.plan.axes}
        if "carrier_hz" in axes:
            axes["carrier_hz"] = [carrier_hz]
        return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))

    def _move(self, bench: Bench, step: Step) -> None:
        _run(self.plan.call, step["value"])
        if self.plan.orbit:
            self._follow(bench, self._nominal.turned(self._focus_m, step["value"]))

    def _follow(self, bench: Bench, place_m: Real | None) -> None:
        """A simulated receiver goes where a real one is said to be."""
        if place_m is not None:
            with suppress(NeedsSimulatorError):
                bench.move_user(place_m, self._user)

    def _aim_m(self, step: Step) -> Real:
        angles = step.get("azimuth_deg"), step.get("elevation_deg")
        return self._nominal.turned(self._focus_m, *angles, self.plan.distance_m)

    def _steered(self, step: Step) -> Design:
        return self._nominal.focused(self._aim_m(step))

    def _model_db(self, beams: Beams, step: Step, design: Design, reading: Reading) -> float | None:
        if self.receiver_m is None:
            return None
        place_m = beams.turned(self.receiver_m, step["value"]) if self.plan.orbit else self.receiver_m
        return beams.level_db(design, place_m, reading.unit)


def _run(function: Callable[[float], object] | None, argument: float) -> None:
    try:
        if function:
            function(argument)
    except Exception as error:
        name = getattr(function, "__name__", "The function")
        raise DeviceError(f"{name}({argument:.12g}) raised {type(error).__name__}: {error}") from error
