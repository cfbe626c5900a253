"""Adding the simulator's truth to a finished cycle."""

from dataclasses import replace

from irs_testbed.control.cycle.results import Cycle
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.method.model import BenchModel, shares


def scored(cycle: Cycle, model: BenchModel, simulation: Simulation) -> Cycle:
    truths = [simulation.truth(model.parked[0], user) for user in range(len(cycle.users))]
    if cycle.design.streams is None:
        snrs = [[10 ** (truth.snr_db / 10)] for truth in truths]
    else:  # only the first stream is on the air
        cells, weights = simulation.cells, cycle.design.streams[:, model.downlink.antennas]
        setting = simulation.world.states[cells.leaders]
        snrs = [channel.gains(weights, setting, cells).tolist() for channel in simulation.channels()]
    alone = [10 ** (truth.optimum_snr_db / 10) for truth in truths]
    true = shares(snrs, model.goal, alone)
    users = [
        replace(user, truth=truth, true=share) for user, truth, share in zip(cycle.users, truths, true, strict=True)
    ]
    return replace(cycle, users=tuple(users), truth=truths[model.served[0]])
