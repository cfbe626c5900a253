"""What the surface does during one recording: a board's sequence, as the controller sees it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from irs_drivers.sequence import Schedule
from irs_testbed.method.model.layout import Layout
from irs_testbed.method.ndarrays import Integers


@dataclass(frozen=True, eq=False)
class Excitation:
    """One board steps each of its element groups between two states. The others hold `first`."""

    first: Integers
    """Rows x columns, seen from the front."""
    second: Integers
    board: int
    schedule: Schedule

    def is_like(self, other: "Excitation") -> bool:
        same_states = np.array_equal(self.first, other.first) and np.array_equal(self.second, other.second)
        return same_states and (self.board, self.schedule) == (other.board, other.schedule)

    def states(self, layout: Layout, slots: NDArray[np.bool_] | slice = slice(None)) -> NDArray[np.uint8]:
        """Slots x elements."""
        elements, first = layout.boards[self.board].elements, self.first.ravel().astype(np.uint8)
        choices = self.schedule.choices(layout.columns_on(self.board))[slots]
        states = np.tile(first, (len(choices), 1))
        states[:, elements] = np.where(choices, self.second.ravel()[elements], first[elements])
        return states
