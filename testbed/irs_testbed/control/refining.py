"""The ways to improve on the open loop: the guided search, or any function of a `Task`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.own_algorithms import own_setting
from irs_testbed.control.planner import Planner
from irs_testbed.control.probing import Prober
from irs_testbed.control.results import Design
from irs_testbed.control.services import noise_powers
from irs_testbed.method.beamforming.aims import aim_for
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement import baselines
from irs_testbed.method.refinement.guided import Guided
from irs_testbed.method.refinement.nulling import deepen, null_budget
from irs_testbed.method.refinement.probe import Channel, Refined, Trial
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


class Refinement(Protocol):
    """It lasts from cycle to cycle, and may remember."""

    def refine(
        self, prober: Prober, locations: Sequence[Location | None], start: Design | None, random: np.random.Generator
    ) -> Refined:
        """`locations` are what is believed of each user, and `start` is the open-loop design if there is one yet."""


def refinement_for(planner: Planner, refiner: Refiner | None) -> Refinement | None:
    """A lab's own refiner outranks the one that the bench file names."""
    name = planner.config.method.refine
    if refiner:
        return TaskRefinement(planner, refiner)
    if name == "none":
        return None
    if name == "guided":
        return GuidedRefinement(planner)
    named = {"csm": baselines.conditional_sample_mean, "greedy": baselines.greedy, "elementwise": baselines.elementwise}
    return TaskRefinement(planner, named[name])


class GuidedRefinement:
    """Learns every user's channel, designs for them all, and deepens the nulls that have a terminal in them."""

    def __init__(self, planner: Planner) -> None:
        self._planner, self._guided, self._has_found = planner, Guided(planner.known), False

    def refine(
        self, prober: Prober, locations: Sequence[Location | None], start: Design | None, random: np.random.Generator
    ) -> Refined:
        """Where the search may well do worse than the open loop, that is read first, and kept if it reads higher."""
        planner = self._planner
        if not (start and self._may_lose_to_open_loop(locations[0], prober.left)):
            return self._search(prober, locations, start, random)
        open_loop = Refined(start.beams[:, planner.array.tx_antennas], planner.setting_of(start.states), [])
        (before,) = prober.read(open_loop.weights[0], open_loop.setting).measurements
        refined = self._search(prober, locations, start, random)
        (after,) = prober.trials[-1].measurements
        is_found = any(found and not found.shortfall for found in refined.users)
        if before and after and before.power > after.power:
            is_borne_out = is_found or before.power > _CLEARLY_A_BEAM * after.power
            doubts = () if is_borne_out else (_KEPT_OPEN_LOOP,)
            return replace(open_loop, warnings=(*refined.warnings, *doubts))
        self._has_found = is_found
        return refined

    def _may_lose_to_open_loop(self, location: Location | None, budget: int) -> bool:
        """A few readings may not find a lone user. And the search lights the surface, which a direct path can beat."""
        planner = self._planner
        if len(planner.users) > 1 or planner.avoided_m:
            return False
        direct = self._guided.expected_direct(planner.assumed(0, location).position_m)
        is_mostly_direct = len(planner.array.tx_antennas) > 1 and direct > _MOSTLY_DIRECT
        return is_mostly_direct or (budget < _ENOUGH_TO_FIND and not self._has_found)

    def _search(
        self, prober: Prober, locations: Sequence[Location | None], start: Design | None, random: np.random.Generator
    ) -> Refined:
        planner, cells, goal = self._planner, self._planner.layout.cells, self._planner.goal
        priors = [planner.prior(user, location) for user, location in enumerate(locations)]
        streams = goal.stream_count(len(priors))

        def aim(learned: Sequence[Channel | None]) -> tuple[Complex, Integers]:
            channels = _still_there(learned, prober)
            if not any(channels[user] for user in planner.served):  # there is nothing to go by but the model
                design = start or planner.plan(locations).design
                return design.beams[:, planner.array.tx_antennas], planner.setting_of(design.states)
            noises = noise_powers(planner, prober, channels) if len(channels) > 1 else [1.0]
            return aim_for(goal, cells, noises, planner.avoided_models)(channels)

        for_nulls = null_budget(prober, planner.known, goal, len(priors))
        for_streams = 0 if prober.can_listen else min(streams - 1, prober.left - for_nulls - 1)
        prober.left -= for_nulls + for_streams
        refined = self._guided.refine(prober, priors, aim, random)
        refined = replace(refined, users=_still_there(refined.users, prober))
        if for_nulls:
            prober.left += for_nulls
            noises = noise_powers(planner, prober, [found.channel if found else None for found in refined.users])
            refined = deepen(prober, planner.known, refined, goal, noises, planner.avoided_models)
        if planner.survey and (stale := stale_warning(planner.known, priors, prober.trials, refined.users)):
            refined = replace(refined, warnings=(*refined.warnings, stale))
        return refined


