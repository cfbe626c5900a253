"""The driver, through unmodified libiio, measures what the simulator holds."""

import numpy as np
import pytest

from irs_drivers.pluto.receiver import ReceiveChain
from irs_testbed import Bench
from support.common import background, cli_json, refusal
from support.lab import QUICK, SIGHT


@pytest.mark.parametrize("bench", ["pluto-single", "pluto-2x2", "pluto-4x4", "opensourceris", "room"])
def test_emulated_and_simulated_runs_are_the_same(bench):
    simulated, emulated = (cli_json("run", bench, "--seed", 3, "--cycles", 2, *flag) for flag in ([], ["--emulate"]))
    for key in ("capture_sha256", "states", "weights", "snr_db", "probes"):
        assert [line[key] for line in simulated] == [line[key] for line in emulated]


def test_emulating_replaces_every_address():
    addresses = {
        "base_station.radios": ["ip:127.0.0.2:1"],
        "user.radio": "ip:127.0.0.3:1",
        "surface.link": "/no/such/port",
    }
    with Bench("pluto-single", QUICK | addresses, mode="emulated") as bench:
        assert all(
            each.startswith("ip:127.0.0.1:") for each in [*bench.config.base_station.radios, bench.config.user.radio]
        )
        assert bench.cycle().reading
    assert "2 coherent channels, not 16" in refusal("run", "paper", "--emulate")


def test_readings_go_wrong_without_the_flush(monkeypatch):
    def error_db():
        with Bench("pluto-single", {"sim.calibrated": False, "model.noise_dbm": -140}, mode="emulated") as bench:
            bench.apply(bench.design([3.8, -1, 1.2]))
            bench.measure()
            bench.apply(np.indices((16, 16)).sum(axis=0) % 2 * 2)
            return abs(bench.measure().snr_db - bench.truth().snr_db)

    assert error_db() < 0.3
    monkeypatch.setattr(ReceiveChain, "_flush", lambda self: None)
    assert error_db() > 6


@pytest.mark.parametrize("mode", ["simulated", "emulated"])
def test_radios_on_one_clock_are_aligned_from_readings(mode):
    overrides = SIGHT | {
        "base_station.shared_clock": True,
        "method.probes": 1,
        "sim.direct_loss_db": 20,
        "model.direct_loss_db": 20,
    }
    with Bench("pluto-4x4", overrides, mode=mode) as bench:
        first, second = bench.cycle(), bench.cycle()
    assert (first.probes, second.probes) == (3 * 7 + 1, 1) and np.count_nonzero(first.design.weights) == 16
    assert first.truth.optimum_snr_db - first.truth.snr_db < 2


@pytest.mark.parametrize("samples", [1024, 4096])
def test_a_terminal_in_dbfs_hears_the_same_noise_under_a_strong_tone_as_under_a_weak_one(lab, samples):
    readings = []
    for gain_db in (-20, -55):
        with Bench("lab.toml", {"radio.tx_gain_db": gain_db, "radio.samples": samples}) as bench:
            bench.apply(bench.design(lab.world.user_m))
            readings.append(bench.measure())
    strong, weak = readings
    assert strong.unit == "dBFS" and strong.snr_db > 35 and weak.snr_db < strong.snr_db - 20
    assert strong.power_db - strong.snr_db == pytest.approx(weak.power_db - weak.snr_db, abs=1)


def test_a_power_in_dbm_does_not_move_with_the_terminals_gain(lab):
    powers = []
    for gain_db in (20, 40):
        scale = {"user.full_scale_dbm": lab.world.terminal_full_scale_dbm(30), "user.full_scale_gain_db": 30}
        with Bench("lab.toml", scale | {"user.rx_gain_db": gain_db}) as bench:
            bench.apply(bench.design(lab.world.user_m))
            powers.append(bench.measure().power_db - lab.world.user_power_dbm())
    assert powers == pytest.approx([0, 0], abs=2)
    assert "go together" in refusal("run", "lab.toml", "--set", "user.full_scale_dbm=-50")


def test_emulate_serves_another_process():
    with background("emulate", "pluto-single", "--write", "served.toml", "--json") as process:
        assert "ip:127.0.0.1:" in process.stdout.readline()
        (line,) = cli_json("run", "served.toml")
    assert "truth" not in line and line["power"]["unit"] == "dBm" and "Not calibrated" in line["warnings"][0]


def test_a_reading_costs_nine_round_trips_and_no_new_connection(lab):
    with Bench("lab.toml") as bench:
        bench.apply(bench.design(lab.world.user_m))
        before = {name: (radio.commands, set(radio.connections)) for name, radio in lab.radios.items()}
        bench.measure()
        assert sum(radio.commands - before[name][0] for name, radio in lab.radios.items()) <= 9
        assert all(radio.connections <= before[name][1] for name, radio in lab.radios.items())
