"""A log of patterns and powers that a lab already has: a table with a row for each reading, or a NumPy .npz."""

import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.disk import reading
from irs_testbed.files.patterns import pattern_of_hex
from irs_testbed.files.text import parse_table, read_text
from irs_testbed.method.model import HELD, BenchModel, Layout, Series
from irs_testbed.method.ndarrays import Real

LEAST_READINGS = 256  # fewer leave too few to test the fit with
_LEVEL = re.compile(r"(.*_)?(dbm|db|dbfs|mw)|rssi|rsrp")
_PHASE = re.compile(r"(.*_)?phase_deg")
_PLACE = ("x_m", "y_m", "z_m")
_BOOKKEEPING = re.compile(r"|index|idx|id|n|no|nr|number|step|sample|reading|pattern(_id)?|.*_[kmg]?hz")
_REMARK = re.compile(r"t_s|time.*|date.*|notes?|comments?|remarks?|name|label|operator")
_HEX = re.compile(r"[!#]?0x([0-9a-z]+)|\b([0-9a-f]{64})\b", re.IGNORECASE)
_MOST_DB = 300


@dataclass(frozen=True, eq=False)
class _Log:
    states: Real
    """Readings x elements, row by row from the top left."""
    level_db: Real
    phase_deg: Real | None
    places_m: Real | None


def read_log(
    path: Path, model: BenchModel, position_m: Real | None, unit: str | None = None
) -> tuple[list[tuple[Real, Series]], tuple[str, ...]]:
    """Each place in it, with its readings; and warnings. A pattern means what it would to `push`.

    `position_m` is for a log that names no place, and `unit` for one whose level has none in its name.
    """
    layout, weights = model.layout, model.downlink.on_every_antenna(model.downlink.weights)
    log = _of_arrays(path) if path.suffix.lower() == ".npz" else _of_table(path, layout)
    count, elements = len(layout.codes), layout.grid.rows * layout.grid.columns
    if log.states.shape[1] != elements:
        raise InputError(f"{path} has {log.states.shape[1]} states a pattern, but the surface has {elements} elements.")
    if (wrong := np.argwhere(~np.isin(log.states, np.arange(count)))).size:
        raise InputError(
            f"{path}: reading {wrong[0, 0] + 1} has the state {log.states[tuple(wrong[0])]:g}, "
            f"but the states run from 0 to {count - 1}."
        )
    phase_deg = np.zeros_like(log.level_db) if log.phase_deg is None else log.phase_deg
    if (odd := np.flatnonzero(~((np.abs(log.level_db) < _MOST_DB) & np.isfinite(phase_deg)))).size:
        raise InputError(f"{path}: reading {odd[0] + 1} is no level that an instrument could have read.")
    told = [each for each in (log.places_m, position_m) if each is not None]
    if len(told) != 1:
        raise InputError(f"Say where the readings were taken, either with --user or in {path}, as x_m, y_m and z_m.")

    places_m = np.broadcast_to(told[0], (len(log.states), 3))
    by_code = np.argsort(np.argsort(layout.codes)).astype(np.uint8)
    patterns = by_code[log.states.astype(np.uint8)][:, layout.outputs]
    values = np.exp(1j * np.radians(phase_deg)) * 10 ** (log.level_db / 20)
    whole = Series(
        patterns,
        values[:, None].astype(complex),
        np.array([0 if log.phase_deg is None else HELD]),
        weights[None],
        False,
    )
    parts = [(place_m, whole.part((places_m == place_m).all(axis=1))) for place_m in np.unique(places_m, axis=0)]
    for place_m, series in parts:
        if len(series.values) < LEAST_READINGS or (series.patterns == series.patterns[0]).all():
            raise InputError(
                f"{path} has {len(series.values)} readings at {place_m.tolist()}. A fit needs {LEAST_READINGS} or more "
                "under different patterns, and a good one eight for each element."
            )
    return parts, ()


def _of_table(path: Path, layout: Layout) -> _Log:
    text, spelled = read_text(path), list[np.ndarray]()

    def numbered(match: re.Match[str]) -> str:
        spelled.append(pattern_of_hex(match[1] or match[2], layout).ravel())
        return str(len(spelled) - 1)

    table = parse_table(_HEX.sub(numbered, text), path, _may_matter)
    numbers, elements = table.numbers, layout.grid.rows * layout.grid.columns
    names = list(table.header) or _guessed_header(path, numbers, 1 if spelled else elements)
    levels = [number for number, name in enumerate(names) if _LEVEL.fullmatch(name)]
    if len(levels) != 1:
        raise InputError(
            f"{path} needs one column of levels whose name gives the unit: power_dbm, power_db, s21_db or power_mw. "
            f"It has {', '.join(names[number] for number in levels) or 'none'}."
        )
    level = numbers[:, levels[0]]
    if names[levels[0]].endswith("mw"):
        level = 10 * np.log10(np.maximum(level, 1e-99))
    phases = [number for number, name in enumerate(names) if _PHASE.fullmatch(name)]
    place = [names.index(name) for name in _PLACE if name in names]
    if len(place) in (1, 2):
        raise InputError(f"{path} needs all of the columns x_m, y_m and z_m, or none.")
    rest = [number for number in range(len(names)) if number not in {*levels, *phases, *place}]
    if len(rest) > elements:
        rest = [number for number in rest if not _BOOKKEEPING.fullmatch(names[number])]
    labels = [re.findall(r"\d+", names[number]) for number in rest]
    if all(len(each) == 1 for each in labels):  # such as e0, e1, e10, e11, e2 after a sort by name
        rest = [number for _, number in sorted(zip((int(each[0]) for each in labels), rest, strict=True))]
    if spelled and len(spelled) != len(numbers):
        raise InputError(f"{path} has {len(spelled)} hex patterns for {len(numbers)} readings.")
    states = np.array(spelled) if spelled else numbers[:, rest]
    return _Log(states, level, numbers[:, phases[0]] if phases else None, numbers[:, place] if place else None)


def _may_matter(name: str) -> bool:
    return not _REMARK.fullmatch(name)


def _guessed_header(path: Path, numbers: Real, states: int) -> list[str]:
    """Without a header, the one column beyond the states is in decibels, and is the first or the last."""
    is_state = ((numbers >= 0) & (numbers % 1 == 0)).all(axis=0)
    if numbers.shape[1] != states + 1 or is_state[0] == is_state[-1] or (numbers >= 0).all():
        raise InputError(
            f"{path} has {numbers.shape[1]} columns and no header that names them all. Give it one, with a column "
            "for each element's state and one named power_dbm."
        )
    return ["state"] * states + ["db"] if is_state[0] else ["db"] + ["state"] * states


def _of_arrays(path: Path) -> _Log:
    expected = "It needs `patterns` and `power_dbm`, with one entry for each reading, and may have `user_m`."
    try:
        with reading(path), path.open("rb") as file, np.load(file) as arrays:
            patterns, level = arrays["patterns"], arrays["power_dbm"].astype(float, casting="same_kind").ravel()
            states = patterns.astype(np.float32, casting="same_kind").reshape(len(patterns), -1)
            phase = arrays["phase_deg"].astype(float).reshape(level.shape) if "phase_deg" in arrays else None
            places_m = np.broadcast_to(arrays["user_m"].astype(float), (len(level), 3)) if "user_m" in arrays else None
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is not a log of patterns. {expected}") from None
    if len(states) != len(level) or (places_m is not None and not np.isfinite(places_m).all()):
        raise InputError(
            f"{path} has {len(states)} patterns and {len(level)} powers, or a place is no number. {expected}"
        )
    return _Log(states, level, phase, places_m)
