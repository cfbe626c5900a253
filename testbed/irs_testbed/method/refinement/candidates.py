"""Where to look for the user. Some candidates always lie far from what is believed, in case it is wrong."""

import numpy as np

from irs_testbed.method.model import Location, UserModel
from irs_testbed.method.ndarrays import Real
from irs_testbed.method.refinement.forward import ForwardModel

_IN_REGION, _ANYWHERE, _FEWEST = 1024, 2048, 128
_MOST_GAINS = 1 << 22  # candidates times elements
_OUTSIDE_SHARE = 0.125  # of a region
_OUTSIDE_ODDS, _POSE_STDS = 0.1, 2  # against a candidate that is in the region, or that the pose could put there
_MISPLACED_RAD = 0.15  # how far off half of the stated places may be, beyond their stated error
_FOLLOWED, _FEWER_WHEN_FOLLOWING = 96, 6
_STEPS = (0.5, 0.7, 1.5)  # along each axis, in `step_m`
_JUMP = 0.02  # how likely a user is to be far from the last cycle's place
_WIDEST_SINE = 0.94  # 70 degrees off the surface's boresight
_FEWEST_WIDTHS = 3  # a user is usually this many of the surface's widths away, or more
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def candidates(
    forward: ForwardModel, user: UserModel, last: Location | None, random: np.random.Generator
) -> tuple[Real, Real]:
    """Places as they seem from the surface, and the log of each one's prior. `last` is the last cycle's place."""
    count = (_ANYWHERE if user.region_m is None else _IN_REGION) // (_FEWER_WHEN_FOLLOWING if last else 1)
    count = max(_FEWEST, min(count, _MOST_GAINS // len(forward.lit)))
    places_m, log_prior = _fresh(forward, user, count, random), np.full(count, -np.log(count))
    if user.region_m is not None:
        beyond_m = np.maximum(user.region_m[0] - places_m, places_m - user.region_m[1]).max(axis=1)
        log_prior[beyond_m > _POSE_STDS * forward.model.pose_error_m(places_m)] += np.log(_OUTSIDE_ODDS)
    if not last:
        return places_m, log_prior
    steps_m = user.step_m * random.choice(_STEPS, (_FOLLOWED, 1)) * random.standard_normal((_FOLLOWED, 3))
    return (
        np.concatenate([places_m, last.draw(random, _FOLLOWED) + steps_m]),
        np.append(log_prior + np.log(_JUMP), np.full(_FOLLOWED, -np.log(_FOLLOWED))),
    )


def _fresh(forward: ForwardModel, user: UserModel, count: int, random: np.random.Generator) -> Real:
    """Half near the believed place, if there is one; most of the rest in the region, if there is one."""
    surface, parts = forward.site.surface, []
    distance_m = max(surface.distance_to(forward.site.transmitter.position_m), _FEWEST_WIDTHS * forward.width_m)
    if user.location:
        distance_m = surface.distance_to(user.location.position_m)
        parts.append(near_m := user.location.draw(random, count // 2))
        near_m[::2] += _MISPLACED_RAD * distance_m * random.standard_normal(near_m[::2].shape)
    if user.region_m is not None:
        distance_m = surface.distance_to(user.region_m.mean(axis=0))
        inside = int((count - sum(map(len, parts))) * (1 - _OUTSIDE_SHARE))
        parts.append(random.uniform(user.region_m[0], user.region_m[1], (inside, 3)))
    places_m = np.concatenate([*parts, _in_front(forward, distance_m, count - sum(map(len, parts)), random)])
    return places_m + forward.model.pose_error_m(places_m)[:, None] * random.standard_normal(places_m.shape)


def _in_front(forward: ForwardModel, distance_m: float, count: int, random: np.random.Generator) -> Real:
    """Directions on a sunflower's spiral, which leaves no gaps, from half to three times this distance."""
    surface, turns = forward.site.surface, np.arange(count) + random.random()
    sines = _WIDEST_SINE * np.sqrt(turns / count) * np.exp(1j * _GOLDEN_ANGLE * turns)
    directions = np.column_stack([sines.real, sines.imag, np.sqrt(1 - np.abs(sines) ** 2)])
    distances_m = distance_m * np.exp(random.uniform(np.log(0.5), np.log(3), (count, 1)))
    return surface.position_m + distances_m * directions @ surface.axes
