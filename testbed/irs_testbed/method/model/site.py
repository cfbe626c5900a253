"""What the controller believes about the room, before it has heard the user."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.errors import InputError
from irs_testbed.method.geometry import Grid, Panel
from irs_testbed.method.ndarrays import Complex, Real, finite

_GRAZING_COSINE = 0.02  # a user estimated behind the surface still gets a pattern


@dataclass(frozen=True, eq=False)
class Site:
    """The room as a model sees it.

    Attributes:
        wavelength_m: Of the carrier.
        transmitter: The antennas that send, and no others.
        surface: Its elements, in the order of `grid.positions_m`.
        grid: The surface's rows, columns and spacings.
        rician_k: Each link's power by line of sight over its scattered power, not in decibels.
        exponents: The paper's path-loss exponents (direct, to the surface, from it), or None for free space.
        direct_loss_db: What an obstacle takes from the direct path.
        plane_waves: Whether a cycle uses `plane_wave_power` in place of `spherical_wave_power`.
        incident: Elements x antennas: the field on the surface as a survey measured it, scaled to the line of sight's.
        incident_error: The power of that field's error, as a share of its own.
    """

    wavelength_m: float
    transmitter: Panel
    surface: Panel
    grid: Grid
    rician_k: float = 10.0
    exponents: tuple[float, float, float] | None = None
    direct_loss_db: float = 0.0
    plane_waves: bool = False
    incident: Complex | None = None
    incident_error: float | None = None

    def __post_init__(self) -> None:
        if not (0 < self.wavelength_m < math.inf and 0 < self.rician_k < math.inf):
            raise InputError(
                f"wavelength_m and rician_k must be positive and finite; got {self.wavelength_m} and {self.rician_k}."
            )
        if len(self.surface.local_m) != self.grid.rows * self.grid.columns:
            raise InputError(
                f"The surface has {len(self.surface.local_m)} elements, "
                f"but its grid has {self.grid.rows} x {self.grid.columns}."
            )

    @property
    def wavenumber(self) -> float:
        """In radians per metre."""
        return 2 * math.pi / self.wavelength_m

    @property
    def sight_share(self) -> float:
        """The share of a link's power that arrives by line of sight."""
        return self.rician_k / (self.rician_k + 1)

    def direct_power(self, distance_m: float) -> float:
        """The power gain from one antenna to a user so many metres away, with the obstacle's loss."""
        loss = 10 ** (-self.direct_loss_db / 10)
        if self.exponents:
            return loss * distance_m ** -self.exponents[0]
        return loss * (self.wavelength_m / (4 * math.pi * distance_m)) ** 2

    def leg_power(self, offsets_m: Real, *, outgoing: bool) -> Real:
        """The power gain between an element and points at `offsets_m` (... x 3, in metres in the surface's frame).

        `outgoing` picks the exponent of the leg to the user, and otherwise that of the leg from the antennas.
        """
        distance = np.sqrt((offsets_m * offsets_m).sum(axis=-1))
        if self.exponents:
            return distance ** -self.exponents[2 if outgoing else 1]
        cosine = np.maximum(offsets_m[..., 2] / distance, _GRAZING_COSINE)
        return self.grid.across_m * self.grid.down_m * cosine / (4 * math.pi * distance**2)

    def checked_location(self, user_m: ArrayLike, covariance_m2: ArrayLike) -> tuple[Real, Real]:
        """A place (3, in metres) and its covariance (3 x 3) as arrays; or an InputError that says what is wrong."""
        user = finite(user_m, (3,), float, "The user's position")
        if not (self.surface.distance_to(user) and self.transmitter.distance_to(user)):
            raise InputError("The user cannot be at the centre of a panel.")
        return user, finite(covariance_m2, (3, 3), float, "The position's covariance")
