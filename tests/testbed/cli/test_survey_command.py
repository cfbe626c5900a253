"""`irs-testbed survey`: its words, its page and its file."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from irs_testbed.files.bench import load_config
from irs_testbed.files.bench.surface import layout_of
from support.common import ROOT, cli, cli_json, refusal
from support.surveys import BENCH, NAMES, PLACES_M, TRUE_STATES, logged, unlikeness


@pytest.fixture(autouse=True)
def bench_file():
    Path("bench.toml").write_text(BENCH)


def test_a_log_of_three_places_gives_lines_that_mend_the_bench_file():
    rows = np.vstack([logged(place_m, 500, seed) for seed, place_m in enumerate(PLACES_M)])
    np.savetxt("log.csv", rows, "%g", ",", header=f"x_m,y_m,z_m,power_dbm,{NAMES}", comments="")
    (result,) = cli_json("survey", "bench.toml", "--from", "log.csv")
    assert result["complete"]
    assert tomllib.loads("\n".join(result["lines"])) == {
        "surface": {"rotation_deg": 180, "cell": str(Path.cwd() / "survey-cell.csv")}
    }
    values = layout_of(load_config("bench.toml", result["changes"])).cells.values
    assert unlikeness(values - values.mean(), TRUE_STATES - TRUE_STATES.mean()) < 0.002
    mended = ["--set", "surface.rotation_deg=180", "--set", "surface.cell=survey-cell.csv"]
    assert "The bench is as its file describes it" in cli("survey", "bench.toml", *mended).stdout


def test_each_place_adds_to_the_file_until_new_begins_again():
    shutil.copy(ROOT / "tests/samples/survey-v1/survey.json", "kept.json")
    np.savez("log.npz", patterns=(rows := logged(PLACES_M[0] + 0.1, 300))[:, 4:], power_dbm=rows[:, 3])
    arguments = ["survey", "bench.toml", "--out", "kept.json", "--from", "log.npz", "--user", "0.6,-0.1,0.9"]
    assert [len(cli_json(*arguments, *more)[0]["places"]) for more in ([], ["--new"])] == [4, 1]


def test_a_surface_that_does_nothing_is_a_fault():
    result = cli("survey", "bench.toml", "--user", "az=20,el=5,d=1", "--set", "sim.unpowered=true", status=3)
    assert "fault   surface: The surface does nothing" in result.stdout
    assert "Measured 1024 of 1024." in result.stderr


def test_the_page_needs_no_other_file_and_shows_a_name_as_text():
    shutil.copy(ROOT / "tests/samples/survey-v1/survey.json", ".")
    said = cli("survey", "bench.toml", "--set", 'name="<script>&"').stdout
    assert 'element_map = "serpentine"' in said
    page = Path("survey.html").read_text()
    assert "&lt;script&gt;&amp;" in page
    assert "<script" not in page
    assert page.count("src=") == page.count('src="data:image/png') == 2
    assert "not a survey's page" in cli("survey", "bench.toml", "--page", "bench.toml", status=2).stderr


def test_with_no_survey_it_names_a_first_place_and_a_simulation_never_replaces_a_real_one():
    place = cli("survey", "bench.toml").stdout.partition("A good first place is --user ")[2]
    assert cli_json("survey", "bench.toml")[0]["next_place_m"] == pytest.approx(list(map(float, place.split(","))))
    assert [path.name for path in Path().iterdir()] == ["bench.toml"]
    real = ["--set", "surface.link=/dev/no-such-board", "--simulate"]
    assert "Give --out" in refusal("survey", "bench.toml", "--user", "0,0,1", *real)
