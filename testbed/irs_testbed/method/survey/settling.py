"""How long the cells take to settle: step between two patterns, and wait longer until more waiting changes nothing."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from irs_testbed.method.model import Patterns, Series

Measure = Callable[[Patterns, Sequence[float]], Series]
"""Shows each pattern in turn, and measures after its wait in seconds."""

MARGIN = 1.5
"""The settling time over the wait at which the last lag is lost in the noise."""
_WAITS_S = (0.0, *(0.002 * 2**doubling for doubling in range(10)))
_LEAST_PAUSE_S = 0.05  # before the second look at a pattern
_REPEATS = 12
_STEPS = 4
_CLEAR_STEP = 5.0  # in standard deviations of the noise
_SIGMAS = 3.5
_HARMLESS_LAG = 0.04  # of a step
MOST_MEASUREMENTS = _REPEATS + 2 * _STEPS * len(_WAITS_S)


def settling_time_s(measure: Measure, pair: Patterns, wait_s: float) -> float | None:
    """None if the two patterns do not differ clearly enough to tell. `wait_s` is the best guess so far."""
    repeats = measure(pair[[1] * _REPEATS], [max(wait_s, _LEAST_PAUSE_S)] + [0.0] * (_REPEATS - 1))
    differences = repeats.misfits(np.roll(repeats.values, 1, axis=0))
    noise = math.sqrt(np.sort(differences)[:-2].mean() / repeats.dimensions * 0.75)  # of one real number
    for tried_s in _WAITS_S:
        pause_s = max(_LEAST_PAUSE_S, 2 * tried_s, wait_s)
        steps = measure(pair[[0, 0, 1, 1] * (_STEPS // 2)], [tried_s, pause_s] * _STEPS)
        if len(steps.values) < 2 * _STEPS:
            return None
        early, late = np.moveaxis(steps.turned_to(steps.steady).reshape(_STEPS, 2, -1), 1, 0)
        back = np.roll(late, 1, axis=0) - late
        size = float(np.median(np.linalg.norm(back, axis=1)))
        if size <= _CLEAR_STEP * noise * math.sqrt(2):
            return None
        lag = float(np.median(((early - late) * back.conj()).real.sum(axis=1))) / size**2
        if abs(lag) < max(_HARMLESS_LAG, _SIGMAS * noise * math.sqrt(2 / _STEPS) / size):
            return MARGIN * tried_s
    return MARGIN * 2 * _WAITS_S[-1]
