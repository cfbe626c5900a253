"""Where to stand next."""

from collections.abc import Callable, Sequence

import numpy as np

from irs_testbed.method.geometry import direction_of, unit
from irs_testbed.method.ndarrays import Complex, Real
from irs_testbed.method.survey.pose import PoseFit
from irs_testbed.method.survey.wiring import Arrangement

_AZIMUTHS_DEG = np.array([-35, -22, -10, 10, 22, 35])  # on an axis, a mirror across it does not show
_ELEVATIONS_DEG = np.array([-20, -12, -5, 5, 12, 20])
_WIDTHS_AWAY = 1.6  # near enough for the wavefront to curve, and for the line of sight to outshine the room
_NEAREST_M = 0.8
_MOST_RISE_M = 0.6  # above or below the surface's centre: what a tripod can do


def next_place(pose: PoseFit, rivals: Sequence[Arrangement], is_possible: Callable[[Real], bool]) -> Real | None:
    """In the room, to a centimetre. `rivals` are the answers still open, with the best one first.

    It is a place at which the rivals predict different things, far in angle from the places so far, from the base
    station, whose view the user would block, and from the mirror's direction, where a mirrored board looks the same.
    """
    panel = pose.panel
    distance_m = max(_NEAREST_M, _WIDTHS_AWAY * float(np.ptp(panel.local_m, axis=0).max()))
    local_m = distance_m * direction_of(_AZIMUTHS_DEG[:, None], _ELEVATIONS_DEG).reshape(-1, 3)
    places_m = panel.position_m + local_m @ panel.axes
    taken = unit(np.vstack([pose.ends_m[:1] * [-1, -1, 1], pose.ends_m]))

    def merit(place_m: Real) -> tuple[bool, float]:
        apart = np.linalg.norm(taken - panel.direction_to(place_m), axis=1)
        predictions = [_predicted(each, place_m) for each in rivals]
        unlike = min((1 - abs(np.vdot(predictions[0], each)) for each in predictions[1:]), default=1.0)
        return abs(place_m[2] - panel.position_m[2]) <= _MOST_RISE_M, float(unlike * apart.min() * apart.mean())

    possible = [each for each in places_m.round(2) if is_possible(each)]
    return max(possible, key=merit) if possible else None


def _predicted(arrangement: Arrangement, place_m: Real) -> Complex:
    """Each output's gain there, of unit norm."""
    pose, elements = arrangement.pose, arrangement.elements
    gains = pose.sight_to(pose.panel.to_local(place_m), elements)
    return (gains.conj() if arrangement.flipped[0] else gains) / np.linalg.norm(gains)
