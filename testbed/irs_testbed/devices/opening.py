"""The one place that builds a bench's devices, whether real, emulated or simulated."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from irs_drivers.bank import on_each
from irs_drivers.board import Board
from irs_drivers.boards.serial_board import expect_size
from irs_drivers.errors import InputError
from irs_drivers.radio import Radio
from irs_sim.devices import FULL_SCALES, SimulatedBoard, SimulatedRadio
from irs_testbed.devices.array import RadioArray
from irs_testbed.devices.meter import meter_of, own_meter
from irs_testbed.devices.own_radio import OwnRadio
from irs_testbed.devices.real import board_at, radio_at
from irs_testbed.devices.receiver import Receiver
from irs_testbed.devices.rig import Rig
from irs_testbed.devices.simulated.meter import simulated_meter
from irs_testbed.devices.simulated.mirror import Mirrored
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.devices.sources import OwnDevices, Sources, sources_of
from irs_testbed.devices.surface import Surface
from irs_testbed.devices.terminal import Terminal
from irs_testbed.files.bench import Config, array_of, layout_of, load_config, radio_settings
from irs_testbed.files.bench.changing import without_addresses
from irs_testbed.files.calibration import Calibration

_NO_BOARD = 'surface.link is "sim", so the patterns reach no real board.'
_MIXED = "The radios are simulated and the user's receiver is not, so its readings know nothing of their beam."


@dataclass
class Parts:
    config: Config
    """What the devices work by: the addresses that are really used, and what the simulator tells of itself."""
    may_transmit: bool
    """The bench file's own `radio.allow_transmit`, which binds every real device. Simulated ones always may."""
    sources: Sources
    with_radios: bool
    simulation: Simulation | None = None
    fakes: dict[str, Any] = field(default_factory=dict)
    """The simulated or emulated devices, by name."""
    calibration: Calibration | None = None
    warnings: list[str] = field(default_factory=list)
    rig: Rig = field(init=False)

    @property
    def simulated(self) -> tuple[str, ...]:
        """Which kinds of the devices that are open are simulated or emulated."""
        return tuple(kind for kind in self.sources.simulated if self.with_radios or kind == "board")

    @property
    def scorer(self) -> Simulation | None:
        """The simulation, if every measurement is its own."""
        return self.simulation if self.sources.is_all_simulated else None

    @property
    def parallel(self) -> bool:
        """Whether the radios and meters wait on wires, and so gain from being worked at once."""
        return "simulated" not in (self.sources.radios, *self.sources.terminals, *self.sources.meters)

    @property
    def transmitters(self) -> list[Radio | Receiver]:
        """Every radio and meter."""
        return [*self.rig.array.radios, *self.rig.user_devices]

    @property
    def stated_config(self) -> Config:
        """`config`, with the leave to transmit as the bench file has it."""
        radio = self.config.radio.model_copy(update={"allow_transmit": self.may_transmit})
        return self.config.model_copy(update={"radio": radio})

    def all_warnings(self) -> tuple[str, ...]:
        rig = self.rig
        lost = [f"{self.config.every_user[user].name} is left out. {why}" for user, why in rig.lost.items()]
        return tuple(dict.fromkeys([*rig.array.warnings, *self.warnings, *rig.surface.warnings, *lost]))


def open_devices(parts: Parts) -> None:
    """The radios first: opening one silences whatever a killed program left on the air."""
    on_each(parts.transmitters, lambda device: device.open(), parallel=parts.parallel)
    for board in parts.rig.surface.boards:
        board.open()


def prepare(
    config: Config, seed: int, mode: str, own: OwnDevices, stack: ExitStack, *, with_radios: bool = True
) -> Parts:
    """The devices, held but not yet opened. `stack` closes them, the radios first."""
    sources = sources_of(config, mode, own)
    config = without_addresses(config) if mode == "simulated" else config
    parts = Parts(config, config.radio.allow_transmit, sources, with_radios)
    if sources.has_world:
        _simulate(parts, seed, stack, emulated=mode == "emulated")
    surface = _surface(parts, own, stack)
    radios = _radios(parts, own, stack) if with_radios else []
    users = range(len(config.every_user))
    terminals = [_terminal(parts, user, own, stack) if with_radios else None for user in users]
    receivers = [(_meter(parts, user, own, stack) or terminals[user]) if with_radios else None for user in users]
    if own.terminal and not parts.may_transmit:
        terminals[0] = None  # it reads, but sends no pilot
    array = RadioArray(parts.config, radios, parallel=parts.parallel)
    tick = parts.simulation.world.tick if parts.simulation else lambda: None
    parts.rig = Rig(parts.config, array, terminals, receivers, surface, tick)
    if parts.fakes and config.sim.faults:
        from irs_testbed.devices.simulated.emulation import inject  # which loads ZeroMQ

        for fault in config.sim.faults:
            inject(parts.fakes, fault.device, fault.kind, fault.after)
    for board in surface.boards:
        stack.callback(board.close)
    stack.callback(on_each, parts.transmitters, lambda device: device.close(), parallel=parts.parallel)
    return parts


