"""A log of patterns and powers that a lab already has: what its columns mean, and which of its rows are readings."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import InputError
from irs_testbed.files.bench.touchstone import HERTZ
from irs_testbed.files.survey import log_names as names
from irs_testbed.files.survey.conditions import CARRIER_TOLERANCE
from irs_testbed.files.survey.log_file import Log, open_log
from irs_testbed.method.geometry import LIGHT_M_PER_S
from irs_testbed.method.model import HELD, BenchModel, Series
from irs_testbed.method.ndarrays import Complex, Real

LEAST_READINGS = 256  # fewer leave too few to test the fit with
_MOST_DB = 300
_WIDEST_DB = 100  # from the median; no receiver spans that, so it is a mark such as -200
_NEAR_ZERO_DB = 15
_MOST_SETTINGS = 16
_DRIFT = 1e-4  # of a marker that follows a crystal

_Columns = dict[str, Complex]
"""Each function below takes out the columns that it has understood."""


def read_log(
    path: Path, model: BenchModel, position_m: Real | None, unit: str | None = None
) -> tuple[list[tuple[Real, Series]], tuple[str, ...]]:
    """Each place in it, with its readings; and warnings. A pattern means what it would to `push`.

    `position_m` is for a log that names no place, and `unit` for one whose level has none in its name.
    """
    if (unit := unit and unit.strip().lower()) not in (None, *names.UNITS):
        raise InputError(f"--unit is dbm, db, dbfs or mw; got {unit!r}.")
    layout, weights = model.layout, model.downlink.on_every_antenna(model.downlink.weights)
    log = open_log(path, layout, unit)
    columns, count, elements = dict(log.columns), len(layout.codes), layout.grid.rows * layout.grid.columns
    with np.errstate(all="ignore"):  # whatever is no number is left out below
        level_db, phase_deg, warnings = _readings(log, columns, unit)
        at_carrier = _at_carrier(path, columns, LIGHT_M_PER_S / model.downlink.site.wavelength_m)
    if log.states.shape[1] != elements:
        raise InputError(f"{path} has {log.states.shape[1]} states a pattern, but the surface has {elements} elements.")
    places_m = _places(log, columns, position_m)
    needs: dict[str, Any] = {
        "cut off or garbled": np.isfinite(log.states).all(axis=1),
        **at_carrier,
        "with no level": np.isfinite(level_db),
        "with no phase": np.abs(np.zeros_like(level_db) if phase_deg is None else phase_deg) < 1e9,
        "with no place": np.isfinite(places_m).all(axis=1),
    }
    kept, left_out = _usable(log, needs)
    states, places_m = log.states[kept], places_m[kept]
    if (wrong := np.argwhere(~np.isin(states, np.arange(count)))).size:
        raise InputError(
            f"{path}: {log.counted_in} {log.lines[kept][wrong[0, 0]]} has the state {states[tuple(wrong[0])]:g}, "
            f"but the states run from 0 to {count - 1}."
        )
    if ignored := [name for name in log.changing if name in columns]:
        warnings.append(
            f"{path.name}: these columns change and were ignored: {', '.join(ignored)}. "
            "If one of them changes what a reading means, make a log for each of its values."
        )

    by_code = np.argsort(np.argsort(layout.codes)).astype(np.uint8)
    patterns = by_code[states.astype(np.uint8)][:, layout.outputs]
    values = np.exp(1j * np.radians(0 if phase_deg is None else phase_deg[kept])) * 10 ** (level_db[kept] / 20)
    whole = Series(
        patterns, values[:, None].astype(complex), np.array([0 if phase_deg is None else HELD]), weights[None], False
    )
    parts = [(place_m, whole.part((places_m == place_m).all(axis=1))) for place_m in np.unique(places_m, axis=0)]
    for place_m, series in parts or [(np.empty(0), whole)]:
        if len(series.values) < LEAST_READINGS or (series.patterns == series.patterns[0]).all():
            raise InputError(
                f"{path} has {len(series.values)} readings at {place_m.tolist() or 'any place'}. A fit needs "
                f"{LEAST_READINGS} or more under different patterns, and a good one eight for each element."
                + "".join(f" {each}" for each in left_out)
            )
    return parts, (*left_out, *warnings)


def _usable(log: Log, needs: dict[str, NDArray[np.bool_]]) -> tuple[NDArray[np.bool_], list[str]]:
    """The rows that meet every need, and a warning that counts each of the others under the first that it fails."""
    kept, lines = np.ones(len(log.lines), bool), dict(log.skipped)
    for why, is_met in needs.items():
        lines[why] = log.lines[kept & ~is_met].tolist()
        kept &= is_met
    told = [f"{len(at)} {why} (first at {log.counted_in} {at[0]})" for why, at in lines.items() if at]
    count = sum(map(len, lines.values()))
    warning = f"{log.path.name}: {count} of {count + kept.sum()} rows were left out: {', '.join(told)}."
    return kept, [warning] if told else []


def _readings(log: Log, columns: _Columns, unit: str | None) -> tuple[Real, Real | None, list[str]]:
    """Each row's level in dB, which is NaN where none was read; its phase, if the log has one; and warnings."""
    for real in [name for name in columns if names.REAL_PART.fullmatch(name)]:
        stem = re.sub("(re|real)$", "", real)
        if imaginary := next((stem + end for end in ("im", "imag", "imaginary") if stem + end in columns), None):
            columns[real] = columns[real].real + 1j * columns.pop(imaginary).real
    received = [name for name in columns if not names.NOT_RECEIVED.fullmatch(name)]
    fields = [name for name in received if _is_complex(columns[name])]
    name = _level_column(log, columns, fields, unit)
    fields = [each for each in fields if each == name or each.startswith("s21")]
    own_phase = name.rpartition("_")[0] + "_phase_deg"  # even if the level's name is not a received one, as gain_db
    phases = [each for each in received if names.PHASE.fullmatch(each) and each in log.changing] or fields
    phases += [own_phase] if len(np.unique(columns.get(own_phase, []))) > 1 else []
    phase_deg = _degrees(phases[0], columns[phases[0]]) if phases else None

    values, own = columns[name], name.rpartition("_")[2]
    if unit and (name in fields or (own in names.UNITS and (own == "mw") != (unit == "mw"))):
        raise InputError(f"{log.path}: {name} is not in {unit}. Leave out --unit, which is for a name without one.")
    own = "db" if name in fields else own if own in names.UNITS else unit or "dbm"
    level_db = _believed(20 * np.log10(np.abs(values)) if name in fields else _decibels(values.real, own))
    if "loss" in name and not (level_db < 0).any():
        level_db = -level_db
    for each in {name, *phases[:1], *fields[:1]}:
        del columns[each]

    sent = next((each for each in columns if names.SENT.fullmatch(each) and each.endswith(("_dbm", "_mw"))), "")
    if not (sent and sent in log.changing) or own == "db":  # a ratio does not follow the source
        return level_db, phase_deg, []
    sent_db = _decibels(columns.pop(sent).real, sent.rpartition("_")[2])
    sent_db[~(np.abs(sent_db) < _MOST_DB)] = np.nan
    warning = f"{log.path.name}: {sent} changes, so each level was scaled to the first power that was sent."
    return level_db - sent_db + sent_db[np.isfinite(sent_db).argmax()], phase_deg, [warning]


