"""The patterns of a survey.

They are random, so that each output's share can be told from the others'. Where a measurement has no phase, the part
of the field that does not change serves as a reference. If that is weak, the patterns lean toward a strong one.
"""

import math

import numpy as np

from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.survey.series import Patterns, Series

_REFERENCE = 2.5  # the steady field that is wanted, over the field that changes
_MOST_LEAN = 0.45  # it costs the square of this share of the information


def random_patterns(
    random: np.random.Generator, count: int, switches: Integers, states: int, toward: Patterns | None, lean: float
) -> Patterns:
    """`switches` has each output's switch. Each switch takes its state from `toward` with the chance `lean`."""
    shape = (count, int(switches.max()) + 1)
    patterns = random.integers(states, size=shape, dtype=np.uint8)[:, switches]
    if toward is None:
        return patterns
    return np.where((random.integers(256, size=shape, dtype=np.uint8) < 256 * lean)[:, switches], toward, patterns)


def opposite_patterns(series: Series, states: int) -> Patterns:
    """Two patterns that should measure far apart: each output's best and worst state so far."""
    along = (series.swings @ _widest_way(series).conj()).real
    means = series.mean_by_state(along[:, None], states)[..., 0].real
    return np.array([means.argmax(axis=0), means.argmin(axis=0)], np.uint8)


def farthest_apart(series: Series) -> Patterns:
    """The two patterns of the series that did measure farthest apart."""
    along = (series.turned_to(series.steady) @ _widest_way(series).conj()).real
    return series.patterns[[along.argmax(), along.argmin()]]


def _widest_way(series: Series) -> Complex:
    """For each entry, its part in the direction along which the measurements vary most."""
    swings = np.ascontiguousarray(series.swings).view(float)
    return np.ascontiguousarray(np.linalg.svd(swings, full_matrices=False)[2][0]).view(complex)


def lean_toward(unleaned: Series, series: Series) -> tuple[Patterns, float]:
    """The strongest pattern of `series`, and how far to lean toward it, by what purely random patterns gave."""
    sizes = np.linalg.norm(series.values, axis=1)
    changing = math.sqrt(2 * (np.abs(unleaned.swings) ** 2).sum(axis=1).mean())
    usual = float(np.median(np.linalg.norm(unleaned.values, axis=1)))
    steady = math.sqrt(max(0, usual**2 - changing**2))
    lacking = _REFERENCE * changing - steady
    if lacking <= 0 or not series.members.size:
        return series.patterns[0], 0.0
    return series.patterns[sizes.argmax()], lacking / max(sizes.max() - steady, lacking / _MOST_LEAN)
