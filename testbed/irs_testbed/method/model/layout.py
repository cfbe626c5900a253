"""The two panels' hardware: which radio each antenna is cabled to, and which output of which board drives each cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from irs_drivers.board import BoardSize, Codes
from irs_testbed.method.geometry import Grid, Panel
from irs_testbed.method.model.cells import Cells
from irs_testbed.method.ndarrays import Integers


@dataclass(frozen=True, eq=False)
class Array:
    panel: Panel
    channels: tuple[tuple[int, ...], ...]
    """For each radio, the antenna on each receive channel."""
    ports: tuple[tuple[int, ...], ...]
    """For each radio, the antenna on each transmit port in use."""

    @property
    def tx_antennas(self) -> list[int]:
        return [antenna for antennas in self.ports for antenna in antennas]

    @property
    def rx_antennas(self) -> list[int]:
        return [antenna for antennas in self.channels for antenna in antennas]


@dataclass(frozen=True)
class Mounting:
    """How one board hangs and is wired, by the keys of `[surface]` or of its tile."""

    at: tuple[int, int]
    element_map: str
    rotation_deg: int
    mirror: bool


@dataclass(frozen=True, eq=False)
class Wiring:
    """One board, with its size as it sees itself, before it was turned."""

    link: str
    size: BoardSize
    mounting: Mounting
    elements: Integers
    """The element of the surface that each output drives."""


@dataclass(frozen=True, eq=False)
class Layout:
    panel: Panel
    grid: Grid
    cells: Cells
    codes: Codes
    """What a board is sent for each state."""
    boards: tuple[Wiring, ...]
    follows: Integers
    """The element whose state each one is sent. A dead one may share a wire with its group, so it follows that."""

    @property
    def outputs(self) -> Integers:
        """The element of each output, board after board."""
        return np.concatenate([board.elements for board in self.boards])

    def columns_on(self, board: int) -> NDArray[np.uint16]:
        """For each output of this board, its column in a sequence, from 0 up. A group's outputs share one."""
        follows = self.follows[self.boards[board].elements]
        leaders, columns = np.unique(follows, return_inverse=True)
        return (columns if len(leaders) < len(follows) else np.arange(len(follows))).astype(np.uint16)

    def states_of(self, setting: Integers) -> Integers:
        """Rows x columns, from a state for each element group."""
        return self.cells.states(setting).reshape(self.grid.rows, -1)

    def setting_of(self, states: Integers) -> Integers:
        return states.ravel()[self.cells.leaders]
