"""What a survey cannot tell, or has reason to distrust. Every cycle repeats these until they are settled."""

from collections.abc import Sequence

import numpy as np

from irs_testbed.files.survey.stored import Finding, Visit
from irs_testbed.method.model import Mounting
from irs_testbed.method.survey.pose import PoseFit, View
from irs_testbed.method.survey.response import Response
from irs_testbed.method.survey.validation import has_stray_phases, predicted_shares
from irs_testbed.method.survey.wiring import Arrangement, sight_share

_LEAST_SIGHT_SHARE = 0.18  # a wiring with every other row right explains up to a quarter
_CLEAR_SIGHT_SHARE = 0.3
_ODD_ONE_OUT = 0.35  # of the other places' share
_MOST_SURPRISE = 32.0  # the chi-square of the pose's and the places' errors, beyond what more places add
_NAMED_RIVALS = 3

LEFT_OUT = "place"
"""The topic of a place that contradicts the others."""
BEGUN_AGAIN = (
    "The gains at a place that was measured again were not the earlier ones, so a panel had been moved or rewired. "
    "The earlier survey was stale, and this one began there."
)
_DESCRIPTION_STAYS = "The described wiring and pose stay in use, and are not confirmed."
_NOT_ANY_WIRING = Finding(
    "doubt",
    "wiring",
    "The surface responds, but no known wiring fits: under no built-in wiring do its gains look like the line of "
    f"sight. {_DESCRIPTION_STAYS} A board with a map of its own needs that map as a file in surface.element_map. "
    "Otherwise check the places that you told, base_station.position_m, carrier_hz and surface.spacing_m, and that "
    "nothing stands between the surface and the base station or the user.",
)
_UNRESOLVED = Finding(
    "doubt",
    "wiring",
    "The surface responds, but the measurements are too few, too noisy or too alike to tell its elements apart. "
    f"{_DESCRIPTION_STAYS} Stand nearer or raise the level; a log needs more patterns, and random ones.",
)


def place_text(position_m: Sequence[float]) -> str:
    """As --user takes it."""
    return ",".join(f"{round(each, 3) + 0:g}" for each in position_m)


def unanswered(visits: Sequence[Visit]) -> list[Finding]:
    """Where the measurements said too little to begin on the wiring."""
    responses = [each.response for each in visits]
    unresolved = any(each.responds for each in responses) and not any(each.is_resolved for each in responses)
    return [*(_unresponsive(each) for each in visits if not each.response.responds), *[_UNRESOLVED] * unresolved]


def _unresponsive(visit: Visit) -> Finding:
    detail = (
        f"The surface does nothing that shows at {place_text(visit.position_m)}: no pattern predicts a "
        "measurement. Check the cells' supply and cables, that the user and the base station both see its front, "
        "and that nothing moves. If the noise hides it, stand nearer or raise the level."
    )
    return Finding("fault", "surface", detail)


def left_out(visit: Visit) -> Finding:
    detail = (
        f"What was measured at {place_text(visit.position_m)} does not fit the other places, and is left out. Check "
        "the place that you told, and survey again. If a panel was moved or rewired, begin again with --new."
    )
    return Finding("doubt", LEFT_OUT, detail)


def objections_to(pose: PoseFit, views: Sequence[View], responses: Sequence[Response]) -> list[Finding]:
    """Why the best answer must not be adopted, if it must not."""
    shares, objections = np.array(pose.shares), []
    if sight_share(predicted_shares(pose, views), responses) < _LEAST_SIGHT_SHARE or has_stray_phases(pose, views):
        objections.append(_NOT_ANY_WIRING)
    if shares.min() < _ODD_ONE_OUT * np.median(shares) or pose.surprise > _MOST_SURPRISE + 3 * len(shares):
        detail = (
            "No likely pose suits all the places. One may have been told wrongly "
            f"({place_text(pose.places_m[shares.argmin()])} fits worst), a panel may have moved between them, or the "
            "bench file is off by more than half a metre or 30 degrees. Check those, and begin again with --new."
        )
        objections.append(Finding("doubt", "pose", detail if objections else f"{detail} {_DESCRIPTION_STAYS}"))
    return objections


def questions_of(rivals: Sequence[Arrangement], responses: Sequence[Response]) -> list[Finding]:
    """`rivals` has the best answer first."""
    pose, questions = rivals[0].pose, []
    if len(rivals) > 1:
        others = "; or ".join(_told_apart(each, rivals[0]) for each in rivals[1 : 1 + _NAMED_RIVALS])
        detail = (
            f"The places so far cannot tell the likeliest wiring, which is in use, from: {others}. "
            "Add the place that `irs-testbed survey` suggests."
        )
        questions.append(Finding("doubt", "wiring", detail))
    if (share := sight_share(pose.shares, responses)) < _CLEAR_SIGHT_SHARE:
        detail = (
            f"The best wiring explains only {share:.0%} of the field as the line of sight, so it may be only partly "
            "right. Either the room reflects very strongly, or the board has a map of its own."
        )
        questions.append(Finding("doubt", "wiring", detail))
    return questions


def _told_apart(rival: Arrangement, best: Arrangement) -> str:
    parts = []
    for number, (wiring, other) in enumerate(zip(rival.wirings, best.wirings, strict=True)):
        if not np.array_equal(wiring.elements, other.elements):
            tile = f"tile {number} at {list(wiring.mounting.at)}, " if len(best.wirings) > 1 else ""
            parts.append(tile + mounting_text(wiring.mounting))
    if rival.flipped != best.flipped:
        parts.append("phases of the other sign")
    return " with ".join(parts[:_NAMED_RIVALS])


def mounting_text(mounting: Mounting) -> str:
    turn = {0: "upright", 180: "upside down"}.get(mounting.rotation_deg, f"turned by {mounting.rotation_deg} degrees")
    return f'{turn}, {"mirrored" if mounting.mirror else "not mirrored"}, wired as "{mounting.element_map}"'
