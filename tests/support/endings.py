"""Commands that transmit, ended or suspended at a random moment, against emulated devices in this process."""

import json
import os
import random
import select
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from signal import SIGCONT, SIGINT, SIGKILL, SIGTERM, SIGTSTP

from support.lab import open_lab

ENDINGS = {
    "Ctrl-C": [SIGINT],
    "two Ctrl-Cs": [SIGINT, SIGINT],
    "SIGTERM": [SIGTERM],
    "SIGKILL": [SIGKILL],
    "Ctrl-Z and fg": [SIGTSTP, SIGCONT],
    "Ctrl-Z and kill": [SIGTSTP, SIGTERM, SIGCONT],
}
COMMANDS = {
    "run": ("pluto-2x2", "run lab.toml --cycles 2 --json"),
    "steer": ("pluto-single", "steer lab.toml --user 3.8,-1,1.2 --refine --hold-s 0.02 --json"),
    "calibrate": ("pluto-single", "calibrate lab.toml --user 3.8,-1,1.2 --out out/cal.json --json"),
    "doctor": ("pluto-single", "doctor lab.toml --json"),
    "sweep": ("pluto-single", "sweep lab.toml --seeds 2 --out out/sweep --json"),
    "scan": ("horn", "scan lab.toml --azimuth -60:60:3 --out out/scan --json"),
    "survey": ("pluto-single", "survey lab.toml --user 3.8,-1,1.2 --out out/survey.json --json"),
}
"""The bench behind lab.toml, and the arguments."""
_OVERRIDES = {"method.probes": 4, "radio.samples": 1024, "surface.rows": 4, "surface.columns": 4}
_LONGEST_GAP_S, _LONGEST_RUN_S, _POLL_S = 0.03, 60, 0.002


@dataclass
class Tally:
    runs: int = 0
    on_the_air: int = 0
    """Runs in which something was sending when the signal came."""
    failures: list[str] = field(default_factory=list)
    silent_after_kill_s: list[float] = field(default_factory=list)
    stopped_after_ctrl_z_s: list[float] = field(default_factory=list)


@contextmanager
def launcher():
    command = [sys.executable, "-P", Path(__file__).with_name("launcher.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        yield process


def end_at_random(process, command, runs, *, seed=0, patience_s=10, overrides=None):
    """The endings take turns. A run that is over before its signal does not count."""
    bench, line = COMMANDS[command]
    chance, tally = random.Random(seed), Tally()
    with open_lab(bench, _OVERRIDES | (overrides or {})) as lab:
        usual = _Run(process, lab, line)
        usual_status, duration_s = usual.status(), time.monotonic() - usual.began
        assert not usual.has_failed() and not lab.on_air(), usual.errors()
        while tally.runs < runs:
            ending = list(ENDINGS)[(seed + tally.runs) % len(ENDINGS)]
            run = _Run(process, lab, line)
            if run.ends_within(chance.uniform(0, duration_s)):
                duration_s = time.monotonic() - run.began
                trouble = f"undisturbed, it failed: {run.errors()}" if run.status() < 0 or run.has_failed() else None
            else:
                tally.runs += 1
                tally.on_the_air += bool(lab.on_air())
                trouble = _end(run, lab, ENDINGS[ending], chance, tally, patience_s, usual_status)
            if trouble:
                tally.failures.append(f"{command}, run {tally.runs}, {ending}: {trouble}")
    return tally


def _end(run, lab, signals, chance, tally, patience_s, usual_status):
    sent = time.monotonic()
    for count, number in enumerate(signals):
        time.sleep(count * _LONGEST_GAP_S * chance.random() ** 3)
        run.signal(number)
        if number == SIGTSTP and run.stops():
            tally.stopped_after_ctrl_z_s.append(time.monotonic() - sent)
            if sending := lab.on_air():
                run.signal(SIGCONT)
                run.status()
                return f"it stopped with {sorted(sending)} sending"
    status, ending = run.status(), {*signals} - {SIGTSTP, SIGCONT}
    if signals == [SIGKILL]:
        while lab.on_air() and time.monotonic() < sent + patience_s:
            time.sleep(_POLL_S)
        tally.silent_after_kill_s.append(time.monotonic() - sent)
    if sending := lab.on_air():  # after any other signal, the program itself must have seen to it
        return f"it left {sorted(sending)} sending"
    if status not in (usual_status, *(each for number in ending for each in (130, -number))) or run.has_failed():
        return f"exit status {status}: {run.errors()}"
    return None


class _Run:
    """It begins when it first speaks to a transmitter."""

    def __init__(self, process, lab, line):
        shutil.rmtree("out", ignore_errors=True)
        Path("out").mkdir()
        self._replies, self._status = process.stdout, None
        earlier = lab.connections()
        process.stdin.write(json.dumps(line.split()).encode() + b"\n")
        self.pid = int(self._replies.readline())
        while lab.connections() <= earlier and not self.ends_within(_POLL_S):
            pass
        self.began = time.monotonic()

    def ends_within(self, seconds):
        return bool(select.select([self._replies], [], [], seconds)[0])

    def signal(self, number):
        if self._status is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, number)  # as a terminal does

    def stops(self):
        """Waits until it has stopped or ended, and tells which."""
        if not self.ends_within(_LONGEST_RUN_S):
            self.signal(SIGKILL)
        reply = self._replies.readline().strip()
        self._status = None if reply == b"stopped" else int(reply)
        return self._status is None

    def status(self):
        while self._status is None:
            self.stops()
        return self._status

    def has_failed(self):
        """The exit status does not tell: `doctor` misses a calibration, and so short a survey finds fault."""
        return any(word in self.errors() for word in ("Traceback", "Fatal", "error:"))

    def errors(self):
        return Path("errors.txt").read_text()
