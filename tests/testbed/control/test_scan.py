import csv
import json
import signal
from pathlib import Path

import numpy as np
import pytest

from irs_testbed import Bench
from irs_testbed.control.scan.plan import steps_of
from support.common import background, cli, cli_json, need, refusal

EXACT = ["sim.rician_k=1e9", "model.rician_k=1e9", "sim.direct_loss_db=200", "model.direct_loss_db=200"]
EXACT += ["sim.reading_snr_db=120", "sim.pose_error_m=0", "sim.pose_error_deg=0"]
FREE_SPACE = [*(word for setting in EXACT for word in ("--set", setting)), "--user", "az=20,el=0,d=3"]
LAB = """
calls = []
def note(value):
    calls.append(value)
    if value == 13:
        raise OSError("the table is stuck")
def read():
    return -50.0 - calls[-1] / 1e9 - len(calls)
"""


@pytest.fixture(autouse=True)
def lab(own_folder):
    Path("lab.py").write_text(LAB)


def scanned(*arguments, status=0):
    cli("scan", *arguments, "--out", "out", status=status)
    assert Path("out/scan.png").read_bytes().startswith(b"\x89PNG")
    return table(), json.loads(Path("out/scan.json").read_text())


def table():
    with Path("out/scan.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {key: np.array([float(row[key] or "nan") for row in rows]) for key in rows[0] if key != "unit"}


def test_in_free_space_the_beam_is_the_models_and_as_wide_as_its_aperture_gives():
    columns, summary = scanned("horn", "--azimuth", "0:40:1", *FREE_SPACE)
    assert columns["power_db"] == pytest.approx(columns["model_db"], abs=0.1)
    assert summary["measured"]["at"] == {"azimuth_deg": 20} and summary["unit"] == "dB"
    expected_deg = np.degrees(0.886 / (8 * np.cos(np.radians(20))))  # 16 elements span 8 wavelengths
    assert summary["measured"]["half_power_width"]["azimuth_deg"] == pytest.approx(expected_deg, rel=0.1)


def test_a_grid_on_an_array_bench_finds_a_receiver_whose_place_nobody_stated():
    place = "sim.user_position_m=[4.105, -0.999, 2.071]"  # 10 degrees to the left of the surface's normal, 8 up
    columns, summary = scanned(
        "room", "--azimuth", "-20:20:5", "--elevation", "-8:16:8", "--set", place, "--set", "sim.pose_error_deg=0"
    )
    assert summary["measured"]["at"] == summary["model"]["at"] == {"azimuth_deg": 10, "elevation_deg": 8}
    assert len(columns["model_db"]) == 9 * 4 and np.isfinite(columns["model_db"]).all()


@pytest.mark.parametrize("mode", [[], ["--emulate"], ["--set", "meter.family=fsv"]])
def test_a_held_beam_squints_away_as_the_carrier_moves(mode):
    columns, _ = scanned("horn", "--carrier-hz", "4.5e9:6.5e9:1e9", *FREE_SPACE, *mode, "--user", "az=-30,d=3")
    assert columns["power_db"] == pytest.approx(columns["model_db"], abs=0.1)
    assert (columns["power_db"][1] - columns["power_db"][[0, 2]] > 6).all()


def test_a_refined_pattern_is_kept_and_can_be_held_again():
    wrong = ["--set", "sim.user_position_m=[1.4, 0.1, 2.7]", "--carrier-hz", "5.5e9,5.6e9"]
    wrong += ["--set", "sim.reading_snr_db=60"]
    aimed = cli_json("scan", "horn", *wrong)[0]
    refined = cli_json("scan", "horn", *wrong, "--refine", "--out", "first")[0]
    again = cli_json("scan", "horn", *wrong, "--pattern", "first/pattern.csv", "--out", "second")[0]
    assert aimed["power_db"] + 6 < refined["power_db"] == pytest.approx(again["power_db"], abs=0.05)
    assert Path("first/pattern.csv").read_text() == Path("second/pattern.csv").read_text()


def test_the_wiring_that_a_survey_found_holds_at_other_carriers():
    keys = {"surface.rows": 8, "surface.columns": 8, "sim.rotation_deg": 90, "surface.survey": "found.json"}
    keys |= {"sim.rician_k": 1e9, "sim.direct_loss_db": 200, "sim.reading_snr_db": 50}
    with Bench("horn", keys) as bench:
        for place_m in ([0.5, 0.4, 0.9], [-0.1, -0.5, 1.0]):
            bench.survey(place_m).save("found.json")
    settings = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    columns, _ = scanned("horn", *settings, "--carrier-hz", "5.45e9:5.55e9:50e6", "--user", "az=-10,el=15,d=3")
    assert np.ptp(columns["power_db"]) < 0.5 and columns["power_db"] == pytest.approx(columns["model_db"], abs=2)


def test_a_receiver_on_a_table_draws_the_pattern_of_one_beam():
    columns, summary = scanned("horn", "--call", "lab.py:note", "--values", "0:40:5", "--orbit", *FREE_SPACE)
    assert columns["power_db"] == pytest.approx(columns["model_db"], abs=0.1)
    assert summary["measured"]["at"] == {"value": 20}


def test_a_labs_own_instruments_are_tuned_before_each_reading_and_must_be():
    own = ["horn", "--set", "meter.function=lab.py:read", "--carrier-hz", "5e9,6e9"]
    assert "--tune" in refusal("scan", *own)
    assert scanned(*own, "--tune", "lab.py:note")[0]["power_db"].tolist() == [-56, -58]


def test_plutos_and_a_terminal_scan_alike_on_the_wire_and_in_process():
    need("iio")
    arguments = ["scan", "pluto-single", "--azimuth", "-10,0,10"]
    emulated, simulated = cli_json(*arguments, "--emulate", "--out", "a"), cli_json(*arguments, "--out", "b")
    assert [row["power_db"] for row in emulated] == [row["power_db"] for row in simulated]


def test_a_failure_keeps_what_was_read():
    columns, summary = scanned("horn", "--call", "lab.py:note", "--values", "11:15:1", "--azimuth", "0,9", status=3)
    assert columns["value"].tolist() == [11, 11, 12, 12] and (summary["readings"], summary["planned"]) == (4, 10)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_scan_that_is_stopped_keeps_what_it_has_printed(ending):
    with background("scan", "horn", "--azimuth", "-80:80:0.01", "--json", "--out", "out") as process:
        printed = [json.loads(process.stdout.readline())["power_db"] for _ in range(5)]
        process.send_signal(ending)
        process.communicate()
    assert table()["power_db"][:5] == pytest.approx(printed)
    assert Path("out/scan.png").exists() == (ending == signal.SIGTERM)


def test_a_meter_that_ignores_the_pattern_is_doubted():
    Path("flat.py").write_text("def read():\n    return -50.0\n")
    summary = scanned("horn", "--set", "meter.function=flat.py:read", "--azimuth", "0:40:10")[1]
    assert any("hardly follow the pattern" in warning for warning in summary["warnings"])


def test_a_folder_is_never_overwritten():
    Path("out").mkdir()
    Path("out/scan.csv").write_text("mine")
    assert "never overwritten" in refusal("scan", "horn", "--out", "out")
    assert Path("out/scan.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        *((["--azimuth", text], "FROM:TO:STEP") for text in ("0:9:0", "0:9", "nan", "1,1", "0:9:1e-9", "0:inf:1", "")),
        (["--azimuth", "0,120"], "-90 to 90"),
        (["--azimuth", "5"], "one or two axes"),
        (["--azimuth", "0,1", "--elevation", "0,1", "--carrier-hz", "5e9,6e9"], "one or two axes"),
        (["--carrier-hz", "5,6"], "carrier_hz"),
        (["--values", "1,2"], "go together"),
        (["--call", "lab.py:calls", "--values", "1,2"], "needs a function"),
        (["--call", "lab.py:note", "--call", "lab.py:read", "--values", "1,2"], "--call is given more than once"),
        (["--tune", "lab.py:note", "--tune", "lab.py:read", "--carrier-hz", "5e9,6e9"], "more than once"),
        (["--refine"], "hold one pattern"),
        (["--distance-m", "nan"], "--distance-m"),
        (["--user", "0,0,-1"], "behind the surface"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_folder(arguments, words):
    assert words in refusal("scan", "horn", *arguments, "--out", "out") and not Path("out").exists()


def test_steps_keep_both_ends_in_either_direction():
    assert steps_of("0:0.3:0.1", "value") == [0, 0.1, 0.2, 0.3] and steps_of("10:-10:10", "value") == [10, 0, -10]


def test_steps_may_go_there_and_back():
    assert steps_of("0:2:1,2:0:1,7", "value") == [0, 1, 2, 2, 1, 0, 7]


def widths(summary):
    return summary["measured"]["half_power_width"], summary["measured"]["why_no_width"]


def test_a_flat_band_with_ripple_has_no_width_and_says_why():
    result = cli("scan", "horn", "--carrier-hz", "4e9:7e9:100e6", "--set", "sim.reading_snr_db=20", "--out", "out")
    found, why = widths(json.loads(Path("out/scan.json").read_text()))
    assert found == {"carrier_hz": None} and "ripple" in why["carrier_hz"] and why["carrier_hz"] in result.stdout
    assert "warning" not in result.output


@pytest.mark.parametrize(("last", "has_width"), [(-42, False), (-30, False), (-4, False), (12, False), (40, True)])
def test_a_scan_cut_short_has_a_width_only_once_it_has_passed_the_beam(last, has_width):
    with Bench("horn") as bench, pytest.raises(ZeroDivisionError):
        bench.scan(out="out", on_reading=lambda row: 1 / (row["azimuth_deg"] - last))
    summary = json.loads(Path("out/scan.json").read_text())
    for name in ("measured", "model"):
        assert summary[name]["half_power_width"]["azimuth_deg"] == (pytest.approx(7, abs=1.2) if has_width else None)
    assert not summary["warnings"]


@pytest.mark.parametrize("values", ["0:356:4", "0:360:4,356:0:4", "360:4:4"])
def test_a_beam_across_the_end_of_a_turn_has_its_width(values):
    beam = "def read():\n    return max(-90, -50 - 3.0103 * (((calls[-1] + 175) % 360 - 180) / 15) ** 2)\n"
    Path("lab.py").write_text(LAB + beam)
    own = ["--set", "meter.function=lab.py:read", "--call", "lab.py:note", "--user", "0,0,1"]
    columns, summary = scanned("horn", *own, "--values", values)
    assert widths(summary) == ({"value": pytest.approx(30, abs=0.5)}, {"value": None})
    assert columns["value"].tolist() == steps_of(values, "value")


def test_the_function_is_called_for_each_value_and_each_carrier_is_read_even_if_they_repeat():
    own = ["--set", "meter.function=lab.py:read", "--call", "lab.py:note"]
    assert scanned("horn", *own, "--values", "0,1,1,0")[0]["power_db"].round().tolist() == [-51, -52, -53, -54]
    rows = cli_json("scan", "horn", "--carrier-hz", "5e9,6e9,5e9", "--azimuth", "0,9,0", "--out", "again")
    assert [row["carrier_hz"] for row in rows] == [5e9] * 3 + [6e9] * 3 + [5e9] * 3


@pytest.mark.parametrize(
    "more", [[], ["--set", "sim.reading_snr_db=10"], ["--elevation", "-8,0,8"], ["--set", "user.position_m="]]
)
def test_a_surface_without_power_is_doubted_and_has_no_width(more):
    summary = scanned("horn", "--set", "sim.unpowered=true", *more)[1]
    assert any("hardly follow the pattern" in warning for warning in summary["warnings"])
    assert not any(widths(summary)[0].values())


@pytest.mark.parametrize("more", ["surface.bits=1", "sim.reading_snr_db=20", "sim.mirror=true", "surface.columns=4"])
def test_a_beam_is_not_doubted_for_being_noisy_wide_or_elsewhere(more):
    summary = scanned("horn", "--set", more, "--user", "az=10,d=3")[1]
    assert not summary["warnings"] and widths(summary)[0]["azimuth_deg"] > 4


def test_an_overloaded_peak_has_no_width():
    summary = scanned("horn", "--azimuth", "0:40:2", "--set", 'sim.faults=[{device="meter", kind="overload"}]')[1]
    assert "overloaded" in widths(summary)[1]["azimuth_deg"]


def test_the_last_of_two_axes_of_one_name_counts_and_a_warning_says_so():
    result = cli("scan", "horn", "--azimuth", "0,1,2", "--azimuth", "5,6", "--out", "out")
    assert "--azimuth" in result.stderr and table()["azimuth_deg"].tolist() == [5, 6]


def test_a_survey_leaves_the_cells_their_dispersion():
    with Bench("opensourceris", {"radio.samples": 256, "sim.snr_db": 32}) as bench:
        bench.survey([3.6, 2.4, 1.6]).save("survey.json")
    first, last = cli_json(
        "scan", "opensourceris", "--set", "surface.survey=survey.json", "--carrier-hz", "5.53e9,5.87e9"
    )
    fall_db = first["power_db"] - last["power_db"]
    assert fall_db > 2 and first["model_db"] - last["model_db"] == pytest.approx(fall_db, abs=0.7)
