"""Nothing is assumed of the state that the last user left."""

import re
import tomllib
from dataclasses import replace

import pytest

from irs_drivers.errors import DeviceError
from irs_drivers.meters.families import FAMILIES
from irs_testbed import Bench
from support.analysers import NETWORK, SMALL, SPECTRUM, front_panel, settings_for, tidy
from support.common import ROOT, cli_json

ASKED = {(port, 5.5e9, -20) for port in (1, 2)}


@pytest.mark.parametrize(
    ("family", "left"),
    [
        ("librevna", "VNA:SWEEP POWER"),
        ("librevna", "DEV:MODE GEN;:VNA:ACQ:SINGLE TRUE"),
        ("librevna", "VNA:TRAC:PAUSE S21"),
        ("librevna", "VNA:TRAC:TYPE S21 MAXHOLD"),
        ("librevna", "VNA:TRAC:PARAM S21 S11"),
        ("pna", "SENS:SWE:TRIG:MODE POIN"),
        ("pna", "SOUR:POW2 10"),
        ("znb", "TRIG:SOUR EXT"),
        ("znb", "SENS:SWE:COUN 1000"),
        ("znb", "INIT:SCOP ALL"),
        *((family, "TRIG:SOUR EXT") for family in SPECTRUM),
        ("fsv", "SWE:COUN 1000"),
        ("fsv", "INST IQ"),
        ("fsw", "SWE:MODE LIST"),
        ("x-series", "INST BASIC"),
        ("x-series", "TRAC:UPD 0"),
    ],
)
def test_what_the_last_user_left_changes_neither_the_reading_nor_what_is_sent(lab, family, left):
    front_panel(server := tidy(lab.serve(family)), left)
    server.analyser.emitted = (sending_already := server.analyser.emissions()).copy()
    meter = lab.driver(server)
    assert server.analyser.emitted == sending_already
    server.analyser.emitted.clear()
    lab.expect_fresh(meter)
    assert server.analyser.emitted == (ASKED if family in NETWORK else set())


def test_another_channel_of_a_pna_does_not_sweep(lab):
    server = tidy(lab.serve("pna"))
    server.analyser.state.channel_2_held = False
    meter = lab.driver(server)
    server.analyser.emitted.clear()
    lab.expect_fresh(meter)
    assert server.analyser.emitted == ASKED


@pytest.mark.parametrize(
    ("family", "header", "left"),
    [
        ("librevna", "VNA:SWEEP", "POWER"),
        ("pna", "[SENSe#:]SWEep:TYPE", "LIN"),
        ("znb", "INITiate#[:IMMediate]:SCOPe", "ALL"),
        ("x-series", "UNIT:POWer", "DBUV"),
    ],
)
def test_a_setting_that_is_ignored_without_a_word_is_an_error_before_anything_is_sent(lab, family, header, left):
    server = tidy(lab.serve(family))
    server.analyser.handlers[header](left)
    server.analyser.handlers[header] = lambda _: None
    with pytest.raises(DeviceError, match=f"cannot be set as asked: .* gives {left}"):
        lab.driver(server).sweep()
    assert server.faults.sweeps == 0 and not server.is_transmitting


@pytest.mark.parametrize(("family", "change"), [("librevna", "VNA:SWEEP POWER"), ("fsv", "UNIT:POW DBUV")])
def test_a_change_between_two_readings_is_undone(lab, family, change):
    lab.expect_fresh(meter := lab.driver(server := tidy(lab.serve(family))))
    front_panel(server, change)
    server.analyser.emitted.clear()
    assert "lost its settings" in lab.expect_fresh(meter).remarks[0]
    assert server.analyser.emitted <= ASKED


@pytest.mark.parametrize("family", SPECTRUM)
@pytest.mark.parametrize("unit", ["DBMV", "DBMA"])
def test_a_unit_that_begins_like_dbm_is_not_taken_for_it(lab, family, unit):
    lab.expect_fresh(meter := lab.driver(server := lab.serve(family)))
    server.analyser.handlers |= dict.fromkeys(["UNIT:POWer?", "CALCulate#:UNIT:POWer?"], lambda _: unit)
    with pytest.raises(DeviceError, match=f"gives {unit} and should give DBM"):
        meter.sweep()


@pytest.mark.parametrize("unit", ["DBUV", "W"])
def test_the_manuals_own_family_reads_dbm_whatever_unit_was_left(lab, unit):
    page = (ROOT / "docs/reference/meters.md").read_text()
    example = re.search(r"```toml\n(\[meter.commands\].*?)```", page, re.DOTALL)
    front_panel(server := tidy(lab.serve("fsv")), f"UNIT:POW {unit}")
    keys = {"meter": tomllib.loads(example[1])["meter"] | {"address": server.address}, "meter.family": None}
    with Bench("horn", SMALL | keys) as bench:
        reading = bench.measure()
    assert reading.found and reading.power_db == server.analyser.state.trace.max()


@pytest.mark.parametrize("family", NETWORK)
def test_the_doctor_says_that_port_2_sends(lab, family):
    server = tidy(lab.serve(family, free_running=True))
    findings = {line["check"]: line["detail"] for line in cli_json("doctor", "horn", *settings_for(server))}
    assert (2, 5.5e9, -20) in server.analyser.emitted and "port 2" in findings["reading"]


def test_a_read_back_may_name_a_setting_before_its_sign_too(lab):
    both = "BAND:RES {bandwidth_hz};:BAND:RES? == {bandwidth_hz}"
    family = replace(FAMILIES["fsv"], setup=[*FAMILIES["fsv"].setup, both])
    assert not lab.expect_fresh(lab.driver(lab.serve("fsv"), family, timeout_s=1)).remarks