def _level_column(log: Log, columns: _Columns, fields: list[str], unit: str | None) -> str:
    """The first kind of column of which the log has any must be there just once."""
    levels = [name for name in columns if names.LEVEL.fullmatch(name)]
    received = [name for name in levels if not names.NOT_RECEIVED.fullmatch(name)]
    bare = [name for name in columns if names.BARE_LEVEL.fullmatch(name) and name not in fields]
    unknown = [name for name in log.changing if name in columns and np.isfinite(columns[name]).any()]
    unknown = [name for name in unknown if not re.search(r"_(m|deg|rad|[kmg]?hz)$", name) and name not in levels]
    kinds = [
        [name for name in received if name == "power_dbm"],
        [name for name in received if name.startswith("s21")],
        received,
        [name for name in fields if name.startswith("s21")],
        fields,
        bare,
        unknown if unit else [],
        # Such as snr_db, which follows the level. A source is set to a few values at most.
        [name for name in levels if not names.SENT.fullmatch(name) or len(np.unique(columns[name])) > _MOST_SETTINGS],
    ]
    found = next((kind for kind in kinds if kind), [])
    if len(found) != 1 or (found == bare and not unit):
        raise InputError(
            f"{log.path} needs one column of levels whose name gives the unit: power_dbm, power_db, s21_db or "
            f"power_mw; or s21_re and s21_im. It has {', '.join(found or columns) or 'none'}. "
            "For a name without a unit, give --unit."
        )
    return found[0]


