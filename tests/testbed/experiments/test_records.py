import csv
import json
import resource
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import sigmf

from irs_testbed import Bench, DeviceError, InputError, replay
from irs_testbed.files.calibration import Calibration
from irs_testbed.files.records.run import Run
from support.common import (
    COMMAND,
    ROOT,
    apart_deg,
    background,
    carrier,
    cli,
    cli_json,
    direction,
    grid,
    heard,
    need,
    refusal,
)
from support.sweeps import sweep_with_kills

HOSTILE = "=1+1 <script>alert(1)</script> $x^$"


def lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()] if Path(path).exists() else []


def page(path):
    found = {"tags": [], "text": "", "sources": []}

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            found["tags"].append(tag)
            found["sources"] += [value for name, value in attributes if name in ("src", "href")]

        def handle_data(self, data):
            found["text"] += data

    Reader().feed(Path(path).read_text())
    return found


@pytest.mark.parametrize(
    "arguments",
    [
        ["paper"],
        ["walk"],
        ["office"],
        ["office", "--set", "base_station.reciprocal=false"],
        ["office", "--set", "method.refine=greedy"],
        ["horn"],
        ["two-users", "--set", "method.probes=16", "--set", "method.streams=each"],
        ["two-users", "--set", "method.probes=12", "--set", "method.feedback=array"],
        ["opensourceris", "--emulate"],
        ["room", "--set", "method.refine=csm"],
        ["pluto-4x4", "--set", "base_station.shared_clock=true"],
    ],
)
def test_replay_gives_the_recorded_patterns_exactly(arguments):
    if "--emulate" in arguments:
        need("iio")
    printed = cli_json("run", *arguments, "--cycles", 3, "--seed", 5, "--out", "run")
    Path("run").rename("moved")
    replayed = cli_json("replay", "moved")
    assert [(line["states"], line["weights"]) for line in replayed] == [
        (line["states"], line["weights"]) for line in printed
    ]
    assert all(line["same"] for line in replayed) and len(lines("moved/readings.jsonl")) == sum(
        line["probes"] * len(line["users"]) for line in printed
    )


def test_a_run_from_a_recording_replays_too():
    np.savez("x.npz", iq=[carrier(heard(grid(3, 3), direction(40)))] * 2, positions_m=grid(3, 3), carrier_hz=2.45e9)
    cli("run", "--captures", "x.npz", "--out", "run")
    assert "2 of 2" in cli("replay", "run").stdout


def test_a_record_says_what_ran_and_its_captures_are_valid_sigmf():
    (printed,) = cli_json("run", "pluto-2x2", "--seed", 9, "--out", "run", "--set", "method.captures=1")
    manifest = json.loads(Path("run/manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"]) == (1, 9) and "sim-0-radio2" in manifest["devices"].values()
    assert (
        manifest["versions"]["numpy"] == np.__version__
        and json.loads(Path("run/end.json").read_text())["status"] == "done"
    )
    recording = sigmf.fromfile("run/captures/000000.sigmf-meta")
    recording.validate()
    assert (
        recording.read_samples().shape == (4096, 6)
        and len(recording.get_captures()[0]["spatial:element_geometry"]) == 6
    )
    assert (
        apart_deg(cli_json("estimate", "run/captures/000000.sigmf-meta")[0]["direction"], printed["direction"]) < 0.01
    )
    assert "never overwritten" in refusal("run", "--out", "run")


def test_replay_with_another_method_says_where_a_reading_is_missing():
    cli("run", "room", "--out", "run")
    (line,) = cli_json("replay", "run", "--set", "method.estimator=ml")
    assert line["missing_reading"] and not line["same"] and 0 < line["direction_change_deg"] < 5
    assert "fixed by what was recorded" in refusal("replay", "run", "--set", "base_station.spacing_m=0.03")
    assert "never taken" in cli("replay", "run", "--set", "method.refine=greedy").stdout


def test_replay_notices_a_changed_record():
    cli("run", "--out", "run")
    (line,) = lines("run/cycles.jsonl")
    line["states"][0][0] ^= 1
    Path("run/cycles.jsonl").write_text(json.dumps(line) + "\n")
    assert "1 elements differ" in cli("replay", "run", status=1).stdout
    data = Path("run/captures/000000.sigmf-data")
    data.write_bytes(data.read_bytes()[4:] + bytes(4))
    assert "not the ones" in refusal("replay", "run")


