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
        self.flat = not np.ptp(positions[:, 2])
        self.linear = self.flat and math.isinf(distance)
        """Whether the phases are linear in the sines."""
        self._per_sine = 2 * np.pi * self.axes @ positions[:, :2].T
        self._flat_fit = _least_squares(2 * np.pi * self.baselines[:, :2] @ self.axes.T)
        self._grid, self._neighbours = self._lay_grid()
        self._table = np.exp(-1j * self.phases(self._grid)).astype(np.complex64)
        self._summing = (self.members / np.sqrt(self.sizes)[:, None]).T

    def direction(self, sines: Real) -> Real:
        if sines.ndim > 1:
            return np.column_stack([sines @ self.axes, np.sqrt(np.maximum(1 - (sines**2).sum(axis=1), 1 - EDGE**2))])
        x, y = (sines @ self.axes).tolist()
        return np.array([x, y, math.sqrt(max(1 - x * x - y * y, 1 - EDGE**2))])

    def tangent(self, direction: Real) -> Real:
        """3 x sines: how this direction moves with them."""
        x, y, z = direction.tolist()
        return np.array([[1, 0], [0, 1], [-x / z, -y / z]]) @ self.axes.T

    def phases(self, sines: Real) -> Real:
        """An antenna nearer to the source leads in phase."""
        if self.linear:
            return sines @ self._per_sine
        nearer = self.direction(sines) @ self._positions.T
        if math.isfinite(self._distance):
            squares = (self._positions**2).sum(axis=1)
            nearer = self._distance - np.sqrt(self._distance**2 - 2 * self._distance * nearer + squares)
        return 2 * np.pi * nearer

    def slopes(self, sines: Real) -> tuple[Real, Real]:
        """The phases' derivatives (entries x sines), less what a group's own phase would absorb; and the
        pseudo-inverse of that, which takes phase errors to errors of the sines."""
        if self.flat:
            return self._flat_fit
        return _least_squares(2 * np.pi * self.baselines @ self.tangent(self.direction(sines)))

    def peaks(self, values: Complex, share: float) -> Real:
        """The sines at the local maxima of a beam scan that reach `share` of the highest, highest first."""
        power = np.abs(self._table @ (self._summing * values[:, None]).astype(np.complex64)) ** 2
        power = power[:, 0] if power.shape[1] == 1 else power.sum(axis=1)
        high = (power >= share * power.max()).nonzero()[0]
        tops = high[power[high] >= power[self._neighbours[high]].max(axis=1)]
        return self._grid[tops if len(tops) == 1 else tops[np.argsort(-power[tops], kind="stable")]]

    def _lay_grid(self) -> tuple[Real, Integers]:
        """About five points to a beam width, and the numbers of those around each."""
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
        numbers = np.pad(np.where(inside, inside.cumsum().reshape(inside.shape) - 1, -1), 1, constant_values=-1)
        around = np.lib.stride_tricks.sliding_window_view(numbers, (3, 3))[inside].reshape(-1, 9)
        return points[inside], np.where(around < 0, around[:, 4:5], around)


def _least_squares(slopes: Real) -> tuple[Real, Real]:
    return slopes, np.linalg.pinv(slopes).astype(np.float64)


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
