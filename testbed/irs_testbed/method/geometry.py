"""Panels and their frames. Seen from the front, x is right, y is up and z points at the viewer."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.errors import InputError
from irs_testbed.method.ndarrays import Real, finite

LIGHT_M_PER_S = 299_792_458.0


@dataclass(frozen=True)
class Grid:
    """A rectangle of antennas or elements, centred on its panel.

    Attributes:
        rows: How many there are from top to bottom.
        columns: And from left to right.
        across_m: The distance between two columns.
        down_m: And between two rows.
    """

    rows: int
    columns: int
    across_m: float
    down_m: float

    def __post_init__(self) -> None:
        whole = all(isinstance(count, int | np.integer) and count > 0 for count in (self.rows, self.columns))
        if not (whole and 0 < self.across_m < math.inf and 0 < self.down_m < math.inf):
            raise InputError(f"A grid needs whole rows and columns from 1 up, and positive spacings; got {self}.")

    @property
    def positions_m(self) -> Real:
        """Elements x 3 in the panel's frame, row by row from the top left."""
        positions = np.zeros((self.rows, self.columns, 3))
        positions[..., 0] = (np.arange(self.columns) - (self.columns - 1) / 2) * self.across_m
        positions[..., 1] = ((self.rows - 1) / 2 - np.arange(self.rows)[:, None]) * self.down_m
        return positions.reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class Panel:
    """The antenna array or the surface, placed in the room. `Panel.at` makes one.

    Attributes:
        position_m: Its centre: x, y and z in the room.
        axes: 3 x 3. Its rows are the panel's x, y and z in the room's coordinates.
        local_m: Elements x 3, in the panel's frame.
    """

    position_m: Real
    axes: Real
    local_m: Real

    @classmethod
    def at(cls, position_m: ArrayLike, facing: ArrayLike, up: ArrayLike, local_m: Real) -> "Panel":
        """A panel from its pose.

        Args:
            position_m: Its centre in the room (3).
            facing: Its boresight in the room (3), of any length.
            up: A vector in the room (3) toward its top edge.
            local_m: Elements x 3 in its own frame, such as `Grid.positions_m`.
        """
        z, y = finite(facing, (3,), float, "`facing`"), finite(up, (3,), float, "`up`")
        if not np.cross(y, z).any():
            raise InputError("`facing` and `up` must both have a length, and must not lie along one line.")
        z = unit(z)
        x = unit(np.cross(y, z))
        position = finite(position_m, (3,), float, "`position_m`")
        return cls(position, np.array([x, np.cross(z, x), z]), finite(local_m, (-1, 3), float, "`local_m`"))

    @property
    def elements_m(self) -> Real:
        """Elements x 3, in the room."""
        return self.position_m + self.local_m @ self.axes

    def to_local(self, points_m: Real) -> Real:
        """Points in the room (... x 3), in the panel's frame."""
        return (points_m - self.position_m) @ self.axes.T

    def direction_to(self, points_m: Real) -> Real:
        """Unit vectors in the panel's frame, toward points in the room (... x 3)."""
        if points_m.ndim == 1:
            return self.to_local(points_m) / self.distance_to(points_m)
        return unit(self.to_local(points_m))

    def distance_to(self, point_m: Real) -> float:
        """From the panel's centre to a point in the room (3), in metres."""
        return math.dist(point_m.tolist(), self.position_m.tolist())

    def direction_jacobian(self, point_m: Real) -> Real:
        """3 x 3: how `direction_to` moves with the point. Theorem 2, corrected, for any pose."""
        offset, distance = point_m - self.position_m, self.distance_to(point_m)
        return self.axes / distance - (self.axes @ offset / distance**3)[:, None] * offset


def unit(vectors: Real) -> Real:
    return vectors / np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))


def angle_between_deg(a: ArrayLike, b: ArrayLike) -> float:
    a, b = np.asarray(a, float), np.asarray(b, float)
    return math.degrees(math.atan2(np.linalg.norm(np.cross(a, b)), a @ b))


def azimuth_elevation_deg(direction: Real) -> tuple[float, float]:
    """Angles from boresight toward the panel's +x, and from there toward its +y."""
    x, y, z = direction
    return math.degrees(math.atan2(x, z)), math.degrees(math.atan2(y, math.hypot(x, z)))


def direction_of(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Real:
    """Unit vectors (... x 3) in a panel's frame. It undoes `azimuth_elevation_deg`."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)], axis=-1)
