"""`bench.scan`: its result, the bench afterwards, maps, the parked surface, and going on after an interruption."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from irs_drivers.meters.link import identity_of
from irs_drivers.stopping import request_stop
from irs_testbed import Bench, DeviceError, InputError
from support.common import ROOT, cli, cli_json, refusal
from support.lab import open_lab

QUIET = {"sim.reading_snr_db": 80, "user.position_std_m": 0}
EXACT = QUIET | {"sim.rician_k": 1e9, "model.rician_k": 1e9, "sim.direct_loss_db": 200, "model.direct_loss_db": 200}
EXACT |= {"sim.pose_error_m": 0, "sim.pose_error_deg": 0}
AZIMUTHS = range(0, 41, 4)
GANTRY = """
def go(x_m, z_m):
    with open("moves", "a") as log:
        print(x_m, z_m, file=log)
"""


def interrupted(bench, readings, **asked):
    def progress(done, total):
        if done == readings:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bench.scan(**asked, out="out", progress=progress)


def test_it_gives_what_the_command_does_as_arrays_and_prints_and_plots_itself():
    lines = cli_json("scan", "horn", "--azimuth", "0:40:4", "--elevation", "-8,0,8", "--read-parked", "--out", "out")
    with Bench("horn") as bench:
        scan = bench.scan(azimuth_deg=np.array(AZIMUTHS), elevation_deg="-8,0,8", read_parked=True)
    assert scan.azimuth_deg.tolist() == [*AZIMUTHS] and list(scan.axes) == ["azimuth_deg", "elevation_deg"]
    for column in ("power_db", "parked_db", "model_db", "phase_deg"):
        assert np.array_equal(getattr(scan, column), np.reshape([line[column] for line in lines], (3, 11)))
    assert scan.to_json().items() <= json.loads(Path("out/scan.json").read_text()).items()
    assert f"peak {scan.power_db.max():.1f} dB" in repr(scan) and len(repr(scan)) < 600
    assert [axes.get_title()[:9] for axes in scan.plot().axes[:3]] == ["simulated", "surface p", "model, mo"]


@pytest.mark.parametrize("bench_name", ["horn", "room"])
def test_the_parked_surface_is_read_under_its_best_beam_and_the_pattern_stays(bench_name):
    with Bench(bench_name, QUIET) as bench:
        design = bench.cycle().design
        scan = bench.scan(values=[0, 1], call=lambda value: None, pattern=design, read_parked=True)
        truth = bench.truth()
        parked = bench.scan(values=[0, 1], call=lambda value: None, pattern="parked")
    assert scan.power_db - scan.parked_db == pytest.approx(truth.snr_db - truth.parked_snr_db, abs=0.2)
    assert parked.power_db[0] < scan.parked_db[0] + 0.2 and np.isnan(parked.parked_db).all()
    assert cli_json("push", bench_name, "parked")[0]["states"] == parked.design.states.tolist()


def test_a_function_of_two_values_maps_a_room_and_the_model_follows_the_receiver():
    Path("gantry.py").write_text(GANTRY)
    cli("scan", "horn", "--call", "gantry.py:go", "--values", "x_m=0:1:0.5", "--values", "z_m=2,3", "--out", "out")
    assert np.loadtxt("moves").tolist() == [[x, z] for z in (2, 3) for x in (0, 0.5, 1)]
    assert Path("out/scan.csv").read_text().startswith("z_m,x_m,power_db,")
    with Bench("horn", EXACT) as bench:
        scan = bench.scan(values={"x_m": "0:2:0.25", "z_m": [2, 3]})
    assert scan.power_db == pytest.approx(scan.model_db, abs=0.3)
    assert scan.x_m[scan.power_db.argmax(axis=1)].tolist() == [0.75, 1]  # along the azimuth of 20 degrees


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"azimuth_deg": [[0, 1], [2, 3]]}, "list of numbers"),
        ({"azimuth_deg": [0, None]}, "list of numbers"),
        ({"values": {"=cmd": [0, 1]}, "call": print}, "need a name"),
        ({"values": {"power_db": [0, 1]}, "call": print}, "need a name"),
        ({"values": {"x_m": [0, 1]}, "call": print, "orbit": True}, "no name"),
        ({"values": {"z_m": [1, -1]}, "call": print}, "behind the surface"),
        ({"values": {"x_m": [0, 1]}}, "Only a simulated receiver"),
        ({"values": [0, 1], "call": print, "pattern": [[0]]}, "16"),
        ({"carrier_hz": [5e9, 6e9]}, "--tune"),
        ({"resume": True}, "--out"),
    ],
)
def test_a_mistake_is_named_before_anything_is_read(asked, words):
    with Bench("horn", meter=lambda: 1 / 0) as bench, pytest.raises(InputError, match=words):
        bench.scan(**asked)


def test_after_other_carriers_the_bench_is_as_it_was_even_if_the_scan_was_interrupted():
    tuned = []
    with Bench("pluto-single", QUIET | {"sim.calibrated": False}) as bench:
        bench.calibrate()
        bench.move_user([3, -1, 1.2])
        own_hz, design, corrections = (
            bench.config.carrier_hz,
            bench.design([3, -1, 1.2]),
            bench.capture()[0].corrections,
        )
        bench.apply(design)
        before_db = bench.measure().power_db
        interrupted(bench, 2, carrier_hz=[2.3e9, 2.6e9, 2.7e9], pattern=design, tune=tuned.append)
        assert tuned == [2.3e9, 2.6e9, own_hz] and bench.config.carrier_hz == own_hz and not bench.warnings
        assert np.array_equal(bench.capture()[0].corrections, corrections)
        bench.apply(design)
        assert bench.measure().power_db == pytest.approx(before_db, abs=0.05)


def test_what_safe_has_silenced_stays_off_at_another_carrier():
    with open_lab("horn", {}) as lab, Bench("lab.toml") as bench:
        request_stop(identity_of(bench.config.meter.address))
        with pytest.raises(DeviceError, match="has silenced it"):
            bench.scan(carrier_hz=[5.4e9, 5.6e9])
        assert not lab.on_air()


@pytest.mark.parametrize("asked", [{"azimuth_deg": AZIMUTHS}, {"carrier_hz": "5.2e9:5.8e9:1e8", "refine": True}])
def test_it_goes_on_where_it_was_cut_off_with_the_pattern_that_it_had_found(asked):
    with Bench("horn", QUIET) as bench:
        whole = bench.scan(**asked)
    with Bench("horn", QUIET) as bench:
        interrupted(bench, 5, **asked)
    with Path("out/steps.jsonl").open("a") as journal:
        journal.write('{"step":5,"ro')
    with Bench("horn", QUIET) as bench:
        bench.cycle, new = None, []  # no second search
        resumed = bench.scan(**asked, out="out", resume=True, on_reading=new.append)
    assert np.array_equal(resumed.power_db[:5], whole.power_db[:5]) and len(new) == len(whole.power_db) - 5
    assert resumed.power_db == pytest.approx(whole.power_db, abs=0.1) and not resumed.warnings
    assert np.array_equal(resumed.model_db, whole.model_db)
    table = np.genfromtxt("out/scan.csv", delimiter=",", names=True)
    assert table["power_db"] == pytest.approx(resumed.power_db)


def test_the_command_resumes_only_the_same_scan_of_the_same_bench():
    Path("table.py").write_text("def turn(value):\n    assert value < 2\n")
    scan = ["scan", "horn", "--call", "table.py:turn", "--values", "0:3:1", "--emulate", "--out", "out"]
    assert "--out out --resume" in cli(*scan, status=3).stdout
    kept = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    assert "--resume" in refusal(*scan)
    changes = {"axes": ["--elevation", 1], "seed": ["--seed", 1], "user": ["--user", "0,0,2"]}
    changes |= {"the bench": ["--set", "meter.power_dbm=-30"], "read_parked": ["--read-parked"]}
    for what, more in changes.items():
        assert f"has changed: {what}" in refusal(*scan, *more, "--resume")
    assert "holds a scan" in refusal("sweep", "horn", "--out", "out", "--resume")
    assert kept == {path.name: path.read_bytes() for path in Path("out").iterdir()}
    Path("table.py").write_text("def turn(value):\n    pass\n")
    assert [line["value"] for line in cli_json(*scan, "--resume")] == [2, 3]
    assert "4 of 4 readings" in cli(*scan, "--resume").stdout


@pytest.mark.parametrize(("factor", "words"), [(0.5, "-6.0 dB and +0 degrees"), (1j, "+0.0 dB and +90 degrees")])
def test_a_level_or_a_phase_that_has_changed_meanwhile_is_said_and_stays_said(factor, words):
    asked = {"values": [0, 1, 2], "call": lambda value: None}
    with Bench("horn", meter=lambda: 0.01 + 0j) as bench:
        interrupted(bench, 2, **asked)
    with Bench("horn", meter=lambda: complex(0.01 * factor)) as bench:
        (warning,) = (each for each in bench.scan(**asked, out="out", resume=True).warnings if "changed" in each)
    cli("report", "out")
    assert words in warning and warning in Path("out/report.html").read_text()


@pytest.mark.parametrize("name", ["scan-of-beams", "scan-of-carriers"])
def test_a_released_scan_is_reported_and_a_damaged_one_is_named(name):
    shutil.copytree(ROOT / "tests/samples/0.2.0" / name, "out")
    cli("report", "out")
    page, summary = Path("out/report.html").read_text(), json.loads(Path("out/scan.json").read_text())
    assert f"peak {summary['measured']['peak_db']:.1f} dB" in page and page.count("<img") == 1
    Path("out/scan.csv").write_text(Path("out/scan.csv").read_text().replace(",dB,", ",dB,x", 1))
    assert "scan.csv, line 2, is damaged" in refusal("report", "out")


def test_a_scan_that_was_killed_is_reported_and_its_name_stays_text():
    with Bench("horn", {"name": "<script>"}) as bench:
        interrupted(bench, 3)
    Path("out/scan.json").unlink()
    cli("report", "out")
    page = Path("out/report.html").read_text()
    assert "3 of 61" in page and "<img" in page and "<script>" not in page


def test_each_carrier_meets_noise_of_its_own():
    with Bench("horn", {"sim.reading_snr_db": 0}) as bench:
        scan = bench.scan(carrier_hz="5.5e9:5.500011e9:1e3", pattern="parked")
    assert np.ptp(scan.power_db) > 5
