"""Where the surface really hangs, from the line of sight's wavefronts across it.

The unknowns are the surface's shift and turn, and the errors in the told places of the base station and of each user.
Reflections count as noise. They are not independent from element to element, so fewer elements count than there are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from irs_testbed.method.geometry import Panel
from irs_testbed.method.model import Cells, Site, path_gains
from irs_testbed.method.ndarrays import Complex, Integers, Real

PLACE_STD_M = 0.025
STATION_STD_M = 0.03
_COUNTING = 0.75  # of n elements, n to this power count as independent
_MOST_SHARE = 0.98  # no real surface is nearer to the model than this
_PADDING = 4
_MOST_STEPS = 12
_AHEAD = 2.5  # users stand about this many times as far away as a survey's places


@dataclass(frozen=True, eq=False)
class View:
    """What was measured at one place, laid on the elements as one wiring would have it."""

    position_m: Real
    elements: Integers
    """The element of each output that is looked at."""
    switches: Integers
    """For each of those outputs, its row of `gains`."""
    gains: Complex

    @cached_property
    def cells(self) -> Cells:
        return Cells(np.ones(1, complex), self.switches, np.zeros_like(self.switches))

    @property
    def count(self) -> float:
        return len(self.gains) ** _COUNTING

    def only(self, rows: NDArray[np.bool_]) -> "View":
        """With these rows of `gains`."""
        kept, renumbered = rows[self.switches], np.cumsum(rows) - 1
        return View(self.position_m, self.elements[kept], renumbered[self.switches[kept]], self.gains[rows])

    def evidence(self, share: Real | float) -> Real:
        """The log of the likelihood, for a model that explains this share of the gains' power."""
        return -self.count * np.log(1 - _MOST_SHARE * np.minimum(share, 1))


@dataclass(frozen=True, eq=False)
class PoseFit:
    site: Site
    """As described. Its `transmitter` has the antennas that measured."""
    places_m: Real
    """As told."""
    spreads: Real
    """The standard deviation that each of `errors` was expected to have."""
    errors: Real
    """The surface's shift in the room and its turn about its own axes; then the base station's and each place's."""
    cost: float = math.inf
    """Minus the log of the probability, up to a constant."""
    shares: tuple[float, ...] = ()
    """For each place, the share of the gains' power that the line of sight explains."""
    information: Real | None = None

    @classmethod
    def described(cls, site: Site, places_m: Real, std_m: float, std_deg: float) -> "PoseFit":
        spreads = np.repeat([std_m, math.radians(std_deg), STATION_STD_M, *[PLACE_STD_M] * len(places_m)], 3)
        return cls(site, places_m, spreads, np.zeros(len(spreads)))

    @cached_property
    def panel(self) -> Panel:
        from scipy.spatial.transform import Rotation

        surface, turn = self.site.surface, Rotation.from_rotvec(self.errors[3:6]).as_matrix()
        return Panel(surface.position_m + self.errors[:3], turn.T @ surface.axes, surface.local_m)

    @cached_property
    def ends_m(self) -> Real:
        """The base station and then each place, in the surface's true frame."""
        told_m = np.vstack([self.site.transmitter.elements_m.mean(axis=0), self.places_m])
        return self.panel.to_local(told_m + self.errors[6:].reshape(-1, 3))

    @property
    def surprise(self) -> float:
        """How unlikely such errors are, as a chi-square."""
        return float(np.sum((self.errors / self.spreads) ** 2))

    @property
    def covariance(self) -> Real:
        information = np.diag(self.spreads**-2) if self.information is None else self.information
        return np.asarray(np.linalg.inv(information), float)

    def leg(self, end_m: Real, elements: Integers | slice = slice(None), *, outgoing: bool = True) -> Complex:
        """The line of sight between these elements and a point in the surface's frame."""
        return path_gains(self.site, end_m - self.site.surface.local_m[elements], outgoing=outgoing)

    def sight(self, place: int, elements: Integers | slice = slice(None)) -> Complex:
        return self.sight_to(self.ends_m[place + 1], elements)

    def sight_to(self, end_m: Real, elements: Integers | slice) -> Complex:
        """From the base station by these elements to a point in the surface's frame."""
        return self.leg(self.ends_m[0], elements, outgoing=False) * self.leg(end_m, elements)

    def phases(self, place: int, elements: Integers) -> tuple[Real, Real]:
        """The phase of `sight`, unwrapped, and how it moves with each of `errors`."""
        phases, slopes = np.zeros(len(elements)), np.zeros((len(elements), len(self.errors)))
        local_m, wavenumber = self.site.surface.local_m[elements], self.site.wavenumber
        for end in (0, place + 1):
            offsets = self.ends_m[end] - local_m
            distance = np.sqrt((offsets * offsets).sum(axis=1))
            pull = offsets * (-wavenumber / distance[:, None])
            phases -= wavenumber * distance
            slopes[:, 6 + 3 * end : 9 + 3 * end] = in_room = pull @ self.panel.axes
            slopes[:, :3] -= in_room
            slopes[:, 3:6] += np.cross(pull, self.ends_m[end])
        return phases, slopes


