"""One connection to an instrument: lines out, and answers in the order of their questions."""

import logging
import re
import socket
import sys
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
_FIRST_DEVICE = ("", "inst0", "hislip0", "hislip0,4880", "5025")
_PACKAGES = {
    "USB": "`pip install pyusb libusb-package`",
    "GPIB": "`pip install gpib-ctypes`, and the adapter's own driver, such as linux-gpib",
    "VICP": "`pip install pyvicp`",
}


class MeterLinkError(Exception):
    """This connection is of no more use; another may be."""


def check_address(address: str) -> None:
    if not re.fullmatch(r"(TCPIP|VICP|USB|GPIB)\d*(::[^\s?*]+)+|ASRL[^\s?*]+", address, re.IGNORECASE):
        raise InputError(
            "An instrument's address is a VISA resource, such as TCPIP::192.168.1.9::5025::SOCKET "
            f"or TCPIP::192.168.1.9::INSTR; got {address[:80]}."
        )


def identity_of(address: str) -> str:
    """The same for the usual ways of naming one instrument. One host may front several, by port or by device name."""
    kind, *parts = address.lower().removesuffix("::instr").split("::")
    if not kind.startswith("tcpip"):
        return "::".join([re.sub(r"^(gpib|usb|vicp)$", r"\g<1>0", kind), *parts])
    host, device = [*parts, ""][:2]
    with suppress(OSError, UnicodeError):  # opening it reports a name that does not resolve
        host = socket.gethostbyname(host)
    return f"visa {host}" if device in _FIRST_DEVICE else f"visa {host}:{device}"


def numbers_in(text: str) -> NDArray[np.float64]:
    """They may stand in brackets, or after the header of a block. Empty unless it holds finite numbers alone."""
    if header := re.match(r"#(\d)", text):
        text = text[2 + int(header[1]) :]
    with suppress(ValueError):
        words = re.findall(r"[^\s,;\[\]]+", text.upper())
        values = np.array([_TRUTHS[word] if word in _TRUTHS else float(word) for word in words])
        if (np.abs(values) < _NOT_A_NUMBER).all():
            return values
    return np.zeros(0)


class MeterLink:
    """After any failure it must be closed: the answer that did not come in time would be taken for the next one."""

    def __init__(self, address: str, library: str, timeout_s: float) -> None:
        self._timeout_s, self._is_socket = timeout_s, address.upper().endswith("SOCKET")
        self._unsent: list[str] = []
        manager, milliseconds = _resource_manager(library), round(1000 * timeout_s)
        try:
            with self._failing("the connection"):
                self._resource: Any = manager.open_resource(
                    address,
                    open_timeout=milliseconds,
                    timeout=milliseconds,
                    read_termination="\n",
                    write_termination="\n",
                    encoding="latin-1",
                )
        except MeterLinkError as error:
            _expect_packages(address, str(error))
            raise

    def identify(self) -> str:
        """Empty the error queue and ask who it is. Some servers first deliver what they owed an earlier connection."""
        self.send("*CLS")
        answer = self.ask("*IDN?")
        for _ in range(_MOST_LATE_ANSWERS):
            if answer[:1].isalpha() and answer.upper() not in _TRUTHS:
                return answer
            with self._failing("*IDN?"):
                answer = self._read()
        raise MeterLinkError(f"it answered *IDN? with {answer[:40]!r}")

    def send(self, line: str) -> None:
        """A command goes out with the next query. A query goes at once, and its answer is awaited."""
        if "?" in line:
            self.ask(line)
        else:
            self._unsent.append(line)

    def ask(self, query: str) -> str:
        lines, self._unsent = [*self._unsent, query], []
        with self._failing(query):
            # pyvisa-py cannot turn Nagle's algorithm off, so on a socket a second write would wait for 40 ms.
            for line in ["\n".join(lines)] if self._is_socket else lines:
                self._resource.write(line)
            return self._read()

    def numbers(self, query: str) -> NDArray[np.float64]:
        answer = self.ask(query)
        if not len(values := numbers_in(answer)):
            raise MeterLinkError(f"it answered {query} with {answer[:40]!r}, and not with finite numbers as text")
        return values

    def number(self, query: str) -> float:
        values = self.numbers(query)
        if len(values) != 1:
            raise MeterLinkError(f"it answered {query} with {len(values)} numbers, and not with one")
        return float(values[0])

    def close(self) -> None:
        with suppress(MeterLinkError), self._failing("closing"):
            self._resource.close()

    def _read(self) -> str:
        """Some instruments send NULs after the newline. They come before the next answer, or as one of their own."""
        while (answer := self._resource.read()) and not answer.strip("\0"):
            pass
        return answer.strip("\0").strip()

    @contextmanager
    def _failing(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyvisa-py raises plain Exception too
            if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
                raise MeterLinkError(f"it did not answer {what} within {self._timeout_s:g} s") from None
            reason = getattr(error, "strerror", None) or " ".join(str(error).split())
            raise MeterLinkError(f"{what} failed ({reason})") from None


def _resource_manager(library: str) -> Any:
    """It is shared with the lab's own code, so never closed."""
    import pyvisa  # slow to import

    try:
        manager = pyvisa.ResourceManager(library)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot load the VISA library {library} (meter.visa_library): {error}") from None
    if hislip := sys.modules.get("pyvisa_py.protocols.hislip"):
        # It prints a server's preferences, which would land among our JSON. Redirecting would catch other threads too.
        vars(hislip)["print"] = logging.getLogger("pyvisa").debug
    return manager


def _expect_packages(address: str, reason: str) -> None:
    """pyvisa-py reaches only the network and serial ports by itself."""
    for kind, packages in _PACKAGES.items():
        if address.upper().startswith(kind) and "install" in reason:
            raise InputError(
                f"Meter {address}: a {kind} address needs {packages}. "
                'Or install a maker\'s VISA library, and set meter.visa_library = "@ivi".'
            ) from None
