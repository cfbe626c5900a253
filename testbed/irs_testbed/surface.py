"""The whole surface: patterns as seen from the front go in, and each board gets its own codes."""

import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.board import Board, apply_confirmed
from irs_drivers.errors import DeviceError, InputError, UnknownStateError
from irs_testbed.arrays import Integers
from irs_testbed.config.surface import Layout


def checked_pattern(layout: Layout, states: ArrayLike) -> Integers:
    grid, cells = layout.grid, layout.cells
    try:
        pattern = np.asarray(states).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"A pattern is a table of states, with {grid.rows} rows and {grid.columns} columns.") from None
    if pattern.shape != (grid.rows, grid.columns):
        size = " x ".join(map(str, pattern.shape)) or "one number"
        raise InputError(f"The pattern is {size}, but the surface has {grid.rows} rows and {grid.columns} columns.")
    if (wrong := np.argwhere((pattern < 0) | (pattern >= len(cells.values)) | (pattern % 1 != 0))).size:
        row, column = wrong[0]
        raise InputError(
            f"Row {row + 1}, column {column + 1} of the pattern is {pattern[row, column]:g}, "
            f"but the states run from 0 to {len(cells.values) - 1}."
        )
    flat = pattern.astype(np.int64).ravel()
    possible = cells.states(flat[cells.leaders])
    if (split := np.flatnonzero((possible != flat) & (cells.switches >= 0))).size:
        row, column = divmod(int(split[0]), grid.columns)
        raise InputError(
            f"Row {row + 1}, column {column + 1} of the pattern differs from the rest of its surface.group."
        )
    return flat.reshape(pattern.shape)


class Surface:
    def __init__(self, layout: Layout, boards: Sequence[Board], settle_s: float = 0) -> None:
        self._layout, self.boards, self._settle_s = layout, boards, settle_s
        self._unknown = False
        self.losses = [0] * len(boards)
        """How often each board was found without its pattern."""

    def show(self, states: ArrayLike) -> None:
        """Return once every board has confirmed its part and the cells have settled."""
        codes = self._layout.codes[checked_pattern(self._layout, states).ravel()[self._layout.follows]]
        self._unknown = True
        for done, (board, wiring) in enumerate(zip(self.boards, self._layout.boards, strict=True)):
            try:
                apply_confirmed(board, codes[wiring.elements])
            except DeviceError as error:
                if len(self.boards) > 1:
                    error.args = (f"{error} Only {done} of {len(self.boards)} tiles show the new pattern.",)
                raise
        self._unknown = False
        if self._settle_s:
            time.sleep(self._settle_s)

    def check(self) -> bool:
        """Whether every board has kept its pattern. One that has not, has it again afterwards."""
        if self._unknown:
            raise UnknownStateError(
                "The last pattern was not confirmed, so the surface's state is unknown. Apply one again."
            )
        kept = [board.check() is not False for board in self.boards]
        if not all(kept):
            self.losses = [count + (not fine) for count, fine in zip(self.losses, kept, strict=True)]
            time.sleep(self._settle_s)
        return all(kept)
