"""A real board among simulated radios."""

from collections.abc import Callable

from irs_drivers.board import Board, Codes, apply_confirmed


class Mirrored(Board):
    """The simulated room shows whatever the board confirms."""

    def __init__(self, board: Board, latch: Callable[[Codes], None]) -> None:
        super().__init__(board.link, board.options)
        self._board, self._latch = board, latch

    def open(self) -> None:
        self._board.open()
        self.identity, self.cautions = self._board.identity, self._board.cautions

    def apply(self, codes: Codes) -> None:
        apply_confirmed(self._board, codes)
        self._latch(codes)
        self.cautions = self._board.cautions

    def check(self) -> bool:
        kept = self._board.check()
        self.cautions = self._board.cautions
        return kept

    def close(self) -> None:
        self._board.close()
