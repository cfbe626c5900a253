"""The ways to improve on the open loop: the guided search, or any function of a `Task`.

Each lasts from cycle to cycle, and may remember. Its `start` is the open-loop design, if there is one yet.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.cycle.designing import Designer, controls_of, mean_power
from irs_testbed.control.cycle.link_metrics import noise_powers
from irs_testbed.control.cycle.own_algorithms import own_setting
from irs_testbed.control.cycle.probing import Prober
from irs_testbed.control.cycle.results import Design
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.model import BenchModel, Channel, Measurements, UserModel
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement import baselines
from irs_testbed.method.refinement.budget import share_out
from irs_testbed.method.refinement.guided import Guided
from irs_testbed.method.refinement.nulling import deepen
from irs_testbed.method.refinement.probe import Refined
from irs_testbed.method.refinement.task import Refiner, Task
from irs_testbed.method.survey.stale import stale_warning

Entry = TypeVar("Entry")
FEWEST_PROBES = 3
"""The start, one try, and the answer."""

_ENOUGH_TO_FIND = 8
_CLEARLY_A_BEAM = 4  # times the power of a search that failed
_MOSTLY_DIRECT = 1.5  # times the field of a focus
_KEPT_OPEN_LOOP = "The search did not improve on the open-loop design, which was kept. Give it more method.probes."
_LUCK = 1.3  # how far over the final amplitude an honest search may have read, beyond three times the noise
_UNSETTLED = (
    "The final pattern read well under one that was tried, so the search may not have settled. Give it "
    "more method.probes or, if readings of one pattern jitter, lower model.reading_snr_db."
)


def refinement_for(
    designer: Designer, name: str, refiner: Refiner | None
) -> "GuidedRefinement | TaskRefinement | None":
    """A lab's own refiner outranks the one that the bench file names."""
    if refiner:
        return TaskRefinement(designer.model, refiner)
    if name == "none":
        return None
    if name == "guided":
        return GuidedRefinement(designer)
    named = {"csm": baselines.conditional_sample_mean, "greedy": baselines.greedy, "elementwise": baselines.elementwise}
    return TaskRefinement(designer.model, named[name])


class GuidedRefinement:
    """Learns every user's channel, designs for them all, and deepens the nulls that have a terminal in them."""

    def __init__(self, designer: Designer) -> None:
        self._designer, self._model = designer, designer.model
        self._guided, self._has_found = Guided(designer.model), False

    def refine(
        self, prober: Prober, users: Sequence[UserModel], start: Design | None, random: np.random.Generator
    ) -> Refined:
        """Where the search may well do worse than the open loop, that is read first, and kept if it reads higher."""
        if not (start and self._model.has_lone_user and self._may_lose_to_open_loop(users[0], prober.left)):
            return self._search(prober, users, start, random)
        open_loop = Refined(*controls_of(self._model, start), [])
        (before,) = prober.measure(self._model.downlink, open_loop.setting, open_loop.weights[0])
        refined = self._search(prober, users, start, random)
        (after,) = prober.measured[-1]
        is_found = any(found and not found.shortfall for found in refined.users)
        if before and after and before.power > after.power:
            is_borne_out = is_found or before.power > _CLEARLY_A_BEAM * after.power
            kept = () if is_borne_out else (_KEPT_OPEN_LOOP,)
            return replace(open_loop, warnings=(*refined.warnings, *kept))
        self._has_found = is_found
        return refined

    def _may_lose_to_open_loop(self, user: UserModel, budget: int) -> bool:
        """A few readings may not find a user. And the search lights the surface, which a direct path can beat."""
        direct = self._guided.expected_direct(self._model.assumed(user).position_m)
        is_mostly_direct = len(self._model.downlink.antennas) > 1 and direct > _MOSTLY_DIRECT
        return is_mostly_direct or (budget < _ENOUGH_TO_FIND and not self._has_found)

    def _search(
        self, prober: Prober, users: Sequence[UserModel], start: Design | None, random: np.random.Generator
    ) -> Refined:
        model, designer = self._model, self._designer

        def modelled() -> list[MeanPower | None]:
            """For each user with a stated place and nothing to measure with."""
            places = (None if prober.has_measured(number) else user.location for number, user in enumerate(users))
            return [mean_power(model, place) if place else None for place in places]

        def aim(learned: Sequence[Channel | None]) -> tuple[Complex, Integers]:
            channels = _still_there(learned, prober)
            if not any(channels[user] for user in model.served):  # there is nothing to go by but the model
                return controls_of(model, start or designer.open_loop(users).design)
            known = [channel or power for channel, power in zip(channels, modelled(), strict=True)]
            return designer.for_channels(known, noise_powers(model, prober, known) if len(users) > 1 else [1])

        budget = share_out(model, prober.feedback, prober.left, can_read=prober.can_read)
        refined = self._guided.refine(prober, budget, users, aim, random)
        refined = replace(refined, users=_still_there(refined.users, prober))
        if budget.nulls and not any(modelled()):  # it would move the design with no regard for those
            noises = noise_powers(model, prober, refined.channels)
            refined = deepen(prober, budget.nulls, model, refined, noises, designer.avoided_powers)
        locations = [found.location if found else None for found in refined.users]
        if model.surveyed and (stale := stale_warning(model, users, prober.measured, locations)):
            refined = replace(refined, warnings=(*refined.warnings, stale))
        return refined


