"""Surveys of simulated benches: what they say, how they are stored, and what they do for the next cycle."""

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from irs_testbed import Bench, InputError, Survey
from irs_testbed.control.survey.findings import findings_of
from irs_testbed.files.bench import load_config
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.files.bench_model import model_of
from irs_testbed.files.survey.stored import stored_survey
from support.boards import emulated
from support.common import ROOT, cli_json
from support.surveys import BENCH, PLACES_M

SAMPLE = ROOT / "tests/samples/survey-v1"
MISWIRED = {"sim.element_map": "serpentine", "sim.rotation_deg": 180, "sim.codes": [0, 1, 3, 2]}
MISWIRED |= {"sim.surface_position_m": [0.15, 0, 0], "sim.surface_facing": [0.2, 0, 1], "sim.stuck_share": 0.03}
STORED = {"surface.survey": str(SAMPLE / "survey.json")}


@pytest.fixture(autouse=True)
def bench_file():
    Path("bench.toml").write_text(BENCH)


def loss_db(bench):
    truth = bench.cycle().truth
    return truth.optimum_snr_db - truth.snr_db


def statuses(findings):
    return {each.topic: each.status for each in findings}


def test_a_miswired_bench_is_told_its_lines_and_works_at_once_and_after_they_are_changed():
    counts = []
    with Bench("bench.toml", MISWIRED) as bench:
        assert loss_db(bench) > 3
        survey = [bench.survey(place_m, lambda *count: counts.append(count)) for place_m in PLACES_M][-1]
        assert loss_db(bench) < 0.7
    assert counts == [(done, 1024) for done in range(1, 1025)] * 3
    changes = survey.changes
    assert {key: changes[f"surface.{key}"] for key in ("element_map", "rotation_deg", "codes")} == {
        "element_map": "serpentine",
        "rotation_deg": 180,
        "codes": [0, 1, 3, 2],
    }
    assert len(changes["surface.dead"]) == 2
    assert np.linalg.norm(np.subtract(changes["surface.position_m"], [0.15, 0, 0])) < 0.07

    survey.save("survey.json")
    mended = MISWIRED | changes | {"surface.survey": "survey.json"}
    with Bench("bench.toml", mended) as bench:
        assert not bench.warnings
        assert loss_db(bench) < 0.7
    assert set(statuses(findings_of(bench.config, Survey.load("survey.json"))).values()) == {"ok"}


def test_a_bench_that_is_described_rightly_is_told_so_even_with_its_elements_in_groups():
    with Bench("bench.toml", {"surface.group": [2, 1]}) as bench:
        survey = [bench.survey(place_m) for place_m in PLACES_M[[0, 1, 1]]][-1]
    assert len(survey.visits) == 2  # a place that is measured again replaces itself
    assert set(statuses(survey.findings).values()) == {"ok"}


def test_slow_cells_are_timed_and_waited_for():
    with Bench("bench.toml", {"sim.settle_s": 0.008}) as bench:
        survey = bench.survey(PLACES_M[0])
    assert 0.003 <= survey.changes["surface.settle_s"] <= 0.016
    assert survey.visits[0].response.explained > 0.85


def test_a_map_that_is_not_built_in_is_admitted_and_not_guessed():
    np.savetxt("map.csv", np.random.default_rng(0).permutation(64).reshape(8, 8), "%d", ",")
    with Bench("bench.toml", {"sim.element_map": "map.csv"}) as bench:
        survey = bench.survey(PLACES_M[0])
        assert any("no built-in wiring" in each for each in bench.cycle().warnings)
    assert survey.geometry is None
    assert "surface.element_map" not in survey.changes


def test_an_uncalibrated_array_surveys_whatever_the_feedback_and_the_survey_outlives_its_calibration():
    keys = {"meter": None, "base_station.columns": 2, "base_station.reciprocal": True, "radio.samples": 128}
    keys |= {"user.range_m": 2.2, "user.range_std_m": 0.5, "base_station.field_of_view_deg": 180}
    with Bench("bench.toml", keys | {"sim.calibrated": False, "sim.mirror": True}) as bench:
        survey = [bench.survey(place_m) for place_m in PLACES_M[:2]][-1]
    assert all(visit.response.listened for visit in survey.visits)
    survey.save("survey.json")
    later = {"surface.survey": "survey.json", "sim.mirror": True, "radio.rx_gain_db": 34, "method.feedback": "array"}
    with Bench("bench.toml", keys | later) as bench:
        assert loss_db(bench) < 0.7


def test_a_moved_panel_is_noticed_and_an_unmoved_one_is_not():
    def warns(keys):
        with Bench("bench.toml", MISWIRED | STORED | keys) as bench:
            return any("stale" in each for each in bench.cycle().warnings)

    assert not warns({})
    assert warns({"sim.surface_facing": [0.2, 0.3, 1]})


