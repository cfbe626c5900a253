"""L-BFGS for many starts at once. On problems this small, one start costs nearly as much time as dozens."""

from collections import deque
from collections.abc import Callable

import numpy as np

from irs_testbed.method.ndarrays import Real

_MEMORY = 5
_FIRST_STEP, _LONGEST_STEP = 0.3, 1.0
_FLAT = 1e-14
_SETTLED = 0.02
_OPTIMISM = 10  # a climb may go on to gain this many times what its next step promises


def ascend(function: Callable[[Real], tuple[Real, Real]], points: Real, steps: int) -> Real:
    """Climb from each row of `points` until none is likely to beat the best. No row's value falls.

    `function` takes rows, and gives a value and a gradient for each. Variables and values should be of order 1.
    """
    values, slopes = function(points)
    history: deque[tuple[Real, Real]] = deque(maxlen=_MEMORY)
    scale, trust = _FIRST_STEP / np.maximum(_lengths(slopes), 1), np.ones((len(points), 1))
    for _ in range(steps):
        step = _newton_step(slopes, history, scale)
        if history and (values + _OPTIMISM * _dot(step, slopes)[:, 0]).max() < values.max() + _SETTLED:
            break
        step *= trust / np.maximum(_lengths(step) / _LONGEST_STEP, 1)
        trial_values, trial_slopes = function(points + step)
        change = slopes - trial_slopes
        curvature = _dot(step, change)
        concave = curvature > _FLAT
        weight = concave / np.sqrt(np.maximum(curvature, _FLAT))
        history.append((weight * step, weight * change))
        scale = np.where(concave, curvature / (_dot(change, change) + _FLAT**2), 2 * scale)
        rose = (trial_values >= values)[:, None]
        points, slopes = points + rose * step, np.where(rose, trial_slopes, slopes)
        values, trust = np.maximum(values, trial_values), np.where(rose, 1, trust / 2)
    return points


def _newton_step(slopes: Real, history: deque[tuple[Real, Real]], scale: Real) -> Real:
    """The two-loop recursion, for pairs of a step and a change of slope that are scaled to a product of 1."""
    direction, parts = slopes.copy(), []
    for step, change in reversed(history):
        parts.append(_dot(step, direction))
        direction -= parts[-1] * change
    direction *= scale
    for step, change in history:
        direction += (parts.pop() - _dot(change, direction)) * step
    return direction


def _dot(a: Real, b: Real) -> Real:
    return np.vecdot(a, b)[:, None]


def _lengths(rows: Real) -> Real:
    return np.sqrt(_dot(rows, rows))
