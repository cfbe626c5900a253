"""A survey claims no more than it measured, raises no false alarm, and never loses what it had."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from irs_testbed import Bench, InputError, Survey
from support.common import cli, cli_json, shared
from support.surveys import BENCH, PLACES_M, STATION_M, leg, panel

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NEAR_M = [[0.3, -0.2, 0.55], [-0.25, 0.25, 0.6], [0.3, 0.3, 0.5]]
SMALL = {"surface.rows": 8, "surface.columns": 8}
IN_ORDER = np.arange(64).reshape(8, 8)
UNKNOWN_MAPS = {
    "quadrants": IN_ORDER.reshape(2, 4, 2, 4).transpose(0, 2, 1, 3).reshape(8, 8),
    "reversed nibbles": IN_ORDER.reshape(16, 4)[:, ::-1].reshape(8, 8),
    "rolled halves": np.roll(IN_ORDER, 4, axis=1),
    "a half that is one column out": np.vstack([IN_ORDER[:4], np.roll(IN_ORDER[4:], 1, axis=1)]),
}
FAR = {"azimuth_deg": 20, "elevation_deg": 0, "distance_m": 3}


@pytest.fixture(autouse=True)
def bench_file():
    Path("bench.toml").write_text(BENCH)


def surveyed(bench, places_m=NEAR_M):
    return [bench.survey(place_m) for place_m in places_m][-1]


def topics(survey, *statuses):
    return {each.topic for each in survey.findings if each.status in statuses}


@pytest.mark.parametrize("name", UNKNOWN_MAPS)
def test_a_wiring_that_is_partly_right_is_not_approved_and_changes_no_design(name):
    np.savetxt("map.csv", UNKNOWN_MAPS[name], "%d", ",")
    with Bench("horn", SMALL | {"sim.element_map": "map.csv"}) as bench:
        before = bench.design(FAR)
        survey = surveyed(bench)
        assert np.array_equal(bench.design(FAR).states, before.states)
    assert survey.geometry is None and not survey.changes and not topics(survey, "ok") & {"wiring", "pose", "field"}
    survey.save("survey.json")
    settings = ["--set=surface.rows=8", "--set=surface.columns=8", "--set=surface.survey=survey.json"]
    for command in (["run"], ["steer", "--user=az=20,el=0,d=3", "--dry-run"], ["scan", "--azimuth=0,20"]):
        assert "no known wiring fits" in " ".join(cli_json(*command, "horn", *settings)[0]["warnings"])


def test_states_that_were_measured_are_kept_though_no_wiring_fits():
    np.savetxt("map.csv", UNKNOWN_MAPS["quadrants"], "%d", ",")
    with Bench("horn", SMALL | {"sim.element_map": "map.csv", "sim.codes": [0, 1, 3, 2]}) as bench:
        assert bench.survey(NEAR_M[0]).changes == {"surface.codes": [0, 1, 3, 2]}


def test_a_place_that_contradicts_a_complete_survey_is_left_out_until_the_next():
    with Bench("bench.toml") as bench:
        good = surveyed(bench, PLACES_M)
    good.save("survey.json")
    write_log("random", 600, np.random.default_rng(0), order=UNKNOWN_MAPS["quadrants"].ravel())
    (result,) = cli_json("survey", "bench.toml", "--from", "log.npz", "--user", "0.2,0.1,0.7")
    assert "0.2,0.1,0.7 does not fit the other places" in result["findings"][-1]["detail"]
    assert Survey.load("survey.json").geometry.pose == good.geometry.pose
    (result,) = cli_json("survey", "bench.toml", "--user", "0.3,0.3,0.8")
    assert result["complete"] and len(result["places"]) == 4


def write_log(kind, count, random, spread=0.05, order=slice(None)):
    """Powers at the first place, under patterns as a lab's script might choose them."""
    gains = (leg(panel(8), STATION_M) * leg(panel(8), PLACES_M[0]))[order]

    def level_db(states):
        return 20 * np.log10(abs(8 + 1j**states @ gains + spread * (random.normal(size=2) @ [1, 1j]))) - 80

    patterns, levels, best = random.integers(4, size=(count, 64)), [], np.zeros(64, int)
    for number in range(count):
        if kind == "greedy":
            patterns[number] = best
            patterns[number, number % 64] = random.integers(4)
        elif kind == "columns":
            patterns[number] = np.tile(patterns[number, :8], 8)
        elif kind == "two patterns":
            patterns[number] = patterns[number % 2]
        levels.append(-50.0 if kind == "constant" else level_db(patterns[number]))
        best = patterns[number] if levels[-1] == max(levels) else best
    if kind == "with gaps":
        levels = np.where(random.random(count) < 0.2, np.nan, levels)
    np.savez("log.npz", patterns=patterns.reshape(-1, 8, 8), power_dbm=levels)


