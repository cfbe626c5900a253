"""The one place that picks real, emulated or simulated devices."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from irs_drivers.bank import on_each
from irs_drivers.board import Board
from irs_drivers.boards.serial_board import expect_size
from irs_drivers.errors import CalibrationError, InputError
from irs_drivers.radio import Radio
from irs_sim.devices import SimulatedBoard, SimulatedRadio
from irs_testbed.devices.array import RadioArray
from irs_testbed.devices.calibrating import calibrate, conditions_of, install
from irs_testbed.devices.real import board_at, hold_radio, pluto_radios
from irs_testbed.devices.receiver import Receiver
from irs_testbed.devices.rig import Rig
from irs_testbed.devices.simulated.mirror import Mirrored
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.devices.surface import Surface
from irs_testbed.devices.terminal import Terminal
from irs_testbed.files.bench import Config, load_config
from irs_testbed.files.bench.base_station import array_of, radio_settings
from irs_testbed.files.bench.changing import without_addresses
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.files.calibration import Calibration, stored_calibration

MODES = ("configured", "simulated", "emulated")


@dataclass(frozen=True)
class OwnDevices:
    """Devices that a script brings, in place of those that the bench file names."""

    radios: Sequence[Radio] = ()
    terminal: Radio | None = None
    boards: Sequence[Board] = ()
    meter: Callable[[], complex] | None = None


@dataclass
class Parts:
    config: Config
    """With the addresses that are really used, and what the simulator tells of itself."""
    simulation: Simulation | None = None
    fakes: dict[str, Any] = field(default_factory=dict)
    """The simulated or emulated devices, by name."""
    calibration: Calibration | None = None
    warnings: list[str] = field(default_factory=list)
    simulated: tuple[str, ...] = ()
    """Which of "radios", "terminal", "meter" and "board" are simulated or emulated."""
    scorer: Simulation | None = None
    """The simulation, if every measurement is its own."""
    parallel: bool = True
    rig: Rig = field(init=False)

    @property
    def transmitters(self) -> list[Radio | Receiver]:
        """Every radio and meter."""
        return [*self.rig.array.radios, *self.rig.user_devices]

    def all_warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.rig.array.warnings, *self.warnings]))


def open_devices(parts: Parts) -> None:
    """The radios first: opening one silences whatever a killed program left on the air."""
    on_each(parts.transmitters, lambda device: device.open(), parallel=parts.parallel)
    for board in parts.rig.surface.boards:
        board.open()


def prepare(
    config: Config, seed: int, mode: str, own: OwnDevices, stack: ExitStack, *, with_radios: bool = True
) -> Parts:
    """The devices, held but not yet opened. `stack` closes them, the radios first."""
    if mode not in MODES:
        raise InputError(f"There is no mode {mode!r}. Choose from {', '.join(MODES)}.")
    if mode == "simulated":
        config = without_addresses(config)
    parts = Parts(config)
    if mode == "emulated" or not (config.base_station.radios or own.radios):
        parts.simulation = Simulation(config, seed)
        overrides = parts.simulation.overrides()
        if mode == "emulated":
            from irs_testbed.devices.simulated.emulation import Emulation

            emulation = Emulation(config, parts.simulation, radios=with_radios)
            stack.callback(emulation.close)
            parts.fakes, overrides = emulation.devices, overrides | emulation.overrides
        parts.config = load_config(config, overrides)
    if not with_radios:
        parts.config = load_config(parts.config, {"radio.allow_transmit": False})

    surface = _surface(parts, own, stack, emulated=mode == "emulated")
    radios, terminal = _radios(parts, own, stack) if with_radios else ([], None)
    parts.parallel = not any(isinstance(radio, SimulatedRadio) for radio in radios)
    tick = parts.simulation.world.tick if parts.simulation else lambda: None
    terminals = [Terminal(terminal, parts.config, parts.config.user) if terminal else None]
    array = RadioArray(parts.config, radios, parallel=parts.parallel)
    parts.rig = Rig(parts.config, array, terminals, terminals, surface, tick)
    parts.scorer = parts.simulation
    if parts.fakes and config.sim.faults:
        from irs_testbed.devices.simulated.emulation import inject

        for fault in config.sim.faults:
            inject(parts.fakes, fault.device, fault.kind, fault.after)
    for board in surface.boards:
        stack.callback(board.close)
    stack.callback(on_each, parts.transmitters, lambda device: device.close(), parallel=parts.parallel)
    return parts


def load_calibration(parts: Parts) -> list[str]:
    """A simulated bench measures one on the splitter, through the real routine. Any other reads its file.

    Gives what is wrong with it.
    """
    rig, warnings = parts.rig, list[str]()
    if not (rig.array.radios and parts.config.has_array):
        return []
    if parts.simulation and parts.config.sim.calibrated:
        try:
            with parts.simulation.on_splitter():
                parts.calibration = calibrate(rig, np.ones(len(rig.array.antennas.panel.local_m), complex), "splitter")
        except CalibrationError as error:
            warnings = [f"Not calibrated: directions will be wrong. {error}"]
    else:
        parts.calibration, warnings = stored_calibration(parts.config, conditions_of(rig))
    install(rig, parts.calibration, [*warnings, *parts.warnings])
    return warnings


def _radios(parts: Parts, own: OwnDevices, stack: ExitStack) -> tuple[Sequence[Radio], Radio | None]:
    config, channels = parts.config, array_of(parts.config).channels
    if own.radios:
        if len(own.radios) != len(channels):
            raise InputError(f"This wiring needs {len(channels)} radios, but {len(own.radios)} were given.")
        return own.radios, own.terminal
    if config.base_station.radios or not parts.simulation:
        for address in filter(None, [*config.base_station.radios, config.user.radio]):
            hold_radio(address, stack)
        plutos, pluto = pluto_radios(config)
        return plutos, own.terminal or pluto
    world, settings = (parts.simulation.world, radio_settings(config, len(channels[0]), config.radio.rx_gain_db))
    radios = {chip.name: SimulatedRadio(world, chip, settings) for chip in world.radios}
    terminal = SimulatedRadio(world, world.terminal, radio_settings(config, 1, config.user.rx_gain_db))
    parts.fakes |= radios | {"terminal": terminal}
    return list(radios.values()), own.terminal or terminal


def _surface(parts: Parts, own: OwnDevices, stack: ExitStack, *, emulated: bool) -> Surface:
    config, layout, boards = parts.config, layout_of(parts.config), list[Board]()
    if own.boards and len(own.boards) != len(layout.boards):
        raise InputError(f"This surface has {len(layout.boards)} boards, but {len(own.boards)} were given.")
    for board, wiring in zip(own.boards, layout.boards, strict=False):
        if not isinstance(board, Board):
            raise InputError(f"Each of `boards` must be an instance of Board, not {board!r}.")
        expect_size(board.link, board.size or wiring.size, wiring.size)
    for n, wiring in enumerate(layout.boards):
        latch = parts.simulation.latch(wiring) if parts.simulation else lambda codes: None
        if wiring.link == "sim" and not own.boards:
            board = SimulatedBoard(latch)
            parts.fakes[f"board{n}"] = board
            if not parts.simulation:
                parts.warnings = ['surface.link is "sim", so the patterns reach no real board.']
        else:
            board = own.boards[n] if own.boards else board_at(config, wiring, stack)
            if parts.simulation and (own.boards or not emulated):
                board = Mirrored(board, latch)
        boards.append(board)
    return Surface(layout, boards, config.surface.settle_s)
