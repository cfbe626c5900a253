"""A box of walls, floor and ceiling, by the image method (Allen and Berkley, 1979).

A path that bounces off a wall is as long as the straight line from the source's mirror image in that wall. In a box
the images form a lattice. The array's antennas have a field pattern of sqrt(cos), as the elements do.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irs_sim import exact
from irs_sim.channel import Paths
from irs_sim.exact import Complex, Real
from irs_sim.scene import LIGHT_M_PER_S, Scene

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


class _Rays(NamedTuple):
    """Images x whatever they reach."""

    gains: Complex
    lengths_m: Real

    def across(self, offsets_hz: Real) -> list[Complex]:
        """Their sum at each of these evenly spaced offsets from the carrier."""
        turns = self.lengths_m * (-1 / LIGHT_M_PER_S)
        gains, step = (
            exact.times(self.gains, exact.phasor(turns * offsets_hz[0])),
            exact.phasor(turns * (offsets_hz[1] - offsets_hz[0])),
        )
        sums = []
        for _ in offsets_hz:
            sums.append(exact.total(gains))
            gains = exact.times(gains, step)
        return sums


class WalledLinks:
    """The obstacle stands in the direct line of sight alone, so the direct path's echoes go round it."""

    def __init__(self, scene: Scene, walls: Walls) -> None:
        self._scene, self._walls = scene, walls
        self._incident = np.stack([exact.total(each.gains) for each in self._from_antennas()], axis=1)

    def channel(self, user_m: Real, cycle: int = 0, user: int = 0) -> Paths:
        return Paths(
            exact.total(self._direct(user_m).gains), self._incident, exact.total(self._to_elements(user_m).gains)
        )

    def unscattered(self, user_m: Real) -> Paths:
        return self.channel(user_m)

    def band(self, user_m: Real, offsets_hz: Real) -> tuple[list[Paths], float]:
        """The channel at each of these evenly spaced offsets from the carrier, and the longest path's delay."""
        direct, incident, outgoing = self._direct(user_m), list(self._from_antennas()), self._to_elements(user_m)
        lit = np.stack([each.across(offsets_hz) for each in incident], axis=2)
        longest_m = max(direct.lengths_m.max(), incident[0].lengths_m.max() + outgoing.lengths_m.max())
        return list(map(Paths, direct.across(offsets_hz), lit, outgoing.across(offsets_hz))), longest_m / LIGHT_M_PER_S

    def _from_antennas(self) -> Iterator[_Rays]:
        array = self._scene.base_station
        return (self._to_elements(each, array.axes[2]) for each in array.elements_m)

    def _direct(self, user_m: Real) -> _Rays:
        scene, array = self._scene, self._scene.base_station
        offsets_m = self._walls.images_m(user_m)[:, None] - array.elements_m
        gains = self._walls.gains * np.where(_BOUNCES == 0, scene.direct_gain, 1)
        pattern, lengths_m = _pattern(offsets_m, array.axes[2]), exact.length(offsets_m)
        return _Rays(scene.free_space(lengths_m, gains[:, None] * pattern), lengths_m)

    def _to_elements(self, source_m: Real, facing: Real | None = None) -> _Rays:
        """From an antenna that faces this way, or else from one that sends alike in all directions."""
        surface, images_m = self._scene.surface, self._walls.images_m(source_m)
        seen = (exact.dot(images_m - surface.centre_m, surface.axes[2]) > 0) | (_BOUNCES == 0)
        offsets_m, gains = images_m[seen, None] - surface.elements_m, self._walls.gains[seen, None]
        if facing is not None:
            gains = gains * _pattern(-offsets_m, (_FLIPS * facing)[seen, None])
        return _Rays(self._scene.element_leg(offsets_m) * gains, exact.length(offsets_m))


def _pattern(offsets_m: Real, facing: Real) -> Real:
    return np.sqrt(np.maximum(exact.dot(offsets_m, facing) / exact.length(offsets_m), 0))
