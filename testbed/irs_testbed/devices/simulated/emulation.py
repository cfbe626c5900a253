"""A simulated world served on real wires, and the bench file's addresses that lead to it."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any

from irs_drivers.board import BoardOptions
from irs_drivers.boards import board_class
from irs_drivers.errors import DeviceError, InputError, NeedsSimulatorError
from irs_drivers.remote.agent import Agent
from irs_sim.analyser import METER_FAULTS
from irs_sim.chip import Chip
from irs_sim.emulation.firmware import Firmware, FramedFirmware, OpenSourceRisFirmware
from irs_sim.emulation.radios import EMULATORS, EVERY_RADIO_FAULT
from irs_testbed.devices.simulated.meter import emulated_meter
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.devices.sources import sources_of
from irs_testbed.files.bench import Config, array_of, layout_of, load_config
from irs_testbed.files.bench.radios import beyond_radios, kind_at
from irs_testbed.files.disk import write_whole
from irs_testbed.files.records.folder import bench_text
from irs_testbed.method.model import Wiring

_MARK = "# Written by `irs-testbed emulate`. The addresses hold only while that runs.\n"


class Emulation:
    def __init__(
        self, config: Config, simulation: Simulation, *, radios: bool = True, free_running: bool = False
    ) -> None:
        _expect_pseudo_terminals()
        self._config, self._simulation = config, simulation
        self.devices: dict[str, Any] = {}
        """By name: radio0, radio1, ..., terminal, terminal1, ..., meter, meter1, ..., board0, board1, ..."""
        self.overrides: dict[str, Any] = {"surface.server_key": None, "surface.client_key": None}
        with ExitStack() as self._stack:
            if radios:
                self._serve_radios(free_running)
            links = [self._serve_board(n, wiring) for n, wiring in enumerate(layout_of(config).boards)]
            if tiles := config.surface.tiles:
                moved = [
                    tile.model_dump(exclude_none=True) | {"link": link} for tile, link in zip(tiles, links, strict=True)
                ]
                self.overrides["surface.tiles"] = moved
            else:
                self.overrides["surface.link"] = links[0]
            if config.surface.protocol != "opensourceris":  # a lab's own protocol has no emulator
                self.overrides["surface.protocol"] = "framed"
            self._stack = self._stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def _serve_radios(self, free_running: bool) -> None:
        config, world = self._config, self._simulation.world
        array = zip_longest(world.radios, config.base_station.radios)
        self.overrides["base_station.radios"] = [self._serve_radio(chip, like, free_running) for chip, like in array]
        self.overrides["user.radio"] = None
        terminals = sources_of(config, "emulated").terminals
        for number, (user, has_terminal) in enumerate(zip(config.every_user, terminals, strict=True)):
            address = self._serve_radio(world.terminals[number], user.radio, free_running) if has_terminal else None
            self.overrides[f"{config.user_key(number)}.radio"] = address
            if user.meter:
                meter, overrides = emulated_meter(config, user.meter, world, number, free_running=free_running)
                self._stack.callback(meter.close)
                self.devices[f"meter{number or ''}"] = meter
                self.overrides |= overrides

    def _serve_radio(self, chip: Chip, like: str | None, free_running: bool) -> str:
        config, emulator = self._config, EMULATORS[kind_at(self._config, like).name]
        if reasons := list(beyond_radios(config, array_of(config))):
            raise InputError("Only a bench that real radios could form can be emulated. " + " ".join(reasons))
        self.devices[chip.name] = server = emulator(self._simulation.world, chip, like, free_running)
        self._stack.callback(server.close)
        server.late_s = 1.5 * config.radio.timeout_s
        server.round_trip_s, server.sample_timing = config.sim.round_trip_s, config.sim.sample_timing
        return server.address

    def _serve_board(self, number: int, wiring: Wiring) -> str:
        from irs_sim.emulation.serial_port import EmulatedBoard  # needs termios

        surface, latch, play = self._config.surface, self._simulation.latch(number), self._simulation.play(number)
        protocol = "opensourceris" if surface.protocol == "opensourceris" else "framed"
        firmware: Firmware = (
            FramedFirmware(latch, wiring.size, play) if protocol == "framed" else OpenSourceRisFirmware(latch)
        )
        self.devices[f"board{number}"] = board = EmulatedBoard(
            firmware, surface.baud if self._config.sim.wire_timing else None
        )
        board.boot_s, board.delay_s = 1.06 * surface.timeout_s, 1.4 * surface.timeout_s
        self._stack.callback(board.close)
        if not wiring.link.startswith("tcp://"):
            return str(board.path)
        driver = board_class(protocol)(str(board.path), BoardOptions(None, surface.baud, surface.timeout_s))
        self._stack.callback(driver.close)
        driver.open()
        agent, stop = Agent(driver, "tcp://127.0.0.1:0"), threading.Event()
        thread = threading.Thread(target=agent.serve, args=(stop,), daemon=True)
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(stop.set)
        return agent.address


def _expect_pseudo_terminals() -> None:
    try:
        for end in os.openpty():
            os.close(end)
    except (AttributeError, OSError) as error:
        raise DeviceError(
            f"Emulated boards need pseudo-terminals, and this system gives none ({error}). "
            "On Windows use WSL; in a container mount /dev/pts; or use --simulate."
        ) from None


@contextmanager
def served(config: Config, seed: int, path: Path | None) -> Iterator[dict[str, Any]]:
    """Devices for other programs, and a bench file that leads to them for as long as they last."""
    if path and path.exists() and not path.read_bytes().startswith(_MARK.encode()):
        raise InputError(f"{path} exists already, and is not from an earlier emulation. Choose another name.")
    simulation = Simulation(config, seed)
    simulation.world.real_time = True
    with (
        closing(Emulation(config, simulation, free_running=True)) as emulation,
        tempfile.TemporaryDirectory() as scratch,
    ):
        for fault in config.sim.faults:
            inject(emulation.devices, fault.device, fault.kind, fault.after)
        path = (path or Path(scratch) / "emulated.toml").absolute()
        calibration = {"base_station.calibration": path.with_suffix(".calibration.json"), "sim.faults": None}
        led = load_config(config, simulation.overrides() | emulation.overrides | calibration | {"emulated": True})
        write_whole(path, _MARK + bench_text(led))
        yield {
            "bench": str(path),
            "radios": led.base_station.radios,
            "terminal": led.every_user[0].radio,
            "meters": [user.meter.address for user in led.every_user if user.meter],
            "boards": [board.link for board in layout_of(led).boards],
            "user_position_m": simulation.world.user_m.tolist(),
        }


def inject(devices: dict[str, Any], device: str, kind: str, after: int = 0) -> None:
    """Arm a fault in an emulated or a simulated device."""
    from irs_sim.emulation.serial_port import BOARD_FAULTS

    name = {"radio": "radio0", "board": "board0", "surface": "board0"}.get(device, device)
    is_all_simulated = "board0" in devices and not all(key.startswith("board") for key in devices)
    if name not in devices and not is_all_simulated and re.fullmatch(r"(radio|board|terminal|meter)\d*", name):
        raise NeedsSimulatorError(
            f"A fault can be injected only into a simulated or emulated device, and {device} is real."
        )
    if name not in devices:
        raise InputError(f"There is no simulated device {device!r}. There are: {', '.join(devices) or 'none'}.")
    of_radio = getattr(devices[name], "faults", EVERY_RADIO_FAULT)
    kinds = {"board": BOARD_FAULTS, "meter": METER_FAULTS}.get(name.rstrip("0123456789"), of_radio)
    if kind not in kinds:
        raise InputError(f"{device} has no fault {kind!r}. Choose from {', '.join(kinds)}.")
    if not isinstance(after, int) or after < 0:
        raise InputError(f"`after` is a count from 0 up, not {after!r}.")
    devices[name].inject(kind, after)
