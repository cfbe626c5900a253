"""The kinds of radio that an address can name. Nothing above the drivers needs to tell them apart."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from irs_drivers.errors import InputError
from irs_drivers.limits import RadioLimits
from irs_drivers.pluto import library as libiio
from irs_drivers.pluto.limits import PLUTO_LIMITS
from irs_drivers.pluto.radio import PlutoRadio
from irs_drivers.radio import RadioSettings
from irs_drivers.reconnecting import ReconnectingRadio
from irs_drivers.soapy.address import PREFIX, SoapyAddress, may_coincide, soapy_identity
from irs_drivers.soapy.library import soapy_version
from irs_drivers.soapy.radio import SoapyRadio


@dataclass(frozen=True)
class RadioKind:
    name: str
    """As `radio.kind` has it."""
    prefixes: tuple[str, ...]
    check_address: Callable[[str], object]
    may_coincide: Callable[[str, str], bool]
    """Whether two addresses may lead to one radio, as far as can be told without the network."""
    identity: Callable[[str], str]
    """For its lock: the same for every way of naming one radio."""
    rescue: str
    """The guardian's function of an address, as "module:function"."""
    driver: Callable[[str, RadioSettings], ReconnectingRadio[Any]]
    library: str
    library_version: Callable[[], str]
    """It raises `DeviceError` if the library cannot be used."""
    limits: RadioLimits | None
    """None if each radio states its own when it is opened."""


_PLUTO = RadioKind(
    name="pluto",
    prefixes=("ip:", "usb:"),
    check_address=libiio.check_address,
    may_coincide=operator.eq,
    identity=libiio.radio_identity,
    rescue="irs_drivers.pluto.control:rescue",
    driver=PlutoRadio,
    library="libiio",
    library_version=libiio.libiio_version,
    limits=PLUTO_LIMITS,
)
_SOAPY = RadioKind(
    name="soapy",
    prefixes=(PREFIX,),
    check_address=SoapyAddress.of,
    may_coincide=may_coincide,
    identity=soapy_identity,
    rescue="irs_drivers.soapy.control:rescue",
    driver=SoapyRadio,
    library="SoapySDR",
    library_version=soapy_version,
    limits=None,
)
RADIO_KINDS = {kind.name: kind for kind in (_PLUTO, _SOAPY)}


def kind_of(address: str) -> RadioKind:
    """It refuses an address that is not well formed."""
    for kind in RADIO_KINDS.values():
        if address.startswith(kind.prefixes):
            kind.check_address(address)
            return kind
    raise InputError(
        f"{address!r} is not a radio's address. Write ip:HOST, ip:HOST:PORT or usb:1.2.5 for a Pluto, "
        "and soapy:driver=NAME,serial=NUMBER for another radio."
    )
