"""The best that could be done with full knowledge of the simulated channel."""

from collections.abc import Iterable

import numpy as np

from irs_sim.world import World
from irs_testbed.method.beamforming.channels import alternate
from irs_testbed.method.model import Cells, Channel, brightest_beam
from irs_testbed.method.ndarrays import Complex

_MOST_ROUNDS = 200
_SETTLED = 1e-4


def true_channel(world: World, cells: Cells, user: int) -> Channel:
    """As gains, from the antennas that send."""
    links, antennas = world.users[user].channel, world.tx_antennas
    cascaded = world.elements.coupled(links.outgoing[:, None] * links.incident[:, antennas])
    return Channel(links.direct[antennas] + cells.fixed @ cascaded, cells.gather(cascaded))


def likely_beams(channel: Channel) -> list[Complex]:
    """Toward the surface and toward the user."""
    return [brightest_beam(channel.cascaded), channel.direct.conj()][: len(channel.direct)]


def optimum_gain(channel: Channel, cells: Cells, beams: Iterable[Complex]) -> float:
    """The highest power gain that is found from any of these weights."""
    if not cells.count:
        return matched_gain(channel.direct)
    return max(alternate(channel, cells, weights, _MOST_ROUNDS, _SETTLED)[2] for weights in beams)


def matched_gain(gains: Complex) -> float:
    """With the best weights for these antennas' gains."""
    return float(np.vdot(gains, gains).real)
