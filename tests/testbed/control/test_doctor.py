"""What `doctor` and `calibrate` say of sound and faulty benches."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from irs_sim.world import World
from support.common import cli, cli_json, need, refusal

STORED = ("--set", "sim.calibrated=false", "--set", "base_station.calibration=cal.json")
USER = ("--user", "3.8,-1,1.2")


def findings(*arguments, status=0):
    return {line["check"]: line for line in cli_json("doctor", *arguments, status=status)}


def calibrate(bench, side="rx", channel=1, turn_deg=0):
    """And then let one channel's phase move."""
    cli("calibrate", bench, "--splitter", *STORED)
    stored = json.loads(Path("cal.json").read_text())
    turned = complex(*stored[side][channel]) * np.exp(1j * np.radians(turn_deg))
    stored[side][channel] = [turned.real, turned.imag]
    Path("cal.json").write_text(json.dumps(stored))


@pytest.mark.parametrize("bench", ["pluto-single", "pluto-2x2", "pluto-4x4"])
def test_a_sound_bench_passes_against_a_known_place(bench):
    found = findings(bench, *USER)
    assert {"fit", "reception", "transmission"} <= found.keys()
    assert {line["status"] for line in found.values()} == {"ok"}


@pytest.mark.parametrize("turn_deg", [90, -90, 180])
@pytest.mark.parametrize(
    ("side", "wrong", "right"), [("rx", "reception", "transmission"), ("tx", "transmission", "reception")]
)
def test_a_channel_that_has_turned_is_named_in_its_direction_alone(side, wrong, right, turn_deg):
    calibrate("pluto-single", side, turn_deg=turn_deg)
    found = findings("pluto-single", *STORED, *USER, status=2)
    assert (found[wrong]["status"], found[right]["status"]) == ("fault", "ok")
    assert f"{side.upper()}2 of radio 0 (antenna 1)" in found[wrong]["detail"]


def test_swapped_transmit_cables_show_from_the_side_and_boresight_admits_that_it_cannot_tell(monkeypatch):
    calibrate("pluto-single")
    build = World.__init__

    def swapped(world, scene, links, elements, setup, seed):
        build(world, scene, links, elements, replace(setup, tx_antennas=((1, 0),)), seed)

    monkeypatch.setattr(World, "__init__", swapped)
    assert "two cables swapped" in findings("pluto-single", *STORED, *USER, status=2)["transmission"]["detail"]
    ahead = findings("pluto-single", *STORED, "--user", "3.8,0,1.2")["transmission"]
    assert ahead["status"] == "warning" and "would not show" in ahead["detail"]


@pytest.mark.parametrize("turn_deg", [90, 180])
def test_without_a_place_a_poor_fit_is_reported(turn_deg):
    calibrate("pluto-2x2", channel=3, turn_deg=turn_deg)
    fit = findings("pluto-2x2", *STORED, "--set", "sim.rician_k=1e4")["fit"]
    assert fit["status"] == "warning" and "poor fit" in fit["detail"]


def test_two_antennas_admit_that_they_fit_any_calibration():
    assert "fit any calibration" in findings("pluto-single")["fit"]["detail"]


@pytest.mark.parametrize("flags", [(), ("--offline",)])
def test_doctor_says_what_is_simulated(flags):
    assert "simulated: radios, terminal, board." in cli("doctor", "room", *flags).stdout
    assert all(
        line["simulated_devices"] == ["radios", "terminal", "board"] for line in findings("room", *flags).values()
    )


def test_only_the_board_counts_as_simulated_beside_real_radios():
    need("iio")
    found = findings("pluto-single", "--offline", "--set", 'base_station.radios=["ip:127.0.0.1:1"]', status=2)
    assert found["simulated"]["simulated_devices"] == ["board"]


def test_calibrate_says_that_it_is_simulated():
    assert "holds for no real radio" in cli("calibrate", "pluto-single", "--splitter").stdout
    assert "radios" in cli_json("calibrate", "pluto-single", "--user", "az=0,d=2")[0]["simulated_devices"]


def test_one_antenna_needs_no_calibration_and_its_meter_is_read():
    assert "needs no calibration" in cli("calibrate", "horn").stdout and not Path("calibration.json").exists()
    found = findings("horn")
    assert (
        "needs no calibration" in found["calibration"]["detail"] and "readings lie within" in found["reading"]["detail"]
    )
    assert "tone" not in found and found["reading"]["simulated_devices"] == ["meter", "board"]


def test_each_user_is_checked_and_a_lost_terminal_is_named():
    users = ("pluto-2x2", "--set", 'users=[{name = "near"}, {name = "far"}]')
    assert {f"{check} of {name}" for check in ("tone", "terminal") for name in ("near", "far")} <= findings(
        *users
    ).keys()
    found = findings(*users, "--set", 'sim.faults=[{device = "terminal1", kind = "vanish"}]', status=3)
    assert found["device of far"]["status"] == "fault" and found["terminal of near"]["status"] == "ok"


def test_a_survey_that_is_missing_or_damaged_is_reported():
    named = ("room", "--offline", "--set", "surface.survey=survey.json")
    assert "does not exist" in findings(*named)["survey"]["detail"]
    Path("survey.json").write_text("{")
    assert findings(*named, status=2)["survey"]["status"] == "fault"


def test_a_channel_file_is_checked_offline():
    found = findings("office", "--offline", "--set", "sim.channel=none.npz", status=2)
    assert "Cannot read" in found["simulated room"]["detail"]


def test_boards_that_cannot_be_told_apart_are_reported():
    need("iio")
    tiles = ", ".join(f"{{at = [0, {left}], rows = 16, columns = 16}}" for left in (0, 16))
    found = findings("opensourceris", "--emulate", "--set", "surface.columns=32", "--set", f"surface.tiles=[{tiles}]")
    assert "serial" in found["surface"]["detail"]


def test_a_place_is_refused_offline_or_behind_the_array():
    assert "--offline" in refusal("doctor", "room", "--offline", *USER)
    assert "behind the base station" in refusal("doctor", "room", "--user", "-1,0,1")
