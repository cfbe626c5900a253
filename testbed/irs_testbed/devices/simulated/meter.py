"""What stands in for a user's meter on a simulated or an emulated bench."""

from typing import Any

from irs_drivers.meters.families import FAMILIES
from irs_sim.analyser import SimulatedAnalyser
from irs_sim.emulation.meter import EmulatedMeter
from irs_sim.world import World
from irs_testbed.devices.meter import Analyser
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.meter import instrument_settings, known_family
from irs_testbed.files.bench.meter_keys import Meter

_LATE = 1.4  # timeouts


def simulated_meter(config: Config, keys: Meter, world: World, user: int) -> Analyser:
    """Faults are injected into its `instrument`."""
    family = FAMILIES[known_family(config, keys)]
    settings = instrument_settings(config, keys, family)
    return Analyser(SimulatedAnalyser(world, user, settings, transmits=family.transmits), config, keys, family)


def emulated_meter(
    config: Config, keys: Meter, world: World, user: int, *, free_running: bool = False
) -> tuple[EmulatedMeter, dict[str, Any]]:
    """A server, and the overrides that lead the bench to it. A lab's own commands and function have no emulator."""
    family = known_family(config, keys)
    server = EmulatedMeter(world, user, family, late_s=_LATE * keys.timeout_s, free_running=free_running)
    led = {"address": server.address, "family": family, "function": None, "commands": None, "visa_library": None}
    return server, {f"{config.meter_key(user)}.{key}": value for key, value in led.items()}
