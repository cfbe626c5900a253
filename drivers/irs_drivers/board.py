"""What the controller needs of a surface's board, real or simulated."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import InputError, IrsError, UnknownStateError
from irs_drivers.sequence import PatternSequence

Codes = NDArray[np.uint8]
"""One code for each element, in the order of the board's own wiring."""


@dataclass(frozen=True)
class BoardSize:
    """A board as it sees itself, before any `surface.rotation_deg`.

    Attributes:
        rows: Rows of elements.
        columns: Columns of elements.
        bits: Bits in each element's code, from 1 to 8.
    """

    rows: int
    columns: int
    bits: int

    def __str__(self) -> str:
        return f"{self.rows} x {self.columns} elements of {self.bits} {'bit' if self.bits == 1 else 'bits'}"

    def check(self, codes: Codes) -> None:
        """Raise `InputError` unless `codes` has rows * columns values, each under 2 ** bits."""
        if len(codes) != self.rows * self.columns or int(codes.max()) >> self.bits:
            raise InputError(f"{len(codes)} codes up to {codes.max(initial=0)} do not fit a board of {self}.")


@dataclass(frozen=True)
class BoardOptions:
    """What the bench file's `[surface]` section tells a board.

    Attributes:
        size: What the bench file expects, or None. An agent has no bench file, and takes the board's word.
        baud: The speed of a serial line, in bits a second.
        timeout_s: How long to wait for one reply, beyond its time on the wire.
    """

    size: BoardSize | None = None
    baud: int = 115_200
    timeout_s: float = 0.5


class Board:
    """One board of a surface. A lab's own overrides `apply`, and whichever of the others it has a use for.

    A bench calls `open` once, then `apply` for each pattern and `check` after each measurement, and `close` at the end.

    Args:
        link: `surface.link`, or the tile's: a port, an address, or whatever the class makes of it.
        options: The size, speed and timeout that the bench file gives.

    Attributes:
        size: The board's `BoardSize`, or None until `open` has found it out.
        identity: A serial number or version, for the run's record.
        cautions: Sentences about trouble that the board has got over. They are shown as warnings.
        runs_in_parallel: Set it to True if this board may be worked from a thread of its own, at the same time as the
            other tiles and the radios. Otherwise every call comes in turn, from the thread that uses the bench.
    """

    cautions: tuple[str, ...] = ()
    runs_in_parallel = False

    def __init__(self, link: str, options: BoardOptions) -> None:
        self.link, self.options = link, options
        self.size = options.size
        self.identity = ""

    def open(self) -> None:
        """Connect, and find out the board's `size`. Raise `DeviceError` if it does not answer."""

    def apply(self, codes: Codes) -> None:
        """Return only once the board has confirmed these very codes; raise `DeviceError` otherwise.

        Args:
            codes: A uint8 for each of the rows * columns outputs, in the order of the board's wiring.
        """
        raise InputError(f"{type(self).__name__} has no apply method, so it cannot set a pattern.")

    def apply_unchecked(self, codes: Codes) -> None:
        """As `apply`, for when a measurement and a `check` follow. By default it is `apply`.

        A board whose `check` reads the whole pattern back may return as soon as it has switched, and leave it to that
        `check` to show that it switched to these codes.
        """
        apply_confirmed(self, codes)

    def check(self) -> bool:
        """Whether the last pattern has been there ever since it was applied. If not, put it back before returning."""
        return True

    def play(self, sequence: PatternSequence) -> None:
        """Start going round `sequence.codes`, each for `sequence.slot_s`, and return. The next `apply` ends it.

        It is optional. Without it, a sounding and a survey show their patterns one at a time.

        Args:
            sequence: Its `codes` are slots x outputs. The board's clock needs no tie to the radios'.
        """
        raise InputError(f"{type(self).__name__} has no play method, so it cannot play a sequence.")

    def shortest_slot_s(self, *, grouped: bool) -> float:
        """The shortest slot that `play` can keep up with: by default 0, or infinity for a board without `play`.

        Args:
            grouped: Whether the sequence has `columns`, as it does where outputs switch together.
        """
        return math.inf if getattr(self.play, "__func__", None) is Board.play else 0.0

    def end_play(self, sequence: PatternSequence) -> bool:
        """Stop on `sequence.first`, and tell whether the board has played this very sequence ever since `play`.

        By default it calls `apply`, and takes the rest on trust.
        """
        apply_confirmed(self, sequence.first)
        return True

    def close(self) -> None:
        """Let go of the board, which keeps its pattern."""


def says_no(verdict: object) -> bool:
    """Of what a lab's own method returned. NumPy's False counts too, and None does not."""
    return verdict is False or verdict is np.False_


def apply_confirmed(board: Board, codes: Codes) -> None:
    """Also for a lab's own class, which may report failure by returning False, or with any exception."""
    apply: Callable[[Codes], object] = board.apply
    try:
        refused = says_no(apply(codes))
    except IrsError:
        raise
    except Exception as error:
        raise UnknownStateError(f"Board {board.link} failed ({error!r}), so its state is unknown.") from error
    if refused:
        raise UnknownStateError(f"Board {board.link} did not take the pattern, so its state is unknown.")
