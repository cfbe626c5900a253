"""Measured reflection states, at the bench's carrier."""

import re
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.text import Table, read_table
from irs_testbed.method.ndarrays import Complex, Real

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


def read_cell_table(path: Path, carrier_hz: float) -> Complex:
    """Either a row for each state, or a row for each frequency with a pair of columns for each state."""
    table = read_table(path)
    columns = dict(zip(table.header, table.numbers.T, strict=False))
    pairs = _pairs(table)
    levels_db, phases_deg = (np.array([columns[name] for name in names]) for names in zip(*pairs, strict=True))
    frequency = next((name for name in columns if name.split("_")[-1] in _HERTZ), None)
    if frequency is None:
        if len(pairs) > 1 and len(table.numbers) > 1:
            raise InputError(f"{path} needs a frequency column with its unit, such as freq_ghz.")
        order = np.argsort(columns["state"], kind="stable") if "state" in columns else slice(None)
        states = _reflection(levels_db, phases_deg).ravel()[order]
    else:
        hertz = columns[frequency] * _HERTZ[frequency.split("_")[-1]]
        if len(pairs) > 1:
            curves = [(hertz, *curve) for curve in zip(levels_db, phases_deg, strict=True)]
        elif "state" in columns:
            rows = [columns["state"] == state for state in np.unique(columns["state"])]
            curves = [(hertz[row], levels_db[0, row], phases_deg[0, row]) for row in rows]
        else:
            raise InputError(f"{path} has frequencies and one pair of columns, so it needs a column named state.")
        states = np.array([_at_carrier(path, carrier_hz, *curve) for curve in curves])
    if not 2 <= len(states) <= 256 or np.abs(states - states[0]).max() < 1e-3:
        raise InputError(f"{path} needs from 2 to 256 states that differ; it has {len(states)}.")
    if np.abs(states).max() > 10:
        raise InputError(f"{path} has a state with over 20 dB of gain. Write a loss as a negative number of dB.")
    return states


def _pairs(table: Table) -> list[tuple[str, str]]:
    """The names of each state's level and phase."""
    levels = [name for name in table.header if name.endswith("_db")]
    phases = [name for name in table.header if name.endswith("_deg")]
    if len(set(table.header)) == len(table.header):
        if len(levels) == len(phases) == 1 and not levels[0].startswith("loss"):
            return [(levels[0], phases[0])]
        pairs = [(name, name.removesuffix("_db") + "_deg") for name in levels]
        if len(pairs) > 1 and sorted(phase for _, phase in pairs) == sorted(phases):
            return _in_order(pairs)
    raise InputError(
        f"{table.path} needs a header with magnitude_db and phase_deg, or with NAME_db and NAME_deg "
        f"for each state; found {', '.join(table.header) or 'no header'}."
    )


def _in_order(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Off comes before on, and numbered states go by their numbers. Other names keep the columns' order."""
    names = [{"off_db": "0", "on_db": "1"}.get(level, re.sub(r"\D", "", level)) for level, _ in pairs]
    return [pair for _, pair in sorted(zip(map(int, names), pairs, strict=True))] if all(names) else pairs


def _reflection(level_db: Real, phase_deg: Real) -> Complex:
    return np.multiply(10 ** (np.minimum(level_db, 100) / 20), np.exp(1j * np.radians(phase_deg)))


def _at_carrier(path: Path, carrier_hz: float, hertz: Real, level_db: Real, phase_deg: Real) -> Complex:
    if not hertz.min() * (1 - 1e-9) <= carrier_hz <= hertz.max() * (1 + 1e-9):
        raise InputError(
            f"{path} covers {hertz.min() / 1e9:g} to {hertz.max() / 1e9:g} GHz, "
            f"but carrier_hz is {carrier_hz / 1e9:g} GHz."
        )
    order = np.argsort(hertz)
    curves = level_db[order], np.unwrap(phase_deg[order], period=360)
    return _reflection(*(np.asarray(np.interp(carrier_hz, hertz[order], curve)) for curve in curves))
