"""Which of a bench's devices are real, and which the simulator stands in for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from irs_drivers.board import Board
from irs_drivers.radio import Radio
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.changing import without_addresses
from irs_testbed.files.bench.surface import tiles_of

MODES = ("configured", "simulated", "emulated")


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


def needs_world(config: Config, mode: str, own: OwnDevices = NO_OWN) -> bool:
    """Whether the base station's side is simulated. One antenna with a real receiver has a real source."""
    config = without_addresses(config) if mode != "configured" else config
    if config.base_station.radios or own.radios:
        return mode == "emulated"
    return config.has_array or not (own.reads or any(user.is_real for user in config.every_user))


def has_simulated_meter(config: Config, mode: str, own: OwnDevices, user: int) -> bool:
    keys = config.every_user[user]
    return bool(keys.meter) and not (user == 0 and own.reads) and (mode != "configured" or not keys.has_real_meter)


def simulated_devices(
    config: Config, mode: str, own: OwnDevices = NO_OWN, *, with_radios: bool = True
) -> tuple[str, ...]:
    """Out of "radios", "terminal", "meter" and "board". Emulated counts as simulated."""
    mode = "emulated" if config.emulated else mode
    found = dict.fromkeys(("radios", "terminal", "meter", "board"), False)
    found["board"] = not own.boards and (mode != "configured" or any(tile.link == "sim" for tile in tiles_of(config)))
    if with_radios and needs_world(config, mode, own):
        found["radios"] = not (own.radios or config.has_outside_source)
        for number, user in enumerate(config.every_user):
            found["meter"] |= has_simulated_meter(config, mode, own, number)
            found["terminal"] |= not (user.meter or (number == 0 and own.reads))
    return tuple(name for name, simulated in found.items() if simulated)
