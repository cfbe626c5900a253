"""What a cycle gathers as it goes, and the result that is drawn from it."""

from dataclasses import dataclass, field, replace

import numpy as np

from irs_testbed.control.doubts import loud_places, user_remarks
from irs_testbed.control.planner import Plan, Planner
from irs_testbed.control.probing import Prober, Readings
from irs_testbed.control.results import Cycle, Design, UserResult, cycle_of
from irs_testbed.control.services import at_avoided_places, from_channels, from_models, from_readings, noise_powers
from irs_testbed.control.sighting import Sighting
from irs_testbed.control.stopwatch import Stopwatch
from irs_testbed.method.beamforming.goal import Share
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.refinement.probe import Found, Refined

_NO_READINGS = (
    "No power was read, so the design is open loop. That needs user.radio or a meter, and radio.allow_transmit; "
    'or method.feedback = "array".'
)


@dataclass(eq=False)
class Draft:
    """Lists have an entry for each user."""

    planner: Planner
    number: int
    clock: Stopwatch
    prober: Prober
    random: np.random.Generator
    stated: list[Location | None]
    sightings: list[Sighting | None]
    open_loop: Plan | None = None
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
            found.location if found else stated or (sighting.location if sighting else None)
            for found, stated, sighting in zip(self.found, self.stated, self.sightings, strict=True)
        ]

    @property
    def aimed(self) -> Design:
        """The refined design, or else the open loop's."""
        if self.refined:
            return self.planner.assemble(self.refined.weights, self.planner.states_of(self.refined.setting))
        return (self.open_loop or self.plan()).design

    @property
    def design(self) -> Design:
        """The same, with the open loop's predictions."""
        aimed, open_loop = self.aimed, (self.open_loop or self.plan()).design
        return replace(open_loop, weights=aimed.weights, states=aimed.states, streams=aimed.streams)

    def is_silent(self, user: int) -> bool:
        """Whether this user was listened to or read, and nothing came of it."""
        if self.refined and self.refined.users:
            return self.refined.users[user] is None
        sighting, readings = self.sightings[user], self.prober.readings_of(user)
        if self.stated[user] and not readings:
            return False  # a place with nothing to read there
        was_tried = any(self.prober.captures) or any(map(self.prober.readings_of, range(len(self.stated))))
        return was_tried and not ((sighting and sighting.estimate.found) or any(each.found for each in readings))

    def plan(self) -> Plan:
        """The open-loop design for all that is known by now. It leaves out the silent, unless all are."""
        planner, locations = self.planner, self.locations
        heard = [user for user in range(len(locations)) if self.stated[user] or not self.is_silent(user)]
        left_out = set(range(len(locations))) - set(heard) if set(heard) & set(planner.served) else set()
        return planner.plan(locations, pose_known=self.refined is not None, left_out=left_out)


def conclude(draft: Draft, *, live: bool) -> Cycle:
    planner, design = draft.planner, draft.design
    with draft.clock("optimize"):
        predicted = _predicted(draft, design)
        measured = from_readings(planner, design, draft.final, predicted)
        avoided = at_avoided_places(planner, design)
    users = [_result_for(draft, user, predicted[user], measured[user]) for user in range(len(planner.users))]
    warnings, notes = [], []
    for number, (user, found, stated) in enumerate(zip(users, draft.found, draft.stated, strict=True)):
        own_warnings, own_notes = user_remarks(planner, user, found, rests_on_angle=not (found or stated))
        users[number], named = replace(user, notes=tuple(own_notes)), f"{user.name}: " if len(users) > 1 else ""
        # What holds for the whole array, such as a missing calibration, names no user.
        common = user.captures[0].warnings if user.captures else ()
        warnings += [each if each in common else named + each for each in own_warnings]
        notes += [named + each for each in own_notes]
    warnings += loud_places(users, avoided)
    if live and not (draft.prober.can_read or draft.prober.can_listen):
        warnings.append(_NO_READINGS)
    if draft.refined:
        warnings += draft.refined.warnings
    remarks = {"warnings": tuple(dict.fromkeys(warnings)), "notes": tuple(notes)}
    return cycle_of(draft.number, design, users, avoided_places=avoided, timing_ms=draft.clock.read_ms(), **remarks)


def _predicted(draft: Draft, design: Design) -> list[Share | None]:
    """From the channels that refinement has learned, or else from the open loop's models."""
    planner = draft.planner
    if not any(draft.found):
        return from_models(planner, (draft.open_loop or draft.plan()).models, design)
    channels = [found.channel if found else None for found in draft.found]
    noises, weights = noise_powers(planner, draft.prober, channels), design.beams[:, planner.array.tx_antennas]
    return from_channels(planner, channels, noises, weights, planner.setting_of(design.states))


def _result_for(draft: Draft, user: int, predicted: Share | None, measured: Share | None) -> UserResult:
    planner, sighting, found = draft.planner, draft.sightings[user], draft.found[user]
    stream = planner.goal.stream_of(len(planner.users))[user] or 0
    return UserResult(
        name=planner.users[user].name,
        avoid=planner.users[user].avoid,
        silent=draft.is_silent(user),
        captures=tuple(draft.prober.captures[user]),
        observation=sighting.observation if sighting else None,
        estimate=sighting.estimate if sighting else None,
        location=sighting.location if sighting else None,
        refined=found.location if found else None,
        reading=draft.final[stream][user] if stream < len(draft.final) else None,
        readings=draft.prober.readings_of(user),
        parked_reading=draft.parked[user] if draft.parked else None,
        predicted=predicted,
        measured=measured,
    )
