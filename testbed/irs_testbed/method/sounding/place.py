"""The user's place, from the wavefront that the measured gains draw on the surface."""

import numpy as np

from irs_testbed.method.model import BenchModel, Location, MeasuredChannel, UserModel, phase_slopes
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.candidates import candidates
from irs_testbed.method.refinement.forward import ForwardModel

_FIRST_WAVELENGTHS = 4.5  # from the centre. A wider aperture's beam could slip between the candidates.
_STARTS, _STEPS = 3, 4
_COUNTING = 0.75  # echoes are alike from element to element, so of n elements only n to this power count
_LEAST_SHARE = 0.3
_CHANCE = 12.0  # over the number of groups: the share that the best of many places explains of random gains
_MOST_SHARE = 0.98
_MOST_SURPRISE = 25.0  # a chi-square of three numbers


def place_of(
    model: BenchModel, measured: MeasuredChannel, user: UserModel, random: np.random.Generator
) -> Location | None:
    """None if no place near where the user may be explains the gains, under the wiring and the pose as described."""
    link, cells = model.uplink if measured.link == "uplink" else model.downlink, model.layout.cells
    forward = ForwardModel(model, link)
    lit = link.incident[:, [link.antennas.index(antenna) for antenna in measured.antennas]]
    alive = np.flatnonzero(cells.switches >= 0)
    if not len(alive):
        return None
    front = _Wavefront(forward, lit, measured.cascaded)
    from_centre_m = np.abs(link.site.surface.local_m).max(axis=1)
    reach_m = max(_FIRST_WAVELENGTHS * link.site.wavelength_m, float(np.sort(from_centre_m[alive])[:64][-1]))

    places_m, log_prior = candidates(forward, user, None, random)
    inner = alive[from_centre_m[alive] <= reach_m]
    odds = log_prior - len(inner) ** _COUNTING * np.log(1 - _MOST_SHARE * front.shares(places_m, inner))
    assumed = model.assumed(user)
    spread_m2 = assumed.covariance_m2 + model.pose_error_m(assumed.position_m) ** 2 * np.eye(3)
    if user.location is None and user.region_m is None:
        spread_m2 = spread_m2 * 9
    prior = Location(assumed.position_m, spread_m2 + 0.01 * np.eye(3))

    place_m = places_m[odds.argmax()]
    while True:
        elements = alive[from_centre_m[alive] <= reach_m]
        for _ in range(_STEPS):
            place_m, covariance_m2 = front.step(place_m, elements, prior)
        if len(elements) == len(alive):
            break
        reach_m *= 1.6
    share = float(front.shares(place_m[None], alive)[0]) / measured.clarity
    offset_m = place_m - prior.position_m
    surprise = offset_m @ np.linalg.solve(prior.covariance_m2, offset_m)
    if share < max(_LEAST_SHARE, min(_CHANCE / cells.count, 0.8)) or surprise > _MOST_SURPRISE:
        return None
    return Location(place_m, covariance_m2 + model.pose_error_m(place_m) ** 2 * np.eye(3))


class _Wavefront:
    """Each antenna may have a factor of its own, so no calibration is needed."""

    def __init__(self, forward: ForwardModel, lit: Complex, gains: Complex) -> None:
        self._forward, self._lit, self._gains = forward, lit, gains
        self._switches = forward.cells.switches

    def shares(self, places_m: Real, elements: Integers) -> Real:
        """For each place, the share of these elements' power that its line of sight explains."""
        lit, gains, sizes = self._lit[elements], self._gains[self._switches[elements]], self._sizes(elements)
        sums = self._forward.waves(places_m)[:, elements] @ (lit * gains.conj()).astype(np.complex64)
        explained = np.abs(sums) ** 2 / (sizes @ np.abs(lit) ** 2)
        return np.minimum(explained.sum(axis=1) / ((np.abs(gains) ** 2).sum(axis=1) @ (1 / sizes) + 1e-200), 1)

    def step(self, place_m: Real, elements: Integers, prior: Location) -> tuple[Real, Real]:
        """One step of Gauss and Newton: the next place, and its covariance."""
        site, share = self._forward.site, float(self.shares(place_m[None], elements)[0])
        terms = self._lit[elements] * self._gains[self._switches[elements]].conj()
        terms = terms * self._forward.waves(place_m[None])[0, elements, None]
        agreed = terms @ terms.sum(axis=0).conj()
        agreed = agreed / (agreed.sum().real + 1e-200)
        slopes = phase_slopes(site.surface, place_m, site.wavenumber, plane_waves=site.plane_waves)[elements]
        slopes = slopes - slopes.mean(axis=0)
        count = len(set(self._switches[elements].tolist())) ** _COUNTING
        weight = 2 * count * _MOST_SHARE * share / (1 - _MOST_SHARE * share)
        believed = np.linalg.inv(prior.covariance_m2)
        covariance_m2 = np.linalg.inv(weight * slopes.T @ slopes / len(slopes) + believed)
        push = -weight * agreed.imag @ slopes + believed @ (prior.position_m - place_m)
        return place_m + covariance_m2 @ push, covariance_m2

    def _sizes(self, elements: Integers) -> Real:
        """For each of these elements, how many of them share its group."""
        switches = self._switches[elements]
        return np.bincount(switches)[switches].astype(float)
