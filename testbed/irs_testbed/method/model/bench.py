"""The bench as the controller believes it to be, from its file and its survey."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irs_testbed.method.model.goal import Goal
from irs_testbed.method.model.layout import Array, Layout
from irs_testbed.method.model.link import Link
from irs_testbed.method.model.location import Location, anywhere_in
from irs_testbed.method.model.measurement import Measurement
from irs_testbed.method.ndarrays import Integers, Real

_UNKNOWN_SPREAD = 0.4  # of the distance, for a user of whom nothing is known


@dataclass(frozen=True, eq=False)
class UserModel:
    """What is believed of one user."""

    name: str = "user"
    avoid: bool = False
    location: Location | None = None
    """As it was stated, or as a cycle has found it so far."""
    stated_std_m: float = 0.0
    region_m: Real | None = None
    """The lowest and the highest corner."""
    step_m: float = 0.05
    """How far the user may move from one cycle to the next."""

    def stated_at(self, position_m: Real | None) -> "UserModel":
        """Without a position, what is believed stays as it is."""
        if position_m is None:
            return self
        return replace(self, location=Location(position_m, self.stated_std_m**2 * np.eye(3)))


@dataclass(frozen=True, eq=False)
class BenchModel:
    array: Array
    layout: Layout
    uplink: Link
    downlink: Link
    reciprocal: bool
    """Whether each port shares its antenna with a receiver."""
    users: Sequence[UserModel]
    goal: Goal
    avoided_m: Sequence[Real]
    """The places to keep quiet that have no terminal."""
    snr: float
    """The power that is sent, over a user's noise."""
    reading_snr_db: float
    """How far the noise of a measurement is assumed to lie under the best power."""
    pose_std_m: float
    pose_std_deg: float
    settle_s: float
    parked: Sequence[Integers]
    """The patterns under which the array hears the direct path."""
    surveyed: bool
    warnings: tuple[str, ...]

    @property
    def served(self) -> list[int]:
        return [number for number, user in enumerate(self.users) if not user.avoid]

    @property
    def has_lone_user(self) -> bool:
        """Whether there is one user, and no place to keep quiet."""
        return len(self.users) + len(self.avoided_m) == 1

    def assumed(self, user: UserModel) -> Location:
        """The user's location; or else their region; or else a wide patch ahead of the surface."""
        if user.location:
            return user.location
        if user.region_m is not None:
            return anywhere_in(user.region_m)
        surface = self.layout.panel
        distance_m = surface.distance_to(self.array.panel.position_m)
        spread_m = _UNKNOWN_SPREAD * distance_m
        return Location(surface.position_m + distance_m * surface.axes[2], spread_m**2 * np.eye(3))

    def pose_error_m(self, places_m: Real) -> Real:
        """How far an error in the surface's pose may seem to move each place (... x 3), along each axis.

        A shift moves both ends of the path as the surface sees them, and a mirror turns a beam twice as far as itself.
        """
        distances_m = np.linalg.norm(places_m - self.layout.panel.position_m, axis=-1)
        return np.hypot(math.sqrt(2) * self.pose_std_m, 2 * math.radians(self.pose_std_deg) * distances_m)

    def on_downlink(self, heard: Measurement) -> Measurement:
        """By reciprocity, what a port's antenna hears of a user is what that user would get from the port."""
        beams = heard.beams[:, self.downlink.antennas]
        return replace(heard, link=self.downlink, beams=beams).only(np.flatnonzero(beams.any(axis=1)))
