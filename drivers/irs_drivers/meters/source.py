"""Switching an analyser's source off, and reading back that it is."""

from contextlib import closing

from irs_drivers.errors import DeviceError
from irs_drivers.meters.link import MeterLink, MeterLinkError
from irs_drivers.meters.readback import first_mismatch


def switch_off(link: MeterLink, off: str, *proofs: str) -> None:
    """`proofs` are the read-backs that show silence. Without any, the instrument is only known to have been told."""
    link.send(off)
    if not proofs:
        link.ask("*OPC?")
    elif mismatch := first_mismatch(link, *proofs):
        raise MeterLinkError(f"after {off}, {mismatch}")


def silence(address: str, library: str, off: str, *proofs: str, timeout_s: float = 2) -> None:
    """As `switch_off`, on a connection of its own. It asks nobody's leave."""
    for _ in range(2):
        try:
            with closing(MeterLink(address, library, timeout_s)) as link:
                link.send(off)  # it may obey even if it cannot answer
                link.identify()
                return switch_off(link, off, *proofs)
        except MeterLinkError as error:
            reason = str(error)
    raise DeviceError(
        f"Meter {address} could not be silenced ({reason}) and may still be transmitting. "
        "Switch its source off by hand, or run `irs-testbed safe` once it answers."
    )
