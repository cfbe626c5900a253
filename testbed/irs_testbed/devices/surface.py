"""The whole surface: patterns as seen from the front go in, and each board gets its own codes."""

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_drivers.bank import on_each
from irs_drivers.board import Board, Codes, apply_confirmed, says_no
from irs_drivers.boards.opensourceris import without_own_serial
from irs_drivers.errors import DeviceError, UnknownStateError
from irs_drivers.sequence import PatternSequence
from irs_testbed.files.bench import checked_pattern
from irs_testbed.method.model import Excitation, Layout

Work = Callable[[], object]
_HEAD_START_S = 0.0003
_STABLE_NAMES = "/dev/serial/by-id/"


class Surface:
    """Its tiles are worked at once. What a method is given as `meanwhile` is done while the boards are busy."""

    def __init__(
        self, layout: Layout, boards: Sequence[Board], settle_s: float = 0, sleep: Callable[[float], None] = time.sleep
    ) -> None:
        """`sleep` waits for the cells to settle. Simulated ones have a clock of their own."""
        self.layout, self.boards, self.settle_s, self.sleep = layout, boards, settle_s, sleep
        self._unknown = False
        self._playing: tuple[int, PatternSequence] | None = None
        self.losses = [0] * len(boards)
        """How often each board was found without its pattern."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """Valid once the boards are open. More may come as they are used."""
        warnings = [caution for board in self.boards for caution in board.cautions]
        alike = [str(board.link) for board in without_own_serial(self.boards)]
        if len(self.boards) > 1 and not all(link.startswith(_STABLE_NAMES) for link in alike):
            warnings.append(
                f"The serial number is blank or is another tile's too on {', '.join(alike)}, so tiles that swap their "
                f"ports would go unnoticed. Name each port by its link in {_STABLE_NAMES}."
            )
        return tuple(warnings)

    def show(self, states: ArrayLike, meanwhile: Sequence[Work] = ()) -> None:
        """Return once every board has confirmed its part and the cells have settled."""
        self._push(states, apply_confirmed, meanwhile)

    def switch(self, states: ArrayLike, meanwhile: Sequence[Work] = ()) -> None:
        """Return once every board has switched and the cells have settled. Only the next `check` confirms to what."""
        self._push(states, lambda board, codes: board.apply_unchecked(codes), meanwhile)

    def check(self, meanwhile: Sequence[Work] = ()) -> bool:
        """Whether every board has held its pattern since it switched. One that has not, has it afterwards.

        A board that is playing is stopped, and must have played throughout.
        """
        if self._unknown:
            raise UnknownStateError(
                "The last pattern was not confirmed, so the surface's state is unknown. Apply one again."
            )
        before = sum(self.losses)
        self._work([partial(self._check_board, number) for number in range(len(self.boards))], meanwhile)
        if sum(self.losses) == before:
            return True
        self._settle()
        return False

    @property
    def shortest_slot_s(self) -> float:
        """That every board can play. It is infinite if one of them cannot."""
        asked = enumerate(self.boards)
        return max(board.shortest_slot_s(grouped=self._columns(number) is not None) for number, board in asked)

    def play(self, excitation: Excitation, meanwhile: Sequence[Work] = ()) -> None:
        """Return once one board is going round its sequence, and the others hold the first pattern."""
        number = excitation.board
        first, second = (self._by_board(each)[number] for each in (excitation.first, excitation.second))
        sequence = PatternSequence(first, second, excitation.schedule, self._columns(number))
        self.show(excitation.first, meanwhile)
        self._playing, self._unknown = (number, sequence), True
        self.boards[number].play(sequence)
        self._unknown = False

    def end_play(self) -> bool:
        """Whether the board has played throughout, or none was playing. It then holds the first pattern."""
        if not (playing := self._playing):
            return True
        self._playing, self._unknown = None, True
        has_played = not says_no(self.boards[playing[0]].end_play(playing[1]))
        self._unknown = False
        return has_played

    def _columns(self, number: int) -> NDArray[np.uint16] | None:
        columns = self.layout.columns_on(number)
        return columns if int(columns.max()) + 1 < len(columns) else None

    def _by_board(self, states: ArrayLike) -> list[Codes]:
        layout = self.layout
        codes = layout.codes[checked_pattern(layout, states).ravel()[layout.follows]]
        return [codes[wiring.elements] for wiring in layout.boards]

    def _check_board(self, number: int) -> None:
        is_playing = self._playing and self._playing[0] == number
        if says_no(self.end_play() if is_playing else self.boards[number].check()):
            self.losses[number] += 1

    def _push(self, states: ArrayLike, apply: Callable[[Board, Codes], None], meanwhile: Sequence[Work]) -> None:
        parts = zip(self.boards, self._by_board(states), strict=True)
        self._playing, self._unknown = None, True
        self._work([partial(apply, board, codes) for board, codes in parts], meanwhile)
        self._unknown = False
        self._settle()

    def _work(self, jobs: Sequence[Work], meanwhile: Sequence[Work]) -> None:
        """One job for each board. The calling thread takes the first of `meanwhile`. No error cuts another short."""
        parallel = all(board.runs_in_parallel for board in self.boards)
        if parallel:
            meanwhile = [partial(_after_head_start, work) for work in meanwhile]
        outcomes = on_each([*meanwhile, *jobs], _failure_of, parallel=parallel)
        failures = [each for each in outcomes[len(meanwhile) :] if each]
        if failures and len(jobs) > 1:
            good = f"Only {len(jobs) - len(failures)} of {len(jobs)} tiles show the new pattern."
            failures[0].args = (" ".join([*map(str, failures), good]),)
        if failure := next(filter(None, outcomes), None):
            raise failure

    def _settle(self) -> None:
        if self.settle_s:
            self.sleep(self.settle_s)


def _after_head_start(work: Work) -> None:
    """The boards' threads need the interpreter to send their commands, and other work would keep it from them."""
    time.sleep(_HEAD_START_S)
    work()


def _failure_of(work: Work) -> DeviceError | None:
    try:
        work()
    except DeviceError as error:
        return error
    return None
