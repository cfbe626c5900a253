"""What the guided refinement is told, how it measures, and what it gives back. Users come in the bench file's order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.site import Site
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.measurement import Measurement
from irs_testbed.method.ndarrays import Complex, Integers, Real


@dataclass(frozen=True, eq=False)
class Known:
    """What holds for a bench from cycle to cycle."""

    site: Site
    """Its `transmitter` has the antennas that send."""
    heard_site: Site
    """The same room, with every antenna of the array as it receives in place of those."""
    tx_antennas: list[int]
    """Where the antennas that send stand in a `Measurement.beams`."""
    cells: Cells
    reciprocal: bool
    """Whether each port shares its antenna with a receiver."""
    reading_snr_db: float
    """How far the noise of a measurement is assumed to lie under the best power."""
    pose_std_m: float
    pose_std_deg: float


@dataclass(frozen=True, eq=False)
class Prior:
    """What is believed of one user as a cycle begins."""

    location: Location | None
    """From the array's angle, or as it was stated. None if there is neither."""
    region_m: Real | None
    """The lowest and the highest corner."""
    step_m: float
    """How far the user may have moved since the last cycle."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One pattern, and what was measured under it."""

    setting: Integers
    """A state for each switch."""
    measurements: list[Measurement | None]
    """For each user; None for one who was not heard, or has nothing to read with."""


class Probe(Protocol):
    """A cycle's budget of patterns. Each call spends one, and measures every user."""

    @property
    def left(self) -> int: ...

    @property
    def can_listen(self) -> bool: ...

    @property
    def can_read(self) -> bool: ...

    @property
    def trials(self) -> Sequence[Trial]:
        """All that the cycle has measured so far, also before refinement began."""

    def listen(self, setting: Integers, learn: Callable[[Trial], object] = ...) -> Trial:
        """`learn` may run on a capture that is still being confirmed. Its last call is with the trial that counts."""

    def read(self, weights: Complex, setting: Integers) -> Trial:
        """`weights` are for the antennas that send."""


@dataclass(frozen=True, eq=False)
class Channel:
    """One user's downlink, in any unit: the field is (direct + reflections @ cascaded) @ weights."""

    direct: Complex
    """For each antenna that sends. It includes what dead elements reflect."""
    cascaded: Complex
    """Switches x antennas that send."""
    values: Complex | None = None
    """The reflection in each state, as it was learned along with these. None stands for the cells' table."""


Aim = Callable[[Sequence[Channel | None]], tuple[Complex, Integers]]
"""From each user's channel, or None for a silent one, to weights (streams x antennas that send) and a setting."""


@dataclass(frozen=True, eq=False)
class Found:
    """What refinement has learned of one user."""

    channel: Channel
    """In the unit of this user's readings if there are any, and otherwise in that of the captures."""
    location: Location
    heard_direct: Measurement | None = None
    """What the array would hear with the surface taken away, if it listened."""
    shortfall: bool = False
    """Whether the link ends far short of what the surface should give."""


@dataclass(frozen=True, eq=False)
class Refined:
    weights: Complex
    """Streams x antennas that send, of unit norm over all of them."""
    setting: Integers
    users: list[Found | None]
    """None for a user who was silent."""
    warnings: tuple[str, ...] = ()
