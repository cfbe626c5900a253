"""What an array hears from each direction, and which directions it can tell apart."""

import math
from functools import lru_cache

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.arrays import Complex, Integers, Real

EDGE = 0.9995
"""The largest sine of the angle off boresight: on the panel's plane itself the Jacobian has no limit."""

_LARGEST_TABLE = 30_000_000


class Manifold:
    """A direction is given by its `sines`: its components along the one or two axes that the array sees."""

    def __init__(self, positions: Real, groups: Integers, distance: float) -> None:
        """`positions` (entries x 3) and the source's `distance` are in wavelengths."""
        self._positions, self._distance = positions, distance
        self.members = (np.unique(groups)[:, None] == groups).astype(float)
        self.sizes = self.members.sum(axis=1)
        self.baselines = positions - self.members.T @ (self.members @ positions / self.sizes[:, None])
        self.axes = _seen_axes(self.baselines)
        self.grid, self._inside = self._lay_grid()
        self._table = np.exp(-1j * self.phases(self.grid)).astype(np.complex64)

    def direction(self, sines: Real) -> Real:
        planar = sines @ self.axes
        height = np.sqrt(np.maximum(1 - (planar * planar).sum(axis=-1, keepdims=True), 1 - EDGE**2))
        return np.concatenate([planar, height], axis=-1)

    def tangent(self, sines: Real) -> Real:
        """3 x sines: how the direction moves with them."""
        direction = self.direction(sines)
        return np.vstack([self.axes.T, -(self.axes @ direction[:2]) / direction[2]])

    def phases(self, sines: Real) -> Real:
        """An antenna nearer to the source leads in phase."""
        nearer = self.direction(sines) @ self._positions.T
        if math.isfinite(self._distance):
            squares = (self._positions**2).sum(axis=1)
            nearer = self._distance - np.sqrt(self._distance**2 - 2 * self._distance * nearer + squares)
        return 2 * np.pi * nearer

    def slopes(self, sines: Real) -> Real:
        """Entries x sines: the phases' derivatives, less what a group's own phase would absorb."""
        return 2 * np.pi * self.baselines @ self.tangent(sines)

    def scan(self, values: Complex) -> Real:
        """The power of a beam toward each point of `grid`."""
        sums = self._table @ (self.members * values / np.sqrt(self.sizes)[:, None]).T.astype(np.complex64)
        return (sums.real**2 + sums.imag**2).sum(axis=1)

    def peaks(self, power: Real, share: float) -> Real:
        """The sines of the scan's local maxima above `share` of the highest, highest first."""
        image: Real = np.full(self._inside.shape, -1.0)
        image[self._inside] = power
        flat, width = image.ravel(), image.shape[1]
        high = np.flatnonzero(power >= share * power.max())
        cells = np.flatnonzero(self._inside)[high]
        around = (np.arange(-1, 2)[:, None] * width + np.arange(-1, 2)).ravel()
        tops = high[power[high] >= flat[cells[:, None] + around].max(axis=1)]
        return self.grid[tops[np.argsort(-power[tops], kind="stable")]]

    def _lay_grid(self) -> tuple[Real, np.ndarray]:
        """About five points to a beam width, with a border of unused cells all round."""
        spans = 2 * np.abs(self.baselines[:, :2] @ self.axes.T).max(axis=0) + np.ptp(self.baselines[:, 2])
        halves = [max(8, math.ceil(5 * span)) for span in spans]
        if math.prod(2 * half + 1 for half in halves) * len(self._positions) > _LARGEST_TABLE:
            raise InputError(
                f"The array is {spans.max():.0f} wavelengths wide, too wide to scan. "
                "Are its positions in metres and its carrier in hertz?"
            )
        points = np.stack(np.meshgrid(*[np.arange(-n, n + 1) / n for n in halves], indexing="ij"), axis=-1)
        points = points.reshape(len(points), -1, len(halves)) * EDGE
        inside = (points**2).sum(axis=-1) <= EDGE**2 + 1e-9
        return points[inside], np.pad(inside, 1)


def _seen_axes(baselines: Real) -> Real:
    """Unit vectors in the panel's plane: two for a planar array, one for a line."""
    _, lengths, axes = np.linalg.svd(baselines[:, :2], full_matrices=False)
    if lengths[0] < 1e-6:
        raise InputError(
            "A direction needs two live antennas, side by side in the panel's plane, on one radio. "
            "Check the positions, the wiring and the cables."
        )
    if lengths[1] > 0.01 * lengths[0]:
        return np.eye(2)
    return axes[:1].round(12) * np.sign(axes[0, np.abs(axes[0]).argmax()]) + 0.0


def manifold_of(positions_m: Real, wavelength_m: float, groups: Integers, range_m: float = math.inf) -> Manifold:
    """The manifold of these antennas. The last few are kept, since building one costs many estimates."""
    positions = np.ascontiguousarray(positions_m / wavelength_m, float)
    return _cached(positions.tobytes(), groups.astype(np.int64).tobytes(), range_m / wavelength_m)


@lru_cache(maxsize=8)
def _cached(positions: bytes, groups: bytes, distance: float) -> Manifold:
    return Manifold(np.frombuffer(positions).reshape(-1, 3), np.frombuffer(groups, np.int64), distance)
