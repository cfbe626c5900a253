"""`irs-testbed survey`: its words, its page, and the logs that it reads."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from irs_testbed.files.bench import load_config
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.files.survey.log import read_log
from support.common import ROOT, cli, cli_json, noise, refusal
from support.surveys import BENCH, PLACES_M, STATION_M, leg, panel, unlikeness

TRUE_STATES = np.array([1, 0.7 * np.exp(1.1j), np.exp(3.3j), 0.9 * np.exp(-1.5j)])
NAMES = ",".join(f"s{element}" for element in range(64))


@pytest.fixture(autouse=True)
def bench_file():
    Path("bench.toml").write_text(BENCH)


def logged(place_m, count, seed=0):
    """From a board that hangs upside down: rows of the place, the power in dBm, and the states."""
    random, surface = np.random.default_rng(seed), panel(8)
    states = random.integers(4, size=(count, 64))
    fields = 12 + TRUE_STATES[states] @ (leg(surface, STATION_M) * leg(surface, place_m))[::-1]
    return np.column_stack(
        [np.tile(place_m, (count, 1)), 20 * np.log10(abs(fields + 0.3 * noise(random, count))) - 80, states]
    )


def read(name, place_m=PLACES_M[0], bench="bench.toml"):
    return read_log(Path(name), layout_of(load_config(bench)), np.ones(1, complex), place_m)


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
    assert "A good first place is --user" in refusal("survey", "bench.toml")
    real = ["--set", "surface.link=/dev/no-such-board", "--simulate"]
    assert "Give --out" in refusal("survey", "bench.toml", "--user", "0,0,1", *real)


@pytest.mark.parametrize("form", ["bare", "milliwatts", "timestamps", "backwards"])
def test_a_log_is_read_in_the_forms_that_labs_keep(form):
    rows = logged(PLACES_M[0], 256)
    header, lines = {
        "bare": ("", [[*row[4:], row[3]] for row in rows]),
        "milliwatts": (f"index,Power (mW),{NAMES}", [[n, 10 ** (row[3] / 10), *row[4:]] for n, row in enumerate(rows)]),
        "timestamps": (f"time,{NAMES},rssi", [["2025-01-02 10:00:00", *row[4:], row[3]] for row in rows]),
        "backwards": (",".join([*NAMES.split(",")[::-1], "power_dbm"]), [row[:2:-1] for row in rows]),
    }[form]
    Path("log.csv").write_text("\n".join([header, *(",".join(map(str, line)) for line in lines)]))
    ((_, series),) = read("log.csv")
    assert np.array_equal(series.patterns, rows[:, 4:])
    np.testing.assert_allclose(20 * np.log10(abs(series.values[:, 0])), rows[:, 3])


def test_a_log_may_hold_the_open_source_boards_hex_patterns():
    lines = [f"!0x{1 << number:064X};-6{number % 10},5" for number in range(256)]
    Path("log.csv").write_text("\n".join(["pattern;s21_db", *lines]))
    ((_, series),) = read("log.csv", bench="opensourceris")
    assert series.patterns.sum(axis=1).tolist() == [1] * 256
    assert len(np.unique(series.patterns, axis=0)) == 256
    assert 20 * np.log10(abs(series.values[3, 0])) == pytest.approx(-63.5)


@pytest.mark.parametrize(
    ("header", "change", "named"),
    [
        ("power", lambda rows: rows, "name gives the unit"),
        ("power_dbm", lambda rows: rows[:20], "needs 256 or more"),
        ("power_dbm", lambda rows: rows + 1, "has the state 4"),
        ("power_dbm", lambda rows: rows * np.append(1e3, np.ones(64)), "no level"),
    ],
)
def test_a_log_that_cannot_be_used_is_refused_with_the_cause(header, change, named):
    np.savetxt("log.csv", change(logged(PLACES_M[0], 260)[:, 3:]), "%g", ",", header=f"{header},{NAMES}", comments="")
    assert named in refusal("survey", "bench.toml", "--from", "log.csv", "--user", "0,0,1")
    assert not Path("survey.json").exists()
