"""Loading libiio, and making sure that an address never makes it scan the network."""

import ctypes.util
import importlib
import re
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from irs_drivers.errors import DeviceError, InputError

_INSTALL = "Install libiio 0.x (Debian and Ubuntu: apt-get install libiio0) and pylibiio 0.25."
_VERSION_0 = "libiio.so.0"
_NETWORK = re.compile(r"ip:(?P<host>[\w.-]+)(?P<port>:\d{1,5})?")
_USB = re.compile(r"usb:\d+\.\d+\.\d+")
_loading = threading.Lock()


def load_libiio() -> tuple[Any, Any]:
    """The modules `iio` and `adi`."""
    return load_iio(), _load("adi")


def load_iio() -> Any:
    """The module `iio` alone, which loads in a fraction of the time."""
    iio = _load("iio")
    if iio.version[0] >= 1:
        raise DeviceError(f"libiio {iio.version[0]}.x leaves buffers running under pyadi-iio. {_INSTALL}")
    return iio


def libiio_version() -> str:
    major, minor, *_ = load_libiio()[0].version
    return f"{major}.{minor}"


def _load(module: str) -> Any:
    with _loading, _preferring_version_0():
        try:
            return importlib.import_module(module)
        except (ImportError, AttributeError, OSError, TypeError) as error:  # a missing C library is not ImportError
            raise DeviceError(f"Cannot load libiio ({error}). {_INSTALL}") from None


@contextmanager
def _preferring_version_0() -> Iterator[None]:
    """As it is imported, pylibiio asks `find_library`, which gives the newest libiio that is installed."""
    usual = ctypes.util.find_library

    def find_library(name: str) -> str | None:
        if name == "iio":
            with suppress(OSError):
                ctypes.CDLL(_VERSION_0)
                return _VERSION_0
        return usual(name)

    ctypes.util.find_library = usual if "iio" in sys.modules else find_library
    try:
        yield
    finally:
        ctypes.util.find_library = usual


def check_address(address: str) -> None:
    network = _NETWORK.fullmatch(address)
    if not (_USB.fullmatch(address) or (network and 0 < int((network["port"] or ":1")[1:]) < 65536)):
        raise InputError(f"{address!r} is not a radio's address. Write ip:HOST, ip:HOST:PORT or usb:1.2.5.")


def radio_identity(address: str) -> str:
    """The same for every way of naming one radio."""
    with suppress(OSError):  # connecting reports a name that does not resolve
        return resolve(address).removesuffix(":30431")
    return address


def resolve(address: str) -> str:
    """With the host as a number, since libiio answers a name that it cannot resolve with a scan."""
    check_address(address)
    if not (network := _NETWORK.fullmatch(address)):
        return address
    return f"ip:{socket.gethostbyname(network['host'])}{network['port'] or ''}"
