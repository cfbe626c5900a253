"""Where to look for the user. Some candidates always lie far from the estimate, in case it is wrong."""

import numpy as np

from irs_testbed.method.ndarrays import Real
from irs_testbed.method.refinement.task import Task

_MOST_GAINS = 1 << 24
_WIDEST_SINE = 0.94  # 70 degrees off the surface's boresight


def candidate_places(task: Task, earlier_m: Real | None) -> Real:
    """Equally likely places in random order, as they seem from the surface. `earlier_m` are the last cycle's."""
    random = task.random
    count = 1536 if task.region_m is not None else 3072
    count = max(256, min(count, _MOST_GAINS // len(task.site.surface.local_m)))
    fresh = count if earlier_m is None else count // 5
    wide = fresh // 3
    places = np.concatenate([task.location.draw(random, fresh - wide), _anywhere(task, wide)])
    places += random.normal(0, task.pose_std_m, places.shape)
    if earlier_m is not None:
        followed = random.choice(earlier_m, count - fresh)
        steps = task.step_m * random.choice([0.7, 1.0, 2.0], (len(followed), 1)) + 0.01
        places = np.concatenate([places, followed + steps * random.standard_normal(followed.shape)])
    return places[random.permutation(count)]


def _anywhere(task: Task, count: int) -> Real:
    """In the region; or else in front of the surface, from a third to three times the estimated distance."""
    random, surface = task.random, task.site.surface
    if task.region_m is not None:
        return random.uniform(task.region_m[0], task.region_m[1], (count, 3))
    sines = _WIDEST_SINE * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
    directions = np.column_stack([sines.real, sines.imag, np.sqrt(1 - np.abs(sines) ** 2)])
    distances = surface.distance_to(task.location.position_m) * 3 ** random.uniform(-1, 1, (count, 1))
    return surface.position_m + distances * directions @ surface.axes
