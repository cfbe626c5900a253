"""Where to look for the user. Some candidates always lie far from what is believed, in case it is wrong."""

import numpy as np

from irs_testbed.method.estimation.position import Location
from irs_testbed.method.ndarrays import Real
from irs_testbed.method.refinement.lens import Lens
from irs_testbed.method.refinement.probe import Prior

_IN_REGION, _ANYWHERE, _FOLLOWED, _FEWEST = 1024, 2048, 128, 128
_MOST_GAINS = 1 << 22
_WIDEST_SINE = 0.94  # 70 degrees off the surface's boresight
_JUMP = 0.02


def candidates(
    lens: Lens, prior: Prior, last: Location | None, pose_std: tuple[float, float], random: np.random.Generator
) -> tuple[Real, Real]:
    """Places as they seem from the surface, and the log of each one's prior."""
    surface = lens.site.surface
    count = _ANYWHERE if prior.region_m is None else _IN_REGION
    if last:
        count //= 4
    count = max(_FEWEST, min(count, _MOST_GAINS // len(surface.local_m)))
    near = count // 2 if prior.location else 0
    inside = (count - near) * 7 // 8 if prior.region_m is not None else 0
    parts = []
    if prior.location:
        parts.append(prior.location.draw(random, near))
    if prior.region_m is not None:
        parts.append(random.uniform(prior.region_m[0], prior.region_m[1], (inside, 3)))
    centre_m = np.concatenate(parts).mean(axis=0) if parts else lens.site.transmitter.position_m
    parts.append(_in_front(lens, surface.distance_to(centre_m), count - near - inside, random))
    places_m = np.concatenate(parts)
    reach_m = np.linalg.norm(places_m - surface.position_m, axis=1, keepdims=True)
    places_m += np.hypot(pose_std[0], np.radians(pose_std[1]) * reach_m) * random.standard_normal(places_m.shape)
    log_prior = np.full(count, -np.log(count))
    if last:
        steps_m = prior.step_m * random.choice([0.5, 0.7, 1.5], (_FOLLOWED, 1)) * random.standard_normal((_FOLLOWED, 3))
        places_m = np.concatenate([places_m, last.draw(random, _FOLLOWED) + steps_m])
        log_prior = np.append(log_prior + np.log(_JUMP), np.full(_FOLLOWED, -np.log(_FOLLOWED)))
    return places_m, log_prior


def _in_front(lens: Lens, distance_m: float, count: int, random: np.random.Generator) -> Real:
    """In any direction, from a third to three times this distance."""
    surface = lens.site.surface
    sines = _WIDEST_SINE * np.sqrt((np.arange(count) + 0.5) / count)
    sines = sines * np.exp(1j * (np.pi * (3 - np.sqrt(5)) * np.arange(count) + 2 * np.pi * random.random()))
    directions = np.column_stack([sines.real, sines.imag, np.sqrt(1 - np.abs(sines) ** 2)])
    return surface.position_m + distance_m * 2 ** random.uniform(-1, 1, (count, 1)) * directions @ surface.axes
