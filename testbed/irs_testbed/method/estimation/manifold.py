"""What an array hears from each direction, and which directions it can tell apart."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.geometry import unit
from irs_testbed.method.ndarrays import Complex, Integers, Real, finite

EDGE = 0.9995
"""The largest sine of the angle off a flat array's normal: in its plane the Jacobian has no limit."""

_BORESIGHT = np.array([0.0, 0, 1])
_THINNEST = 0.01  # an array is a line if it is narrower than this share of its length
_FLATTEST = 0.03  # and flat if its depth, in wavelengths and as a root mean square, is less than this
_LEVEL = 0.1  # a plane holds boresight if its normal has less than this along it
_LARGEST_TABLE = 30_000_000


class PhaseFit(NamedTuple):
    """Least squares on the phases, near one direction."""

    slopes: Real
    """The phases' derivatives (entries x sines), less what a group's own phase would absorb."""
    inverse: Real
    """Takes errors of the phases to errors of the sines."""
    spread: Real
    """The covariance of the sines, for phases of unit variance."""


class Manifold:
    """A direction is given by its `sines`: its components along the axes that the array sees.

    A line sees one axis and a flat array two, and the rest of the direction lies along `normal`. Any other array sees
    all three, and its sines are the direction itself. Methods take one set of sines, or a row for each direction.
    """

    def __init__(self, positions: Real, groups: Integers, distance: float) -> None:
        """`positions` (entries x 3) and the source's `distance` are in wavelengths."""
        self._positions, self._distance = positions, distance
        members = (np.unique(groups)[:, None] == groups).astype(float)
        self.members, self.sizes = members.astype(complex), members.sum(axis=1)
        self._baselines = positions - members.T @ (members @ positions / self.sizes[:, None])
        self.axes, self.normal = _seen_axes(self._baselines)
        self.solid = len(self.axes) == 3
        self.level = len(self.axes) == 2 and abs(self.normal[2]) < _LEVEL
        """Whether boresight lies in the array's plane, as with a level ring. It then gives an azimuth alone."""
        if self.level:  # it cannot know on which side a source is, so an antenna's height tells it nothing
            self._baselines, self._positions = (each @ self.axes.T @ self.axes for each in (self._baselines, positions))
        self.freedom = min(2, len(self.axes))
        """How many numbers a direction adds to a fit."""
        flat = not self.solid and np.abs(self._baselines @ self.normal).max() < 1e-9
        self.linear = flat and math.isinf(distance)
        """Whether the phases are linear in the sines."""
        self._turns = -2j * np.pi * self.axes @ positions.T
        self._flat_fit = self._fit_at(np.zeros(len(self.axes))) if flat else None
        self.grid, self.grid_steps, self._neighbours = self._lay_grid()
        self._table = self.steering(self.grid)
        self._summing = (self.members / np.sqrt(self.sizes)[:, None]).T

    def visible(self, sines: Real) -> Real:
        """The nearest sines that a direction can have."""
        if sines.ndim > 1:
            return np.array([self.visible(each) for each in sines])
        size = math.hypot(*sines.tolist())
        if self.solid:
            return sines / size
        return sines if size <= EDGE else sines * (EDGE / size)

    def direction(self, sines: Real) -> Real:
        """The unit vector to report, in the array's frame."""
        return unit(sines @ self.axes + 1e-12 * _BORESIGHT) if self.level else self._ray(sines)

    def covariance(self, sines: Real, phase_variance: float, angle_variance: float) -> Real:
        """3 x 3, of `direction`, from independent errors of the phases and an error of the angle at boresight."""
        spread = phase_variance * self.fit(sines).spread
        if angle_variance:
            spread += np.eye(len(sines)) * angle_variance / (1 if self.level else self.freedom)
        if self.level:
            direction = self.direction(sines)
            jacobian = (np.eye(3) - np.outer(direction, direction)) @ self.axes.T / max(math.hypot(*sines), 1e-3)
        else:  # near the array's plane, an error e in the sines turns the direction by at most the root of 2 e
            jacobian = self._jacobian(sines, least_height=(sum(spread.diagonal().tolist()) / 4) ** 0.25)
        return jacobian.dot(spread).dot(jacobian.T)

    def steering(self, sines: Real) -> Complex:
        """What brings the entries into phase. An antenna nearer to the source leads, so it is turned back."""
        if self.linear:
            return np.exp(sines.dot(self._turns))
        nearer = self._ray(sines) @ self._positions.T
        if math.isfinite(self._distance):
            squares = (self._positions**2).sum(axis=1)
            nearer = self._distance - np.sqrt(self._distance**2 - 2 * self._distance * nearer + squares)
        return np.exp(-2j * np.pi * nearer)

    def fit(self, sines: Real) -> PhaseFit:
        return self._flat_fit or self._fit_at(sines)

    def peaks(self, values: Complex, share: float) -> Real:
        """The sines at the local maxima of a beam scan that reach `share` of the highest, highest first."""
        if len(self.sizes) == 1:
            size = np.abs(self._table.dot(values))
        else:
            size = np.linalg.norm(self._table.dot(self._summing * values[:, None]), axis=1)
        high = (size >= math.sqrt(share) * size.item(size.argmax())).nonzero()[0]
        tops = high[size.take(self._neighbours.take(high, axis=0)).argmax(axis=1) == 0]
        return self.grid.take(tops if len(tops) == 1 else tops[np.argsort(-size[tops], kind="stable")], axis=0)

    def _ray(self, sines: Real) -> Real:
        squares = sines.dot(sines) if sines.ndim == 1 else (sines * sines).sum(axis=1, keepdims=True)
        return sines.dot(self.axes) + abs(1 - squares) ** 0.5 * self.normal

    def _jacobian(self, sines: Real, least_height: float = 0) -> Real:
        """3 x sines: how the ray to the source moves with its sines."""
        if self.solid:
            return np.eye(3) - np.outer(sines, sines)
        height = max(math.sqrt(1 - min(math.hypot(*sines.tolist()), EDGE) ** 2), least_height)
        return self.axes.T - self.normal[:, None].dot(sines[None] / height)

    def _fit_at(self, sines: Real) -> PhaseFit:
        slopes = 2 * np.pi * self._baselines @ self._jacobian(sines)
        inverse = np.linalg.pinv(slopes, rcond=1e-9).astype(np.float64)
        return PhaseFit(slopes, inverse, inverse @ inverse.T)

    def _lay_grid(self) -> tuple[Real, Real, Integers]:
        """About five points to a beam width, their spacing, and for each its own number and those around it."""
        spans = 2 * np.abs(self._baselines @ self.axes.T).max(axis=0)
        halves = np.maximum(8, np.ceil(5 * (spans.max() * np.ones(3) if self.solid else spans)))
        if np.prod(2 * halves[:2] + 1) * max(len(self._positions), 2 * halves[2:].sum()) > _LARGEST_TABLE:
            raise InputError(
                f"The array is {spans.max():.0f} wavelengths wide, too wide to scan. "
                "Are its positions in metres and its carrier in hertz?"
            )
        ticks = [np.arange(-half - 1, half + 2) / half for half in halves]  # with a rim that is never inside
        radius = np.sqrt(sum(each**2 for each in np.meshgrid(*ticks, indexing="ij", sparse=True)))
        inside = np.abs(radius - 1) <= 0.5 / halves[0] if self.solid else radius <= 1 + 1e-9
        places = np.argwhere(inside)
        numbers = np.full(inside.shape, -1)
        numbers[inside] = np.arange(len(places))
        shifts = itertools.product((0, -1, 1), repeat=len(halves))
        around = np.column_stack([numbers[tuple((places + shift).T)] for shift in shifts])
        points = (places - halves - 1) / halves
        return unit(points) if self.solid else EDGE * points, 1 / halves, np.where(around < 0, around[:, :1], around)


