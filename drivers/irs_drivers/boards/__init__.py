"""Boards on a serial port, and the way to name one in a bench file."""

from irs_drivers.board import Board
from irs_drivers.errors import InputError
from irs_drivers.loading import load_named

PROTOCOLS = {
    "framed": "irs_drivers.boards.framed:FramedBoard",
    "opensourceris": "irs_drivers.boards.opensourceris:OpenSourceRis",
}


def board_class(protocol: str) -> type[Board]:
    """A built-in protocol, or a lab's own class as "module:Class" or "file.py:Class"."""
    reference = PROTOCOLS.get(protocol.lower(), protocol)
    if ":" not in reference:
        raise InputError(f"There is no protocol {protocol!r}. Choose from {', '.join(PROTOCOLS)}, or name a class.")
    found = load_named(reference, "the board class")
    if not (isinstance(found, type) and issubclass(found, Board)):
        raise InputError(f"{protocol} must be a subclass of irs_testbed.Board.")
    return found
