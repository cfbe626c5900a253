"""Focusing on a point: exact path lengths, averaged over where the user may be."""

import math
from functools import cache

import numpy as np

from irs_testbed.method.beamforming.power import MeanPower, factored, split_modes
from irs_testbed.method.model import Site, incident_field, phase_slopes, wavefronts
from irs_testbed.method.ndarrays import Real

_MOST_NODES_TIMES_ELEMENTS = 6_000_000
_FEWEST_NODES, _MOST_NODES = 64, 1500
_FLAT_RAD = 0.05  # an axis along which the phases swing less needs one node
_LEAST_SHARE = 2e-3  # of the central node's
_MOST_HERMITE_NODES, _WIDEST_STD = 6, 3.2


def spherical_wave_power(site: Site, user_m: Real, covariance_m2: Real) -> MeanPower:
    """The mean power at one user, from exact path lengths. It holds in the near field too.

    Args:
        site: The room.
        user_m: x, y and z of the user in the room, in metres.
        covariance_m2: 3 x 3: the uncertainty of that place, in square metres. Zeros if it is exact.
    """
    user_m, covariance_m2 = site.checked_location(user_m, covariance_m2)
    array, surface, k, sight = site.transmitter, site.surface, site.wavenumber, site.sight_share
    points_m, shares = _quadrature(site, user_m, covariance_m2)
    outgoing_power = site.leg_power(surface.to_local(user_m) - surface.local_m, outgoing=True)
    direct_power = site.direct_power(array.distance_to(user_m))
    outgoing_size = np.sqrt(sight * outgoing_power) * np.exp(-1j * k * surface.distance_to(user_m))
    direct_size = math.sqrt(sight * direct_power) * np.exp(-1j * k * array.distance_to(user_m))
    roots = np.sqrt(shares)[:, None]
    outgoing = wavefronts(surface, points_m, k) * outgoing_size
    outgoing *= roots
    direct = wavefronts(array, points_m, k) * direct_size * roots

    # The phase between the two paths turns far faster than any quadrature could follow. Its mean is known.
    slope = k * (surface.direction_to(user_m) @ surface.axes - array.direction_to(user_m) @ array.axes)
    coherence = math.exp(-min(float(slope @ covariance_m2 @ slope) / 2, 30))
    incident = incident_field(site)
    return MeanPower(
        *split_modes(math.sqrt(sight) * incident),
        spread=factored(outgoing),
        outgoing=wavefronts(surface, user_m[None], k)[0] * outgoing_size,
        cross=coherence * (outgoing.T @ direct.conj()).conj(),
        direct=direct.conj().T @ direct + (1 - sight) * direct_power * np.eye(direct.shape[1]),
        direct_sight=np.full(direct.shape[1], abs(direct_size)),
        rescatter=(1 - sight) * outgoing_power,
        diffuse=(1 - sight) * np.mean(np.abs(incident) ** 2, axis=1) * outgoing_power,
    )


def _quadrature(site: Site, user_m: Real, covariance_m2: Real) -> tuple[Real, Real]:
    """Points and their shares, as many along each axis as the uncertainty spans beam widths."""
    variances, axes = np.linalg.eigh(covariance_m2)
    errors = axes * np.sqrt(np.maximum(variances, 0))
    panels = site.surface, site.transmitter
    slopes = np.concatenate([phase_slopes(panel, user_m, site.wavenumber) @ errors for panel in panels])
    turned = np.linalg.eigh(slopes.T @ slopes)[1]
    swings = np.ptp(slopes @ turned, axis=0)
    most = min(_MOST_NODES, max(_FEWEST_NODES, _MOST_NODES_TIMES_ELEMENTS // len(site.surface.local_m)))
    counts = [1 if swing < _FLAT_RAD else math.ceil(min(swing, most) + 2) for swing in swings]
    while math.prod(counts) > 2 * most:  # the corners, about half, are dropped below
        counts[counts.index(max(counts))] -= 1 + max(counts) // 20
    rules = [_rule(count) for count in counts]
    nodes = np.stack(np.meshgrid(*[rule[0] for rule in rules], indexing="ij"), axis=-1).reshape(-1, 3)
    shares = np.einsum("i,j,k->ijk", *[rule[1] for rule in rules]).ravel()
    kept = shares > _LEAST_SHARE * shares.max()
    return user_m + nodes[kept] @ (errors @ turned).T, shares[kept] / shares[kept].sum()


@cache
def _rule(count: int) -> tuple[Real, Real]:
    """For a standard normal. Gauss-Hermite wastes its points on the tails once it has many."""
    if count <= _MOST_HERMITE_NODES:
        return np.polynomial.hermite_e.hermegauss(count)
    nodes = np.linspace(-_WIDEST_STD, _WIDEST_STD, count + 1)
    return nodes, np.exp(-(nodes**2) / 2)
