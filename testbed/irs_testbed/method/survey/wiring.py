"""Which output drives which element: the wiring under which the measured gains are the line of sight's wavefronts.

Every turn and mirror of a wavefront is a wavefront again, so each wiring is weighed together with the pose that suits
it best. A wrong one needs a pose far from the described one, or has the wrong curvature.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.survey.pose import Peak, Pose, View, aimed, fitted, peaks_of
from irs_testbed.method.survey.response import Response, signature_of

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
class Mount:
    """One way in which a board may hang and be wired."""

    slot: int
    """The number of the tile whose place it takes."""
    element_map: str
    rotation_deg: int
    mirror: bool
    elements: Integers
    """The element that each of its outputs then drives."""
    described: bool


@dataclass(frozen=True, eq=False)
class Hanging:
    mounts: tuple[Mount, ...]
    flipped: tuple[bool, ...]
    """For each place, whether its phases have the opposite sign."""
    pose: Pose
    cost: float = 0.0

    @property
    def elements(self) -> Integers:
        return np.concatenate([mount.elements for mount in self.mounts])


def main_gains(response: Response) -> Complex:
    """For each switch, its gain in the one beam of the base station that carries the most."""
    return response.gains @ signature_of(response.gains).conj()


def likeness(first: Response, second: Response) -> float:
    """From 0 to 1: how alike two sets of gains are, up to a factor and the sign, with their noise allowed for."""
    a, b = (main_gains(each)[each.switches] * (each.switches >= 0) for each in (first, second))
    shared = np.abs(np.array([a, a.conj()]) @ b).max() / (np.linalg.norm(a) * np.linalg.norm(b))
    return min(1.0, float(shared**2 / (_clean_share(first) * _clean_share(second))))


def _clean_share(response: Response) -> float:
    return max(0.5, 1 - response.error_share / len(response.groups))


def sight_share(pose: Pose, responses: Sequence[Response]) -> float:
    """The share of the gains' power that the line of sight explains, with the noise in them allowed for."""
    clean = [_clean_share(each) for each in responses]
    return min(1.0, float(np.mean(np.array(pose.shares) / clean)))


