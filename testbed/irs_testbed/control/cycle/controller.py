"""One cycle: capture, estimate, optimise, refine, push."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from irs_testbed.control.cycle.designing import Designer
from irs_testbed.control.cycle.direction_finding import DirectionFinder, observe_listened, observe_parked
from irs_testbed.control.cycle.draft import Draft
from irs_testbed.control.cycle.own_algorithms import OwnAlgorithms
from irs_testbed.control.cycle.probing import Prober
from irs_testbed.control.cycle.refining import FEWEST_PROBES, GuidedRefinement, SoundingRefinement, refinement_for
from irs_testbed.control.cycle.results import Cycle
from irs_testbed.control.cycle.stopwatch import Stopwatch
from irs_testbed.control.measuring import Measurer, Progress
from irs_testbed.files.bench import Config
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.model import BenchModel, UserModel
from irs_testbed.method.ndarrays import Real
from irs_testbed.method.trial import Trial


@dataclass(frozen=True, eq=False)
class CycleRequest:
    """What sets one cycle apart from the usual one."""

    captures: Sequence[Sequence[Capture]] | None = None
    """For each user, from a recording. Nobody is there to be measured, so the cycle is open loop."""
    places_m: Sequence[Real | None] | None = None
    """For each user, in place of the array's angle."""
    read_parked: bool = False
    progress: Progress | None = None


class Controller:
    def __init__(self, config: Config, model: BenchModel, measurer: Measurer, own: OwnAlgorithms, seed: int) -> None:
        self.finder = DirectionFinder(config, own.estimator)
        self.designer = Designer(model, config.method.optimizer, own.optimizer)
        self._config, self._model, self._measurer = config, model, measurer
        self._refiner, self._seed = own.refiner, seed
        self._refinement = refinement_for(self.designer, config, own.refiner)
        self._told: list[list[float] | None] | None = None

    def cycle(self, number: int, request: CycleRequest) -> Cycle:
        draft, method, random = self._begin(request), self._config.method, np.random.default_rng([self._seed, number])
        prober, clock, live = draft.prober, draft.clock, request.captures is None
        sounds = isinstance(self._refinement, SoundingRefinement)  # which method.probes does not limit
        learns = sounds or (isinstance(self._refinement, GuidedRefinement) and method.probes)
        if live and prober.feedback.is_uplink and learns:
            self._refine(draft, random)  # it needs no angle, and its captures give one
            with clock("push"):
                prober.apply(draft.design, [lambda: self._account_for_listening(draft)])
        else:
            self._find_directions(draft, request)
            draft.design_open_loop()
            if live and prober.has_feedback and (sounds or prober.left >= FEWEST_PROBES):
                self._refine(draft, random)
        if live and (sounds or method.probes):
            with clock("refine"):
                self._read_final(draft, request.read_parked)
        with clock("push"):
            prober.apply(draft.design)
        return replace(draft.result(number, live=live), _bench=(self._config, self._model))

    def _begin(self, request: CycleRequest) -> Draft:
        users, method, clock = self._model.users, self._config.method, Stopwatch()
        stated = list(map(UserModel.stated_at, users, request.places_m or [None] * len(users)))
        told = [user.location.position_m.tolist() if user.location else None for user in stated]
        if request.places_m and self._told not in (None, told):  # what was learned was of another place
            self._refinement = refinement_for(self.designer, self._config, self._refiner)
        self._told = told
        prober = Prober(self._model, method, self._measurer, clock, request.progress)
        return Draft(self.designer, clock, prober, stated, [None] * len(users))

    def _find_directions(self, draft: Draft, request: CycleRequest) -> None:
        if request.captures is not None:
            draft.prober.trials += [Trial(None, captures=each) for each in zip_longest(*request.captures)]
        elif self._config.has_array and not request.places_m:
            draft.prober.capture_parked()
        with draft.clock("estimate"):
            for user in range(len(draft.fixes)):
                if (captures := draft.prober.captures_of(user)) and len(captures[0].positions_m) > 1:
                    draft.fixes[user] = self.finder.fix(user, observe_parked(captures), captures[0])

    def _account_for_listening(self, draft: Draft) -> None:
        """The paper's estimate and the model's prediction, which the link does not wait for."""
        listened = [trial for trial in draft.prober.trials if trial.captures and not trial.excitation]
        with draft.clock("estimate"):
            for user, found in enumerate(draft.found):
                heard = [each for trial in listened if (each := trial.observations[user])]
                if found and found.heard and self._config.has_array and heard:
                    observation = observe_listened(found.heard, heard)
                    draft.fixes[user] = self.finder.fix(user, observation, draft.prober.captures_of(user)[0])
        draft.design_open_loop()

    def _refine(self, draft: Draft, random: np.random.Generator) -> None:
        if self._refinement:
            with draft.clock("refine"):
                start = draft.open_loop.design if draft.open_loop else None
                if start and not draft.prober.feedback.is_uplink:
                    draft.prober.align(start)
                draft.refined = self._refinement.refine(draft.prober, draft.users, start, random)

    def _read_final(self, draft: Draft, read_parked: bool) -> None:
        """Each stream of the final design is read once, unless listening is all that was asked for."""
        prober, design = draft.prober, draft.design
        prober.align(design)
        for beam in design.beams:
            readings = prober.under(design.states, beam)
            if readings is None and prober.can_read and (read_parked or not prober.feedback.is_uplink):
                readings = prober.read(design.states, beam)
            if readings:
                draft.final.append(readings)
        if prober.can_read and read_parked:  # last, so that a simulated design reads the same without it
            draft.parked = prober.read_parked()
