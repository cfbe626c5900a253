"""One connection to an instrument: lines out, and answers in the order of their questions."""

import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import InputError

PYTHON_VISA = "@py"
_TRUTHS = {"TRUE": 1.0, "ON": 1.0, "FALSE": 0.0, "OFF": 0.0}
_NOT_A_NUMBER = 9e37  # SCPI writes infinity as 9.9e37, and NaN as 9.91e37
_MOST_LATE_ANSWERS = 4


class LinkError(Exception):
    """This connection is of no more use; another may be."""


def check_address(address: str) -> None:
    if not re.fullmatch(r"(TCPIP|VICP|USB|GPIB)\d*(::[^\s?*]+)+|ASRL[^\s?*]+", address, re.IGNORECASE):
        raise InputError(
            "An instrument's address is a VISA resource, such as TCPIP::192.168.1.9::5025::SOCKET "
            f"or TCPIP::192.168.1.9::INSTR; got {address[:80]}."
        )


def identity_of(address: str) -> str:
    """The same for the usual ways of naming one instrument."""
    kind, *parts = address.lower().split("::")
    if not kind.startswith("tcpip"):
        return address.lower()
    host = parts[0]
    with suppress(OSError, UnicodeError):  # opening it reports a name that does not resolve
        host = socket.gethostbyname(host)
    has_own_port = parts[-1] == "socket" and parts[-2:-1] != ["5025"]
    return f"visa {host}:{parts[-2]}" if has_own_port else f"visa {host}"


class Link:
    """After any failure it must be closed: the answer that did not come in time would be taken for the next one."""

    def __init__(self, address: str, library: str, timeout_s: float) -> None:
        import pyvisa  # slow to import

        self._timeout_s, self._is_socket = timeout_s, address.upper().endswith("SOCKET")
        try:
            manager = pyvisa.ResourceManager(library)  # shared with the lab's own code, so never closed
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot load the VISA library {library} (meter.visa_library): {error}") from None
        milliseconds = round(1000 * timeout_s)
        with self._failing("the connection"):
            self._resource: Any = manager.open_resource(
                address,
                open_timeout=milliseconds,
                timeout=milliseconds,
                read_termination="\n",
                write_termination="\n",
                encoding="latin-1",
            )

    def identify(self, *commands: str) -> str:
        """After the commands, empty the error queue and ask who it is.

        Some servers first deliver what they owed an earlier connection.
        """
        answer = self.ask(*commands, "*CLS", "*IDN?")
        for _ in range(_MOST_LATE_ANSWERS):
            if answer[:1].isalpha() and answer.upper() not in _TRUTHS:
                return answer
            with self._failing("*IDN?"):
                answer = self._resource.read().strip()
        raise LinkError(f"it answered *IDN? with {answer[:40]!r}")

    def ask(self, *lines: str) -> str:
        """Send the lines, of which only the last is a query, and give its answer."""
        # pyvisa-py cannot turn Nagle's algorithm off, so on a socket a second write would wait for 40 ms.
        *commands, query = ["\n".join(lines)] if self._is_socket else lines
        with self._failing(lines[-1]):
            for command in commands:
                self._resource.write(command)
            return self._resource.query(query).strip()

    def numbers(self, *lines: str) -> NDArray[np.float64]:
        """As `ask`. The numbers may stand in brackets, or after the header of a block."""
        answer = text = self.ask(*lines)
        if header := re.match(r"#(\d)", answer):
            text = answer[2 + int(header[1]) :]
        with suppress(ValueError):
            words = re.findall(r"[^\s,;\[\]]+", text.upper())
            values = np.array([_TRUTHS[word] if word in _TRUTHS else float(word) for word in words])
            if words and (np.abs(values) < _NOT_A_NUMBER).all():
                return values
        raise LinkError(f"it answered {lines[-1]} with {answer[:40]!r}, and not with finite numbers as text")

    def number(self, *lines: str) -> float:
        values = self.numbers(*lines)
        if len(values) != 1:
            raise LinkError(f"it answered {lines[-1]} with {len(values)} numbers, and not with one")
        return float(values[0])

    def close(self) -> None:
        with suppress(LinkError), self._failing("closing"):
            self._resource.close()

    @contextmanager
    def _failing(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyvisa-py raises plain Exception too
            if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
                raise LinkError(f"it did not answer {what} within {self._timeout_s:g} s") from None
            reason = getattr(error, "strerror", None) or " ".join(str(error).split())
            raise LinkError(f"{what} failed ({reason})") from None
