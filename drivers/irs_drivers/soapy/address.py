"""Addresses such as soapy:driver=uhd,serial=31AB. Reading one touches no library and no network."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

from irs_drivers.errors import InputError

PREFIX = "soapy:"
_OWN_KEYS = ("rx_antenna", "tx_antenna", "clock_source", "module")
_PAIR = re.compile(r"\s*(?P<key>\w+)\s*=\s*(?P<value>[^\s\0][^\0]*?)\s*")
_EXAMPLE = "soapy:driver=uhd,serial=31AB"


@dataclass(frozen=True)
class SoapyAddress:
    arguments: dict[str, str]
    """What SoapySDR is given to find the radio by."""
    rx_antenna: str = ""
    tx_antenna: str = ""
    clock_source: str = ""
    module: str = ""
    """The file of a module that lies where SoapySDR does not look."""

    @classmethod
    def of(cls, address: str) -> "SoapyAddress":
        matches = [_PAIR.fullmatch(part) for part in address.removeprefix(PREFIX).split(",")]
        pairs = {match["key"]: match["value"] for match in matches if match}
        if len(pairs) < len(matches):
            raise InputError(f"{address!r} is not a radio's address. Write each key=value once, as in {_EXAMPLE}.")
        if "driver" not in pairs:
            raise InputError(
                f"{address!r} names no driver, so SoapySDR would search the network and take the first radio that "
                f"answers. Name one, as in {_EXAMPLE}."
            )
        own = {key: unquote(pairs.pop(key)) for key in _OWN_KEYS if key in pairs}
        return cls(pairs, **own)

    @property
    def driver(self) -> str:
        return self.arguments["driver"]

    @property
    def serial(self) -> str:
        return self.arguments.get("serial", "")

    @property
    def marks(self) -> frozenset[str]:
        """What tells this radio from others. Those of two emulators have the same serial numbers, on other ports."""
        arguments = self.arguments
        if self.serial:
            arguments = {key: arguments[key] for key in ("driver", "port") if key in arguments}
            arguments["serial"] = plain_serial(self.serial)
        return frozenset(f"{key}={value}" for key, value in arguments.items())


def plain_serial(serial: str) -> str:
    """A LimeSDR is found as 0009060B00 and then calls itself 0x9060b00."""
    return serial.lower().removeprefix("0x").lstrip("0")


def soapy_identity(address: str) -> str:
    """The same for every address with this driver and serial number, and this port if it names one."""
    return PREFIX + ",".join(sorted(SoapyAddress.of(address).marks))


def may_coincide(first: str, second: str) -> bool:
    """SoapySDR takes the first match, so an address that says less than another may lead to the same radio."""
    these, those = SoapyAddress.of(first).marks, SoapyAddress.of(second).marks
    return these <= those or those <= these
