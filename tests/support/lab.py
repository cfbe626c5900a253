"""Emulated devices that outlive the program under test, which takes them for real ones through lab.toml."""

from contextlib import closing, contextmanager
from pathlib import Path

from irs_testbed.devices.simulated.emulation import Emulation
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from irs_testbed.files.records.folder import bench_text
from support.common import need

QUICK = {"radio.timeout_s": 0.4, "method.probes": 6}
SIGHT = {"sim.rician_k": 1e9, "sim.direct_loss_db": 0, "user.range_m": 3.94, "method.probes": 0}


class Lab:
    def __init__(self, emulation, world):
        self.world = world
        self.radios, self.meters = (
            {name: device for name, device in emulation.devices.items() if name.startswith(kinds)}
            for kinds in (("radio", "terminal"), "meter")
        )

    def on_air(self):
        radios = {name for name, radio in self.radios.items() if not radio.device.silent}
        return radios | {name for name, meter in self.meters.items() if meter.is_transmitting}

    def connections(self):
        return {each for device in (self.radios | self.meters).values() for each in list(device.connections)}


@contextmanager
def open_lab(bench="pluto-2x2", overrides=QUICK):
    need("iio")
    config = load_config(bench, {"radio.allow_transmit": True} | overrides)
    if config.has_array:
        config = load_config(config, {"base_station.calibration": "cal.json"})
    simulation = Simulation(config, 0)
    with closing(Emulation(config, simulation, free_running=True)) as emulation:
        Path("lab.toml").write_text(bench_text(load_config(config, emulation.overrides)))
        yield Lab(emulation, simulation.world)