def _still_there(by_user: Sequence[Entry | None], prober: Prober) -> list[Entry | None]:
    """With None for each user whose device has failed since the cycle began."""
    latest = prober.measured[-1] if prober.measured else by_user
    return [entry if measurement else None for entry, measurement in zip(by_user, latest, strict=True)]


class TaskRefinement:
    """Measures the start, lets the refiner work, measures its answer, and ends on the better of the two."""

    def __init__(self, model: BenchModel, refiner: Refiner) -> None:
        self._model, self._refiner = model, refiner
        self._held: tuple[Complex, Integers] | None = None

    def refine(
        self, prober: Prober, users: Sequence[UserModel], start: Design | None, random: np.random.Generator
    ) -> Refined:
        model, cells, user = self._model, self._model.layout.cells, users[self._model.served[0]]
        if start is None or start.streams is not None:
            raise InputError('A refiner tunes one stream, so it cannot work with method.streams = "each".')

        def measure(weights: Complex, setting: Integers) -> Measurements:
            return prober.measure(prober.feedback, setting, weights)

        # What the last cycle found is a better start than the open loop.
        begun = self._held or (start.weights[model.downlink.antennas], model.layout.setting_of(start.states))
        first, budget, powers = measure(*begun), prober.left - 1, list[float]()
        first_power = self._power(first)

        def checked(given: object) -> tuple[Complex, Integers]:
            weights, setting = own_setting(given, len(begun[0]), cells)
            return weights / np.linalg.norm(weights), setting

        def read(weights: Complex, setting: Integers) -> float:
            if len(powers) >= budget:
                raise InputError(f"The refinement asked for more than its budget of {budget} readings.")
            powers.append(self._power(measure(*checked((weights, setting)))))
            return powers[-1]

        location = model.assumed(user)
        task = Task(
            site=model.downlink.site,
            cells=cells,
            weights=begun[0].copy(),
            setting=begun[1].copy(),
            power=first_power,
            read=read,
            budget=budget,
            location=location,
            random=random,
            region_m=user.region_m,
            reading_snr_db=model.reading_snr_db,
            step_m=user.step_m,
            pose_std_m=float(model.pose_error_m(location.position_m)),
        )
        found = checked(self._refiner(task))
        last = measure(*found)
        (weights, setting), best = (found, last) if self._power(last) >= first_power else (begun, first)
        self._held = weights, setting
        noise = 10 ** (-task.reading_snr_db / 20)
        fitted_noise = math.sqrt(self._power(best)) * (_LUCK + 3 * noise) < math.sqrt(max(powers, default=0))
        return Refined(self._answering(best, weights)[None], setting, [], (_UNSETTLED,) if fitted_noise else ())

    def _power(self, measured: Measurements) -> float:
        """That of the weakest user who was heard, against their priority."""
        priorities, served = self._model.goal.priorities, self._model.served
        return min((each.power / priorities[user] for user in served if (each := measured[user])), default=0)

    def _answering(self, measured: Measurements, weights: Complex) -> Complex:
        """On a reciprocal bench, a capture of a lone user gives the best weights. Otherwise they stay as they are."""
        if len(measured) > 1 or not (measured[0] and measured[0].link.is_uplink and self._model.reciprocal):
            return weights
        read = self._model.on_downlink(measured[0])
        if len(read.values) < len(weights) or len(read.coherent_parts()) > 1 or not read.values.any():
            return weights
        answer = (read.values @ read.beams).conj()
        return answer / np.linalg.norm(answer)
