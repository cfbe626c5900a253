"""A scan's folder. The journal is for going on, and the table and the summary are for people and their scripts."""

import csv
import json
from collections.abc import Iterable
from typing import Any

from irs_drivers.errors import InputError
from irs_testbed.files.disk import reading, writing
from irs_testbed.files.records.folder import SCAN_SUMMARY, Line
from irs_testbed.files.records.job import JobFolder
from irs_testbed.files.records.shapes import ScanLine, ScanStepLine, ScanSummary

TABLE, PICTURE, PATTERN = "scan.csv", "scan.png", "pattern.csv"
_ONLY_TO_RESUME = ("axes", "held")


class ScanFolder(JobFolder):
    kind, journal = "scan", "steps.jsonl"

    def reopen(self, planned: int) -> dict[int, Line]:
        """The rows so far, by their steps' numbers."""
        lines = self.entries(self.journal, ScanStepLine)
        rows = {line["step"]: line["row"] for line in lines if line["step"] < planned}
        self._write_table([rows[number] for number in sorted(rows)])
        self._write_pattern()
        return rows

    def add(self, number: int, row: Line) -> None:
        with writing(self.path):
            for name in (SCAN_SUMMARY, PICTURE):  # those of an earlier ending no longer hold
                (self.path / name).unlink(missing_ok=True)
        self.append(self.journal, {"step": number, "row": row})
        with writing(self.path), (self.path / TABLE).open("a", encoding="utf-8", newline="") as table:
            if not table.tell():
                self._write_pattern()
                table.write(_line(_cells(row)))
            table.write(_line(_cells(row).values()))

    def finish(self, rows: list[Line], summary: Line) -> Line:
        """Gives the summary as it is stored."""
        summary = {key: value for key, value in self.manifest.items() if key not in _ONLY_TO_RESUME} | summary
        self._write_table(rows)
        self.write(SCAN_SUMMARY, json.dumps(summary, indent=1))
        return summary

    def read(self) -> tuple[list[Line], Line]:
        """The table's rows and the summary, of any release. A scan that was killed has found no peak."""
        if (path := self.path / SCAN_SUMMARY).exists():
            with reading(path):
                summary = ScanSummary.read(path.read_bytes(), str(path))
            summary.setdefault("varying", list(summary["measured"]["at"]))
            return self._rows(summary["varying"]), summary
        about: Line = {"varying": [], "planned": 0, "simulated_devices": []} | self.manifest
        rows = self._rows(about["varying"]) if (self.path / TABLE).exists() else []
        warnings = [each for line in self.entries(self.journal, ScanStepLine) for each in line["row"]["warnings"]]
        return rows, about | {"readings": len(rows), "measured": None, "model": None, "warnings": warnings}

    def _rows(self, axes: list[str]) -> list[Line]:
        with reading(path := self.path / TABLE):
            *lines, _ = path.read_text("utf-8", "replace").split("\n")  # the last is empty, or was cut off in writing
        rows = list[Line]()
        try:
            for cells in csv.DictReader(lines):
                row = {key: cell if key == "unit" else float(cell) if cell else None for key, cell in cells.items()}
                if ScanLine.misfit(row) or any(row.get(axis) is None for axis in axes):
                    raise ValueError
                rows.append(row)
        except (ValueError, TypeError, csv.Error):
            raise InputError(f"{path}, line {len(rows) + 2}, is damaged. Delete that line to read the rest.") from None
        return rows

    def _write_table(self, rows: list[Line]) -> None:
        lines = [*(_line(_cells(row)) for row in rows[:1]), *(_line(_cells(row).values()) for row in rows)]
        self.write(TABLE, "".join(lines))

    def _write_pattern(self) -> None:
        if held := self.manifest["held"]:
            self.write(PATTERN, "".join(map(_line, held["states"])))


def _cells(row: Line) -> Line:
    """Numbers and the unit alone, so nothing needs quoting."""
    return {key: value for key, value in row.items() if key != "warnings"}


def _line(cells: Iterable[Any]) -> str:
    return ",".join(cell if isinstance(cell, str) else "" if cell is None else f"{cell:.12g}" for cell in cells) + "\n"
