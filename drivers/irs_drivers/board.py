"""What the controller needs of a surface's board, real or simulated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import InputError, IrsError, UnknownStateError

Codes = NDArray[np.uint8]
"""One code for each element, in the order of the board's own wiring."""


@dataclass(frozen=True)
class BoardSize:
    rows: int
    columns: int
    bits: int

    def __str__(self) -> str:
        return f"{self.rows} x {self.columns} elements of {self.bits} bit{'s' * (self.bits > 1)}"

    def check(self, codes: Codes) -> None:
        if len(codes) != self.rows * self.columns or int(codes.max()) >> self.bits:
            raise InputError(f"{len(codes)} codes up to {codes.max(initial=0)} do not fit a board of {self}.")


@dataclass(frozen=True)
class BoardOptions:
    size: BoardSize | None = None
    """What the bench file expects. An agent has no bench file, and takes the board's word."""
    baud: int = 115_200
    timeout_s: float = 0.5


class Board:
    """A lab's own board overrides `apply`, and whichever of the others it has a use for."""

    def __init__(self, link: str, options: BoardOptions) -> None:
        self.link, self.options = link, options
        self.size = options.size
        self.identity = ""
        """A serial number or version, for the run's record."""

    def open(self) -> None:
        """Connect, and find out the board's `size`."""

    def apply(self, codes: Codes) -> None:
        """Return only once the board has confirmed these very codes; raise `DeviceError` otherwise."""
        raise InputError(f"{type(self).__name__} has no apply method, so it cannot set a pattern.")

    def check(self) -> bool:
        """Whether the last pattern is still there. If it is not, put it back before returning."""
        return True

    def close(self) -> None:
        """Let go of the board, which keeps its pattern."""


def apply_confirmed(board: Board, codes: Codes) -> None:
    """Also for a lab's own class, which may report failure by returning False, or with any exception."""
    apply: Callable[[Codes], object] = board.apply
    try:
        refused = apply(codes) is False
    except IrsError:
        raise
    except Exception as error:
        raise UnknownStateError(f"Board {board.link} failed ({error!r}), so its state is unknown.") from error
    if refused:
        raise UnknownStateError(f"Board {board.link} did not take the pattern, so its state is unknown.")
