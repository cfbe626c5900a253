"""A scan from its first step to its result. In a folder, it keeps each reading at once, and can go on later."""

import cmath
import hashlib
import json
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.cycle.results import Design
from irs_testbed.control.measuring import Progress
from irs_testbed.control.open_bench import OpenBench
from irs_testbed.control.scan.result import Scan
from irs_testbed.control.scan.scanner import Scanner
from irs_testbed.control.scan.summary import summary_of
from irs_testbed.files.bench import position_of
from irs_testbed.files.records.folder import Line
from irs_testbed.files.records.scan import ScanFolder
from irs_testbed.method.units import decibels, pairs

_REPEATS = 8
_SIGMAS = 4.0  # the highest of many readings is high by some of its noise
_HARMLESS = 0.12  # of the field: 1 dB, or 7 degrees


@dataclass(frozen=True)
class ScanWatchers:
    progress: Progress | None = None
    on_reading: Callable[[Line], object] | None = None


def run_scan(opened: OpenBench, scanner: Scanner, out: Path | None, resume: bool, watchers: ScanWatchers) -> Scan:
    if resume and not out:
        raise InputError("--resume goes on with the scan in --out, so it needs that.")
    plan, rows = scanner.plan, dict[int, Line]()
    about: Line = {"name": opened.described.name, "simulated_devices": list(opened.parts.simulated)}
    about |= {"varying": plan.varying, "orbit": bool(plan.orbit), "planned": plan.size}
    folder = ScanFolder(out) if out else None
    with ExitStack() as stack:
        if folder:
            job = opened.identity | _asked(opened, scanner)
            stack.enter_context(folder.taken(opened.described, job, resume=resume))
            if folder.is_begun:
                rows = folder.reopen(plan.size)
                _hold_again(scanner, folder.manifest["held"])
        stack.push(lambda kind, error, trace: scanner.return_to_own_carrier(error))
        scanner.choose_pattern()
        try:
            _read_the_rest(scanner, rows, folder, about, watchers)
        finally:
            if rows:
                table = scanner.with_model([rows[number] for number in sorted(rows)])
                is_beside = scanner.misses_the_beam(table)
                summary = about | summary_of(plan, table, scanner.receiver_m, misses_the_beam=is_beside)
                summary = folder.finish(table, summary) if folder else summary
    return Scan({axis: np.array(plan.axes[axis]) for axis in plan.varying}, scanner.held, table, summary)


def _read_the_rest(
    scanner: Scanner, rows: dict[int, Line], folder: ScanFolder | None, about: Line, watchers: ScanWatchers
) -> None:
    left = [number for number in range(scanner.plan.size) if number not in rows]
    changed = _changes_since(scanner, rows) if rows and left else []
    for number in left:
        row = scanner.read(number)
        row["warnings"] += changed
        if folder:
            if not folder.is_begun:
                folder.begin_job(**about, held=_held(scanner))
            folder.add(number, row)
        rows[number] = row
        if watchers.on_reading:
            watchers.on_reading(row | {"simulated_devices": about["simulated_devices"]})
        if watchers.progress:
            watchers.progress(len(rows), scanner.plan.size)


def _asked(opened: OpenBench, scanner: Scanner) -> Line:
    """All that makes one scan differ from another. A lab's functions may be mended meanwhile, so they do not count."""
    plan, given = scanner.plan, _held(scanner)
    return {
        "axes": plan.axes,
        "orbit": bool(plan.orbit),
        "user": None if plan.user is None else position_of(opened.described, plan.user).tolist(),
        "distance_m": plan.distance_m and float(plan.distance_m),
        "pattern": given and hashlib.sha256(json.dumps(given).encode()).hexdigest(),
        "refine": bool(plan.refine),
        "read_parked": bool(plan.read_parked),
    }


def _held(scanner: Scanner) -> Line | None:
    """A search would not find the very same pattern again, so it is kept."""
    if not scanner.held:
        return None
    return {
        "weights": pairs(scanner.held.weights),
        "states": scanner.held.states.tolist(),
        "receiver_m": None if scanner.receiver_m is None else scanner.receiver_m.tolist(),
        "warnings": list(scanner.warnings),
    }


def _hold_again(scanner: Scanner, held: Line | None) -> None:
    if held:
        scanner.held = Design(np.array(held["weights"]) @ [1, 1j], np.array(held["states"]))
        scanner.receiver_m = held["receiver_m"] and np.array(held["receiver_m"])
        scanner.warnings = tuple(held["warnings"])


def _changes_since(scanner: Scanner, rows: dict[int, Line]) -> list[str]:
    """No file shows that a horn was moved or a cable bent, so the highest reading is taken again."""
    number = max(rows, key=lambda each: rows[each]["power_db"])
    then, now = _field(rows[number]), np.array([_field(scanner.read(number)) for _ in range(_REPEATS)])
    if abs(now.mean() - then) <= max(_HARMLESS * abs(then), _SIGMAS * now.std(ddof=1)):
        return []
    ratio = complex(now.mean() / then)
    turn = "" if rows[number]["phase_deg"] is None else f" and {math.degrees(cmath.phase(ratio)):+.0f} degrees"
    return [
        f"The bench has changed while the scan was interrupted: its highest reading now differs by "
        f"{decibels(abs(ratio) ** 2):+.1f} dB{turn}. The first {len(rows)} readings do not compare with the rest."
    ]


def _field(row: Line) -> complex:
    return cmath.rect(10 ** (row["power_db"] / 20), math.radians(row["phase_deg"] or 0))
