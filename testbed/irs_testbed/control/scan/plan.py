"""What a scan is asked to do. It is checked as far as that can be done without a bench."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.errors import InputError
from irs_drivers.loading import load_named
from irs_testbed.control.cycle.results import Design
from irs_testbed.files.bench import Place
from irs_testbed.files.records.shapes import ScanLine
from irs_testbed.method.ndarrays import finite

Steps = ArrayLike
"""Numbers; or text such as "0:90:5,100", where a range FROM:TO:STEP has both its ends."""
Step = dict[str, float]
"""Where one reading lies on each axis of the scan."""
Pattern = Design | ArrayLike | Path
Function = Callable[..., object]

COORDINATES = ("x_m", "y_m", "z_m")
"""Values of these names are the receiver's place in the room."""
_MOST_STEPS = 100_000
_DIRECTIONS = ("elevation_deg", "azimuth_deg")
_TAKEN = {"carrier_hz", *_DIRECTIONS, *ScanLine.model_fields, "step", "simulated_devices"}


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """With an axis of directions the beam is steered along it, and otherwise one pattern is held.

    `Bench.scan` explains the other attributes.
    """

    axes: dict[str, list[float]]
    """From the one that changes least often to the one that changes most."""
    values: list[str]
    """The axes whose steps `call` is given, in the order of its arguments."""
    call: Function | None
    tune: Function | None
    orbit: bool
    user: Place | None
    distance_m: float | None
    pattern: Pattern | None
    refine: bool
    read_parked: bool

    @property
    def steers(self) -> bool:
        return any(axis in self.axes for axis in _DIRECTIONS)

    @property
    def moves_receiver(self) -> bool:
        """Whether the values say where the receiver is."""
        return self.orbit or any(axis in self.axes for axis in COORDINATES)

    @property
    def varying(self) -> list[str]:
        """The axes with more than one step, the fastest first."""
        return [axis for axis, steps in reversed(self.axes.items()) if len(steps) > 1]

    @property
    def distinct_steps(self) -> int:
        return math.prod(len(set(steps)) for steps in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def step(self, number: int) -> Step:
        return {axis: steps[self.turn_of([axis], number) % len(steps)] for axis, steps in self.axes.items()}

    def turn_of(self, axes: Iterable[str], number: int) -> int:
        """How often any of these axes has taken a step before this reading, be it to the same value."""
        faster = itertools.takewhile(lambda axis: axis not in axes, reversed(self.axes))
        return number // math.prod(len(self.axes[axis]) for axis in faster)


def plan_of(
    *, azimuth_deg: Steps | None, elevation_deg: Steps | None, carrier_hz: Steps | None,
    values: Steps | Mapping[str, Steps] | None, call: Function | str | None, tune: Function | str | None, **others: Any,
) -> ScanPlan:  # fmt: skip
    """From the arguments of `Bench.scan`."""
    named = dict(values) if isinstance(values, Mapping) else {} if values is None else {"value": values}
    for name in named:
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)) or name in _TAKEN:
            raise InputError(f"Values need a name such as x_m, which no other column of the table has; got {name!r}.")
    given = {"carrier_hz": carrier_hz, **dict(reversed(named.items())), "elevation_deg": elevation_deg}
    given["azimuth_deg"] = azimuth_deg
    axes = {axis: steps_of(each, axis) for axis, each in given.items() if each is not None}
    if azimuth_deg is None and all(len(each) == 1 for each in axes.values()):
        axes["azimuth_deg"] = steps_of("-60:60:2", "azimuth_deg")
    plan = ScanPlan(axes, list(named), _function(call, "--call"), _function(tune, "--tune"), **others)
    if mistake := next((text for text, is_made in _mistakes(plan).items() if is_made), None):
        raise InputError(mistake)
    return plan


def steps_of(given: Steps, axis: str) -> list[float]:
    try:
        if isinstance(given, str):
            numbers = (value for part in given.split(",") for value in _range(part))
            steps = finite(list(itertools.islice(numbers, _MOST_STEPS + 1)), (-1,), float, axis).tolist()
        else:
            steps = finite(given, (-1,), float, axis).tolist() if np.ndim(given) < 2 else []
    except (InputError, ValueError, ArithmeticError):
        steps = []
    if not 0 < len(steps) <= _MOST_STEPS or len(set(steps)) == 1 < len(steps):
        raise InputError(
            f"For {axis}, expected a list of numbers or FROM:TO:STEP: up to {_MOST_STEPS:,} steps, not all the same; "
            f"got {given!r:.80}."
        )
    return steps


def _range(text: str) -> Iterable[float]:
    """Decimals keep 0.1 + 0.2 from missing an end."""
    if ":" not in text:
        return [float(text)]
    first, last, step = map(Decimal, text.split(":"))
    return (float(first + n * step.copy_sign(last - first)) for n in range(int(abs((last - first) / step)) + 1))


def _function(given: object, option: str) -> Function | None:
    function = load_named(given, f"the function for {option}") if isinstance(given, str) else given
    if given is not None and not callable(function):
        raise InputError(f"{option} needs a function, and {given!s:.200} is none.")
    return function if callable(function) else None


def _mistakes(plan: ScanPlan) -> dict[str, object]:
    """They are named by the command's options, of which a script's arguments are the spelling in Python."""
    holds, distance_m = plan.pattern is not None, plan.distance_m
    angles = [angle for axis in (*_DIRECTIONS, *["value"] * plan.orbit) for angle in plan.axes.get(axis, ())]
    return {
        "--call and --values go together.": not plan.values if plan.call else {*plan.values} - {*COORDINATES},
        "--orbit describes --values, so it needs them, as one axis with no name.": plan.orbit
        and plan.values != ["value"],
        "--tune needs --carrier-hz.": plan.tune and "carrier_hz" not in plan.axes,
        "Give --refine or --pattern, not both.": plan.refine and holds,
        "--refine and --pattern hold one pattern, and this scan would steer. Give --carrier-hz or --values, and no "
        "direction. To see the parked surface beside a steered beam, use --read-parked.": (
            plan.steers and (plan.refine or holds)
        ),
        "--distance-m needs --azimuth or --elevation, and lies between 0.001 and 10000.": (
            distance_m is not None and not (plan.steers and 1e-3 <= distance_m <= 1e4)
        ),
        f"A scan steps along one or two axes, and this one has {len(plan.varying)}.": not 1 <= len(plan.varying) <= 2,
        f"That would be {plan.size:,} readings; the limit is {_MOST_STEPS:,}.": plan.size > _MOST_STEPS,
        "A direction from the surface has an azimuth and an elevation from -90 to 90 degrees.": (
            any(abs(angle) > 90 for angle in angles)
        ),
    }
