"""Benches that read with a meter: its keys, a lab's own function, and the five families behind the whole cycle."""

import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from irs_sim.emulation.meter import EmulatedMeter
from irs_testbed import Bench, BusyError, DeviceError, InputError, Reading
from irs_testbed.devices.meter_health import meter_verdict
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from support.common import background, cli, cli_json, eventually, need, refusal

FAMILIES = ["pna", "znb", "librevna", "fsv", "x-series"]
SMALL = {"surface.rows": 8, "surface.columns": 8, "method.probes": 10}
LOOPBACK = "TCPIP::127.0.0.1::9::SOCKET"
OWN = {"reads": "s21", "setup": ["SOUR:POW {power_dbm}"], "trace": "DATA?", "off": "OUTP OFF"}


def options(overrides):
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]


@pytest.fixture
def pna():
    """An analyser on the network, and the keys that lead to it."""
    world = Simulation(load_config("horn", SMALL), 0).world
    with closing(EmulatedMeter(world, 0, "pna", late_s=1, free_running=True)) as server:
        yield server, SMALL | {"meter.address": server.address, "radio.allow_transmit": "true"}


@pytest.mark.parametrize("family", FAMILIES)
def test_an_emulated_run_ends_on_the_same_pattern_as_one_in_process_even_after_faults(family):
    keys = SMALL | {"meter.family": family}
    with Bench("horn", keys, seed=2) as simulated, Bench("horn", keys, seed=2, mode="emulated") as emulated:
        emulated.inject("meter", "stale", 3)
        emulated.inject("meter", "error", 5)
        expected, found = simulated.cycle(), emulated.cycle()
        assert "reconnected 2 times" in emulated.health().values()
    assert np.array_equal(found.design.states, expected.design.states)
    assert [each.power_db for each in found.readings] == [each.power_db for each in expected.readings]
    assert sum("set up anew" in warning for warning in found.warnings) == 2 and not expected.warnings


@pytest.mark.parametrize("family", ["pna", "fsv"])
def test_a_reading_is_the_simulators_truth_in_its_own_unit(family):
    with Bench("horn", SMALL | {"meter.family": family, "sim.reading_snr_db": 90}) as bench:
        bench.apply(bench.design(bench.truth().user_position_m))
        reading, true_snr_db = bench.measure(), bench.truth().snr_db
    assert reading.snr_db == pytest.approx(true_snr_db, abs=0.01) and reading.found
    unit, offset_db = ("dB", -100 + 20) if family == "pna" else ("dBm", -100)
    assert (reading.unit, reading.power_db) == (unit, pytest.approx(true_snr_db + offset_db, abs=0.01))
    assert (reading.phase_deg is None) == (family == "fsv")


@pytest.mark.parametrize("mode", ["simulated", "emulated"])
def test_overload_warns_even_where_the_instrument_has_no_flag_and_a_frozen_meter_is_an_error(mode):
    with Bench("horn", SMALL | {"meter.timeout_s": 0.5}, mode=mode) as bench:
        bench.inject("meter", "overload")
        assert bench.measure().clipped
        assert [each for each in bench.cycle().warnings if "overloaded" in each and "meter.power_dbm" in each]
        bench.heal()
        bench.inject("meter", "freeze")
        with pytest.raises(DeviceError, match="Meter"):
            bench.cycle()


def test_a_spectrum_analyser_reads_what_plutos_send_unless_its_span_misses_their_crystal():
    need("iio")
    keys = {"meter.family": "x-series", "sim.reading_snr_db": 90}
    for more, found in (({}, True), ({"meter.span_hz": 100, "meter.bandwidth_hz": 10}, False)):
        with Bench("pluto-single", keys | more, mode="emulated") as bench:
            bench.apply(bench.design(bench.truth().user_position_m))
            reading = bench.measure()
            assert reading.found == found == (abs(reading.snr_db - bench.truth().snr_db) < 0.05)


def test_a_real_analyser_needs_leave_to_transmit_and_has_one_holder(pna):
    server, keys = pna
    with Bench("horn", keys | {"radio.allow_transmit": False}) as bench:
        assert not bench.can_measure and not bench.cycle().readings
        with pytest.raises(BusyError):
            Bench("horn", keys | {"radio.allow_transmit": True})
    assert server.faults.sweeps == 0 and not server.is_transmitting


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_analyser_falls_silent_however_the_run_ends(pna, ending):
    server, keys = pna
    with background("run", "horn", "--cycles", 10**6, "--json", *options(keys)) as process:
        assert process.stdout.readline() and server.is_transmitting
        process.send_signal(ending)
        eventually(lambda: not server.is_transmitting)


def test_safe_silences_an_analyser_whatever_else_is_wrong(pna):
    server, keys = pna
    assert server.address in cli("safe", "horn", *options(keys | {"meter.power_dbm": "loud"})).stdout
    assert not server.is_transmitting


def test_a_beam_that_is_held_ends_with_an_error_if_it_was_silenced_meanwhile(pna, monkeypatch):
    server, keys = pna
    settings, sleep = options(keys | {"radio.allow_transmit": "true"}), time.sleep

    def hold(seconds):
        return subprocess.run([sys.executable, "-m", "irs_testbed", "safe", "horn", *settings], check=True)

    monkeypatch.setattr(time, "sleep", lambda seconds: (hold if seconds == 77 else sleep)(seconds))
    cli("steer", "horn", "--user", "1,0,3", "--hold-s", 77, *settings, status=3)
    assert not server.is_transmitting


