"""Which output drives which element: the wiring under which the measured gains are the line of sight's wavefronts.

Every turn and mirror of a wavefront is a wavefront again, so each wiring is weighed together with the pose that suits
it best. A wrong one needs a pose far from the described one, or has the wrong curvature.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from irs_testbed.method.model import Mounting, Wiring
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.survey.pose import Peak, PoseFit, View, aimed, fitted, peaks_of
from irs_testbed.method.survey.response import Response, main_gains

RIVAL_COST = 6.0
"""An answer whose cost is within this of the best one's is not ruled out."""
_CHANGE_COST = 3.0  # for each board that is not as described: about the log of the number of other ways
_SIGN_COST = 1.5
_REACHES = (np.inf, 0.25)  # a strong reflection may outshine the line of sight, so a near peak is tried as well
_FIRST_WINDOW = 256  # elements over which a wrong pose still leaves nearly a plane wave
_MOST_STARTS = 24

Signs = Literal["known", "common", "each"]
"""Whether the sign of the phases is known, is unknown but the same at all places, or is unknown at each."""


@dataclass(frozen=True, eq=False)
class Arrangement:
    """One answer: how every board hangs, and where the surface is."""

    wirings: tuple[Wiring, ...]
    flipped: tuple[bool, ...]
    """For each place, whether its phases have the opposite sign."""
    pose: PoseFit
    cost: float = 0.0

    @property
    def elements(self) -> Integers:
        return np.concatenate([wiring.elements for wiring in self.wirings])


def likeness(first: Response, second: Response) -> float:
    """From 0 to 1: how alike two sets of gains are, up to a factor and the sign, with their noise allowed for."""
    a, b = (main_gains(each.gains)[each.switches] * (each.switches >= 0) for each in (first, second))
    shared = np.abs(np.array([a, a.conj()]) @ b).max() / (np.linalg.norm(a) * np.linalg.norm(b))
    return min(1.0, float(shared**2 / (_clean_share(first) * _clean_share(second))))


def _clean_share(response: Response) -> float:
    return max(0.5, 1 - response.error_share)


def sight_share(shares: Sequence[float], responses: Sequence[Response]) -> float:
    """The mean of each place's share of the gains' power that the line of sight explains, less the noise."""
    clean = [_clean_share(each) for each in responses]
    return min(1.0, float(np.mean(np.array(shares) / clean)))


