"""How refinement measures, and what it gives back. Users come in the bench file's order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from irs_testbed.method.model import Channel, Link, Location, MeasuredChannel, Measurements
from irs_testbed.method.ndarrays import Complex, Integers

Learn = Callable[[Measurements], object]
Aim = Callable[[Sequence[Channel | None]], tuple[Complex, Integers]]
"""From each user's channel, or None for a silent one, to weights (streams x antennas that send) and a setting."""


class Probe(Protocol):
    """A cycle's patterns. Each call spends one, and measures every user."""

    @property
    def left(self) -> int: ...

    def measure(self, link: Link, setting: Integers, weights: Complex, learn: Learn = ...) -> Measurements:
        """`weights` are for the antennas that send, and play no part on the uplink.

        `learn` may run on a capture that is still being confirmed. Its last call is with what is returned.
        """


@dataclass(frozen=True, eq=False)
class Found:
    """What refinement has learned of one user."""

    channel: Channel
    """In the unit of this user's readings if there are any, and otherwise in that of the captures."""
    location: Location | None
    """None if no place explains a channel that was measured."""
    heard: MeasuredChannel | None = None
    """The uplink, if the array listened. Its direct path gives the angle."""
    shortfall: bool = False
    """Whether the link ends far short of what the surface should give."""
    measured: MeasuredChannel | None = None
    """What a sounding gave, from which `channel` comes."""


@dataclass(frozen=True, eq=False)
class Refined:
    weights: Complex
    """Streams x antennas that send, of unit norm over all of them."""
    setting: Integers
    users: list[Found | None]
    """None for a user who was silent."""
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def channels(self) -> list[Channel | None]:
        return [found.channel if found else None for found in self.users]
