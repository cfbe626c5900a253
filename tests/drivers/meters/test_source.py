"""Silence is claimed only of what was read back, and a source that somebody else has silenced stays off."""

import json
from pathlib import Path

import pytest

from irs_drivers.errors import DeviceError
from support.analysers import HASTY_S, NETWORK, front_panel, settings_for, tidy
from support.common import cli, refusal


def safe(server):
    return cli("safe", "horn", *settings_for(server)).stdout


def expect_that_it_stays_off(meter, server, words):
    server.analyser.emitted.clear()
    for _ in range(2):
        with pytest.raises(DeviceError, match=words):
            meter.sweep()
    meter.close()
    assert not server.analyser.emitted


@pytest.mark.parametrize("mode", ["GEN", "VNA", "SA"])
def test_safe_silences_a_librevna_in_any_mode_and_starts_no_sweep(lab, mode):
    front_panel(server := lab.serve("librevna"), f"DEV:MODE {mode}")
    server.analyser.emitted = (sending_already := server.analyser.emissions()).copy()
    assert "Silent" in safe(server) and not server.is_transmitting and server.analyser.emitted == sending_already


def test_a_librevna_that_stays_a_generator_is_not_called_silent(lab):
    (server := lab.serve("librevna")).analyser.handlers["DEVice:MODE"] = lambda _: None
    assert "DEV:MODE? gives GEN" in refusal("safe", "horn", *settings_for(server), status=3)


def test_a_librevna_whose_program_has_lost_the_device_is_not_called_silent(lab):
    (server := lab.serve("librevna")).analyser.has_device = False
    assert "Not connected" in refusal("safe", "horn", *settings_for(server), status=3)


@pytest.mark.parametrize("is_on", ['""', "OUTP"])
def test_a_source_that_cannot_be_read_back_is_switched_off_but_not_called_silent(lab, is_on):
    server = lab.serve("pna")
    options = settings_for(server, **{"meter.commands.is_on": is_on})
    result = cli("safe", "horn", *options)
    assert not server.is_transmitting and not result.stdout and "nothing confirms" in result.stderr
    assert json.loads(cli("safe", "horn", "--json", *options).stdout) == {"silenced": []}


@pytest.mark.parametrize("family", NETWORK)
@pytest.mark.parametrize("has_swept", [False, True])
def test_after_safe_a_run_fails_and_sends_no_more(lab, family, has_swept):
    meter = lab.driver(server := tidy(lab.serve(family)))
    if has_swept:
        meter.sweep()
    safe(server)
    expect_that_it_stays_off(meter, server, "`irs-testbed safe` has silenced it")
    lab.expect_fresh(lab.driver(server))


@pytest.mark.parametrize("family", ["pna", "znb"])
@pytest.mark.parametrize("connection_drops", [False, True])
def test_after_the_source_is_switched_off_by_hand_a_run_fails_and_sends_no_more(lab, family, connection_drops):
    (meter := lab.driver(server := tidy(lab.serve(family)), timeout_s=HASTY_S)).sweep()
    front_panel(server, "OUTP OFF")
    if connection_drops:
        server.drop_connections()
    expect_that_it_stays_off(meter, server, "something else has silenced it")


def test_a_librevna_that_is_stopped_by_hand_within_a_sweep_stays_stopped(lab):
    (meter := lab.driver(server := tidy(lab.serve("librevna")))).sweep()
    server.analyser.handlers["*OPC?"] = lambda _: server.analyser.execute("VNA:ACQ:STOP") + "1"
    with pytest.raises(DeviceError, match="something else has silenced it"):
        meter.sweep()
    expect_that_it_stays_off(meter, server, "something else has silenced it")


@pytest.mark.parametrize("family", NETWORK)
def test_after_a_dropped_connection_a_run_carries_on_whatever_safe_did_before_it_began(lab, family):
    safe(server := tidy(lab.serve(family)))
    (meter := lab.driver(server, timeout_s=HASTY_S)).sweep()
    server.drop_connections()
    assert "set up anew" in lab.expect_fresh(meter).remarks[0]


def test_after_a_reboot_that_leaves_the_source_off_a_run_carries_on(lab):
    (meter := lab.driver(server := lab.serve("pna"), timeout_s=HASTY_S)).sweep()
    server.drop_connections()
    front_panel(server, "*RST;:OUTP OFF")
    assert "set up anew" in lab.expect_fresh(meter).remarks[0]


def test_safe_between_two_carriers_ends_a_scan(lab):
    server = tidy(lab.serve("pna", free_running=True))
    Path("tune.py").write_text(
        "from irs_testbed.cli.preparing import safe\n"
        "def tune(carrier_hz):\n"
        "    if carrier_hz > 5.5e9:\n"
        f"        safe.main({['horn', *settings_for(server)]}, standalone_mode=False)\n"
    )
    scan = ["scan", "horn", "--carrier-hz", "5.5e9,5.6e9", "--tune", "tune.py:tune", *settings_for(server)]
    assert "has silenced it" in cli(*scan, status=3).stderr
    sent_hz = {each.frequency_hz for each in server.analyser.emitted}
    assert 5.5e9 in sent_hz and 5.6e9 not in sent_hz
