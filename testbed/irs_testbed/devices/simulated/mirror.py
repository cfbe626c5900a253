"""A real board among simulated radios."""

from collections.abc import Callable

from irs_drivers.board import Board, Codes, apply_confirmed
from irs_drivers.sequence import PatternSequence


class Mirrored(Board):
    """The simulated room shows whatever the board confirms."""

    def __init__(self, board: Board, latch: Callable[[Codes], None], play: Callable[[Codes, float], None]) -> None:
        super().__init__(board.link, board.options)
        self._board, self._latch, self._play = board, latch, play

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

    def play(self, sequence: PatternSequence) -> None:
        self._board.play(sequence)
        self._play(sequence.codes, sequence.slot_s)

    def shortest_slot_s(self, *, grouped: bool) -> float:
        return self._board.shortest_slot_s(grouped=grouped)

    def end_play(self, sequence: PatternSequence) -> bool:
        has_played = self._board.end_play(sequence)
        self._latch(sequence.first)
        return has_played

    def close(self) -> None:
        self._board.close()
