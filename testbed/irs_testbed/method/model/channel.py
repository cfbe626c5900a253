"""What lies between the base station and one user."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from irs_testbed.method.brief import brief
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


@dataclass(frozen=True, eq=False)
class MeasuredChannel:
    """The channel to one user, as a sounding measured it.

    With a reflection for each element group, the field at each antenna is `direct + reflections @ cascaded`. On the
    uplink it is in counts, with the calibration applied. On the downlink it is what a weight of 1 on that antenna
    brings to the user, in the square root of a reading's `power`.

    Attributes:
        direct: For each of `antennas`. It includes the room's echoes, and what dead elements reflect.
        cascaded: Element groups x `antennas`. Without groups and dead elements, the rows are the elements, row by row
            from the top left as the bench file describes the wiring.
        antennas: Their numbers.
        groups: For each antenna, its phase group. Phases compare only within one: each has an unknown phase of its own.
        link: "uplink" if the array listened, and "downlink" if the user did.
        clarity: The share of the gains' power that was resolved from the noise, from 0 to 1. `cascaded` is the gains'
            mean given the noise, and so is smaller than they are by about that factor.
        direct_variance: Of the error in each value of `direct`.
    """

    direct: Complex
    cascaded: Complex
    antennas: Integers
    groups: Integers
    link: Literal["uplink", "downlink"]
    clarity: float = 1.0
    direct_variance: float = 0.0

    __repr__ = brief

    def fields(self, reflections: ArrayLike) -> Complex:
        """The field at each antenna, for these `reflections` (... x element groups)."""
        return self.direct + np.asarray(reflections) @ self.cascaded
