"""Calibration and `doctor` on radios that the program takes for real ones."""

import pytest

from irs_testbed import Bench
from support.common import apart_deg, cli, cli_json, refusal
from support.lab import SIGHT


@pytest.mark.parametrize("bench", ["pluto-2x2", "pluto-4x4"])
@pytest.mark.parametrize("source_m", [None, [3, 0.5, 1.8]])
def test_the_angle_is_wrong_without_calibration_and_within_a_degree_after(bench, source_m):
    with Bench(bench, SIGHT | {"sim.calibrated": False}, mode="emulated") as opened:
        before = opened.cycle()
        opened.calibrate(source_m)
        after = opened.cycle()
    assert apart_deg(before.estimate.direction, before.truth.direction) > 5 and "Not calibrated" in before.warnings[0]
    assert apart_deg(after.estimate.direction, after.truth.direction) < 1 and not after.warnings


def test_calibrate_and_doctor_lead_a_lab_to_a_true_angle(lab):
    def faults(*more, status):
        return {
            line["check"]: line["detail"]
            for line in cli_json("doctor", "lab.toml", *more, status=status)
            if line["status"] == "fault"
        }

    assert "does not exist" in faults(status=2)["calibration"]
    lab.world.on_splitter = True
    cli("calibrate", "lab.toml", "--splitter")
    lab.world.on_splitter = False
    assert not faults(status=0) and not cli_json("run", "lab.toml", "--set", "method.probes=32")[0]["warnings"]
    assert (
        "rx_gain_db was 40 and is 45" in cli_json("run", "lab.toml", "--set", "radio.rx_gain_db=45")[0]["warnings"][0]
    )
    assert "clipping" in faults("--set", "radio.rx_gain_db=71", "--set", "radio.tx_gain_db=-20", status=3)["tone"]
    assert "No tone" in faults("--set", "radio.allow_transmit=false", status=3)["tone"]
    lab.radios["radio1"].chip.serial = "another"
    assert "stale and was not used" in faults(status=2)["calibration"]
    lab.radios["radio2"].inject("one-channel")
    assert "2r2t" in faults(status=3)[f"radio {lab.radios['radio2'].address}"]
    assert not lab.on_air()


def test_doctor_offline_touches_no_device(lab):
    cli("doctor", "lab.toml", "--offline", status=2)
    assert lab.on_air() == set(lab.radios)  # as they powered up; connecting would have silenced them


def test_a_calibration_over_the_air_goes_stale_with_the_geometry():
    cli("calibrate", "pluto-2x2", "--user", "3,0,1.5", "--out", "cal.json")
    run = ["run", "pluto-2x2", "--set", "sim.calibrated=false", "--set", "base_station.calibration=cal.json"]
    assert "stale" not in str(cli_json(*run)[0]["warnings"])
    assert "positions have changed" in cli_json(*run, "--set", "base_station.spacing_m=0.05")[0]["warnings"][0]
    cli("init")
    assert "not a calibration" in refusal("calibrate", "bench.toml", "--splitter", "--out", "bench.toml")
