"""A box of walls, floor and ceiling, by the image method (Allen and Berkley, 1979).

A path that bounces off a wall is as long as the straight line from the source's mirror image in that wall. In a box
the images form a lattice. The array's antennas have a field pattern of sqrt(cos), as the elements do.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from irs_sim import exact
from irs_sim.channel import Paths
from irs_sim.exact import Complex, Real
from irs_sim.scene import Scene

_MOST_BOUNCES = 3
_STEPS = range(-_MOST_BOUNCES, _MOST_BOUNCES + 1)
_LATTICE = np.array([n for n in itertools.product(_STEPS, repeat=3) if sum(map(abs, n)) <= _MOST_BOUNCES])
"""Images x 3: how many rooms away each image lies along each axis."""
_BOUNCES = np.abs(_LATTICE).sum(axis=1)
_FLIPS = 1.0 - 2 * (_LATTICE % 2)


@dataclass(frozen=True, eq=False)
class Walls:
    low_m: Real
    high_m: Real
    reflection: float
    """Each bounce multiplies the field by minus this."""

    def images_m(self, point_m: Real) -> Real:
        """Images x 3, the point itself among them."""
        middle_m = (self.low_m + self.high_m) / 2
        return middle_m + _FLIPS * (point_m - middle_m) + _LATTICE * (self.high_m - self.low_m)

    @property
    def gains(self) -> Real:
        """What its bounces leave of each image."""
        return np.multiply.accumulate([1.0] + [-self.reflection] * _MOST_BOUNCES)[_BOUNCES]


class WalledLinks:
    """The obstacle stands in the direct line of sight alone, so the direct path's echoes go round it."""

    def __init__(self, scene: Scene, walls: Walls) -> None:
        self._scene, self._walls = scene, walls
        array = scene.base_station
        self._incident = np.stack([self._to_elements(each, array.axes[2]) for each in array.elements_m], axis=1)

    def channel(self, user_m: Real, cycle: int = 0, user: int = 0) -> Paths:
        return Paths(self._direct(user_m), self._incident, self._to_elements(user_m))

    def unscattered(self, user_m: Real) -> Paths:
        return self.channel(user_m)

    def _direct(self, user_m: Real) -> Complex:
        scene, array = self._scene, self._scene.base_station
        offsets_m = self._walls.images_m(user_m)[:, None] - array.elements_m
        gains = self._walls.gains * np.where(_BOUNCES == 0, scene.direct_gain, 1)
        pattern = _pattern(offsets_m, array.axes[2])
        return exact.total(scene.free_space(exact.length(offsets_m), gains[:, None] * pattern))

    def _to_elements(self, source_m: Real, facing: Real | None = None) -> Complex:
        """From an antenna that faces this way, or else from one that sends alike in all directions."""
        surface, images_m = self._scene.surface, self._walls.images_m(source_m)
        seen = (exact.dot(images_m - surface.centre_m, surface.axes[2]) > 0) | (_BOUNCES == 0)
        offsets_m, gains = images_m[seen, None] - surface.elements_m, self._walls.gains[seen, None]
        if facing is not None:
            gains = gains * _pattern(-offsets_m, (_FLIPS * facing)[seen, None])
        return exact.total(self._scene.element_leg(offsets_m) * gains)


def _pattern(offsets_m: Real, facing: Real) -> Real:
    return np.sqrt(np.maximum(exact.dot(offsets_m, facing) / exact.length(offsets_m), 0))
