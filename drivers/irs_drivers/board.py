"""What the controller needs of a surface's board, real or simulated."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.uint8]
"""One code for each element, in the order of the board's own wiring."""


class Board(Protocol):
    def apply(self, codes: Codes) -> None:
        """Return only once the board has confirmed these very codes; raise `DeviceError` otherwise."""

    def close(self) -> None:
        """Let go of the board, which keeps its pattern."""
