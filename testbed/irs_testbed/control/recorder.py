"""Writing a run down as it happens. docs/records.md describes the folder."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from irs_drivers.errors import InputError
from irs_testbed.control.cycle import Request
from irs_testbed.control.results import Cycle, every_capture
from irs_testbed.devices.opening import Parts
from irs_testbed.devices.rig import Preview
from irs_testbed.devices.surface import Work
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.places import position_of
from irs_testbed.files.records.captures import write_captures
from irs_testbed.files.records.folder import (
    BENCH,
    MANIFEST,
    append_line,
    bench_text,
    manifest,
    now,
    refuse_used,
    write_whole,
    writing,
)
from irs_testbed.files.records.run import CAPTURES, CYCLES, END, LISTENED, READINGS
from irs_testbed.files.survey.stored import Survey
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.measurement import Reading
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.units import pairs


class Recorder:
    """Stands between the cycle and the devices."""

    def __init__(self, folder: Path) -> None:
        refuse_used(folder)
        self._folder, self._begun = folder, False
        self._cycle: int | None = None
        self._states: Integers | None = None
        self._weights: Complex | None = None
        self._unaligned: list[list[int]] = []
        self._loose: list[Capture] = []
        self._survey: str | None = None
        self._cycles = self._steps = self._measurements = self._surveys = 0

    def begin(self, parts: Parts, config: Config, seed: int, mode: str, custom: Mapping[str, object]) -> "Recorder":
        self._rig = parts.rig
        devices = {device.name: device.serial for device in parts.transmitters}
        devices |= {board.link: board.identity for board in parts.rig.surface.boards}
        names = {role: getattr(each, "__name__", type(each).__name__) for role, each in custom.items() if each}
        if mode == "configured":
            mode = "simulated" if parts.simulation else "hardware"
        facts = {"seed": seed, "mode": mode, "simulated_devices": parts.simulated, "devices": devices, "custom": names}
        with writing(self._folder):
            (self._folder / CAPTURES).mkdir(parents=True)  # fails for the second of two runs that race
            self._begun = True
            write_whole(self._folder / BENCH, bench_text(config, self._folder))
            if parts.calibration:
                write_whole(self._folder / "calibration.json", parts.calibration.model_dump_json(indent=1))
            write_whole(self._folder / MANIFEST, json.dumps(manifest("run", parts.config.name, **facts), indent=1))
        return self

    @property
    def can_read(self) -> bool:
        return self._rig.can_read

    def begin_alignment(self) -> list[list[int]]:
        radios = self._rig.begin_alignment()
        self._unaligned = radios or self._unaligned
        return radios

    def align(self, turns: Complex) -> None:
        self._rig.align(turns)

    def show(self, states: Integers, meanwhile: Sequence[Work] = ()) -> None:
        self._rig.show(states, meanwhile)
        self._states = states

    def send(self, weights: Complex) -> None:
        self._rig.send(weights)
        self._weights = weights

    def capture(self, states: Integers | None = None, preview: Preview | None = None) -> list[Capture | None]:
        captures = self._rig.capture(states, preview)
        self._journal(LISTENED, states, [{} if capture else None for capture in captures])
        self._loose += filter(None, captures)
        if self._cycle is None:
            self._save_loose()
        return captures

    def read(self, states: Integers | None = None) -> list[Reading | None]:
        readings = self._rig.read(states)
        weights = None if self._weights is None else pairs(self._weights)
        self._journal(
            READINGS, states, [asdict(reading) | {"weights": weights} if reading else None for reading in readings]
        )
        return readings

    def keep_survey(self, survey: Survey) -> None:
        """One that was made during the run. The cycles after it name its file."""
        self._surveys += 1
        self._survey = f"survey-{self._surveys}.json"
        survey.save(self._folder / self._survey)

    def begin_cycle(self, number: int) -> None:
        self._save_loose()
        self._cycle, self._unaligned = number, []

    def end_cycle(self, cycle: Cycle, request: Request) -> None:
        self._cycle, self._loose = None, []
        config = self._rig.config
        context = {
            "can_read": self.can_read,
            "unaligned": self._unaligned,
            "survey": self._survey,
            "given": request.captures is not None,
            "places": request.places
            and [None if place is None else position_of(config, place).tolist() for place in request.places],
        }
        with writing(self._folder):
            if captures := every_capture(cycle):
                write_captures(self._folder / CAPTURES / f"{cycle.number:06d}", captures)
            append_line(self._folder / CYCLES, cycle.to_json() | {"context": context})
        self._cycles += 1

    def end(self, error: BaseException | None) -> None:
        """A record without this file is of a run that was killed, or that filled the disk."""
        if not self._begun:
            return
        status = "done" if error is None else "failed" if isinstance(error, Exception) else "interrupted"
        message = "\n".join([str(error), *getattr(error, "__notes__", [])]) if error else None
        ending = {"status": status, "error": message, "cycles": self._cycles, "ended": now()}
        ignored = (InputError,) if error else ()  # a full disk must not hide the first error
        with suppress(*ignored), writing(self._folder):
            write_whole(self._folder / END, json.dumps(ending))
            self._save_loose()

    def _journal(self, name: str, states: Integers | None, entries: Sequence[dict[str, Any] | None]) -> None:
        """A line for each user who was measured."""
        self._states = self._states if states is None else states
        shown = None if self._states is None else self._states.tolist()
        with writing(self._folder):
            for user, entry in enumerate(entries):
                if entry is not None:
                    where = {"cycle": self._cycle, "measurement": self._measurements, "user": user}
                    append_line(self._folder / name, where | entry | {"states": shown})
        self._measurements += 1

    def _save_loose(self) -> None:
        """The captures of a script's own step, or of a cycle that did not finish."""
        loose, self._loose = self._loose, []
        if loose:
            with writing(self._folder):
                write_captures(self._folder / CAPTURES / f"step-{self._steps:06d}", loose)
            self._steps += 1
