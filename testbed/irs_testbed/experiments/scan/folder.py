"""What a scan leaves behind: each reading as soon as it is taken, and at the end a picture and a summary."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from irs_testbed.display.plots.scan import draw_scan
from irs_testbed.display.summary import reading_word
from irs_testbed.experiments.scan.lobe import Lobe, ignores_the_pattern, main_lobe
from irs_testbed.experiments.scan.running import Scan, ScanRow
from irs_testbed.files.disk import writing
from irs_testbed.files.records.folder import Folder
from irs_testbed.method.ndarrays import Real

TABLE, PICTURE, SUMMARY = "scan.csv", "scan.png", "scan.json"
_UNHEARD = "No reading found a tone. Check the cables, and that the source is on and at the carrier."
_FLAT = (
    "The readings hardly follow the pattern. Check that the board switches, "
    "and that the receiver sees the surface, and not just the source or noise."
)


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
        is_cut_short = len({tuple(row.step.values()) for row in rows}) < plan.distinct_steps
        is_beside = scan.misses_the_beam(rows)
        is_flat = plan.steers and model is not None and ignores_the_pattern(measured, model, has_beam=not is_beside)
        if not any(row.reading.found for row in rows):
            warnings.append(_UNHEARD)
        elif "carrier_hz" in steps and (unheard := sum(not row.reading.found for row in rows)):
            warnings.append(
                f"{unheard} of {len(rows)} readings found no tone, so they show noise and not the surface's bandwidth. "
                "Does the source follow the carrier?"
            )
        elif is_flat:
            warnings.append(_FLAT)
        highest, doubted = rows[measured.argmax()].reading, is_cut_short or is_beside
        early = "the scan stopped before it reached the beam" if is_cut_short and is_beside else None
        reasons = {
            "the peak is overloaded": highest.clipped,
            "no tone was found at the peak": not highest.found,
            "the readings hardly follow the pattern": is_flat,
        }
        why_not = next((reason for reason, holds in reasons.items() if holds), early)
        summary = self.manifest | {
            "simulated_devices": list(scan.simulated_devices),
            "readings": len(rows),
            "planned": len(plan),
            "unit": unit,
            "receiver_m": None if scan.receiver_m is None else scan.receiver_m.tolist(),
            "measured": _peak(steps, measured, why_not, doubted),
            "model": _peak(steps, model, early, doubted) if model is not None and np.ptp(model) else None,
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


def _peak(steps: dict[str, Real], levels_db: Real, why_not: str | None, may_be_side_lobe: bool) -> dict[str, Any]:
    """The highest level, where it lies, and how wide it is along each axis, unless there is a reason `why_not`."""
    top, lobes = int(levels_db.argmax()), dict.fromkeys(steps, Lobe(why_not=why_not))
    for axis, along in {} if why_not else steps.items():
        cut = np.ones(len(along), bool)
        for other in steps.keys() - {axis}:
            cut &= steps[other] == steps[other][top]
        lobes[axis] = main_lobe(along[cut], levels_db[cut], may_turn=axis == "value", may_be_side_lobe=may_be_side_lobe)
    return {
        "peak_db": float(levels_db[top]),
        "at": {axis: float(along[top]) for axis, along in steps.items()},
        "half_power_width": {axis: lobe.width for axis, lobe in lobes.items()},
        "why_no_width": {axis: lobe.why_not for axis, lobe in lobes.items()},
    }
