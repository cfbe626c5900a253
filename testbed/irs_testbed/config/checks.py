"""What must hold between the keys of a bench file."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.errors import InputError
from irs_testbed.config.array import Array, array_of
from irs_testbed.config.schema import Config
from irs_testbed.config.surface import layout_of
from irs_testbed.geometry import unit

_MOST_SAMPLES = 1 << 24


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
        layout_of(config)
    except InputError as error:
        found.append(str(error))
    return [*found, *_places(config), *_levels(config)]


def hidden_from(config: Config, point_m: ArrayLike, panels: tuple[str, ...] = ("base_station", "surface")) -> str:
    """Why a panel cannot serve this point, or nothing if they all can."""
    for name in panels:
        pose = getattr(config, name)
        ahead_m = (np.asarray(point_m) - pose.position_m) @ unit(np.array(pose.facing, float))
        if ahead_m < 1e-6:
            return (
                f"is behind the {name.replace('_', ' ')}, or in its plane: "
                f"that is at {pose.position_m} and faces {pose.facing}. Check {name}.facing."
            )
    return ""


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


def _places(config: Config) -> Iterator[str]:
    if why := hidden_from(config, config.base_station.position_m, ("surface",)):
        yield f"base_station.position_m: the base station {why}"
    if config.sim.user_position_m and (why := hidden_from(config, config.sim.user_position_m)):
        yield f"sim.user_position_m: the user {why}"
    if config.user.region_m:
        low, high = np.array(config.user.region_m)
        if (low > high).any():
            yield "user.region_m: give the lowest x, y and z first, and then the highest."
        elif why := hidden_from(config, (low + high) / 2):
            yield f"user.region_m: its middle {why}"


def _levels(config: Config) -> Iterator[str]:
    radio = config.radio
    if radio.tx_gain_db > radio.max_tx_gain_db:
        yield f"radio.tx_gain_db: {radio.tx_gain_db:g} is above radio.max_tx_gain_db, {radio.max_tx_gain_db:g}."
    if abs(radio.tone_offset_hz) > 0.45 * radio.sample_rate_hz:
        yield f"radio.tone_offset_hz: must lie within {0.45 * radio.sample_rate_hz:g} Hz at this sample rate."
