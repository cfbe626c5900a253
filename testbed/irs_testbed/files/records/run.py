"""Reading the record of a run."""

import itertools
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.records.captures import read_captures
from irs_testbed.files.records.folder import Folder, Line
from irs_testbed.files.records.shapes import CaptureLine, CycleLine, ReadingLine, RecordingLine
from irs_testbed.files.records.soundings import excitation_of
from irs_testbed.method.estimation.capture import Capture, sha256
from irs_testbed.method.model import Reading
from irs_testbed.method.trial import Trial

CYCLES, READINGS, LISTENED, CAPTURES, END = "cycles.jsonl", "readings.jsonl", "captures.jsonl", "captures", "end.json"
RECORDINGS = "recordings.jsonl"


@dataclass(frozen=True, eq=False)
class Recorded:
    """One finished cycle."""

    line: Line
    captures: list[list[Capture]]
    """For each user."""
    trials: list[Trial]


class Run(Folder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        if self.manifest["kind"] != "run":
            raise InputError(f"{path} is the record of a {self.manifest['kind']}, not of a run.")

    @property
    def simulated_devices(self) -> tuple[str, ...]:
        """The first release did not list them, but its mode and its devices' names tell."""
        if "simulated_devices" in self.manifest:
            return tuple(self.manifest["simulated_devices"])
        mode = self.manifest["mode"]
        radios = () if mode == "hardware" else ("radios", "terminal")
        return (*radios, "board") if mode == "emulated" or "sim" in self.manifest["devices"] else radios

    def ending(self) -> Line:
        with suppress(OSError, ValueError, RecursionError, KeyError, TypeError):
            ending = json.loads((self.path / END).read_text("utf-8"))
            return {"status": str(ending["status"]), "error": ending["error"]}
        return {"status": "unfinished", "error": "The run was killed, filled the disk, or is still going."}

    def cycles(self) -> Iterator[tuple[Line, list[Line]]]:
        """Each finished cycle, with its readings."""
        readings = _Journal(self.entries(READINGS, ReadingLine))
        for cycle in self.entries(CYCLES, CycleLine):
            yield cycle, readings.of(cycle["cycle"])

    def captures(self, cycle: int) -> list[Capture]:
        """User by user."""
        return read_captures(self.path / CAPTURES / f"{cycle:06d}")

    def captures_by_user(self, line: Line, users: int) -> list[list[Capture]]:
        """Of this cycle."""
        listened = _Journal(self.entries(LISTENED, CaptureLine)).of(line["cycle"])
        return self._recorded(line, listened, [], users).captures

    def recorded(self, users: int) -> Iterator[Recorded]:
        """Each finished cycle, with all that it measured."""
        listened = _Journal(self.entries(LISTENED, CaptureLine))
        recordings = _Journal(self.entries(RECORDINGS, RecordingLine))
        for line, readings in self.cycles():
            at_users = [*readings, *map(self._with_recording, recordings.of(line["cycle"]))]
            yield self._recorded(line, listened.of(line["cycle"]), at_users, users)

    def _recorded(self, line: Line, listened: list[Line], at_users: list[Line], users: int) -> Recorded:
        number = line["cycle"]
        captures = self.captures(number) if line["capture_sha256"] else []
        if captures and sha256(captures) != line["capture_sha256"]:
            raise InputError(f"The captures of cycle {number} in {self.path} are not the ones that were recorded.")
        try:
            return _gathered(line, captures, listened, at_users, users)
        except (ValueError, TypeError, IndexError):
            raise InputError(f"The measurements of cycle {number} in {self.path} are damaged.") from None

    def _with_recording(self, entry: Line) -> Line:
        captures = read_captures(self.path / CAPTURES / Path(entry["file"]).name)
        if sha256(captures) != entry["sha256"]:
            raise InputError(f"The samples of {entry['file']} in {self.path} are not the ones that were recorded.")
        return entry | {"result": captures[0]}


class _Journal:
    """The lines of one file, cycle by cycle in rising order, without holding them all."""

    def __init__(self, lines: Iterator[Line]) -> None:
        inside = (line for line in lines if line["cycle"] is not None)
        self._groups = (
            (number, list(lines)) for number, lines in itertools.groupby(inside, lambda line: line["cycle"])
        )
        self._number, self._lines = -1, list[Line]()

    def of(self, cycle: int) -> list[Line]:
        while self._number < cycle:
            self._number, self._lines = next(self._groups, (cycle, []))
        return self._lines if self._number == cycle else []


def _gathered(line: Line, captures: list[Capture], listened: list[Line], at_users: list[Line], users: int) -> Recorded:
    """Captures that were given to a cycle, or that the first release took, have no lines of their own."""
    listened = listened or [{"states": None, "user": line["context"].get("given_user", 0)} for _ in captures]
    by_user: list[list[Capture]] = [[] for _ in range(users)]
    for entry, capture in zip(sorted(listened, key=_user_of), captures, strict=True):
        by_user[_user_of(entry)].append(capture)
        entry["result"] = capture
    for entry in (each for each in at_users if "result" not in each):
        stored = {field.name: entry[field.name] for field in fields(Reading) if field.name in entry}
        entry["result"] = replace(Reading(**stored), warnings=tuple(entry.get("warnings", ())))
    trials = []
    for _, together in itertools.groupby([*listened, *at_users], lambda entry: entry.get("measurement", id(entry))):
        results: list[Any] = [None] * users
        for entry in together:
            results[_user_of(entry)] = entry["result"]
        states = None if entry.get("states") is None else np.array(entry["states"])
        excitation = excitation_of(entry["excitation"]) if entry.get("excitation") else None
        if "weights" not in entry:
            trials.append(Trial(states, captures=results, excitation=excitation))
        elif excitation:
            trials.append(Trial(None, np.array(entry["weights"]) @ [1, 1j], excitation=excitation, recordings=results))
        else:
            trials.append(Trial(states, np.array(entry["weights"]) @ [1, 1j], readings=results))
    return Recorded(line, by_user, trials)


def _user_of(entry: Line) -> int:
    return entry.get("user", 0)
