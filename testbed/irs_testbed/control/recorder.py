"""Writing a run down as it happens. docs/records.md describes the folder."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from irs_drivers.errors import InputError
from irs_testbed.control.results import Cycle
from irs_testbed.devices.opening import Parts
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
from irs_testbed.files.records.run import CAPTURES, CYCLES, END, READINGS
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.measurement import Reading
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.units import pairs


class Recorder:
    """Stands between the controller and the devices."""

    def __init__(self, folder: Path) -> None:
        refuse_used(folder)
        self._folder, self._begun = folder, False
        self._cycle: int | None = None
        self._states: Integers | None = None
        self._weights: Complex | None = None
        self._context: dict[str, Any] = {}
        self._loose: list[Capture] = []
        self._cycles = self._steps = 0

    def begin(self, parts: Parts, seed: int, mode: str, custom: Mapping[str, object]) -> "Recorder":
        self._rig = rig = parts.rig
        radios = {radio.name: radio.serial for radio in parts.transmitters}
        boards = {board.link: board.identity for board in rig.surface.boards}
        names = {role: getattr(each, "__name__", type(each).__name__) for role, each in custom.items() if each}
        mode = mode if mode != "configured" else "simulated" if parts.simulation else "hardware"
        described = manifest("run", parts.config.name, seed=seed, mode=mode, devices=radios | boards, custom=names)
        with writing(self._folder):
            (self._folder / CAPTURES).mkdir(parents=True)  # fails for the second of two runs that race
            self._begun = True
            write_whole(self._folder / BENCH, bench_text(parts.config, self._folder))
            if parts.calibration:
                write_whole(self._folder / "calibration.json", parts.calibration.model_dump_json(indent=1))
            write_whole(self._folder / MANIFEST, json.dumps(described, indent=1))
        return self

    @property
    def can_read(self) -> bool:
        return self._rig.can_read

    def begin_alignment(self) -> list[list[int]]:
        self._context["unaligned"] = radios = self._rig.begin_alignment()
        return radios

    def align(self, turns: Complex) -> None:
        self._rig.align(turns)

    def show(self, states: Integers) -> None:
        self._rig.show(states)
        self._states = states

    def send(self, weights: Complex) -> None:
        self._rig.send(weights)
        self._weights = weights

    def capture(self) -> Capture:
        capture = self._rig.capture()[0]
        if self._cycle is None:
            self._write_step([capture])
        else:
            self._loose.append(capture)
        return [capture]

    def read(self) -> Reading:
        reading = self._rig.read()[0]
        states = None if self._states is None else self._states.tolist()
        weights = None if self._weights is None else pairs(self._weights)
        with writing(self._folder):
            append_line(
                self._folder / READINGS, {"cycle": self._cycle, **asdict(reading), "weights": weights, "states": states}
            )
        return [reading]

    def begin_cycle(self, number: int) -> None:
        self._save_loose()
        self._cycle, self._context = number, {"can_read": self.can_read, "unaligned": []}

    def end_cycle(self, cycle: Cycle, *, given: bool) -> None:
        self._cycle, self._loose = None, []
        with writing(self._folder):
            write_captures(self._folder / CAPTURES / f"{cycle.number:06d}", cycle.captures)
            append_line(self._folder / CYCLES, cycle.to_json() | {"context": self._context | {"given": given}})
        self._cycles += 1

    def end(self, error: BaseException | None) -> None:
        """A record without this file is of a run that was killed, or that filled the disk."""
        if not self._begun:
            return
        status = "done" if error is None else "failed" if isinstance(error, Exception) else "interrupted"
        message = "\n".join([str(error), *getattr(error, "__notes__", [])]) if error else None
        with suppress(*[InputError] * (error is not None)), writing(self._folder):
            write_whole(
                self._folder / END,
                json.dumps({"status": status, "error": message, "cycles": self._cycles, "ended": now()}),
            )
            self._save_loose()

    def _save_loose(self) -> None:
        """The captures of a cycle that did not finish."""
        loose, self._loose = self._loose, []
        if loose:
            self._write_step(loose)

    def _write_step(self, captures: list[Capture]) -> None:
        with writing(self._folder):
            write_captures(self._folder / CAPTURES / f"step-{self._steps:06d}", captures)
        self._steps += 1
