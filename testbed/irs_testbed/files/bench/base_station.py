"""The base station as the bench file describes it: its antennas, and which radio each is cabled to."""

import re
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_drivers.radio import RadioSettings
from irs_testbed.files.bench.schema import Config, PanelKeys
from irs_testbed.files.bench.values import MOST_ANTENNAS
from irs_testbed.files.text import Table, read_table
from irs_testbed.method.geometry import Grid, Panel
from irs_testbed.method.model import Array
from irs_testbed.method.ndarrays import Real

_METRES = {"": 1.0, "_m": 1.0, "_cm": 0.01, "_mm": 0.001}
_COORDINATE = re.compile(r"[xyz](_[cm]?m)?")
_NUMBERING = re.compile(
    r"|[nik]|(ant(enna)?|el(em(ent)?)?|ch(an(nel)?)?|port|rx|sensor)?_?(no|nr|num(ber)?|id|idx|index|name|label)?"
)


def spacing_of(pose: PanelKeys, config: Config) -> tuple[float, float]:
    across, down = pose.spacing_m or [config.wavelength_m / 2] * 2
    return across, down


def array_of(config: Config) -> Array:
    station = config.base_station
    if station.positions:
        local_m = read_positions(Path(station.positions))
    else:
        _limit(station.rows * station.columns)
        local_m = Grid(station.rows, station.columns, *spacing_of(station, config)).positions_m
    channels = _channels(config, len(local_m))
    panel = Panel.at(station.position_m, station.facing, station.up, local_m)
    return Array(panel, channels, _ports(config, channels, len(local_m)))


def radio_settings(config: Config, channels: int, rx_gain_db: int) -> RadioSettings:
    radio = config.radio
    return RadioSettings(
        carrier_hz=config.carrier_hz,
        tone_offset_hz=radio.tone_offset_hz,
        sample_rate_hz=radio.sample_rate_hz,
        samples=radio.samples,
        rx_gain_db=rx_gain_db,
        tx_gain_db=radio.tx_gain_db,
        channels=channels,
        allow_transmit=radio.allow_transmit,
        timeout_s=radio.timeout_s,
    )


def read_positions(path: Path) -> Real:
    """A row for each antenna: x, y and optionally z in the panel's frame, in metres unless the header says."""
    table = read_table(path, _COORDINATE.fullmatch)
    _limit(len(table.numbers))
    names = table.header or ("xyz"[: table.numbers.shape[1]] if table.numbers.shape[1] <= 3 else "")
    if sorted(name[0] for name in names) not in (["x", "y"], ["x", "z"], ["x", "y", "z"]) or _is_misnamed(table):
        raise InputError(f"{path} needs the columns x_m, y_m and optionally z_m, with a row for each antenna.")
    positions = np.zeros((len(table.numbers), 3))
    for name, column in zip(names, table.numbers.T, strict=True):
        positions[:, "xyz".index(name[0])] = column * _METRES[name[1:]]
    if len(np.unique(positions, axis=0)) < len(positions):
        raise InputError(f"{path} puts two antennas in the same place.")
    return positions[_antenna_order(table)]


def _is_misnamed(table: Table) -> bool:
    """Whether a column is a coordinate in an unknown unit or, without a header, the antennas' numbers."""
    if table.header:
        return any(re.fullmatch(r"[xyz]_.*", name) for name in table.remarks)
    first, rest = np.sort(table.numbers[:, 0]), table.numbers[:, 1:]
    return rest.shape[1] == 2 and first[0] in (0, 1) and bool((np.diff(first) == 1).all() and 0 < np.ptp(rest) < 1)


def _antenna_order(table: Table) -> list[int]:
    """The rows go by their numbers, if they have any."""
    orders = set()
    for name in filter(table.is_numbered, filter(_NUMBERING.fullmatch, table.remarks)):
        numbers = table.numbering(name)
        if len(set(numbers)) < len(numbers):
            raise InputError(f"{table.path}: two rows have the same number under {name or 'the empty heading'}.")
        orders.add(tuple(np.argsort(numbers).tolist()))
    if len(orders) > 1:
        raise InputError(f"{table.path} numbers its rows in two different orders. Keep only the antennas' numbers.")
    return list(orders.pop() if orders else range(len(table.numbers)))


def _limit(antennas: int) -> None:
    if antennas > MOST_ANTENNAS:
        raise InputError(f"base_station: {antennas:,} antennas are too many; the limit is {MOST_ANTENNAS}.")


def _channels(config: Config, count: int) -> tuple[tuple[int, ...], ...]:
    station = config.base_station
    wiring = station.wiring
    if wiring == "pairs" and count % 2 and not station.channels:
        raise InputError(f'base_station.wiring: "pairs" needs an even number of antennas, not {count}.')
    usual = {
        "coherent": [list(range(count))],
        "reference": [[0, n] for n in range(1, count)],
        "pairs": [[n, count - 1 - n] for n in range(count // 2)],
    }
    channels = station.channels or usual[wiring]
    flat = [antenna for antennas in channels for antenna in antennas]
    if wiring == "coherent":
        rule, holds = "one list, for the one radio", len(channels) == 1
    else:
        rule, holds = "a list [RX1, RX2] for each radio", all(len(antennas) == 2 for antennas in channels)
    if wiring == "reference" and holds and flat:
        rule, holds = f"{rule}, all with the same RX1", len(set(flat[::2])) == 1
        flat = [flat[0], *flat[1::2]]
    if not (holds and flat and len(set(flat)) == len(flat) and max(flat) < count):
        raise InputError(
            f'base_station.channels: "{wiring}" needs {rule}, of distinct antennas from 0 to {count - 1}; '
            f"got {channels}."
        )
    return tuple(map(tuple, channels))


def _ports(config: Config, channels: tuple[tuple[int, ...], ...], count: int) -> tuple[tuple[int, ...], ...]:
    station, each = config.base_station, len(channels[0])
    radios = len(channels) if station.shared_clock else 1
    antennas = station.tx_antennas or list(dict.fromkeys(n for pair in channels[:radios] for n in pair))
    if len(set(antennas)) < len(antennas) or max(antennas) >= count:
        raise InputError(f"base_station.tx_antennas: expected distinct antennas from 0 to {count - 1}.")
    if len(antennas) > radios * each:
        raise InputError(
            f"base_station.tx_antennas: {len(antennas)} antennas, but only {radios * each} ports are coherent. "
            "A beam over several radios needs one clock for all, and shared_clock = true."
        )
    return tuple(tuple(antennas[n * each : (n + 1) * each]) for n in range(len(channels)))
