"""The line of sight between the surface's elements and a point. A path of length d has the phase -k d."""

from dataclasses import replace

import numpy as np

from irs_testbed.method.geometry import Panel, unit
from irs_testbed.method.model.site import Site
from irs_testbed.method.ndarrays import Complex, Real, Samples

_FAR = 1e4  # a point this many times further away sends plane waves


def path_gains(site: Site, offsets_m: Real, *, outgoing: bool) -> Complex:
    """The gain of the field along each offset (... x 3, in the surface's frame) from an element.

    `outgoing` says whether the paths lead to a user, or to the base station.
    """
    distance = np.sqrt((offsets_m * offsets_m).sum(axis=-1))
    return np.sqrt(site.leg_power(offsets_m, outgoing=outgoing)) * np.exp(-1j * site.wavenumber * distance)


def incident_field(site: Site, *, plane_waves: bool = False) -> Complex:
    """Elements x antennas: the gain from each antenna to each element, or what a survey measured."""
    if site.incident is not None:
        return site.incident
    array, surface = site.transmitter, site.surface
    if plane_waves:
        array = replace(array, position_m=surface.position_m + _FAR * (array.position_m - surface.position_m))
    return path_gains(site, surface.to_local(array.elements_m) - surface.local_m[:, None], outgoing=False)


def brightest_beam(incident: Complex) -> Complex:
    """The weights, of unit norm, that put the most power on the rows of `incident` (anything x antennas)."""
    return np.linalg.eigh(incident.conj().T @ incident)[1][:, -1]


def wavefronts(panel: Panel, places_m: Real, wavenumber: float, *, plane_waves: bool = False) -> Samples:
    """Places in the room x elements, in single precision: each path's phase, less that from the panel's centre."""
    local_m, points_m = panel.local_m, panel.to_local(places_m) * (_FAR if plane_waves else 1.0)
    reach = np.sqrt((points_m * points_m).sum(axis=1, keepdims=True)).astype(np.float32)
    # d - R is computed as (d^2 - R^2) / (d + R), which loses no digits when the point is far.
    excess = (-2 * points_m).astype(np.float32) @ local_m.T.astype(np.float32)
    excess += (local_m * local_m).sum(axis=1).astype(np.float32)
    excess /= np.sqrt(np.abs(excess + reach * reach)) + reach
    excess *= np.float32(-wavenumber)
    fronts = np.empty(excess.shape, np.complex64)
    fronts.real, fronts.imag = np.cos(excess), np.sin(excess)
    return fronts


def phase_slopes(panel: Panel, place_m: Real, wavenumber: float, *, plane_waves: bool = False) -> Real:
    """Elements x 3: how those phases change as a place moves in the room, in radians a metre, less their mean."""
    stretch = _FAR if plane_waves else 1.0
    toward = unit(panel.to_local(place_m) * stretch - panel.local_m)
    return -wavenumber * stretch * (toward - toward.mean(axis=0)) @ panel.axes