def _still_there(by_user: Sequence[Entry | None], prober: Prober) -> list[Entry | None]:
    """With None for each user whose device has failed since the cycle began."""
    latest = prober.trials[-1].measurements if prober.trials else by_user
    return [entry if measurement else None for entry, measurement in zip(by_user, latest, strict=True)]


class TaskRefinement:
    """Measures the start, lets the refiner work, measures its answer, and ends on the better of the two."""

    def __init__(self, planner: Planner, refiner: Refiner) -> None:
        self._planner, self._refiner = planner, refiner
        self._held: tuple[Complex, Integers] | None = None

    def refine(
        self, prober: Prober, locations: Sequence[Location | None], start: Design | None, random: np.random.Generator
    ) -> Refined:
        planner, cells, first_user = self._planner, self._planner.layout.cells, self._planner.served[0]
        if start is None or start.streams is not None:
            raise InputError('A refiner tunes one stream, so it cannot work with method.streams = "each".')
        # What the last cycle found is a better start than the open loop.
        begun = self._held or (start.weights[planner.array.tx_antennas], planner.setting_of(start.states))
        first, budget, powers = self._measure(prober, *begun), prober.left - 1, list[float]()
        first_power = self._power(first)

        def checked(given: object) -> tuple[Complex, Integers]:
            weights, setting = own_setting(given, len(begun[0]), cells)
            return weights / np.linalg.norm(weights), setting

        def read(weights: Complex, setting: Integers) -> float:
            if len(powers) >= budget:
                raise InputError(f"The refinement asked for more than its budget of {budget} readings.")
            powers.append(self._power(self._measure(prober, *checked((weights, setting)))))
            return powers[-1]

        location, prior = planner.assumed(first_user, locations[first_user]), planner.prior(first_user, None)
        task = Task(
            site=planner.site,
            cells=cells,
            weights=begun[0].copy(),
            setting=begun[1].copy(),
            power=first_power,
            read=read,
            budget=budget,
            location=location,
            random=random,
            region_m=prior.region_m,
            reading_snr_db=planner.config.model.reading_snr_db,
            step_m=prior.step_m,
            pose_std_m=planner.pose_std_m(location),
        )
        found = checked(self._refiner(task))
        last = self._measure(prober, *found)
        (weights, setting), best = (found, last) if self._power(last) >= first_power else (begun, first)
        self._held = weights, setting
        noise = 10 ** (-task.reading_snr_db / 20)
        fitted_noise = math.sqrt(self._power(best)) * (_LUCK + 3 * noise) < math.sqrt(max(powers, default=0))
        return Refined(self._answering(best, weights)[None], setting, [], (_UNSETTLED,) if fitted_noise else ())

    def _measure(self, prober: Prober, weights: Complex, setting: Integers) -> Trial:
        return prober.listen(setting) if prober.can_listen else prober.read(weights, setting)

    def _power(self, trial: Trial) -> float:
        """That of the weakest user who was heard, against their priority."""
        users, measured = self._planner.users, trial.measurements
        powers = [each.power / users[user].priority for user in self._planner.served if (each := measured[user])]
        return min(powers, default=0.0)

    def _answering(self, trial: Trial, weights: Complex) -> Complex:
        """On a reciprocal bench, a capture of a lone user gives the best weights. Otherwise they stay as they are."""
        heard, sending = trial.measurements[0], self._planner.array.tx_antennas
        if len(trial.measurements) > 1 or not (heard and heard.listened and self._planner.known.reciprocal):
            return weights
        entries = heard.beams[:, sending].any(axis=1)
        if entries.sum() < len(sending) or len(set(heard.groups[entries])) > 1 or not heard.values[entries].any():
            return weights
        answer = (heard.values @ heard.beams[:, sending]).conj()
        return answer / np.linalg.norm(answer)
