"""Sweeps whose points fail, are interrupted, or come from other kinds of bench."""

import csv
import json
import os
import re
import select
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from irs_testbed import Bench
from support.common import COMMAND, ROOT, cli, cli_json, eventually

QUICK = ("--set", "method.probes=1", "--jobs", 1, "--out", "sweep")
VANISHING = '[{device = "board", kind = "vanish", after = 2}]'


def rows():
    return list(csv.DictReader(Path("sweep/results.csv").read_text().splitlines()))


def test_a_failing_point_is_named_recorded_and_passed_and_tried_again_on_resuming():
    sweep = ("sweep", "office", "--vary", "sim.user_position_m=[3,-9,1],[3,-1,1]", *QUICK)
    said = cli(*sweep, status=2).stderr
    assert "1 of 2 points failed" in said and "point 0 (sim.user_position_m = [3, -9, 1], seed 0): A simulated" in said
    failed, passed = first = rows()
    assert "outside sim.walls_m" in failed["error"] and not failed["loss_db"]
    assert not passed["error"] and float(passed["loss_db"]) >= 0
    (line,) = cli_json(*sweep, "--resume", status=2)
    assert (line["done"], line["failed"], line["failure"]["point"]) == (2, 1, 0) and rows() == first
    cli("report", "sweep")


def test_a_bug_costs_one_point_which_keeps_its_finished_cycles_until_it_succeeds(monkeypatch):
    cycle, sweep = Bench.cycle, ("sweep", "paper", "--seeds", 2, "--cycles", 2, *QUICK)

    def buggy(bench, **options):
        result = cycle(bench, **options)
        return result if (bench.seed, result.number) != (0, 1) else 1 / 0

    with monkeypatch.context() as patch:
        patch.setattr(Bench, "cycle", buggy)
        cli(*sweep, status=1)
    assert [row["error"] for row in rows()] == ["", "ZeroDivisionError: division by zero", "", ""]
    assert len(cli_json(*sweep, "--resume")) == 1
    assert [(row["seed"], row["cycle"], row["error"]) for row in rows()] == [(s, c, "") for s in "01" for c in "01"]


def test_a_device_that_is_gone_stops_the_sweep_but_a_fault_of_one_point_does_not():
    said = cli("sweep", "pluto-single", "--seeds", 3, "--set", f"sim.faults={VANISHING}", *QUICK, status=3).stderr
    assert "stopped at point 0 (seed 0)" in said and not Path("sweep/points.jsonl").read_text()
    shutil.rmtree("sweep")
    cli("sweep", "pluto-single", "--vary", f"sim.faults={VANISHING},[]", *QUICK, status=3)
    assert [bool(row["error"]) for row in rows()] == [True, False]


def test_every_output_says_what_was_simulated():
    assert "Simulated: radios, terminal, board." in cli("sweep", "paper", *QUICK).stdout
    assert rows()[0]["simulated_devices"] == "radios terminal board"
    assert json.loads(Path("sweep/manifest.json").read_text())["simulated_devices"] == ["radios", "terminal", "board"]


def test_one_antenna_has_no_direction_and_several_users_have_a_row_each():
    cli("sweep", "horn", *QUICK)
    (row,) = rows()
    assert not row["direction_x"] and row["power_db"] and row["simulated_devices"] == "meter board"
    shutil.rmtree("sweep")
    cli("sweep", "two-users", "--out", "sweep", "--jobs", 1)
    users = cli_json("run", "two-users")[0]["users"]
    assert {row["user"]: float(row["true_sinr_db"]) for row in rows()} == {
        u["name"]: u["true"]["sinr_db"] for u in users
    }


@pytest.mark.parametrize(("bench", "final"), [("room", 0), ("office", 1)])
def test_the_parked_surface_is_read_and_is_not_counted_as_a_probe(bench, final):
    cli("sweep", bench, "--set", "sim.reading_snr_db=60", "--jobs", 1, "--out", "sweep")
    (row,), (ran,) = rows(), cli_json("run", bench, "--set", "sim.reading_snr_db=60")
    assert float(row["true_parked_snr_db"]) == ran["truth"]["parked_snr_db"] < float(row["measured_snr_db"]) - 3
    assert float(row["parked_snr_db"]) == pytest.approx(ran["truth"]["parked_snr_db"], abs=0.5)
    assert int(row["probes"]) == ran["probes"] + final  # a bench that listens must read its design as well


def test_the_report_names_the_points_that_warned():
    overloaded = '[{device = "meter", kind = "overload"}]'
    cli("sweep", "horn", "--vary", "name=<b>", "--vary", f"sim.faults=[],{overloaded}", "--seeds", 2, *QUICK)
    cli("report", "sweep")
    (said,) = re.findall("<li>(.*?)</li>", Path("sweep/report.html").read_text())
    assert said.startswith("At point 2 (name = &quot;&lt;b&gt;&quot;, sim.faults = [{")
    assert "seed 0), and likewise at 3: " in said and "overloaded" in said


def test_a_sweep_that_version_1_began_goes_on():
    samples = ROOT / "tests/samples/v1"
    shutil.copytree(samples / "sweep", "sweep")
    journal, before = Path("sweep/points.jsonl"), rows()
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    cli("sweep", samples / "bench.toml", "--vary", "method.probes=1,4", "--jobs", 1, "--out", "sweep", "--resume")
    old, new = rows()
    assert list(old)[: len(before[0])] == list(before[0]) and before[0].items() <= old.items()
    assert new["method.probes"] == "4" and new["simulated_devices"]


@pytest.mark.parametrize("while_workers_start", [True, False])
def test_two_ctrl_cs_from_a_terminal_give_no_traceback(while_workers_start):
    with subprocess.Popen(
        [COMMAND, "sweep", "paper", "--seeds", "5000", "--jobs", "2", "--json", "--out", "sweep"],
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:  # fmt: skip
        try:
            if while_workers_start:
                eventually(lambda: Path("sweep/bench.toml").exists() or process.poll() is not None, timeout_s=120)
                time.sleep(0.3)
            else:
                assert select.select([process.stdout], [], [], 120)[0], "no point was finished"
            assert process.poll() is None, process.stderr.read()
            for _ in range(2):
                os.killpg(process.pid, signal.SIGINT)
                time.sleep(0.02)
            said = process.communicate(timeout=60)[1]
        finally:
            if process.returncode is None:  # or leaving the block would wait for 5,000 points
                os.killpg(process.pid, signal.SIGKILL)
    assert said.strip() == "Interrupted." and process.returncode in (130, -signal.SIGINT)
