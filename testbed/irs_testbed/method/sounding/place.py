"""The user's place, from the wavefront that the measured gains draw on the surface."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_testbed.method.model import BenchModel, Location, MeasuredChannel, UserModel, brightest_beam, phase_slopes
from irs_testbed.method.ndarrays import Complex, Real
from irs_testbed.method.refinement.candidates import candidates
from irs_testbed.method.refinement.forward import ForwardModel

_FIRST_WAVELENGTHS, _FEWEST = 4.5, 64  # from the centre. A wider aperture's beam could slip between the candidates.
_STEPS, _WIDENING = 4, 1.6
_COUNTING = 0.75  # echoes are alike from group to group, so of n groups only n to this power count
_LEAST_SHARE, _MOST_SHARE = 0.3, 0.98  # of the gains' power, that the line of sight explains
_CHANCE, _CLEAR_SHARE = 12.0, 0.8  # over the number of groups, the first is what some place explains of random gains
_MOST_STDS = 4.0  # by which the place may lie off where the user is said to be
_UNTOLD, _LEAST_STD_M = 3.0, 0.1


def place_of(
    model: BenchModel, measured: MeasuredChannel, user: UserModel, random: np.random.Generator
) -> Location | None:
    """None if no place where the user may be explains the gains, under the wiring and the pose as described."""
    link, cells = model.uplink if measured.link == "uplink" else model.downlink, model.layout.cells
    if cells.count < 2:
        return None
    # The array is small, so one beam carries nearly all. Taking the gains' own needs no calibration.
    gains, forward = measured.cascaded @ brightest_beam(measured.cascaded), ForwardModel(model, link)
    from_centre_m = np.abs(link.site.surface.local_m[cells.leaders]).max(axis=1)
    reach_m = max(_FIRST_WAVELENGTHS * link.site.wavelength_m, float(np.sort(from_centre_m)[:_FEWEST][-1]))
    front, prior = _Wavefront(forward, gains, from_centre_m <= reach_m), _prior(model, user)

    places_m, log_prior = candidates(forward, user, None, random)
    place = Location(places_m[(log_prior - front.count * np.log(1 - _MOST_SHARE * front.shares(places_m))).argmax()])
    while True:
        for _ in range(_STEPS):
            place = front.stepped(place.position_m, prior)
        if reach_m >= from_centre_m.max():
            break
        reach_m *= _WIDENING
        front = _Wavefront(forward, gains, from_centre_m <= reach_m)
    place_m = place.position_m
    place = Location(place_m, place.covariance_m2 + model.pose_error_m(place_m) ** 2 * np.eye(3))
    least_share = max(_LEAST_SHARE, min(_CHANCE / cells.count, _CLEAR_SHARE)) * measured.clarity
    return place if front.shares(place_m[None])[0] >= least_share and _may_be(user, place) else None


def _prior(model: BenchModel, user: UserModel) -> Location:
    assumed = model.assumed(user)
    spread_m2 = assumed.covariance_m2 * (1 if user.location or user.region_m is not None else _UNTOLD**2)
    return Location(
        assumed.position_m, spread_m2 + (model.pose_error_m(assumed.position_m) ** 2 + _LEAST_STD_M**2) * np.eye(3)
    )


def _may_be(user: UserModel, place: Location) -> bool:
    """A board that is mirrored or turned draws a clean wavefront too, but from elsewhere."""
    offset_m, covariance_m2 = np.zeros(3), place.covariance_m2
    if user.location:
        offset_m, covariance_m2 = (
            place.position_m - user.location.position_m,
            covariance_m2 + user.location.covariance_m2,
        )
    elif user.region_m is not None:
        offset_m = place.position_m - np.clip(place.position_m, *user.region_m)
    return bool(offset_m @ np.linalg.solve(covariance_m2 + _LEAST_STD_M**2 * np.eye(3), offset_m) <= _MOST_STDS**2)


class _Wavefront:
    def __init__(self, forward: ForwardModel, gains: Complex, used: NDArray[np.bool_]) -> None:
        """`gains` and `used` have a value for each element group."""
        self._forward, self._used, self.count = forward, used, float(used.sum()) ** _COUNTING
        self._gains = gains[used] / (np.linalg.norm(gains[used]) + 1e-100)

    def shares(self, places_m: Real) -> Real:
        """For each place, the share of the gains' power that its line of sight explains."""
        sights = self._gathered((self._forward.waves(places_m) * self._forward.beam.astype(np.complex64)).T)
        return np.abs(self._gains.conj().astype(np.complex64) @ sights) ** 2 / (
            (np.abs(sights) ** 2).sum(axis=0) + 1e-30
        )

    def stepped(self, place_m: Real, prior: Location) -> Location:
        """One step of Gauss and Newton toward the most probable place."""
        site, paths = self._forward.site, self._forward.waves(place_m[None])[0] * self._forward.beam
        slopes = phase_slopes(site.surface, place_m, site.wavenumber, plane_waves=site.plane_waves)
        sight = self._gathered(paths)
        size = np.linalg.norm(sight) + 1e-100
        sight, moves = sight / size, self._gathered(1j * paths[:, None] * slopes) / size
        moves = moves - np.outer(sight, sight.conj() @ moves)
        factor = np.vdot(sight, self._gains)
        weight, believed = (
            2 * self.count * _MOST_SHARE / (1 - _MOST_SHARE * abs(factor) ** 2),
            np.linalg.inv(prior.covariance_m2),
        )
        covariance_m2 = np.linalg.inv(weight * abs(factor) ** 2 * (moves.conj().T @ moves).real + believed)
        push = weight * (factor * (self._gains.conj() @ moves)).real + believed @ (prior.position_m - place_m)
        return Location(place_m + covariance_m2 @ push, covariance_m2)

    def _gathered(self, per_element: NDArray[Any]) -> Complex:
        return self._forward.cells.gather(per_element)[self._used]
