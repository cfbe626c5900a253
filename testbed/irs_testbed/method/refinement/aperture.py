"""What each switch adds to the field at a point, by line of sight and for fixed transmit weights."""

from dataclasses import replace

import numpy as np

from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.site import Site
from irs_testbed.method.beamforming.spherical import incident_field, wavefronts
from irs_testbed.method.ndarrays import Complex, Real, Samples

FAR = 1e4  # a point this many times further away sends plane waves


def incident_of(site: Site) -> Complex:
    """Elements x antennas, under the site's own kind of waves."""
    if site.plane_waves:
        array, centre_m = site.transmitter, site.surface.position_m
        site = replace(site, transmitter=replace(array, position_m=centre_m + FAR * (array.position_m - centre_m)))
    return incident_field(site)


class Aperture:
    def __init__(self, site: Site, cells: Cells, weights: Complex, near_m: Real) -> None:
        """Scaled so that a pattern focused on a point near `near_m` gives a field of about 1 there."""
        self._site, self._cells = site, cells
        offsets = site.surface.to_local(near_m) - site.surface.local_m
        lit = incident_of(site) @ weights * np.sqrt(site.leg_power(offsets, outgoing=True))
        self._lit = (lit := lit / np.abs(lit).sum()).astype(np.complex64)
        # The elements of a group partly cancel, and more so at some places than at others.
        lit /= max(float(np.abs(self.gains(near_m[None])).sum()), 0.2) * cells.reach
        self._lit = lit.astype(np.complex64)
        self.switch_power: Real = cells.gather(np.abs(lit) ** 2)

    def gains(self, points_m: Real) -> Samples:
        """Points x switches. The field at a point is its row times the switches' reflections."""
        site = self._site
        local_m = site.surface.to_local(points_m) * (FAR if site.plane_waves else 1)
        fronts = wavefronts(site.surface.local_m, local_m, site.wavenumber)
        fronts *= self._lit
        return np.ascontiguousarray(self._cells.gather(fronts.T).T, np.complex64)