class WiringSearch:
    def __init__(self, described: PoseFit, responses: Sequence[Response], wirings: Sequence[Sequence[Wiring]]) -> None:
        """`wirings` lists, for each board, every way in which it may hang, with the described one first."""
        self._described, self._responses, self._wirings = described, responses, wirings
        self._gains = [main_gains(each.gains) for each in responses]
        self._boards = np.repeat(np.arange(len(wirings)), [len(each[0].elements) for each in wirings])
        self._slots = {each[0].mounting.at: board for board, each in enumerate(wirings)}
        self._as_described = {way for each in wirings for way in each if np.array_equal(way.elements, each[0].elements)}

    def ranked(self, signs: Signs) -> list[Arrangement]:
        """The best answer, and then its rivals."""
        everywhere = np.ones(len(self._boards), bool)
        starts = [(each, everywhere) for each in self._starts(self._uniform(), everywhere, signs)]
        # Where elements are switched in groups, a peak says little of the pose, so the described one is tried too.
        described = Arrangement(self._uniform()[0], (False,) * len(self._responses), self._described)
        starts.append((self._refitted(described, everywhere), everywhere))
        if len(self._wirings) > 1:
            board = self._strongest_board()
            anchor, rest = self._boards == board, [each[0] for each in self._wirings]
            alone = [(*rest[:board], wiring, *rest[board + 1 :]) for wiring in self._wirings[board]]
            starts += [(each, anchor) for each in self._starts(alone, anchor, signs)]
        distinct: dict[tuple[bytes, bool], Arrangement] = {}
        for each in sorted((self._finished(*start, signs) for start in starts), key=lambda each: each.cost):
            distinct.setdefault((self._laid_out(each), signs == "common" and each.flipped[0]), each)
        answers = list(distinct.values())
        return [each for each in answers if each.cost < answers[0].cost + RIVAL_COST]

    def as_described(self, pose: PoseFit, signs: Signs) -> Arrangement:
        """The described wiring, with the signs that suit it, and the best pose near this one."""
        start, everywhere = Arrangement(self._uniform()[0], (), pose), np.ones(len(self._boards), bool)
        places, flips = len(self._responses), (False,) if signs == "known" else (False, True)
        tried = [self._refitted(replace(start, flipped=(flip,) * places), everywhere) for flip in flips]
        if signs == "each":
            flipped = tuple(b > a for a, b in zip(*(each.pose.shares for each in tried), strict=True))
            tried.append(self._refitted(replace(start, flipped=flipped), everywhere))
        return min(tried, key=lambda each: each.pose.cost + _SIGN_COST * (signs == "common" and each.flipped[0]))

    def are_alike(self, first: Arrangement, second: Arrangement) -> bool:
        """Whether they differ in nothing but the pose."""
        return self._laid_out(first) == self._laid_out(second) and first.flipped == second.flipped

    def views(self, arrangement: Arrangement, outputs: np.ndarray | bool = True) -> list[View]:
        views = []
        for place, (response, gains) in enumerate(zip(self._responses, self._gains, strict=True)):
            seen = outputs & (response.switches >= 0)
            rows, switches = np.unique(response.switches[seen], return_inverse=True)
            signed = gains[rows].conj() if arrangement.flipped[place] else gains[rows]
            views.append(View(self._described.places_m[place], arrangement.elements[seen], switches, signed))
        return views

    def _uniform(self) -> list[tuple[Wiring, ...]]:
        """The described wiring; and every board in its own place, all hung alike."""
        alike: dict[Mounting, list[Wiring]] = {}
        for wirings in self._wirings:
            for wiring in wirings:
                if wiring.mounting.at == wirings[0].mounting.at:
                    alike.setdefault(replace(wiring.mounting, at=(0, 0)), []).append(wiring)
        described = tuple(wirings[0] for wirings in self._wirings)
        return [described, *(tuple(each) for each in alike.values() if len(each) == len(described))]

    def _strongest_board(self) -> int:
        switches = self._responses[0].switches
        return int(np.bincount(self._boards, np.abs(self._gains[0][switches]) ** 2 * (switches >= 0)).argmax())

    def _starts(self, choices: Sequence[tuple[Wiring, ...]], outputs: np.ndarray, signs: Signs) -> list[Arrangement]:
        """The wirings that show the clearest wavefronts on these outputs, each with a pose that suits it."""
        tried = []
        distinct = {np.concatenate([each.elements for each in wirings]).tobytes(): wirings for wirings in choices[::-1]}
        for wirings in distinct.values():
            arrangement = Arrangement(wirings, (False,) * len(self._responses), self._described)
            window = self._window(arrangement, outputs, _FIRST_WINDOW)
            for flipped, peaks in self._signed_peaks(self.views(arrangement, window), signs):
                evidence = sum(peak.evidence for peak in peaks)
                tried.append((evidence, replace(arrangement, flipped=flipped), window, peaks))
        clearest, starts = max(each[0] for each in tried), []
        for evidence, arrangement, window, peaks in tried:
            if evidence >= clearest - 0.6 * abs(clearest) - RIVAL_COST:
                views = self.views(arrangement, window)
                starts.append(replace(arrangement, pose=fitted(aimed(arrangement.pose, views, peaks), views)))
        return sorted(starts, key=lambda each: each.pose.cost)[:_MOST_STARTS]

    def _signed_peaks(self, views: list[View], signs: Signs) -> Iterator[tuple[tuple[bool, ...], list[Peak]]]:
        pose, places = self._described, range(len(views))
        choices = [views] if signs == "known" else [views, [replace(each, gains=each.gains.conj()) for each in views]]
        peaks = [[peaks_of(pose, place, each[place], _REACHES) for place in places] for each in choices]
        seen = set()
        for reach, flip in itertools.product(range(len(_REACHES)), range(len(choices))):
            flipped = (bool(flip),) * len(views)
            if signs == "each":
                flipped = tuple(peaks[1][n][reach].evidence > peaks[0][n][reach].evidence for n in places)
            chosen = [peaks[flipped[place]][place][reach] for place in places]
            if (key := (flipped, *(peak.evidence for peak in chosen))) not in seen:
                seen.add(key)
                yield flipped, chosen

    def _window(self, arrangement: Arrangement, outputs: np.ndarray, count: int) -> np.ndarray:
        """Those `count` of the outputs whose elements are nearest to their middle."""
        local_m = self._described.site.surface.local_m[arrangement.elements]
        distance = np.linalg.norm(local_m - local_m[outputs].mean(axis=0), axis=1)
        return outputs & (distance <= np.sort(distance[outputs])[:count][-1])

    def _finished(self, arrangement: Arrangement, outputs: np.ndarray, signs: Signs) -> Arrangement:
        """Widen the view step by step to the whole surface, and give each board the wiring that suits it."""
        count, everywhere = _FIRST_WINDOW, np.ones_like(outputs)
        while count < outputs.sum():
            count *= 3
            arrangement = self._refitted(arrangement, self._window(arrangement, outputs, count))
        for _ in range(3 if len(self._wirings) > 1 else 0):
            before, arrangement = arrangement, self._remounted(arrangement, outputs)
            if arrangement.wirings == before.wirings and outputs.all():
                break
            arrangement, outputs = self._refitted(arrangement, everywhere), everywhere
        cost = arrangement.pose.cost + _CHANGE_COST * len(set(arrangement.wirings) - self._as_described)
        return replace(arrangement, cost=cost + _SIGN_COST * (signs == "common" and arrangement.flipped[0]))

    def _refitted(self, arrangement: Arrangement, outputs: np.ndarray) -> Arrangement:
        return replace(arrangement, pose=fitted(arrangement.pose, self.views(arrangement, outputs)))

    def _remounted(self, arrangement: Arrangement, trusted: np.ndarray) -> Arrangement:
        """Each board in the slot, and with the turn, that agree best with the wavefronts on the `trusted` outputs."""
        from scipy.optimize import linear_sum_assignment

        measured, expected = self._both(arrangement, trusted)
        best: tuple[float, tuple[Wiring, ...]] = (np.inf, arrangement.wirings)
        for element_map in dict.fromkeys(wiring.mounting.element_map for wiring in self._wirings[0]):
            costs = np.full((len(self._wirings),) * 2, 1e9)
            chosen: dict[tuple[int, int], Wiring] = {}
            for board, wirings in enumerate(self._wirings):
                own = measured[:, self._boards == board]
                for wiring in (each for each in wirings if each.mounting.element_map == element_map):
                    slot = self._slots[wiring.mounting.at]
                    misfit = np.sum(np.abs(own - expected[:, wiring.elements]) ** 2)
                    if (cost := misfit + _CHANGE_COST * (wiring not in self._as_described)) < costs[board, slot]:
                        costs[board, slot], chosen[board, slot] = cost, wiring
            boards, slots = linear_sum_assignment(costs)
            if (total := float(costs[boards, slots].sum())) < min(best[0], 1e9):
                best = total, tuple(chosen[pair] for pair in zip(boards.tolist(), slots.tolist(), strict=True))
        return replace(arrangement, wirings=best[1])

    def _both(self, arrangement: Arrangement, trusted: np.ndarray) -> tuple[Complex, Complex]:
        """Places x outputs as measured, and places x elements as expected, in units in which a misfit is a cost."""
        measured = np.zeros((len(self._responses), len(self._boards)), complex)
        expected = np.zeros_like(measured)
        for place, view in enumerate(self.views(arrangement)):
            seen, sight = self._responses[place].switches >= 0, arrangement.pose.sight(place)
            measured[place, seen] = view.gains[view.switches]
            own, known = measured[place, trusted], sight[arrangement.elements[trusted]]
            factor = np.vdot(known, own) / np.vdot(known, known)
            scatter = np.mean(np.abs(own - factor * known) ** 2) + 0.02 * np.mean(np.abs(own) ** 2) + 1e-30
            weight = np.sqrt(view.count / (scatter * len(sight)))
            measured[place], expected[place] = measured[place] * weight, factor * sight * weight
        return measured, expected

    def _laid_out(self, arrangement: Arrangement) -> bytes:
        """Each element's group. Wirings that differ only within a group of elements are the same."""
        switches: Real = np.empty((len(self._responses), len(self._boards)))
        switches[:, arrangement.elements] = [each.switches for each in self._responses]
        return switches.tobytes()
