"""Adding the simulator's truth to a finished cycle."""

from dataclasses import replace

from irs_testbed.control.planner import Planner
from irs_testbed.control.results import Cycle
from irs_testbed.devices.simulated.simulation import Simulation


def scored(cycle: Cycle, planner: Planner, simulation: Simulation) -> Cycle:
    users = [replace(user, truth=simulation.truth(planner.parked[0])) for number, user in enumerate(cycle.users)]
    return replace(cycle, users=tuple(users), truth=users[planner.served[0]].truth)