def _simulate(parts: Parts, seed: int, stack: ExitStack, *, emulated: bool) -> None:
    config, sources = parts.config, parts.sources
    parts.simulation = simulation = Simulation(config, seed)
    reads_own = "own" in (sources.terminals[0], sources.meters[0])
    overrides = simulation.overrides(own_terminal=reads_own) if parts.with_radios else {}
    if emulated:
        from irs_testbed.devices.simulated.emulation import Emulation  # which loads ZeroMQ

        emulation = Emulation(config, simulation, radios=parts.with_radios)
        stack.callback(emulation.close)
        parts.fakes, overrides = emulation.devices, overrides | emulation.overrides
    if sources.radios == "own":  # which may be real, however much else is emulated
        overrides["radio.allow_transmit"] = parts.may_transmit
    parts.config = load_config(config, overrides)
    if "radios" in parts.simulated and not sources.is_all_simulated:
        parts.warnings.append(_MIXED)


def _radios(parts: Parts, own: OwnDevices, stack: ExitStack) -> Sequence[Radio]:
    config, channels, source = parts.config, array_of(parts.config).channels, parts.sources.radios
    each, gain_db = len(channels[0]), config.radio.rx_gain_db
    if source == "own":
        if len(own.radios) != len(channels):
            raise InputError(f"This wiring needs {len(channels)} radios, but {len(own.radios)} were given.")
        return [OwnRadio(radio, each) for radio in own.radios]
    if source == "simulated" and parts.simulation:
        world, settings = parts.simulation.world, radio_settings(config, each, gain_db)
        radios = {
            chip.name: SimulatedRadio(world, chip, settings, FULL_SCALES[config.radio.kind]) for chip in world.radios
        }
        parts.fakes |= radios
        return list(radios.values())
    return [radio_at(config, address, each, gain_db, stack) for address in config.base_station.radios if source]


def _terminal(parts: Parts, user: int, own: OwnDevices, stack: ExitStack) -> Terminal | None:
    config, keys, source = parts.config, parts.config.every_user[user], parts.sources.terminals[user]
    radio: Radio
    if source == "own" and own.terminal:
        radio = OwnRadio(own.terminal, 1)
    elif source == "simulated" and parts.simulation:
        world = parts.simulation.world
        settings = radio_settings(config, 1, keys.rx_gain_db)
        radio = SimulatedRadio(world, world.terminals[user], settings, FULL_SCALES[config.radio.kind])
        parts.fakes[world.terminals[user].name] = radio
    elif source and keys.radio:
        radio = radio_at(config, keys.radio, 1, keys.rx_gain_db, stack)
    else:
        return None
    return Terminal(radio, config, keys)


def _meter(parts: Parts, user: int, own: OwnDevices, stack: ExitStack) -> Receiver | None:
    config, keys, source = parts.config, parts.config.every_user[user].meter, parts.sources.meters[user]
    if source == "own":
        return own_meter(own.meter, config)
    if not (source and keys):
        return None
    if source == "simulated" and parts.simulation:
        meter = simulated_meter(config, keys, parts.simulation.world, user)
        parts.fakes[f"meter{user or ''}"] = meter.instrument
        return meter
    return meter_of(config if source == "emulated" else parts.stated_config, keys, stack)


def _surface(parts: Parts, own: OwnDevices, stack: ExitStack) -> Surface:
    config, layout, simulation, boards = parts.config, layout_of(parts.config), parts.simulation, list[Board]()
    if own.boards and len(own.boards) != len(layout.boards):
        raise InputError(f"This surface has {len(layout.boards)} boards, but {len(own.boards)} were given.")
    for board, wiring in zip(own.boards, layout.boards, strict=False):
        if not isinstance(board, Board):
            raise InputError(f"Each of `boards` must be an instance of Board, not {board!r}.")
        expect_size(board.link, board.size or wiring.size, wiring.size)
    for number, (wiring, source) in enumerate(zip(layout.boards, parts.sources.boards, strict=True)):
        latch = simulation.latch(number) if simulation else lambda codes: None
        play = simulation.play(number) if simulation else lambda codes, slot_s: None
        if source == "simulated":
            can_play = config.surface.protocol != "opensourceris"
            parts.fakes[f"board{number}"] = board = SimulatedBoard(latch, play if can_play else None)
            if not simulation:
                parts.warnings = [_NO_BOARD]
        else:
            board = own.boards[number] if source == "own" else board_at(config, wiring, stack)
            if simulation and source != "emulated":
                board = Mirrored(board, latch, play)
        boards.append(board)
    if not simulation:
        return Surface(layout, boards, config.surface.settle_s)
    has_only_simulated_time = parts.scorer and not parts.parallel and set(parts.sources.boards) == {"simulated"}
    wait = simulation.world.wait if has_only_simulated_time else simulation.sleep
    return Surface(layout, boards, config.surface.settle_s, wait)
