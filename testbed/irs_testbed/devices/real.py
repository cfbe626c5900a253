"""The real drivers for the addresses in a bench file, each held by this process alone."""

from contextlib import ExitStack
from pathlib import Path

from irs_drivers.board import Board, BoardOptions
from irs_drivers.boards import board_class
from irs_drivers.guardian import guarded
from irs_drivers.holding import hold
from irs_drivers.kinds import kind_of
from irs_drivers.radio import Radio
from irs_testbed.files.bench import Config, radio_settings
from irs_testbed.method.model import Wiring


def radio_at(config: Config, address: str, channels: int, rx_gain_db: int, stack: ExitStack) -> Radio:
    """Held and guarded, but not yet opened."""
    kind = kind_of(address)
    stack.enter_context(guarded(f"Radio {address}", kind.identity(address), kind.rescue, address))
    return kind.driver(address, radio_settings(config, channels, rx_gain_db))


def board_at(config: Config, wiring: Wiring, stack: ExitStack) -> Board:
    """Not yet opened. An agent's own lease does the holding for a remote one."""
    surface = config.surface
    options = BoardOptions(wiring.size, surface.baud, surface.timeout_s)
    if wiring.link.startswith("tcp://"):
        from irs_drivers.remote.client import RemoteBoard

        keys = (Path(key) for key in (surface.server_key, surface.client_key) if key)
        return RemoteBoard(wiring.link, options, *keys)
    return local_board(wiring.link, surface.protocol, options, stack)


def local_board(link: str, protocol: str, options: BoardOptions, stack: ExitStack) -> Board:
    stack.enter_context(hold(f"Board {link}", _port_behind(link)))
    return board_class(protocol)(link, options)


def _port_behind(link: str) -> str:
    """The same for every link to it. A pseudo-terminal's name passes to the next one made, so its age counts too."""
    if not Path(link).exists():
        return link
    port = Path(link).resolve()
    return f"{port} of {port.stat().st_ctime_ns}" if port.is_relative_to("/dev/pts") else str(port)
