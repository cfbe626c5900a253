"""What a cycle gathers as it goes, and the result that is drawn from it."""

from dataclasses import dataclass, field, replace

from irs_testbed.control.cycle.designing import Designer, OpenLoop, design_of
from irs_testbed.control.cycle.direction_finding import Fix
from irs_testbed.control.cycle.link_metrics import at_avoided_places, measured_shares, noise_powers, predicted_shares
from irs_testbed.control.cycle.probing import Prober, Readings
from irs_testbed.control.cycle.results import Cycle, Design, UserResult, cycle_of
from irs_testbed.control.cycle.stopwatch import Stopwatch
from irs_testbed.control.cycle.warnings import NO_READINGS, with_warnings
from irs_testbed.method.model import Share, UserModel
from irs_testbed.method.refinement.probe import Found, Refined


@dataclass(eq=False)
class Draft:
    """Lists have an entry for each user."""

    designer: Designer
    clock: Stopwatch
    prober: Prober
    stated: list[UserModel]
    fixes: list[Fix | None]
    open_loop: OpenLoop | None = None
    refined: Refined | None = None
    parked: Readings | None = None
    final: list[Readings] = field(default_factory=list)
    """For each stream of the final design."""

    @property
    def found(self) -> list[Found | None]:
        return self.refined.users if self.refined and self.refined.users else [None] * len(self.stated)

    @property
    def users(self) -> list[UserModel]:
        """Each at the best place known by now: what refinement found, or else what was stated, or else the angle's."""
        return [
            replace(user, location=(found and found.location) or user.location or (fix.location if fix else None))
            for found, user, fix in zip(self.found, self.stated, self.fixes, strict=True)
        ]

    @property
    def design(self) -> Design:
        """The refined design, or else the open loop's."""
        model = self.designer.model
        if self.refined:
            return design_of(model, self.refined.weights, model.layout.states_of(self.refined.setting))
        return (self.open_loop or self.design_open_loop()).design

    def is_silent(self, user: int) -> bool:
        """Whether this user was listened to or read, and nothing came of it."""
        if self.refined and self.refined.users and (self.prober.has_measured(user) or not self.stated[user].location):
            return self.refined.users[user] is None
        fix, readings = self.fixes[user], self.prober.readings_of(user)
        if self.stated[user].location and not readings:
            return False  # a place with nothing to read there
        was_tried = any(any(trial.captures) or any(trial.readings) for trial in self.prober.trials)
        return was_tried and not ((fix and fix.estimate.found) or any(each.found for each in readings))

    def design_open_loop(self) -> OpenLoop:
        """For all that is known by now. It leaves out the silent, unless all are."""
        silent = {number for number, user in enumerate(self.stated) if not user.location and self.is_silent(number)}
        left_out = () if silent.issuperset(self.designer.model.served) else silent
        with self.clock("optimize"):
            self.open_loop = self.designer.open_loop(self.users, pose_known=self.refined is not None, left_out=left_out)
        return self.open_loop

    def result(self, number: int, *, live: bool) -> Cycle:
        """The design has the open loop's predictions, and each user those from the best that is known."""
        model, prober, open_loop = self.designer.model, self.prober, self.open_loop or self.design_open_loop()
        design = self.design
        design = replace(open_loop.design, weights=design.weights, states=design.states, streams=design.streams)
        with self.clock("optimize"):
            if self.refined and any(channels := self.refined.channels):
                modelled = (None if self.is_silent(user) else power for user, power in enumerate(open_loop.powers))
                known = [channel or power for channel, power in zip(channels, modelled, strict=True)]
                predicted = predicted_shares(model, design, known, noise_powers(model, prober, known))
            else:
                predicted = predicted_shares(model, design, open_loop.powers)
            measured = measured_shares(model, design, self.final, predicted)
            avoided = at_avoided_places(self.designer, design)
        users = [self._result_for(user, *shares) for user, shares in enumerate(zip(predicted, measured, strict=True))]
        cycle = cycle_of(number, design, users, avoided_places=avoided, timing_ms=self.clock.read_ms())
        others = [NO_READINGS] if live and not prober.has_feedback else []
        others += self.refined.warnings if self.refined else ()
        cycle = with_warnings(cycle, model, self.stated, self.found, [*others, *self.designer.warnings])
        return replace(cycle, notes=cycle.notes + (self.refined.notes if self.refined else ()))

    def _result_for(self, user: int, predicted: Share | None, measured: Share | None) -> UserResult:
        fix, found = self.fixes[user], self.found[user]
        stream = self.designer.model.goal.stream_of(len(self.stated))[user] or 0
        return UserResult(
            name=self.stated[user].name,
            avoid=self.stated[user].avoid,
            silent=self.is_silent(user),
            captures=self.prober.captures_of(user),
            observation=fix.observation if fix else None,
            estimate=fix.estimate if fix else None,
            location=fix.location if fix else None,
            refined=found.location if found else None,
            reading=self.final[stream][user] if stream < len(self.final) else None,
            readings=self.prober.readings_of(user),
            parked_reading=self.parked[user] if self.parked else None,
            predicted=predicted,
            measured=measured,
            channel=found.measured if found else None,
        )
