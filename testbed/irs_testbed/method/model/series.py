"""Many measurements of one kind at one place, stacked for a fit of them all at once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from irs_testbed.method.model.measurement import HELD, Measurement
from irs_testbed.method.ndarrays import Complex, Integers, Real

Patterns = NDArray[np.uint8]
"""Measurements x outputs: the state that each output of the boards was sent."""

_CHUNK = 1 << 16  # states handled at once, so that a large surface needs no large arrays
_BLOCK = 32  # measurements over which the level is taken to be steady
_OUTLIER_MEDIANS = 6.0
_CHANGES = 1.5  # of each output, for each output: three or so random patterns give that


@dataclass(frozen=True, eq=False)
class Series:
    patterns: Patterns
    values: Complex
    """Measurements x entries."""
    groups: Integers
    """As in a `Measurement`, and the same for all."""
    beams: Complex
    """Entries x every antenna of the array."""
    listened: bool

    @classmethod
    def of(cls, patterns: Patterns, measurements: Sequence[Measurement]) -> "Series":
        """A capture in which a channel faded out has other entries than the rest, and is left out."""
        forms = [each.form for each in measurements]
        usual = Counter(forms).most_common(1)[0][0]
        kept = [number for number, form in enumerate(forms) if form == usual]
        first = measurements[kept[0]]
        values = np.array([measurements[number].values for number in kept])
        return cls(patterns[kept], values, first.groups, first.link.on_every_antenna(first.beams), first.link.is_uplink)

    def part(self, rows: NDArray[np.bool_]) -> "Series":
        return replace(self, patterns=self.patterns[rows], values=self.values[rows])

    def chunks(self) -> Iterator[tuple[slice, Integers]]:
        """Some rows at a time, with their patterns."""
        step = max(1, _CHUNK // self.patterns.shape[1])
        for start in range(0, len(self.patterns), step):
            rows = slice(start, start + step)
            yield rows, self.patterns[rows].astype(np.int64)

    @cached_property
    def members(self) -> Real:
        """Entries x unknown phases: 1 where the entry has that phase."""
        return (self.groups[:, None] == np.unique(self.groups[self.groups != HELD])).astype(float)

    @property
    def dimensions(self) -> int:
        """How many real numbers a measurement tells."""
        return 2 * len(self.groups) - self.members.shape[1]

    @property
    def is_varied(self) -> bool:
        """Whether the outputs change often enough that a surface which responds would show it."""
        return bool(np.count_nonzero(np.diff(self.patterns, axis=0)) >= _CHANGES * self.patterns.shape[1] ** 2)

    def turned_to(self, fields: Complex) -> Complex:
        """The values, with the unknown phases that bring them nearest to `fields`."""
        phases = np.angle((self.values * fields.conj()) @ self.members)
        return self.values * np.exp(-1j * phases @ self.members.T)

    def misfits(self, fields: Complex) -> Real:
        """For each measurement, the power by which it differs from `fields`."""
        return (np.abs(self.turned_to(fields) - fields) ** 2).sum(axis=1)

    @cached_property
    def steady(self) -> Complex:
        """For each entry, the one value that is nearest to all measurements."""
        steady = self.values[np.argsort(np.linalg.norm(self.values, axis=1))[len(self.values) // 2]]
        for _ in range(5):
            steady = self.turned_to(steady).mean(axis=0)
        return steady

    @cached_property
    def swings(self) -> Complex:
        """How each measurement departs from its neighbours in time. Outliers are cut down."""
        turned = self.turned_to(self.steady)
        blocks = np.array_split(turned, max(1, len(turned) // _BLOCK))
        swings = np.concatenate([each - np.median(each.real, 0) - 1j * np.median(each.imag, 0) for each in blocks])
        sizes = np.linalg.norm(swings, axis=1, keepdims=True)
        return swings * (sizes <= _OUTLIER_MEDIANS * np.median(sizes))

    def mean_by_state(self, values: Complex | Real, states: int) -> Complex:
        """States x outputs x columns: the mean of `values` (measurements x columns) while an output had a state."""
        sums = np.zeros((states, self.patterns.shape[1], values.shape[1] + 1), complex)
        counted = np.column_stack([values, np.ones(len(values))]).astype(complex).view(float)
        for rows, patterns in self.chunks():
            for state in range(states):
                sums[state] += ((patterns == state).T @ counted[rows]).view(complex)
        return sums[..., :-1] / np.maximum(sums[..., -1:].real, 1)
