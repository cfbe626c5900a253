"""The paper's model: plane waves, no path phase, and Gaussian errors in the two directions."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from irs_testbed.arrays import Complex, Real
from irs_testbed.beamforming.power import MeanPower
from irs_testbed.beamforming.site import Site
from irs_testbed.geometry import Grid


def plane_wave_power(site: Site, user_m: Real, covariance_m2: Real) -> MeanPower:
    """Proposition 2 for a user at `user_m`, give or take `covariance_m2` (3 x 3), both in the room."""
    array, surface, k, sight = site.transmitter, site.surface, site.wavenumber, site.sight_share
    direct_power = site.direct_power(array.distance_to(user_m))
    incident_power = float(site.leg_power(surface.to_local(array.position_m), outgoing=False))
    outgoing_power = float(site.leg_power(surface.to_local(user_m), outgoing=True))
    direct = math.sqrt(sight * direct_power) * np.exp(1j * k * (array.local_m @ array.direction_to(user_m)))
    outgoing = math.sqrt(sight * outgoing_power) * np.exp(1j * k * (surface.local_m @ surface.direction_to(user_m)))
    arriving = np.exp(1j * k * (surface.local_m @ surface.direction_to(array.position_m)))
    leaving = np.exp(1j * k * (array.local_m @ array.direction_to(surface.position_m)))

    # Each phase error is linear in three independent unit errors; these rows are the coefficients.
    variances, axes = np.linalg.eigh(covariance_m2)
    errors = axes * np.sqrt(np.maximum(variances, 0))
    per_metre = k * surface.direction_jacobian(user_m) @ errors
    at_antennas = k * array.local_m @ array.direction_jacobian(user_m) @ errors
    at_elements = surface.local_m @ per_metre
    own = np.multiply(np.outer(direct.conj(), direct), _coherence(at_antennas, at_antennas))
    elements = np.ones(len(outgoing))
    return MeanPower(
        incident=math.sqrt(sight * incident_power) * arriving[:, None],
        modes=leaving[None],
        spread=_toeplitz(site.grid, per_metre[:2] @ per_metre[:2].T, outgoing),
        outgoing=outgoing,
        cross=np.multiply(np.outer(outgoing.conj(), direct), _coherence(at_elements, at_antennas)),
        direct=own + (1 - sight) * direct_power * np.eye(len(direct)),
        direct_sight=np.abs(direct),
        rescatter=(1 - sight) * outgoing_power * elements,
        diffuse=(1 - sight) * incident_power * outgoing_power * elements,
    )


def _coherence(a: Real, b: Real) -> Real:
    """E[exp(j (a_m - b_n) . e)] for a standard normal e."""
    return np.exp(a @ b.T - (a * a).sum(axis=1)[:, None] / 2 - (b * b).sum(axis=1) / 2)


def _toeplitz(grid: Grid, covariance: Real, outgoing: Complex) -> Callable[[Complex], Complex]:
    """B depends only on the offset between two elements, so a product with it is a 2-D convolution."""
    shape = fft.next_fast_len(2 * grid.rows - 1), fft.next_fast_len(2 * grid.columns - 1)
    up = -fft.fftfreq(shape[0], 1 / shape[0])[:, None] * grid.down_m
    right = fft.fftfreq(shape[1], 1 / shape[1]) * grid.across_m
    exponent = covariance[0, 0] * right**2 + 2 * covariance[0, 1] * right * up + covariance[1, 1] * up**2
    response = fft.fft2(np.exp(-np.minimum(exponent, 100) / 2)).real
    back = outgoing.conj()[:, None]

    def multiply(columns: Complex) -> Complex:
        image = (columns.T * outgoing).reshape(-1, grid.rows, grid.columns)
        spectrum = fft.fft(fft.fft(image, shape[0], axis=1), shape[1], axis=2, overwrite_x=True)
        spectrum *= response
        image = fft.ifft(fft.ifft(spectrum, axis=2, overwrite_x=True)[:, :, : grid.columns], axis=1)
        return back * image[:, : grid.rows].reshape(len(image), -1).T

    return multiply
