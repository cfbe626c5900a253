"""Measured reflection states, at the bench's carrier."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.bench.touchstone import HERTZ, is_touchstone, read_touchstone
from irs_testbed.files.text import Table, read_table
from irs_testbed.method.ndarrays import Complex, Integers, Real

_SWITCH = {"off": 0, "on": 1}


def read_cell_table(source: str | Path | Sequence[str | Path], carrier_hz: float) -> Complex:
    """The reflection of each state, from a table or from a list of Touchstone files with one for each state."""
    if isinstance(source, str | Path):
        if is_touchstone(path := Path(source)):
            raise InputError(f'{path} holds one state. List a file for each: cell = ["off.s1p", "on.s1p"].')
        states = _from_table(path, carrier_hz)
    else:
        path = Path(source[0])
        states = np.array([_at_carrier(each, carrier_hz, *read_touchstone(each)) for each in map(Path, source)])
    if not 2 <= len(states) <= 256 or np.abs(states - states[0]).max() < 1e-3:
        raise InputError(f"{path} needs from 2 to 256 states that differ; it has {len(states)}.")
    if np.abs(states).max() > 10:
        raise InputError(f"{path} has a state with over 20 dB of gain. Write a loss as a negative number of dB.")
    return states


def _from_table(path: Path, carrier_hz: float) -> Complex:
    """Either a row for each state, or a row for each frequency with a pair of columns for each state."""
    table = read_table(path, lambda name: name.endswith(("_db", "_deg")) or name.split("_")[-1] in HERTZ)
    columns = dict(zip(table.header, table.numbers.T, strict=False))
    pairs, numbers = _pairs(table), _state_numbers(table)
    levels_db, phases_deg = (np.array([columns[name] for name in names]) for names in zip(*pairs, strict=True))
    frequency = next((name for name in columns if name.split("_")[-1] in HERTZ), None)
    if frequency is None:
        if (len(pairs) > 1 and len(table.numbers) > 1) or any(name.startswith("freq") for name in table.remarks):
            raise InputError(f"{path} needs a frequency column with its unit, such as freq_ghz.")
        states = _reflection(levels_db, phases_deg).ravel()
        return states if numbers is None or len(pairs) > 1 else states[np.argsort(numbers, kind="stable")]
    hertz = columns[frequency] * HERTZ[frequency.split("_")[-1]]
    if len(pairs) > 1:
        curves = [(hertz, *curve) for curve in zip(levels_db, phases_deg, strict=True)]
    elif numbers is not None:
        rows = [numbers == state for state in np.unique(numbers)]
        curves = [(hertz[row], levels_db[0, row], phases_deg[0, row]) for row in rows]
    else:
        raise InputError(f"{path} has frequencies and one pair of columns, so it needs a column named state.")
    return np.array([_at_carrier(path, carrier_hz, *curve) for curve in curves])


def _state_numbers(table: Table) -> Integers | None:
    """For each row, by the column `state`: its number, off before on, or else in the order of first mention."""
    if "state" not in table.remarks:
        return None
    if table.is_numbered("state"):
        return np.array(table.numbering("state"))
    labels = [label.lower() for label in table.remarks["state"]]
    if "" in labels:
        raise InputError(f"{table.path}: a row has nothing under state.")
    return np.array([_SWITCH[label] if set(labels) == set(_SWITCH) else labels.index(label) for label in labels])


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
        f"for each state; found {', '.join([*table.header, *table.remarks]) or 'no header'}."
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
    if len(np.unique(hertz)) < len(hertz):
        raise InputError(f"{path} gives one state twice at the same frequency.")
    order = np.argsort(hertz)
    curves = level_db[order], np.unwrap(phase_deg[order], period=360)
    return _reflection(*(np.asarray(np.interp(carrier_hz, hertz[order], curve)) for curve in curves))