def test_steps_and_failures_are_recorded_too():
    with pytest.raises(DeviceError), Bench("room", out="run") as bench:
        bench.apply(bench.design(bench.estimate(bench.capture())))
        bench.measure()
        bench.cycle()
        bench.inject("terminal", "hang", after=3)
        bench.cycle()
    assert json.loads(Path("run/end.json").read_text())["status"] == "failed"
    assert lines("run/readings.jsonl")[0]["cycle"] is None and len(list(Path("run/captures").glob("step-*-meta"))) == 5
    assert [each.same for each in replay("run")] == [True]


def test_after_a_kill_every_printed_cycle_is_in_the_record():
    with background("run", "walk", "--cycles", 999, "--out", "run", "--json") as process:
        printed = [process.stdout.readline() for _ in range(3)]
        process.kill()
        printed += [line for line in process.stdout if line.endswith("\n")]
    with Path("run/cycles.jsonl").open("a") as journal:
        journal.write('{"cycle": 99, "sta')
    assert [line["states"] for line in cli_json("replay", "run")][: len(printed)] == [
        json.loads(line)["states"] for line in printed
    ]
    cli("report", "run")
    assert "unfinished" in page("run/report.html")["text"]


def test_a_disk_that_takes_no_more_gives_a_clear_error_and_a_readable_record():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    command = [
        COMMAND,
        "run",
        "--set",
        "radio.samples=256",
        "--set",
        "sim.snr_db=0",
        "--cycles",
        "99",
        "--out",
        "run",
        "--json",
    ]
    result = subprocess.run(command, preexec_fn=limit, capture_output=True, text=True)
    assert result.returncode == 2 and "Cannot write run" in result.stderr and "Traceback" not in result.stderr
    assert len(cli_json("replay", "run")) == len(result.stdout.splitlines()) > 2

    with pytest.raises(InputError, match="the disk is full"), Bench(out="other") as bench:
        Path("other/captures/000000.sigmf-data").symlink_to("/dev/full")
        bench.cycle()


def test_names_stay_text_in_the_report_and_the_csv():
    cli("run", "room", "--set", f"name='{HOSTILE}'", "--cycles", 2, "--out", "<b>run")
    cli("sweep", "paper", "--vary", f"name='{HOSTILE}','@x'", "--vary", "surface.bits=1,2", "--out", "sweep")
    for folder, pictures in (("<b>run", 7), ("sweep", 8)):
        cli("report", folder)
        found = page(f"{folder}/report.html")
        assert HOSTILE in found["text"] and not {"script", "b", "link"} & set(found["tags"])
        assert len(found["sources"]) == pictures and all(each.startswith("data:image/png") for each in found["sources"])
    rows = list(csv.DictReader(Path("sweep/results.csv").read_text().splitlines()))
    assert [row["bench"] for row in rows] == [f"'{HOSTILE}"] * 2 + ["'@x"] * 2 and float(rows[0]["power_db"]) < 0


def test_a_sweeps_rows_are_the_runs_own_figures():
    cli(
        "sweep",
        "paper",
        "--vary",
        "method.estimator=ml,music",
        "--seeds",
        "4-5",
        "--cycles",
        2,
        "--jobs",
        1,
        "--out",
        "sweep",
    )
    rows = list(csv.DictReader(Path("sweep/results.csv").read_text().splitlines()))
    assert len(rows) == 8 and [rows[-1][key] for key in ("method.estimator", "seed", "cycle")] == ["music", "5", "1"]
    line = cli_json("run", "--set", "method.estimator=music", "--seed", 5, "--cycles", 2)[1]
    assert float(rows[-1]["true_snr_db"]) == line["truth"]["snr_db"]


def test_a_sweep_of_the_simulator_is_refused_on_real_radios():
    real = ["--set", 'base_station.radios=["ip:127.0.0.1:1"]']
    assert "no effect" in refusal("sweep", "pluto-single", *real, "--vary", "sim.snr_db=0,10", "--out", "sweep")
    assert not Path("sweep").exists()


