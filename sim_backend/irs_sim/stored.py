"""Channels that a ray tracer or a measurement has found for some places."""

from dataclasses import dataclass

from irs_sim import exact
from irs_sim.channel import Paths
from irs_sim.exact import Complex, Real


@dataclass(frozen=True, eq=False)
class StoredLinks:
    places_m: Real
    direct: Complex
    """Places x antennas."""
    incident: Complex
    """Elements x antennas."""
    outgoing: Complex
    """Places x elements."""

    def nearest(self, place_m: Real) -> int:
        return int(exact.length(self.places_m - place_m).argmin())

    def channel(self, user_m: Real, cycle: int = 0, user: int = 0) -> Paths:
        row = self.nearest(user_m)
        return Paths(self.direct[row], self.incident, self.outgoing[row])

    def unscattered(self, user_m: Real) -> Paths:
        return self.channel(user_m)
