"""What the releases stored still opens whole. The expected values are read from the files without the product."""

import base64
import csv
import json
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest

from irs_testbed import Bench, Survey, replay
from irs_testbed.files.records.run import Run
from support.common import ROOT, apart_deg, cli

SAMPLES, NEWER = ROOT / "tests/samples/0.2.0", ROOT / "tests/samples/0.3.0"
RUNS = {"run-by-listening": 1, "run-by-meter": 1, "run-with-survey": 1, "run-with-users": 3}
"""How many users each has."""


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def holds(now, then):
    """Whether nothing that was there has been lost or changed. Keys may have been added."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def loss_db(*arguments):
    with Bench(*arguments) as bench:
        truth = bench.cycle().truth
    return truth.optimum_snr_db - truth.snr_db


@pytest.mark.parametrize("name", RUNS)
def test_a_run_gives_back_every_capture_and_reading(name):
    folder = SAMPLES / name
    cycles = list(Run(folder).recorded(RUNS[name]))
    assert cycles and holds([each.line for each in cycles], lines(folder / "cycles.jsonl"))
    trials = [trial for each in cycles for trial in each.trials]
    captures, readings = (
        [line for line in lines(folder / file) if line["cycle"] is not None]
        for file in ("captures.jsonl", "readings.jsonl")
    )
    shown = [trial.states.tolist() for trial in trials for each in trial.captures if each]
    assert shown == [line["states"] for line in captures]
    keys = ("power_db", "unit", "phase_deg", "snr_db", "clipped", "found")
    assert [
        [trial.states.tolist(), *(getattr(each, key) for key in keys)]
        for trial in trials
        for each in trial.readings
        if each
    ] == [[line[key] for key in ("states", *keys)] for line in readings]


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_replayed_and_reported(name):
    """Not to the same pattern, which a later search need not choose."""
    replayed, recorded = list(replay(SAMPLES / name)), lines(SAMPLES / name / "cycles.jsonl")
    for each, line in zip(replayed, recorded, strict=True):
        assert each.recorded_version == "0.2.0" and each.cycle.design.states.shape == np.shape(line["states"])
        assert [user.name for user in each.cycle.users] == [user["name"] for user in line["users"]]
        if line["direction"]:
            assert apart_deg(each.cycle.estimate.direction, line["direction"]) < 5
    cli("report", SAMPLES / name, "--out", "report.html")
    assert json.loads((SAMPLES / name / "manifest.json").read_text())["name"] in Path("report.html").read_text()


def test_a_sweep_goes_on_and_keeps_its_finished_point():
    shutil.copytree(SAMPLES / "sweep", "sweep")
    journal, before = Path("sweep/points.jsonl"), table(SAMPLES / "sweep/results.csv")
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    cli("sweep", SAMPLES / "array.toml", "--vary", "method.probes=4,6", "--jobs", 1, "--out", "sweep", "--resume")
    kept, new = table(Path("sweep/results.csv"))
    assert holds(kept, before[0]) and new["method.probes"] == "6" and not new["error"]


@pytest.mark.parametrize(
    "name", ["survey-by-array/survey.json", "survey-by-meter/survey.json", "run-with-survey/survey-1.json"]
)
def test_a_survey_loses_nothing_when_it_is_opened_and_saved(name):
    def unpacked(entry):
        """Another zlib may pack the same bytes differently."""
        return entry | {"data": zlib.decompress(base64.b64decode(entry["data"]))} if "data" in entry else entry

    Survey.load(SAMPLES / name).save("again.json")
    now, then = (json.loads(path.read_text(), object_hook=unpacked) for path in (Path("again.json"), SAMPLES / name))
    assert holds(now, then)


@pytest.mark.parametrize("name", ["survey-by-array", "survey-by-meter"])
def test_a_survey_mends_its_miswired_bench(name):
    bench, survey = SAMPLES / name / "bench.toml", SAMPLES / name / "survey.json"
    assert Survey.load(survey).changes == {"surface.element_map": "serpentine", "surface.rotation_deg": 180}
    assert loss_db(bench, {"surface.survey": str(survey)}) < 1 and loss_db(bench) > 2


def test_a_calibration_over_the_air_corrects_the_captures():
    path = SAMPLES / "calibration.json"
    with Bench(SAMPLES / "array.toml", {"sim.calibrated": False, "base_station.calibration": str(path)}) as bench:
        assert not bench.warnings
        assert bench.capture()[0].corrections == pytest.approx(np.array(json.loads(path.read_text())["rx"]) @ [1, 1j])


@pytest.mark.parametrize(
    ("name", "axis"),
    [
        ("scan-of-beams", ["--azimuth", "-20:60:10"]),
        (
            "scan-of-carriers",
            ["--carrier-hz", "2.4e9:2.5e9:50e6", "--pattern", SAMPLES / "scan-of-carriers/pattern.csv"],
        ),
    ],
)
def test_a_scan_is_repeated_from_its_folder_and_written_in_the_same_form(name, axis):
    """Only a lab's own scripts read a scan's table and summary, so it is their form that must last."""
    cli("scan", SAMPLES / name / "bench.toml", *axis, "--out", "scan")
    folders = Path("scan"), SAMPLES / name
    assert all((folders[0] / path.name).exists() for path in folders[1].iterdir())
    for now, then in zip(*(table(folder / "scan.csv") for folder in folders), strict=True):
        assert list(now)[: len(then)] == list(then) and now["unit"] == then["unit"]
        assert float(now["model_db"]) == pytest.approx(float(then["model_db"]), abs=0.1)
    now, then = (json.loads((folder / "scan.json").read_text()) for folder in folders)
    assert now.keys() >= then.keys() and all(now[key].keys() >= then[key].keys() for key in ("measured", "model"))
    assert holds(now, {key: then[key] for key in ("format_version", "kind", "readings", "planned", "unit")})


def test_a_traced_channel_drives_a_bench_at_each_of_its_places():
    with np.load(path := SAMPLES / "channel/channel.npz") as file:
        places_m = np.vstack([file["user_m"], file["near_m"]])
        direct = np.vstack([file["direct"], file["near_direct"]])
    levels_db = []
    with Bench(SAMPLES / "channel/bench.toml", {"sim.channel": str(path)}) as bench:
        for place_m in places_m:
            bench.move_user(place_m)
            truth = bench.cycle().truth
            assert truth.user_position_m == pytest.approx(place_m)
            levels_db.append(truth.without_surface_snr_db)
    assert np.ptp(levels_db - 20 * np.log10(np.linalg.norm(direct, axis=1))) < 0.01


@pytest.mark.parametrize(("name", "journal"), [("by-listening", "captures"), ("at-terminal", "recordings")])
def test_a_sounding_gives_back_its_recordings_and_its_channel(name, journal):
    folder = NEWER / f"sounding-{name}"
    (recorded,) = Run(folder).recorded(1)
    played = [trial for trial in recorded.trials if trial.excitation]
    seeds = [line["excitation"]["seed"] for line in lines(folder / f"{journal}.jsonl") if "excitation" in line]
    assert seeds and [trial.excitation.schedule.seed for trial in played] == seeds
    assert all((trial.captures or trial.recordings)[0].iq.shape[1] > 30_000 for trial in played)
    (replayed,) = replay(folder)
    with np.load(folder / "channels/000000-0.npz") as kept:
        assert np.abs(replayed.cycle.channel.cascaded) == pytest.approx(np.abs(kept["cascaded"]), rel=0.1)
    cli("report", folder, "--out", "report.html")


def test_a_link_is_reported_with_each_of_its_cases():
    cli("report", NEWER / "link", "--out", "report.html")
    page, cases = Path("report.html").read_text(), table(NEWER / "link/link.csv")
    assert len(cases) == 2 and all(f"{float(case['evm_db']):.1f} dB" in page for case in cases) and "<img" in page


def test_a_map_is_reported_with_the_parked_surface():
    cli("report", NEWER / "scan-of-places", "--out", "report.html")
    gain_db = json.loads((NEWER / "scan-of-places/scan.json").read_text())["over_parked_db"]
    assert f"{gain_db:+.1f} dB over the parked surface" in Path("report.html").read_text()
