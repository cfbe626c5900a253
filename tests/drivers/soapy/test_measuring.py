"""Measurements through the real libSoapySDR, against those of the simulator in this process."""

from pathlib import Path

import numpy as np
import pytest

from irs_drivers.radio import LONGEST_RECORDING
from irs_drivers.sequence import Schedule
from irs_sim.devices import SimulatedBoard
from irs_sim.emulation.soapy import receiving
from irs_testbed import Bench, replay
from irs_testbed.method.model import Excitation
from support.common import cli, cli_json, need
from support.lab import SIGHT, open_lab
from support.soapy import B210, BLADERF, HACKRF, LIME, SMALL, X310, driver_of, like

MIXED = {"base_station.radios": ["ip:127.0.0.1", f"{B210},serial=1", "ip:127.0.0.2"], "user.radio": f"{B210},serial=2"}
SOAPY = {"radio.kind": "soapy"}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("b210", {}),
        ("b210", {"method.feedback": "array", "method.refine": "greedy"}),
        ("pluto-2x2", MIXED),
        ("pluto-2x2", SOAPY | {"base_station.shared_clock": True}),
    ],
)
def test_a_cycle_equals_the_one_in_process_bit_for_bit(name, keys):
    need("iio")
    lines, captures = [], []
    for mode in ("simulated", "emulated"):
        with Bench(name, SMALL | keys, mode=mode) as bench:
            lines.append(bench.cycle().to_json())
            captures.append(bench.capture()[0])
        del lines[-1]["timing_ms"]
    assert lines[0] == lines[1] and [each.full_scale for each in captures] == [32768, 32768]
    assert np.array_equal(captures[0].iq, captures[1].iq)


def test_a_record_keeps_the_sixteen_bits_and_replays():
    with Bench("b210", SMALL, mode="emulated", out="run") as bench:
        line = bench.cycle().to_json()
    (again,) = replay("run")
    assert again.same and again.to_json()["capture_sha256"] == line["capture_sha256"]
    assert '"irs:full_scale": 32768' in next(Path("run").rglob("*.sigmf-meta")).read_text()


def test_the_lowest_of_sixteen_bits_is_kept(lab, monkeypatch):
    monkeypatch.setattr(receiving, "_in_own_counts", lambda counts, full_scale: 16 * counts + 1)
    with Bench("lab.toml") as bench:
        assert (bench.capture()[0].iq.view(np.float32) % 16 == 1).all()


def test_levels_and_clipping_follow_each_radios_own_full_scale():
    need("iio")

    def levels(*more):
        lines = cli_json("doctor", "b210", *more, status=None)
        return {line["check"]: line["detail"] for line in lines if line["check"] in ("tone", "terminal")}

    hot = ("--set", "radio.rx_gain_db=73", "--set", "user.full_scale_dbm=-120", "--set", "user.full_scale_gain_db=40")
    assert levels() == levels("--emulate") and "dBFS" in levels()["tone"]
    assert levels(*hot) == levels(*hot, "--emulate") and all("clip" in each for each in levels(*hot).values())
    with Bench("pluto-2x2", SMALL | MIXED | {"radio.rx_gain_db": 71}, mode="emulated") as bench:
        assert "0, 1, 2, 3, 4" in " ".join(bench.estimate(bench.capture()).warnings)


@pytest.mark.parametrize(
    ("array", "terminal", "full_scale"), [(X310, BLADERF, 32768), (LIME, HACKRF, 32768), (BLADERF, LIME, 2048)]
)
def test_each_model_finds_the_user_and_reads_the_true_power(array, terminal, full_scale):
    keys = like(array, terminal) | SIGHT | {"user.rx_gain_db": 40, "radio.sample_rate_hz": 10e6}
    with Bench("b210", keys, mode="simulated") as bench:
        expected, expected_db = bench.cycle(), bench.truth().snr_db
    with Bench("b210", keys, mode="emulated") as bench:
        cycle, truth = bench.cycle(), bench.truth()
        assert cycle.estimate.direction[0] == pytest.approx(truth.direction[0], abs=0.03)
        assert [bench.measure().snr_db, truth.snr_db] == pytest.approx([expected_db] * 2, abs=0.3)
        assert bench.capture()[0].full_scale == full_scale and cycle.warnings == expected.warnings
        assert set(bench.health().values()) == {"ok"}


