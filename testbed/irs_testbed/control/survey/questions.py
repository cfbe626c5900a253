"""What a survey cannot tell, or has reason to distrust. Every cycle repeats these until they are settled."""

from collections.abc import Sequence

import numpy as np

from irs_testbed.files.survey.stored import Finding, Visit
from irs_testbed.method.model import Mounting
from irs_testbed.method.survey.response import Response
from irs_testbed.method.survey.wiring import Arrangement, sight_share

_CLEAR_SIGHT_SHARE = 0.3
_ODD_ONE_OUT = 0.35  # of the other places' share
_MOST_SURPRISE = 32.0  # the chi-square of the pose's and the places' errors, beyond what more places add
_NAMED_RIVALS = 3

BEGUN_AGAIN = (
    "The gains at a place that was measured again were not the earlier ones, so a panel had been moved or rewired. "
    "The earlier survey was stale, and this one began there."
)
NOT_ANY_WIRING = Finding(
    "doubt",
    "wiring",
    "The surface responds, but under no built-in wiring do its gains look like the line of sight. The described "
    "wiring and pose stay in use. Check the places that you told, base_station.position_m, carrier_hz and "
    "surface.spacing_m, and that nothing stands between the surface and the base station or the user. A board "
    "with a map of its own needs that map as a file in surface.element_map.",
)


def place_text(position_m: Sequence[float]) -> str:
    """As --user takes it."""
    return ",".join(f"{round(each, 3) + 0:g}" for each in position_m)


def unresponsive(visits: Sequence[Visit]) -> list[Finding]:
    return [
        Finding(
            "fault",
            "surface",
            f"The surface does nothing that shows at {place_text(visit.position_m)}: no pattern predicts a "
            "measurement. Check the cells' supply and cables, that the user and the base station both see its front, "
            "and that nothing moves. If the noise hides it, stand nearer or raise the level. "
            "A log may instead have too few patterns, or too much alike.",
        )
        for visit in visits
        if not visit.response.responds
    ]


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
    if (share := sight_share(pose, responses)) < _CLEAR_SIGHT_SHARE:
        detail = (
            f"The best wiring explains only {share:.0%} of the field as the line of sight, so it may be only partly "
            "right. Either the room reflects very strongly, or the board has a map of its own."
        )
        questions.append(Finding("doubt", "wiring", detail))
    shares = np.array(pose.shares)
    if shares.min() < _ODD_ONE_OUT * np.median(shares) or pose.surprise > _MOST_SURPRISE + 3 * len(shares):
        detail = (
            "No likely pose suits all the places. One may have been told wrongly "
            f"({place_text(pose.places_m[shares.argmin()])} fits worst), a panel may have moved between them, or the "
            "bench file is off by more than half a metre or 30 degrees. Check those, and begin again with --new."
        )
        questions.append(Finding("doubt", "pose", detail))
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