@dataclass(frozen=True, eq=False)
class Peak:
    """The plane wave that best makes up the difference between a view and a pose's line of sight."""

    tilt: Real
    """Its direction cosines along x and y."""
    evidence: float


def peaks_of(pose: PoseFit, place: int, view: View, reaches: Sequence[float]) -> list[Peak]:
    """For each reach, the best peak whose tilt is no larger."""
    grid, sight = pose.site.grid, pose.sight(place, view.elements)
    rows, columns = np.divmod(view.elements, grid.columns)
    laid = np.zeros((np.ptp(rows) + 1, np.ptp(columns) + 1), complex)
    laid[rows - rows.min(), columns - columns.min()] = measured = view.gains[view.switches]
    laid[rows - rows.min(), columns - columns.min()] *= sight.conj()
    shape = (_PADDING * laid.shape[0], _PADDING * laid.shape[1])
    shares = np.abs(np.fft.fft2(laid, shape)) ** 2 / (np.linalg.norm(sight) * np.linalg.norm(measured) + 1e-30) ** 2
    across = np.fft.fftfreq(shape[1], grid.across_m) * pose.site.wavelength_m
    up = -np.fft.fftfreq(shape[0], grid.down_m) * pose.site.wavelength_m
    tilts = np.hypot(across, up[:, None])
    scores = view.evidence(shares) - (tilts / (2 * pose.spreads[3])) ** 2 / 2
    best = [np.unravel_index(np.where(tilts <= reach, scores, -np.inf).argmax(), shape) for reach in reaches]
    return [Peak(np.array([across[column], up[row]]), float(scores[row, column])) for row, column in best]


def aimed(pose: PoseFit, views: Sequence[View], peaks: Sequence[Peak]) -> PoseFit:
    """The pose that puts each line of sight on its peak. It is near enough for `fitted` to start from."""
    local_m, wavenumber = pose.site.surface.local_m, pose.site.wavenumber
    wanted = [
        pose.phases(place, view.elements)[0] + wavenumber * local_m[view.elements, :2] @ peak.tilt
        for place, (view, peak) in enumerate(zip(views, peaks, strict=True))
    ]
    for _ in range(3):
        information, push = np.diag(pose.spreads**-2), -pose.errors / pose.spreads**2
        for place, view in enumerate(views):
            phases, slopes = pose.phases(place, view.elements)
            slopes -= slopes.mean(axis=0)
            weight = view.count / len(phases)
            information += weight * slopes.T @ slopes
            push += weight * slopes.T @ (wanted[place] - phases)
        pose = replace(pose, errors=pose.errors + np.linalg.solve(information, push))
    return pose


def fitted(pose: PoseFit, views: Sequence[View]) -> PoseFit:
    """The most probable pose near this one, by Gauss and Newton."""
    best, step = _weighed(pose, views)
    for _ in range(_MOST_STEPS):
        tried, onward = _weighed(replace(best, errors=best.errors + step), views)
        gain = best.cost - tried.cost
        best, step = (tried, onward) if gain > 0 else (best, step / 3)
        if abs(gain) < 0.05:
            break
    return best


def _weighed(pose: PoseFit, views: Sequence[View]) -> tuple[PoseFit, Real]:
    """The pose with its cost, and the step toward a better one."""
    information, push = np.diag(pose.spreads**-2), -pose.errors / pose.spreads**2
    cost, shares = pose.surprise / 2, []
    for place, view in enumerate(views):
        sight = pose.sight(place, view.elements)
        model = view.cells.gather(sight)
        size = np.linalg.norm(model) + 1e-30
        model, gains = model / size, view.gains / (np.linalg.norm(view.gains) + 1e-30)
        slopes = view.cells.gather(pose.phases(place, view.elements)[1] * (1j * sight / size)[:, None])
        slopes -= np.outer(model, model.conj() @ slopes)
        factor = np.vdot(model, gains)
        shares.append(float(abs(factor) ** 2))
        weight = 2 * view.count * _MOST_SHARE / (1 - _MOST_SHARE * shares[-1])
        cost -= float(view.evidence(shares[-1]))
        information += weight * shares[-1] * (slopes.conj().T @ slopes).real
        push += weight * (factor * (gains.conj() @ slopes)).real
    step = np.asarray(np.linalg.solve(information, push), float)
    return replace(pose, cost=cost, shares=tuple(shares), information=information), step


def aim_std_deg(pose: PoseFit) -> float:
    """What the pose's remaining error does to a beam far ahead, as the tilt of a mirror that does as much."""
    ahead_m = pose.panel.position_m + _AHEAD * np.linalg.norm(pose.ends_m[1:], axis=1).mean() * pose.panel.axes[2]
    ahead = replace(pose, places_m=ahead_m[None], errors=np.append(pose.errors[:9], np.zeros(3)))
    local_m = pose.site.surface.local_m[:, :2]
    slopes = ahead.phases(0, np.arange(len(local_m)))[1][:, :9]
    tilts = np.linalg.lstsq(local_m * pose.site.wavenumber, slopes - slopes.mean(axis=0), rcond=None)[0]
    return math.degrees(math.sqrt(np.trace(tilts @ pose.covariance[:9, :9] @ tilts.T) / 2) / 2)