@pytest.mark.parametrize("uplink", [True, False])
def test_the_longest_recording_of_a_playing_surface_is_whole_and_fresh_even_after_an_overflow(uplink):
    recordings, excitation = [], Excitation(np.zeros((4, 4), int), np.full((4, 4), 2), 0, Schedule(1, 0, 40, 1000))
    for mode in ("simulated", "emulated"):
        board = SimulatedBoard(lambda codes: None, lambda codes, slot_s: None)
        with Bench("b210", SMALL | {"sim.calibrated": False}, mode=mode, boards=[board]) as bench:
            bench.capture() if uplink else bench.apply(bench.design([3.8, -1, 1.2]))
            bench.inject("radio0" if uplink else "terminal", "overflow")
            (recording,) = bench._parts.rig.record(excitation, LONGEST_RECORDING, uplink=uplink)
            recordings.append(recording.iq / recording.full_scale)
    assert recordings[1].shape == (1 + uplink, 1 << 20) and np.array_equal(*recordings)


@pytest.mark.parametrize("model", [B210, LIME, BLADERF])
def test_each_change_is_on_the_air_when_the_call_returns_and_in_the_very_next_capture(model):
    with open_lab("b210", like(model)) as lab:
        array, terminal = lab.radios.values()
        with driver_of(array) as listener, driver_of(terminal, 1) as talker:
            heard = []
            for level in (0.5, 0.25, 0, 0.5, 0):
                talker.transmit(np.array([level], complex))
                assert terminal.chip.dac[0] == 32768 * level
                spectrum = np.fft.fft(listener.capture()[0] @ [1, 1j] * np.hanning(1024))
                heard.append(np.linalg.norm(spectrum[192:320]))
    assert np.array(heard) / heard[0] == pytest.approx([1, 0.5, 0, 1, 0], abs=0.25)


def test_a_receiver_alone_serves_with_one_channel_or_two():
    with open_lab("b210", SMALL) as lab:
        for channels in (1, 2):
            with driver_of(lab.radios["radio0"], channels, allow_transmit=False) as radio:
                assert radio.capture().shape == (channels, 1024, 2)
        assert lab.radios["radio0"].device.tunings[0] == 0 and "radio0" not in lab.on_air()


def test_a_terminal_does_not_hear_its_own_lo():
    with Bench("b210", SMALL | {"sim.lo_leak_db": 0, "sim.crystal_ppm": 0}, mode="emulated") as bench:
        bench.cycle()
        assert bench.measure().snr_db == pytest.approx(bench.truth().snr_db, abs=1.5)


def test_a_b210s_calibration_holds_in_a_later_run():
    with open_lab("b210", SMALL | SIGHT):
        cli("calibrate", "lab.toml", "--user", "3.8,-1,1.2")
        (line,) = cli_json("run", "lab.toml")
    assert line["direction"][0] == pytest.approx(-1 / 3.94, abs=0.02) and "calibrat" not in str(line["warnings"])


def test_where_a_tuning_moves_the_phases_the_calibration_is_void_and_the_user_is_told():
    with open_lab("b210", like(X310) | SIGHT) as lab:
        assert "No later run" in cli("calibrate", "lab.toml", "--user", "3.8,-1,1.2").stderr
        assert "is void" in cli("doctor", "lab.toml", status=2).stdout
        with Bench("lab.toml") as bench:
            assert "is void" in " ".join(bench.warnings) and bench.capture()[0].corrections is None
            bench.calibrate([3.8, -1, 1.2])
            lab.radios["radio0"].inject("underflow")  # which needs no tuning
            cycle = bench.cycle()
            assert cycle.estimate.direction[0] == pytest.approx(-1 / 3.94, abs=0.02) and not bench.warnings
            lab.radios["radio0"].inject("drop")
            assert "is void" in " ".join(bench.cycle().warnings) and bench.capture()[0].corrections is None
