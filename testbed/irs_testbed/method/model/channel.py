"""What lies between the base station and one user."""

from dataclasses import dataclass, replace

import numpy as np

from irs_testbed.method.model.cells import Cells
from irs_testbed.method.ndarrays import Complex, Integers, Real


@dataclass(frozen=True, eq=False)
class Channel:
    """The downlink, in any unit: the field is (direct + reflections @ cascaded) @ weights."""

    direct: Complex
    """For each antenna that sends. It includes what dead elements reflect."""
    cascaded: Complex
    """Element groups x antennas that send."""
    values: Complex | None = None
    """The reflection in each state, as it was learned along with these. None stands for the cells' table."""

    def as_learned(self, cells: Cells) -> Cells:
        """The cells with the reflections that go with this channel."""
        if self.values is None or np.array_equal(self.values, cells.values):
            return cells  # which have worked out their hull already
        return replace(cells, values=self.values)

    def gains(self, weights: Complex, setting: Integers, cells: Cells) -> Real:
        """The power of each stream, in the square of the channel's unit. `weights` are streams x antennas."""
        return np.abs(weights @ (self.direct + self.as_learned(cells).values[setting] @ self.cascaded)) ** 2
