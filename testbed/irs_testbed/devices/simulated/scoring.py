"""The best that could be done with full knowledge of the simulated channel."""

from collections.abc import Iterable

import numpy as np

from irs_sim.world import World
from irs_testbed.method.beamforming.quantize import best_setting
from irs_testbed.method.model.cells import Cells
from irs_testbed.method.model.channel import Channel
from irs_testbed.method.model.line_of_sight import brightest_beam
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
    if len(channel.direct) == 1:
        return [np.ones(1, complex)]
    return [brightest_beam(channel.cascaded), channel.direct.conj()]


def optimum_gain(channel: Channel, cells: Cells, beams: Iterable[Complex]) -> float:
    """The highest power gain that is found from any of these weights.

    For given weights the best pattern is exact, and so are the best weights for a pattern. The two take turns.
    """
    if not cells.count:
        return matched_gain(channel.direct)
    return max(_climb(channel, cells, weights) for weights in beams)


def matched_gain(gains: Complex) -> float:
    """With the best weights for these antennas' gains."""
    return float(np.vdot(gains, gains).real)


def _climb(channel: Channel, cells: Cells, weights: Complex) -> float:
    power = 0.0
    for _ in range(_MOST_ROUNDS):
        setting = best_setting(complex(channel.direct @ weights), channel.cascaded @ weights, cells)
        gains = channel.direct + cells.values[setting] @ channel.cascaded
        before, power, weights = power, matched_gain(gains), gains.conj()
        if power <= before * (1 + _SETTLED) or len(gains) == 1:
            break
    return power
