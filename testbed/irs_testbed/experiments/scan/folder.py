"""What a scan leaves behind: each reading as soon as it is taken, and at the end a picture and a summary."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from irs_testbed.display.plots.scan import draw_scan
from irs_testbed.display.summary import reading_word
from irs_testbed.experiments.scan.running import Scan, ScanRow
from irs_testbed.files.disk import writing
from irs_testbed.files.records.folder import Folder
from irs_testbed.method.ndarrays import Real

TABLE, PICTURE, SUMMARY = "scan.csv", "scan.png", "scan.json"
_HALF_POWER_DB = 3.0103
_UNHEARD = "No reading found a tone. Check the cables, and that the source is on and at the carrier."
_FLAT = (
    "The readings hardly follow the pattern. Check that the board switches, "
    "and that the receiver sees the surface and not the source."
)
_FLAT_DB, _SHAPED_DB = 1, 6


class ScanFolder(Folder):
    """The folder appears with the first reading. Its journal is the table."""

    def __init__(self, path: Path, scan: Scan) -> None:
        super().__init__(path)
        self.refuse_used()
        self._scan, self.rows = scan, list[ScanRow]()

    def add(self, row: ScanRow) -> None:
        with writing(self.path):
            if not self.rows:
                self._begin(row)
            with (self.path / TABLE).open("a", encoding="utf-8", newline="") as table:
                table.write(_line(_cells(row).values()))
        self.rows.append(row)

    def finish(self) -> dict[str, Any]:
        """For one reading or more, whether or not the scan came to its end. Gives the summary."""
        scan, plan = self._scan, self._scan.plan
        rows = scan.with_model(self.rows)
        steps = {axis: np.array([row.step[axis] for row in rows]) for axis in plan.varying}
        measured = np.array([row.reading.power_db for row in rows])
        model = None if scan.receiver_m is None else np.array([row.model_db for row in rows])
        unit = rows[0].reading.unit
        warnings = list(dict.fromkeys(warning for row in rows for warning in row.warnings))
        if not any(row.reading.found for row in rows):
            warnings.append(_UNHEARD)
        elif "carrier_hz" in steps and (unheard := sum(not row.reading.found for row in rows)):
            warnings.append(
                f"{unheard} of {len(rows)} readings found no tone, so they show noise and not the surface's bandwidth. "
                "Does the source follow the carrier?"
            )
        elif plan.steers and model is not None and np.ptp(measured) < _FLAT_DB and np.ptp(model) > _SHAPED_DB:
            warnings.append(_FLAT)
        summary = self.manifest | {
            "simulated_devices": list(scan.simulated_devices),
            "readings": len(rows),
            "planned": len(plan),
            "unit": unit,
            "receiver_m": None if scan.receiver_m is None else scan.receiver_m.tolist(),
            "measured": _peak(steps, measured),
            "model": None if model is None or np.ptp(model) == 0 else _peak(steps, model),
            "warnings": warnings,
        }
        lines = [_line(_cells(rows[0])), *(_line(_cells(row).values()) for row in rows)]
        self.write(TABLE, "".join(lines))
        self.write(SUMMARY, json.dumps(summary, indent=1))
        labels = {"value": "the receiver's azimuth from the surface (degrees)"} if plan.orbit else {}
        clipped = np.array([row.reading.clipped for row in rows])
        draw_scan(
            self.path / PICTURE, _title(summary), steps, measured, model, clipped, unit, labels, reading_word(summary)
        )
        return summary

    def _begin(self, first: ScanRow) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        with (self.path / TABLE).open("x", encoding="utf-8", newline="") as table:  # even if another scan came first
            table.write(_line(_cells(first)))
        self.begin("scan", self._scan.config, seed=self._scan.seed, mode=self._scan.mode)
        if held := self._scan.held:
            self.write("pattern.csv", "".join(map(_line, held.states.tolist())))


def _cells(row: ScanRow) -> dict[str, Any]:
    """Numbers and the unit alone, so nothing needs quoting."""
    return {key: value for key, value in row.to_json().items() if key != "warnings"}


def _line(cells: Iterable[Any]) -> str:
    return ",".join(cell if isinstance(cell, str) else "" if cell is None else f"{cell:.12g}" for cell in cells) + "\n"


def _title(summary: dict[str, Any]) -> str:
    title = summary["name"]
    if summary["simulated_devices"]:
        title += f" (simulated: {', '.join(summary['simulated_devices'])})"
    if summary["readings"] < summary["planned"]:
        title += f", stopped after {summary['readings']} of {summary['planned']} readings"
    return title


def _peak(steps: dict[str, Real], levels_db: Real) -> dict[str, Any]:
    """The highest level, where it lies, and how wide it is along each axis."""
    top, widths = int(levels_db.argmax()), {}
    for axis, along in steps.items():
        cut = np.ones(len(along), bool)
        for other in steps.keys() - {axis}:
            cut &= steps[other] == steps[other][top]
        order = np.argsort(along[cut])
        widths[axis] = half_power_width(along[cut][order], levels_db[cut][order])
    at = {axis: float(along[top]) for axis, along in steps.items()}
    return {"peak_db": float(levels_db[top]), "at": at, "half_power_width": widths}


def half_power_width(along: Real, levels_db: Real) -> float | None:
    """Between the first crossings on either side of the peak, if the scan has both and a step between them."""
    top, edges = int(levels_db.argmax()), []
    half_db = levels_db[top] - _HALF_POWER_DB
    if np.count_nonzero(levels_db[max(top - 1, 0) : top + 2] >= half_db) < 2:
        return None
    for outward in (slice(top, None, -1), slice(top, None)):
        places, levels = along[outward], levels_db[outward]
        if not (below := np.flatnonzero(levels < half_db)).size:
            return None
        crossing = [below[0], below[0] - 1]
        edges.append(float(np.interp(half_db, levels[crossing], places[crossing])))
    return edges[1] - edges[0]
