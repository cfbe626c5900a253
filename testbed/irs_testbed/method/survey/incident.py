"""The field that the base station puts on the surface: what the places have in common.

Over the line of sight, a gain is (1 + the base station's reflections) * (1 + the user's). The first factor is the same
at every place, and the second at every antenna.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from irs_testbed.method.ndarrays import Complex, Real
from irs_testbed.method.survey.pose import PoseFit
from irs_testbed.method.survey.ratios import Ratios, sight_of
from irs_testbed.method.survey.waves import field_of, smoothed, spectrum_of

_ROUNDS = 4
_FILTER_ROUNDS = 8
_LONE_SHARE = 0.6  # of the waves at a lone place, the base station's: the user stands nearer
_DIFFUSE_SHARE = 0.3  # of the power in the quieter directions, what is allowed for in every direction
_LEAST_OWN_POWER = 0.01
_OTHER_ANTENNA = 0.1  # the variance of one antenna's ratio about the others'


@dataclass(frozen=True, eq=False)
class Incident:
    field: Complex
    """Elements x antennas."""
    error: float
    """The power of its error, as a share of its own."""


def incident_fields(
    pose: PoseFit, places: Sequence[Ratios], factors: Complex, dead: NDArray[np.bool_]
) -> tuple[Incident, Incident]:
    """The field from the antennas that measured; and from others beside them, which have only what those share."""
    sight = sight_of(pose)
    common, error = _common(places, dead.reshape(pose.site.grid.rows, pose.site.grid.columns))
    shared = common.mean(axis=1, keepdims=True)
    unshared = np.mean(np.abs(common - shared) ** 2) * (1 + 2 / max(1, common.shape[1] - 1))
    power = float(np.mean(np.abs(common) ** 2))
    return Incident(sight * common * factors, error / power), Incident(sight * shared, float(error + unshared) / power)


def _common(places: Sequence[Ratios], dead: NDArray[np.bool_]) -> tuple[Complex, float]:
    """Elements x antennas: the first factor; and the power of its error."""
    values, variances = (np.stack(each, axis=-1) for each in zip(*map(_by_antenna, places), strict=True))
    values, noise = values.reshape(*dead.shape, *values.shape[1:]), np.median(variances, axis=0)
    antennas = len(noise)
    common, outgoing = np.ones((*dead.shape, antennas, 1), complex), np.ones((*dead.shape, 1, len(places)), complex)
    for _ in range(_ROUNDS):
        values[dead] = (common * outgoing)[dead]
        waves = spectrum_of(values - 1 - (common - 1) * (outgoing - 1))
        mean = waves.mean(axis=2, keepdims=True)
        shared, own, error = _split(mean, noise.mean(axis=0, keepdims=True) / antennas, _LONE_SHARE)
        apart, _, more = _split(waves - mean, noise * (1 - 1 / antennas) + 1e-9, 1.0)
        common, outgoing = 1 + field_of(shared + apart)[..., None], 1 + field_of(own)
    return common.reshape(-1, antennas), error + more


def _by_antenna(ratios: Ratios) -> tuple[Complex, Real]:
    """An antenna that has no entry of its own gets the mean of the entries, which then counts for less."""
    shares = np.abs(ratios.response.beams) ** 2
    alone, own = shares.max(axis=0) > 0.99, shares.argmax(axis=0)
    mean, variance = ratios.pooled()
    values = np.where(alone, ratios.values[:, own], mean[:, None])
    return values, np.where(alone, ratios.variances[:, own], (variance[:, None] + _OTHER_ANTENNA) * len(alone))


def _split(waves: Complex, noise: Real, lone_share: float) -> tuple[Complex, Complex, float]:
    """The waves that all places share, each place's own, and the power of the error in the former.

    `waves` is directions x directions x antennas x places, and `noise` antennas x places. A Wiener filter weighs each
    place, direction by direction, by how strong its own waves are there, and those powers are then estimated again.
    """

    def by_direction(powers: Real) -> Real:
        return smoothed(powers.mean(axis=2, keepdims=True), 2)

    total = by_direction(np.abs(waves) ** 2 - noise)
    shared_power = np.maximum(total.min(axis=3), 0) * (1 if noise.shape[1] > 1 else lone_share)
    diffuse = _DIFFUSE_SHARE * np.quantile(smoothed(shared_power, 12), 0.25) + 1e-3
    own_power = total - shared_power[..., None]
    for _ in range(_FILTER_ROUNDS):
        own_power = np.maximum(own_power, _LEAST_OWN_POWER)
        weights = 1 / (own_power + noise)
        variance = 1 / (1 / np.maximum(shared_power, diffuse) + weights.sum(axis=3))
        shared = variance * (weights * waves).sum(axis=3)
        left = waves - shared[..., None]
        own = left * own_power * weights
        shared_power = by_direction(np.abs(shared) ** 2 + variance)
        own_power = by_direction(np.abs(left) ** 2 + variance[..., None] - noise)
    return shared, own, float(variance.mean())