def _is_complex(values: Complex) -> bool:
    known = values[np.isfinite(values)]
    return bool(2 * np.count_nonzero(known.imag) > np.count_nonzero(known))


def _decibels(values: Real, unit: str) -> Real:
    return 10 * np.log10(values) if unit == "mw" else values.copy()


def _degrees(name: str, values: Complex) -> Real:
    if not names.PHASE.fullmatch(name):
        return np.angle(values, deg=True)
    return np.degrees(values.real) if name.endswith("rad") else values.real


def _believed(level_db: Real) -> Real:
    """NaN for an instrument's "no reading", and for the zeros of a table that a run did not fill."""
    is_zero, is_level = level_db == 0, np.abs(level_db) < _MOST_DB
    if (others := level_db[is_level & ~is_zero]).size:
        others = others[np.abs(others - (median_db := np.median(others))) < _WIDEST_DB]
        is_level &= np.abs(level_db - median_db) < _WIDEST_DB
        tail = np.logical_and.accumulate(is_zero[::-1])[::-1]
        if not (np.abs(others) < _NEAR_ZERO_DB).any():
            is_level &= ~is_zero
        elif tail.sum() > 3 and (others % 0.5).any():  # levels that are not rounded never repeat like that
            is_level &= ~tail
    return np.where(is_level, level_db, np.nan)


def _at_carrier(path: Path, columns: _Columns, carrier_hz: float) -> dict[str, NDArray[np.bool_]]:
    """For each column of carriers, the rows at the bench's. Another frequency, such as a bandwidth, is far from it."""
    rows = {}
    for name in list(columns):
        unit, hertz = re.search(r"[kmg]?hz$", name), columns[name].real
        usual = np.median(known) if (known := hertz[np.isfinite(hertz) & (hertz > 0)]).size else 1
        scale = HERTZ[unit[0]] if unit else min(HERTZ.values(), key=lambda each: abs(np.log(usual * each / carrier_hz)))
        is_near = unit and 0.25 < usual * scale / carrier_hz < 4 and not re.search(r"(^|_)(lo|span|bw|band)", name)
        if not (names.CARRIER.fullmatch(name) or is_near):
            continue
        hertz, known = columns.pop(name).real * scale, known * scale
        nearest = min(known, key=lambda each: abs(each - carrier_hz), default=0)
        if abs(nearest - carrier_hz) > CARRIER_TOLERANCE * carrier_hz:
            said = " to ".join(f"{each / 1e9:g}" for each in np.unique(np.sort(known)[[0, -1]])) if known.size else "no"
            raise InputError(
                f"{path}: its column {name} says {said} GHz, and no row is at the bench's {carrier_hz / 1e9:g} GHz. "
                "Set carrier_hz to the log's."
            )
        rows[f"with another {name} than the bench's carrier"] = np.abs(hertz - nearest) <= _DRIFT * carrier_hz
    return rows


def _places(log: Log, columns: _Columns, position_m: Real | None) -> Real:
    named = [columns.pop(name).real for name in names.PLACE if name in columns]
    if len(named) in (1, 2):
        raise InputError(f"{log.path} needs all of the columns x_m, y_m and z_m, or none.")
    if bool(named) == (position_m is not None):
        raise InputError(
            f"Say where the readings were taken, either with --user or in {log.path}, as x_m, y_m and z_m."
        )
    return np.transpose(named) if position_m is None else np.broadcast_to(position_m, (len(log.lines), 3))