def test_measuring_a_place_again_shows_even_a_small_move_and_begins_anew():
    with Bench("bench.toml", MISWIRED | STORED | {"sim.surface_facing": [0.2, 0.1, 1]}) as bench:
        (visit,) = bench.survey(PLACES_M[0]).visits
    assert "stale" in visit.warnings[0]


def test_the_first_versions_file_opens_and_gives_the_same_bench_before_and_after_the_lines_are_changed():
    survey = Survey.load(SAMPLE / "survey.json")
    true = layout_of(load_config("bench.toml", {"surface.element_map": "serpentine", "surface.rotation_deg": 180}))
    for keys in ({}, survey.changes):
        config = load_config("bench.toml", STORED | keys)
        assert stored_survey(config, None)[1] == []
        layout = model_of(config, survey).layout
        assert np.array_equal(layout.outputs, true.outputs)
        np.testing.assert_allclose(layout.cells.values[np.argsort(layout.codes)], [1, 1j, -1j, -1], atol=1e-9)
        assert (layout.cells.switches < 0).sum() == 2
    survey.save("again.json")
    assert json.loads(Path("again.json").read_text()).keys() == json.loads((SAMPLE / "survey.json").read_text()).keys()
    assert np.array_equal(Survey.load("again.json").geometry.heard.field, survey.geometry.heard.field)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"carrier_hz": 2.48e9}, "carrier_hz was"),
        ({"surface.position_m": [0.8, 0, 0]}, "somewhere else"),
        ({"surface.facing": [-0.3, 0, 1]}, "somewhere else"),
        ({"surface.rows": 10}, "size"),
        ({"surface.bits": 1}, "codes"),
        ({"base_station.position_m": [-1, 0.4, 1.6]}, "antennas"),
        ({"surface.survey": "none.json"}, "does not exist"),
    ],
)
def test_a_survey_of_other_conditions_is_not_used(keys, named):
    survey, (warning,) = stored_survey(load_config("bench.toml", STORED | keys), None)
    assert survey is None
    assert named in warning


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"format_version": 1', '"format_version": 2', "later irs-testbed"),
        ('"format": "irs_testbed_survey"', '"format": "other"', "not a survey"),
        ('"data": "eJ', '"data": "AAAAeJ', "damaged"),
        ('"size": [\n   8', '"size": [\n   9', "do not fit"),
        ('"by_array"', '"other"', "not a valid survey"),
        ("\n}\n", "", "damaged"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(old, new, named):
    Path("broken.json").write_text((SAMPLE / "survey.json").read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=named):
        Survey.load("broken.json")


def test_saving_keeps_the_earlier_survey_and_replaces_no_other_file():
    survey = Survey.load(SAMPLE / "survey.json")
    survey.save("survey.json")
    replace(survey, settle_s=0.5).save("survey.json")
    assert [Survey.load(name).settle_s for name in ("survey.json", "survey.json.previous")] == [0.5, 0]
    with pytest.raises(InputError, match="not a survey"):
        survey.save("bench.toml")
    assert Path("bench.toml").read_text() == BENCH


@pytest.mark.parametrize("simulated_then", [["board"], ["meter"], ["radios", "terminal"]])
def test_no_command_uses_a_survey_of_simulated_devices_on_real_ones(simulated_then):
    survey = Survey.load(SAMPLE / "survey.json")
    visits = [replace(each, simulated_devices=tuple(simulated_then)) for each in survey.visits]
    replace(survey, visits=visits).save("survey.json")
    Path("lab.py").write_text("def read():\n    return -60.0\n")
    surveyed, steer = ["--set", "surface.survey=survey.json"], ["steer", "bench.toml", "--user", "1,0,2", "--dry-run"]
    scan = ["scan", "bench.toml", "--user", "1,0,2", "--azimuth", "10,30"]
    with ExitStack() as stack:
        board = emulated(stack, "framed", side=8)
        real = ["--set", "meter.function=lab.py:read", "--set", f"surface.link={board.path}"]
        (plain,), (refused,) = cli_json(*steer, *real), cli_json(*steer, *real, *surveyed)
        assert refused["states"] == plain["states"] and "of a simulated" in refused["warnings"][0]
        assert cli_json(*steer, *real, *surveyed, "--simulate")[0]["states"] != plain["states"]
        plain, refused = cli_json(*scan, *real, "--out", "a"), cli_json(*scan, *real, *surveyed, "--out", "b")
        assert [row["model_db"] for row in refused] == [row["model_db"] for row in plain]
        assert "of a simulated" in cli_json("run", "bench.toml", *real, *surveyed)[0]["warnings"][0]
