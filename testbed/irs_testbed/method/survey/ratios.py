"""Once the wiring and the pose are known: each element's gain over that of the line of sight."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irs_testbed.method.model import incident_field
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.survey.pose import PoseFit
from irs_testbed.method.survey.response import Response

_UNKNOWN = 1e6  # the variance of what was not measured
_AGREEING = 0.8  # the share of the array's signature that the line of sight explains, if the calibration is sound


@dataclass(frozen=True, eq=False)
class Ratios:
    """At one place. Without reflections, noise and dead elements they are all 1."""

    values: Complex
    """Elements x entries."""
    variances: Real
    """The same shape: of their noise."""
    factors: Complex
    """For each entry, what it was divided by besides: the instrument's unit and phase, and the calibration's error."""
    response: Response

    def pooled(self) -> tuple[Complex, Real]:
        """For each element the entries' mean, and its variance."""
        weights = 1 / self.variances
        return (weights * self.values).sum(axis=1) / weights.sum(axis=1), 1 / weights.sum(axis=1)


def sight_of(pose: PoseFit) -> Complex:
    """Elements x antennas: the line of sight, for a surface and a base station that are where they were found."""
    array = pose.site.transmitter
    array = replace(array, position_m=array.position_m + pose.errors[6:9])
    return incident_field(replace(pose.site, surface=pose.panel, transmitter=array, incident=None))


def ratios_of(pose: PoseFit, place: int, response: Response, elements: Integers) -> Ratios:
    """`elements` has the element of each output. Those of one element group share their ratio."""
    switches = np.empty_like(elements)
    switches[elements] = response.switches
    sight = sight_of(pose) @ response.beams.T * pose.leg(pose.ends_m[place + 1])[:, None]
    model = np.zeros((len(response.gains) + 1, sight.shape[1]), complex)  # the last row takes what never changed
    np.add.at(model, switches, sight)
    factors = (model[:-1].conj() * response.gains).sum(axis=0) / (np.abs(model[:-1]) ** 2).sum(axis=0)
    model, unchanged = (model * factors)[switches] + 1e-30, switches[:, None] < 0
    values = np.where(unchanged, 1, response.gains[switches] / model)
    variances = np.where(unchanged, _UNKNOWN, response.gain_variance[switches, None] / np.abs(model) ** 2)
    return Ratios(values, np.minimum(variances, _UNKNOWN), factors, response)


def mean_ratio(places: Sequence[Ratios]) -> Complex:
    """For each element, as measured: no smoothing hides what a single one does."""
    values, variances = (np.array(each) for each in zip(*(place.pooled() for place in places), strict=True))
    return np.average(values, axis=0, weights=1 / (variances + np.median(variances)))


def antenna_factors(places: Sequence[Ratios]) -> tuple[Complex, bool]:
    """How each antenna differs from the line of sight, and whether the calibration seemed sound at the last place.

    A small difference is kept, since it may be the room's or the array's pose. A large one is the calibration's, and
    is dropped, so that the survey holds under the next calibration as well.
    """
    antennas = places[0].response.beams.shape[1]
    found, sound = [], True
    for place in places:
        factors, groups = place.factors.copy(), place.response.groups
        for group in np.unique(groups):
            factors[groups == group] *= np.exp(-1j * np.angle(factors[groups == group].sum()))
        sound = bool(abs(factors.mean()) ** 2 >= _AGREEING * np.mean(np.abs(factors) ** 2))
        if sound and place.response.listened:
            found.append(1 + (factors / factors.mean() - 1) @ np.abs(place.response.beams))
    return np.mean(found, axis=0) if found else np.ones(antennas, complex), sound
