"""From the `[meter]` keys to an instrument's family and settings, and what must hold between those keys."""

import re
from collections.abc import Iterator
from dataclasses import replace

from irs_drivers.errors import InputError
from irs_drivers.meters.families import FAMILIES, PLACEHOLDERS, Family, Flag
from irs_drivers.meters.instrument import InstrumentSettings
from irs_drivers.meters.link import check_address
from irs_testbed.files.bench.meter_keys import Commands, Meter
from irs_testbed.files.bench.schema import Config

_IF_BANDWIDTH_HZ = 1e3
_RESOLUTION_HZ = 10e3
_SPAN_OF_CARRIER = 120e-6  # holds the tone of a source whose crystal is off by up to 60 ppm
_FEWEST_RESOLUTIONS = 10  # in a span, so that most of a trace shows the noise beside the tone


def known_family(config: Config, keys: Meter) -> str:
    """The family that the keys name, or else the one that stands in for this meter on a simulated bench."""
    if keys.family:
        return keys.family
    if keys.commands and keys.commands.reads:
        return "pna" if keys.commands.reads == "s21" else "fsv"
    return "pna" if _may_be_the_source(config) else "fsv"


def family_of(keys: Meter, known: str | None = None) -> Family:
    """The family that the keys name, with their own commands in place of its. `known` serves if they give neither."""
    commands = keys.commands or Commands()
    name = keys.family or (None if keys.commands else known)
    own = commands.model_dump(exclude_none=True)
    if commands.flags:
        own["flags"] = [Flag(**flag) for flag in own["flags"]]
    if name:
        return replace(FAMILIES[name], **own)
    if not keys.commands:
        raise InputError(f"family: missing. Choose from {', '.join(FAMILIES)}, or give [meter.commands].")
    if missing := [key for key in ("reads", "setup", "trace") if key not in own]:
        raise InputError(f"commands: a family of your own needs {' and '.join(missing)}.")
    return Family(**own)


def instrument_settings(config: Config, keys: Meter, family: Family) -> InstrumentSettings:
    bandwidth_hz = keys.bandwidth_hz or (_IF_BANDWIDTH_HZ if family.transmits else _RESOLUTION_HZ)
    span_hz = keys.span_hz or max(round(_SPAN_OF_CARRIER * config.carrier_hz, -3), _FEWEST_RESOLUTIONS * bandwidth_hz)
    return InstrumentSettings(
        carrier_hz=config.carrier_hz,
        bandwidth_hz=bandwidth_hz,
        span_hz=span_hz,
        points=keys.points,
        power_dbm=keys.power_dbm,
        allow_transmit=config.radio.allow_transmit,
        timeout_s=keys.timeout_s,
    )


def problems(config: Config) -> Iterator[str]:
    """Every problem of every user's meter, each naming its key."""
    addresses = []
    for number, user in enumerate(config.every_user):
        if keys := user.meter:
            yield from (f"{config.meter_key(number)}.{problem}" for problem in _problems(config, keys))
            addresses += [keys.address.lower()] if keys.address else []
    if len(set(addresses)) < len(addresses):
        yield "users: each meter needs an address of its own."


def _may_be_the_source(config: Config) -> bool:
    """An analyser's port 1 feeds the one antenna, and its port 2 hears one user. Others are places alone."""
    return config.has_outside_source and sum(bool(user.meter or user.radio) for user in config.every_user) == 1


def _problems(config: Config, keys: Meter) -> Iterator[str]:
    if keys.function and keys.address:
        yield "function: give a function or an address, not both."
    if keys.function and not re.fullmatch(r".+:\w+", keys.function):
        yield f'function: should be "file.py:function" or "module:function"; got {keys.function}.'
    if keys.address and config.has_array and not config.base_station.radios:
        yield "address: a real meter cannot hear a simulated array. Set base_station.radios too, or use one antenna."
    if keys.power_dbm > keys.max_power_dbm:
        yield f"power_dbm: {keys.power_dbm:g} is above max_power_dbm, {keys.max_power_dbm:g}."
    try:
        if keys.address:
            check_address(keys.address)
    except InputError as error:
        yield f"address: {error}"
    try:
        family = family_of(keys, None if keys.address else known_family(config, keys))
    except InputError as error:
        yield str(error)
        return
    settings = instrument_settings(config, keys, family)
    if family.transmits and not _may_be_the_source(config):
        yield (
            "family: a network analyser is its own source, so it needs one antenna, no base_station.radios "
            'and no other receiver. To read what radios or a generator send, use a spectrum analyser, such as "fsv".'
        )
    if not family.transmits and settings.span_hz < _FEWEST_RESOLUTIONS * settings.bandwidth_hz:
        yield f"span_hz: must be at least {_FEWEST_RESOLUTIONS} times bandwidth_hz, to tell the tone from the noise."
    yield from _commands(family)


def _commands(family: Family) -> Iterator[str]:
    for command in family.setup:
        if re.search(r"[{}]", re.sub(rf"\{{({'|'.join(PLACEHOLDERS)})\}}", "", command)):
            yield f"commands.setup: braces may hold only {', '.join(PLACEHOLDERS)}; got {command}."
    for key in ("frequency", "power", "is_on"):
        if (query := getattr(family, key)) and "?" not in query:
            yield f"commands.{key}: must be a query, with a question mark; got {query}."
    for key in ("on", "off"):
        if re.search(r"[?{}]", command := getattr(family, key)):
            yield f"commands.{key}: must be a plain command, with no question mark or braces; got {command}."
    if family.sweep and not re.search(r"\?|\*WAI", family.sweep[-1], re.IGNORECASE):
        yield "commands.sweep: must end by waiting, with *OPC? or *WAI. Otherwise the trace is the one before."
    if family.transmits and not family.off:
        yield "commands.off: missing. An analyser that transmits needs a command that silences it."
    if family.transmits and not any("{power_dbm}" in command for command in family.setup):
        yield "commands.setup: must set the source to {power_dbm}, or max_power_dbm would limit nothing."
