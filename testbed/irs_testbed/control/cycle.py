"""One cycle: capture, estimate, optimise, refine, push."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.control.conclusion import Draft, conclude
from irs_testbed.control.planner import Planner
from irs_testbed.control.probing import Prober
from irs_testbed.control.refining import FEWEST_PROBES, refinement_for
from irs_testbed.control.results import Cycle
from irs_testbed.control.sighting import Sighter, observe_listened, observe_parked
from irs_testbed.control.stopwatch import Stopwatch
from irs_testbed.devices.rig import Devices
from irs_testbed.files.bench.places import Place
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.refinement.task import Refiner


@dataclass(frozen=True, eq=False)
class Request:
    """What sets one cycle apart from the usual one."""

    captures: Sequence[Sequence[Capture]] | None = None
    """For each user, from a recording. Nobody is there to be measured, so the cycle is open loop."""
    places: Sequence[Place | None] | None = None
    """For each user, in place of the array's angle."""
    read_parked: bool = False


class Controller:
    def __init__(
        self, planner: Planner, sighter: Sighter, devices: Devices, refiner: Refiner | None, seed: int
    ) -> None:
        self._planner, self._sighter, self._devices, self._seed = planner, sighter, devices, seed
        self._refiner, self._refinement = refiner, refinement_for(planner, refiner)
        self._stated: list[list[float] | None] | None = None

    def cycle(self, number: int, request: Request) -> Cycle:
        draft, method = self._begin(number, request), self._planner.config.method
        prober, clock, live = draft.prober, draft.clock, request.captures is None
        if live and prober.can_listen and method.refine == "guided" and method.probes and not self._refiner:
            self._refine(draft)  # the guided search needs no angle, and its captures give one
            with clock("push"):
                prober.apply_during(draft.aimed, lambda: self._account_for_listening(draft))
        else:
            self._sight_parked(draft, request)
            self._design(draft)
            if live and (prober.can_listen or prober.can_read) and prober.left >= FEWEST_PROBES:
                self._refine(draft)
        if live and method.probes:
            with clock("refine"):
                self._read_final(draft, request.read_parked)
        with clock("push"):
            prober.apply(draft.design)
        return conclude(draft, live=live)

    def _begin(self, number: int, request: Request) -> Draft:
        planner, clock = self._planner, Stopwatch()
        places = request.places or [None] * len(planner.users)
        stated = [planner.stated(user, place) for user, place in enumerate(places)]
        told = [each.position_m.tolist() if each else None for each in stated]
        if request.places and self._stated not in (None, told):  # what was learned was of another place
            self._refinement = refinement_for(planner, self._refiner)
        self._stated = told
        prober, random = Prober(planner, self._devices, clock), np.random.default_rng([self._seed, number])
        return Draft(planner, number, clock, prober, random, stated, [None] * len(stated))

    def _sight_parked(self, draft: Draft, request: Request) -> None:
        planner, prober = self._planner, draft.prober
        if request.captures is not None:
            prober.captures = [list(each) for each in request.captures]
        elif planner.config.has_array and not request.places:
            prober.capture_parked()
        with draft.clock("estimate"):
            for user, captures in enumerate(prober.captures):
                if captures and len(captures[0].positions_m) > 1:
                    observation = observe_parked(captures)
                    draft.sightings[user] = self._sighter.sight(planner.users[user], observation, captures[0])

    def _account_for_listening(self, draft: Draft) -> None:
        """The paper's estimate and the model's prediction, which the link does not wait for."""
        planner, prober = self._planner, draft.prober
        with draft.clock("estimate"):
            for user, found in enumerate(draft.found):
                if found and found.heard_direct and planner.config.has_array:
                    observation = observe_listened(found.heard_direct, prober.observations[user])
                    capture = prober.captures[user][0]
                    draft.sightings[user] = self._sighter.sight(planner.users[user], observation, capture)
        self._design(draft)

    def _design(self, draft: Draft) -> None:
        with draft.clock("optimize"):
            draft.open_loop = draft.plan()

    def _refine(self, draft: Draft) -> None:
        if self._refinement:
            with draft.clock("refine"):
                start = draft.open_loop.design if draft.open_loop else None
                if start and not draft.prober.can_listen:
                    draft.prober.align(start)
                draft.refined = self._refinement.refine(draft.prober, draft.locations, start, draft.random)

    def _read_final(self, draft: Draft, read_parked: bool) -> None:
        """Each stream of the final design is read once, unless listening is all that was asked for."""
        prober, design = draft.prober, draft.design
        prober.align(design)
        if prober.can_read and read_parked:
            draft.parked = prober.read_parked()
        for beam in design.beams:
            readings = prober.under(design.states, beam)
            if readings is None and prober.can_read and (read_parked or not prober.can_listen):
                readings = prober.take(design.states, beam)
            if readings:
                draft.final.append(readings)
