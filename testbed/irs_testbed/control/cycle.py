"""One cycle: capture, estimate, optimise, refine, push."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.control.conclusion import Work, conclude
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
        work, method = self._begin(number, request), self._planner.config.method
        prober, clock, live = work.prober, work.clock, request.captures is None
        if live and prober.can_listen and method.refine == "guided" and method.probes and not self._refiner:
            self._refine(work)  # the guided search needs no angle, and its captures give one
            self._sight_listened(work)
            self._design(work)
        else:
            self._sight_parked(work, request)
            self._design(work)
            if live and (prober.can_listen or prober.can_read) and prober.left >= FEWEST_PROBES:
                self._refine(work)
        with clock("push"):
            if live and method.probes:
                self._read_final(work, request.read_parked)
            prober.apply(work.design)
        return conclude(work, live=live)

    def _begin(self, number: int, request: Request) -> Work:
        planner, clock = self._planner, Stopwatch()
        places = request.places or [None] * len(planner.users)
        stated = [planner.stated(user, place) for user, place in enumerate(places)]
        told = [each and each.position_m.tolist() for each in stated]
        if request.places and self._stated not in (None, told):  # what was learned was of another place
            self._refinement = refinement_for(planner, self._refiner)
        self._stated = told
        prober, random = Prober(planner, self._devices, clock), np.random.default_rng([self._seed, number])
        return Work(planner, number, clock, prober, random, stated, [None] * len(stated))

    def _sight_parked(self, work: Work, request: Request) -> None:
        planner, prober = self._planner, work.prober
        if request.captures is not None:
            prober.captures = [list(each) for each in request.captures]
        elif planner.config.has_array and not request.places:
            prober.capture_parked()
        with work.clock("estimate"):
            for user, captures in enumerate(prober.captures):
                if captures and len(captures[0].positions_m) > 1:
                    work.sightings[user] = self._sighter.sight(
                        planner.users[user], observe_parked(captures), captures[0]
                    )

    def _sight_listened(self, work: Work) -> None:
        planner, prober = self._planner, work.prober
        with work.clock("estimate"):
            for user, found in enumerate(work.found):
                if found and found.heard_direct and planner.config.has_array:
                    observation = observe_listened(found.heard_direct, prober.observations[user])
                    work.sightings[user] = self._sighter.sight(
                        planner.users[user], observation, prober.captures[user][0]
                    )

    def _design(self, work: Work) -> None:
        with work.clock("optimize"):
            work.open_loop = work.plan()

    def _refine(self, work: Work) -> None:
        if self._refinement:
            with work.clock("refine"):
                start = work.open_loop and work.open_loop.design
                if start and not work.prober.can_listen:
                    work.prober.align(start)
                work.refined = self._refinement.refine(work.prober, work.locations, start, work.random)

    def _read_final(self, work: Work, read_parked: bool) -> None:
        """Each stream of the final design is read once, unless listening is all that was asked for."""
        prober, design = work.prober, work.design
        prober.align(design)
        if prober.can_read and read_parked:
            work.parked = prober.read_parked()
        for beam in design.beams:
            readings = prober.under(design.states, beam)
            if readings is None and prober.can_read and (read_parked or not prober.can_listen):
                readings = prober.take(design.states, beam)
            if readings:
                work.final.append(readings)
