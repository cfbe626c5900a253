"""The best that could be done with full knowledge of the simulated channel."""

import numpy as np

from irs_sim.world import World
from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.fast import optimize_fast
from irs_testbed.method.beamforming.power import known_channel
from irs_testbed.method.beamforming.quantize import quantize
from irs_testbed.method.ndarrays import Complex


def true_cells(world: World, cells: Cells) -> Cells:
    """With the elements that are really stuck, whether the bench file knows of them or not."""
    switches, dead_states = cells.switches.copy(), cells.dead_states.copy()
    switches[list(world.stuck)], dead_states[list(world.stuck)] = -1, list(world.stuck.values())
    switches[switches >= 0] = np.unique(switches[switches >= 0], return_inverse=True)[1]
    return Cells(world.scene.reflections, switches, dead_states)


def best_gain(world: World, cells: Cells, antennas: list[int], starts: list[Complex] | None = None) -> float:
    """The highest power gain found on these cells and transmit antennas.

    For given weights the best pattern is exact. The search over weights starts from the beams toward
    the surface and toward the user, or from the reflections in `starts`.
    """
    channel = world.channel
    incident = channel.incident[:, antennas]
    model = known_channel(channel.direct[antennas], incident, channel.outgoing)
    if starts is None:
        strongest = np.linalg.eigh(incident.conj().T @ incident)[1][:, -1]
        beams = strongest, channel.direct[antennas].conj()
        aimed = (np.exp(-1j * np.angle(channel.outgoing * (incident @ beam))) for beam in beams)
        starts = [optimize_fast(model, cells, start=start).reflection for start in aimed]
    return max(quantize(model, model.at(start).best_weights()[0], start, cells).power for start in starts)
