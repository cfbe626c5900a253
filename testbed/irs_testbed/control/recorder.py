"""Writing a run down as it happens. docs/reference/records.md describes the folder."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Any

from irs_drivers.errors import InputError
from irs_testbed.control.cycle.results import Cycle, every_capture
from irs_testbed.files.bench import Config
from irs_testbed.files.calibration import Calibration
from irs_testbed.files.disk import now, writing
from irs_testbed.files.records.captures import write_captures
from irs_testbed.files.records.folder import Folder
from irs_testbed.files.records.run import CAPTURES, CYCLES, END, LISTENED, READINGS, RECORDINGS
from irs_testbed.files.records.soundings import excitation_json, write_channel
from irs_testbed.files.survey.stored import Survey
from irs_testbed.method.estimation.capture import Capture, sha256
from irs_testbed.method.trial import Trial
from irs_testbed.method.units import pairs


class Recorder:
    def __init__(self, path: Path) -> None:
        self._folder, self._begun = Folder(path), False
        self._folder.refuse_used()
        self.unaligned: list[list[int]] = []
        """The radios that this cycle had to align."""
        self.shortest_slots_s: dict[str, float] = {}
        """For each link on which a sounding has found that the devices can record."""
        self._cycle: int | None = None
        self._loose: list[Capture] = []
        self._survey: str | None = None
        self._cycles = self._steps = self._trials = 0
        self._surveys, self._calibrations = count(1), count(1)

    def begin(self, config: Config, **facts: Any) -> None:
        with writing(self._folder.path):
            (self._folder.path / CAPTURES).mkdir(parents=True)  # fails for the second of two runs that race
        self._begun = True
        self._folder.begin("run", config, **facts)

    def add(self, trial: Trial) -> None:
        """A line for each user who was measured."""
        where = {"cycle": self._cycle, "measurement": self._trials}
        states = None if trial.states is None else trial.states.tolist()
        weights = {"weights": None if trial.weights is None else pairs(trial.weights)}
        played = {"excitation": excitation_json(trial.excitation)} if trial.excitation else {}
        for user, capture in enumerate(trial.captures):
            if capture:
                self._folder.append(LISTENED, where | {"user": user, "states": states} | played)
                self._loose.append(capture)
        for user, capture in enumerate(trial.recordings):
            if capture:
                self._save(stem := f"terminal-{self._trials:06d}-{user}", [capture])
                kept = {"user": user, "file": stem, "sha256": sha256([capture]), "states": states}
                self._folder.append(RECORDINGS, where | kept | weights | played)
        for user, reading in enumerate(trial.readings):
            if reading:
                self._folder.append(READINGS, where | {"user": user} | asdict(reading) | weights | {"states": states})
        self._trials += 1
        if self._cycle is None:
            self._save_loose()

    def keep_calibration(self, calibration: Calibration, name: str = "") -> None:
        """One that was made during the run gets a number."""
        self._folder.write(
            name or f"calibration-{next(self._calibrations)}.json", calibration.model_dump_json(indent=1)
        )

    def keep_survey(self, survey: Survey) -> None:
        """One that was made during the run. The cycles after it name its file."""
        self._survey = f"survey-{next(self._surveys)}.json"
        survey.save(self._folder.path / self._survey)

    def begin_cycle(self, number: int) -> None:
        self._save_loose()
        self._cycle, self.unaligned = number, []

    def end_cycle(self, cycle: Cycle, **context: Any) -> None:
        """`context` is what a replay must know besides."""
        self._cycle, self._loose = None, []
        if captures := every_capture(cycle):
            self._save(f"{cycle.number:06d}", captures)
        for user, result in enumerate(cycle.users):
            if result.channel:
                write_channel(self._folder.path, cycle.number, user, result.channel)
        context |= {"unaligned": self.unaligned, "survey": self._survey, "shortest_slots_s": self.shortest_slots_s}
        self._folder.append(CYCLES, cycle.to_json() | {"context": context})
        self._cycles += 1

    def end(self, error: BaseException | None) -> None:
        """A record without this file is of a run that was killed, or that filled the disk."""
        if not self._begun:
            return
        status = "done" if error is None else "failed" if isinstance(error, Exception) else "interrupted"
        message = "\n".join([str(error), *getattr(error, "__notes__", [])]) if error else None
        ending = {"status": status, "error": message, "cycles": self._cycles, "ended": now()}
        ignored = (InputError,) if error else ()  # a full disk must not hide the first error
        with suppress(*ignored):
            self._folder.write(END, json.dumps(ending))
            self._save_loose()

    def _save_loose(self) -> None:
        """The captures of a step outside any cycle, or of a cycle that did not finish."""
        loose, self._loose = self._loose, []
        if loose:
            self._save(f"step-{self._steps:06d}", loose)
            self._steps += 1

    def _save(self, stem: str, captures: Sequence[Capture]) -> None:
        with writing(self._folder.path):
            write_captures(self._folder.path / CAPTURES / stem, captures)