def test_a_family_in_the_bench_file_drives_an_instrument(pna):
    server, keys = pna
    setup = ["SOUR:POW {power_dbm}", "CALC:PAR:EXT 'own',S21;SEL 'own'", "SWE:TYPE CW", "FREQ:CW {carrier_hz}"]
    own = OWN | {"sweep": ["INIT", "*OPC?"], "trace": "CALC:DATA? SDATA", "on": "OUTP 1"}
    own["setup"] = [*setup, "AVER 0", "INIT:CONT 0", "SWE:TRIG:MODE CHAN", "FORM ASC"]
    with Bench("horn", keys | {"radio.allow_transmit": True, "meter.family": None, "meter.commands": own}) as bench:
        reading = bench.measure()
    s21 = server.analyser.state.trace.mean()
    assert (reading.power_db, reading.phase_deg) == pytest.approx((20 * np.log10(abs(s21)), np.angle(s21, deg=True)))
    assert s21 and not server.is_transmitting


@pytest.mark.parametrize(
    ("bench", "keys", "words"),
    [
        ("horn", {"power_dbm": 0}, "meter.power_dbm: 0 is above max_power_dbm"),
        ("horn", {"address": "192.168.1.9"}, "meter.address: .*VISA resource"),
        ("horn", {"address": LOOPBACK, "function": "lab.py:read"}, "not both"),
        ("horn", {"function": "lab.py"}, "meter.function: should be"),
        ("horn", {"address": LOOPBACK, "family": None}, "meter.family: missing"),
        ("horn", {"family": "fsv", "span_hz": 1e3}, "meter.span_hz"),
        ("room", {"family": "fsv", "address": LOOPBACK}, "cannot hear a simulated array"),
        ("room", {"family": "znb"}, "its own source"),
        ("horn", {"family": None, "commands": {"reads": "dbm"}}, "needs setup and trace"),
        ("horn", {"family": None, "commands": OWN | {"off": ""}}, "commands.off: missing"),
        ("horn", {"commands": {"setup": ["SOUR:POW 10"]}}, "would limit nothing"),
        ("horn", {"commands": {"setup": ["SOUR:POW {power_dbm}", "FREQ {f}"]}}, "braces may hold only"),
        ("horn", {"commands": {"sweep": ["INIT"]}}, "must end by waiting"),
        ("horn", {"commands": {"is_on": "OUTP"}}, "must be a query"),
    ],
)
def test_a_mistake_in_the_keys_is_named(bench, keys, words):
    with pytest.raises(InputError, match=words):
        load_config(bench, {"meter": keys})


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (-40, ("dBm", -40, 60, None)),
        (np.float32(-40.5), ("dBm", -40.5, 59.5, None)),
        (0.01j, ("dB", -40, 40, 90)),
        (np.array([-0.01 + 0j]), ("dB", -40, 40, 180)),
    ],
)
def test_a_function_gives_dbm_as_a_real_number_and_s21_as_a_complex_one(value, expected):
    with Bench("horn", SMALL, meter=lambda: value) as bench:
        reading = bench.measure()
    assert (reading.unit, reading.power_db, reading.snr_db, reading.phase_deg) == pytest.approx(expected)


@pytest.mark.parametrize(
    "value", [None, np.nan, -np.inf, complex(np.nan, 0), 9.91e37, "-40", True, np.zeros(3), (1, 2)]
)
def test_a_function_that_returns_no_reading_is_named(value):
    def sensor():
        return value

    with Bench("horn", SMALL, meter=sensor) as bench, pytest.raises(DeviceError, match=r"sensor\(\) must return one"):
        bench.cycle()


def test_a_function_may_not_raise_or_change_its_unit():
    with Bench("horn", SMALL, meter=iter([-40, 1j]).__next__) as bench:
        bench.measure()
        for words in ("both real", "raised StopIteration"):
            with pytest.raises(DeviceError, match=words):
                bench.measure()


def test_a_bench_file_names_a_function_beside_it():
    Path("lab").mkdir()
    cli("init", "lab/bench.toml", "--from", "horn")
    text = Path("lab/bench.toml").read_text()
    Path("lab/bench.toml").write_text(text.replace("[meter]", '[meter]\nfunction = "sensor.py:read"'))
    assert "sensor.py" in refusal("run", "lab/bench.toml")
    Path("lab/sensor.py").write_text("def read():\n    return -42.0\n")
    assert cli_json("steer", "lab/bench.toml", "--user", "az=10,d=2")[0]["power"]["value"] == -42


def test_a_record_of_a_meter_replays_and_the_doctor_finds_the_shipped_bench_well():
    cli("run", "horn", "--emulate", "--out", "record", *options(SMALL))
    assert "1 of 1 patterns are the same" in cli("replay", "record").stdout
    assert {finding["status"] for finding in cli_json("doctor", "horn", "--emulate")} == {"ok"}


@pytest.mark.parametrize(
    ("levels_db", "keys", "words"),
    [
        ([-50, -50.1, -49.9], [{}] * 3, None),
        ([-50, -50, -50], [{}] * 3, "very same"),
        ([-50, -58, -49], [{}] * 3, "unsteady"),
        ([-50, -50.1], [{"found": False}] * 2, "No tone"),
        ([-50, -50.1], [{}, {"warnings": ("It is overloaded.",)}], "overloaded"),
        ([-50, -50.1], [{"phase_deg": 179}, {"phase_deg": -179}], None),
        ([-50, -50.1], [{"phase_deg": 10}, {"phase_deg": 130}], "wanders by 120"),
    ],
)
def test_the_doctors_verdict_names_what_is_wrong(levels_db, keys, words):
    status, detail = meter_verdict(
        [Reading(level, "dB", 30, **more) for level, more in zip(levels_db, keys, strict=True)]
    )
    assert status == ("warning" if words else "ok") and (words or "-50") in detail
