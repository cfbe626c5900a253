"""What a person should be told about a cycle.

A warning is of something that harms the result, and that they can act on. Any other doubt is a note.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.control.cycle.results import AvoidedPlace, Cycle, UserResult
from irs_testbed.devices.terminal import reading_warnings
from irs_testbed.method.estimation.checks import NO_TONE
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.geometry import Panel
from irs_testbed.method.model import BenchModel, Location, UserModel
from irs_testbed.method.refinement.probe import Found

NO_READINGS = (
    "No power was read, so the design is open loop. That needs user.radio or a meter, and radio.allow_transmit; "
    'or method.feedback = "array".'
)
_LEAST_DISAGREEMENT_DEG = 12.0
_DISAGREEMENT_STDS = 2.0
_QUIET_DB = 10
_SILENT = "Nothing was heard of this user, who is therefore not served. Is the terminal or source on?"
_NO_PLACE = (
    "The wavefront on the surface fits no place where the user may be, so none is given. Either the board is wired or "
    "hung otherwise than the bench file says, or echoes outweigh the line of sight. The link does not depend on that."
)
_SHORT = "The link ends far short of what the surface should give. Likely causes: "
_CAUSES = (
    "the board is hung, wired or coded otherwise than the bench file says, its pose is off, or the room reflects "
    "strongly, all of which `irs-testbed survey` measures; or the user is outside user.region_m; or method.probes is "
    "too small. If the link is good all the same, the readings are noisier than model.reading_snr_db says."
)
_CAUSES_SURVEYED = (
    "a panel was moved, so that the survey is stale, which `irs-testbed survey` at one of its places would show; or "
    "the user is outside user.region_m; or method.probes is too small."
)


def with_warnings(
    cycle: Cycle, model: BenchModel, stated: Sequence[UserModel], found: Sequence[Found | None], others: Sequence[str]
) -> Cycle:
    """The cycle with its notes and warnings, followed by these `others`."""
    users, warnings, notes = [], [], []
    for user, told, learned in zip(cycle.users, stated, found, strict=True):
        own_warnings, own_notes = _of_user(model, user, learned, rests_on_angle=not (learned or told.location))
        users.append(replace(user, notes=tuple(own_notes)))
        # What holds for the whole array, such as a missing calibration, names no user.
        named, common = f"{user.name}: " if len(stated) > 1 else "", user.captures[0].warnings if user.captures else ()
        warnings += [each if each in common else named + each for each in own_warnings]
        notes += [named + each for each in own_notes]
    warnings += [*_loud_places(users, cycle.avoided_places), *others]
    return replace(cycle, users=tuple(users), warnings=tuple(dict.fromkeys(warnings)), notes=tuple(notes))


def _of_user(
    model: BenchModel, user: UserResult, found: Found | None, *, rests_on_angle: bool
) -> tuple[list[str], list[str]]:
    """The warnings and the notes. `rests_on_angle` says whether the design takes the array's angle for the user's."""
    warnings, doubts = _about_the_angle(user)
    if found and not found.location:
        doubts.append(_NO_PLACE)
    if found and found.location and not found.shortfall and user.estimate and user.estimate.found:
        doubts += _reflection(model.array.panel, user.estimate, found.location)
    if rests_on_angle:
        warnings, doubts = warnings + doubts, []
    if user.silent and not user.avoid:
        warnings.append(_SILENT)
    if not user.avoid:
        warnings += reading_warnings(user.reading, *user.readings)
    warnings += dict.fromkeys(warning for reading in user.readings for warning in reading.warnings)
    if found and found.shortfall and not user.avoid:
        warnings.append(_SHORT + (_CAUSES_SURVEYED if model.surveyed else _CAUSES))
    return warnings, doubts


def _about_the_angle(user: UserResult) -> tuple[list[str], list[str]]:
    """The faults in the captures, such as clipping, which call for action anyway; and the doubts about the angle."""
    if not (user.estimate and user.observation and user.location):
        return [], []
    faults = [each for each in user.observation.warnings if each != NO_TONE]
    return faults, [each for each in (*user.estimate.warnings, *user.location.warnings) if each not in faults]


def _loud_places(users: Sequence[UserResult], places: Sequence[AvoidedPlace]) -> list[str]:
    """A warning for each user or place that was to be kept quiet, and is not."""
    levels = [(user, share.sinr_db) for user in users if (share := user.measured or user.predicted)]
    if not (served := [(level_db, user.name) for user, level_db in levels if not user.avoid]):
        return []
    weakest_db, name = min(served)
    avoided = [(user.name, level_db) for user, level_db in levels if user.avoid]
    avoided += [(f"The place {each.position_m.round(2).tolist()}", each.predicted_snr_db) for each in places]
    return [
        f"{what} is not quiet: it gets {level_db - weakest_db:+.0f} dB against {name}. "
        "It is probably too close to a user, or its place is too uncertain."
        for what, level_db in avoided
        if level_db > weakest_db - _QUIET_DB
    ]


def _reflection(array: Panel, estimate: Estimate, refined: Location) -> list[str]:
    """A note if the array's angle and the refined place cannot both be the user."""
    seen = np.eye(3) if estimate.line_axis is None else estimate.line_axis[None]
    jacobian = seen @ array.direction_jacobian(refined.position_m)
    gap = seen @ (estimate.direction - array.direction_to(refined.position_m))
    size = float(np.linalg.norm(gap))
    apart_deg = math.degrees(2 * math.asin(size / 2))
    if apart_deg < _LEAST_DISAGREEMENT_DEG:
        return []
    spread = seen @ estimate.covariance @ seen.T + jacobian @ refined.covariance_m2 @ jacobian.T
    if size**4 < _DISAGREEMENT_STDS**2 * float(gap @ spread @ gap):
        return []
    return [
        f"The array's angle is {apart_deg:.0f} degrees from where refinement found the user, so a reflection has "
        "probably been taken for the user. The link does not depend on that angle."
    ]
