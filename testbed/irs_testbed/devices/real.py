"""The real drivers for the addresses in a bench file, each held by this process alone."""

from contextlib import ExitStack, suppress
from pathlib import Path

from irs_drivers.bank import on_each
from irs_drivers.board import Board, BoardOptions
from irs_drivers.boards import board_class
from irs_drivers.guardian import guarded
from irs_drivers.holding import hold
from irs_drivers.pluto.library import resolve
from irs_drivers.pluto.radio import PlutoRadio
from irs_drivers.radio import Radio, RadioSettings
from irs_testbed.files.bench import Config, radio_settings
from irs_testbed.method.model import Wiring


def pluto_at(config: Config, address: str, channels: int, rx_gain_db: int, stack: ExitStack) -> Radio:
    """Held and guarded, but not yet opened."""
    identity = address
    with suppress(OSError):  # the driver reports a name that does not resolve
        identity = resolve(address).removesuffix(":30431")
    stack.enter_context(guarded(f"Radio {address}", identity, "irs_drivers.pluto.control:rescue", address))
    return PlutoRadio(address, radio_settings(config, channels, rx_gain_db))


def silence(addresses: list[str]) -> None:
    """It asks nobody's leave: a radio that another process holds is silenced too."""
    untouched = RadioSettings(carrier_hz=0, tone_offset_hz=0, sample_rate_hz=1, samples=0, rx_gain_db=0, tx_gain_db=0)
    on_each(addresses, lambda address: PlutoRadio(address, untouched).silence())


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
