"""Patterns that a board steps through by itself. docs/reference/framed-protocol.md specifies them for firmware.

In each slot, every output shows its code from one of two patterns. A row of a Hadamard matrix says which, so the
outputs' shares of the field can be told apart exactly. A coin from a seed flips the whole row, which spreads each share
over all frequencies, away from slow noise. Each frame begins with two pilot slots: one pattern whole, then the other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

FRAME_SLOTS, PILOT_SLOTS = 10, 2
MOST_SLOTS = 65_530
_WORD = 0xFFFF


@dataclass(frozen=True)
class Schedule:
    """Which row each slot has, and for how long."""

    seed: int
    """From 1 to 65,535."""
    first_row: int
    """From 0 to 65,535."""
    slots: int
    """In one round: a whole number of frames."""
    slot_us: int

    @property
    def slot_s(self) -> float:
        return self.slot_us * 1e-6

    @cached_property
    def is_pilot(self) -> NDArray[np.bool_]:
        return np.arange(self.slots) % FRAME_SLOTS < PILOT_SLOTS

    @cached_property
    def rows(self) -> NDArray[np.uint16]:
        """For each slot. A pilot has row 0, and the other slots count up from `first_row`."""
        counted = self.first_row + np.cumsum(~self.is_pilot) - 1
        return np.where(self.is_pilot, 0, counted & _WORD).astype(np.uint16)

    @cached_property
    def flips(self) -> NDArray[np.bool_]:
        """For each slot: the low bit of a 16-bit xorshift generator. The second pilot is the opposite of the first."""
        state, coins = self.seed, []
        for _ in range(self.slots):
            state ^= state << 7 & _WORD
            state ^= state >> 9
            state ^= state << 8 & _WORD
            coins.append(state & 1)
        flips = np.array(coins, bool)
        flips[1::FRAME_SLOTS] = ~flips[::FRAME_SLOTS]
        return flips

    def choices(self, columns: NDArray[np.uint16]) -> NDArray[np.bool_]:
        """Slots x these columns of the Hadamard matrix: true where the second pattern is shown."""
        return (np.bitwise_count(self.rows[:, None] & columns) & 1).view(bool) ^ self.flips[:, None]


@dataclass(frozen=True, eq=False)
class PatternSequence:
    """What `Board.play` is given. A board of your own needs only `codes` and `slot_s`.

    Attributes:
        first: A code for each output. It is also what the board holds before and after.
        second: The other code of each output.
        schedule: What a board that makes the patterns itself needs besides.
        columns: For each output, its column of the Hadamard matrix. Outputs that switch together share one. None gives
            each output the column of its own number.
    """

    first: NDArray[np.uint8]
    second: NDArray[np.uint8]
    schedule: Schedule
    columns: NDArray[np.uint16] | None = None

    @property
    def slot_s(self) -> float:
        """How long each pattern is shown. The board's clock may be off by up to 1%, but must be steady."""
        return self.schedule.slot_s

    @cached_property
    def codes(self) -> NDArray[np.uint8]:
        """Slots x outputs: each row is a pattern, as for `Board.apply`."""
        columns = np.arange(len(self.first), dtype=np.uint16) if self.columns is None else self.columns
        return np.where(self.schedule.choices(columns), self.second, self.first)
