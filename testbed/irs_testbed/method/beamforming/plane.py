"""The paper's model: plane waves, no path phase, and Gaussian errors in the two directions."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft

from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.geometry import Grid
from irs_testbed.method.model import Site
from irs_testbed.method.ndarrays import Complex, Real

_MOST_BY_MATRIX = 32  # up to here, products with matrices are quicker than calling the FFT


def plane_wave_power(site: Site, user_m: Real, covariance_m2: Real) -> MeanPower:
    """The mean power at one user by Proposition 2, corrected: plane waves, and no phase for a path's length.

    Args:
        site: The room.
        user_m: x, y and z of the user in the room, in metres.
        covariance_m2: 3 x 3: the uncertainty of that place, in square metres. Zeros if it is exact.
    """
    user_m, covariance_m2 = site.checked_location(user_m, covariance_m2)
    array, surface, k, sight = site.transmitter, site.surface, site.wavenumber, site.sight_share
    incident, modes, incident_power = _toward_surface(site)
    direct_power = site.direct_power(array.distance_to(user_m))
    outgoing_power = float(site.leg_power(surface.to_local(user_m), outgoing=True))
    direct = math.sqrt(sight * direct_power) * np.exp(array.local_m @ array.direction_to(user_m) * (1j * k))
    leaving = np.exp(surface.local_m @ surface.direction_to(user_m) * (1j * k))
    outgoing = np.asarray(math.sqrt(sight * outgoing_power) * leaving, np.complex128)

    # The error of each phase is linear in the error of the position, with these rows as coefficients.
    per_metre = k * surface.direction_jacobian(user_m)
    at_antennas = array.local_m @ (k * array.direction_jacobian(user_m))
    at_both = np.concatenate([at_antennas, surface.local_m @ per_metre])
    # E[exp(j (a - b))] is exp(cov(a, b) - var(a) / 2 - var(b) / 2). This gives A and C in one go.
    halves, count = np.einsum("ij,ij->i", at_both @ covariance_m2, at_both) / 2, len(direct)
    moments = np.concatenate([direct, outgoing]).conj()[:, None] * direct
    moments *= np.exp(at_both @ (covariance_m2 @ at_antennas.T) - halves[:, None] - halves[:count])
    moments.flat[: count * count : count + 1] += (1 - sight) * direct_power
    rescatter = np.full(len(outgoing), (1 - sight) * outgoing_power)
    return MeanPower(
        incident=incident,
        modes=modes,
        spread=_toeplitz(site.grid, per_metre[:2] @ covariance_m2 @ per_metre[:2].T, outgoing),
        outgoing=outgoing,
        cross=moments[count:],
        direct=moments[:count],
        direct_sight=np.abs(direct),
        rescatter=rescatter,
        diffuse=incident_power * rescatter,
    )


@lru_cache(maxsize=4)
def _toward_surface(site: Site) -> tuple[Complex, Complex, float]:
    """The link that does not depend on the user: its one mode at each end, and its power."""
    array, surface = site.transmitter, site.surface
    power = float(site.leg_power(surface.to_local(array.position_m), outgoing=False))
    arriving = np.exp(1j * site.wavenumber * (surface.local_m @ surface.direction_to(array.position_m)))
    leaving = np.exp(1j * site.wavenumber * (array.local_m @ array.direction_to(surface.position_m)))
    return np.asarray(math.sqrt(site.sight_share * power) * arriving[:, None], np.complex128), leaving[None], power


@lru_cache(maxsize=4)
def _offset_products(grid: Grid) -> Real:
    """Rows x columns x 4: minus half of each product of an offset's right and up, wrapped as an FFT wants."""
    rows, columns = fft.next_fast_len(2 * grid.rows - 1), fft.next_fast_len(2 * grid.columns - 1)
    right, up = np.meshgrid(fft.fftfreq(columns) * columns * grid.across_m, -fft.fftfreq(rows) * rows * grid.down_m)
    return np.stack([right * right, right * up, up * right, up * up], axis=-1) / -2


def _toeplitz(grid: Grid, covariance: Real, outgoing: Complex) -> Callable[[Complex], Complex]:
    """B depends only on the offset between two elements, so a product with it is a 2-D convolution."""
    kernel = np.exp(np.maximum(_offset_products(grid) @ covariance.ravel(), -50))
    response, back = _forward(kernel, kernel.shape).real, outgoing.conj()[:, None]

    def multiply(columns: Complex) -> Complex:
        spectrum = _forward((columns.T * outgoing).reshape(-1, grid.rows, grid.columns), kernel.shape)
        spectrum *= response
        return back * _backward(spectrum, grid).reshape(len(spectrum), -1).T

    return multiply


def _forward(values: np.ndarray, shape: tuple[int, ...]) -> Complex:
    """The 2-D Fourier transform, padded to `shape`."""
    if max(shape) > _MOST_BY_MATRIX:
        return fft.fft2(values, shape)
    return _fourier(shape[0])[0][:, : values.shape[-2]] @ values @ _fourier(shape[1])[0][: values.shape[-1]]


def _backward(spectrum: Complex, grid: Grid) -> Complex:
    rows, columns = spectrum.shape[1:]
    if max(rows, columns) > _MOST_BY_MATRIX:
        return fft.ifft2(spectrum, overwrite_x=True)[:, : grid.rows, : grid.columns]
    return _fourier(rows)[1][: grid.rows] @ spectrum @ _fourier(columns)[1][:, : grid.columns]


@lru_cache(maxsize=8)
def _fourier(count: int) -> tuple[Complex, Complex]:
    return fft.fft(np.eye(count)), fft.ifft(np.eye(count))