def test_a_sweep_resumes_only_unchanged():
    cli("init", "b.toml", "--from", "opensourceris")
    sweep = ["sweep", "b.toml", "--set", "method.probes=1", "--seeds", 2, "--jobs", 1, "--out", "sweep"]
    cli(*sweep)
    whole, journal = Path("sweep/results.csv").read_text(), Path("sweep/points.jsonl")
    journal.write_bytes(journal.read_bytes()[:-50] + bytes(9))  # as a power cut leaves it
    assert "--resume" in refusal(*sweep) and len(cli_json(*sweep, "--resume")) == 1
    assert Path("sweep/results.csv").read_text() == whole and "seeds" in refusal(*sweep, "--resume", "--seeds", 3)
    with Path("opensourceris-cell.csv").open("a") as table:
        table.write("5.9,-1,70,-3,-20\n")
    assert "the bench or one of its files" in refusal(*sweep, "--resume")
    assert (
        "surface.bits" in refusal("sweep", "paper", "--vary", "surface.bits=1,9", "--out", "other")
        and not Path("other").exists()
    )


def test_a_killed_sweep_resumes_to_the_same_results(tmp_path):
    same, cut_short = sweep_with_kills(tmp_path, kills=3, seeds=20)
    assert same and cut_short >= 2


def test_the_samples_of_format_version_1_still_open():
    """These files are a promise. Add a folder for a new version; never change this one."""
    samples = ROOT / "tests/samples/v1"
    assert Calibration.load(samples / "run/calibration.json").conditions.serials == ["sim-0-radio0"]
    assert cli_json("run", samples / "bench.toml")[0]["states"]
    for each in replay(samples / "run"):
        assert apart_deg(each.cycle.estimate.direction, each.recorded["direction"]) < 0.5
    assert each.cycle.number == 1
    for folder in ("run", "sweep"):
        cli("report", samples / folder, "--out", "report.html")
        assert "sample" in page("report.html")["text"]


@pytest.mark.parametrize(
    ("bench_name", "step", "kept"),
    [
        ("pluto-single", lambda bench: bench.calibrate([3.8, -1, 1.2]), "calibration-1.json"),
        ("horn", lambda bench: bench.survey([0.2, -0.1, 0.4]), "survey-1.json"),
    ],
)
def test_a_calibration_and_a_survey_are_recorded_and_so_is_what_they_leave_applied(bench_name, step, kept):
    keys = {"surface.rows": 6, "surface.columns": 6, "method.probes": 12, "sim.rician_k": 1000}
    with Bench(bench_name, keys, out="run") as bench:
        design = bench.cycle().design
        before = bench.measure()
        step(bench)
        after, shown = bench.measure(), bench._parts.simulation.world.states.copy()
        bench.cycle()
    lines = [json.loads(line) for line in Path("run/readings.jsonl").read_text().splitlines()]
    first, *between, last = (line for line in lines if line["cycle"] is None)
    assert (first["power_db"], last["power_db"]) == (before.power_db, after.power_db) and len(between) >= 16
    assert first["states"] == design.states.tolist() and np.ravel(last["states"]).tolist() == shown.tolist()
    assert last["states"] != first["states"] and np.any(last["weights"]) == (bench_name == "horn")
    assert Path("run", kept).exists() and [each.same for each in replay("run")] == [True, True]


@pytest.mark.parametrize("overrides", [{"surface.rows": 8}, {"surface": {"rows": 8}}, {"Radio": {"samples": 64}}])
def test_a_replay_refuses_a_recorded_key_however_it_is_written(overrides):
    cli("run", "paper", "--out", "run")
    with pytest.raises(InputError, match="fixed by what was recorded"):
        next(replay("run", overrides))
    assert next(replay("run", {"method": {"estimator": "ml"}})).cycle.estimate


def test_a_user_who_was_lost_gets_none_of_the_others_captures():
    with Bench("office", {"users": [{}, {}], "radio.samples": 256}, out="run") as bench:
        bench.inject("terminal", "vanish")
        cycle = bench.cycle()
    counts = [len(user.captures) for user in cycle.users]
    run = Run(Path("run"))
    ((line, _),) = run.cycles()
    assert [len(each) for each in run.captures_by_user(line, 2)] == counts and counts[0] < counts[1]
    cli("report", "run")
