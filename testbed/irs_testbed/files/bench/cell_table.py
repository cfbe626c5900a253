"""Measured reflection states, at the bench's carrier."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.bench.schema import Config
from irs_testbed.files.bench.touchstone import HERTZ, is_touchstone, read_touchstone
from irs_testbed.files.text import Table, read_table
from irs_testbed.method.model import ideal_states
from irs_testbed.method.ndarrays import Complex, Integers, Real

_SWITCH = {"off": 0, "on": 1}
_LEAST_DIFFERENCE = 0.5  # of the strongest state: 29 degrees, at which a beam is 12 dB under that of an ideal bit


@dataclass(frozen=True, eq=False)
class _Trace:
    """One reflection over frequency."""

    path: Path
    hertz: Real
    level_db: Real
    phase_deg: Real

    def at(self, carrier_hz: float | Real) -> Complex:
        hertz = self.hertz
        if np.min(carrier_hz) < hertz.min() * (1 - 1e-9) or np.max(carrier_hz) > hertz.max() * (1 + 1e-9):
            raise InputError(
                f"{self.path} covers {hertz.min() / 1e9:g} to {hertz.max() / 1e9:g} GHz, "
                f"but carrier_hz is {np.max(carrier_hz) / 1e9:g} GHz."
            )
        if len(np.unique(hertz)) < len(hertz):
            raise InputError(f"{self.path} gives one state twice at the same frequency.")
        order = np.argsort(hertz)
        curves = self.level_db[order], np.unwrap(self.phase_deg[order], period=360)
        level_db, phase_deg = (np.interp(carrier_hz, hertz[order], curve) for curve in curves)
        return np.multiply(10 ** (np.minimum(level_db, 100) / 20), np.exp(1j * np.radians(phase_deg)))


def read_cell_table(
    source: str | Path | Sequence[str | Path], carrier_hz: float, references: Sequence[str] = ()
) -> Complex:
    """The reflection of each state, from a table or from a list of Touchstone files with one for each state.

    `references` are the files of a metal plate and of no sample, if the states are raw.
    """
    if isinstance(source, str | Path):
        if is_touchstone(path := Path(source)):
            raise InputError(f'{path} holds one state. List a file for each: cell = ["off.s1p", "on.s1p"].')
        traces = _from_table(path, carrier_hz)
    else:
        path = Path(source[0])
        traces = [_Trace(each, *read_touchstone(each)) for each in map(Path, source)]
    if references:
        metal, empty = (_reference(Path(name), carrier_hz) for name in references)
        traces = [_corrected(raw, metal, empty, carrier_hz) for raw in traces]
    states = np.array([trace.at(carrier_hz) for trace in traces])
    if not 2 <= len(states) <= 256 or np.abs(states - states[0]).max() < 1e-3:
        raise InputError(f"{path} needs from 2 to 256 states that differ; it has {len(states)}.")
    if np.abs(states).max() > 10:
        advice = "Check the two references." if references else "Write a loss as a negative number of dB."
        raise InputError(f"{path} has a state with over 20 dB of gain. {advice}")
    return states


def described_states(config: Config) -> Complex:
    """The reflection of each state, from `bits`, or from `cell` and its references."""
    surface = config.surface
    if surface.cell and surface.bits:
        raise InputError("surface: give bits or cell, not both.")
    references = [name for name in (surface.cell_metal, surface.cell_empty) if name]
    if references and not (surface.cell and len(references) == 2):
        raise InputError("surface.cell_metal and cell_empty go together, and with the raw states in surface.cell.")
    if surface.cell:
        return read_cell_table(surface.cell, config.carrier_hz, references)
    return ideal_states(surface.bits or 2)


def cell_warnings(config: Config) -> list[str]:
    """Whether the states are too alike to be those of a working cell."""
    states = described_states(config)
    apart = np.abs(states[:, None] - states).max() / np.abs(states).max()
    if apart >= _LEAST_DIFFERENCE:
        return []
    span_deg = np.ptp(np.angle(states / states[0], deg=True))
    advice = (
        "Check the two references, and that the cell works at this carrier."
        if config.surface.cell_metal
        else "If they are raw S11, with the horn in them, name a metal plate's as surface.cell_metal "
        "and the empty fixture's as surface.cell_empty."
    )
    return [f"The states of surface.cell hardly differ: their phases span {span_deg:.0f} degrees. {advice}"]


def _reference(path: Path, carrier_hz: float) -> _Trace:
    traces = [_Trace(path, *read_touchstone(path))] if is_touchstone(path) else _from_table(path, carrier_hz)
    if len(traces) != 1:
        raise InputError(f"{path} is a reference, so it must hold one measurement; it has {len(traces)}.")
    return traces[0]


def _corrected(raw: _Trace, metal: _Trace, empty: _Trace, carrier_hz: float) -> _Trace:
    """About the carrier. Raw traces turn fast, so they are corrected where all three were measured, if they can be."""
    shared = np.intersect1d(raw.hertz, np.intersect1d(metal.hertz, empty.hertz))
    below, above = shared[shared <= carrier_hz], shared[shared >= carrier_hz]
    hertz = np.unique([below[-1], above[0]] if below.size and above.size else [carrier_hz])
    plate, background = metal.at(hertz), empty.at(hertz)
    if (np.abs(plate - background) <= 1e-6 * np.abs(plate)).any():
        raise InputError(f"The references {metal.path} and {empty.path} do not differ at the carrier.")
    reflection = -(raw.at(hertz) - background) / (plate - background)
    return _Trace(raw.path, hertz, 20 * np.log10(np.maximum(np.abs(reflection), 1e-10)), np.angle(reflection, deg=True))


def _from_table(path: Path, carrier_hz: float) -> list[_Trace]:
    """Either a row for each state, or a row for each frequency with a pair of columns for each state."""
    table = read_table(path, lambda name: name.endswith(("_db", "_deg")) or name.split("_")[-1] in HERTZ)
    columns = dict(zip(table.header, table.numbers.T, strict=False))
    pairs, numbers = _pairs(table), _state_numbers(table)
    levels_db, phases_deg = (np.array([columns[name] for name in names]) for names in zip(*pairs, strict=True))
    frequency = next((name for name in columns if name.split("_")[-1] in HERTZ), None)
    if frequency is None:
        if (len(pairs) > 1 and len(table.numbers) > 1) or any(name.startswith("freq") for name in table.remarks):
            raise InputError(f"{path} needs a frequency column with its unit, such as freq_ghz.")
        states = np.column_stack([np.full(levels_db.size, carrier_hz), levels_db.ravel(), phases_deg.ravel()])
        states = states if numbers is None or len(pairs) > 1 else states[np.argsort(numbers, kind="stable")]
        return [_Trace(path, *state[:, None]) for state in states]
    hertz = columns[frequency] * HERTZ[frequency.split("_")[-1]]
    if len(pairs) == 1 and numbers is not None:
        rows = [numbers == state for state in np.unique(numbers)]
        return [_Trace(path, hertz[row], levels_db[0, row], phases_deg[0, row]) for row in rows]
    if len(pairs) == 1 and len(np.unique(hertz)) < len(hertz):
        raise InputError(f"{path} has frequencies and one pair of columns, so it needs a column named state.")
    return [_Trace(path, hertz, *curve) for curve in zip(levels_db, phases_deg, strict=True)]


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
