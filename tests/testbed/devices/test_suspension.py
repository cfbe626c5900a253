"""Ctrl-Z, and the pause of every transmitter that comes before it."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from irs_drivers.pausing import all_paused
from irs_testbed import Bench, DeviceError
from support.analysers import front_panel
from support.common import cli, eventually
from support.lab import QUICK, open_lab

HOLDING = """if True:
    import signal, sys
    signal.signal(signal.SIGTSTP, signal.SIG_DFL)
    from irs_testbed import Bench
    with Bench("lab.toml") as bench:
        bench.cycle()
        print(flush=True)
        sys.stdin.readline()
        print(bench.measure().found, set(bench.health().values()))
"""
PATIENT = {"method.probes": 4, "surface.rows": 4, "surface.columns": 4}


@contextmanager
def job(**placing):
    command, pipes = [sys.executable, "-c", HOLDING], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes, **placing) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("bench", ["pluto-single", "horn"])
def test_ctrl_z_falls_silent_before_it_stops_and_fg_carries_on(bench):
    with open_lab(bench, PATIENT) as lab, job(process_group=0) as process:
        sender = "meter" if lab.meters else "radio0"
        for _ in range(2):
            eventually(lambda: sender in lab.on_air())
            process.send_signal(signal.SIGTSTP)
            assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1]) and not lab.on_air()
            process.send_signal(signal.SIGCONT)
        assert process.communicate("\n", timeout=60)[0] == "True {'ok'}\n"


def test_ctrl_z_does_nothing_where_no_shell_could_continue_the_program():
    with open_lab("horn", PATIENT), job(start_new_session=True) as process:
        process.send_signal(signal.SIGTSTP)
        assert process.communicate("\n", timeout=60)[0] == "True {'ok'}\n"


@pytest.mark.parametrize("shared_clock", [False, True])
def test_a_pause_sends_nothing_and_changes_no_reading(shared_clock):
    keys = PATIENT | {"base_station.shared_clock": shared_clock, "sim.reading_snr_db": 60}
    with Bench("pluto-2x2", keys, mode="emulated") as bench:
        chips = [device.chip for name, device in bench._parts.fakes.items() if name.startswith("radio")]
        bench.cycle()
        before = bench.measure().power_db
        with all_paused(pytest.fail):
            assert not any(chip.emission().any() for chip in chips)
        assert bench.measure().power_db == pytest.approx(before, abs=0.3) and set(bench.health().values()) == {"ok"}


@pytest.mark.parametrize("bench", ["pluto-single", "horn"])
def test_safe_during_a_pause_keeps_the_transmitter_off(bench):
    with open_lab(bench, PATIENT) as lab, Bench("lab.toml") as opened:
        opened.cycle()
        with all_paused(pytest.fail):
            assert subprocess.run([sys.executable, "-m", "irs_testbed", "safe", "lab.toml"]).returncode == 0
        assert not lab.on_air()
        with pytest.raises(DeviceError, match="silenced"):
            opened.measure()


@pytest.mark.parametrize("bench", ["pluto-single", "horn"])
def test_a_pause_does_not_undo_a_silencing_that_left_no_word(bench, monkeypatch):
    monkeypatch.setattr("irs_testbed.devices.silencing.request_stop", lambda identity: None)
    with open_lab(bench, PATIENT) as lab, Bench("lab.toml") as opened:
        opened.cycle()
        cli("safe", "lab.toml")
        with all_paused(pytest.fail):
            pass
        assert not lab.on_air()
        with pytest.raises(DeviceError, match="silenced"):
            opened.measure()


def test_an_analyser_that_somebody_used_during_a_pause_is_set_up_before_it_sends():
    with open_lab("horn", PATIENT) as lab, Bench("lab.toml") as bench:
        bench.measure()
        with all_paused(pytest.fail):
            front_panel(meter := lab.meters["meter"], "SOUR:POW 10")
            meter.analyser.emitted.clear()
        assert bench.measure().found and {each.power_dbm for each in meter.analyser.emitted} == {-20}


def test_a_radio_that_cannot_be_paused_is_named_and_the_others_fall_silent():
    with open_lab("pluto-single", QUICK) as lab, Bench("lab.toml") as bench:
        bench.cycle()
        lab.radios["terminal"].inject("vanish")
        complaints = []
        with all_paused(complaints.append):
            assert "radio0" not in lab.on_air()
        lab.radios["terminal"].heal()
        assert f"{lab.radios['terminal'].address} could not be silenced" in str(*complaints) and bench.measure().found


class Sender:
    """A lab's own radio, with no member but those of the release."""

    name, serial, tunings, values = "sender", "1", 1, np.zeros(2)

    def open(self): ...
    def check(self): ...
    def capture(self): ...
    def close(self): ...

    def transmit(self, values):
        self.values = values


def test_a_labs_own_radio_is_muted_but_only_once_its_meter_function_has_returned():
    radio, reading, paused, heard = Sender(), threading.Event(), threading.Event(), []

    def meter():
        reading.set()
        paused.wait(0.2)
        heard.append(radio.values.any())
        return -40

    with Bench("pluto-single", PATIENT | {"radio.allow_transmit": True}, radios=[radio], meter=meter) as bench:
        bench.apply(bench.design([3.8, -1, 1.2]))
        (measuring := threading.Thread(target=bench.measure)).start()
        reading.wait(60)
        with all_paused(pytest.fail):
            paused.set()
            assert heard == [True] and not radio.values.any()
        measuring.join()
        assert radio.values.any()
