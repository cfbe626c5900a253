"""Reading the record of a run."""

import itertools
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from irs_drivers.errors import InputError
from irs_testbed.files.bench import Config, load_config
from irs_testbed.files.records.captures import read_captures
from irs_testbed.files.records.folder import BENCH, read_lines, read_manifest
from irs_testbed.method.estimation.capture import Capture

CYCLES, READINGS, CAPTURES, END = "cycles.jsonl", "readings.jsonl", "captures", "end.json"
Line = dict[str, Any]


class Run:
    def __init__(self, folder: Path) -> None:
        self.folder, self.manifest = folder, read_manifest(folder)
        if self.manifest["kind"] != "run":
            raise InputError(f"{folder} is the record of a {self.manifest['kind']}, not of a run.")

    def config(self, overrides: Mapping[str, Any] | None = None) -> Config:
        return load_config(self.folder / BENCH, overrides)

    def ending(self) -> Line:
        with suppress(OSError, ValueError):
            return json.loads((self.folder / END).read_text("utf-8"))
        return {"status": "unfinished", "error": "The run was killed, filled the disk, or is still going."}

    def cycles(self) -> Iterator[tuple[Line, list[Line]]]:
        """Each finished cycle, with its readings."""
        inside = (line for line in read_lines(self.folder / READINGS) if line["cycle"] is not None)
        groups = ((number, list(lines)) for number, lines in itertools.groupby(inside, lambda line: line["cycle"]))
        number, readings = -1, list[Line]()
        for cycle in read_lines(self.folder / CYCLES):
            while cycle["probes"] and number < cycle["cycle"]:
                number, readings = next(groups, (cycle["cycle"], []))
            yield cycle, readings if number == cycle["cycle"] else []

    def captures(self, cycle: int) -> list[Capture]:
        return read_captures(self.folder / CAPTURES / f"{cycle:06d}")
