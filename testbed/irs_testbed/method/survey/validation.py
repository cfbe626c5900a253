"""Whether a wiring and a pose deserve belief. The search always has a best answer, even if none is right.

A wiring that is partly right explains as much as a right one does in a reflective room. But a reflection changes the
gains' sizes as much as their phases, while an output that drives another element has the right size and a wrong phase.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from irs_testbed.method.ndarrays import Complex
from irs_testbed.method.survey.pose import PoseFit, View, fitted

_PHASE_ERRORS = 0.08  # 23 degrees rms: a bowed panel, a horn's own front, and cells that differ from one another
_CHANGING_PHASE_ERRORS = 0.025  # 13 degrees rms: those of them that change from place to place
_STRONG_ECHOES, _STRONG_SHARED_ECHOES = 14.0, 8.0  # the next order, in which phases scatter faster than sizes


def predicted_shares(pose: PoseFit, views: Sequence[View]) -> list[float]:
    """For each place, the share of the gains' power that is predicted by a pose fitted to the other half of them."""
    random = np.random.default_rng(0)
    halves = [random.permutation(len(view.gains)) % 2 == 0 for view in views]
    overlaps, powers = np.zeros(len(views), complex), np.zeros(len(views))
    for trained in (halves, [~half for half in halves]):
        tried = fitted(pose, [view.only(rows) for view, rows in zip(views, trained, strict=True)])
        for place, (view, rows) in enumerate(zip(views, trained, strict=True)):
            sight = view.cells.gather(tried.sight(place, view.elements))
            predicted = sight[~rows] * np.exp(1j * np.angle(np.vdot(sight[rows], view.gains[rows])))
            overlaps[place] += np.vdot(predicted, view.gains[~rows])
            powers[place] += np.vdot(predicted, predicted).real
    measured = np.array([np.vdot(view.gains, view.gains).real for view in views])
    return (np.maximum(overlaps.real, 0) ** 2 / (powers * measured + 1e-300)).tolist()


def predictive_score(pose: PoseFit, views: Sequence[View]) -> float:
    """The log of the likelihood of those predictions, and of the errors that the pose needs for them."""
    shares = predicted_shares(pose, views)
    return float(sum(view.evidence(share) for view, share in zip(views, shares, strict=True))) - pose.surprise / 2


def has_stray_phases(pose: PoseFit, views: Sequence[View]) -> bool:
    """Whether the phases miss the line of sight by more than reflections and noise can account for.

    Each place is held against the model. So is the ratio of each two places, in which all that they share cancels:
    dead elements, a horn's taper, and the reflections on the base station's side.
    """
    gains, sights = np.zeros((2, len(views), len(pose.site.surface.local_m)), complex)
    for place, view in enumerate(views):
        gains[place, view.elements] = view.gains[view.switches]
        sights[place, view.elements] = view.cells.gather(pose.sight(place, view.elements))[view.switches]
    pairs = [(gains[a] * sights[b], gains[b] * sights[a]) for a, b in itertools.combinations(range(len(views)), 2)]
    return _phase_excess(list(zip(gains, sights, strict=True)), _STRONG_ECHOES) > _PHASE_ERRORS or (
        bool(pairs) and _phase_excess(pairs, _STRONG_SHARED_ECHOES) > _CHANGING_PHASE_ERRORS
    )


def _phase_excess(pairs: Sequence[tuple[Complex, Complex]], next_order: float) -> float:
    """Errors that are alike in size and in phase lower a correlation twice as far as they lower that of the sizes."""
    products = np.array([a * b.conj() / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300) for a, b in pairs])
    by_size, in_all = 1 - np.abs(products).sum(axis=1).mean(), 1 - np.abs(products.sum(axis=1)).mean()
    by_chance = 3 * by_size / np.sqrt(products.shape[1])
    return float(in_all - 2 * by_size - next_order * by_size**2 - by_chance)
