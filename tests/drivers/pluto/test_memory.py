"""What a radio remembers of other programs, what it does unasked, and what we leave behind."""

import errno
import sys
from pathlib import Path

import numpy as np
import pytest

from irs_drivers.pluto.library import load_libiio
from irs_drivers.pluto.receiver import ReceiveChain
from irs_sim.emulation.ad9361 import PHY
from irs_testbed import Bench, DeviceError
from support.common import background, eventually, refusal


def plain(radio):
    """The radio as a lab's own pyadi-iio script has it."""
    return load_libiio()[1].ad9361(radio.address)


def soapy(sdr):
    sdr._ctrl.find_channel("altvoltage0", True).attrs["powerdown"].value = "1"


def decimating(sdr):
    sdr._rxadc.find_channel("voltage0").attrs["sampling_frequency"].value = str(sdr.sample_rate // 8)


def looping_back(sdr):
    sdr.loopback = 1


@pytest.mark.parametrize("earlier_program", [soapy, decimating, looping_back])
def test_a_radio_that_was_left_deaf_hears_again(lab, earlier_program):
    earlier_program(plain(lab.radios["terminal"]))
    with Bench("lab.toml") as bench:
        bench.apply(bench.design(lab.world.user_m))
        assert bench.measure().found


def test_tracking_is_switched_back_on(lab):
    tracking = lab.radios["radio0"].device.attributes[PHY, "INPUT", "voltage0", "quadrature_tracking_en"]
    tracking.write("0")
    Bench("lab.toml").close()
    assert tracking.read() == "1"


@pytest.mark.parametrize("mode", ["auto", "manual", "manual_tx_quad"])
def test_opening_sends_no_calibration_tones_and_keeps_the_mode_that_it_found(lab, mode):
    calibration = lab.radios["radio0"].device.attributes[PHY, "", "", "calib_mode"]
    calibration.write(mode)
    with Bench("lab.toml", {"radio.allow_transmit": False}) as bench:
        bench.cycle()
    assert not any(radio.device.tones_hz for radio in lab.radios.values())
    assert calibration.read().split()[0] == mode


def calibration_modes(lab):
    return {radio.device.attributes[PHY, "", "", "calib_mode"].read() for radio in lab.radios.values()}


def test_a_connection_that_drops_during_the_set_up_leaves_the_transmitter_to_be_calibrated(lab, monkeypatch):
    set_rate, undisturbed = ReceiveChain._set_rate, {radio.chip.serial: radio for radio in lab.radios.values()}

    def dropping(receiver):
        if radio := undisturbed.pop(receiver._control.serial, None):
            radio.drop_connections()
        set_rate(receiver)

    monkeypatch.setattr(ReceiveChain, "_set_rate", dropping)
    with Bench("lab.toml") as bench:
        bench.cycle()
    assert not undisturbed and calibration_modes(lab) == {"auto"} and lab.radios["radio0"].device.tones_hz


def test_a_set_up_that_fails_for_good_puts_the_calibration_mode_back(lab):
    lab.radios["terminal"].inject("one-channel")
    with pytest.raises(DeviceError, match="stops at 20 MHz"):
        Bench("lab.toml", {"radio.sample_rate_hz": 30_720_000, "radio.tone_offset_hz": 11e6})
    assert calibration_modes(lab) == {"auto"}


def test_after_a_kill_during_the_set_up_the_guardian_puts_the_calibration_mode_back(lab):
    script = """if True:
        import os, irs_testbed
        from irs_drivers.pluto.receiver import ReceiveChain
        ReceiveChain._set_rate = lambda receiver: os._exit(9)
        irs_testbed.Bench("lab.toml")
    """
    with background("-c", script, program=[sys.executable]) as process:
        assert process.wait(60) == 9
    eventually(lambda: calibration_modes(lab) == {"auto"})


def test_libiio_0_is_loaded_though_the_system_offers_another_first():
    script = """if True:
        import ctypes.util
        newest = ctypes.util.find_library("m")  # like libiio 1.x, it lacks the functions of 0.x
        offer = ctypes.util.find_library = lambda name: newest
        from irs_drivers.pluto.library import load_iio
        print(load_iio().version[0], ctypes.util.find_library is offer)
    """
    with background("-c", script, program=[sys.executable]) as process:
        assert process.communicate(timeout=60) == ("0 True\n", "")


def test_only_a_radio_that_transmits_calibrates_and_only_on_the_carrier(lab):
    with Bench("lab.toml", {"carrier_hz": 5.8e9, "radio.rx_gain_db": 40}) as bench:
        bench.cycle()
    tones = {name: radio.device.tones_hz for name, radio in lab.radios.items() if radio.device.tones_hz}
    assert set(tones) == {"radio0", "terminal"} and np.concatenate(list(tones.values())) == pytest.approx(5.8e9, abs=10)


def test_the_next_script_finds_its_kernel_buffers_and_transmits_after_the_manuals_one_line(lab):
    with Bench("lab.toml") as bench:
        bench.cycle()
    assert all(radio.queue_length == 4 for radio in lab.radios.values())
    sdr, chip = plain(lab.radios["radio0"]), lab.radios["radio0"].chip
    sdr._ctrl.find_channel("altvoltage1", True).attrs["powerdown"].value = "0"
    sdr.tx_cyclic_buffer, sdr.tx_hardwaregain_chan0 = True, -30
    sdr.tx([np.full(64, 1024 + 0j)] * 2)
    emission = chip.emission()
    sdr.tx_destroy_buffer()
    assert abs(emission[0]) == pytest.approx(10 ** (-30 / 20) / 32, rel=1e-3)


@pytest.mark.parametrize("serials", [{"radio1": ""}, {"radio0": "1", "radio1": "1"}])
def test_a_blank_or_shared_serial_number_is_said_to_be_unknown(lab, serials):
    for name, serial in serials.items():
        lab.radios[name].chip.serial = serial
    with Bench("lab.toml") as bench:
        (warning,) = [each for each in bench.cycle().warnings if "serial numbers" in each]
    assert {name for name, radio in lab.radios.items() if radio.address in warning} == set(serials)


def test_a_clamped_bandwidth_is_refused_only_if_it_cuts_off_the_tone(lab):
    lab.radios["terminal"].inject("one-channel")
    with Bench("lab.toml", {"radio.sample_rate_hz": 30_720_000}) as bench:
        bench.apply(bench.design(lab.world.user_m))
        assert bench.measure().found
    with pytest.raises(DeviceError, match="stops at 20 MHz"):
        Bench("lab.toml", {"radio.sample_rate_hz": 30_720_000, "radio.tone_offset_hz": 11e6})


def test_safe_says_why_it_cannot_reach_a_usb_radio_that_a_run_has_open(monkeypatch):
    def taken(address):
        raise OSError(errno.EBUSY, "Device or resource busy")

    monkeypatch.setattr(load_libiio()[0], "Context", taken)
    Path("usb.toml").write_text('[user]\nradio = "usb:1.2.5"\n')
    assert "end that program" in refusal("safe", "usb.toml", status=3)


def test_a_transmit_filter_that_was_left_narrow_is_widened_for_a_waveform(lab):
    bandwidth = lab.radios["radio0"].device.attributes[PHY, "OUTPUT", "voltage0", "rf_bandwidth"]
    bandwidth.write("200000")
    Bench("lab.toml").close()
    assert bandwidth.read() == "2000000"
