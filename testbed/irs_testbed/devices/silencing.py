"""What `irs-testbed safe` does. It asks nobody's leave, and the run that holds a device ends with an error."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from irs_drivers.bank import on_each
from irs_drivers.errors import InputError
from irs_drivers.kinds import kind_of
from irs_drivers.meters.families import FAMILIES, Family
from irs_drivers.meters.link import PYTHON_VISA, check_address, identity_of
from irs_drivers.meters.source import silence
from irs_drivers.radio import RadioSettings
from irs_drivers.stopping import request_stop

_UNTOUCHED = RadioSettings(carrier_hz=0, tone_offset_hz=0, sample_rate_hz=1, samples=0, rx_gain_db=0, tx_gain_db=0)
_UNKNOWN_FAMILY = Family("s21", setup=(), trace="")


def silence_all(radios: Sequence[str], meters: Sequence[dict[str, Any]]) -> tuple[list[str], list[str]]:
    """All at once, so that a device which does not answer keeps no other on the air.

    Args:
        radios: Their addresses.
        meters: `[meter]` tables, whatever mistakes their other keys have.

    Returns:
        The addresses whose silence was read back, and those that were only told to switch off.
    """
    silent, unconfirmed = list[str](), list[str]()
    named = [(str(table.get("address", "")).strip(), table) for table in meters]
    steps = [(address, partial(_silence_radio, address)) for address in radios]
    steps += [(address, partial(_silence_meter, address, table)) for address, table in named if address]
    for (address, _), is_confirmed in zip(steps, on_each(steps, lambda step: step[1]()), strict=True):
        if is_confirmed is not None:
            (silent if is_confirmed else unconfirmed).append(address)
    return silent, unconfirmed


def _silence_radio(address: str) -> bool | None:
    kind = kind_of(address)
    request_stop(kind.identity(address))
    kind.driver(address, _UNTOUCHED).silence()
    return True


def _silence_meter(address: str, table: dict[str, Any]) -> bool | None:
    """Whether its silence was read back, or None if it has no source."""
    check_address(address)
    commands = table["commands"] if isinstance(table.get("commands"), dict) else {}
    known = FAMILIES.get(str(table.get("family")).strip().lower(), _UNKNOWN_FAMILY)
    family = replace(known, off=str(commands.get("off", known.off)), is_on=str(commands.get("is_on", known.is_on)))
    if not family.off:
        if str(commands.get("reads", known.reads)).lower() == "dbm":
            return None
        raise InputError(f"Meter {address} cannot be silenced without meter.family, or `off` in [meter.commands].")
    request_stop(identity_of(address))
    silence(address, str(table.get("visa_library", PYTHON_VISA)), family.off, *family.proofs_of_silence)
    return bool(family.proofs_of_silence)