class WiringSearch:
    def __init__(self, described: Pose, responses: Sequence[Response], mounts: Sequence[Sequence[Mount]]) -> None:
        """`mounts` lists, for each board, every way in which it may hang, with the described one first."""
        self._described, self._responses, self._mounts = described, responses, mounts
        self._gains = [main_gains(each) for each in responses]
        self._boards = np.repeat(np.arange(len(mounts)), [len(each[0].elements) for each in mounts])

    def ranked(self, signs: Signs) -> list[Hanging]:
        """The best answer, and then its rivals."""
        everywhere = np.ones(len(self._boards), bool)
        starts = [(each, everywhere) for each in self._starts(self._uniform(), everywhere, signs)]
        # Where elements are switched in groups, a peak says little of the pose, so the described one is tried too.
        described = Hanging(self._uniform()[0], (False,) * len(self._responses), self._described)
        starts.append((self._refitted(described, everywhere), everywhere))
        if len(self._mounts) > 1:
            board = self._strongest_board()
            anchor, rest = self._boards == board, [each[0] for each in self._mounts]
            alone = [(*rest[:board], mount, *rest[board + 1 :]) for mount in self._mounts[board]]
            starts += [(each, anchor) for each in self._starts(alone, anchor, signs)]
        distinct: dict[tuple[bytes, bool], Hanging] = {}
        for each in sorted((self._finished(*start, signs) for start in starts), key=lambda each: each.cost):
            distinct.setdefault((self._laid_out(each), signs == "common" and each.flipped[0]), each)
        answers = list(distinct.values())
        return [each for each in answers if each.cost < answers[0].cost + RIVAL_COST]

    def views(self, hanging: Hanging, outputs: np.ndarray | bool = True) -> list[View]:
        views = []
        for place, (response, gains) in enumerate(zip(self._responses, self._gains, strict=True)):
            seen = outputs & (response.switches >= 0)
            rows, switches = np.unique(response.switches[seen], return_inverse=True)
            signed = gains[rows].conj() if hanging.flipped[place] else gains[rows]
            views.append(View(self._described.places_m[place], hanging.elements[seen], switches, signed))
        return views

    def _uniform(self) -> list[tuple[Mount, ...]]:
        """The described wiring; and every board in its own place, all hung alike."""
        alike: dict[tuple[str, int, bool], list[Mount]] = {}
        for board, mounts in enumerate(self._mounts):
            for mount in mounts:
                if mount.slot == board:
                    alike.setdefault((mount.element_map, mount.rotation_deg, mount.mirror), []).append(mount)
        described = tuple(mounts[0] for mounts in self._mounts)
        return [described, *(tuple(each) for each in alike.values() if len(each) == len(described))]

    def _strongest_board(self) -> int:
        switches = self._responses[0].switches
        return int(np.bincount(self._boards, np.abs(self._gains[0][switches]) ** 2 * (switches >= 0)).argmax())

    def _starts(self, wirings: Sequence[tuple[Mount, ...]], outputs: np.ndarray, signs: Signs) -> list[Hanging]:
        """The wirings that show the clearest wavefronts on these outputs, each with a pose that suits it."""
        tried = []
        distinct = {np.concatenate([each.elements for each in mounts]).tobytes(): mounts for mounts in wirings[::-1]}
        for mounts in distinct.values():
            hanging = Hanging(mounts, (False,) * len(self._responses), self._described)
            window = self._window(hanging, outputs, _FIRST_WINDOW)
            for flipped, peaks in self._signed_peaks(self.views(hanging, window), signs):
                tried.append((sum(peak.evidence for peak in peaks), replace(hanging, flipped=flipped), window, peaks))
        clearest, starts = max(each[0] for each in tried), []
        for evidence, hanging, window, peaks in tried:
            if evidence >= clearest - 0.6 * abs(clearest) - RIVAL_COST:
                views = self.views(hanging, window)
                starts.append(replace(hanging, pose=fitted(aimed(hanging.pose, views, peaks), views)))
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

    def _window(self, hanging: Hanging, outputs: np.ndarray, count: int) -> np.ndarray:
        """Those `count` of the outputs whose elements are nearest to their middle."""
        local_m = self._described.site.surface.local_m[hanging.elements]
        distance = np.linalg.norm(local_m - local_m[outputs].mean(axis=0), axis=1)
        return outputs & (distance <= np.sort(distance[outputs])[:count][-1])

    def _finished(self, hanging: Hanging, outputs: np.ndarray, signs: Signs) -> Hanging:
        """Widen the view step by step to the whole surface, and give each board the mount that suits it."""
        count, everywhere = _FIRST_WINDOW, np.ones_like(outputs)
        while count < outputs.sum():
            count *= 3
            hanging = self._refitted(hanging, self._window(hanging, outputs, count))
        for _ in range(3 if len(self._mounts) > 1 else 0):
            before, hanging = hanging, self._remounted(hanging, outputs)
            if hanging.mounts == before.mounts and outputs.all():
                break
            hanging, outputs = self._refitted(hanging, everywhere), everywhere
        cost = hanging.pose.cost + _CHANGE_COST * sum(not mount.described for mount in hanging.mounts)
        return replace(hanging, cost=cost + _SIGN_COST * (signs == "common" and hanging.flipped[0]))

    def _refitted(self, hanging: Hanging, outputs: np.ndarray) -> Hanging:
        return replace(hanging, pose=fitted(hanging.pose, self.views(hanging, outputs)))

    def _remounted(self, hanging: Hanging, trusted: np.ndarray) -> Hanging:
        """Each board in the slot, and with the turn, that agree best with the wavefronts on the `trusted` outputs."""
        from scipy.optimize import linear_sum_assignment

        measured, expected = self._both(hanging, trusted)
        best: tuple[float, tuple[Mount, ...]] = (np.inf, hanging.mounts)
        for element_map in dict.fromkeys(mount.element_map for mount in self._mounts[0]):
            costs = np.full((len(self._mounts),) * 2, 1e9)
            chosen: dict[tuple[int, int], Mount] = {}
            for board, mounts in enumerate(self._mounts):
                own = measured[:, self._boards == board]
                for mount in (each for each in mounts if each.element_map == element_map):
                    misfit = np.sum(np.abs(own - expected[:, mount.elements]) ** 2)
                    if (cost := misfit + _CHANGE_COST * (not mount.described)) < costs[board, mount.slot]:
                        costs[board, mount.slot], chosen[board, mount.slot] = cost, mount
            boards, slots = linear_sum_assignment(costs)
            if (total := float(costs[boards, slots].sum())) < min(best[0], 1e9):
                best = total, tuple(chosen[pair] for pair in zip(boards.tolist(), slots.tolist(), strict=True))
        return replace(hanging, mounts=best[1])

    def _both(self, hanging: Hanging, trusted: np.ndarray) -> tuple[Complex, Complex]:
        """Places x outputs as measured, and places x elements as expected, in units in which a misfit is a cost."""
        measured = np.zeros((len(self._responses), len(self._boards)), complex)
        expected = np.zeros_like(measured)
        for place, view in enumerate(self.views(hanging)):
            seen, sight = self._responses[place].switches >= 0, hanging.pose.sight(place)
            measured[place, seen] = view.gains[view.switches]
            own, known = measured[place, trusted], sight[hanging.elements[trusted]]
            factor = np.vdot(known, own) / np.vdot(known, known)
            scatter = np.mean(np.abs(own - factor * known) ** 2) + 0.02 * np.mean(np.abs(own) ** 2) + 1e-30
            weight = np.sqrt(view.count / (scatter * len(sight)))
            measured[place], expected[place] = measured[place] * weight, factor * sight * weight
        return measured, expected

    def _laid_out(self, hanging: Hanging) -> bytes:
        """Each element's switch. Wirings that differ only within a group of elements are the same."""
        switches: Real = np.empty((len(self._responses), len(self._boards)))
        switches[:, hanging.elements] = [each.switches for each in self._responses]
        return switches.tobytes()
