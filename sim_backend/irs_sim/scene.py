"""The description of a simulated room: where things really are, and how waves travel between them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irs_sim import exact
from irs_sim.exact import Complex, Real

LIGHT_M_PER_S = 299_792_458.0


@dataclass(frozen=True, eq=False)
class Placement:
    """A panel in the room. `layout_m` is elements x (right, up, forward), seen from the front."""

    centre_m: Real
    facing: Real
    up: Real
    layout_m: Real

    @cached_property
    def axes(self) -> Real:
        """Rows: right, up and forward, as unit vectors in the room."""
        forward = self.facing / exact.length(self.facing)
        up = self.up - exact.dot(self.up, forward) * forward
        up = up / exact.length(up)
        right = up[[1, 2, 0]] * forward[[2, 0, 1]] - up[[2, 0, 1]] * forward[[1, 2, 0]]
        return np.array([right, up, forward])

    @cached_property
    def elements_m(self) -> Real:
        return self.centre_m + exact.dot(self.layout_m[:, None, :], self.axes.T)

    def direction_to(self, point_m: Real) -> Real:
        """A unit vector in the panel's own frame."""
        offset = point_m - self.centre_m
        return exact.dot(self.axes, offset) / exact.length(offset)

    def disturbed(self, shift_m: Real, tilt_rad: Real) -> "Placement":
        """Moved by `shift_m`, and turned by small angles about its own three axes."""
        right, up, forward = self.axes
        return replace(
            self,
            centre_m=self.centre_m + shift_m,
            facing=forward + tilt_rad[1] * right - tilt_rad[0] * up,
            up=up + tilt_rad[0] * forward - tilt_rad[2] * right,
        )


def grid_layout(rows: int, columns: int, across_m: float, down_m: float) -> Real:
    """Row by row from the top left."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    right, up = (column - (columns - 1) / 2) * across_m, ((rows - 1) / 2 - row) * down_m
    return np.stack([right, up, np.zeros(rows * columns)], axis=1)


@dataclass(frozen=True, eq=False)
class Scene:
    carrier_hz: float
    base_station: Placement
    surface: Placement
    element_area_m2: float
    reflections: Complex
    """What an element reflects in each of its states."""
    users_m: tuple[Real, ...]
    """Where each user starts."""
    physical: bool
    """Exact distances and apertures; otherwise the paper's plane waves with no path phase."""
    rician_k: float
    exponents: tuple[float, float, float] = (2.5, 2.5, 2.5)
    """The paper's path-loss exponents: direct, to the surface, from the surface."""
    direct_gain: float = 1.0
    """What an obstacle leaves of the direct path's amplitude."""

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / self.carrier_hz

    def element_leg(self, offsets_m: Real) -> Complex:
        """From an element to points at these offsets. Two legs make area sqrt(cos in cos out) / (4 pi d1 d2)."""
        distance = exact.length(offsets_m)
        cosine = np.maximum(exact.dot(offsets_m, self.surface.axes[2]) / distance, 0)
        size = np.sqrt(self.element_area_m2 * cosine / (4 * math.pi)) / distance
        return exact.phasor(-distance / self.wavelength_m) * size

    def free_space(self, distance_m: Real, gain: Real | float) -> Complex:
        """Between two antennas: `gain` times wavelength / (4 pi d)."""
        size = gain * self.wavelength_m / (4 * math.pi * distance_m)
        return exact.phasor(-distance_m / self.wavelength_m) * size
