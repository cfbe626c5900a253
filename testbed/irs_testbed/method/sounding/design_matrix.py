"""The linear map from the gains to the field in each slot, by the fast Hadamard transform and with no matrix of slots.

The unknowns are the direct path, and then the gain of each column of each board. Each has a value for each channel.
"""

from functools import cache

import numpy as np

from irs_testbed.method.model import Layout
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.sounding.slots import Slots


class Unknowns:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        firsts = [
            board.elements[np.unique(layout.columns_on(number), return_index=True)[1]]
            for number, board in enumerate(layout.boards)
        ]
        self.leaders: Integers = layout.follows[np.concatenate(firsts)]
        """For each gain, the element whose state it takes."""
        self.starts = np.cumsum([1, *map(len, firsts)])
        """Where each board's gains begin among the unknowns."""
        self.count = int(self.starts[-1])

    def reflections(self, states: Integers) -> Complex:
        """What multiplies each unknown under these states. What a dead element reflects counts as direct."""
        cells = self.layout.cells
        return np.append(1, cells.values[states.ravel()[self.leaders]] * (cells.switches[self.leaders] >= 0))

    def by_group(self, gains: Complex) -> Complex:
        """From unknowns x channels to element groups x channels. A group may reach over several boards."""
        cells = self.layout.cells
        sums = np.zeros((cells.count + 1, gains.shape[1]), complex)
        np.add.at(sums, cells.switches[self.leaders], gains[1:])
        return sums[:-1]


class DesignMatrix:
    def __init__(self, unknowns: Unknowns, slots: Slots) -> None:
        excitation, schedule = slots.excitation, slots.excitation.schedule
        self.playing = slice(*unknowns.starts[excitation.board : excitation.board + 2])
        first, second = unknowns.reflections(excitation.first), unknowns.reflections(excitation.second)
        self.swing: Complex = (first - second)[self.playing, None] / 2
        """Each playing gain is multiplied by its `steady` value, plus or minus this."""
        self.steady: Complex = first
        self.steady[self.playing] -= self.swing[:, 0]
        self._size = rows_for(len(self.swing))
        self._rows = schedule.rows[slots.numbers].astype(np.int64) % self._size
        self._signs = np.where(schedule.flips[slots.numbers], -1.0, 1.0)[:, None]
        width = 2 * slots.values.shape[1]
        self._cells = (self._rows[:, None] * width + np.arange(width)).ravel()

    def times(self, gains: Complex) -> Complex:
        """From unknowns x channels to slots x channels."""
        padded = np.zeros((self._size, gains.shape[1]), complex)
        padded[: len(self.swing)] = gains[self.playing] * self.swing
        return self.steady @ gains + self._signs * _transformed(padded.view(float))[self._rows]

    def adjoint(self, values: Complex) -> Complex:
        """From slots x channels to unknowns x channels."""
        parts = (self._signs * values).view(float)
        by_row = np.bincount(self._cells, parts.ravel(), self._size * parts.shape[1]).reshape(self._size, -1)
        sums = self.steady.conj()[:, None] * values.sum(axis=0)
        sums[self.playing] += _transformed(by_row.astype(float, copy=False))[: len(self.swing)] * self.swing.conj()
        return sums


def rows_for(columns: int) -> int:
    """The size of the smallest Hadamard matrix with so many columns."""
    return 1 << (columns - 1).bit_length()


def _transformed(parts: Real) -> Complex:
    """`parts` has real and imaginary columns in turn. A large Hadamard matrix is the Kronecker product of two small."""
    size = len(parts)
    inner = 1 << size.bit_length() // 2
    mixed = _hadamard(size // inner) @ parts.reshape(size // inner, -1)
    return (_hadamard(inner) @ mixed.reshape(size // inner, inner, -1)).reshape(size, -1).view(complex)


@cache
def _hadamard(size: int) -> Real:
    numbers = np.arange(size)
    return 1.0 - 2 * (np.bitwise_count(numbers[:, None] & numbers) & 1)
