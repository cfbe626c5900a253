"""Whether a bench still measures as it did: the user, the panels, the gains and any held phase."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from irs_testbed.method.model import Measurement, Series
from irs_testbed.method.ndarrays import Real

_MOST_ROUNDS, _RUNS, _RUN = 4, 4, 16
_INLIERS = 7 / 8
_CHANCE = 7.0  # over the root of the count: the log of a ratio of misfits that noise reaches once in a thousand times
_MARGIN = 1.7  # a change shows 99 times in 100 if its ratio is that limit to this power
_HARMLESS = 0.05  # of the change from pattern to pattern, in power: a quiet instrument shows every drift


def rounds_to_repeat(count: int) -> list[list[slice]]:
    """Runs out of so many measurements. Slow cells blur a pattern with the one before, so a run keeps its order."""
    rounds = min(_MOST_ROUNDS, count // (_RUNS * _RUN))
    runs = [slice(start, start + _RUN) for start in np.linspace(0, count - _RUN, _RUNS * rounds).astype(int)]
    return [runs[first::rounds] for first in range(rounds)]


def still_agrees(then: Sequence[Measurement], now: Sequence[Measurement], again: Sequence[Measurement]) -> bool | None:
    """Each has the same patterns. `now` must lie about as near to `then` as to `again`, which gives the noise.

    None if they are too few or too noisy to show even that the user stands somewhere else.
    """
    usual = Counter(each.form for each in then).most_common(1)[0][0]
    alike = [three for three in zip(then, now, again, strict=True) if all(each.form == usual for each in three)]
    if len(alike) < len(then) / 4:
        return False
    old, new, newer = (Series.of(np.zeros((len(alike), 0), np.uint8), each) for each in zip(*alike, strict=True))
    noise, changes = _usual(newer.misfits(new.values)), old.misfits(np.roll(old.values, 1, axis=0))
    limit = math.exp(_CHANCE / math.sqrt(len(alike) * min(2, old.dimensions)))  # antennas may share their noise
    if _usual(old.misfits(new.values)) > limit * noise + _HARMLESS * np.median(changes):
        return False
    return _usual(changes) > limit**_MARGIN * noise or None


def _usual(misfits: Real) -> float:
    return float(np.sort(misfits)[: round(_INLIERS * len(misfits))].mean())
