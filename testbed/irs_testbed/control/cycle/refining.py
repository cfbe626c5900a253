"""The ways to improve on the open loop: the guided search, a sounding, or any function of a `Task`.

Each lasts from cycle to cycle, and may remember. Its `start` is the open-loop design, if there is one yet.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.cycle.designing import Designer, controls_of, mean_power
from irs_testbed.control.cycle.link_metrics import noise_powers
from irs_testbed.control.cycle.own_algorithms import own_setting
from irs_testbed.control.cycle.probing import Prober
from irs_testbed.control.cycle.results import Design
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.algorithms import own_algorithm
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.model import BenchModel, Channel, Measurements, UserModel
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement import baselines
from irs_testbed.method.refinement.budget import Stage, for_nulls, share_out
from irs_testbed.method.refinement.guided import Guided
from irs_testbed.method.refinement.nulling import deepen
from irs_testbed.method.refinement.probe import Refined
from irs_testbed.method.refinement.task import Refiner, Task
from irs_testbed.method.sounding.faults import NoSounding
from irs_testbed.method.sounding.planning import Wishes
from irs_testbed.method.sounding.sounder import Sounder
from irs_testbed.method.survey.stale import stale_warning

Entry = TypeVar("Entry")
FEWEST_PROBES = 3
"""The start, one try, and the answer."""

_ENOUGH_TO_FIND = 8
_CLEARLY_A_BEAM = 4  # times the power of a search that failed
_MOSTLY_DIRECT = 1.5  # times the field of a focus
_KEPT_OPEN_LOOP = "The search did not improve on the open-loop design, which was kept. Give it more method.probes."
_NO_SOUNDING = "No sounding could be made, so the {} stands in. One recording was left out, since {}."
_LUCK = 1.3  # how far over the final amplitude an honest search may have read, beyond three times the noise
_UNSETTLED = (
    "The final pattern read well under one that was tried, so the search may not have settled. Give it "
    "more method.probes or, if readings of one pattern jitter, lower model.reading_snr_db."
)


def refinement_for(
    designer: Designer, config: Config, refiner: Refiner | None
) -> "GuidedRefinement | SoundingRefinement | TaskRefinement | None":
    """A lab's own refiner outranks the one that the bench file names."""
    method, name = config.method, config.method.refine
    if refiner := refiner or own_algorithm(name, "refine"):
        return TaskRefinement(designer.model, refiner)
    if name == "none":
        return None
    if name == "guided":
        return GuidedRefinement(designer)
    if name == "sounding":
        return SoundingRefinement(designer, Wishes(method.slots, method.slot_s, config.radio.sample_rate_hz))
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
        model, budget = self._model, share_out(self._model, prober.feedback, prober.left, can_read=prober.can_read)
        aiming = _Aiming(self._designer, prober, users, start)
        refined = aiming.with_nulls(self._guided.refine(prober, budget, users, aiming.aim, random), budget.nulls)
        locations = [found.location if found else None for found in refined.users]
        if model.surveyed and (stale := stale_warning(model, users, prober.measured, locations)):
            refined = replace(refined, warnings=(*refined.warnings, stale))
        return refined


class SoundingRefinement:
    """Measures every user's whole channel. If the recordings keep failing, the guided search stands in."""

    def __init__(self, designer: Designer, wishes: Wishes) -> None:
        self._designer, self._model = designer, designer.model
        self._sounder, self._guided = Sounder(designer.model, wishes), GuidedRefinement(designer)

    def refine(
        self, prober: Prober, users: Sequence[UserModel], start: Design | None, random: np.random.Generator
    ) -> Refined:
        model, aiming, links = self._model, _Aiming(self._designer, prober, users, start), [prober.feedback]
        if prober.feedback.is_uplink and prober.can_read and not model.reciprocal:
            prober.align(start or self._designer.open_loop(users).design)
            links.append(model.downlink)
        if len(users) > 1 and not links[-1].is_uplink:  # the users are weighed by their noise, which a reading tells
            prober.take(model.downlink, model.parked[0], model.downlink.weights)
        try:
            refined = self._sounder.refine(prober, links, users, aiming.aim, random)
        except NoSounding as flaw:
            if prober.left >= FEWEST_PROBES:
                refined = self._guided.refine(prober, users, start, random)
            else:
                refined = Refined(*aiming.aim([None] * len(users)), [])
            used = "guided search" if refined.users else "open-loop design"
            return replace(refined, warnings=(_NO_SOUNDING.format(used, flaw), *refined.warnings))
        link, most = for_nulls(model, prober.feedback, can_read=prober.can_read)
        return aiming.with_nulls(refined, Stage(link, max(0, prober.left - most)) if most else None)


@dataclass(frozen=True, eq=False)
class _Aiming:
    """From the channels that were learned to a design for all users."""

    designer: Designer
    prober: Prober
    users: Sequence[UserModel]
    start: Design | None

    def aim(self, learned: Sequence[Channel | None]) -> tuple[Complex, Integers]:
        model, channels = self.designer.model, _still_there(learned, self.prober)
        if not any(channels[user] for user in model.served):  # there is nothing to go by but the model
            return controls_of(model, self.start or self.designer.open_loop(self.users).design)
        known = [channel or power for channel, power in zip(channels, self._modelled(), strict=True)]
        return self.designer.for_channels(known, noise_powers(model, self.prober, known) if len(known) > 1 else [1])

    def with_nulls(self, refined: Refined, nulls: Stage | None) -> Refined:
        model, prober = self.designer.model, self.prober
        refined = replace(refined, users=_still_there(refined.users, prober))
        if not nulls or any(self._modelled()):  # it would move the design with no regard for those
            return refined
        noises = noise_powers(model, prober, refined.channels)
        return deepen(prober, nulls, model, refined, noises, self.designer.avoided_powers)

    def _modelled(self) -> list[MeanPower | None]:
        """For each user with a stated place and nothing to measure with."""
        places = (None if self.prober.has_measured(n) else user.location for n, user in enumerate(self.users))
        return [mean_power(self.designer.model, place) if place else None for place in places]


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
