"""Which of a bench's devices are real, which are a script's own, and which the simulator stands in for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from irs_drivers.board import Board
from irs_drivers.errors import InputError
from irs_drivers.radio import Radio
from irs_testbed.files.bench import Config, tiles_of
from irs_testbed.files.bench.changing import without_addresses

Mode = Literal["configured", "simulated", "emulated"]
Source = Literal["real", "own", "simulated", "emulated"]
_STAND_INS = ("simulated", "emulated")


@dataclass(frozen=True)
class OwnDevices:
    """Devices that a script brings, in place of those that the bench file names. Its user is the first."""

    radios: Sequence[Radio] = ()
    terminal: Radio | None = None
    boards: Sequence[Board] = ()
    meter: Callable[[], complex] | None = None

    @property
    def reads(self) -> bool:
        return bool(self.terminal or self.meter)


NO_OWN = OwnDevices()


@dataclass(frozen=True)
class Sources:
    """Where each device comes from, or None if the bench has no such device."""

    has_world: bool
    """Whether there is a simulated room."""
    radios: Source | None
    terminals: list[Source | None]
    meters: list[Source | None]
    boards: list[Source]
    leads_to_emulators: bool
    """Whether the file's addresses are those of a running `emulate`."""

    @property
    def is_all_simulated(self) -> bool:
        """Whether the simulator makes every measurement."""
        return self.has_world and {self.radios, *self.terminals, *self.meters} <= {*_STAND_INS, None}

    @property
    def simulated(self) -> tuple[str, ...]:
        """Out of "radios", "terminal", "meter" and "board". Emulated counts as simulated."""
        return self._kinds_from(*_STAND_INS, *["real"] * self.leads_to_emulators)

    def _kinds_from(self, *sources: str) -> tuple[str, ...]:
        reading = [terminal for terminal, meter in zip(self.terminals, self.meters, strict=True) if not meter]
        kinds: dict[str, Sequence[Source | None]]
        kinds = {"radios": [self.radios], "terminal": reading, "meter": self.meters, "board": self.boards}
        return tuple(kind for kind, own in kinds.items() if any(each in sources for each in own))


def sources_of(config: Config, mode: str, own: OwnDevices = NO_OWN) -> Sources:
    if mode not in get_args(Mode):
        raise InputError(f"There is no mode {mode!r}. Choose from {', '.join(get_args(Mode))}.")
    config = without_addresses(config) if mode == "simulated" else config
    users, as_named = config.every_user, mode == "configured"
    # One antenna with a real receiver has a real source, which the bench file need not name.
    has_real_receiver = own.reads or (as_named and any(user.is_real for user in users))
    has_real_radios = bool(own.radios or (as_named and config.base_station.radios))
    sends_simulated = not has_real_radios and (config.has_array or not has_real_receiver)
    has_world = sends_simulated or mode == "emulated"

    def source(is_own: object, is_named: object, is_needed: object) -> Source | None:
        if is_own:
            return "own"
        if is_named and as_named:
            return "real"
        return None if not is_needed else "emulated" if mode == "emulated" else "simulated"

    terminals, meters = [], []
    for number, user in enumerate(users):
        its = own if number == 0 else NO_OWN
        has_meter = user.meter and not its.terminal
        meters.append(source(its.meter, has_meter and user.has_real_meter, has_meter))
        # Beside a meter, a terminal only sends the pilot for an array. With an outside source, the file names each one.
        has_terminal = config.has_array or not (meters[-1] or (config.has_outside_source and not user.radio))
        terminals.append(source(its.terminal, user.radio, has_world and has_terminal))
    radios = source(own.radios, config.base_station.radios, sends_simulated and not config.has_outside_source)
    boards = [source(own.boards, tile.link != "sim", True) or "simulated" for tile in tiles_of(config)]
    return Sources(has_world, radios, terminals, meters, boards, config.emulated)