def _seen_axes(baselines: Real) -> tuple[Real, Real]:
    """The unit vectors along which the array extends, and the normal to them on the side of boresight."""
    lengths, axes = np.linalg.svd(np.vstack([baselines, np.zeros(3)]), full_matrices=False)[1:]
    if np.abs(baselines[:, :2]).max() < 1e-6:
        raise InputError(
            "A direction needs two live antennas, side by side in the panel's plane, on one radio. "
            "Check the positions, the wiring and the cables."
        )
    if lengths[2] > _FLATTEST * math.sqrt(len(baselines)):
        return np.eye(3), np.zeros(3)
    seen = axes[:2][lengths[:2] > _THINNEST * lengths[0]]
    if len(seen) == 1:
        line = seen[0].round(12) * np.sign(seen[0, np.abs(seen[0]).argmax()]) + 0.0
        return line[None], unit(_BORESIGHT - line[2] * line)
    normal = np.cross(*seen).round(12)
    normal = normal * np.sign(normal[2] or 1) + 0.0
    # Of the frame's own axes, the one that lies best in the plane leads, so that a panel keeps its x and y.
    nearest = np.eye(3)[np.abs(normal).argmin()]
    first = unit(nearest - (nearest @ normal) * normal)
    return np.array([first, np.cross(normal, first)]), normal


def manifold_of(positions_m: Real, wavelength_m: float, groups: Integers, range_m: float = math.inf) -> Manifold:
    """The manifold of these antennas. The last few are kept, since building one costs many estimates."""
    return _cached(positions_m.tobytes(), float(wavelength_m), tuple(groups.tolist()), float(range_m))


@lru_cache(maxsize=8)
def _cached(positions_m: bytes, wavelength_m: float, groups: tuple[int, ...], range_m: float) -> Manifold:
    positions = finite(np.frombuffer(positions_m).reshape(-1, 3), (-1, 3), float, "The antennas' positions")
    return Manifold(positions / wavelength_m, np.array(groups), range_m / wavelength_m)
