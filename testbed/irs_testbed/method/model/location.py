"""A place in the room, with its uncertainty."""

from dataclasses import dataclass, field

import numpy as np

from irs_testbed.method.brief import brief
from irs_testbed.method.ndarrays import Real


@dataclass(frozen=True, eq=False)
class Location:
    """Where the user is thought to be.

    Attributes:
        position_m: Three coordinates in the room.
        covariance_m2: 3 x 3, of the position's error.
        warnings: Sentences for people.
    """

    position_m: Real
    covariance_m2: Real = field(default_factory=lambda: np.zeros((3, 3)))
    warnings: tuple[str, ...] = ()

    __repr__ = brief

    def draw(self, random: np.random.Generator, count: int) -> Real:
        """`count` x 3 places in the room, in metres, drawn with `random` from where the user might be."""
        variances, axes = np.linalg.eigh(self.covariance_m2)
        return self.position_m + random.standard_normal((count, 3)) @ (axes * np.sqrt(np.abs(variances))).T


def anywhere_in(region_m: Real) -> Location:
    """The mean and the covariance of a box, given by its lowest and its highest corner."""
    return Location(region_m.mean(axis=0), np.diag(np.ptp(region_m, axis=0) ** 2 / 12))
