"""Boards on a serial port, and the way to name one in a bench file."""

import importlib
import importlib.util
from pathlib import Path

from irs_drivers.board import Board
from irs_drivers.errors import InputError

PROTOCOLS = {
    "framed": "irs_drivers.boards.framed:FramedBoard",
    "opensourceris": "irs_drivers.boards.opensourceris:OpenSourceRis",
}


def board_class(protocol: str) -> type[Board]:
    """A built-in protocol, or a lab's own class as "module:Class" or "file.py:Class"."""
    source, _, name = PROTOCOLS.get(protocol.lower(), protocol).rpartition(":")
    if not source:
        raise InputError(f"There is no protocol {protocol!r}. Choose from {', '.join(PROTOCOLS)}, or name a class.")
    try:
        spec = importlib.util.spec_from_file_location(Path(source).stem, source) if source.endswith(".py") else None
        module = importlib.util.module_from_spec(spec) if spec else importlib.import_module(source)
        if spec and spec.loader:
            spec.loader.exec_module(module)
        found = getattr(module, name)
    except (ImportError, OSError, AttributeError, SyntaxError) as error:
        raise InputError(f"Cannot load the board class {protocol}: {error}.") from None
    if not (isinstance(found, type) and issubclass(found, Board)):
        raise InputError(f"{protocol} must be a subclass of irs_testbed.Board.")
    return found
