"""Radios that lag, drop out, reboot or are not what the bench needs."""

import time
import weakref

import pytest

from irs_drivers.pluto.library import load_libiio
from irs_testbed import Bench, DeviceError
from support.common import cli_json, eventually, refusal
from support.lab import QUICK, SIGHT


@pytest.mark.parametrize("device", ["radio0", "radio2", "terminal"])
@pytest.mark.parametrize("kind", ["late", "short", "drop", "reboot", "stall"])
def test_a_passing_fault_changes_no_result(kind, device):
    with Bench("pluto-2x2", QUICK) as bench:
        expected = bench.cycle().to_json()
    with Bench("pluto-2x2", QUICK, mode="emulated") as bench:
        bench.inject(device, kind, after=2)
        line = bench.cycle().to_json()
        assert any("reconnected" in verdict for verdict in bench.health().values())
    assert all(line[key] == expected[key] for key in ("capture_sha256", "states", "snr_db"))


@pytest.mark.parametrize("kind", ["short", "drop", "reboot"])
def test_the_old_context_is_freed_before_a_reconnect_as_usb_demands(monkeypatch, kind):
    iio, _ = load_libiio()
    create, made, overlaps = iio.Context.__init__, [], []

    def watched(context, address):
        overlaps.extend(address for earlier, alive in made if earlier == address and alive())
        create(context, address)
        made.append((address, weakref.ref(context)))

    monkeypatch.setattr(iio.Context, "__init__", watched)
    with Bench("pluto-single", QUICK, mode="emulated") as bench:
        before = len(made)
        bench.inject("radio0", kind)
        bench.cycle()
        assert len(made) > before and not overlaps


def test_a_transmitter_that_drops_out_does_not_spoil_a_reading():
    with Bench("pluto-single", QUICK) as undisturbed:
        undisturbed.cycle()
        expected = undisturbed.measure()
    with Bench("pluto-single", QUICK, mode="emulated") as bench:
        bench.cycle()
        radio = bench._parts.fakes["radio0"]
        radio.drop_connections()
        eventually(lambda: not radio.chip.dac.any())
        assert bench.measure().snr_db == pytest.approx(expected.snr_db, abs=0.02)


@pytest.mark.parametrize("kind", ["hang", "vanish"])
def test_a_lost_radio_is_an_error_in_bounded_time_and_the_others_fall_silent(lab, kind):
    with pytest.raises(DeviceError, match=lab.radios["radio1"].address) as failure, Bench("lab.toml") as bench:
        bench.cycle()
        lab.radios["radio1"].inject(kind)
        start = time.monotonic()
        bench.cycle()
    assert time.monotonic() - start < 15 and "may still be transmitting" in failure.value.__notes__[0]
    assert lab.on_air() <= {"radio1"}


def test_one_error_lists_every_radio_that_failed(lab):
    lab.radios["radio0"].inject("one-channel")
    lab.radios["radio2"].close()
    message = refusal("run", "lab.toml", status=3)
    assert "2 of 4 radios failed" in message and "2r2t" in message and "Connection refused" in message
    assert lab.on_air() == {"radio2"}


def test_a_one_channel_pluto_serves_as_the_terminal_but_not_beyond_its_band(lab):
    lab.radios["terminal"].inject("one-channel")
    assert cli_json("run", "lab.toml")[0]["power"]["unit"] == "dBFS"
    assert "outside its range" in refusal("run", "lab.toml", "--set", "carrier_hz=5.5e9", status=3)


def test_libiio_1_is_refused(monkeypatch):
    monkeypatch.setattr(load_libiio()[0], "version", (1, 0, "x"))
    with pytest.raises(DeviceError, match=r"libiio 1\.x"):
        load_libiio()


def test_a_reconnect_on_a_shared_clock_is_an_error_and_the_next_cycle_aligns_again():
    with Bench("pluto-2x2", SIGHT | {"base_station.shared_clock": True, "method.probes": 1}, mode="emulated") as bench:
        bench.cycle()
        bench.inject("radio1", "drop")
        with pytest.raises(DeviceError, match="phase against the others"):
            bench.measure()
        assert bench.cycle().probes == 4


@pytest.mark.parametrize(
    ("device", "change"),
    [
        ("terminal", lambda chip: chip.rx_gains_db.__setitem__(0, 10)),
        ("terminal", lambda chip: chip.tune_rx(2_400_000_000)),
        ("terminal", lambda chip: setattr(chip, "sample_rate_hz", 4_000_000)),
        ("radio0", lambda chip: chip.tx_gains_db.__setitem__(0, -60.0)),
    ],
)
def test_a_reading_under_a_setting_that_another_program_changed_is_taken_again(lab, device, change):
    with Bench("lab.toml", {"radio.samples": 1024}) as bench:
        bench.apply(bench.design(lab.world.user_m))
        expected = bench.measure()
        change(lab.radios[device].chip)
        assert bench.measure().power_db == pytest.approx(expected.power_db, abs=1)
        assert bench.health()[lab.radios[device].address] != "ok"


def test_a_capture_under_a_gain_that_another_program_changed_is_taken_again(lab):
    with Bench("lab.toml") as bench:
        expected = bench.capture()[0].iq.std(axis=1)
        lab.radios["radio2"].chip.rx_gains_db[1] = 10
        assert bench.capture()[0].iq.std(axis=1) == pytest.approx(expected, rel=0.05)
