"""What must hold between the keys of a bench file."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from irs_drivers.board import BoardSize
from irs_drivers.boards import PROTOCOLS
from irs_drivers.errors import InputError
from irs_testbed.files.bench import meter
from irs_testbed.files.bench.base_station import array_of
from irs_testbed.files.bench.places import hidden_from, position_of
from irs_testbed.files.bench.radios import address_problems, beyond_radios, named_radios, setting_problems
from irs_testbed.files.bench.schema import Config
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.method.model import Array, Layout

_MOST_SAMPLES = 1 << 24
_FEWEST_IN_A_SLOT = 40


def problems(config: Config) -> list[str]:
    """Every problem, each naming its key."""
    found = list(_poses(config))
    if found:
        return found  # nothing else can be worked out without the panels' frames
    try:
        found += _array(config, array_of(config))
    except InputError as error:
        found.append(str(error))
    try:
        found += _boards(config, layout_of(config))
    except InputError as error:
        found.append(str(error))
    return [*found, *_places(config), *_users(config), *_method(config), *_levels(config), *meter.problems(config)]


def _poses(config: Config) -> Iterator[str]:
    for name in ("base_station", "surface"):
        facing, up = np.array(getattr(config, name).facing), np.array(getattr(config, name).up)
        if np.linalg.norm(facing) < 1e-9:
            yield f"{name}.facing: must not be zero."
        elif np.linalg.norm(np.cross(facing, up)) <= 1e-6 * np.linalg.norm(facing) * np.linalg.norm(up):
            yield f"{name}.up: must not be zero or along facing. Give the direction of the panel's top edge."


def _array(config: Config, array: Array) -> Iterator[str]:
    if len(array.rx_antennas) * config.radio.samples > _MOST_SAMPLES:
        yield f"radio.samples: one capture may hold at most {_MOST_SAMPLES:,} samples over all channels."
    station, addresses = config.base_station, named_radios(config)
    yield from address_problems(config)
    if not station.radios:
        if config.has_array and addresses:
            yield f"{addresses[0][0]}: a real terminal cannot hear a simulated array. Set base_station.radios too."
    elif len(station.radios) > 1 and station.wiring == "coherent":
        yield 'base_station.wiring: two radios are never coherent, even on one clock. Use "reference" or "pairs".'
    elif len(station.radios) != len(array.channels):
        yield f"base_station.radios: this wiring needs {len(array.channels)} radios, not {len(station.radios)}."
    else:
        yield from beyond_radios(config, array)


def _boards(config: Config, layout: Layout) -> Iterator[str]:
    surface, links = config.surface, [board.link for board in layout.boards if board.link != "sim"]
    if surface.protocol not in PROTOCOLS and ":" not in surface.protocol:
        yield f'surface.protocol: should be {", ".join(PROTOCOLS)} or "file.py:Class"; got {surface.protocol}.'
    if surface.protocol == "opensourceris" and any(board.size != BoardSize(16, 16, 1) for board in layout.boards):
        yield f"surface.protocol: an OpenSourceRIS board has {BoardSize(16, 16, 1)}, not {layout.boards[0].size}."
    if ":" in surface.protocol and not links:
        yield "surface.link: a board class of your own is used only with a link. Give any name, if it needs none."
    if max(layout.grid.across_m, layout.grid.down_m) > 10 * config.wavelength_m:
        yield "surface.spacing_m: that is over ten wavelengths. Is it in metres?"
    if len(set(links)) < len(links):
        yield "surface.tiles: each tile needs a link of its own."
    for link in links:
        if link.startswith("tcp:") and not re.fullmatch(r"tcp://[\w.-]+:\d{1,5}", link):
            yield f"surface.link: an agent's address is tcp://HOST:PORT; got {link}."
    if bool(surface.server_key) != bool(surface.client_key):
        yield "surface.server_key and surface.client_key: give both, or neither."


def _places(config: Config) -> Iterator[str]:
    if why := hidden_from(config, config.base_station.position_m, ("surface",)):
        yield f"base_station.position_m: the base station {why}"
    if config.sim.user_position_m and (why := hidden_from(config, config.sim.user_position_m)):
        yield f"sim.user_position_m: the user {why}"
    for place in config.method.avoid_m:
        if why := hidden_from(config, position_of(config, place), ("surface",)):
            yield f"method.avoid_m: a place {why}"


def _users(config: Config) -> Iterator[str]:
    users = config.every_user
    for number, user in enumerate(users):
        key = config.user_key(number)
        if "\N{REPLACEMENT CHARACTER}" in user.name:
            yield f"{key}.name: it has letters that are not in UTF-8. Save the file as UTF-8."
        if config.has_array and user.range_m is None:
            yield f"{key}.range_m: missing. An array needs it, since a carrier carries no range."
        if user.position_m and (why := hidden_from(config, position_of(config, user.position_m))):
            yield f"{key}.position_m: the user {why}"
        if user.region_m:
            low, high = np.array(user.region_m)
            if (low > high).any():
                yield f"{key}.region_m: give the lowest x, y and z first, and then the highest."
            elif why := hidden_from(config, (low + high) / 2):
                yield f"{key}.region_m: its middle {why}"
        if (user.full_scale_dbm is None) != (user.full_scale_gain_db is None):
            yield f"{key}.full_scale_dbm and full_scale_gain_db go together: a power, and the gain that it holds for."
    if len({user.name for user in users}) < len(users):
        yield "users: each needs a name of its own."
    if all(user.avoid for user in users):
        yield "users: all of them are to be avoided, so nobody is served."
    if config.users and config.meter:
        yield "meter: with [[users]], give each its own as [users.meter]."


def _method(config: Config) -> Iterator[str]:
    method, served = config.method, sum(not user.avoid for user in config.every_user)
    if method.feedback == "array" and config.has_outside_source:
        yield 'method.feedback: "array" needs a radio at the base station to listen with.'
    if method.slot_s and method.slot_s < 1.5 * config.surface.settle_s:
        yield "method.slot_s: a slot must last 1.5 times surface.settle_s at least, or nothing of it can be used."
    if method.slot_s and method.slot_s * config.radio.sample_rate_hz < _FEWEST_IN_A_SLOT:
        yield f"method.slot_s: a slot must hold {_FEWEST_IN_A_SLOT} samples at least, at radio.sample_rate_hz."
    if method.streams == "each" and served > 1:
        if method.refine not in ("guided", "sounding", "none"):
            yield f'method.refine: "{method.refine}" tunes one stream. With streams = "each", use "guided".'
        with suppress(InputError):  # which `problems` reports itself
            if served > (ports := len(array_of(config).tx_antennas)):
                yield f'method.streams: "each" needs a coherent port for each of {served} users; there are {ports}.'


def _levels(config: Config) -> Iterator[str]:
    radio = config.radio
    yield from setting_problems(config)
    if radio.tx_gain_db > radio.max_tx_gain_db:
        yield f"radio.tx_gain_db: {radio.tx_gain_db:g} is above radio.max_tx_gain_db, {radio.max_tx_gain_db:g}."
    if abs(radio.tone_offset_hz) > 0.45 * radio.sample_rate_hz:
        yield f"radio.tone_offset_hz: must lie within {0.45 * radio.sample_rate_hz:g} Hz at this sample rate."