@pytest.mark.parametrize("seed", range(18))
def test_any_log_gives_a_survey_that_opens_again_or_a_refusal_with_its_cause(seed):
    random = np.random.default_rng(seed)
    kind = ["random", "greedy", "constant", "with gaps", "columns", "two patterns"][seed % 6]
    write_log(kind, int(random.integers(200, 600)), random, 10 ** random.uniform(-3, 0.5))
    place = ",".join(map(str, PLACES_M[seed // 6]))
    result = cli("survey", "bench.toml", "--from", "log.npz", "--user", place, status=None)
    if result.exit_code == 2:
        assert "log.npz" in result.stderr and not Path("survey.json").exists()
    else:
        (visit,) = Survey.load("survey.json").visits
        assert result.exit_code == (0 if visit.response.responds else 3)


@pytest.mark.parametrize("place", ["0.5,-0.2,0.8", "-0.6,0.4,1.1", "0,0,2"])
def test_a_greedy_log_approves_nothing_at_an_invented_place_and_costs_a_good_survey_nothing(place):
    write_log("greedy", 300, np.random.default_rng(1))
    arguments = ["survey", "bench.toml", "--from", "log.npz", "--user", place]
    said = cli(*arguments, status=None).output
    assert "too alike" in said and "ok  " not in said and "line of sight explains" not in said
    with Bench("bench.toml") as bench:
        (good := surveyed(bench, PLACES_M[:2])).save("survey.json")
    cli(*arguments, status=None)
    assert np.array_equal(Survey.load("survey.json").geometry.heard.field, good.geometry.heard.field)


def test_a_survey_that_could_not_be_opened_is_not_written():
    with Bench("bench.toml") as bench:
        (good := bench.survey(PLACES_M[0])).save("survey.json")
    broken = replace(good, geometry=replace(good.geometry, chance_dead=np.full(64, np.nan)))
    with pytest.raises(InputError, match="stays as it was"):
        broken.save("survey.json")
    assert Survey.load("survey.json").created == good.created and not Path("survey.json.previous").exists()


def test_one_place_does_not_confirm_the_pose():
    assert "So far, nothing differs" in (said := cli("survey", "horn", "--user", "0.3,-0.2,0.55").stdout)
    assert "doubt   pose" in said


def test_an_antenna_that_some_patterns_fade_is_not_called_dead():
    with Bench("office", {"radio.samples": 256, "sim.snr_db": 32}) as bench:
        survey = surveyed(bench, [[3.16, 1.64, 1], [3.57, 1.62, 2], [2.8, 1.75, 2.02]])
    assert not topics(survey, "differs", "fault") and "measuring" not in topics(survey, "doubt")


@pytest.mark.parametrize("family", ["pna", "fsv"])
def test_noisy_readings_are_not_taken_for_a_surface_that_does_nothing(family):
    keys = {"sim.reading_snr_db": 15, "meter.family": family}
    with Bench("horn", keys) as bench:
        survey = bench.survey(NEAR_M[0])
    assert not topics(survey, "fault", "ok") and "too noisy" in survey.open_questions[0].detail
    with Bench("horn", keys | SMALL | {"sim.unpowered": True, "sim.direct_loss_db": 10}) as bench:
        assert topics(bench.survey(NEAR_M[0]), "fault") == {"surface"}


def test_a_small_panel_that_has_not_moved_is_not_stale():
    keys = {"surface.rows": 4, "surface.columns": 4, "surface.bits": 1, "meter.family": "fsv"}
    with Bench("horn", keys, seed=7) as bench:
        for place_m in NEAR_M:
            bench.survey(place_m)
            assert not [each for _ in range(3) for each in bench.cycle().warnings if "stale" in each]


def test_run_steer_and_doctor_name_a_survey_that_lies_unused():
    Path("lab").mkdir()
    Path("bench.toml").rename("lab/bench.toml")
    Path("lab/notes.json").write_text("{")
    cli("survey", "lab/bench.toml", "--user", "0.5,-0.2,0.8", "--out", "lab/monday.json")
    for command in (["run"], ["steer", "--user", "1,0,2"], ["doctor", "--offline"]):
        assert "monday.json is a survey of this bench, and is not used" in cli(*command, "lab/bench.toml").output
    for setting in ("surface.survey=lab/monday.json", "surface.survey=", "surface.rows=6"):
        assert "not used" not in cli("run", "lab/bench.toml", "--set", setting).output


def test_simulated_cells_settle_without_any_real_wait(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: pytest.fail(f"It slept for {seconds} s."))
    with Bench("bench.toml", {"sim.settle_s": 0.2}) as bench:
        assert 0.1 < bench.survey(PLACES_M[0]).settle_s < 0.5


def test_a_raw_table_of_cells_is_named_by_run_and_doctor():
    Path("raw.csv").write_text("magnitude_db,phase_deg\n-3,10\n-3,22\n")
    for command in (["run"], ["doctor", "--offline"]):
        assert "hardly differ" in cli(*command, "bench.toml", "--set", "surface.cell=raw.csv").output


def test_a_surveyed_room_full_of_metal_is_not_taken_for_a_miswired_board():
    keys = {"sim.channel": str(path := shared("traced/harsh.npz")), "method.probes": 48, "radio.samples": 256}
    keys |= {"base_station.wiring": "coherent", "base_station.tx_antennas": [0, 1], "sim.snr_db": 32}
    with Bench("office", keys) as bench:
        surveyed(bench, np.load(path)["near_m"]).save("survey.json")
    warned = 0
    for seed in range(8):
        with Bench("office", keys | {"surface.survey": "survey.json"}, seed=seed) as bench:
            warned += any("short" in each for each in bench.cycle().warnings)
    assert warned <= 1
