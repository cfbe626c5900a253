"""Nothing is sent without leave or too strongly, and nothing is left on the air."""

import signal
import sys

import numpy as np
import pytest

from irs_drivers.pausing import all_paused
from irs_testbed import Bench, BusyError, DeviceError, InputError
from support.common import background, cli, eventually
from support.endings import end_at_random, launcher
from support.lab import open_lab
from support.soapy import B210, BLADERF, LIME, X310, driver_of, like

SENDING = """if True:
    import sys, threading, numpy
    from irs_drivers.radio import RadioSettings
    from irs_drivers.soapy.radio import SoapyRadio
    radio = SoapyRadio(sys.argv[1], RadioSettings(2.45e9, 5e5, 2_000_000, 1024, 40, -40, allow_transmit=True))
    radio.open()
    radio.transmit(numpy.array([0.5, 0.5j]))
    print(flush=True)
    threading.Event().wait()
"""
HOLDING = """if True:
    import threading, irs_testbed
    with irs_testbed.Bench("lab.toml") as bench:
        bench.apply(bench.design([3.8, -1, 1.2]))
        print(flush=True)
        threading.Event().wait()
"""


def test_nothing_is_sent_without_leave(lab):
    with Bench("lab.toml", {"radio.allow_transmit": False}) as bench:
        assert bench.cycle().reading is None and not lab.on_air()
        with pytest.raises(InputError, match="allow_transmit"):
            bench._parts.rig.array.radios[0].transmit(np.ones(2, complex))
    assert all(radio.chip.tx_locks == 0 for radio in lab.radios.values())


@pytest.mark.parametrize(("model", "own_gain_db"), [(B210, 59.75), (X310, 1.5), (LIME, 34), (BLADERF, 36)])
def test_the_transmit_gain_counts_down_from_the_strongest_setting(model, own_gain_db):
    with open_lab("b210", like(model)) as lab, driver_of(emulator := lab.radios["radio0"]) as radio:
        radio.transmit(np.array([0.5], complex))
        assert emulator.device.get("gain", 0, 0) == own_gain_db and emulator.device.get("gain", 0, 1) <= 0
        assert abs(emulator.chip.dac) == pytest.approx([16384, 0])
        radio.transmit(np.zeros(1, complex))
        assert emulator.device.silent


def test_a_carrier_outlives_a_program_without_a_guardian_until_safe(lab):
    with background("-c", SENDING, lab.radios["radio0"].address, program=[sys.executable]) as process:
        assert process.stdout.readline(), process.stderr.read()
        process.kill()
    eventually(lambda: not lab.connections())
    assert lab.radios["radio0"].chip.dac.tolist() == [16384, 16384j]
    assert "Silent" in cli("safe", "lab.toml", "--set", "surface.rows=broken").stdout and not lab.on_air()


def test_the_guardian_silences_the_radios_after_a_kill(lab):
    with background("-c", HOLDING, program=[sys.executable]) as process:
        assert process.stdout.readline(), process.stderr.read()
        assert lab.on_air() == {"radio0"}
        with pytest.raises(BusyError, match=f"process {process.pid}"):
            Bench("lab.toml", {"surface.link": "sim"})
        process.send_signal(signal.SIGKILL)
        eventually(lambda: not lab.on_air(), 30)
    Bench("lab.toml").close()


def test_a_run_makes_way_for_safe_and_sends_no_more(lab):
    with Bench("lab.toml") as bench:
        bench.cycle()
        with background("safe", "lab.toml") as process:  # which cannot open a radio that the run has open
            assert process.wait(60) == 0 and "Silent" in process.stdout.read(), process.stderr.read()
        assert not lab.on_air()
        with pytest.raises(DeviceError, match="silenced"):
            bench.measure()
    assert not lab.on_air()


def test_a_pause_is_silent_and_spoils_nothing_but_does_not_hide_a_gap_before_it(lab):
    emulator, complaints = lab.radios["radio0"], []
    with driver_of(emulator) as radio:
        radio.transmit(np.array([0.5, -0.25j]))
        with all_paused(complaints.append):
            assert emulator.device.silent
        emulator.inject("underflow")
        radio.check()  # the gap begins as this ends
        assert radio.tunings == 1
        with all_paused(complaints.append):
            assert emulator.device.silent
        radio.check()
        assert emulator.chip.dac.tolist() == [16384, -8192j] and radio.tunings == 2 and not complaints


def test_no_ending_at_a_random_moment_crashes_or_leaves_a_radio_sending():
    with launcher() as process:
        assert not end_at_random(process, "steer", runs=6, overrides={"radio.kind": "soapy"}).failures


def test_a_call_that_hangs_leaves_no_carrier_although_the_device_cannot_be_closed(lab):
    emulator = lab.radios["radio0"]
    with driver_of(emulator, timeout_s=0.4) as radio:
        emulator.inject("stall")
        radio.capture()
        radio.transmit(np.array([0.5, 0.5j]))
        emulator.device.set("gain", 0, 0, "20")  # so that the next step gives the connection up
        with all_paused(pytest.fail):
            eventually(lambda: emulator.device.silent)
