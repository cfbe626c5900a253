"""Addresses, settings and computers that will not do. Only emulated radios are ever opened."""

import ctypes.util
from pathlib import Path

import pytest

from irs_drivers.kinds import kind_of
from irs_drivers.soapy import library
from irs_sim.emulation.soapy import building
from irs_testbed import Bench, DeviceError, InputError
from irs_testbed.files.bench import load_config
from support.common import background, cli, cli_json, refusal
from support.lab import open_lab
from support.soapy import B210, HACKRF, LIME, SMALL, X310, driver_of, like


@pytest.mark.parametrize(
    ("array", "terminal", "words"),
    [
        ("soapy:serial=31AB", None, "names no driver"),
        ("soapy:", None, "key=value"),
        ("soapy:driver=", None, "key=value"),
        ("soapy:driver=uhd,driver=lime", None, "once"),
        ("uhd:serial=31AB", None, "soapy:driver=NAME"),
        ("soapy:driver=uhd", "soapy:driver=uhd,serial=2", "may be one radio"),
        ("soapy:driver=uhd,serial=0A1", "soapy:serial=a1, driver=uhd,rx_antenna=RX2", "may be one radio"),
    ],
)
def test_a_wrong_address_is_refused_on_loading(array, terminal, words):
    with pytest.raises(InputError, match=words):
        load_config("b210", {"base_station.radios": [array], "user.radio": terminal})


def test_every_way_of_naming_one_radio_takes_the_same_lock():
    addresses = ("soapy:driver=lime,serial=009AB", "soapy:serial=0x9ab,rx_antenna=LNAW,driver=lime", f"{LIME},serial=9")
    first, second, other = (kind_of(address).identity(address) for address in addresses)
    assert first == second != other


@pytest.mark.parametrize(
    "setting",
    [
        {"radio.sample_rate_hz": 40e6},
        {"radio.rx_gain_db": 76},
        {"user.rx_gain_db": -12},
        {"user.full_scale_gain_db": 76, "user.full_scale_dbm": -50},
        {"radio.tx_gain_db": -95},
        {"radio.tx_gain_db": -40.1},
        {"radio.max_tx_gain_db": -10.1},
    ],
)
def test_the_plutos_limits_bind_only_plutos(setting):
    plutos = {"base_station.radios": ["ip:127.0.0.1"], "user.radio": "ip:127.0.0.2"}
    for name, keys in (("pluto-single", {}), ("b210", plutos)):
        with pytest.raises(InputError, match=f"{next(iter(setting))}: should be .* for a Pluto"):
            load_config(name, keys | setting)
    with Bench("pluto-single", like(B210) | setting | {"sim.calibrated": False}, mode="simulated") as bench:
        assert bench.config.radio.kind == "soapy"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (like(X310) | {"radio.tx_gain_db": -40}, "at most 31.5 dB below its strongest"),
        (like(X310) | {"radio.tx_gain_db": -30.25}, "onto a step that it has"),
        (like(X310) | {"radio.rx_gain_db": 40}, "outside its range of 0 to 31.5"),
        (like(X310) | {"radio.sample_rate_hz": 3e6}, "reads 2985075 and should be 3000000"),
        (like(B210) | {"radio.sample_rate_hz": 40e6, "radio.timeout_s": 1}, "at most 30.72 MHz with 2 channels"),
        (like(LIME) | {"carrier_hz": 5.5e9}, "outside its range of 100000 to 3800000000"),
        (like(HACKRF), "1 of the 2 receive channels"),
        (like(B210, HACKRF) | {"user.rx_gain_db": 31}, "reads 32 and should be 31"),
        (like(f"{B210},rx_antenna=LNAW"), "one of: TX/RX, RX2"),
        (like(f"{B210},clock_source=mimo"), "one of: internal, external, gpsdo"),
        (like(f"{LIME},clock_source=external"), "Leave clock_source out"),
    ],
)
def test_what_a_radio_cannot_do_is_refused_before_it_sends(keys, words):
    with open_lab("b210", keys) as lab:
        assert words in refusal("run", "lab.toml", status=3)
        assert not lab.on_air() and not any(radio.chip.tx_locks > 1 for radio in lab.radios.values())


def test_the_antennas_and_the_clock_can_be_chosen_and_the_clock_must_lock():
    with open_lab("b210", like(f"{B210},rx_antenna=TX/RX,clock_source=external")) as lab:
        board = lab.radios["radio0"].device
        with driver_of(lab.radios["radio0"]) as radio:
            assert [board.get("antenna", 1, n) for n in (0, 1)] == ["TX/RX"] * 2
            assert board.get("clock", 0, 0) == "external"
            board.has_reference = False
            with pytest.raises(DeviceError, match="does not lock to the external clock"):
                radio.check()


def test_a_setter_that_does_nothing_is_found_out(lab, monkeypatch):
    monkeypatch.setattr(board := lab.radios["radio0"].device, "_tune", lambda side, frequency_hz: None)
    assert f"receive LO reads {board.chip.rx_lo_hz} and should be 2449500000" in refusal("run", "lab.toml", status=3)


def test_a_radio_with_another_serial_number_is_refused_and_left_alone(lab):
    Path("lab.toml").write_text(Path("lab.toml").read_text().replace("sim-0-radio0", "31AB"))
    assert "has the serial number sim-0-radio0" in refusal("run", "lab.toml", status=3)
    assert lab.radios["radio0"].chip.tx_gains_db == [-10, -10]


def test_a_missing_module_is_named(lab):
    address = lab.radios["radio0"].address.partition(",module=")[0]
    only = ("--set", "user.radio=", "--set")
    with background("safe", "lab.toml", *only, f'base_station.radios=["{address}"]') as process:
        assert process.wait(60) == 3 and "soapysdr0.8-module-irs_emulated" in process.stderr.read()
    broken = f'base_station.radios=["{address},module=none.so"]'
    assert "module cannot be loaded" in refusal("safe", "lab.toml", *only, broken, status=3)


def test_without_the_library_the_error_says_what_to_install(lab, monkeypatch):
    monkeypatch.setattr(library, "_FILE", "libMissing.so")
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: None)
    library.load_soapy.cache_clear()
    assert "libsoapysdr0.8" in refusal("run", "lab.toml", status=3)
    assert "libsoapysdr0.8" in cli("doctor", "lab.toml", "--offline", status=3).stdout
    assert cli_json("run", "lab.toml", "--simulate")[0]["states"]


def test_emulating_says_what_is_missing(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(building, "_SOURCE", source := tmp_path / "module.cpp")
    source.write_text("#include <SoapySDR/Missing.hpp>")
    with pytest.raises(DeviceError, match=r"headers.*libsoapysdr-dev"):
        Bench("b210", SMALL, mode="emulated")
    monkeypatch.setenv("PATH", "")
    assert "C++ compiler" in refusal("run", "b210", "--emulate", status=3)


def test_two_emulated_benches_do_not_hold_each_others_radios():
    with Bench("b210", SMALL, mode="emulated") as first, Bench("b210", SMALL, mode="emulated") as second:
        assert first.cycle().reading == second.cycle().reading
