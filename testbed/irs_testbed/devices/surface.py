"""The whole surface: patterns as seen from the front go in, and each board gets its own codes."""

import time
from collections.abc import Sequence

from numpy.typing import ArrayLike

from irs_drivers.board import Board, apply_confirmed
from irs_drivers.errors import DeviceError, UnknownStateError
from irs_testbed.files.bench.surface import Layout, checked_pattern


class Surface:
    def __init__(self, layout: Layout, boards: Sequence[Board], settle_s: float = 0) -> None:
        self.layout, self.boards, self.settle_s = layout, boards, settle_s
        self._unknown = False
        self.losses = [0] * len(boards)
        """How often each board was found without its pattern."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return ()

    def show(self, states: ArrayLike) -> None:
        """Return once every board has confirmed its part and the cells have settled."""
        codes = self.layout.codes[checked_pattern(self.layout, states).ravel()[self.layout.follows]]
        self._unknown = True
        for done, (board, wiring) in enumerate(zip(self.boards, self.layout.boards, strict=True)):
            try:
                apply_confirmed(board, codes[wiring.elements])
            except DeviceError as error:
                if len(self.boards) > 1:
                    error.args = (f"{error} Only {done} of {len(self.boards)} tiles show the new pattern.",)
                raise
        self._unknown = False
        if self.settle_s:
            time.sleep(self.settle_s)

    def check(self) -> bool:
        """Whether every board has kept its pattern. One that has not, has it again afterwards."""
        if self._unknown:
            raise UnknownStateError(
                "The last pattern was not confirmed, so the surface's state is unknown. Apply one again."
            )
        kept = [board.check() is not False for board in self.boards]
        if not all(kept):
            self.losses = [count + (not fine) for count, fine in zip(self.losses, kept, strict=True)]
            time.sleep(self.settle_s)
        return all(kept)
