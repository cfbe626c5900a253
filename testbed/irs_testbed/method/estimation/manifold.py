"""What an array hears from each direction, and which directions it can tell apart."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.ndarrays import Complex, Integers, Real, finite

EDGE = 0.9995
"""The largest sine of the angle off boresight: on the panel's plane itself the Jacobian has no limit."""

_LARGEST_TABLE = 30_000_000


class Fit(NamedTuple):
    """Least squares on the phases, near one direction."""

    slopes: Real
    """The phases' derivatives (entries x sines), less what a group's own phase would absorb."""
    inverse: Real
    """Takes errors of the phases to errors of the sines."""
    spread: list[list[float]]
    """The covariance of the direction's x and y, for phases of unit variance."""


class Manifold:
    """A direction is given by its `sines`: its components along the one or two axes that the array sees."""

    def __init__(self, positions: Real, groups: Integers, distance: float) -> None:
        """`positions` (entries x 3) and the source's `distance` are in wavelengths."""
        self._positions, self._distance = positions, distance
        members = (np.unique(groups)[:, None] == groups).astype(float)
        self.members, self.sizes = members.astype(complex), members.sum(axis=1)
        self.baselines = positions - members.T @ (members @ positions / self.sizes[:, None])
        self.axes = _seen_axes(self.baselines)
        flat = not np.ptp(positions[:, 2])
        self.linear = flat and math.isinf(distance)
        """Whether the phases are linear in the sines."""
        self._turns = -2j * np.pi * self.axes @ positions[:, :2].T
        self._flat_fit = self._fit_at(np.array([0.0, 0, 1])) if flat else None
        self._grid, self._neighbours = self._lay_grid()
        self._table = self.steering(self._grid)
        self._summing = (self.members / np.sqrt(self.sizes)[:, None]).T

    def direction(self, sines: Real) -> Real:
        if sines.ndim > 1:
            return np.column_stack([sines @ self.axes, np.sqrt(np.maximum(1 - (sines**2).sum(axis=1), 1 - EDGE**2))])
        x, y = sines.dot(self.axes).tolist()
        return np.array([x, y, math.sqrt(max(1 - x * x - y * y, 1 - EDGE**2))])

    def covariance(self, direction: Real, phase_variance: float) -> Real:
        """3 x 3, of a direction that was fitted to phases with independent errors."""
        (xx, xy), (_, yy) = (self._flat_fit or self._fit_at(direction)).spread
        xx, xy, yy = xx * phase_variance, xy * phase_variance, yy * phase_variance
        x, y, z = direction.tolist()  # z follows from x and y, since the length is 1
        xz, yz = -(x * xx + y * xy) / z, -(x * xy + y * yy) / z
        return np.array([xx, xy, xz, xy, yy, yz, xz, yz, -(x * xz + y * yz) / z]).reshape(3, 3)

    def steering(self, sines: Real) -> Complex:
        """What brings the entries into phase. An antenna nearer to the source leads, so it is turned back."""
        if self.linear:
            return np.exp(sines.dot(self._turns))
        nearer = self.direction(sines) @ self._positions.T
        if math.isfinite(self._distance):
            squares = (self._positions**2).sum(axis=1)
            nearer = self._distance - np.sqrt(self._distance**2 - 2 * self._distance * nearer + squares)
        return np.exp(-2j * np.pi * nearer)

    def fit(self, sines: Real) -> Fit:
        return self._flat_fit or self._fit_at(self.direction(sines))

    def peaks(self, values: Complex, share: float) -> Real:
        """The sines at the local maxima of a beam scan that reach `share` of the highest, highest first."""
        if len(self.sizes) == 1:
            size = np.abs(self._table.dot(values))
        else:
            size = np.linalg.norm(self._table.dot(self._summing * values[:, None]), axis=1)
        high = (size >= math.sqrt(share) * size.item(size.argmax())).nonzero()[0]
        tops = high[size.take(self._neighbours.take(high, axis=0)).argmax(axis=1) == 0]
        return self._grid.take(tops if len(tops) == 1 else tops[np.argsort(-size[tops], kind="stable")], axis=0)

    def _fit_at(self, direction: Real) -> Fit:
        x, y, z = direction.tolist()
        slopes = 2 * np.pi * self.baselines @ [[1, 0], [0, 1], [-x / z, -y / z]] @ self.axes.T
        inverse = np.linalg.pinv(slopes).astype(np.float64)
        return Fit(slopes, inverse, (self.axes.T @ inverse @ inverse.T @ self.axes).tolist())

    def _lay_grid(self) -> tuple[Real, Integers]:
        """About five points to a beam width, and for each its own number and those around it."""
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
        return points[inside], np.roll(np.where(around < 0, around[:, 4:5], around), -4, axis=1)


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
    return _cached(positions_m.tobytes(), float(wavelength_m), tuple(groups.tolist()), float(range_m))


@lru_cache(maxsize=8)
def _cached(positions_m: bytes, wavelength_m: float, groups: tuple[int, ...], range_m: float) -> Manifold:
    positions = finite(np.frombuffer(positions_m).reshape(-1, 3), (-1, 3), float, "The antennas' positions")
    return Manifold(positions / wavelength_m, np.array(groups), range_m / wavelength_m)
