"""What a cycle gathers as it goes, and the result that is drawn from it."""

from dataclasses import dataclass, field, replace

import numpy as np

from irs_testbed.control.doubts import user_warnings
from irs_testbed.control.planner import Planner
from irs_testbed.control.probing import Prober, Readings
from irs_testbed.control.results import Cycle, Design, UserResult, cycle_of
from irs_testbed.control.sighting import Sighting
from irs_testbed.control.stopwatch import Stopwatch
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.refinement.probe import Found, Refined

_NO_READINGS = (
    "No power was read, so the design is open loop. That needs user.radio or a meter, and radio.allow_transmit; "
    'or method.feedback = "array".'
)


@dataclass(eq=False)
class Work:
    """Lists have an entry for each user."""

    planner: Planner
    number: int
    clock: Stopwatch
    prober: Prober
    random: np.random.Generator
    stated: list[Location | None]
    sightings: list[Sighting | None]
    open_loop: Design | None = None
    refined: Refined | None = None
    parked: Readings | None = None
    final: list[Readings] = field(default_factory=list)
    """For each stream of the final design."""

    @property
    def found(self) -> list[Found | None]:
        return self.refined.users if self.refined and self.refined.users else [None] * len(self.stated)

    @property
    def locations(self) -> list[Location | None]:
        """The best that is known by now: what refinement found, or else what was stated, or else the angle's."""
        return [
            (found and found.location) or stated or (sighting and sighting.location)
            for found, stated, sighting in zip(self.found, self.stated, self.sightings, strict=True)
        ]

    @property
    def design(self) -> Design:
        """The refined one, with the open loop's predictions."""
        open_loop = self.open_loop or self.planner.design(self.locations)
        if not self.refined:
            return open_loop
        design = self.planner.assemble(self.refined.weights, self.planner.states_of(self.refined.setting))
        return replace(open_loop, weights=design.weights, states=design.states, streams=design.streams)


def conclude(work: Work, *, live: bool) -> Cycle:
    users = [_result_for(work, user) for user in range(len(work.stated))]
    warnings = []
    for user, found in zip(users, work.found, strict=True):
        named = f"{user.name}: " if len(users) > 1 else ""
        warnings += [named + warning for warning in user_warnings(work.planner, user, found)]
    if live and not (work.prober.can_read or work.prober.can_listen):
        warnings.append(_NO_READINGS)
    if work.refined:
        warnings += work.refined.warnings
    return cycle_of(work.number, work.design, users, warnings=tuple(warnings), timing_ms=work.clock.read_ms())


def _result_for(work: Work, user: int) -> UserResult:
    planner, sighting, found = work.planner, work.sightings[user], work.found[user]
    captures, readings = tuple(work.prober.captures[user]), work.prober.readings_of(user)
    stream = planner.served.index(user) if user in planner.served and len(work.final) > 1 else 0
    if work.refined and work.refined.users:
        silent = found is None
    else:
        silent = bool(captures or readings) and not (
            (sighting and sighting.estimate.found) or any(each.found for each in readings)
        )
    return UserResult(
        name=planner.users[user].name,
        avoid=planner.users[user].avoid,
        silent=silent,
        captures=captures,
        observation=sighting and sighting.observation,
        estimate=sighting and sighting.estimate,
        location=sighting and sighting.location,
        refined=found and found.location,
        reading=work.final[stream][user] if work.final else None,
        readings=readings,
        parked_reading=work.parked[user] if work.parked else None,
    )
