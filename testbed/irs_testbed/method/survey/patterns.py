"""The patterns of a survey.

They are random, so that each output's share can be told from the others'. Where a measurement has no phase, the part
of the field that does not change serves as a reference. If that is weak, the patterns lean toward a strong one.
A power shows only what is in phase with a strong reference, so for powers every other batch has a faint one.
"""

import math

import numpy as np

from irs_testbed.method.model import Patterns, Series
from irs_testbed.method.ndarrays import Complex, Integers

STEP_REPEATS = 16
_SURE_STEP = 36.0  # Student's t, squared: with so many repeats, chance reaches it once in 40,000 times
_REFERENCE = 2.5  # the steady field that is wanted, over the field that changes
_FAINT_REFERENCE = 0.5
_MOST_LEAN = 0.45  # it costs the square of this share of the information


def random_patterns(
    random: np.random.Generator, count: int, switches: Integers, states: int, toward: Patterns | None, lean: float
) -> Patterns:
    """`switches` has each output's element group. Each group takes its state from `toward` with the chance `lean`."""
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


def is_step(series: Series) -> bool:
    """Whether two patterns, which took turns in the series, surely measure apart."""
    turned, is_first = series.turned_to(series.steady), (series.patterns == series.patterns[0]).all(axis=1)
    steps = np.array([first - second for first, second in zip(turned[is_first], turned[~is_first], strict=False)])
    if len(steps) < STEP_REPEATS / 2:
        return False
    return bool(len(steps) * np.sum(np.abs(steps.mean(axis=0)) ** 2) > _SURE_STEP * steps.var(axis=0, ddof=1).sum())


def _widest_way(series: Series) -> Complex:
    """For each entry, its part in the direction along which the measurements vary most."""
    swings = np.ascontiguousarray(series.swings).view(float)
    return np.ascontiguousarray(np.linalg.svd(swings, full_matrices=False)[2][0]).view(complex)


def lean_toward(unleaned: Series, series: Series, states: int, batch: int) -> tuple[Patterns, float]:
    """The pattern toward which this batch should lean, and how far. `unleaned` has purely random patterns."""
    sizes = np.linalg.norm(series.values, axis=1)
    changing = math.sqrt(2 * (np.abs(unleaned.swings) ** 2).sum(axis=1).mean())
    usual = float(np.median(np.linalg.norm(unleaned.values, axis=1)))
    steady = math.sqrt(max(0, usual**2 - changing**2))
    is_faint = series.dimensions == 1 and batch % 2 and batch > 1
    lacking = (_FAINT_REFERENCE if is_faint else _REFERENCE) * changing - steady
    lean = abs(lacking) / max(sizes.max() - steady, abs(lacking) / _MOST_LEAN, 1e-30)
    if lacking < 0 and is_faint:
        return opposite_patterns(series, states)[1], lean
    return series.patterns[sizes.argmax()], lean if lacking > 0 and series.members.size else 0.0


def random_pair(
    random: np.random.Generator, switches: Integers, states: int, toward: Patterns | None, lean: float
) -> Patterns:
    """Two patterns for a board to step between. Each group differs in them, unless it keeps its state from `toward`."""
    count = int(switches.max()) + 1
    first = random.integers(states, size=count)
    pair = np.array([first, (first + random.integers(1, states, size=count)) % states], np.uint8)[:, switches]
    return pair if toward is None else np.where((random.random(count) < lean)[switches], toward, pair)
