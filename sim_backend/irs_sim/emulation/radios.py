"""The emulator for each kind of radio."""

from collections.abc import Callable

from irs_sim.chip import Chip
from irs_sim.emulation.iiod import EmulatedPluto
from irs_sim.emulation.radio_server import RadioServer
from irs_sim.emulation.soapy.server import EmulatedSoapyRadio
from irs_sim.world import World

EVERY_RADIO_FAULT = tuple(dict.fromkeys(EmulatedPluto.faults + EmulatedSoapyRadio.faults))
EMULATORS: dict[str, Callable[[World, Chip, str | None, bool], RadioServer]] = {
    "pluto": lambda world, chip, like, free_running: EmulatedPluto(world, chip, free_running=free_running),
    "soapy": lambda world, chip, like, free_running: EmulatedSoapyRadio(world, chip, like, free_running=free_running),
}
"""By the kind's name. `like` is the address of the real radio, if the bench file has one."""
