"""The two ways in which a bench can measure its channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irs_testbed.method.model.line_of_sight import brightest_beam, incident_field
from irs_testbed.method.model.site import Site
from irs_testbed.method.ndarrays import Complex


@dataclass(frozen=True, eq=False)
class Link:
    """The uplink, on which the array listens to a user; or the downlink, on which a user reads what the array sends."""

    site: Site
    """Its `transmitter` has the antennas that take part, whether they send or hear."""
    antennas: list[int]
    """Their numbers."""
    array_size: int
    is_uplink: bool

    @cached_property
    def incident(self) -> Complex:
        """Elements x antennas, under the site's own kind of waves."""
        return incident_field(self.site, plane_waves=self.site.plane_waves)

    @cached_property
    def weights(self) -> Complex:
        """Those that light the surface most."""
        return brightest_beam(self.incident)

    def beams(self, weights: Complex) -> Complex:
        """Values x antennas, for one measurement: each antenna hears by itself, or all send together."""
        return np.eye(len(self.antennas), dtype=complex) if self.is_uplink else weights[None]

    def on_every_antenna(self, weights: Complex) -> Complex:
        """With 0 for the array's other antennas, along the last axis."""
        every = np.zeros((*weights.shape[:-1], self.array_size), complex)
        every[..., self.antennas] = weights
        return every
